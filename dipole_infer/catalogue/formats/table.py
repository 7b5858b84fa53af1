"""A table as a file holds it: named columns, read in blocks, with no meaning attached yet."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import Message
from dipole_infer._support.notes import Notes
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
from dipole_infer.catalogue.wording import listing, printable

BLOCK_ROWS = 65_536  # at half that, each block's fixed costs add a tenth to a pass
# Spreadsheets evaluate text that starts like this, so our text files put an apostrophe before it.
FORMULA = re.compile(r"'*\s*[=+\-@]")


class NoTableError(InputError):
    """A sound file that holds neither events nor samples."""


def saved_fit_error(path: object) -> InputError:
    """Return the error for a fit's folder or file, given in place of events."""
    again = Message("`dipole-infer report` and `compare` take", "load() opens")
    return InputError(
        f"{path} is a saved fit, and not a catalogue. {again} that. To fit it again with other "
        "priors, use fit(load(...)) in Python; otherwise give the catalogue."
    )


class Page(NamedTuple):
    """Where a file stands in a web service's reply. What that does not say is None."""

    number: int | None
    pages: int | None
    total_rows: int | None
    is_last: bool


def no_rows(label: str) -> InputError:
    """Return the error for a table that is only a header."""
    return InputError(f"{label} has column names but no rows. Give a table with events.")


class CellType(Enum):
    """How to read a column."""

    NUMBER = auto()  # float64, with NaN for a cell that holds no number
    NUMBER_IF_CLEAR = auto()  # likewise, and NaN too for 1,234, which would stop the reading
    TEXT = auto()  # an array of str, with "" for an empty cell
    LABEL = auto()  # `Labels`, for text with few distinct values
    FLAG = auto()  # 1.0 for yes and 0.0 for no, however they are spelled


@dataclass(frozen=True, eq=False)
class Block:
    """Some rows of a table.

    Attributes:
        cells: The columns that were asked for.
        row_numbers: Where each row is in its file, for messages.
        ragged: The numbers of the rows that have too few or too many fields.
    """

    cells: dict[str, Any]
    row_numbers: range | Array
    ragged: Sequence[int] = ()

    def __len__(self) -> int:
        return len(self.row_numbers)


# What each format provides. It takes the headings to read as numbers and those to read as text,
# and yields the rows, keyed by heading, with their cells as its library gives them.
Blocks: TypeAlias = Callable[[list[str], list[str]], Iterator[Block]]


@dataclass(eq=False)
class RawTable:
    """What a format's reader found in a file.

    Attributes:
        label: The path, or a phrase for a table in memory.
        columns: The headings, in order.
        blocks: The format's own reader of rows. Callers use `read`, which converts the cells.
        units: The units that the file's metadata give, by heading.
        frames: Likewise the frames of masses, "source" or "detector".
        decoders: By heading, what turns cells that are not plain numbers into numbers.
        saved_metadata: What `write_catalogue` recorded, if it wrote the file.
        is_samples: Whether the rows are one event's posterior samples.
        event: That event's name, if the file holds several.
        analysis: Which of the file's ``analyses``, sheets or groups this is.
        remarks: Comments and titles above the header.
        row_word: What `Block.row_numbers` count, such as "row". Two words also change the reading:
            "line" marks delimited text, and "sample" a table that is `in_posterior_format`.
        page: Which page of a reply this is, if it is one.
        decimal: The decimal mark of numbers stored as text.
    """

    label: str
    format: str
    columns: list[str]
    blocks: Blocks
    units: dict[str, str] = field(default_factory=dict)
    frames: dict[str, str] = field(default_factory=dict)
    decoders: dict[str, Callable[[Any], Array]] = field(default_factory=dict)
    saved_metadata: dict[str, Any] | None = None
    is_samples: bool = False
    event: str = ""
    analysis: str | None = None
    analyses: list[str] = field(default_factory=list)
    remarks: str = ""
    row_word: str = "row"
    page: Page | None = None
    decimal: str = "."
    notes: Notes = field(default_factory=Notes)

    def __post_init__(self) -> None:
        limits.enforce(self.label, "the number of columns", len(self.columns), limits.COLUMNS)

    @property
    def written_by_us(self) -> bool:
        """Whether `write_catalogue` wrote the file, and said so in it."""
        return self.saved_metadata is not None

    @property
    def in_posterior_format(self) -> bool:
        """Whether the file is laid out as some tool's posterior, and not as a plain table."""
        return self.row_word == "sample"

    def read(
        self, headings: Mapping[str, str], types: Mapping[str, CellType] | None = None
    ) -> Iterator[Block]:
        """Yield the rows of some columns, in blocks that are never empty.

        Args:
            headings: The heading of each column, by the key that it is to have in `Block.cells`.
            types: By the same keys, how to read the columns that are not numbers.
        """
        types = {key: (types or {}).get(key, CellType.NUMBER) for key in headings}
        # astropy keeps a column's mask beside it, and leaves any number in the masked cells.
        masks = {key: f"{name}.mask" for key, name in headings.items()}
        masks = {key: mask for key, mask in masks.items() if mask in self.columns}
        as_text = set(masks.values())
        for key, name in headings.items():
            numeric = types[key] in (CellType.NUMBER, CellType.NUMBER_IF_CLEAR)
            if not numeric or name in self.decoders:
                as_text.add(name)
        as_numbers = set(headings.values()) - as_text

        with decoding(self.label, self.format):
            for block in filter(len, self.blocks(sorted(as_numbers), sorted(as_text))):
                cells = {key: self._column(block, headings[key], types[key]) for key in headings}
                for key, mask in masks.items():
                    cells[key] = _masked(cells[key], to_flags(block.cells[mask]))
                yield replace(block, cells=cells)

    def first_texts(self, name: str) -> Array:
        """Return the first few cells of a column, as text."""
        with decoding(self.label, self.format):
            for block in filter(len, self.blocks([], [name])):
                return to_texts(block.cells[name][:1000])
        return to_texts([])

    def add_column(self, name: str, cells_at: Callable[[Array], Any]) -> None:
        """Add a column that is stored apart, given as a function of the row numbers."""
        stored_blocks = self.blocks

        def blocks(numbers: list[str], texts: list[str]) -> Iterator[Block]:
            numbers = [other for other in numbers if other != name]
            texts = [other for other in texts if other != name]
            if not numbers and not texts:
                texts = self.columns[:1]  # Some column must be read, to number the rows.
            for block in stored_blocks(numbers, texts):
                added = cells_at(np.asarray(block.row_numbers))
                yield replace(block, cells=block.cells | {name: added})

        self.blocks = blocks
        self.columns = [*self.columns, name]

    def _column(self, block: Block, name: str, cell_type: CellType) -> Array | Labels:
        cells = block.cells[name]
        if cell_type is CellType.LABEL:
            labels = to_labels(cells)
            return Labels(labels.codes, self._unshielded(labels.values))
        if cell_type is CellType.TEXT:
            return np.array(self._unshielded(to_texts(cells)), object)
        if cell_type is CellType.FLAG:
            return to_flags(cells).astype(float)
        if name in self.decoders:
            return self.decoders[name](cells)
        try:
            return to_numbers(cells, self.decimal, strict=cell_type is CellType.NUMBER)
        except AmbiguousNumberError as error:
            text = clean_text(str(error))
            row = block.row_numbers[list(to_texts(cells)).index(text)]
            raise InputError(
                f"{self.label}, {self.row_word} {row}: {text!r} in column {name!r} may have a "
                "decimal mark or a thousands separator. Save the numbers with one kind of decimal "
                "mark and no thousands separators."
            ) from None

    def _unshielded(self, texts: Iterable[str]) -> list[str]:
        """Take off the apostrophe that a text file has before a `FORMULA`."""
        if self.row_word != "line":
            return list(texts)
        return [text[1:] if text[:1] == "'" and FORMULA.match(text) else text for text in texts]


def _masked(cells: Array | Labels, mask: Array) -> Array | Labels:
    if isinstance(cells, Labels):
        return Labels(np.where(mask, len(cells.values), cells.codes), [*cells.values, ""])
    return np.where(mask, "" if cells.dtype == object else np.nan, cells)


def sliced(
    label: str, pieces: Callable[[list[str], list[str]], Iterable[Any]], first: int = 1
) -> Blocks:
    """Cut consecutive pieces of a table into blocks, whose rows are numbered from ``first``.

    ``pieces`` takes the same headings as `Blocks`. Each piece gives sliceable columns by heading.
    """

    def blocks(numbers: list[str], texts: list[str]) -> Iterator[Block]:
        row_number = first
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
                yield Block(cells, range(row_number + rows.start, row_number + rows.stop))
            row_number += size

    return blocks


def held_table(label: str, kind: str, columns: Mapping[str, Any], **details: Any) -> RawTable:
    """Return the table of columns that are in memory."""
    return RawTable(label, kind, list(columns), sliced(label, lambda *_: [columns]), **details)


def _flat(label: str, name: str, cells: Any) -> Any:
    """Return a slice of a column as one array, with one value a row."""
    if isinstance(cells, np.ndarray) and cells.ndim != 1:
        if cells.size != len(cells):
            raise InputError(
                f"{label}: column {name!r} holds several values a row ({cells[0].size:,}). An "
                "array of events by samples is not read. Give one value an event; or save the "
                "samples as one table, with a row for each and a column of event names."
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
