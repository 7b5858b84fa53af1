"""One number for each of a table's first events, by which to know it again without a name."""

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.interpret.rows import Rows
from dipole_infer.catalogue.interpret.times import gps_times

_FIRST_ROWS = 10_000
_TIME_ROUNDING = 0.2  # s: the steps of a grid that is printed to one decimal differ by 0.1


def time_fingerprints(values: dict[str, Array]) -> Array:
    """Return the first GPS times to a millisecond, given a table's columns by role."""
    time = gps_times(values)[:_FIRST_ROWS]
    # Different mocks may share one time, a regular grid of times, or whole seconds.
    steps = np.diff(np.unique(time))
    if len(steps) <= 1 or np.ptp(steps) <= _TIME_ROUNDING:
        return np.empty(0)
    return time[time % 1 != 0].round(3)


@np.errstate(all="ignore")
def position_fingerprints(rows: Rows) -> Array:
    """Return numbers that are equal where the first rows' directions and distances are.

    The three components of the direction and the logarithm of the distance are each rounded to
    0.001, and become the four digits of a number in base 4096.
    """
    if "direction" not in rows.values:
        return np.empty(0)
    usable = rows.select(np.flatnonzero(rows.fault[:_FIRST_ROWS] == 0))
    log_distance = np.log(usable.values.get("distance", np.ones(len(usable))))
    digits = np.rint(1e3 * np.vstack([usable.values["direction"], log_distance]))
    # An event that one site saw has no direction, and its distance alone does not identify it.
    has_direction = digits[:3].any(axis=0)
    return 4096.0 ** np.arange(4) @ digits[:, has_direction]
