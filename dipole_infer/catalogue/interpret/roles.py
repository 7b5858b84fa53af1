"""Decide which column of a table plays each role, from the headings and the user's word."""

from dataclasses import replace

from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer.catalogue.columns import own_columns
from dipole_infer.catalogue.formats.table import RawTable
from dipole_infer.catalogue.headings import (
    HINTS,
    MASSES,
    SIGNIFICANCES,
    Heading,
    parse_heading,
    squash,
)
from dipole_infer.catalogue.names import are_real
from dipole_infer.catalogue.options import NO_COLUMN, ReadOptions
from dipole_infer.catalogue.saved_metadata import FACTS
from dipole_infer.catalogue.wording import ANY_COLUMN, SKY_FOLDER, column_option, listing

# The pairs of roles that give a sky position, each a longitude and a latitude, best first.
POSITIONS = (("ra", "dec"), ("ra", "polar_angle"), ("galactic_longitude", "galactic_latitude"))
SKY_ROLES = frozenset(role for pair in POSITIONS for role in pair)
MASS_ROLES = frozenset(mass + frame for mass in MASSES for frame in ("", "_source", "_detector"))
# Columns that only LIGO-LW's injection tables have, whose longitude and latitude are equatorial.
_SIM_INSPIRAL = {"simulationid", "geocentendtime"}
# What pandas calls an index that has no name, in one format or another.
_INDEXES = {"", "index", "__index_level_0__", "Unnamed: 0"}


class NoPositionError(InputError):
    """A table has no sky position."""


def spellings(table: RawTable) -> set[str]:
    """Return all of a table's headings, in lower case without punctuation."""
    return {parse_heading(name).spelling for name in table.columns}


def assign_roles(
    table: RawTable, options: ReadOptions, ignored_roles: frozenset[str]
) -> dict[str, Heading]:
    """Return the column of each role that a table of events or samples fills.

    It must have a sky position, unless that is among the ``ignored_roles``.
    """
    mapped = _mapped(table, options, ignored_roles)
    roles = _best_columns(table, mapped, ignored_roles)

    unused: set[str] = set()
    if not SKY_ROLES.issubset(ignored_roles):
        unused |= SKY_ROLES.difference(_position(table, roles, mapped))
    if "localisation" in roles and "localisation" not in mapped and not table.written_by_us:
        _refuse_foreign_localisation(table, roles["localisation"])
    if "redshift" not in mapped and {"x", "y", "z"} <= spellings(table):
        # Beside x and y, z is a coordinate.
        unused |= {role for role, heading in roles.items() if heading.spelling == "z"}
    if table.is_samples:
        unused |= {"name", "population"}
    roles = {role: heading for role, heading in roles.items() if role not in unused}

    if not roles:
        raise InputError(
            f"{table.label} has no column that is recognised among {listing(table.columns)}. "
            f"Name them with {ANY_COLUMN}."
        )
    if "name" not in roles:
        for role in ("analysis", "catalogue"):  # They only choose among the rows of one name.
            roles.pop(role, None)
    return roles


def _best_columns(
    table: RawTable, mapped: dict[str, Heading | None], ignored_roles: frozenset[str]
) -> dict[str, Heading]:
    """Give each role the column that the user named, or else the one that is best spelled."""
    chosen = {role: heading for role, heading in mapped.items() if heading}
    settled_roles = {*ignored_roles, *mapped, *_displaced_by(set(chosen))}
    taken_names = {heading.name for heading in chosen.values()}
    candidates: dict[str, list[Heading]] = {}
    for name in table.columns:
        heading = _heading(table, name)
        if heading.role and heading.role not in settled_roles and name not in taken_names:
            candidates.setdefault(heading.role, []).append(heading)
    if "name" not in candidates and "name" not in settled_roles:
        for name in sorted(_INDEXES.intersection(table.columns)):
            if are_real(table.first_texts(name)):
                candidates["name"] = [Heading(name, "index", "name")]
    best = {
        role: best_heading(table, role, headings, must_choose=role not in HINTS)
        for role, headings in candidates.items()
    }
    return best | chosen


def _refuse_foreign_localisation(table: RawTable, heading: Heading) -> None:
    """Other people's tables may use the word for a sky area."""
    ours = {"", *own_columns(), *FACTS}
    if "population" not in table.columns:  # We always write that, and lists of alerts have these.
        ours -= set(SIGNIFICANCES)
    if heading.unit or any(name.lower() not in ours for name in table.columns):
        raise InputError(
            f"{table.label}: if {heading.name!r} is the length of the mean unit vector, as collect "
            f"writes it, pass {column_option('localisation', heading.name)}. If it is anything "
            f"else, such as a sky area, pass {column_option('localisation', None)}."
        )


def _heading(table: RawTable, name: str) -> Heading:
    """Parse a heading, and add the unit and frame that the rest of the file gives it."""
    heading = parse_heading(name)
    frame = heading.frame or table.frames.get(name)
    if name[-1:] in ("s", "d") and {name[:-1] + "s", name[:-1] + "d"} <= set(table.columns):
        frame = frame or ("source" if name[-1] == "s" else "detector")  # As in m1s beside m1d.
    role = f"{heading.role}_{frame}" if heading.role in MASSES and frame else heading.role
    return replace(heading, role=role, frame=frame, unit=table.units.get(name) or heading.unit)


def roles_set_by_user(
    table: RawTable, options: ReadOptions, ignored_roles: frozenset[str]
) -> list[str]:
    """Return the keys of ``--column`` that apply to this table.

    With several inputs, each applies to those that have its column. ``ROLE=none`` applies to all.
    """
    roles = []
    for role, wanted in options.columns.items():
        applies = column_called(table, wanted) is not None or wanted.lower() == NO_COLUMN
        if applies and role not in ignored_roles:
            roles.append(role)
    return roles


def column_called(table: RawTable, wanted: str) -> str | None:
    """Find a heading as it was typed, or else whatever its case and punctuation."""
    names = [name for name in table.columns if name == wanted]
    if not names and squash(wanted):
        names = [name for name in table.columns if squash(name) == squash(wanted)]
    if len(names) > 1:
        raise InputError(
            f"{table.label} has {len(names)} columns called {wanted!r}. Rename one of them."
        )
    return names[0] if names else None


def _mapped(
    table: RawTable, options: ReadOptions, ignored_roles: frozenset[str]
) -> dict[str, Heading | None]:
    """Return the column that ``--column`` gives each role, or None for ``ROLE=none``."""
    mapped: dict[str, Heading | None] = {}
    for role in roles_set_by_user(table, options, ignored_roles):
        name = column_called(table, options.columns[role])
        if name is None:
            mapped[role] = None
            continue
        heading = _heading(table, name)
        if role in MASSES and heading.frame:
            role = f"{role}_{heading.frame}"
        mapped[role] = replace(heading, role=role, rank=0, chosen_by_user=True)
    return mapped


def _displaced_by(chosen: set[str]) -> set[str]:
    """Return the roles that give a mass or a position in another way than the user's columns."""
    displaced: set[str] = set()
    if chosen & MASS_ROLES:
        # One component's mass still needs the other's.
        partners = {role.replace("_1", "_2") for role in chosen}
        partners |= {role.replace("_2", "_1") for role in chosen}
        displaced |= MASS_ROLES - partners
    if chosen & SKY_ROLES:
        pairs = [pair for pair in POSITIONS if chosen & SKY_ROLES <= set(pair)]
        displaced |= SKY_ROLES.difference(*pairs)
    return displaced


def best_heading(
    table: RawTable, role: str, headings: list[Heading], *, must_choose: bool
) -> Heading:
    """Choose among the columns of one role.

    With ``must_choose``, two that are spelled alike, and in one unit, are left to the user.
    """
    rank = min(heading.rank for heading in headings)
    best = [heading for heading in headings if heading.rank == rank]
    if must_choose and len({heading.unit for heading in best}) < len(best):
        raise InputError(
            f"{table.label}: the columns {listing(repr(heading.name) for heading in best)} could "
            f"each be {role}. Choose with {column_option(role)}, or rename one of them."
        )
    return min(best, key=lambda heading: heading.unit is None)


def _position(
    table: RawTable, roles: dict[str, Heading], mapped: dict[str, Heading | None]
) -> tuple[str, str]:
    """Return the first of the `POSITIONS` that the table has."""
    is_sim_inspiral = table.format == "LIGO-LW" or _SIM_INSPIRAL & spellings(table)
    for pair in POSITIONS:
        if not set(pair) <= set(roles):
            continue
        names = {roles[role].spelling for role in pair if role not in mapped}
        # Apart, phi and theta are as likely to be a phase and an inclination.
        if names & {"phi", "theta"} and (pair[1] == "dec" or "phi" not in spellings(table)):
            continue
        if names & {"longitude", "latitude"} and not is_sim_inspiral:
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
    if table.is_samples:
        raise InputError(
            f"{table.label} holds posterior samples of {columns}, with no sky position (ra and "
            "dec). Give the samples of a gravitational-wave event; if the position has other "
            f"names, pass {name_both}."
        )
    raise NoPositionError(
        f"{table.label} has no sky position (ra and dec) among its columns: {columns}. Pass "
        f"{SKY_FOLDER}, a folder of sky maps or posterior samples to join by event name, or name "
        f"the columns with {name_both}."
    )
