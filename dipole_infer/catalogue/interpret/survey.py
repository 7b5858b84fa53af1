"""Look at enough of a table to decide how to read all of it."""

from dataclasses import dataclass

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.columns import text_roles
from dipole_infer.catalogue.formats import limits
from dipole_infer.catalogue.formats.cells import Labels
from dipole_infer.catalogue.formats.table import Block, Table

SURVEY_ROWS = 50_000
# A table with names is held whole up to this size, so that repeated events can be found.
NAMED_ROWS = 200_000


@dataclass(frozen=True, eq=False)
class Survey:
    """Some rows of a table, keyed by role, and whether they are all of it."""

    block: Block
    complete: bool

    @property
    def numbers(self) -> dict[str, Array]:
        """The numeric columns."""
        return {role: cells for role, cells in self.block.cells.items() if role not in text_roles()}


def survey_start(table: Table, names: dict[str, str]) -> Survey:
    """Read the first rows: all of them, for posterior samples and for small tables."""
    most = limits.SAMPLES if table.samples else NAMED_ROWS if "name" in names else SURVEY_ROWS
    blocks, size = [], 0
    for block in table.read(names):
        blocks.append(block)
        size += len(block.places)
        if size > most:
            break
    if table.samples:
        limits.enforce(table.label, "the number of samples", size, most)
    if not blocks:
        raise InputError(f"{table.label} has column names but no rows. Give a table with events.")
    return Survey(_joined(blocks), complete=size <= most)


def survey_throughout(table: Table, names: dict[str, str]) -> Survey:
    """Read a whole table and keep a random few rows, which are fair even if it is sorted."""
    random = np.random.default_rng(0)
    blocks: list[Block] = []
    share, size = 1.0, 0
    for block in table.read(names):
        blocks.append(_thinned(block, share, random))
        size += len(blocks[-1].places)
        if size > 2 * SURVEY_ROWS:
            blocks, share = [_thinned(_joined(blocks), 0.5, random)], share / 2
            size = len(blocks[0].places)
    return Survey(_joined(blocks), complete=False)


def _thinned(block: Block, share: float, random: np.random.Generator) -> Block:
    rows = np.flatnonzero(random.random(len(block.places)) < share)
    cells = {
        role: Labels(cells.codes[rows], cells.values) if role == "population" else cells[rows]
        for role, cells in block.cells.items()
    }
    return Block(cells, np.asarray(block.places)[rows])


def _joined(blocks: list[Block]) -> Block:
    cells = {
        role: (Labels.joined if role == "population" else np.concatenate)(
            [block.cells[role] for block in blocks]
        )
        for role in blocks[0].cells
    }
    return Block(cells, np.concatenate([np.asarray(block.places) for block in blocks]))
