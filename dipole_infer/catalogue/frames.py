"""A whole catalogue in memory, as a pandas DataFrame or an astropy Table."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.columns import COLUMNS, own_columns, text_roles
from dipole_infer.physics import sky

_ROUNDING = 1e-12
FACT_COLUMNS = ("kinematics", "classified", "real")  # as in a file of plain text


def joined_columns(chunks: Iterable[tuple[str, Mapping[str, Array]]]) -> dict[str, Array]:
    """Join chunks, each a population and its columns, under the headings of our files."""
    parts = []
    for population, columns in chunks:
        direction = columns["direction"]
        part = dict(zip(("ra", "dec"), sky.angles(direction), strict=True))
        part["localisation"] = np.linalg.norm(direction, axis=0)
        part["population"] = np.full(direction.shape[1], population)
        for key in columns.keys() - {"direction"}:
            part[COLUMNS[key].name if key in COLUMNS else key] = columns[key]
        parts.append(part)
    if not parts:
        raise InputError("The catalogue has no events, so it makes no table.")
    present = {name for part in parts for name in part}
    if all(np.abs(part["localisation"] - 1).max() <= _ROUNDING for part in parts):
        present.remove("localisation")
    table = {}
    for name in sorted(present, key=[*own_columns(), *sorted(present)].index):
        blank = "" if name in text_roles() else np.nan
        pieces = [p[name] if name in p else np.full(len(p["ra"]), blank) for p in parts]
        table[name] = np.concatenate(pieces, dtype=None if blank == "" else float)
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
