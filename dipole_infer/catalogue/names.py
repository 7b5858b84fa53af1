"""Event names: find them in file names, and tell when two name the same event."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import pairwise, permutations
from pathlib import Path

from dipole_infer._support.arrays import Array

# GW150914_095045 and 200214_224526, or 2-OGC's 150914_09H_50M_45UTC.
_FULL = re.compile(r"(?<!\d)(\d{6})[_-](\d\d)(?:H_)?(\d\d)(?:M_)?(\d\d)(?!\d)", re.IGNORECASE)
_SHORT = re.compile(r"(?<![a-z])(?:GW|LVT) ?(\d{6})(?!\d)", re.IGNORECASE)
_IN_FILE_NAME = re.compile(rf"{_SHORT.pattern}|\d{{6}}_\d\dH_\d\dM_", re.IGNORECASE)
_SUPEREVENT = re.compile(r"(?<![A-Za-z])S\d{6}[a-z]+")
_KEY = re.compile(r"GW\d{6}(_\d{6})?")
_VERSION = re.compile(r"-v(\d+)$")
_EXTENSIONS = re.compile(r"(\.multiorder)?\.[A-Za-z]\w*(\.gz)?$", re.IGNORECASE)
_KINDS = "posteriors?|samples?|results?|sky_?map|map|bayestar|bilby|pesummary|multiorder"
_KIND_OF_FILE = re.compile(rf"([\W_]|^)({_KINDS})$|^({_KINDS})[\W_]", re.IGNORECASE)
# Events that are published under their date alone. Some share that date with another candidate.
_TIMES_OF_DAY = {
    **{"150914": "095045", "151012": "095443", "151226": "033853", "170104": "101158"},
    **{"170608": "020116", "170729": "185629", "170809": "082821", "170814": "103043"},
    **{"170817": "124104", "170818": "022509", "170823": "131358", "190412": "053044"},
    **{"190425": "081805", "190521": "030229", "190814": "211039"},
}


def dated_name(text: str) -> str | None:
    """Return the event name in a text as GWyymmdd_hhmmss or GWyymmdd, if it has one."""
    if found := _FULL.search(text):
        return "GW{}_{}{}{}".format(*found.groups())
    found = _SHORT.search(text)
    return f"GW{found[1]}" if found else None


def name_of_file(path: Path, declared: str = "") -> str:
    """Name the event in a per-event file, given any name that its header ``declared``."""
    stem = _EXTENSIONS.sub("", path.name)
    while (shorter := _KIND_OF_FILE.sub("", stem)) != stem:
        stem = shorter
    # posterior_samples.dat and the like are named by their folder.
    stem = stem or path.absolute().parent.name
    superevent = _SUPEREVENT.search(stem)
    # Elsewhere in a file's name, twelve bare digits may be the time at which it was made.
    dated = dated_name(stem) if _IN_FILE_NAME.search(stem) or _FULL.fullmatch(stem) else None
    return dated or dated_name(declared) or (superevent[0] if superevent else stem)


def announces_one_event(path: Path) -> bool:
    """Say whether a file's name is that of one event's posterior."""
    name = path.name.lower()
    return bool(_IN_FILE_NAME.search(name) or re.search("posterior(?!.*(median|summar))", name))


def is_superevent(name: str) -> bool:
    """Say whether a name is that of an alert, such as S190425z."""
    return bool(_SUPEREVENT.fullmatch(name))


def is_real(name: str) -> bool:
    """Say whether a name is that of a candidate from the observing runs so far."""
    dated = dated_name(name)
    if dated is None:
        return is_superevent(name)
    time = _time(dated.ljust(9, "_").ljust(15, "0"))
    return time is not None and 2015 <= time.year < 2030


def are_real(names: Sequence[str] | Array) -> bool:
    """Say whether most of a table's first names are those of real candidates."""
    return 2 * sum(map(is_real, names[:1000])) > len(names[:1000])


def version(name: str) -> int:
    """Return the number in GWOSC's suffix, such as the 3 of GW150914-v3, or zero."""
    found = _VERSION.search(name)
    return int(found[1]) if found else 0


def is_dated(key: str) -> bool:
    """Say whether a key of `event_keys` is a date, and so means the same in every file."""
    return bool(_KEY.fullmatch(key))


def event_keys(names: Iterable[str]) -> list[str]:
    """Return keys that are equal where the names mean the same event."""
    keys = [_key(name) for name in names]
    by_date = defaultdict(set)
    for key in keys:
        if len(key) > 8 and is_dated(key):
            by_date[key[:8]].add(key)
    lone = {date: found.pop() for date, found in by_date.items() if len(found) == 1}
    return [lone.get(key, key) for key in keys]


def _key(name: str) -> str:
    dated = dated_name(name)
    # A name that only starts like an event's, such as GW150914_like_7, is its own.
    bare = _VERSION.sub("", name)
    if dated is None or not (_SHORT.fullmatch(bare) or _FULL.fullmatch(bare.lstrip("GWgw"))):
        return name.casefold()
    return f"{dated}_{_TIMES_OF_DAY[dated[2:]]}" if dated[2:] in _TIMES_OF_DAY else dated


def match_by_time(keys: Sequence[str], others: Sequence[str]) -> dict[str, str]:
    """Pair dated keys that differ by a second or two, as searches' names for one event can.

    Keys that have any other neighbour within a minute are left alone.
    """
    timed = sorted((time, key) for key in {*keys, *others} if (time := _time(key)))
    gaps = [(later[0] - earlier[0]).total_seconds() for earlier, later in pairwise(timed)]
    ours, theirs = set(keys) - set(others), set(others) - set(keys)
    pairs = {}
    for index, gap in enumerate(gaps):
        around = gaps[max(index - 1, 0) : index] + gaps[index + 1 : index + 2]
        if gap <= 2 and min(around, default=60) >= 60:
            for key, other in permutations((timed[index][1], timed[index + 1][1])):
                if key in ours and other in theirs:
                    pairs[key] = other
    return pairs


def _time(key: str) -> datetime | None:
    try:
        return datetime.strptime(key, "GW%y%m%d_%H%M%S") if len(key) == 15 else None
    except ValueError:
        return None
