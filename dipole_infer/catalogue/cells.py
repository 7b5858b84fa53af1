"""Turn a column, as any library or person stores it, into numbers, labels or text.

Arrow arrays are read through their buffers, because pyarrow's own conversions import pandas.
"""

import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np

from dipole_infer.arrays import Array

_CONTROL = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x1f\x7f\ufeff\u200b]+")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_LABELS_PEELED = 8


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
    return str(cell) if isinstance(cell, int | np.integer) else ""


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

        if not pa.types.is_dictionary(column.type):
            column = column.dictionary_encode()
        values = [*to_texts(column.dictionary), ""]
        codes = _arrow_values(column.indices.cast(pa.int32()), np.int32, len(values) - 1)
        return Labels(codes, values)
    if isinstance(column, np.ndarray) and not np.ma.isMaskedArray(column):
        try:
            return _peel(column)
        except (TypeError, ValueError):
            pass  # Many labels, or cells that equal nothing, such as NaN.
    distinct: dict[str, int] = {}
    found = [distinct.setdefault(text, len(distinct)) for text in to_texts(column)]
    return Labels(np.array(found, np.int32), list(distinct))


def _peel(column: Array) -> Labels:
    """Find one label at a time. For a handful, this is many times quicker than sorting."""
    if column.dtype.kind in "US":
        # Integer comparisons are vectorised, and string comparisons are not.
        word = np.uint32 if column.dtype.itemsize % 4 == 0 else np.uint8
        parts = list(np.ascontiguousarray(column).view(word).reshape(len(column), -1).T)
    else:
        parts = [column]
    codes = np.zeros(len(column), np.int8)
    left = np.ones(len(column), bool)
    values = []
    for _ in range(_LABELS_PEELED):
        first = int(left.argmax())
        values.append(clean_text(column[first]))
        differs = parts[0] != parts[0][first]
        for part in parts[1:]:
            differs |= part != part[first]
        left &= differs
        if not left.any():
            return Labels(codes, values)
        codes += left
    raise ValueError("too many labels")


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
