"""Decide which column of a table plays each role."""

from dataclasses import replace

from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer.catalogue.columns import own_columns
from dipole_infer.catalogue.formats.table import Table
from dipole_infer.catalogue.headings import HINTS, MASSES, Heading, parse_heading, squash
from dipole_infer.catalogue.names import are_real
from dipole_infer.catalogue.options import NO_COLUMN, Options
from dipole_infer.catalogue.phrases import ANY_COLUMN, SKY_FOLDER, column_option, listing
from dipole_infer.catalogue.stamp import FACTS

POSITIONS = (("ra", "dec"), ("ra", "polar_angle"), ("galactic_longitude", "galactic_latitude"))
SKY_ROLES = frozenset(role for pair in POSITIONS for role in pair)
MASS_ROLES = frozenset(mass + frame for mass in MASSES for frame in ("", "_source", "_detector"))
# Columns of a LIGO-LW injection table, whose longitude and latitude are equatorial.
_SIM_INSPIRAL = {"simulationid", "mass1", "geocentendtime", "spin1z", "coaphase"}
# What pandas calls an index that has no name, in one format or another.
_INDEXES = {"", "index", "__index_level_0__", "Unnamed: 0"}


def spellings(table: Table) -> set[str]:
    """Return all of a table's headings, in lower case without punctuation."""
    return {parse_heading(name).spelling for name in table.columns}


def assign_roles(table: Table, options: Options, unwanted: frozenset[str]) -> dict[str, Heading]:
    """Return the column of each role that the table fills, apart from the ``unwanted`` ones."""
    mapped = _mapped(table, options, unwanted)
    skipped = {*unwanted, *mapped, *_displaced(mapped)}
    taken = {heading.name for heading in mapped.values() if heading}
    candidates: dict[str, list[Heading]] = {}
    for name in table.columns:
        heading = _heading(table, name)
        if heading.role and heading.role not in skipped and name not in taken:
            candidates.setdefault(heading.role, []).append(heading)
    if "name" not in {*candidates, *skipped}:
        for name in _INDEXES.intersection(table.columns):
            if are_real(table.first_texts(name)):
                candidates["name"] = [Heading(name, "index", "name")]
    roles = {role: _best(table, role, headings) for role, headings in candidates.items()}
    roles |= {role: heading for role, heading in mapped.items() if heading}
    if not SKY_ROLES.issubset(unwanted):
        pair = _position(table, roles, mapped)
        roles = {role: roles[role] for role in roles if role in pair or role not in SKY_ROLES}
    if "localisation" in roles and "localisation" not in mapped and table.stamp is None:
        _refuse_foreign_localisation(table, roles["localisation"])
    if "redshift" not in mapped and {"x", "y", "z"} <= spellings(table) - {"redshift"}:
        roles = {role: heading for role, heading in roles.items() if heading.spelling != "z"}
    if table.samples:
        roles = {role: roles[role] for role in roles if role not in ("name", "population")}
    if not roles:
        raise InputError(
            f"{table.label} has no column that is recognised among {listing(table.columns)}. "
            f"Name them with {ANY_COLUMN}."
        )
    return {role: roles[role] for role in roles if role != "analysis" or "name" in roles}


def _refuse_foreign_localisation(table: Table, heading: Heading) -> None:
    """Other people's tables may use the word for a sky area."""
    if heading.unit or not {name.lower() for name in table.columns} <= {"", *own_columns(), *FACTS}:
        raise InputError(
            f"{table.label}: if {heading.name!r} is the length of the mean unit vector, as collect "
            f"writes it, pass {column_option('localisation', heading.name)}. If it is anything "
            f"else, such as a sky area, pass {column_option('localisation', None)}."
        )


def _heading(table: Table, name: str) -> Heading:
    heading = parse_heading(name)
    frame = heading.frame or table.frames.get(name)
    if name[-1:] in ("s", "d") and {name[:-1] + "s", name[:-1] + "d"} <= set(table.columns):
        frame = frame or ("source" if name[-1] == "s" else "detector")  # As in m1s beside m1d.
    role = f"{heading.role}_{frame}" if heading.role in MASSES and frame else heading.role
    return replace(heading, role=role, frame=frame, unit=table.units.get(name) or heading.unit)


def is_mapped(table: Table, options: Options, role: str, unwanted: frozenset[str]) -> bool:
    """Say whether ``--column`` settles a role in this table."""
    return bool(_mapped(table, replace(options, columns={role: options.columns[role]}), unwanted))


def _mapped(table: Table, options: Options, unwanted: frozenset[str]) -> dict[str, Heading | None]:
    """Apply ``--column``. With several inputs, a mapping holds for those that have its column."""
    mapped: dict[str, Heading | None] = {}
    for role, wanted in options.columns.items():
        names = [name for name in table.columns if name == wanted] or [
            name for name in table.columns if squash(name) == squash(wanted) != ""
        ]
        if len(names) > 1:
            raise InputError(
                f"{table.label} has {len(names)} columns called {wanted!r}. Rename one of them."
            )
        if role in unwanted or not (names or wanted.lower() == NO_COLUMN):
            continue
        heading = _heading(table, names[0]) if names else None
        if heading and role in MASSES and heading.frame:
            role = f"{role}_{heading.frame}"
        # A user who names a column has said what it holds; its spelling no longer counts.
        mapped[role] = heading and replace(heading, role=role, rank=-1)
    return mapped


def _displaced(mapped: dict[str, Heading | None]) -> set[str]:
    """Return the roles that must not override what the user has mapped."""
    chosen = {role for role, heading in mapped.items() if heading}
    displaced: set[str] = set()
    if chosen & MASS_ROLES:
        partners = {role.replace("_1", "_2") for role in chosen}
        displaced |= MASS_ROLES - partners - {role.replace("_2", "_1") for role in chosen}
    if chosen & SKY_ROLES:
        pairs = [pair for pair in POSITIONS if chosen & SKY_ROLES <= set(pair)]
        displaced |= SKY_ROLES - {role for pair in pairs for role in pair}
    return displaced


def _best(table: Table, role: str, headings: list[Heading]) -> Heading:
    rank = min(heading.rank for heading in headings)
    best = [heading for heading in headings if heading.rank == rank]
    if role not in HINTS and len({heading.unit for heading in best}) < len(best):
        raise InputError(
            f"{table.label}: the columns {listing(repr(heading.name) for heading in best)} could "
            f"each be {role}. Choose with {column_option(role)}, or rename one of them."
        )
    return min(best, key=lambda heading: heading.unit is None)


def _position(
    table: Table, roles: dict[str, Heading], mapped: dict[str, Heading | None]
) -> tuple[str, str]:
    for pair in POSITIONS:
        if not set(pair) <= set(roles):
            continue
        names = {roles[role].spelling for role in pair if role not in mapped}
        # Apart, phi and theta are as likely to be a phase and an inclination.
        if names & {"phi", "theta"} and (pair[1] == "dec" or "phi" not in spellings(table)):
            continue
        if names & {"longitude", "latitude"} and not _SIM_INSPIRAL & spellings(table):
            longitude, latitude = (roles[role].name for role in pair)
            as_equatorial = option("--column", {"ra": longitude, "dec": latitude})
            raise InputError(
                f"{table.label} does not say which frame {longitude!r} and {latitude!r} are in. "
                f"Pass {as_equatorial} if they are equatorial, or "
                "map galactic_longitude and galactic_latitude."
            )
        return pair
    columns = listing(filter(None, table.columns))
    name_both = option("--column", {"ra": "NAME", "dec": "NAME"})
    if table.samples:
        raise InputError(
            f"{table.label} holds posterior samples of {columns}, with no sky position (ra and "
            "dec). Give the samples of a gravitational-wave event; if the position has other "
            f"names, pass {name_both}."
        )
    raise InputError(
        f"{table.label} has no sky position (ra and dec) among its columns: {columns}. Pass "
        f"{SKY_FOLDER}, a folder of sky maps or posterior samples to join by event name, or name "
        f"the columns with {name_both}."
    )
