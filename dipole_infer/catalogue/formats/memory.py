"""Tables that are already in memory. No library is imported just to recognise its type."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.formats.arrow import described
from dipole_infer.catalogue.formats.table import Table, sliced
from dipole_infer.catalogue.stamp import STAMP, parse_stamp


def open_memory(source: Any, label: str = "the table in memory") -> Table:
    """Wrap a DataFrame, an astropy or Arrow table, a structured array or a dict of arrays."""
    if _is(source, "pyarrow", "Table") or _is(source, "pyarrow", "RecordBatch"):
        columns = dict(zip(source.schema.names, source.columns, strict=True))
        table = Table(label, "Arrow table", source.schema.names, sliced(label, columns, first=0))
        table.place = "index"
        return described(table, source.schema)
    stamp = None
    if _is(source, "pandas", "DataFrame"):
        kind, pairs = "DataFrame", list(source.items())
        if source.index.name is not None and source.index.name not in source.columns:
            pairs.append((source.index.name, source.index))
    elif _is(source, "astropy.table", "Table"):
        kind, pairs = "astropy Table", list(source.items())
        stamp = parse_stamp(source.meta.get(STAMP))
    elif isinstance(source, np.ndarray) and source.dtype.names:
        kind, pairs = "structured array", [(name, source[name]) for name in source.dtype.names]
    elif isinstance(source, Mapping):
        kind, pairs = "dict of arrays", list(source.items())
    else:
        raise InputError(
            f"A catalogue cannot be read from this {type(source).__name__}. Give a path, a folder, "
            "a list of those, or a table with named columns, such as a DataFrame or a dict of "
            "arrays."
        )
    pairs = [pair for name, column in pairs for pair in _unpacked(str(name), column)]
    units = {name: str(column.unit) for name, column in pairs if getattr(column, "unit", None)}
    columns = {name: _array(column) for name, column in pairs}
    names = [name for name, _ in pairs if columns[name] is not None]
    blocks = sliced(label, columns, first=0)
    return Table(label, kind, names, blocks, units, stamp=stamp, place="index")


def _is(value: Any, module: str, name: str) -> bool:
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def _unpacked(name: str, column: Any) -> list[tuple[str, Any]]:
    if _is(column, "astropy.coordinates", "SkyCoord"):
        return [("ra", column.icrs.ra), ("dec", column.icrs.dec)]
    return [(name, column)]


def _array(column: Any) -> Any:
    """Return a column as a NumPy array, an Arrow array or a list, sharing its memory if it can."""
    if _is(column, "pandas", "Series") or _is(column, "pandas", "Index"):
        column = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
    if _is(column, "pandas.api.extensions", "ExtensionArray"):
        import pyarrow as pa

        try:
            return pa.array(column)
        except pa.ArrowException:
            return np.asarray(column, dtype=object)
    if type(column).__module__.startswith("pyarrow"):
        return column
    if isinstance(column, np.ndarray) and (mask := getattr(column, "mask", None)) is not None:
        return np.ma.array(np.asarray(getattr(column, "unmasked", column)), mask=mask)
    if isinstance(column, list | tuple):
        # NumPy would turn a missing value among strings into the text "nan".
        plain = all(type(cell) is float for cell in column)
        return np.array(column) if plain else list(column)
    return np.atleast_1d(np.asarray(column))
