"""Decide the units of a table's angles and distances, or say which flag settles them.

What the file states comes first, then the user's flag, then what the values and the conventions
of known tools leave as the only reading. Posterior samples are the exception: a flag may be meant
for a table beside them, so it does not override their radians, or the Mpc of a sampler's format.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer.catalogue.formats import gwfast
from dipole_infer.catalogue.formats.table import RawTable
from dipole_infer.catalogue.headings import Heading, known_unit, unit_kind, unit_size
from dipole_infer.catalogue.interpret.roles import POSITIONS, spellings
from dipole_infer.catalogue.options import ReadOptions
from dipole_infer.catalogue.wording import column_option

# Wide enough for float32, and for 2 pi or pi/2 rounded to two decimals.
ANGLE_TOLERANCE = 0.005
STATED = "stated in the file"
_FROM_RANGE = "from the range of values"
# The units of the longitude and the latitude, for each value of --angles.
FLAG_UNITS = {
    "rad": ("radians", "radians"),
    "deg": ("degrees", "degrees"),
    "hours": ("hours", "degrees"),
}
_ENOUGH_ROWS = 20  # for the range of a column to mean something
# Names that gwfast alone has. gwbench and Jim share its Mc, eta, dL and chi1z, and use Mpc.
_GWFAST = ({"tcoal"}, {"phicoal"}, {"tgps", "theta", "phi"})
# No detector sees to 500 Gpc, and no catalogue has half its events within 30 Mpc.
_MOST_GPC, _LEAST_MPC = 500, 30
# Samples are in Mpc by most tools' convention, but those of mocks are often in Gpc. An event that
# is nearer than this, at half the distance of GW170817, is likelier to be one of those.
_NEAREST_EVENT = 20


class Decision(NamedTuple):
    """A column's unit or frame, and the reason for it as the user will read it."""

    value: str
    reason: str


def stated_unit(table: RawTable, heading: Heading, kind: str) -> str | None:
    """Return the standard name of the unit that the file gives a column, if it gives one."""
    if heading.unit is None:
        return None
    unit = known_unit(heading.unit)
    if unit is None or unit_size(unit, kind) is None:
        usual = {"angle": "deg or rad", "distance": "Mpc or Gpc", "mass": "Msun"}[kind]
        raise InputError(
            f"{table.label}: column {heading.name!r} is in {heading.unit!r}, which is not a known "
            f"unit of {kind}. Convert the column to {usual}, and label it so."
        )
    return unit


def scale_to(table: RawTable, heading: Heading, unit: str) -> float:
    """Return the factor from the unit that the file gives a column, if any, to ``unit``."""
    if heading.unit in (None, unit):
        return 1.0
    if (theirs := known_unit(heading.unit or "")) and (ours := known_unit(unit)):
        kind = unit_kind(ours)
        if (size := unit_size(theirs, kind)) and (our_size := unit_size(ours, kind)):
            return size / our_size
    from astropy import units

    try:
        return float(units.Unit(heading.unit).to(unit))
    except ValueError:
        raise InputError(
            f"{table.label}: column {heading.name!r} is in {heading.unit!r}. Give it in {unit}."
        ) from None


def is_gwfast(table: RawTable) -> bool:
    """Say whether a table has the columns of gwfast, which the CoBA catalogues share."""
    names = spellings(table)
    is_marked = any(map(names.issuperset, _GWFAST)) or Path(table.label).name.startswith(
        gwfast.TABLE
    )
    return is_marked and "dl" in names and bool(names & {"mc", "m1"})


def positive_median(values: Array) -> float:
    """Return the median of the positive, finite values, or NaN if there are none."""
    values = values[np.isfinite(values) & (values > 0)]
    return float(np.median(values)) if len(values) else np.nan


def angle_units(
    table: RawTable, roles: dict[str, Heading], values: dict[str, Array], options: ReadOptions
) -> dict[str, Decision]:
    """Return the unit of the longitude and of the latitude, by role, if the table has them."""
    pair = next((pair for pair in POSITIONS if set(pair) <= set(roles)), None)
    if pair is None:
        return {}
    longitude, latitude = _angles(table, pair, roles, values)
    ranges = " and ".join(_range(roles[role], values[role]) for role in pair)
    assumed = _assumed_units(table, longitude, latitude, options)
    if assumed is None:
        raise InputError(
            f"{table.label} does not give the units of its angles, and the values do not settle "
            f"them: {ranges}. Pass {option('--angles', 'deg')}, {option('--angles', 'rad')}, "
            f"or {option('--angles', 'hours')} if the right ascension is in hours and the "
            "declination in degrees. Other mixtures need units in the headings, as in 'ra [deg]'; "
            f"for a polar angle, pass {column_option('polar_angle')}."
        )
    assumed_units, reason = assumed
    decided = {}
    for role, angle, guess in zip(pair, (longitude, latitude), assumed_units, strict=True):
        unit = Decision(angle.stated, STATED) if angle.stated else Decision(guess, reason)
        if angle.contradicts(unit.value, table.is_samples):
            raise InputError(
                f"{table.label}: {roles[role].name!r} would be in {unit.value} ({unit.reason}), "
                f"but the values say otherwise: {ranges}. Correct {option('--angles')} "
                "(deg, rad or hours), or give each column its unit, as in 'ra [deg]'."
            )
        decided[role] = unit
    return decided


def used_angles_flag(decided: Mapping[str, Decision], options: ReadOptions) -> bool:
    """Say whether ``--angles`` was given, and decided these units or agrees with them."""
    if not options.angles:
        return False
    flag = str(option("--angles", options.angles))
    needed = any(unit.reason == flag for unit in decided.values())
    return needed or tuple(unit.value for unit in decided.values()) == FLAG_UNITS[options.angles]


class _Angle(NamedTuple):
    """The evidence on one angle's unit.

    Attributes:
        sizes: Its absolute values, in the unit that is to be found.
        limit: The largest that they can be in radians.
        stated: The unit that the file gives it, if any.
    """

    sizes: Array
    limit: float
    stated: str | None

    @property
    def share_in_radians(self) -> float:
        """The share of the values that could be in radians."""
        if not len(self.sizes):
            return 1.0
        return float(np.mean(self.sizes <= self.limit + ANGLE_TOLERANCE))

    def contradicts(self, unit: str, is_samples: bool) -> bool:
        """Say whether the values are too large for radians, or too small for any other unit."""
        if unit == "radians":
            return self.share_in_radians < 0.5
        # One event may lie in a narrow strip by chance. A catalogue does not.
        if is_samples or len(self.sizes) < _ENOUGH_ROWS:
            return False
        return self.share_in_radians == 1 and bool(np.ptp(self.sizes) > self.limit / 2)


def _angles(
    table: RawTable, pair: tuple[str, str], roles: dict[str, Heading], values: dict[str, Array]
) -> tuple[_Angle, _Angle]:
    """Gather the evidence on the longitude and on the latitude."""
    longitude, latitude = (np.abs(values[role]) for role in pair)
    if "polar_angle" in pair:
        latitude = latitude / 2  # which has the range of a latitude's size
    # Placeholders such as -999 are no evidence for any unit.
    plausible = (longitude <= 361) & (latitude <= 91)
    longitude_unit, latitude_unit = (stated_unit(table, roles[role], "angle") for role in pair)
    return (
        _Angle(longitude[plausible], 2 * np.pi, longitude_unit),
        _Angle(latitude[plausible], np.pi / 2, latitude_unit),
    )


def _assumed_units(
    table: RawTable, longitude: _Angle, latitude: _Angle, options: ReadOptions
) -> tuple[tuple[str, str], str] | None:
    """Return the units for angles that state none, and the reason. None leaves them in doubt."""
    stated = {longitude.stated, latitude.stated} - {None}
    share_in_radians = min(longitude.share_in_radians, latitude.share_in_radians)
    if table.is_samples and share_in_radians == 1 and not stated:
        # --angles may be meant for another input, and no sampler uses degrees.
        return FLAG_UNITS["rad"], _FROM_RANGE
    if options.angles:
        return FLAG_UNITS[options.angles], str(option("--angles", options.angles))
    if stated:
        return FLAG_UNITS["rad" if "radians" in stated else "deg"], "like the other angle"
    if share_in_radians >= 0.8:
        return FLAG_UNITS["rad"], _FROM_RANGE
    # A longitude beyond 24 is not in hours.
    if latitude.share_in_radians < 0.5 and np.mean(longitude.sizes > 24) >= 0.2:
        return FLAG_UNITS["deg"], _FROM_RANGE
    return None


def _range(heading: Heading, values: Array) -> str:
    values = values[np.isfinite(values)]
    span = f"runs from {values.min():.4g} to {values.max():.4g}" if len(values) else "is empty"
    return f"{heading.name!r} {span}"


def distance_unit(
    table: RawTable,
    heading: Heading,
    values: dict[str, Array],
    options: ReadOptions,
    *,
    matters: bool,
) -> Decision:
    """Return the unit of the distances.

    ``matters`` says whether the masses need a redshift. Only then are small distances a reason to
    ask, since the paper's estimators do not change when every distance is scaled alike.
    """
    distance = values["luminosity_distance"]
    typical = positive_median(distance)
    nearest_in_mpc = _MOST_GPC if options.samples_in_gpc else _NEAREST_EVENT
    may_be_samples_in_gpc = table.is_samples and typical < nearest_in_mpc
    given = _given_distance_unit(table, heading, options, by_format=not may_be_samples_in_gpc)
    from_redshift = _unit_from_redshift(table, heading, distance, values.get("redshift"), options)
    if given:
        evident = from_redshift or ("Mpc" if typical > _MOST_GPC else None)
        if evident and given.value in ("Mpc", "Gpc") and given.value != evident:
            raise InputError(
                f"{table.label}: {heading.name!r} would be in {given.value} ({given.reason}), but "
                f"the values put it in {evident}. Correct the heading or "
                f"{option('--distance-unit')}."
            )
        return given
    if from_redshift:
        return Decision(from_redshift, "as the redshifts show")
    if typical > _MOST_GPC or np.isnan(typical):
        return Decision("Mpc", _FROM_RANGE)
    if heading.spelling == "dl" and is_gwfast(table):
        return Decision("Gpc", "the convention of gwfast")
    too_near = typical < _LEAST_MPC and matters and len(distance) >= _ENOUGH_ROWS
    may_be_gpc = too_near or "gpc" in table.remarks.lower() or heading.spelling == "dl"
    if not (may_be_samples_in_gpc if table.is_samples else may_be_gpc):
        return Decision("Mpc", "by convention")
    raise InputError(
        f"{table.label} does not give the unit of {heading.name!r}, whose median is "
        f"{typical:.4g}. Pass {option('--distance-unit', 'Mpc')} or "
        f"{option('--distance-unit', 'Gpc')}."
    )


def _given_distance_unit(
    table: RawTable, heading: Heading, options: ReadOptions, *, by_format: bool
) -> Decision | None:
    """Return the unit that the file, its format or the user gives the distances."""
    if stated := stated_unit(table, heading, "distance"):
        return Decision(stated, STATED)
    if table.in_posterior_format and by_format:
        return Decision("Mpc", "the convention of the format")
    if options.distance_unit:
        flag = option("--distance-unit", options.distance_unit)
        return Decision(options.distance_unit, str(flag))
    return None


def _unit_from_redshift(
    table: RawTable, heading: Heading, distance: Array, redshift: Array | None, options: ReadOptions
) -> str | None:
    """Return Mpc or Gpc, if in that unit the distances are within tenfold of the redshifts'."""
    if redshift is None:
        return None
    ratio = distance / options.cosmology.luminosity_distance(redshift)
    for unit, size in (("Mpc", 1), ("Gpc", 1e3)):
        # The luminosity distance is 1 + z times the comoving one.
        misfit = abs(np.log(positive_median(ratio) * size))
        misfit_as_comoving = abs(np.log(positive_median(ratio * (1 + redshift)) * size))
        vague_heading = heading.rank > 0  # any but luminosity_distance itself
        if vague_heading and misfit_as_comoving < 0.1 and misfit > 0.25:
            raise InputError(
                f"{table.label}: by the redshifts, {heading.name!r} is a comoving distance. Pass "
                f"{column_option('luminosity_distance')} to name the luminosity distance, or "
                f"{column_option('luminosity_distance', None)} to compute it from the redshift."
            )
        if misfit < np.log(10):
            return unit
    return None
