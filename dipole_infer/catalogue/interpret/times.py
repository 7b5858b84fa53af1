"""The times in a table: whether they are GPS seconds, and what they tell of its rows.

A time gives the Earth's angle of rotation, so one with another unit or origin is worse than none.
"""

import re

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.columns import COLUMNS
from dipole_infer.catalogue.headings import Heading, squash

_GPS_SINCE = 1e8  # A smaller time counts from some other origin, such as the start of a mock.
_START_OF_O1, _END_OF_O4 = 1.126e9, 1.448e9

# A stated unit or a heading, in lower case without punctuation.
_GPS_SECONDS = re.compile(r"(gps)?(s|secs?|seconds?)?(gps)?")
_OTHER_CLOCK = re.compile("unix|posix|mjd|julian|gmst|sidereal")
# The share of a column's times that may be out of range, as slips, before all are in doubt.
_MOST_STRAYS = 0.05
# A spreadsheet's 1.12626E+09 is a multiple of this many seconds, in which the Earth turns by 42
# degrees. Single precision has steps of 128 s, or half a degree, which do no harm.
_TOO_COARSE = 10_000


def why_not_gps(heading: Heading, time: Array) -> str | None:
    """Return why a column cannot be taken as GPS seconds, given some of its values; or None.

    The reason completes a sentence that starts with the column's name.
    """
    if heading.unit and ("/" in heading.unit or not _GPS_SECONDS.fullmatch(squash(heading.unit))):
        return f"is in {heading.unit!r}"
    if _OTHER_CLOCK.search(squash(heading.name)):
        return "is headed as another kind of time"
    time = time[np.isfinite(time)]
    if not len(time):
        return "holds no plain numbers (dates are not decoded)"

    # Zero and negative numbers are how some tables mark a missing time.
    given = time[time > 0]
    earliest, latest = COLUMNS["time"].valid
    # The later times of a long mock that counts from its own start would pass, one by one. So the
    # column is judged as a whole.
    if not len(given) or np.mean(given < earliest) > _MOST_STRAYS:
        return "has values too small for GPS seconds, as are days or the seconds since a start"
    if np.mean(given > latest) > _MOST_STRAYS:
        return "has values too large for GPS seconds, as are milliseconds"
    # A mock's times may truly be round, so the user can vouch for them.
    if not (given % _TOO_COARSE).any() and not heading.chosen_by_user:
        return f"seems to be rounded to {_TOO_COARSE:,} s or more"
    return None


def gps_times(values: dict[str, Array]) -> Array:
    """Return those of a table's times that may be GPS times, given its columns by role.

    They serve to tell samples from events, and to know events again. Any origin will do for that,
    so this asks less of them than `why_not_gps` does.
    """
    time = values.get("time", np.empty(0))
    return time[np.isfinite(time) & (time > _GPS_SINCE)]


def in_past_runs(values: dict[str, Array]) -> bool:
    """Say whether a table has times, and they all fall in the observing runs so far."""
    time = gps_times(values)
    return bool(len(time) and time.min() > _START_OF_O1 and time.max() < _END_OF_O4)
