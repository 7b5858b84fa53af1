"""Decide the units of a table's angles and distances, or say which flag settles them.

What the file states comes first, then the user's flag, then what the values and the conventions
of known tools leave as the only reading.
"""

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer.catalogue.formats.table import Table
from dipole_infer.catalogue.headings import Heading, known_unit, unit_size
from dipole_infer.catalogue.interpret.roles import POSITIONS, spellings
from dipole_infer.catalogue.options import Options
from dipole_infer.catalogue.phrases import column_option

# Wide enough for float32, and for 2 pi or pi/2 rounded to two decimals.
ANGLE_TOLERANCE = 0.005
STATED = "stated in the file"
FLAG_UNITS = {
    "rad": ("radians", "radians"),
    "deg": ("degrees", "degrees"),
    "hours": ("hours", "degrees"),
}
_ENOUGH_ROWS = 20
_GWFAST = {"eta", "theta", "tcoal", "tgps", "phicoal", "chi1z"}
# No detector sees to 500 Gpc, and no catalogue has half its events within 30 Mpc.
_MOST_GPC, _LEAST_MPC = 500, 30


def stated_unit(table: Table, heading: Heading, kind: str) -> str | None:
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


def scale_to(table: Table, heading: Heading, unit: str) -> float:
    """Return the factor from the unit that the file gives a column, if any, to ``unit``."""
    if heading.unit in (None, unit):
        return 1.0
    from astropy import units

    try:
        return float(units.Unit(heading.unit).to(unit))
    except ValueError:
        raise InputError(
            f"{table.label}: column {heading.name!r} is in {heading.unit!r}. Give it in {unit}."
        ) from None


def is_gwfast(table: Table) -> bool:
    """Say whether a table has the columns of gwfast, which the CoBA catalogues share."""
    names = spellings(table)
    return "dl" in names and bool(names & {"mc", "m1"}) and bool(names & _GWFAST)


def median(values: Array) -> float:
    """Return the median of the positive, finite values, or NaN if there are none."""
    values = values[np.isfinite(values) & (values > 0)]
    return float(np.median(values)) if len(values) else np.nan


def angle_units(
    table: Table, roles: dict[str, Heading], values: dict[str, Array], options: Options
) -> dict[str, tuple[str, str]]:
    """Return, for the longitude and the latitude, the unit and the reason for it."""
    pair = next((pair for pair in POSITIONS if set(pair) <= set(roles)), None)
    if pair is None:
        return {}
    longitude, latitude = (np.abs(values[role]) for role in pair)
    if pair[1] == "polar_angle":
        latitude = latitude / 2
    # Placeholders such as -999 are no evidence for any unit.
    plausible = (longitude <= 361) & (latitude <= 91)
    longitude, latitude = longitude[plausible], latitude[plausible]
    in_radians = [
        float(np.mean(angle <= most + ANGLE_TOLERANCE)) if len(angle) else 1.0
        for angle, most in ((longitude, 2 * np.pi), (latitude, np.pi / 2))
    ]
    described = " and ".join(_range(roles[role], values[role]) for role in pair)
    stated = [stated_unit(table, roles[role], "angle") for role in pair]
    if table.samples and min(in_radians) == 1 and stated == [None, None]:
        # --angles may be meant for another input, and no sampler uses degrees.
        assumed, reason = FLAG_UNITS["rad"], "from the range of values"
    elif options.angles:
        assumed, reason = FLAG_UNITS[options.angles], str(option("--angles", options.angles))
    elif stated[0] or stated[1]:
        other = "radians" if "radians" in stated else "degrees"
        assumed, reason = (other, other), "like the other angle"
    elif min(in_radians) >= 0.8:
        assumed, reason = FLAG_UNITS["rad"], "from the range of values"
    elif in_radians[1] < 0.5 and np.mean(longitude > 24) >= 0.2:
        assumed, reason = FLAG_UNITS["deg"], "from the range of values"
    else:
        raise InputError(
            f"{table.label} does not give the units of its angles, and the values do not settle "
            f"them: {described}. Pass {option('--angles', 'deg')}, {option('--angles', 'rad')}, "
            f"or {option('--angles', 'hours')} if the right ascension is in hours and the "
            "declination in degrees. Other mixtures need units in the headings, as in 'ra [deg]'; "
            f"for a polar angle, pass {column_option('polar_angle')}."
        )
    units = [given or guess for given, guess in zip(stated, assumed, strict=True)]
    decided = {}
    for role, unit, given, share, angle in zip(
        pair, units, stated, in_radians, (longitude / 4, latitude), strict=True
    ):
        decided[role] = (unit, STATED if given else reason)
        too_large = unit == "radians" and share < 0.5
        # One event may lie in a narrow strip by chance. A catalogue does not.
        too_small = unit != "radians" and share == 1 and len(angle) >= _ENOUGH_ROWS
        if too_large or (too_small and not table.samples and np.ptp(angle) > np.pi / 4):
            raise InputError(
                f"{table.label}: {roles[role].name!r} would be in {unit} ({decided[role][1]}), "
                f"but the values say otherwise: {described}. Correct {option('--angles')} "
                "(deg, rad or hours), or give each column its unit, as in 'ra [deg]'."
            )
    return decided


def _range(heading: Heading, values: Array) -> str:
    values = values[np.isfinite(values)]
    span = f"runs from {values.min():.4g} to {values.max():.4g}" if len(values) else "is empty"
    return f"{heading.name!r} {span}"


def distance_unit(
    table: Table, heading: Heading, values: dict[str, Array], options: Options, *, matters: bool
) -> tuple[str, str]:
    """Return the unit of the distances and the reason for it.

    The estimators do not depend on it, so it ``matters`` only when it gives the redshift.
    """
    distance, typical = values["luminosity_distance"], median(values["luminosity_distance"])
    stated = stated_unit(table, heading, "distance")
    if stated is None and table.place == "sample":
        stated, source = "Mpc", "the convention of the format"
    else:
        source = STATED
    evident = _unit_from_redshift(table, heading, distance, values.get("redshift"), options)
    given = stated or options.distance_unit
    if given:
        reason = source if stated else str(option("--distance-unit", given))
        evident = evident or ("Mpc" if typical > _MOST_GPC else None)
        if evident and given in ("Mpc", "Gpc") and given != evident:
            raise InputError(
                f"{table.label}: {heading.name!r} would be in {given} ({reason}), but the "
                f"values put it in {evident}. Correct the heading or {option('--distance-unit')}."
            )
        return given, reason
    if evident:
        return evident, "as the redshifts show"
    if typical > _MOST_GPC or np.isnan(typical):
        return "Mpc", "from the range of values"
    if heading.spelling == "dl" and is_gwfast(table):
        return "Gpc", "the convention of gwfast"
    near = typical < _LEAST_MPC and matters and len(distance) >= _ENOUGH_ROWS
    hinted = "gpc" in table.remarks.lower()
    if table.samples or not (near or hinted or heading.spelling == "dl"):
        return "Mpc", "by convention"
    raise InputError(
        f"{table.label} does not give the unit of {heading.name!r}, whose median is "
        f"{typical:.4g}. Pass {option('--distance-unit', 'Mpc')} or "
        f"{option('--distance-unit', 'Gpc')}."
    )


def _unit_from_redshift(
    table: Table, heading: Heading, distance: Array, redshift: Array | None, options: Options
) -> str | None:
    if redshift is None:
        return None
    ratio = distance / options.cosmology.luminosity_distance(redshift)
    for unit, size in (("Mpc", 1), ("Gpc", 1e3)):
        excess = abs(np.log(median(ratio) * size))
        comoving = abs(np.log(median(ratio * (1 + redshift)) * size))
        if heading.rank > 0 and comoving < 0.1 and excess > 0.25:
            raise InputError(
                f"{table.label}: by the redshifts, {heading.name!r} is a comoving distance. Pass "
                f"{column_option('luminosity_distance')} to name the luminosity distance, or "
                f"{column_option('luminosity_distance', None)} to compute it from the redshift."
            )
        if excess < np.log(10):
            return unit
    return None
