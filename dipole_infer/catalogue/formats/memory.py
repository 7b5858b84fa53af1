"""Tables that are in memory, or that NumPy or astropy loads whole."""

import io
import math
import re
import sys
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.formats import limits
from dipole_infer.catalogue.formats.arrow import table_of_batches
from dipole_infer.catalogue.formats.cells import is_arrow, to_texts
from dipole_infer.catalogue.formats.choices import choose_table
from dipole_infer.catalogue.formats.request import TableRequest
from dipole_infer.catalogue.formats.streams import read_text
from dipole_infer.catalogue.formats.table import NoTableError, RawTable, sliced
from dipole_infer.catalogue.saved_metadata import METADATA_KEY, parse_metadata

# How the journals' machine-readable tables split a position.
_RA, _DEC = ("RAh", "RAm", "RAs"), ("DE-", "DEd", "DEm", "DEs")


def open_memory(source: Any, label: str = "the table in memory", kind: str = "") -> RawTable:
    """Wrap a DataFrame, an astropy or Arrow table, a structured array or a dict of arrays.

    A table that was loaded from a file has its format as ``kind``, and its rows count from 1.
    """
    first, row_word = (1, "row") if kind else (0, "index")
    if _is(source, "pyarrow", "Table") or _is(source, "pyarrow", "RecordBatch"):
        table = table_of_batches(label, "Arrow table", source.schema, lambda *_: [source], first)
        return replace(table, row_word=row_word)
    metadata = None
    if _is(source, "pandas", "DataFrame"):
        usual, pairs = "DataFrame", list(source.items())
        for level in map(source.index.get_level_values, range(source.index.nlevels)):
            name = level.name or "index"
            # An index without a name is of use only if it holds the events' names.
            if name not in source and (name != "index" or level.dtype.kind == "O"):
                pairs.append((name, level))
    elif _is(source, "astropy.table", "Table"):
        usual, pairs = "astropy Table", list(source.items())
        metadata = parse_metadata(source.meta.get(METADATA_KEY))
    elif isinstance(source, np.ndarray) and source.dtype.names:
        usual, pairs = "structured array", [(name, source[name]) for name in source.dtype.names]
    elif isinstance(source, Mapping):
        usual, pairs = "dict of arrays", list(source.items())
    else:
        raise InputError(
            f"A catalogue cannot be read from this {type(source).__name__}. Give a path, a folder, "
            "a list of those, or a table with named columns, such as a DataFrame."
        )
    pairs = [pair for name, column in pairs for pair in _unpacked(str(name), column)]
    units = {name: str(column.unit) for name, column in pairs if getattr(column, "unit", None)}
    columns = {name: plain_array(column) for name, column in pairs}
    blocks, names = sliced(label, lambda *_: [columns], first), [name for name, _ in pairs]
    return RawTable(
        label, kind or usual, names, blocks, units, saved_metadata=metadata, row_word=row_word
    )


def _is(value: Any, module: str, name: str) -> bool:
    """Check a type. No value can have it unless its library is loaded already.

    Importing pandas and astropy just to ask would add 1 s to a read of plain arrays.
    """
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def _unpacked(name: str, column: Any) -> list[tuple[str, Any]]:
    if _is(column, "astropy.coordinates", "SkyCoord"):
        return [("ra", column.icrs.ra), ("dec", column.icrs.dec)]
    return [(name, column)]


def plain_array(column: Any) -> Any:
    """Return a column as a NumPy array, an Arrow array or a list, sharing its memory if it can."""
    if _is(column, "pandas", "Series") or _is(column, "pandas", "Index"):
        column = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
    if _is(column, "pandas.api.extensions", "ExtensionArray"):
        import pyarrow as pa

        try:
            return pa.array(column)
        except pa.ArrowException:
            return np.asarray(column, dtype=object)
    if is_arrow(column):
        return column
    if isinstance(column, np.ndarray) and (mask := getattr(column, "mask", None)) is not None:
        return np.ma.array(np.asarray(getattr(column, "unmasked", column)), mask=mask)
    if isinstance(column, list | tuple):
        # NumPy would turn a missing value among strings into the text "nan".
        return np.array(column) if all(type(cell) is float for cell in column) else list(column)
    return np.atleast_1d(np.asarray(column))


def open_votable(path: Path, request: TableRequest) -> RawTable:
    """Open a VOTable."""
    from astropy.io import votable

    # astropy's parser knows few encodings, so it gets UTF-8 without the declaration.
    text = re.sub(r"\A\s*<\?xml.*?\?>", "", read_text(path))
    if re.search(r"STREAM[^>]*href", text):
        raise InputError(f"{path} keeps its rows elsewhere, and links are never followed.")
    # astropy allocates as many rows, and cells as wide, as the header claims.
    text = re.sub(r"""(<[\w:]*TABLE\s[^>]*?)\bnrows\s*=\s*["'][^"']*["']""", r"\1", text)
    sizes = re.findall(r"""\barraysize\s*=\s*["']([^"']*)""", text)
    width = sum(math.prod(map(int, re.findall(r"\d+", size))) for size in sizes)
    limits.enforce_expansion(path, 4 * width * max(text.count("TR>") // 2, 1), at_once=True)
    with warnings.catch_warnings(action="ignore"):
        parts = votable.parse(io.BytesIO(text.encode())).iter_tables()
        found = {part.name or str(n): part.to_table(True) for n, part in enumerate(parts, start=1)}
    if not found:
        raise NoTableError(f"{path} is a VOTable without a table. Run its query again.")
    name, choice = choose_table(str(path), {name: found[name].colnames for name in found}, request)
    return replace(_from_astropy(found[name], path, "VOTable"), **choice)


def open_with_astropy(path: Path, kind: str, part: str | None = None) -> RawTable:
    """Let astropy read a whole table: in a FITS or HDF5 file, the one in that ``part``."""
    from astropy import table

    source: Any = path
    settings: dict[str, Any] = {"format": kind.lower()}
    if kind in ("MRT", "IPAC", "ECSV"):
        source = [line for line in read_text(path).split("\n") if line.strip()]
        settings["format"] = f"ascii.{kind.lower()}"
    elif part:
        settings |= (
            {"path": part} if kind == "HDF5" else {"hdu": int(part) if part.isdecimal() else part}
        )
    with warnings.catch_warnings(action="ignore"):
        return _from_astropy(table.Table.read(source, **settings), path, kind)


def _from_astropy(source: Any, path: Path, kind: str) -> RawTable:
    for name, split in (("ra", _RA), ("dec", _DEC)):
        if set(split) <= set(source.colnames):
            rows = zip(*(to_texts(plain_array(source[part])) for part in split), strict=True)
            source[name] = ["".join(row[:-3]) + ":".join(row[-3:]) for row in rows]
    return open_memory(source, str(path), kind)


def open_numpy(path: Path) -> RawTable:
    """Open a structured array, or an archive with one array a column."""

    def load(name: str) -> Any:
        try:
            with path.open("rb") as file:
                return np.load(file)[name] if name else np.load(path, mmap_mode="r")
        except ValueError as error:
            if "object" not in str(error).lower():
                raise
            raise InputError(
                f"{path} holds pickled Python objects, which are never loaded because they can run "
                "code. Save text columns with .astype(str), or save the table as Parquet or CSV."
            ) from None

    def pieces(numbers: list[str], texts: list[str]) -> list[dict[str, Any]]:
        return [{name: np.atleast_1d(load(name)) for name in numbers + texts}]

    with path.open("rb") as file:
        members = np.load(file).files if file.peek(2)[:2] == b"PK" else [""]
    names = [name for name in members if name != METADATA_KEY]
    if len(names) > 1:
        metadata = parse_metadata(str(load(METADATA_KEY))) if METADATA_KEY in members else None
        return RawTable(
            str(path), "NumPy", names, sliced(str(path), pieces), saved_metadata=metadata
        )
    array = np.atleast_1d(np.asarray(load(names[0])))
    if not array.dtype.names:
        raise NoTableError(
            f"{path} holds an array with no column names. Save a structured array, or use "
            "numpy.savez(path, ra=..., dec=..., luminosity_distance=..., chirp_mass=...)."
        )
    return open_memory(array, str(path), "NumPy")
