"""The columns in which Fisher tools give their errors, and the unit of each.

=========  ====================================  ================================================
Tool       Columns                               Are
=========  ====================================  ================================================
gwfast     sky_area_90, err_dL, err_Mc           See `formats.gwfast`
GWFish     err_sky_location                      The area of the 1-sigma ellipse, in steradians
           err_ra, err_dec,                      In the unit of the quantity itself
           err_luminosity_distance,
           err_chirp_mass[_source]
gwbench    sky_area_90                           The area that holds 90%, in square degrees
           err_log_DL, err_log_Mc                Of natural logarithms, and so fractions
=========  ====================================  ================================================
"""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.formats.table import RawTable
from dipole_infer.catalogue.headings import ERROR_ALIASES, Heading, parse_heading, squash
from dipole_infer.catalogue.interpret import units
from dipole_infer.catalogue.wording import column_option, listing
from dipole_infer.physics import fisher_errors

_SQUARE_DEGREE = math.radians(1) ** 2  # steradians
_AREA_90_OVER_ELLIPSE = 2 * math.log(10)  # of a Gaussian in two dimensions
_LARGEST_FRACTION = 1e6  # a singular Fisher matrix may give anything, even infinity
_LEAST_ERROR_TIMES_SNR = 0.02  # the true least is 1
_SKY_ERROR_ROLES = ("sky_area_90", "sky_area", "ra_error", "dec_error")


class ErrorColumn(NamedTuple):
    """How to read one error.

    Attributes:
        scale: Multiplies the column, to give steradians, radians, or the unit of ``relative_to``.
        relative_to: The role of the column that it is divided by, to give a fraction.
        description: For the user.
    """

    heading: str
    scale: float
    description: str
    relative_to: str | None = None


def sky_error_headings(roles: Mapping[str, Heading]) -> list[str]:
    """Name the columns that give errors of position, whether or not they can be used."""
    return [roles[role].name for role in _SKY_ERROR_ROLES if role in roles]


def require_one_snr(table: RawTable, roles: Mapping[str, Heading]) -> None:
    """The SNR decides all of a population's selection, so it is never chosen or missed unsaid."""
    snrs = [name for name in table.columns if parse_heading(name).role == "snr"]
    if len(snrs) > 1:
        raise InputError(
            f"{table.label} has several SNRs: {listing(snrs)}. Name the whole network's optimal "
            f"one, with {column_option('snr')}."
        )
    errors = [heading.name for role, heading in roles.items() if role in ERROR_ALIASES]
    if errors and "snr" not in roles:
        raise InputError(
            f"{table.label} has errors ({listing(errors)}), but no SNR that is recognised among "
            f"{listing(table.columns, 30)}. Name it with {column_option('snr')}. To take the rows "
            f"as sources, without their errors, pass {column_option('snr', None)}."
        )


def require_absolute_distance_error(
    table: RawTable, roles: Mapping[str, Heading], values: Mapping[str, Array]
) -> None:
    """Ask about errors with no unit that are far under d / SNR, which no network can reach."""
    heading = roles.get("luminosity_distance_error")
    if (
        heading is None
        or heading.unit
        or as_fraction(heading)
        or "luminosity_distance" not in roles
    ):
        return
    fraction = values["luminosity_distance_error"] / values["luminosity_distance"]
    if units.positive_median(fraction * values["snr"]) < _LEAST_ERROR_TIMES_SNR:
        raise InputError(
            f"{table.label}: in the unit of the distance, {heading.name!r} is far too small for "
            f"these SNRs. Give its unit in its heading, as in '{heading.name} [fraction]' or "
            f"'{heading.name} [Gpc]'."
        )


def as_fraction(heading: Heading) -> float | None:
    """Return the factor that makes an error a fraction, if its heading says that it is relative."""
    unit = squash(heading.unit or "")
    # A number before the sign makes it a credible level, as in "err_dL (90%)".
    has_sign = heading.unit == "%" or re.search(r"[^\d\s]\s*%", heading.name)
    if has_sign or unit == "percent" or heading.spelling.endswith(("percent", "pct")):
        return 0.01
    over_itself = parse_heading(unit).role in ("luminosity_distance", "chirp_mass")  # err_dL/dL
    is_relative = over_itself or unit in ("fraction", "relative")
    is_relative |= heading.spelling.endswith(("frac", "fraction"))
    return 1.0 if is_relative or heading.spelling.startswith("errlog") else None


def sky_errors(
    table: RawTable, roles: Mapping[str, Heading], scales: Mapping[str, float]
) -> dict[str, ErrorColumn]:
    """Return the columns that give the error of position, by role. An area is preferred.

    ``scales`` has the factor that puts each of the table's angles in radians.
    """
    if heading := roles.get("sky_area_90"):
        if heading.spelling == "errskylocation" and heading.unit is None:
            meaning, scale = "GWFish's 1-sigma area in steradians", _AREA_90_OVER_ELLIPSE
        else:
            meaning = f"the 90% area in {heading.unit or 'square degrees'}"
            scale = _SQUARE_DEGREE * units.scale_to(table, heading, "deg2")
        return {"sky_area_90": ErrorColumn(heading.name, scale, f"{heading.name!r} as {meaning}")}

    if {"ra_error", "dec_error", "ra"} <= roles.keys():
        found = {}
        latitude = "dec" if "dec" in roles else "polar_angle"
        for role, angle in (("ra_error", "ra"), ("dec_error", latitude)):
            found[role] = _in_unit_of(table, roles[role], "rad", scales.get(angle, 1), roles[angle])
        return found

    if headings := sky_error_headings(roles):
        no_errors = [column_option(role, None) for role in _SKY_ERROR_ROLES if role in roles]
        raise InputError(
            f"{table.label}: the error of position cannot be had from {', '.join(headings)}. It "
            "takes the errors of both angles beside the angles, or an area with a known level. "
            f"If a column has the 90% area in square degrees, pass {column_option('sky_area_90')}. "
            f"To do without, pass {' and '.join(map(str, no_errors))}."
        )
    return {}


def fractional_errors(
    table: RawTable,
    roles: Mapping[str, Heading],
    headings: Mapping[str, str],
    scales: Mapping[str, float],
) -> dict[str, ErrorColumn]:
    """Return the errors of the distance and the chirp mass, by role.

    One is passed over if its own quantity is not read. ``headings`` and ``scales`` are those of
    the table's `Conventions` so far.
    """
    read_as = {name: role for role, name in headings.items()}
    found = {}
    for role, quantity, unit in (
        ("luminosity_distance_error", "luminosity_distance", "Mpc"),
        ("chirp_mass_source_error", "chirp_mass_source", "solMass"),
        ("chirp_mass_error", "chirp_mass_detector", "solMass"),
        ("chirp_mass_error", "chirp_mass", "solMass"),
    ):
        heading, own = roles.get(role), roles.get(quantity)
        if heading and (scale := as_fraction(heading)):
            found[role] = ErrorColumn(heading.name, scale, f"{heading.name!r} as a relative error")
        elif heading and own and own.name in read_as:
            own_role = read_as[own.name]
            column = _in_unit_of(table, heading, unit, scales.get(own_role, 1), own)
            found[role] = column._replace(relative_to=own_role)
    return found


def _in_unit_of(
    table: RawTable, error: Heading, unit: str, own_scale: float, own: Heading
) -> ErrorColumn:
    """Read an error in the unit that it states, or else in that of its ``own`` quantity."""
    if error.unit is None:
        return ErrorColumn(error.name, own_scale, f"{error.name!r} in the unit of {own.name!r}")
    scale = units.scale_to(table, error, unit)
    return ErrorColumn(error.name, scale, f"{error.name!r} in {error.unit}")


def converted_errors(
    columns: Mapping[str, ErrorColumn], cells: Mapping[str, Any], direction: Array | None
) -> dict[str, Array]:
    """Return a block's errors, named as in `TableRows`. One that is missing or negative is NaN.

    The ``cells`` of the other columns are already in the package's units.
    """
    errors = {}
    for role, column in columns.items():
        values = np.where(cells[role] >= 0, cells[role] * column.scale, np.nan)
        errors[role] = values / cells[column.relative_to] if column.relative_to else values

    converted = {}
    if "sky_area_90" in errors:
        converted["concentration"] = fisher_errors.concentration_of_area(errors["sky_area_90"])
    elif "ra_error" in errors and direction is not None:
        converted["concentration"] = fisher_errors.concentration_of_errors(
            errors["ra_error"], errors["dec_error"], sin_declination=direction[2]
        )
    if "concentration" in converted:
        sharpest = fisher_errors.SHARPEST
        converted["concentration"] = np.clip(converted["concentration"], 1 / sharpest, sharpest)
    for role, key in (
        ("luminosity_distance_error", "distance_error"),
        ("chirp_mass_source_error", "chirp_mass_error"),
        ("chirp_mass_error", "chirp_mass_error"),
    ):
        if role in errors:
            converted[key] = np.minimum(errors[role], _LARGEST_FRACTION)
    return converted
