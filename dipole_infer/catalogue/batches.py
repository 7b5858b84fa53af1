"""Events under the headings of our files: in batches for a writer, or whole in memory."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.columns import COLUMNS, own_columns, text_roles
from dipole_infer.catalogue.formats.cells import Labels
from dipole_infer.physics import sky

# Columns by heading: numbers as arrays, and text as `Labels`.
Batch: TypeAlias = dict[str, Any]

_ROUNDING = 1e-12
FACT_COLUMNS = ("kinematics", "classified", "real", "from_table")  # as in a file of plain text


def batch_of(population: str, columns: Mapping[str, Array]) -> Batch:
    """Return a chunk, given its `Events.columns`. Points have no ``localisation``."""
    direction = columns["direction"]
    batch: Batch = dict(zip(("ra", "dec"), sky.angles(direction), strict=True))
    length = np.sqrt(np.einsum("in,in->n", direction, direction))
    if np.abs(length - 1).max() > _ROUNDING:
        batch["localisation"] = length
    batch["population"] = Labels.constant(population, len(length))
    for key in columns.keys() - {"direction"}:
        name = COLUMNS[key].name if key in COLUMNS else key
        batch[name] = columns[key]
        if name in text_roles():
            batch[name] = Labels(np.arange(len(length)), [*map(str, columns[key])])
    return batch


def joined(batches: list[Batch], name: str) -> Array | Labels:
    """Join one column of several batches, filling it in for those that lack it."""
    if name in text_roles():
        return Labels.joined([b.get(name) or Labels.constant("", len(b["ra"])) for b in batches])
    filler = 1.0 if name == "localisation" else np.nan
    pieces = [b[name] if name in b else np.full(len(b["ra"]), filler) for b in batches]
    return np.concatenate(pieces, dtype=np.float64)


def joined_columns(batches: list[Batch]) -> dict[str, Array]:
    """Join every column, with text as arrays of strings."""
    if not batches:
        raise InputError("The catalogue has no events, so it makes no table.")
    present = {name for batch in batches for name in batch}
    table = {}
    for name in sorted(present, key=[*own_columns(), *sorted(present)].index):
        cells = joined(batches, name)
        table[name] = np.array(cells.values)[cells.codes] if isinstance(cells, Labels) else cells
    return table


def with_facts(table: dict[str, Array], inputs: Sequence[Mapping[str, Any]]) -> dict[str, Array]:
    """Add, as constant columns, what a fit of the table must know of where its events came from."""
    constants = {}
    for key in FACT_COLUMNS:
        values = {str(record[key]).lower() for record in inputs if key in record}
        if len(values) == 1:
            constants[key] = np.full(len(table["ra"]), values.pop())
    return table | constants


def astropy_table(table: dict[str, Array]) -> Any:
    """Return the columns as an astropy Table, with their units."""
    from astropy.table import Table

    units = {name: unit for name, unit in own_columns().items() if unit and name in table}
    return Table(table, units=units, copy=False)
