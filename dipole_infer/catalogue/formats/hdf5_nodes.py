"""Reach into an HDF5 file without leaving it, and find the tables that it holds.

pandas' two layouts are decoded here, since `pandas.read_hdf` unpickles parts of a file, and a
pickle can run code.
"""

import math
import pickletools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import h5py

from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.formats import limits
from dipole_infer.catalogue.formats.cells import clean_text

_MOST_NODES = 100_000


@dataclass(frozen=True)
class Stored:
    """Where one column is: in a dataset, in one field of it, or in one column of a matrix.

    Attributes:
        dataset: The dataset's path in the file.
        field: Its field, if the dataset is compound.
        position: Its index along the second axis, if the dataset or the field has one.
        levels: Where the values are, if the column holds only their codes.
        obstacle: Why the column cannot be read, if it cannot.
    """

    dataset: str
    field: str | None = None
    position: int | None = None
    levels: "Stored | None" = None
    obstacle: str | None = None


def children(group: h5py.Group) -> Iterator[tuple[str, Any]]:
    """Yield a group's members. A link, which could lead to any file, is yielded as None."""
    limits.enforce(group.file.filename, "the number of entries in a group", len(group), _MOST_NODES)
    for name in group:
        yield name, child(group, name)


def child(group: Any, name: str) -> Any:
    """Return a member that is really in the group, or None."""
    if not isinstance(group, h5py.Group):
        return None
    return group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None


def checked(dataset: h5py.Dataset) -> h5py.Dataset:
    """Return a dataset, having checked that its values are in this file and of a sane size."""
    label = dataset.file.filename
    if dataset.is_virtual or dataset.external:
        raise InputError(
            f"{label}: {dataset.name} keeps its values in another file, and such links are never "
            "followed. Give that file, or copy the values into this one."
        )
    # The whole file is the measure, since one constant column compresses to almost nothing.
    limits.enforce_expansion(Path(label), dataset.nbytes)
    chunk = math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
    limits.enforce(label, "the size of a chunk in bytes", chunk, limits.BYTES_AT_ONCE)
    _require_filters(dataset)
    return dataset


def _require_filters(dataset: h5py.Dataset) -> None:
    """Make sure that a dataset can be decompressed. Importing hdf5plugin registers its filters."""
    label = dataset.file.filename
    settings = dataset.id.get_create_plist()
    for index in range(settings.get_nfilters()):
        code, _, _, name = settings.get_filter(index)
        if not h5py.h5z.filter_avail(code) and find_spec("hdf5plugin"):
            import_module("hdf5plugin")
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{label} is compressed with the HDF5 filter {clean_text(name) or code}, which is "
                "not installed. Run `pip install hdf5plugin`, or save the file with gzip."
            )


def strings(dataset: h5py.Dataset) -> list[str]:
    """Read a short dataset of names."""
    limits.enforce(dataset.file.filename, "the number of columns", dataset.size, limits.COLUMNS)
    return [clean_text(name) for name in checked(dataset)[()].ravel()]


def columns_of(node: Any) -> dict[str, Stored]:
    """Return the columns of a node, if it is a table in any of the usual layouts."""
    if isinstance(node, h5py.Dataset):
        return {name: Stored(node.name, name) for name in node.dtype.names or ()}
    if not isinstance(node, h5py.Group):
        return {}
    pandas_type = clean_text(node.attrs.get("pandas_type"))
    if pandas_type == "frame":
        return _pandas_fixed(node)
    if pandas_type == "frame_table":
        return _pandas_table(node)
    # PESummary's early layout: one matrix, with a row for each sample.
    names, matrix = child(node, "parameter_names"), child(node, "samples")
    if names is not None and isinstance(matrix, h5py.Dataset):
        return {name: Stored(matrix.name, None, at) for at, name in enumerate(strings(names))}
    # A dataset for each column.
    columns = {}
    for name, member in children(node):
        if member is None:
            columns[name] = Stored(name, obstacle="is a link, and links are never followed")
        elif isinstance(member, h5py.Dataset) and member.shape and not member.dtype.names:
            columns[name] = Stored(member.name)
    return columns


def tables(root: h5py.Group) -> Iterator[tuple[str, dict[str, Stored]]]:
    """Yield the path and the columns of every table in a file."""
    label = root.file.filename
    seen = set()  # One node may be in several groups, even in its own.
    waiting = [(root, 0)]
    while waiting:
        node, depth = waiting.pop(0)
        if node in seen:
            continue
        seen.add(node)
        limits.enforce(label, "the depth of nesting", depth, limits.NESTING)
        limits.enforce(label, "the number of groups and datasets", len(seen), _MOST_NODES)
        if columns := columns_of(node):
            yield node.name, columns
        if isinstance(node, h5py.Group) and "pandas_type" not in node.attrs:
            waiting += [(member, depth + 1) for _, member in children(node) if member is not None]


def _pandas_fixed(group: h5py.Group) -> dict[str, Stored]:
    """Return the columns of a DataFrame in pandas' "fixed" layout.

    Columns of one type share a matrix, blockN_values, whose headings are blockN_items. The index
    is axis1. If it has several levels, each has its codes in axis1_labelN and their values in
    axis1_levelN.
    """

    def stored(node: Any, position: int | None = None) -> Stored:
        if isinstance(node, h5py.Dataset) and node.dtype.kind != "O":
            return Stored(node.name, None, position)
        return Stored("", obstacle="is pickled by pandas, and pickles are never loaded")

    def heading(index: h5py.Dataset) -> str:
        name = clean_text(index.attrs.get("name"))
        return "index" if name in ("", "N.") else name  # "N." is None, pickled.

    columns = {}
    if (index := child(group, "axis1")) is not None and index.dtype.kind != "O":
        columns[heading(index)] = stored(index)
    for level in range(min(int(group.attrs.get("axis1_nlevels", 0)), limits.COLUMNS)):
        codes, values = child(group, f"axis1_label{level}"), child(group, f"axis1_level{level}")
        columns[heading(values)] = Stored(codes.name, levels=stored(values))
    for block in range(min(int(group.attrs["nblocks"]), limits.COLUMNS)):
        values = child(group, f"block{block}_values")
        for position, name in enumerate(strings(child(group, f"block{block}_items"))):
            columns[name] = stored(values, position if getattr(values, "ndim", 0) == 2 else None)
    return columns


def _pandas_table(group: h5py.Group) -> dict[str, Stored]:
    """Return the columns of a DataFrame in pandas' "table" layout, which is one compound dataset.

    A field is the index, or one column, or a block of columns whose headings are pickled in an
    attribute. A categorical field holds codes, and its values are in a table under ``meta``.
    """
    dataset = child(group, "table")
    columns: dict[str, Stored] = {}
    for field in dataset.dtype.names:
        positions: dict[str, int | None] = {field: None}
        if field.startswith("values_block_"):
            headings = _strings_in_pickle(dataset.attrs[f"{field}_kind"])
            positions = {name: position for position, name in enumerate(headings)}
            if len(positions) != dataset.dtype[field].shape[0]:
                raise NotImplementedError(f"the headings of {field} are not plain text")
        elif field == "index":
            # In a pickled dict, a key is followed by its value.
            info = _strings_in_pickle(group.attrs.get("info", b"."))
            if "index_name" in info:
                positions = {info[info.index("index_name") + 1]: None}
        categories = reduce(child, ("meta", field, "meta", "table"), group)
        levels = None if categories is None else Stored(categories.name, "values")
        for name, position in positions.items():
            columns[name] = Stored(dataset.name, field, position, levels)
    return columns


def _strings_in_pickle(attribute: Any) -> list[str]:
    """List the strings in a pickle, without running any of it.

    A pickle spells a string once, and PUTs it under a number, by which it GETs any repeat.
    """
    found: list[Any] = []
    by_number = {}
    for code, argument, _ in pickletools.genops(bytes(attribute)):
        if code.name.endswith("PUT"):
            by_number[argument] = found[-1]
        found.append(by_number.get(argument) if code.name.endswith("GET") else argument)
    return [value for value in found if isinstance(value, str)]
