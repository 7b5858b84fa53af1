"""How one table's columns become events. It is decided once for a file, never for a chunk."""

from dataclasses import dataclass

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer.catalogue.columns import COLUMNS
from dipole_infer.catalogue.formats.table import Table
from dipole_infer.catalogue.headings import MASSES, Heading, unit_size
from dipole_infer.catalogue.interpret import masses, units
from dipole_infer.catalogue.interpret.roles import MASS_ROLES, SKY_ROLES
from dipole_infer.catalogue.options import Options
from dipole_infer.catalogue.phrases import column_option

_PLAIN_ROLES = ("localisation", "population", "version", "analysis")
# These have several conventions, or come from other columns. Any other is taken as it stands.
_DERIVED = ("luminosity_distance", "chirp_mass", "mass_ratio")
_WEIGHTS = ("weight", "log_weight")
# No draw picks a sample whose log weight is this far below the best.
_NEVER_DRAWN = 30


@dataclass(frozen=True)
class Recipe:
    """The columns to read, and what to do with them.

    Attributes:
        names: The heading of each role. Every mass role ends in ``_source`` or ``_detector``.
        scales: The factors that give radians, Mpc and solar masses, where they are not 1.
        inverted: Whether the mass ratio is stored as m1/m2.
        classified: Whether to label the events by their source-frame masses.
        partial: The roles in which NaN means that the event never had the quantity.
        phrases: For the user, where each quantity comes from.
        applied: As in `Input`.
    """

    names: dict[str, str]
    scales: dict[str, float]
    inverted: bool
    classified: bool
    partial: frozenset[str]
    options: Options
    phrases: dict[str, str]
    applied: set[str]


@np.errstate(all="ignore")
def make_recipe(
    table: Table, roles: dict[str, Heading], values: dict[str, Array], options: Options
) -> Recipe:
    """Decide units and frames from the headings, the options and a survey of the ``values``."""
    roles = _without_empty(table, roles, values)
    values = {role: values[role] for role in roles if role in values}
    carried = [c for c in COLUMNS.values() if c.name in roles and c.name not in _DERIVED]
    names = {role: roles[role].name for role in _PLAIN_ROLES if role in roles}
    names |= {column.name: roles[column.name].name for column in carried}
    if table.samples:
        names |= {role: roles[role].name for role in _WEIGHTS if role in roles}
        if "log_weight" in roles and _is_spent(table, roles["log_weight"], values["log_weight"]):
            del names["log_weight"]
    phrases = {role: repr(name) for role, name in names.items()}
    scales: dict[str, float] = {}

    def take(role: str, heading: Heading, unit: str, kind: str) -> None:
        names[role] = heading.name
        if (size := unit_size(unit, kind) or 1.0) != 1:
            scales[role] = size

    for column in carried:
        if column.unit:
            scales[column.name] = units.scale_to(table, roles[column.name], column.unit)

    applied = set()
    angles = units.angle_units(table, roles, values, options)
    flagged = units.FLAG_UNITS.get(options.angles or "", ())
    agrees = flagged == tuple(unit for unit, _ in angles.values())
    as_asked = str(option("--angles", options.angles))
    if agrees or any(reason == as_asked for _, reason in angles.values()):
        applied.add("angles")
    for role, (unit, reason) in angles.items():
        take(role, roles[role], unit, "angle")
        phrases[role] = f"{roles[role].name!r} in {unit} ({reason})"

    mass_units = {
        role: units.stated_unit(table, roles[role], "mass") or "solar masses"
        for role in MASS_ROLES.intersection(roles)
    }
    values |= {role: values[role] * unit_size(unit, "mass") for role, unit in mass_units.items()}
    frames = {role: (role.rpartition("_")[2], units.STATED) for role in mass_units.keys() - MASSES}
    bare, reasons = masses.bare_frames(table, roles, values, options), {}
    for role, (frame, reason) in (bare | frames).items():
        framed = role if role in frames else f"{role}_{frame}"
        take(framed, roles[role], mass_units[role], "mass")
        reasons[framed] = reason
        if frame == options.mass_frame:
            applied.add("mass_frame")

    ratio = next((role for role in masses.RATIOS if role in roles), None)
    inverted = False
    if ratio:
        names[ratio] = roles[ratio].name
        foreign = ratio == "mass_ratio" and table.stamp is None
        inverted = foreign and masses.is_inverted(roles[ratio], values[ratio])
        phrases["mass_ratio"] = repr(names[ratio]) + (", inverted from m1/m2" if inverted else "")
    elif pairs := masses.components(names):
        phrases["mass_ratio"] = f"from {' and '.join(repr(names[role]) for role in pairs[0])}"

    source, detector = masses.routes(names, "_source"), masses.routes(names, "_detector")
    placed = "redshift" in roles or "luminosity_distance" in roles
    labelled = "population" in roles or options.population is not None
    classified = not labelled and bool(source or (detector and placed))
    if "redshift" in roles and (source or classified or "luminosity_distance" not in roles):
        names["redshift"] = roles["redshift"].name
    if "luminosity_distance" in roles:
        heading, matters = roles["luminosity_distance"], bool(source) or classified
        unit, reason = units.distance_unit(table, heading, values, options, matters=matters)
        if unit == options.distance_unit:
            applied.add("distance_unit")
        take("luminosity_distance", heading, unit, "distance")
        phrases["luminosity_distance"] = f"{heading.name!r} in {unit} ({reason})"
    elif "redshift" in roles:
        phrases["luminosity_distance"] = f"from {names['redshift']!r}, by the model's cosmology"
    shift = repr(names["redshift"]) if "redshift" in names else "the distance"
    described = [
        f"{' and '.join(repr(names[role]) for role in route)}, {frame} frame "
        f"({reasons[route[0]]})" + (f", times 1 + z from {shift}" if frame == "source" else "")
        for frame, routes in (("detector", detector), ("source", source if placed else []))
        for route in routes
    ]
    if described:
        phrases["chirp_mass"] = described[0]
    if described[1:]:
        first = [names[role] for role in (detector + source)[0]]
        gaps = any(np.isnan(values[role]).any() for role in values if roles[role].name in first)
        phrases["chirp_mass_where_empty" if gaps else "chirp_mass_in_reserve"] = "; or ".join(
            described[1:]
        )
    if "redshift" in names or (placed and (source or classified)):
        applied.add("cosmology")
    partial = frozenset((table.stamp or {}).get("partial", ()))
    return Recipe(names, scales, inverted, classified, partial, options, phrases, applied)


def _is_spent(table: Table, heading: Heading, logs: Array) -> bool:
    """Say whether the samples were drawn by their ``logwt``, which PyCBC then copies regardless."""
    if heading.spelling != "logwt" or heading.rank < 0 or table.format == "PyCBC nested samples":
        return False
    if table.format in ("PyCBC posterior", "PESummary"):
        return True
    if np.nanmax(logs) - np.nanmin(logs) > _NEVER_DRAWN:
        return False
    raise InputError(
        f"{table.label}: the samples may have been drawn by {heading.name!r} already, as PyCBC's "
        f"are. If so pass {column_option('log_weight', None)}, and if not "
        f"{column_option('log_weight', heading.name)}."
    )


def _without_empty(
    table: Table, roles: dict[str, Heading], values: dict[str, Array]
) -> dict[str, Heading]:
    """Leave out the columns that hold no number at all, unless the fit cannot do without them."""
    empty = [role for role in roles if role in values and np.isnan(values[role]).all()]
    kept = {role: heading for role, heading in roles.items() if role not in empty}
    for role in empty:
        needed = role in SKY_ROLES or role == "luminosity_distance"
        if role in (table.stamp or {}).get("partial", ()):
            kept[role] = roles[role]
        elif needed or (role in MASS_ROLES and not masses.has_masses(kept)):
            raise InputError(
                f"{table.label}: column {roles[role].name!r} holds no numbers. Fill it with plain "
                f"decimal numbers, or pass {column_option(role)} to use another column "
                f"({column_option(role, None)} does without)."
            )
    return kept
