"""Turn a column, as any library or person stores it, into numbers, labels or text.

Arrow arrays are read through their buffers, because pyarrow's own conversions import pandas.
"""

import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array

_CONTROL = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x1f\x7f\xa0\u202f\ufeff\u200b]+")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_LABELS_PEELED = 8
_BYTE_MASKS = np.array([256**length - 1 for length in range(9)], np.uint64)


class AmbiguousNumberError(ValueError):
    """A number such as 1,234 in a table whose decimal mark is the point."""

    def __init__(self, text: str, row: int = 0) -> None:
        super().__init__(text)
        self.text, self.row = text, row


@dataclass(frozen=True, eq=False)
class Labels:
    """A column with few distinct values: row ``i`` holds ``values[codes[i]]``; "" is missing."""

    codes: Array
    values: list[str]

    @classmethod
    def constant(cls, value: str, size: int) -> "Labels":
        """Give ``size`` rows the same label."""
        return cls(np.zeros(size, np.int8), [value])

    @classmethod
    def joined(cls, pieces: list["Labels"]) -> "Labels":
        """Concatenate columns, whose codes need not agree."""
        distinct: dict[str, int] = {}
        codes = [
            np.array([distinct.setdefault(text, len(distinct)) for text in piece.values])[
                piece.codes
            ]
            for piece in pieces
        ]
        return cls(np.concatenate(codes), list(distinct))

    def expanded(self) -> Array:
        """Return one string a row."""
        return np.array(self.values, dtype=object)[self.codes]


def parse_number(cell: Any, decimal: str = ".") -> float:
    """Read one cell, as typed in any locale. What is not a number gives NaN."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if not isinstance(cell, str):
        try:
            return math.nan if isinstance(cell, bool | list | np.ndarray) else float(cell)
        except (TypeError, ValueError, OverflowError):
            return math.nan
    text = cell.strip()
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    other = "," if decimal == "." else "."
    if other in text or " " in text:
        whole, mark, fraction = text.partition(decimal)
        if _GROUPED[other].fullmatch(whole.replace(" ", other)):
            if not mark and " " not in whole:
                raise AmbiguousNumberError(cell)
            text = whole.replace(other, "").replace(" ", "") + mark + fraction
    try:
        # Python would read 1_000 as a number, and does not know Fortran's exponent.
        return float(text.replace(",", ".").replace("_", "?").replace("D", "e"))
    except ValueError:
        return math.nan


def clean_text(cell: Any) -> str:
    """Return one cell as trimmed text without control characters. A missing one is empty."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str):
        if cell.isascii() and cell.isprintable():
            return str(cell).strip()
        spaced = _CONTROL.sub(lambda found: "" if found[0][0] == "\x1b" else " ", cell)
        return unicodedata.normalize("NFC", spaced.encode(errors="replace").decode()).strip()
    if isinstance(cell, float | np.floating):
        return "" if math.isnan(cell) else f"{cell:.15g}"
    return str(cell) if isinstance(cell, int | np.integer | np.bool_) else ""


def to_numbers(column: Any, decimal: str = ".") -> Array:
    """Return a column as float64, with NaN where a value is missing or is not a number."""
    if _is_arrow(column):
        import pyarrow as pa

        kind = column.type
        if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_boolean(kind):
            return _arrow_values(column.cast(pa.float64(), safe=False), np.float64, np.nan)
        column = column.to_pylist()
    elif isinstance(column, np.ndarray):
        if column.dtype.kind in "fiub":
            with np.errstate(invalid="ignore", over="ignore"):
                values = np.ma.filled(column.astype(np.float64, copy=False), np.nan)
            return np.ascontiguousarray(values)
        column = column.tolist()
    values = np.empty(len(column))
    for row, cell in enumerate(column):
        try:
            values[row] = parse_number(cell, decimal)
        except AmbiguousNumberError as error:
            raise AmbiguousNumberError(error.text, row) from None
    return values


def to_texts(column: Any) -> Array:
    """Return a column as an object array of strings."""
    if _is_arrow(column):
        column = column.to_pylist()
    elif isinstance(column, np.ndarray):
        column = column.tolist()
    return np.array([clean_text(cell) for cell in column], dtype=object)


def to_labels(column: Any) -> Labels:
    """Return a column of repeated values as codes, without visiting each row in Python."""
    if _is_arrow(column):
        import pyarrow as pa

        if (keys := _packed_strings(column)) is not None and (found := _peel([keys])):
            return Labels(found[0], [clean_text(column[row].as_py()) for row in found[1]])
        if not pa.types.is_dictionary(column.type):
            column = column.dictionary_encode()
        values = [*to_texts(column.dictionary), ""]
        codes = _arrow_values(column.indices.cast(pa.int32()), np.int32, len(values) - 1)
        return Labels(codes, values)
    if isinstance(column, np.ndarray) and not np.ma.isMaskedArray(column):
        for parts in _comparable(column):
            if found := _peel(parts):
                return Labels(found[0], [clean_text(column[row]) for row in found[1]])
    distinct: dict[str, int] = {}
    numbered = [distinct.setdefault(text, len(distinct)) for text in to_texts(column)]
    return Labels(np.array(numbered, np.int32), list(distinct))


def _comparable(column: Array) -> Iterator[list[Array]]:
    """Yield ways to tell a column's cells apart, quickest first. Integers compare quickest."""
    if column.dtype.kind in "US":
        word = np.uint32 if column.dtype.itemsize % 4 == 0 else np.uint8
        yield list(np.ascontiguousarray(column).view(word).reshape(len(column), -1).T)
        return
    if column.dtype.kind == "O" and len(set(map(id, column[:64]))) <= _LABELS_PEELED:
        # Repeated labels are usually the very same objects, so their addresses will do.
        yield [np.frombuffer(column.tobytes(), np.uintp)]
    yield [column]


def _packed_strings(column: Any) -> Array | None:
    """Return Arrow strings of up to eight bytes as one integer each."""
    offset_type = {"string": np.int32, "large_string": np.int64}.get(str(column.type))
    if offset_type is None or column.null_count:
        return None
    _, offsets, data = column.buffers()
    ends = np.frombuffer(offsets, offset_type, column.offset + len(column) + 1)[column.offset :]
    lengths = np.diff(ends)
    if lengths.max() > 8:
        return None
    padded = bytes(memoryview(data)[ends[0] : ends[-1]]) + bytes(8)
    words = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))
    return words[ends[:-1] - ends[0]] & _BYTE_MASKS.take(lengths)


def _peel(parts: list[Array]) -> tuple[Array, list[int]] | None:
    """Find one label at a time, which for a handful is many times quicker than sorting.

    Return each row's code and each label's first row, or None if there are too many labels.
    """
    codes = np.zeros(len(parts[0]), np.int8)
    left = np.ones(len(codes), bool)
    firsts = []
    for _ in range(_LABELS_PEELED):
        firsts.append(int(left.argmax()))
        try:
            left &= np.logical_or.reduce([part != part[firsts[-1]] for part in parts])
        except (TypeError, ValueError):  # Cells such as pandas.NA cannot be compared.
            return None
        if not left.any():
            return codes, firsts
        codes += left
    return None


def _is_arrow(column: Any) -> bool:
    return type(column).__module__.startswith("pyarrow")


def _arrow_values(column: Any, dtype: type, missing: float) -> Array:
    valid, data = column.buffers()
    rows = slice(column.offset, column.offset + len(column))
    values: Array = np.frombuffer(data, dtype, count=rows.stop)[rows]
    if column.null_count:
        present = np.unpackbits(np.frombuffer(valid, np.uint8), bitorder="little")[rows]
        values = np.where(present, values, dtype(missing))
    return values
