"""The columns that only a table of hosts has, and how they are spelled."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from dipole_infer.catalogue.formats.table import RawTable
from dipole_infer.catalogue.headings import ERROR_ALIASES, Heading, parse_heading, role_spellings
from dipole_infer.catalogue.interpret.roles import MASS_ROLES, best_heading, column_called
from dipole_infer.catalogue.options import NO_COLUMN

# By role, best first, in lower case without punctuation. "Redshift" is written as z, and a "host"
# or "galaxy" anywhere in a heading is left out.
_SPELLINGS = {
    "z_helio": "zhelio zhel zheliocentric helioz heliocentricz zbary zbarycentric",
    "z_cmb": "zcmb cmbz zcmbframe cmbframez",
    "redshift": "z zspec specz zobs zobserved observedz zem",
    "z_corrected": "zhd zflow zcorr zcorrected correctedz zpv zpvcorr zcos zcosmo zcosmological "
    "cosmologicalz zhubble zcmbcorr",
    "redshift_error": "zerror zerr errz ez sigmaz zsigma zhelioerror zhelioerr zhelerr ezhelio "
    "ezhel zcmberror zcmberr ezcmb zspecerr",
    "luminosity_distance_error": ERROR_ALIASES["luminosity_distance_error"]
    + " distanceerror distanceerr disterr errdistance errdist edistance edist edl dlerror "
    "sigmadistance distancesigma sigmad distancesd distancestd luminositydistancesd "
    "luminositydistancestd sigmalnd sigmalndl fractionaldistanceerror",
    "simulated": "simulated",
}
RELATIVE_ERRORS = ("sigmalnd", "sigmalndl", "fractionaldistanceerror")
# The roles that --column can give, beyond those of a catalogue.
OWN_ROLES = ("z_helio", "z_cmb", "redshift_error")
_RANKS = {
    word: (role, rank)
    for role, words in _SPELLINGS.items()
    for rank, word in enumerate(words.split())
}
_OF_A_HOST = ("host", "galaxy", "gal")


def host_heading(name: str) -> Heading:
    """Understand a heading such as ``zHEL`` or ``host redshift (CMB)``. Others get no role."""
    heading = parse_heading(name)
    with_brackets = heading.spelling + (heading.unit or "")
    if _core(with_brackets) in _RANKS:  # what they held was a frame, and no unit
        heading = replace(heading, spelling=with_brackets.casefold(), unit=None)
    role, rank = _RANKS.get(_core(heading.spelling), (None, 0))
    return replace(heading, role=role, rank=rank)


def _core(spelling: str) -> str:
    core = "".join(filter(str.isalnum, spelling.casefold())).replace("redshift", "z")
    for word in _OF_A_HOST:
        core = core.replace(word, "")
    return core


def host_redshifts(names: Iterable[str]) -> list[str]:
    """Return the headings that are plainly a host's redshift: by their frame, or by that word."""
    found = []
    for name in names:
        heading = host_heading(name)
        says_host = any(word in heading.spelling for word in _OF_A_HOST)
        if heading.role in ("z_helio", "z_cmb") or (heading.role == "redshift" and says_host):
            found.append(name)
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
    for role in _SPELLINGS.keys() - settled:
        if candidates := [heading for heading in headings if heading.role == role]:
            roles[role] = best_heading(table, role, candidates, must_choose=True)
    return roles


def _in_table(table: RawTable, name: str) -> Heading:
    heading = host_heading(name)
    return replace(heading, unit=table.units.get(name) or heading.unit)
