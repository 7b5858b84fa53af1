"""Turn a column, as any library or person stores it, into numbers, labels or text."""

import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array

# A terminal's colour code, or a run of control characters and of unusual or invisible spaces.
_CONTROL = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x1f\x7f\xa0\u202f\ufeff\u200b]+")
# A whole number in groups of three digits, such as 1,234,567, by the mark between them.
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_FEW_LABELS = 8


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

    def at(self, row: int) -> str:
        """Return one row's label."""
        return self.values[self.codes[row]]

    def __getitem__(self, rows: Array) -> "Labels":
        return Labels(self.codes[rows], self.values)


def parse_number(cell: Any, decimal: str = ".", *, strict: bool = True) -> float:
    """Read one cell, as typed in any locale. What is not a number gives NaN.

    So does one that could be either of two numbers, unless ``strict`` makes that an error.
    """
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
                if strict:
                    raise AmbiguousNumberError(cell)
                return math.nan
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


def to_numbers(column: Any, decimal: str = ".", *, strict: bool = True) -> Array:
    """Return a column as float64, with NaN where a value is missing or is not a number."""
    if is_arrow(column):
        import pyarrow as pa

        kind = column.type
        if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_boolean(kind):
            return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    elif isinstance(column, np.ndarray) and column.dtype.kind in "fiub":
        with np.errstate(invalid="ignore", over="ignore"):
            values = np.ma.filled(column.astype(np.float64, copy=False), np.nan)
        return np.ascontiguousarray(values)
    return np.array([parse_number(cell, decimal, strict=strict) for cell in _listed(column)], float)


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
    """Return a column of repeated values as codes, numbered in order of first appearance."""
    if is_arrow(column):
        return _arrow_labels(column)
    labels = None
    if isinstance(column, np.ndarray) and not np.ma.isMaskedArray(column):
        labels = _object_labels(column) if column.dtype == object else _few_labels(column)
    if labels is None:
        one_for_each_row = Labels(np.arange(len(column)), list(to_texts(column)))
        labels = Labels.joined([one_for_each_row])
    return labels


def _arrow_labels(column: Any) -> Labels:
    import pyarrow as pa

    if column.type == pa.string_view():
        column = column.cast(pa.large_string())
    encoded = column.dictionary_encode()
    values = [*to_texts(encoded.dictionary), ""]
    codes = encoded.indices.cast(pa.int32()).fill_null(len(values) - 1)
    return Labels(codes.to_numpy(), values)


def _object_labels(column: Array) -> Labels | None:
    """Return the labels of an array of Python objects, or None if some cannot be hashed."""
    import pandas

    try:
        codes, values = pandas.factorize(column)
    except TypeError:
        return None
    missing = codes < 0
    return Labels(np.where(missing, len(values), codes), [*to_texts(values), ""])


def _few_labels(column: Array) -> Labels | None:
    """Compare an array with one label after another. Return None if it has too many.

    For two labels in NumPy's fixed-width text this takes 17 ns a row. `pandas.factorize` and
    Arrow take 110 ns, which is as long as all the trigonometry of a fit.
    """
    codes = np.zeros(len(column), np.int8)
    unlabelled = np.ones(len(column), bool)
    values: list[str] = []
    while unlabelled.any():
        if len(values) == _FEW_LABELS:
            return None
        value = column[unlabelled.argmax()]
        values.append(clean_text(value))
        unlabelled &= column != value
        codes += unlabelled  # A row's code is the number of labels that it did not match.
    return Labels(codes, values)


def is_arrow(column: Any) -> bool:
    """Say whether a column is one of Arrow's arrays."""
    import pyarrow as pa

    return isinstance(column, pa.Array | pa.ChunkedArray)
