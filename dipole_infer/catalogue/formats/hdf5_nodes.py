"""Reach into an HDF5 file without leaving it, and find the tables that it holds."""

import math
import pickletools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import h5py

from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.formats import limits
from dipole_infer.catalogue.formats.cells import clean_text

_NODES = 100_000


@dataclass(frozen=True)
class Stored:
    """Where one column is: in a dataset, in one field of it, or in one column of a matrix.

    Attributes:
        obstacle: Why the column cannot be read, if it cannot.
    """

    dataset: str
    field: str | None = None
    position: int | None = None
    obstacle: str | None = None


def children(group: h5py.Group) -> Iterator[tuple[str, Any]]:
    """Yield a group's members. A link, which could lead to any file, is yielded as None."""
    limits.enforce(group.file.filename, "the number of entries in a group", len(group), _NODES)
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
    limits.enforce_expansion(label, dataset.nbytes, dataset.file.id.get_filesize())
    chunk = math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
    limits.enforce(label, "the size of a chunk in bytes", chunk, limits.BYTES_AT_ONCE)
    return dataset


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
        return _pandas_table(child(node, "table"))
    names, matrix = child(node, "parameter_names"), child(node, "samples")
    if names is not None and isinstance(matrix, h5py.Dataset):
        return {name: Stored(matrix.name, None, at) for at, name in enumerate(strings(names))}
    columns = {}
    for name, member in children(node):
        if member is None:
            columns[name] = Stored(name, obstacle="is a link, and links are never followed")
        elif isinstance(member, h5py.Dataset) and member.shape and not member.dtype.names:
            columns[name] = Stored(member.name)
    return columns


def tables(root: h5py.Group) -> Iterator[tuple[str, dict[str, Stored]]]:
    """Yield the path and the columns of every table in a file."""
    label, seen, waiting = root.file.filename, set(), [(root, 0)]
    while waiting:
        node, depth = waiting.pop(0)
        if node in seen:
            continue
        seen.add(node)
        limits.enforce(label, "the depth of nesting", depth, limits.NESTING)
        limits.enforce(label, "the number of groups and datasets", len(seen), _NODES)
        if columns := columns_of(node):
            yield node.name, columns
        if isinstance(node, h5py.Group) and "pandas_type" not in node.attrs:
            waiting += [(member, depth + 1) for _, member in children(node) if member is not None]


def _pandas_fixed(group: h5py.Group) -> dict[str, Stored]:
    columns = {}
    for block in range(min(int(group.attrs["nblocks"]), limits.COLUMNS)):
        values = child(group, f"block{block}_values")
        plain = isinstance(values, h5py.Dataset) and values.ndim == 2 and values.dtype.kind != "O"
        obstacle = None if plain else "is pickled by pandas, and pickles are never loaded"
        for position, name in enumerate(strings(child(group, f"block{block}_items"))):
            columns[name] = Stored(values.name if plain else name, None, position, obstacle)
    return columns


def _pandas_table(dataset: h5py.Dataset) -> dict[str, Stored]:
    columns: dict[str, Stored] = {}
    for field in dataset.dtype.names:
        if not field.startswith("values_block_"):
            names: dict[str, int | None] = {field: None}
        else:
            # The headings are a pickled list. Listing its strings runs none of it.
            codes = pickletools.genops(bytes(dataset.attrs[f"{field}_kind"]))
            found = [value for _, value, _ in codes if isinstance(value, str)]
            if len(found) != dataset.dtype[field].shape[0]:
                raise ValueError(f"the headings of {field} are not plain text")
            names = {name: position for position, name in enumerate(found)}
        coded = clean_text(dataset.attrs.get(f"{field}_meta")) == "category"
        obstacle = "is a pandas categorical, whose codes are not its values" if coded else None
        columns |= {name: Stored(dataset.name, field, at, obstacle) for name, at in names.items()}
    return columns
