"""Event names: find them in texts and paths, and tell when two mean the same event."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from dipole_infer._support.arrays import Array

# GW150914_095045 and 200214_224526, or 2-OGC's 150914_09H_50M_45UTC.
_FULL = re.compile(r"(?<!\d)(\d{6})[_-](\d\d)(?:H_)?(\d\d)(?:M_)?(\d\d)(?!\d)", re.IGNORECASE)
_SHORT = re.compile(r"(?<![a-z])(?:GW|LVT) ?(\d{6})(?!\d)", re.IGNORECASE)
_DATED = re.compile(rf"{_SHORT.pattern}|\d{{6}}_\d\dH_\d\dM_", re.IGNORECASE)
_SUPEREVENT = re.compile(r"(?<![A-Za-z])[MT]?S\d{6}[a-z]+")
# How simulated events are numbered. bilby_pipe puts _data0, _data1 and so on after a run's label.
NUMBERED = re.compile(r"(?i)(?<![a-z])(?:event|inj|injection|source|sim|(?<=_)data)[_-]?(\d+)")
_VERSION = re.compile(r"-v(\d+)$")
_EXTENSIONS = re.compile(r"\.[A-Za-z]\w*(\.gz|\.bz2|\.xz)?(,\d+)?$")
# Words that say what kind of file it is, or which program made it, and not which event it holds.
_KINDS = (
    r"posteriors?|samples?|results?|(sky_?)?maps?|bayestar|bilby|pesummary|lalinference|multiorder"
    r"|offline\d*|outdir|webdir|final|data"
)
_GENERIC = re.compile(rf"([\W_]|^)({_KINDS})$|^({_KINDS})[\W_]", re.IGNORECASE)
# Events that are published under their date alone. Some share that date with another candidate.
_TIMES_OF_DAY = {
    **{"150914": "095045", "151012": "095443", "151226": "033853", "170104": "101158"},
    **{"170608": "020116", "170729": "185629", "170809": "082821", "170814": "103043"},
    **{"170817": "124104", "170818": "022509", "170823": "131358", "190412": "053044"},
    **{"190425": "081805", "190521": "030229", "190814": "211039"},
}
# The Unix time of GPS time zero, less the 18 leap seconds that hold since 2017 (17 in O1).
# Times are compared with names only to 2 s, so no table of leap seconds is needed.
GPS_TO_UNIX = 315_964_800 - 18


@dataclass(frozen=True)
class Origin:
    """What a per-event file says of which event it holds.

    Attributes:
        name: A real event's name if there is one, or else the most specific one at hand.
        folder: The nearest folder above it that has a specific name.
        own: Whether the name is a real one, and comes from the file and not a folder.
        aliases: Other names that a table might know it by.
        time: The Unix time of the event, if the file has one.
    """

    name: str
    folder: Path
    own: bool
    aliases: tuple[str, ...]
    time: float | None


def origin_of(path: Path, declared: str, time: float | None) -> Origin:
    """Name the event in a file, given any name that it has ``declared`` inside."""
    path = path.absolute()
    stem = _EXTENSIONS.sub("", path.name)
    # What is specific in the file's name, and then in those of its folders, nearest first.
    parts = [stem, *reversed(path.parts[1:-1])]
    specific = [word for word in map(_specific, parts) if word] or [stem]
    nearest, *further = specific

    aliases = [nearest, declared]
    # A number in the file's name tells it from its neighbours, so its folder is not its event.
    if not re.search(r"\d", nearest):
        aliases += further[:1]

    own_names = [name for name in map(event_in, (stem, declared)) if name]
    if own_names:
        name = min(own_names, key=is_superevent)  # An event's name comes before its alert's.
    elif NUMBERED.fullmatch(nearest):
        name = nearest  # inj_7 is not the event that it mimics.
    else:
        name = _event_of_folders(path) or nearest
    # maps/7.fits and samples/7.dat lie in one folder, as far as names go.
    home = next((folder for folder in path.parents if _specific(folder.name)), path.parent)
    return Origin(name, home, bool(own_names), tuple(filter(None, aliases)), time)


def _event_of_folders(path: Path) -> str | None:
    """Return the real name in the nearest folder that has one."""
    for folder in path.parents:
        # A folder's bare date and time is when a run began.
        if not _FULL.fullmatch(folder.name) and (name := event_in(folder.name)):
            return name
    return None


def _specific(name: str) -> str:
    """Strip the generic words from both ends of a name. Nothing may be left."""
    while (shorter := _GENERIC.sub("", name)) != name:
        name = shorter
    return name


def event_in(text: str) -> str | None:
    """Return the real event's name in a text: GWyymmdd_hhmmss, GWyymmdd or Syymmddx."""
    # Within a longer text, twelve bare digits may be the time at which a file was made.
    found = _FULL.search(text) if _DATED.search(text) else _FULL.fullmatch(text)
    if found:
        return "GW{}_{}{}{}".format(*found.groups())
    if found := _SHORT.search(text):
        return f"GW{found[1]}"
    return found[0] if (found := _SUPEREVENT.search(text)) else None


def is_superevent(name: str) -> bool:
    """Say whether a name is that of an alert, such as S190425z."""
    return bool(_SUPEREVENT.fullmatch(name))


def kind_and_day(key: str) -> tuple[str, str] | None:
    """Split a real name's key into GW or S, and yymmdd."""
    return (found[1], found[2]) if (found := re.match(r"(GW|S)(\d{6})", key)) else None


def is_real_name(key: str) -> bool:
    """Say whether a key of `event_keys` is a GW or an alert's name, which holds in every file."""
    return key[:1].isupper()


def are_real(names: Sequence[str] | Array) -> bool:
    """Say whether most of a table's first names are of candidates from the runs so far."""
    keys = event_keys(names[:1000])
    dated = (re.match(r"(GW|S)(1[5-9]|2\d)(0[1-9]|1[012])", key) for key in keys)
    return 2 * sum(map(bool, dated)) > len(keys)


def version(name: str) -> int:
    """Return the number in GWOSC's suffix, such as the 3 of GW150914-v3, or zero."""
    found = _VERSION.search(name)
    return int(found[1]) if found else 0


def event_keys(names: Iterable[str]) -> list[str]:
    """Return keys that are equal where the names are. Only those of real names have capitals."""
    keys = [_key(name) for name in names]
    # A bare date stands for the full name of that date, if there is only one.
    by_date = defaultdict(set)
    for key in keys:
        if key.startswith("GW") and "_" in key:
            by_date[key.partition("_")[0]].add(key)
    lone = {date: found.pop() for date, found in by_date.items() if len(found) == 1}
    return [lone.get(key, key) for key in keys]


def _key(name: str) -> str:
    # A name that only starts like an event's, such as GW150914_like_7, is its own.
    bare = _VERSION.sub("", name)
    if found := _FULL.fullmatch(bare.lstrip("GWgw")):
        return "GW{}_{}{}{}".format(*found.groups())
    if found := _SHORT.fullmatch(bare):
        day = found[1]
        return f"GW{day}_{_TIMES_OF_DAY[day]}" if day in _TIMES_OF_DAY else f"GW{day}"
    return bare if is_superevent(bare) else name.casefold()


def time_in(text: str) -> float | None:
    """Return the Unix time in a key such as GW150914_095045, or in an ISO date and time."""
    text = f"20{text[2:].replace('_', 'T')}" if text.startswith("GW") else text
    try:
        return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp() if "T" in text else None
    except ValueError:
        return None
