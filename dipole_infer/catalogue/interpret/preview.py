"""Read enough of a table to decide how to read all of it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.columns import text_roles
from dipole_infer.catalogue.formats import limits
from dipole_infer.catalogue.formats.cells import Labels
from dipole_infer.catalogue.formats.table import Block, CellType, RawTable, no_rows
from dipole_infer.catalogue.headings import ERROR_ALIASES, SIGNIFICANCES, Heading

PREVIEW_ROWS = 50_000
# A table with names is held whole up to this size, so that repeated events can be found.
NAMED_ROWS = 200_000


@dataclass(frozen=True, eq=False)
class Preview:
    """Some rows of a table, keyed by role and in the file's own units, and whether they are all."""

    block: Block
    complete: bool

    @property
    def numbers(self) -> dict[str, Array]:
        """The numeric columns."""
        return {role: cells for role, cells in self.block.cells.items() if role not in text_roles()}


def read_roles(table: RawTable, headings: Mapping[str, str]) -> Iterator[Block]:
    """Yield a table's rows keyed by role, given the heading of each role."""
    types = dict.fromkeys(text_roles(), CellType.TEXT)
    types |= {"population": CellType.LABEL, "detected": CellType.FLAG}
    # No cell of these may cost a table its events.
    types |= dict.fromkeys(("time", *SIGNIFICANCES, *ERROR_ALIASES), CellType.NUMBER_IF_CLEAR)
    return table.read(headings, types)


def preview_start(table: RawTable, roles: dict[str, Heading]) -> Preview:
    """Read the first rows, in whole blocks: all of them, for samples and for a small table."""
    if table.is_samples:
        most_rows = limits.SAMPLES
    else:
        most_rows = NAMED_ROWS if "name" in roles else PREVIEW_ROWS
    blocks = []
    size = 0
    for block in read_roles(table, {role: heading.name for role, heading in roles.items()}):
        blocks.append(block)
        size += len(block)
        if size > most_rows:
            break
    if not blocks:
        raise no_rows(table.label)
    return Preview(joined_blocks(blocks), complete=size <= most_rows)


def preview_throughout(table: RawTable, roles: dict[str, Heading]) -> Preview:
    """Read a whole table and keep a random few rows, which are fair even if it is sorted.

    The length is not known beforehand. So whenever too many rows are held, half of them go, and
    the share that is kept of later rows is halved too.
    """
    random = np.random.default_rng(0)
    blocks: list[Block] = []
    share = 1.0
    for block in read_roles(table, {role: heading.name for role, heading in roles.items()}):
        blocks.append(_thinned(block, share, random))
        if sum(map(len, blocks)) > 2 * PREVIEW_ROWS:
            blocks = [_thinned(joined_blocks(blocks), 0.5, random)]
            share /= 2
    return Preview(joined_blocks(blocks), complete=False)


def _thinned(block: Block, share: float, random: np.random.Generator) -> Block:
    kept = np.flatnonzero(random.random(len(block)) < share)
    cells = {role: column[kept] for role, column in block.cells.items()}
    return Block(cells, np.asarray(block.row_numbers)[kept])


def joined_blocks(blocks: list[Block]) -> Block:
    """Return the rows of several blocks as one."""
    cells = {}
    for role, column in blocks[0].cells.items():
        pieces = [block.cells[role] for block in blocks]
        cells[role] = (
            Labels.joined(pieces) if isinstance(column, Labels) else np.concatenate(pieces)
        )
    row_numbers = np.concatenate([np.asarray(block.row_numbers) for block in blocks])
    ragged = [number for block in blocks for number in block.ragged]
    return Block(cells, row_numbers, ragged)
