"""The GPS times in a table, which tell what its rows are and where they come from."""

import numpy as np

from dipole_infer._support.arrays import Array

_GPS_SINCE = 1e8  # A smaller time counts from some other origin, such as the start of a mock.
_START_OF_O1, _END_OF_O4 = 1.126e9, 1.448e9


def gps_times(values: dict[str, Array]) -> Array:
    """Return those of a table's times that are GPS times, given its columns by role."""
    time = values.get("time", np.empty(0))
    return time[np.isfinite(time) & (time > _GPS_SINCE)]


def in_past_runs(values: dict[str, Array]) -> bool:
    """Say whether a table has times, and they all fall in the observing runs so far."""
    time = gps_times(values)
    return bool(len(time) and time.min() > _START_OF_O1 and time.max() < _END_OF_O4)
