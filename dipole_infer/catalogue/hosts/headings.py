"""The columns that only a table of hosts has, and how they are spelled."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

from dipole_infer.catalogue.formats.table import RawTable
from dipole_infer.catalogue.headings import (
    ERROR_ALIASES,
    Heading,
    parse_heading,
    role_spellings,
    squash,
)
from dipole_infer.catalogue.interpret.roles import (
    MASS_ROLES,
    SKY_ROLES,
    best_heading,
    column_called,
)
from dipole_infer.catalogue.options import NO_COLUMN

_MEASURED_REDSHIFTS = ("z", "zhelio", "zhel", "zcmb", "zspec")
_REDSHIFT_ERRORS = [
    form.format(redshift)
    for redshift in _MEASURED_REDSHIFTS
    for form in ("{}error", "{}err", "{}uncertainty", "{}unc", "{}sigma", "err{}", "sigma{}", "e{}")
]
# By role, best first, in lower case without punctuation. "Redshift" is written as z, and a "host"
# or "galaxy" anywhere in a heading is left out.
_SPELLINGS = {
    "z_helio": "zhelio zhel zheliocentric helioz heliocentricz zbary zbarycentric",
    "z_cmb": "zcmb cmbz zcmbframe cmbframez",
    "redshift": "z zspec specz zobs zobserved observedz zem",
    "z_corrected": "zhd zcos zcosmo zcosmological cosmologicalz zhubble",
    "redshift_error": " ".join([*_REDSHIFT_ERRORS, "dz"]),
    "luminosity_distance_error": ERROR_ALIASES["luminosity_distance_error"]
    + " distanceerror distanceerr disterr errdistance errdist edistance edist edl dlerror "
    "sigmadistance distancesigma sigmad distancesd distancestd luminositydistancesd "
    "luminositydistancestd sigmalnd sigmalndl fractionaldistanceerror",
    "simulated": "simulated",
}
_CORRECTED = re.compile(r"z.*(corr|flow|pec|pv)|(corr|flow|pec|pv).*z$")
RELATIVE_ERRORS = ("sigmalnd", "sigmalndl", "fractionaldistanceerror")
_WITH_FRAME = ("z_helio", "z_cmb")
# The roles that --column can give, beyond those of a catalogue.
OWN_ROLES = (*_WITH_FRAME, "redshift_error")
_RANKS = {
    word: (role, rank)
    for role, words in _SPELLINGS.items()
    for rank, word in enumerate(words.split())
}
_OF_A_HOST = re.compile("host|galaxy|gal(?!actic)", re.IGNORECASE)


def host_heading(name: str) -> Heading:
    """Understand a heading such as ``zHEL`` or ``host redshift (CMB)``. Others get no role."""
    heading = parse_heading(name)
    with_brackets = heading.spelling + (heading.unit or "")
    if heading.unit and _core(with_brackets) in _RANKS and squash(heading.unit):
        # What the brackets held was a frame, and no unit.
        heading = replace(heading, spelling=squash(with_brackets), unit=None)
    core = _core(heading.spelling)
    role, rank = _RANKS.get(core, (None, 0))
    if role is None and _CORRECTED.match(core.replace("spec", "")):
        role = "z_corrected"
    if role == "redshift":  # among these, only the word "host" shows which is meant
        rank = 0 if _OF_A_HOST.search(name) else 1
    return replace(heading, role=role, rank=rank)


def _core(spelling: str) -> str:
    return _OF_A_HOST.sub("", squash(spelling).replace("redshift", "z"))


def host_redshifts(names: Iterable[str]) -> list[str]:
    """Return the headings that are plainly a host's redshift: by their frame, or by that word."""
    return [
        heading.name
        for heading in map(host_heading, names)
        if heading.role in _WITH_FRAME or (heading.role, heading.rank) == ("redshift", 0)
    ]


def host_positions(names: Iterable[str]) -> dict[str, str]:
    """Return the angles that are marked as the host's, such as ``host_ra``, by role."""
    found = {}
    for name in names:
        rest = re.sub("host|galaxy", " ", name, flags=re.IGNORECASE)
        if rest != name and (role := parse_heading(rest).role) in SKY_ROLES:
            found[role] = name
    return found


def all_roles_but(*kept: str) -> frozenset[str]:
    """Return the roles of a catalogue's columns that are not to be read."""
    return frozenset({*role_spellings(), *MASS_ROLES}.difference(kept))


def host_roles(table: RawTable, named: Mapping[str, str]) -> dict[str, Heading]:
    """Return the column of each of these roles. ``named`` has the user's choices, by role."""
    roles, settled = {}, set()
    for role in named.keys() & _SPELLINGS.keys():
        if (name := column_called(table, named[role])) is not None:
            roles[role] = replace(_in_table(table, name), role=role, chosen_by_user=True)
        if name is not None or named[role].lower() == NO_COLUMN:
            settled.add(role)

    taken = {heading.name for heading in roles.values()}
    headings = [_in_table(table, name) for name in table.columns if name not in taken]
    for role in (role for role in _SPELLINGS if role not in settled):
        # A redshift that states its frame is the one that is used, so the others need no choice.
        is_spare = role == "z_corrected" or (role == "redshift" and roles.keys() & _WITH_FRAME)
        if candidates := [heading for heading in headings if heading.role == role]:
            roles[role] = best_heading(table, role, candidates, must_choose=not is_spare)
    return roles


def _in_table(table: RawTable, name: str) -> Heading:
    heading = host_heading(name)
    unit = table.units.get(name) or heading.unit
    return replace(heading, unit=None if unit == "redshift" else unit)  # astropy has that unit
