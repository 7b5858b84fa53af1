"""Apply a recipe to a block of a table."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue import rows
from dipole_infer.catalogue.columns import COLUMNS
from dipole_infer.catalogue.distances import MAX_REDSHIFT
from dipole_infer.catalogue.formats.cells import Labels
from dipole_infer.catalogue.formats.table import Block
from dipole_infer.catalogue.interpret import masses
from dipole_infer.catalogue.interpret.recipe import Recipe
from dipole_infer.catalogue.interpret.units import ANGLE_TOLERANCE
from dipole_infer.catalogue.populations import UNCLASSIFIED, classify, standard_labels
from dipole_infer.catalogue.rows import Rows
from dipole_infer.physics import sky

_CARRIED = ("version", "analysis", "weight", "log_weight")


@np.errstate(all="ignore")
def convert(block: Block, recipe: Recipe) -> Rows:
    """Return a block, keyed by the recipe's roles, as rows in the package's units."""
    cells = block.cells | {role: block.cells[role] * size for role, size in recipe.scales.items()}
    if recipe.inverted:
        cells["mass_ratio"] = 1 / cells["mass_ratio"]
    fault = np.zeros(len(block.places), np.uint8)
    if len(block.ragged):
        fault[np.isin(block.places, block.ragged)] = rows.RAGGED

    def require(column: Array, low: float, high: float, code: int, role: str = "") -> None:
        fine = (column >= low) & (column <= high)
        fine |= np.isnan(column) & (role in recipe.partial)
        fault[~fine & (fault == 0)] = code

    values = {role: cells[role] for role in _CARRIED if role in cells}
    values |= {key: cells[c.name] for key, c in COLUMNS.items() if c.name in cells}
    if "ra" in cells or "galactic_longitude" in cells:
        values["direction"] = _direction(cells, require)
    if "redshift" in cells and "distance" not in values:
        redshift = np.where(cells["redshift"] <= MAX_REDSHIFT, cells["redshift"], np.nan)
        values["distance"] = recipe.options.cosmology.luminosity_distance(redshift)
    values |= _masses(cells, values.get("distance"), recipe)
    for key, column in COLUMNS.items():
        if key in values and column.required:
            require(values[key], *column.valid, rows.fault_in(key), column.name)
        elif key in values and not column.is_text:
            (low, high), found = column.valid, values[key]
            values[key] = np.where((found >= low) & (found <= high), found, np.nan)

    if "population" in cells:
        labels = standard_labels(cells["population"])
    elif recipe.classified:
        labels = classify(values)
    else:
        labels = Labels.constant(recipe.options.population or UNCLASSIFIED, len(fault))
    if "" in labels.values:
        unlabelled = (labels.codes == labels.values.index("")) & (fault == 0)
        fault[unlabelled] = rows.fault_in("chirp_mass") if recipe.classified else rows.LABEL
    return Rows(values, labels, fault, block.places, bool(recipe.partial))


def _direction(cells: dict[str, Any], require: Callable[..., None]) -> Array:
    galactic = "galactic_longitude" in cells
    if galactic:
        longitude, latitude = cells["galactic_longitude"], cells["galactic_latitude"]
    else:
        longitude = cells["ra"]
        latitude = cells["dec"] if "dec" in cells else np.pi / 2 - cells["polar_angle"]
    require(longitude, -np.pi - ANGLE_TOLERANCE, 2 * np.pi + ANGLE_TOLERANCE, rows.POSITION)
    require(latitude, -np.pi / 2 - ANGLE_TOLERANCE, np.pi / 2 + ANGLE_TOLERANCE, rows.POSITION)
    direction = sky.unit_vector(longitude, latitude)
    if "localisation" in cells:
        require(cells["localisation"], 0, 1 + 1e-6, rows.POSITION)
        direction *= cells["localisation"]
    return sky.from_galactic(direction) if galactic else direction


def _masses(cells: dict[str, Any], distance: Array | None, recipe: Recipe) -> dict[str, Array]:
    """Return the chirp mass and mass ratio, and what `classify` needs if the recipe asks."""
    detector, source = (
        _first_filled([masses.chirp_mass(route, cells) for route in masses.routes(cells, suffix)])
        for suffix in ("_detector", "_source")
    )
    complete = detector is not None and not np.isnan(detector).any()
    values = {}
    stretch = None
    if distance is not None and (recipe.classified or (source is not None and not complete)):
        redshift: Any = cells.get("redshift")
        if redshift is None or np.isnan(redshift).any():
            redshift = _first_filled([redshift, recipe.options.cosmology.redshift(distance)])
        stretch = np.where(redshift >= 0, 1 + redshift, np.nan)
    shifted = None if source is None or stretch is None else source * stretch
    if (chirp_mass := _first_filled([detector, shifted])) is not None:
        values["chirp_mass"] = chirp_mass

    pairs = {
        one: (np.maximum(cells[one], cells[two]), np.minimum(cells[one], cells[two]))
        for one, two in masses.components(cells)
    }
    ratios = [masses.mass_ratio(cells)] if any(role in cells for role in masses.RATIOS) else []
    ratios += [lighter / heavier for heavier, lighter in pairs.values()]
    if (ratio := _first_filled(ratios)) is not None:
        values["mass_ratio"] = ratio

    if recipe.classified:
        unshifted = None if detector is None or stretch is None else detector / stretch
        source = _first_filled([source, unshifted])
        values["source_chirp_mass"] = source
        if ratio is not None and recipe.options.nsbh:
            folded = np.where(ratio > 0, np.minimum(ratio, 1 / ratio), np.nan)
            heavier = source * (1 + folded) ** 0.2 / folded**0.6
            stored = pairs.get("mass_1_source", (None, None))
            values["heavier"] = _first_filled([stored[0], heavier])
            values["lighter"] = _first_filled([stored[1], heavier * folded])
    return values


def _first_filled(columns: list[Any]) -> Any:
    """Return, row by row, the first value that is not missing; None if every column is None."""
    filled = None
    for column in columns:
        if column is not None:
            filled = column if filled is None else np.where(np.isnan(filled), column, filled)
    return filled
