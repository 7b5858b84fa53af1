"""Turn a column, as any library or person stores it, into numbers, labels or text.

Arrow's ``to_numpy`` imports pandas, which takes longer than reading a million rows, so arrays
cross over by DLPack.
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


class AmbiguousNumberError(ValueError):
    """A number such as 1,234 in a table whose decimal mark is the point."""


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
        """Concatenate columns, whose codes need not agree, and give equal labels one code."""
        distinct: dict[str, int] = {}
        codes = []
        for piece in pieces:
            shared = [distinct.setdefault(text, len(distinct)) for text in piece.values]
            codes.append(np.array(shared)[piece.codes])
        return cls(np.concatenate(codes), list(distinct))

    def __getitem__(self, rows: Array) -> "Labels":
        return Labels(self.codes[rows], self.values)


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
    text = text.replace("'", " ").replace("\N{RIGHT SINGLE QUOTATION MARK}", " ")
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
    if is_arrow(column):
        import pyarrow as pa

        kind = column.type
        if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_boolean(kind):
            column = column.cast(pa.float64(), safe=False)
            if column.null_count:
                column = pa.record_batch([column], ["cells"]).to_tensor(null_to_nan=True)
                return column.to_numpy().ravel()
            return np.from_dlpack(column)
    elif isinstance(column, np.ndarray) and column.dtype.kind in "fiub":
        with np.errstate(invalid="ignore", over="ignore"):
            values = np.ma.filled(column.astype(np.float64, copy=False), np.nan)
        return np.ascontiguousarray(values)
    return np.array([parse_number(cell, decimal) for cell in _listed(column)], float)


def to_texts(column: Any) -> Array:
    """Return a column as an object array of strings."""
    return np.array([clean_text(cell) for cell in _listed(column)], dtype=object)


def _listed(column: Any) -> list[Any]:
    return column if isinstance(column, list) else column.tolist()


def to_flags(column: Any) -> Array:
    """Return a column of yes and no, in any usual spelling. A missing cell is yes."""
    labels = to_labels(column)
    denials = ("0", "0.0", "f", "false", "n", "no")
    return np.array([text.lower() not in denials for text in labels.values])[labels.codes]


def to_labels(column: Any) -> Labels:
    """Return a column of repeated values as codes, without visiting each row in Python."""
    if is_arrow(column):
        return _arrow_labels(column)
    if isinstance(column, np.ndarray) and not np.ma.isMaskedArray(column):
        for keys in _comparable(column):
            if found := _peel(keys):
                return Labels(found[0], [clean_text(column[row]) for row in found[1]])
    return Labels.joined([Labels(np.arange(len(column)), list(to_texts(column)))])


def _arrow_labels(column: Any) -> Labels:
    import pyarrow.compute as pc

    if hasattr(column, "dictionary"):
        values, codes = column.dictionary, column.indices
    else:
        column = column.cast("large_string") if str(column.type) == "string_view" else column
        # Looking up the first rows' labels is a third quicker than collecting them from all.
        values = column[:100].unique()
        if (codes := pc.index_in(column, values)).null_count:
            codes = pc.index_in(column, values := column.unique())
    if codes.null_count:
        codes = np.nan_to_num(to_numbers(codes), nan=len(values)).astype(int)
    return Labels(np.from_dlpack(codes), [*to_texts(values), ""])


def _comparable(column: Array) -> Iterator[Array]:
    """Yield arrays of shape ``(parts, rows)`` that tell the rows apart, the quickest first.

    As integers, text compares six times as fast, and repeats of one object twenty times.
    """
    if column.dtype.kind in "US":
        word = np.uint32 if column.dtype.itemsize % 4 == 0 else np.uint8
        yield np.ascontiguousarray(column)[:, None].view(word).T.copy()
    elif column.dtype.kind == "O" and len(set(map(id, column[:64]))) <= _LABELS_PEELED:
        yield np.frombuffer(column.tobytes(), np.uintp)[None]
    yield column[None]


def _peel(keys: Array) -> tuple[Array, list[int]] | None:
    """Find one label at a time, which for a handful is ten times quicker than `numpy.unique`.

    Return each row's code and each label's first row, or None if there are too many labels.
    """
    codes, left, firsts = np.zeros(keys.shape[1], np.int8), np.ones(keys.shape[1], bool), []
    for _ in range(_LABELS_PEELED):
        firsts.append(int(left.argmax()))
        try:
            left &= (keys != keys[:, firsts[-1:]]).any(axis=0)
        except (TypeError, ValueError):  # Cells such as pandas.NA cannot be compared.
            return None
        if not left.any():
            return codes, firsts
        codes += left
    return None


def is_arrow(column: Any) -> bool:
    """Say whether a column is Arrow's, without importing it."""
    return type(column).__module__.startswith("pyarrow")
