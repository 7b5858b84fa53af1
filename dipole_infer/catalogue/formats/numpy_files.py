"""NumPy's own files: a structured array, or an archive with one array a column."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.formats.table import Block, Table, sliced
from dipole_infer.catalogue.stamp import STAMP, parse_stamp


def open_npy(path: Path) -> Table:
    """Open a ``.npy`` file that holds a structured array."""
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except ValueError as error:
        raise _explained(path, error) from error
    return _structured(path, array)


def open_npz(path: Path) -> Table:
    """Open a ``.npz`` archive."""

    def load(names: list[str]) -> dict[str, Any]:
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                return {name: np.atleast_1d(archive[name]) for name in names}
        except ValueError as error:
            raise _explained(path, error) from error

    def blocks(numbers: list[str], texts: list[str]) -> Iterator[Block]:
        return sliced(str(path), load(numbers + texts))(numbers, texts)

    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        names = [name for name in archive.files if name != STAMP]
        stamp = parse_stamp(str(archive[STAMP])) if STAMP in archive.files else None
    if len(names) == 1:
        return _structured(path, load(names)[names[0]])
    return Table(str(path), "NumPy", names, blocks, stamp=stamp)


def _structured(path: Path, array: Any) -> Table:
    if not array.dtype.names:
        raise InputError(
            f"{path} holds an array with no column names. Save a structured array, or use "
            "numpy.savez(path, ra=..., dec=..., luminosity_distance=..., chirp_mass=...)."
        )
    columns = {name: np.atleast_1d(np.asarray(array[name])) for name in array.dtype.names}
    return Table(str(path), "NumPy", list(columns), sliced(str(path), columns))


def _explained(path: Path, error: ValueError) -> Exception:
    if "object" not in str(error).lower():
        return OSError(str(error))
    return InputError(
        f"{path} holds pickled Python objects, which are never loaded because they can run code. "
        "Save text columns with .astype(str), or save the table as Parquet or CSV."
    )
