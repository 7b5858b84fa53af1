"""The GPS times of a mock's events, for a network with places on the Earth.

Detection draws a source's right ascension and, apart from it, the longitude over which it stands.
Their difference is the angle through which the Earth has turned,

    rotation_angle(time) = right ascension - longitude        (mod 2 pi)

which fixes the time within a sidereal day. Only the day is left to draw.
"""

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.physics.sites import SIDEREAL_DAY, rotation_angle

# 2035-01-01 00:00 UTC, in GPS seconds. It is after the observing runs so far, so that a mock is
# never taken for real events.
START = 1_735_257_618.0
_YEAR = 365.25 * 86_400  # seconds
_MOST_YEARS = 100  # a longer mock's events crowd into these, and so keep times that can be read


def observing_days(events: int, events_per_year: float) -> int:
    """Return the whole sidereal days in which a population gives so many events: at least one.

    A count is the rate times the years, rounded. The shortest time that rounds to it is taken, so
    that even a rare population's events fall within the years that were asked for.
    """
    fewest_events = events - 0.5
    if fewest_events >= _MOST_YEARS * events_per_year:
        years = float(_MOST_YEARS)
    else:
        years = fewest_events / events_per_year
    return max(int(years * _YEAR / SIDEREAL_DAY), 1)


def draw_times(random: np.random.Generator, direction: Array, longitude: Array, days: int) -> Array:
    """Return GPS times in seconds, shape ``(n,)``, each on a random one of the first ``days``.

    Args:
        random: Chooses the days.
        direction: The sources' true directions: ICRS, shape ``(3, n)``.
        longitude: Where each is overhead, in radians east of Greenwich, shape ``(n,)``.
        days: The number of sidereal days from `START`.
    """
    right_ascension = np.arctan2(direction[1], direction[0])
    turns = (right_ascension - longitude - rotation_angle(np.array(START))) / (2 * np.pi)
    part_of_day = turns - np.floor(turns)
    return START + SIDEREAL_DAY * (random.integers(days, size=len(turns)) + part_of_day)
