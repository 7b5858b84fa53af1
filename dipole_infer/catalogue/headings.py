"""What a column's heading says: its role, its unit and, for a mass, its frame.

A role is what a column holds, under our name for it. The role of ``RAJ2000`` is ``ra``, and that of
``m1_src`` is ``mass_1_source``.
"""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import cache, lru_cache

from dipole_infer.catalogue.columns import COLUMNS

# The spellings of the roles that are not `COLUMNS`, best first, in lower case without punctuation.
_ALIASES = {
    "ra": "ra rightascension raj2000 raicrs phi longitude",
    "dec": "dec declination decl de dej2000 decj2000 deicrs latitude",
    "polar_angle": "polarangle colatitude theta",
    "galactic_longitude": "galacticlongitude glon gall lii l",
    "galactic_latitude": "galacticlatitude glat galb bii b",
    "localisation": "localisation",
    "redshift": "redshift z zs",
    "mass_1": "mass1 m1",
    "mass_2": "mass2 m2",
    "total_mass": "totalmass mtotal mtot",
    "symmetric_mass_ratio": "symmetricmassratio eta",
    "population": "population pop sourceclass sourcetype class type",
    "analysis": "analysis waveform approximant",
    "version": "version",
    "catalogue": "catalogue catalog catalogshortname",
    "weight": "weights weight",
    "log_weight": "logweights logweight lnweight logwt logw",
    "ra_lower": "ralower ralo ralow raminus ra05 ra5",
    "ra_upper": "raupper rahi rahigh raplus ra95",
    "phase": "phase coaphase phiref phicoal",
    "detected": "detected isdetected found",
    "ifar": "ifar inversefalsealarmrate inversefar ifaryr ifaryears",
}
# The errors that Fisher tools give. A bare "sky_area" does not say how much it holds.
ERROR_ALIASES = {
    "sky_area_90": "skyarea90 area90 skyarea90deg2 area90deg2 errskyarea90 errskylocation",
    "sky_area": "skyarea skyareadeg2 skyarea50 area50 deltaomega",
    "ra_error": "raerror errra raerr sigmara errphi",
    "dec_error": "decerror errdec decerr sigmadec errtheta",
    "luminosity_distance_error": "luminositydistanceerror errluminositydistance "
    "luminositydistanceerr errdl dlerr sigmadl errlogdl",
    "chirp_mass_error": "chirpmasserror errchirpmass chirpmasserr errmc mcerr sigmamc errlogmc",
    "chirp_mass_source_error": "chirpmasssourceerror errchirpmasssource",
}
SIGNIFICANCES = ("far", "ifar", "p_astro")
# Roles that serve cuts, or help to judge what kind of table it is. A fit can do without them, so a
# table is not refused for having two columns of one.
HINTS = (
    *("time", "ra_lower", "ra_upper", "phase", "detected", "analysis", "catalogue"),
    *SIGNIFICANCES,
    *ERROR_ALIASES,
)
MASSES = ("chirp_mass", "mass_1", "mass_2", "total_mass")


# As in astropy, whose parser refuses many spellings below, such as MSUN, degs and hrs.
_PARSEC = 3.0856775814913673e16  # m
_SOLAR_MASS = 1.988409870698051e30  # kg
# For each unit, its kind, its size in radians, Mpc or solar masses, and its spellings.
_UNITS = {
    "radians": ("angle", 1.0, "rad radian radians"),
    "degrees": ("angle", math.pi / 180, "deg degree degrees degs dms"),
    "hours": ("angle", math.pi / 12, "h hr hrs hour hours hourangle hms"),
    "arcminutes": ("angle", math.pi / 10_800, "arcmin prime"),
    "arcseconds": ("angle", math.pi / 648_000, "arcsec primeprime"),
    "Mpc": ("distance", 1.0, "mpc megaparsec megaparsecs"),
    "Gpc": ("distance", 1e3, "gpc gigaparsec gigaparsecs"),
    "kpc": ("distance", 1e-3, "kpc"),
    "pc": ("distance", 1e-6, "pc parsec parsecs"),
    "metres": ("distance", 1e-6 / _PARSEC, "m"),
    "solar masses": ("mass", 1.0, "msun msol modot solmass solarmass solarmasses"),
    "kg": ("mass", 1 / _SOLAR_MASS, "kg"),
}
_UNIT_SPELLINGS = {word: unit for unit, (*_, words) in _UNITS.items() for word in words.split()}
_FRAMES = {
    "source": ("sourceframe", "source", "src"),
    "detector": ("detectorframe", "detector", "det", "redshifted", "z"),
}
# Words that leave a column's role as it is.
_DECORATIONS = ("j2000", "icrs", "median")
_LONGEST_HEADING = 200  # characters that are looked at
_BRACKETS = re.compile(r"[\[(]([^\[\]()]*)[\])]|/(.*)")


@dataclass(frozen=True)
class Heading:
    """One column's heading, understood.

    Attributes:
        name: The heading as the table spells it.
        spelling: Its core, in lower case without punctuation, unit or frame.
        role: What the column holds, if the spelling is a known one.
        rank: Lower for the spelling to prefer, when two columns have one role.
        unit: The unit that the heading or the file states, as text.
        frame: "source" or "detector", if the heading says.
        chosen_by_user: Whether ``--column`` gave it its role, whatever its spelling.
    """

    name: str
    spelling: str
    role: str | None = None
    rank: int = 0
    unit: str | None = None
    frame: str | None = None
    chosen_by_user: bool = False


def role_spellings() -> dict[str, list[str]]:
    """Return each role's spellings, best first."""
    roles = {role: words.split() for role, words in (_ALIASES | ERROR_ALIASES).items()}
    for column in COLUMNS.values():
        own, listed = squash(column.name), column.spellings.split()
        roles[column.name] = listed if own in listed else [own, *listed]
    return roles


@cache
def _known_spellings() -> dict[str, tuple[str, int]]:
    """Return the role and the rank of each spelling."""
    roles = role_spellings().items()
    return {word: (role, rank) for role, words in roles for rank, word in enumerate(words)}


def squash(text: str) -> str:
    """Drop letter case, spaces and punctuation."""
    text = text.replace("°", "deg").replace("☉", "sun").replace("⊙", "sun")
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


def known_unit(text: str) -> str | None:
    """Return the standard name of a unit, if it is one that the package knows."""
    # "Mpc/h" and "1/Mpc" are other units than "Mpc".
    return None if "/" in text else _UNIT_SPELLINGS.get(squash(text))


def unit_kind(unit: str) -> str:
    """Say whether a standard unit is one of "angle", "distance" or "mass"."""
    return _UNITS[unit][0]


def unit_size(unit: str, kind: str) -> float | None:
    """Return a standard unit in radians, Mpc or solar masses, if it is of that ``kind``."""
    its_kind, size, _ = _UNITS[unit]
    return size if its_kind == kind else None


@lru_cache(maxsize=4096)
def parse_heading(name: str) -> Heading:
    """Understand headings such as ``RA [deg]``, ``m1_src`` or ``luminosity_distance_Mpc``."""
    known = _known_spellings()
    words, unit = _words_and_unit(name[:_LONGEST_HEADING])
    spelling = "".join(word for word in words if word not in _DECORATIONS)
    # A unit of three letters may be run into the name, as in radeg or dLGpc.
    ends_in_unit = len(spelling) > 3 and spelling[-3:] in _UNIT_SPELLINGS
    if unit is None and ends_in_unit and spelling not in known:
        spelling, unit = spelling[:-3], spelling[-3:]

    if spelling in known:
        role, rank = known[spelling]
        return Heading(name, spelling, role, rank, unit)
    if mass_and_frame := _mass_and_frame(spelling):
        mass, frame = mass_and_frame
        role, rank = known[mass]
        return Heading(name, mass, f"{role}_{frame}", rank, unit, frame)
    # A column that the user maps to a mass may still say which frame it is in.
    says_source = "source" in words or "src" in words
    return Heading(name, spelling, unit=unit, frame="source" if says_source else None)


def _words_and_unit(name: str) -> tuple[list[str], str | None]:
    """Split a heading into its squashed words and its unit, as in ``m1 (source, Msun)``."""
    unit = None
    bracketed_words = []
    for in_brackets, after_slash in _BRACKETS.findall(name):
        for part in (in_brackets or after_slash).split(","):
            if squash(part) in (*_DECORATIONS, *_FRAMES["source"], *_FRAMES["detector"]):
                bracketed_words.append(squash(part))
            elif squash(part):
                unit = part.strip()

    pieces = re.split(r"[\s_.,-]+", _BRACKETS.sub(" ", name))
    words = [word for word in map(squash, pieces) if word]
    # Without brackets, the unit may be the last two words, as in mass_M_sun, or the last one.
    for length in (2, 1):
        ending = "".join(words[-length:])
        if unit is None and len(words) > length and known_unit(ending):
            words, unit = words[:-length], ending
    return words + bracketed_words, unit


def _mass_and_frame(spelling: str) -> tuple[str, str] | None:
    """Split a spelling such as m1src or detmc into that of a mass, and the frame that it names."""
    if spelling in ("mz1", "mz2"):  # as in the ET's mock data challenge
        return spelling.replace("z", ""), "detector"
    known = _known_spellings()
    masses = {word for word, (role, _) in known.items() if role in MASSES}
    for frame, affixes in _FRAMES.items():
        for affix in affixes:
            for mass in (spelling.removesuffix(affix), spelling.removeprefix(affix)):
                if mass in masses:
                    return mass, frame
    return None
