"""How one table's columns become events. It is decided once for a file, never for a block."""

from dataclasses import dataclass, field

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.columns import COLUMNS
from dipole_infer.catalogue.formats.table import RawTable
from dipole_infer.catalogue.headings import MASSES, SIGNIFICANCES, Heading, unit_size
from dipole_infer.catalogue.interpret import fisher_columns, masses, units
from dipole_infer.catalogue.interpret.passed_over import require_no_measured_distance
from dipole_infer.catalogue.interpret.roles import MASS_ROLES, SKY_ROLES
from dipole_infer.catalogue.interpret.sample_weights import log_weights_apply
from dipole_infer.catalogue.interpret.significance import Readable, significance_reading
from dipole_infer.catalogue.interpret.times import why_not_gps
from dipole_infer.catalogue.interpret.units import Decision
from dipole_infer.catalogue.options import ReadOptions
from dipole_infer.catalogue.wording import column_option

_PLAIN_ROLES = ("localisation", "population", "version", "analysis", "catalogue")
# These `COLUMNS` have several conventions, or come from others. The rest are taken as they stand.
_DERIVED = ("luminosity_distance", "chirp_mass", "mass_ratio", "time", *SIGNIFICANCES)


@dataclass
class Conventions:
    """The columns to read, and what `convert` is to do with them.

    Attributes:
        partial: The roles in which NaN means that the event never had the quantity.
        headings: The heading of each role. Every mass role ends in ``_source`` or ``_detector``.
        scales: The factors that give radians, Mpc and solar masses, where they are not 1.
        inverted_ratio: Whether the mass ratio is stored as m1/m2.
        classified: Whether to label the events by their source-frame masses.
        errors: How to read the Fisher errors that are wanted, by role.
        descriptions: For the user, where each quantity comes from, and in what unit and frame.
        used_options: As in `Input`.
        remarks: For the user, why a column that seems to have a role is not read.
    """

    options: ReadOptions
    partial: frozenset[str]
    headings: dict[str, str] = field(default_factory=dict)
    scales: dict[str, float] = field(default_factory=dict)
    inverted_ratio: bool = False
    classified: bool = False
    errors: dict[str, fisher_columns.ErrorColumn] = field(default_factory=dict)
    descriptions: dict[str, str] = field(default_factory=dict)
    used_options: set[str] = field(default_factory=set)
    remarks: list[str] = field(default_factory=list)


@np.errstate(all="ignore")
def decide_conventions(
    table: RawTable, roles: dict[str, Heading], values: dict[str, Array], options: ReadOptions
) -> Conventions:
    """Decide units and frames from the headings, the options and a preview of the ``values``."""
    partial = frozenset((table.saved_metadata or {}).get("partial", ()))
    conventions = Conventions(options, partial)
    _add_time(conventions, table, roles, values)  # first, since it explains a column of dates

    roles = _without_empty(table, roles, values, partial)
    values = {role: values[role] for role in roles if role in values}
    _add_plain_columns(conventions, table, roles, values)
    _add_significances(conventions, table, roles, values)
    _add_angles(conventions, table, roles, values)
    frames = _add_masses(conventions, table, roles, values)
    _add_mass_ratio(conventions, table, roles, values)

    has_distance = "redshift" in roles or "luminosity_distance" in roles
    has_source_masses = bool(masses.routes(conventions.headings, "_source"))
    has_detector_masses = bool(masses.routes(conventions.headings, "_detector"))
    labelled = "population" in roles or options.population is not None
    if not labelled:
        conventions.classified = has_source_masses or (has_detector_masses and has_distance)

    # 1 + z takes a mass to the detector frame for the fit, or to the source frame to classify it.
    needs_redshift = has_source_masses or conventions.classified
    _add_distance(conventions, table, roles, values, needs_redshift)
    if "redshift" in conventions.headings or (has_distance and needs_redshift):
        conventions.used_options.add("cosmology")
    _add_errors(conventions, table, roles, values)
    with_gaps = {roles[role].name for role in values if np.isnan(values[role]).any()}
    _describe_chirp_mass(conventions, frames, has_distance, with_gaps)
    return conventions


def _without_empty(
    table: RawTable, roles: dict[str, Heading], values: dict[str, Array], partial: frozenset[str]
) -> dict[str, Heading]:
    """Leave out the columns that hold no number at all, unless the fit cannot do without them."""
    empty = [role for role in roles if role in values and np.isnan(values[role]).all()]
    kept = {role: heading for role, heading in roles.items() if role not in empty}
    for role in empty:
        needed = role in SKY_ROLES or role == "luminosity_distance"
        if role in partial:
            kept[role] = roles[role]
        elif needed or (role in MASS_ROLES and not masses.has_masses(kept)):
            raise InputError(
                f"{table.label}: column {roles[role].name!r} holds no numbers. Fill it with plain "
                f"decimal numbers, or pass {column_option(role)} to use another column "
                f"({column_option(role, None)} does without)."
            )
    return kept


def _add_plain_columns(
    conventions: Conventions, table: RawTable, roles: dict[str, Heading], values: dict[str, Array]
) -> None:
    """Take the columns that can mean only one thing."""
    columns = [column for column in COLUMNS.values() if column.name not in _DERIVED]
    wanted = [*_PLAIN_ROLES, *(column.name for column in columns)]
    if conventions.options.as_population:
        wanted += ["weight", "log_weight"]
    elif table.is_samples:
        wanted.append("weight")
        if "log_weight" in roles and log_weights_apply(
            table, roles["log_weight"], values["log_weight"]
        ):
            wanted.append("log_weight")
    for role in wanted:
        if role in roles:
            conventions.headings[role] = roles[role].name
            conventions.descriptions[role] = repr(roles[role].name)
    for column in columns:
        if column.name in roles and column.unit:
            conventions.scales[column.name] = units.scale_to(table, roles[column.name], column.unit)


def _add_time(
    conventions: Conventions, table: RawTable, roles: dict[str, Heading], values: dict[str, Array]
) -> None:
    """Take the times if they can be GPS seconds. Otherwise the events do without, and say why."""
    if "time" not in roles:
        return
    heading = roles["time"]
    # We write the column only if some event has a time, though the preview may hold none of those.
    ours_and_sparse = table.written_by_us and np.isnan(values["time"]).all()
    reason = None if ours_and_sparse else why_not_gps(heading, values["time"])
    if reason is None:
        conventions.headings["time"] = heading.name
        conventions.descriptions["time"] = f"{heading.name!r} as GPS seconds"
    elif heading.chosen_by_user:
        raise InputError(
            f"{table.label}: column {heading.name!r} {reason}, so it cannot give the events' "
            f"times. Convert it to GPS seconds, or pass {column_option('time', None)}."
        )
    else:
        conventions.remarks.append(
            f"{table.label} gives no event times: {heading.name!r} {reason}. If a column holds "
            f"GPS seconds, name it with {column_option('time')}."
        )


def _add_significances(
    conventions: Conventions, table: RawTable, roles: dict[str, Heading], values: dict[str, Array]
) -> None:
    """Take the false-alarm rate and p_astro. If either is in doubt, do without it and say why."""
    inverse_was_chosen = "ifar" in roles and roles["ifar"].chosen_by_user
    rate = "far" if "far" in roles and not inverse_was_chosen else "ifar"
    for role, gives in ((rate, "far"), ("p_astro", "p_astro")):
        if role not in roles:
            continue
        heading = roles[role]
        found = significance_reading(role, heading, values[role], is_ours=table.written_by_us)
        if isinstance(found, Readable):
            _add_in_unit(conventions, role, heading, found.scale)
            conventions.descriptions[gives] = found.description
            continue
        problem = f"{heading.name!r} {found.reason}. {found.cure}."
        if heading.chosen_by_user:
            raise InputError(f"{table.label}: column {problem}")
        conventions.remarks.append(f"{table.label} gives no {gives}: {problem}")


def _add_in_unit(conventions: Conventions, role: str, heading: Heading, size: float | None) -> None:
    """Take a column whose unit is ``size`` times ours."""
    conventions.headings[role] = heading.name
    if size and size != 1:
        conventions.scales[role] = size


def _add_angles(
    conventions: Conventions, table: RawTable, roles: dict[str, Heading], values: dict[str, Array]
) -> None:
    options = conventions.options
    decided = units.angle_units(table, roles, values, options)
    for role, unit in decided.items():
        _add_in_unit(conventions, role, roles[role], unit_size(unit.value, "angle"))
        conventions.descriptions[role] = f"{roles[role].name!r} in {unit.value} ({unit.reason})"
    if units.used_angles_flag(decided, options):
        conventions.used_options.add("angles")


def _add_masses(
    conventions: Conventions, table: RawTable, roles: dict[str, Heading], values: dict[str, Array]
) -> dict[str, Decision]:
    """Take each mass under a role that names its frame, and return the frames by those roles."""
    sizes = {}
    for role in sorted(MASS_ROLES.intersection(roles)):
        unit = units.stated_unit(table, roles[role], "mass") or "solar masses"
        sizes[role] = unit_size(unit, "mass")
    in_solar_masses = values | {role: values[role] * size for role, size in sizes.items()}

    decided = masses.unstated_frames(table, roles, in_solar_masses, conventions.options)
    for role in sizes:
        if role not in MASSES:
            decided[role] = Decision(role.rpartition("_")[2], units.STATED)

    frames = {}
    for role, frame in decided.items():
        role_with_frame = f"{role}_{frame.value}" if role in MASSES else role
        _add_in_unit(conventions, role_with_frame, roles[role], sizes[role])
        frames[role_with_frame] = frame
        if frame.value == conventions.options.mass_frame:
            conventions.used_options.add("mass_frame")
    return frames


def _add_mass_ratio(
    conventions: Conventions, table: RawTable, roles: dict[str, Heading], values: dict[str, Array]
) -> None:
    role = next((role for role in masses.RATIOS if role in roles), None)
    if role:
        conventions.headings[role] = roles[role].name
        if role == "mass_ratio" and not table.written_by_us:
            conventions.inverted_ratio = masses.is_inverted(roles[role], values[role])
        remark = ", inverted from m1/m2" if conventions.inverted_ratio else ""
        conventions.descriptions["mass_ratio"] = repr(roles[role].name) + remark
    elif pairs := masses.components(conventions.headings):
        conventions.descriptions["mass_ratio"] = f"from {_quoted(conventions, pairs[0])}"


def _add_distance(
    conventions: Conventions,
    table: RawTable,
    roles: dict[str, Heading],
    values: dict[str, Array],
    needs_redshift: bool,
) -> None:
    """Take the distance, and the redshift if it gives the distance or the masses need it."""
    options = conventions.options
    if "redshift" in roles and (needs_redshift or "luminosity_distance" not in roles):
        conventions.headings["redshift"] = roles["redshift"].name
    if "luminosity_distance" in roles:
        heading = roles["luminosity_distance"]
        unit = units.distance_unit(table, heading, values, options, matters=needs_redshift)
        _add_in_unit(conventions, "luminosity_distance", heading, unit_size(unit.value, "distance"))
        if unit.value == options.distance_unit:
            conventions.used_options.add("distance_unit")
        description = f"{heading.name!r} in {unit.value} ({unit.reason})"
        conventions.descriptions["luminosity_distance"] = description
    elif "redshift" in roles:
        require_no_measured_distance(table, roles["redshift"], options)
        description = f"from {roles['redshift'].name!r}, by the model's cosmology"
        conventions.descriptions["luminosity_distance"] = description


def _add_errors(
    conventions: Conventions, table: RawTable, roles: dict[str, Heading], values: dict[str, Array]
) -> None:
    """Take the errors of a table of detections, or those of positions that were measured."""
    options, scales = conventions.options, conventions.scales
    are_points = not (table.is_samples or "localisation" in roles or SKY_ROLES.isdisjoint(roles))
    if options.with_errors and "snr" not in options.columns:
        fisher_columns.require_one_snr(table, roles)
    if options.with_errors and "snr" in roles:
        fisher_columns.require_absolute_distance_error(table, roles, values)
        conventions.errors |= fisher_columns.sky_errors(table, roles, scales)
        conventions.errors |= fisher_columns.fractional_errors(
            table, roles, conventions.headings, scales
        )
    elif options.measured_positions and are_points:
        conventions.errors |= fisher_columns.sky_errors(table, roles, scales)
        if conventions.errors:
            conventions.used_options.add("measured_positions")
    for role, column in conventions.errors.items():
        conventions.headings[role] = column.heading
        conventions.descriptions[role] = column.description


def _describe_chirp_mass(
    conventions: Conventions, frames: dict[str, Decision], has_distance: bool, with_gaps: set[str]
) -> None:
    """Describe the routes to the chirp mass. ``with_gaps`` has the headings with empty cells."""
    headings = conventions.headings
    routes = masses.routes(headings, "_detector")
    if has_distance:
        routes += masses.routes(headings, "_source")
    if not routes:
        return
    redshift_from = repr(headings["redshift"]) if "redshift" in headings else "the distance"

    def described(route: tuple[str, ...]) -> str:
        frame = frames[route[0]]
        text = f"{_quoted(conventions, route)}, {frame.value} frame ({frame.reason})"
        return f"{text}, times 1 + z from {redshift_from}" if frame.value == "source" else text

    first, *others = routes
    conventions.descriptions["chirp_mass"] = described(first)
    if others:
        others_needed = any(headings[role] in with_gaps for role in first)
        key = "chirp_mass_where_empty" if others_needed else "chirp_mass_in_reserve"
        conventions.descriptions[key] = "; or ".join(map(described, others))


def _quoted(conventions: Conventions, roles: tuple[str, ...]) -> str:
    return " and ".join(repr(conventions.headings[role]) for role in roles)
