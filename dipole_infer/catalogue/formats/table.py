"""A table as a file holds it: named columns, read in blocks, with no meaning attached yet."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.columns import text_roles
from dipole_infer.catalogue.formats import limits
from dipole_infer.catalogue.formats.cells import (
    AmbiguousNumberError,
    Labels,
    clean_text,
    to_flags,
    to_labels,
    to_numbers,
    to_texts,
)
from dipole_infer.catalogue.phrases import listing, printable

BLOCK_ROWS = 65_536  # at half that, each block's fixed costs add a tenth to a pass
# Spreadsheets evaluate text that starts like this, so our text files put an apostrophe before it.
FORMULA = re.compile(r"'*\s*[=+\-@]")


class NoTableError(InputError):
    """A sound file that holds neither events nor samples."""


def no_rows(label: str) -> InputError:
    """Return the error for a table that is only a header."""
    return InputError(f"{label} has column names but no rows. Give a table with events.")


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive rows: their cells, their line or row numbers, and those of ill-formed lines."""

    cells: dict[str, Any]
    places: range | Array
    ragged: Sequence[int] = ()


# Takes the headings to read as numbers and those to read as text, and yields the rows.
Blocks: TypeAlias = Callable[[list[str], list[str]], Iterator[Block]]


@dataclass(eq=False)
class Table:
    """What a format's reader found in a file.

    Attributes:
        label: The path, or a phrase for a table in memory.
        units: The units that the file's metadata give, by heading.
        frames: Likewise the frames of masses, "source" or "detector".
        decoders: By heading, what turns cells that are not plain numbers into numbers.
        stamp: What `write_catalogue` recorded, if it wrote the file.
        samples: Whether the rows are one event's posterior samples.
        event: That event's name, if the file holds several.
        analysis: Which of the file's ``analyses``, sheets or groups this is.
        remarks: Comments and titles above the header.
        place: What the numbers in `Block.places` count.
        decimal: The decimal mark of numbers stored as text.
    """

    label: str
    format: str
    columns: list[str]
    blocks: Blocks
    units: dict[str, str] = field(default_factory=dict)
    frames: dict[str, str] = field(default_factory=dict)
    decoders: dict[str, Callable[[Any], Array]] = field(default_factory=dict)
    stamp: dict[str, Any] | None = None
    samples: bool = False
    event: str = ""
    analysis: str | None = None
    analyses: list[str] = field(default_factory=list)
    remarks: str = ""
    place: str = "row"
    decimal: str = "."
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        limits.enforce(self.label, "the number of columns", len(self.columns), limits.COLUMNS)

    def read(self, names: Mapping[str, str]) -> Iterator[Block]:
        """Yield blocks keyed by role, given the heading of each role."""
        # astropy keeps a column's mask beside it, and leaves any number in the masked cells.
        masks = {role: f"{name}.mask" for role, name in names.items()}
        masks = {role: mask for role, mask in masks.items() if mask in self.columns}
        texts = {name for role, name in names.items() if role in (*text_roles(), "detected")}
        texts |= {*masks.values(), *self.decoders.keys() & names.values()}
        with decoding(self.label, self.format):
            for block in self.blocks(sorted(set(names.values()) - texts), sorted(texts)):
                if len(block.places):
                    cells = {role: self._column(block, role, names[role]) for role in names}
                    for role, mask in masks.items():
                        cells[role] = _masked(cells[role], to_flags(block.cells[mask]))
                    yield replace(block, cells=cells)

    def first_texts(self, name: str) -> Array:
        """Return the first few cells of a column, as text."""
        with decoding(self.label, self.format):
            blocks = (block for block in self.blocks([], [name]) if len(block.places))
            return to_texts(next((block.cells[name][:1000] for block in blocks), []))

    def add(self, name: str, cells_at: Callable[[Array], Any]) -> None:
        """Add a column that is stored apart, given a function of the rows' places."""
        stored = self.blocks

        def blocks(numbers: list[str], texts: list[str]) -> Iterator[Block]:
            numbers, texts = ([n for n in names if n != name] for names in (numbers, texts))
            for block in stored(numbers, texts if numbers or texts else self.columns[:1]):
                yield replace(block, cells=block.cells | {name: cells_at(np.asarray(block.places))})

        self.blocks, self.columns = blocks, [*self.columns, name]

    def _column(self, block: Block, role: str, name: str) -> Any:
        cells = block.cells[name]
        if role == "population":
            labels = to_labels(cells)
            return Labels(labels.codes, [*self._unshielded(labels.values)])
        if role in text_roles():
            return np.array([*self._unshielded(to_texts(cells))], object)
        if role == "detected":
            return to_flags(cells).astype(float)
        if name in self.decoders:
            return self.decoders[name](cells)
        try:
            return to_numbers(cells, self.decimal)
        except AmbiguousNumberError as error:
            text = clean_text(str(error))
            place = block.places[list(to_texts(cells)).index(text)]
            raise InputError(
                f"{self.label}, {self.place} {place}: {text!r} in column {name!r} may have a "
                "decimal mark or a thousands separator. Save the numbers with one kind of decimal "
                "mark and no thousands separators."
            ) from None

    def _unshielded(self, texts: Iterable[str]) -> Iterable[str]:
        if self.place != "line":
            return texts
        return (text[1:] if text[:1] == "'" and FORMULA.match(text) else text for text in texts)


def _masked(cells: Array | Labels, mask: Array) -> Array | Labels:
    if isinstance(cells, Labels):
        return Labels(np.where(mask, len(cells.values), cells.codes), [*cells.values, ""])
    return np.where(mask, "" if cells.dtype == object else np.nan, cells)


def sliced(
    label: str, pieces: Callable[[list[str], list[str]], Iterable[Any]], first: int = 1
) -> Blocks:
    """Cut consecutive pieces of a table into blocks. A piece gives sliceable columns by heading."""

    def blocks(numbers: list[str], texts: list[str]) -> Iterator[Block]:
        place = first
        for piece in pieces(numbers, texts):
            columns = {name: piece[name] for name in numbers + texts}
            lengths = {name: len(column) for name, column in columns.items()}
            if len(set(lengths.values())) > 1:
                sizes = listing(f"{name} has {length:,}" for name, length in lengths.items())
                raise InputError(
                    f"{label}: the columns differ in length ({sizes}). Make them equal."
                )
            size = max(lengths.values(), default=0)
            for start in range(0, size, BLOCK_ROWS):
                rows = slice(start, min(start + BLOCK_ROWS, size))
                cells = {name: _flat(label, name, columns[name][rows]) for name in columns}
                yield Block(cells, range(place + rows.start, place + rows.stop))
            place += size

    return blocks


def held(label: str, kind: str, columns: Mapping[str, Any], **details: Any) -> Table:
    """Return the table of columns that are in memory."""
    return Table(label, kind, list(columns), sliced(label, lambda *_: [columns]), **details)


def _flat(label: str, name: str, cells: Any) -> Any:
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
    """Turn a failure to decode a file into a message. Each library fails in ways of its own."""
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
        advice = "It may be cut short or damaged; download or save it again"
        if isinstance(error, NotImplementedError):
            advice = "It uses a feature that is not read; save it as plain Parquet or CSV"
        raise InputError(f"{label} cannot be read as {kind}: {cause}. {advice}.") from error
