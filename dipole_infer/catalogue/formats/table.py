"""A table as a file holds it: named columns, read in blocks, with no meaning attached yet."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.columns import text_roles
from dipole_infer.catalogue.formats import limits
from dipole_infer.catalogue.formats.cells import (
    AmbiguousNumberError,
    to_labels,
    to_numbers,
    to_texts,
)
from dipole_infer.catalogue.phrases import listing, printable

# A block's columns and temporaries stay in the processor's cache.
BLOCK_ROWS = 32_768
# Spreadsheets evaluate text that starts like this, so our text files put an apostrophe before it.
FORMULA = re.compile(r"'*\s*[=+\-@]")
_FALSE = ("0", "0.0", "f", "false", "n", "no")


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive rows: their cells by column or by role, and their line or row numbers."""

    cells: dict[str, Any]
    places: range | Array


@dataclass(eq=False)
class Table:
    """What a format's reader found in a file.

    Attributes:
        label: The path, or a phrase for a table in memory.
        format: The format's name, for people.
        columns: The headings.
        blocks: Takes the headings to read as numbers and as text, and yields the rows.
        units: The units that the file's metadata give, by heading.
        frames: Likewise the frames of masses, "source" or "detector".
        stamp: What `write_catalogue` recorded, if it wrote the file.
        samples: Whether the format says that the rows are one event's posterior samples.
        analysis: Which part of the file this is, if it has several.
        analyses: All those parts.
        remarks: Comments and titles above the header.
        place: What the numbers in `Block.places` count.
        decimal: The decimal mark of numbers stored as text.
        notes: What the user should know of how the file was decoded.
        escaped: Whether an apostrophe may be shielding text from a spreadsheet.
    """

    label: str
    format: str
    columns: list[str]
    blocks: Callable[[list[str], list[str]], Iterator[Block]]
    units: dict[str, str] = field(default_factory=dict)
    frames: dict[str, str] = field(default_factory=dict)
    stamp: dict[str, Any] | None = None
    samples: bool = False
    analysis: str | None = None
    analyses: list[str] = field(default_factory=list)
    remarks: str = ""
    place: str = "row"
    decimal: str = "."
    notes: list[str] = field(default_factory=list)
    escaped: bool = False

    def __post_init__(self) -> None:
        limits.enforce(self.label, "the number of columns", len(self.columns), limits.COLUMNS)

    def read(self, names: Mapping[str, str]) -> Iterator[Block]:
        """Yield blocks keyed by role, given the heading of each role."""
        texts = {name for role, name in names.items() if role in (*text_roles(), "detected")}
        numbers = set(names.values()) - texts
        with decoding(self.label, self.format):
            for block in self.blocks(sorted(numbers), sorted(texts)):
                if len(block.places):
                    cells = {role: self._column(block, role, names[role]) for role in names}
                    yield Block(cells, block.places)

    def _column(self, block: Block, role: str, name: str) -> Any:
        cells = block.cells[name]
        if role in text_roles() - {"population"}:
            texts = to_texts(cells)
            return np.array([_unshield(text) for text in texts], object) if self.escaped else texts
        if role == "population":
            labels = to_labels(cells)
            if self.escaped:
                labels.values[:] = map(_unshield, labels.values)
            return labels
        if role == "detected":
            labels = to_labels(cells)
            denied = [text.lower() in _FALSE for text in labels.values]
            return np.where(denied, 0.0, 1.0)[labels.codes]
        try:
            return to_numbers(cells, self.decimal)
        except AmbiguousNumberError as error:
            raise InputError(
                f"{self.label}, {self.place} {block.places[error.row]}: {error.text!r} in column "
                f"{name!r} may have a decimal mark or a thousands separator. Save the numbers "
                "with one kind of decimal mark and no thousands separators."
            ) from None


def _unshield(text: str) -> str:
    return text[1:] if text.startswith("'") and FORMULA.match(text) else text


def sliced(
    label: str, columns: Mapping[str, Any], first: int = 1, step: int = BLOCK_ROWS
) -> Callable[[list[str], list[str]], Iterator[Block]]:
    """Return `Table.blocks` for columns that can be sliced. Rows are numbered from ``first``."""

    def blocks(numbers: list[str], texts: list[str]) -> Iterator[Block]:
        chosen = {name: columns[name] for name in numbers + texts}
        lengths = {name: len(column) for name, column in chosen.items()}
        if len(set(lengths.values())) > 1:
            sizes = listing(f"{name} has {length:,}" for name, length in lengths.items())
            raise InputError(f"{label}: the columns differ in length ({sizes}). Make them equal.")
        size = max(lengths.values(), default=0)
        for start in range(0, size, step):
            stop = min(start + step, size)
            cells = {name: flat(label, name, column[start:stop]) for name, column in chosen.items()}
            yield Block(cells, range(start + first, stop + first))

    return blocks


def flat(label: str, name: str, cells: Any) -> Any:
    """Return a piece of a column, having checked that it holds one value a row."""
    if isinstance(cells, np.ndarray) and cells.ndim != 1:
        if cells.size != len(cells):
            raise InputError(
                f"{label}: column {name!r} holds several values a row. Give one value an event, "
                "or one file of samples an event."
            )
        return cells.reshape(-1)
    return cells.combine_chunks() if hasattr(cells, "combine_chunks") else cells


def astropy_header(lines: Sequence[str]) -> dict[str, Any]:
    """Read the YAML with which astropy describes a table, with its safe loader."""
    from astropy.table.meta import get_header_from_yaml

    header = get_header_from_yaml(lines)
    units = {item["name"]: str(item["unit"]) for item in header["datatype"] if item.get("unit")}
    return {**header, "units": units}


@contextmanager
def decoding(label: str, kind: str) -> Iterator[None]:
    """Turn a failure to decode a file into a message.

    Any exception counts, since each library fails on damaged bytes in many ways of its own.
    """
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"Cannot read {label}: permission denied. Check its mode.") from error
    except RecursionError:
        limits.enforce(label, "the depth of nesting", limits.NESTING + 1, limits.NESTING)
    except Exception as error:
        cause = printable(str(error)).rstrip(". ") or type(error).__name__
        raise InputError(
            f"{label} cannot be read as {kind}: {cause}. It may be cut short or damaged; "
            "download or save it again."
        ) from error
