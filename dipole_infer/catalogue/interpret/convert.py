"""Apply a table's conventions to a block of it, and mark the rows that are unusable."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.columns import COLUMNS
from dipole_infer.catalogue.distances import MAX_REDSHIFT
from dipole_infer.catalogue.formats.cells import Labels
from dipole_infer.catalogue.formats.table import Block
from dipole_infer.catalogue.interpret import masses
from dipole_infer.catalogue.interpret.conventions import Conventions
from dipole_infer.catalogue.interpret.fisher_columns import converted_errors
from dipole_infer.catalogue.interpret.roles import MASS_ROLES
from dipole_infer.catalogue.interpret.rows import LABEL, POSITION, RAGGED, SKY_ERROR, Rows, fault_in
from dipole_infer.catalogue.interpret.units import ANGLE_TOLERANCE
from dipole_infer.catalogue.populations import UNCLASSIFIED, classify, standard_labels
from dipole_infer.physics import sky
from dipole_infer.physics.fisher_errors import mean_length

# Events do not keep these. They choose among an event's rows, or weigh its samples.
_FOR_LATER_STEPS = ("version", "analysis", "catalogue", "weight", "log_weight")
# What stands in a masked cell, once NumPy, astropy, netCDF or a person has filled it.
_EXACT_FILLERS = (99_999, 999_999, 9_999_999, 2**31 - 1)
_ROUNDED_FILLERS = (1e10, 1e20, 1e30, 9.969209968386869e36, 3.4028234663852886e38)
_MAY_BE_FILLED = MASS_ROLES | {*masses.RATIOS, "luminosity_distance", "redshift", "snr", "weight"}


@np.errstate(all="ignore")
def convert(block: Block, conventions: Conventions) -> Rows:
    """Return a block, keyed as `Conventions.headings` is, as rows in the package's units."""
    cells = dict(block.cells)
    for role in _MAY_BE_FILLED.intersection(cells):
        cells[role] = _without_fillers(cells[role])
    for role, size in conventions.scales.items():
        cells[role] = cells[role] * size
    if conventions.inverted_ratio:
        cells["mass_ratio"] = 1 / cells["mass_ratio"]
    if "ifar" in cells:
        cells["far"] = 1 / cells["ifar"]
    fault = np.zeros(len(block), np.uint8)
    if len(block.ragged):
        _mark(fault, np.isin(block.row_numbers, block.ragged), RAGGED)

    values = {role: cells[role] for role in _FOR_LATER_STEPS if role in cells}
    values |= {key: cells[column.name] for key, column in COLUMNS.items() if column.name in cells}
    if "ra" in cells or "galactic_longitude" in cells:
        values["direction"], on_the_sky = direction_of(cells)
        _mark(fault, ~on_the_sky, POSITION)
    values |= converted_errors(conventions.errors, cells, values.get("direction"))
    if conventions.options.measured_positions and "concentration" in values:
        # The mean of the unit vector, over a von Mises-Fisher posterior about the best fit.
        length = mean_length(values.pop("concentration"))
        _mark(fault, np.isnan(length), SKY_ERROR)
        values["direction"] *= length
    if "redshift" in cells and "distance" not in values:
        redshift = np.where(cells["redshift"] <= MAX_REDSHIFT, cells["redshift"], np.nan)
        values["distance"] = conventions.options.cosmology.luminosity_distance(redshift)
    values |= _masses(cells, values.get("distance"), conventions)
    _check_ranges(values, fault, conventions.partial)

    labels = _labels(cells, values, conventions, len(block))
    if "" in labels.values:
        # `classify` leaves a row without a label only for want of its mass.
        unlabelled = labels.codes == labels.values.index("")
        _mark(fault, unlabelled, fault_in("chirp_mass") if conventions.classified else LABEL)
    return Rows(values, labels, fault, block.row_numbers, bool(conventions.partial))


def _without_fillers(column: Array) -> Array:
    """Blank the cells that hold a filler. A file may have rounded the largest to float32."""
    large = np.flatnonzero(column >= min(_EXACT_FILLERS))
    is_filler = np.isin(column[large], _EXACT_FILLERS)
    is_filler |= np.isin(column[large].astype(np.float32), np.array(_ROUNDED_FILLERS, np.float32))
    if not is_filler.any():
        return column
    column = column.copy()
    column[large[is_filler]] = np.nan
    return column


def _mark(fault: Array, unusable: Array, code: int) -> None:
    """Record why some rows are unusable. A row keeps the first fault that is found in it."""
    fault[unusable & (fault == 0)] = code


def _within(column: Array, low: float, high: float) -> Array:
    """Say which values lie in a range. NaN does not."""
    return (column >= low) & (column <= high)


def _check_ranges(values: dict[str, Array], fault: Array, partial: frozenset[str]) -> None:
    """Mark the rows that lack a required column. In any other, blank what is out of range."""
    for key, column in COLUMNS.items():
        if key not in values or column.is_text:
            continue
        valid = _within(values[key], *column.valid)
        if column.required:
            if column.name in partial:
                valid |= np.isnan(values[key])
            _mark(fault, ~valid, fault_in(key))
        else:
            values[key] = np.where(valid, values[key], np.nan)


def direction_of(cells: dict[str, Any]) -> tuple[Array, Array]:
    """Return the ICRS vectors, shape (3, n), of angles in radians; and which rows are valid."""
    galactic = "galactic_longitude" in cells
    if galactic:
        longitude, latitude = cells["galactic_longitude"], cells["galactic_latitude"]
    else:
        longitude = cells["ra"]
        latitude = cells["dec"] if "dec" in cells else np.pi / 2 - cells["polar_angle"]
    # A longitude may run from -pi or from zero.
    valid = _within(longitude, -np.pi - ANGLE_TOLERANCE, 2 * np.pi + ANGLE_TOLERANCE)
    valid &= _within(latitude, -np.pi / 2 - ANGLE_TOLERANCE, np.pi / 2 + ANGLE_TOLERANCE)
    direction = sky.unit_vector(longitude, latitude)
    if "localisation" in cells:
        valid &= _within(cells["localisation"], 0, 1 + 1e-6)
        direction *= cells["localisation"]
    return (sky.from_galactic(direction) if galactic else direction), valid


def _labels(
    cells: dict[str, Any], values: dict[str, Array], conventions: Conventions, size: int
) -> Labels:
    if "population" in cells:
        return standard_labels(cells["population"])
    if conventions.classified:
        return classify(values)
    return Labels.constant(conventions.options.population or UNCLASSIFIED, size)


def _masses(
    cells: dict[str, Any], distance: Array | None, conventions: Conventions
) -> dict[str, Array]:
    """Return the detector-frame chirp mass and m2/m1, and what `classify` needs if it is to run.

    A mass in the detector frame is 1 + z times that in the source frame. Where a row lacks the one,
    it comes from the other.
    """
    stored_detector, stored_source = _chirp_mass(cells, "_detector"), _chirp_mass(cells, "_source")
    detector, source = stored_detector, stored_source
    has_gaps = stored_detector is None or np.isnan(stored_detector).any()
    needs_redshift = conventions.classified or (stored_source is not None and has_gaps)
    if distance is not None and needs_redshift:
        one_plus_z = _one_plus_redshift(cells, distance, conventions)
        if stored_source is not None:
            detector = _first_filled([stored_detector, stored_source * one_plus_z])
        if stored_detector is not None:
            source = _first_filled([stored_source, stored_detector / one_plus_z])

    ratio = _mass_ratio(cells)
    values = {"chirp_mass": detector, "mass_ratio": ratio}
    if conventions.classified:
        values["source_chirp_mass"] = source
        if ratio is not None and conventions.options.nsbh:
            values["heavier"], values["lighter"] = _source_components(cells, source, ratio)
    return {key: column for key, column in values.items() if column is not None}


def _chirp_mass(cells: dict[str, Any], suffix: str) -> Any:
    """Return the chirp mass in one frame, each row's by the first route that it fills."""
    return _first_filled(masses.chirp_mass(route, cells) for route in masses.routes(cells, suffix))


def _one_plus_redshift(cells: dict[str, Any], distance: Array, conventions: Conventions) -> Array:
    """Take the table's redshift, or where it has none, that of the distance."""
    redshift: Any = cells.get("redshift")
    if redshift is None or np.isnan(redshift).any():
        redshift = _first_filled([redshift, conventions.options.cosmology.redshift(distance)])
    return np.where(redshift >= 0, 1 + redshift, np.nan)


def _mass_ratio(cells: dict[str, Any]) -> Any:
    """Return m2/m1 from a column of ratios, or where that is empty, from the components."""
    ratios = [masses.mass_ratio(cells)] if any(role in cells for role in masses.RATIOS) else []
    for first, second in masses.components(cells):
        heavier, lighter = _ordered(cells[first], cells[second])
        ratios.append(lighter / heavier)
    return _first_filled(ratios)


def _source_components(
    cells: dict[str, Any], source_chirp_mass: Array, ratio: Array
) -> tuple[Array, Array]:
    """Return the heavier and the lighter source-frame mass: as stored, or else from Mc and q."""
    # A measured ratio may stray above 1.
    ratio = np.where(ratio > 0, np.minimum(ratio, 1 / ratio), np.nan)
    heavier = masses.heavier_mass(source_chirp_mass, ratio)
    lighter = heavier * ratio
    if "mass_1_source" in cells and "mass_2_source" in cells:
        stored_heavier, stored_lighter = _ordered(cells["mass_1_source"], cells["mass_2_source"])
        return _first_filled([stored_heavier, heavier]), _first_filled([stored_lighter, lighter])
    return heavier, lighter


def _ordered(first: Array, second: Array) -> tuple[Array, Array]:
    return np.maximum(first, second), np.minimum(first, second)


def _first_filled(columns: Iterable[Array | None]) -> Any:
    """Return, row by row, the first value that is not missing; None if every column is None."""
    filled = None
    for column in columns:
        if column is not None:
            filled = column if filled is None else np.where(np.isnan(filled), column, filled)
    return filled
