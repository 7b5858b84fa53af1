"""What a first pass learns of a catalogue, apart from its dipoles: its ranges, edges and sky."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.events import Events
from dipole_infer.catalogue.names import kind_and_day
from dipole_infer.config.cuts import VARIABLES
from dipole_infer.estimators.summing import sky_grid
from dipole_infer.estimators.summing.totals import Totals
from dipole_infer.estimators.variables import Variables

_COUNTED_COLUMNS = ("distance", "chirp_mass", "mass_ratio", "snr")

# These have histograms, of their logarithms in Mpc or in solar masses.
BINNED_VARIABLES = ("distance", "chirp_mass", "chirp_mass_source")
_LOG_RANGE, _BINS = (-8.0, 20.0), 1400
BIN_EDGES = np.linspace(*_LOG_RANGE, _BINS + 1)

# The ends of these are searched for cuts. A cut on redshift is one on distance.
EDGE_VARIABLES = tuple(name for name in VARIABLES if name != "redshift")
OUTERMOST = 64  # events kept at each end of each

_FINGERPRINT_EVENTS = 256
_MOST_NAMES = 10_000


def _smallest(values: Array, count: int) -> Array:
    """Return where the ``count`` smallest values are, in no order. NaN counts as largest."""
    if len(values) <= count:
        return np.arange(len(values))
    # A copy, since a slice would keep the indices of the whole chunk in memory.
    return np.argpartition(values, count)[:count].copy()


def _at_either_end(coordinates: Iterable[Array]) -> Array:
    """Return the indices of the events that are among the `OUTERMOST` of any coordinate."""
    ends = [np.zeros(0, np.intp)]
    for values in coordinates:
        ends += [_smallest(values, OUTERMOST), _smallest(-values, OUTERMOST)]
    return np.unique(np.concatenate(ends))


def _nearest_the_equator(direction: Array) -> Array:
    """Return the indices of the events that make a fingerprint, from vectors ``(3, n)``."""
    _, _, z = direction
    return _smallest(np.abs(z), _FINGERPRINT_EVENTS)


def _join_outermost(first: Array, second: Array) -> Array:
    both = np.hstack([first, second])
    known = [coordinate for coordinate in both if np.isfinite(coordinate).any()]
    return both[:, _at_either_end(known)]


def _join_fingerprints(first: Array, second: Array) -> Array:
    both = np.hstack([first, second])
    return both[:, _nearest_the_equator(both[:3])]


def _join_names(first: Array, second: Array) -> Array:
    return np.append(first, second)[:_MOST_NAMES]


@dataclass(frozen=True, eq=False)
class EventStatistics(Totals):
    """One population, after any mask and declared cuts.

    Attributes:
        before_cuts: The number of events before those.
        events: The number after them.
        with_column: How many have a distance, a chirp mass, a mass ratio and an SNR.
        histograms: Of the `BINNED_VARIABLES`, between `BIN_EDGES`; shape ``(3, bins)``.
        sky_counts: The events in each cell of `sky_grid`.
        outermost: The coordinates of the events at the ends of any of the `EDGE_VARIABLES`, shape
            ``(variables, n)``, with NaN where unknown. None if no edges are sought.
        fingerprint: The direction and distance, shape ``(4, n)``, of the events nearest the
            equator. Two catalogues that share events are likely to share some of these.
        names: Those of real events.
    """

    before_cuts: int
    events: int
    with_column: Array
    histograms: Array
    sky_counts: Array
    outermost: Array | None = field(metadata={"join": _join_outermost})
    fingerprint: Array = field(metadata={"join": _join_fingerprints})
    names: Array = field(metadata={"join": _join_names})

    def share_with(self, column: str) -> float:
        """Return the share of the events that have a value in a column."""
        return float(self.with_column[_COUNTED_COLUMNS.index(column)] / self.events)

    def has(self, *columns: str) -> bool:
        """Say whether every event has a value in each of these columns."""
        return all(self.share_with(column) == 1 for column in columns)

    def histogram(self, variable: str) -> Array:
        """Return the counts of one of the `BINNED_VARIABLES`."""
        return self.histograms[BINNED_VARIABLES.index(variable)]

    def outermost_coordinate(self, variable: str) -> Array:
        """Return one `Variables.coordinate` of all the `outermost` events."""
        assert self.outermost is not None
        stored_as = "distance" if variable == "redshift" else variable
        return self.outermost[EDGE_VARIABLES.index(stored_as)]


def quantiles(histogram: Array, probabilities: Array) -> Array:
    """Read quantiles, in Mpc or solar masses, off a histogram whose bins are filled evenly."""
    total = histogram.sum()
    cumulative = np.cumsum(histogram) / total
    levels = np.clip(probabilities, 1e-12, 1 - 1e-12)  # so that each falls in a bin with events
    bins = np.searchsorted(cumulative, levels)
    share_of_bin_above = (cumulative[bins] - levels) * total / histogram[bins]
    position = bins + 1 - share_of_bin_above
    return np.exp(np.interp(position, (0, _BINS), _LOG_RANGE))


def statistics_of(variables: Variables, before_cuts: int, *, find_edges: bool) -> EventStatistics:
    """Describe one chunk, which is what the cuts have left of ``before_cuts`` events."""
    events = variables.events
    # One site alone gives m = 0, which lies nowhere on the sky.
    on_the_sky = events.direction.any(axis=0)
    placed = events if on_the_sky.all() else events.select(np.flatnonzero(on_the_sky))
    return EventStatistics(
        before_cuts=before_cuts,
        events=len(events),
        with_column=np.array([_count_known(getattr(events, name)) for name in _COUNTED_COLUMNS]),
        histograms=np.array([histogram_of(variables, name) for name in BINNED_VARIABLES]),
        sky_counts=np.bincount(sky_grid.cell_of(placed.direction), minlength=sky_grid.CELLS),
        outermost=_outermost(variables) if find_edges else None,
        fingerprint=_fingerprint(placed),
        names=_real_names(events),
    )


def _count_known(column: Array | None) -> int:
    return 0 if column is None else int(np.count_nonzero(np.isfinite(column)))


def histogram_of(variables: Variables, name: str) -> Array:
    """Count a variable between `BIN_EDGES`. The two end bins take whatever lies beyond them."""
    if not variables.has(name):
        return np.zeros(_BINS, int)
    low, high = _LOG_RANGE
    position = (variables.coordinate(name) - low) * (_BINS / (high - low))
    return np.bincount(position.clip(0, _BINS - 1).astype(np.intp), minlength=_BINS)


def _outermost(variables: Variables) -> Array:
    known = {name: variables.coordinate(name) for name in EDGE_VARIABLES if variables.has(name)}
    rows = _at_either_end(known.values())
    unknown = np.full(len(rows), np.nan)
    return np.array([known[name][rows] if name in known else unknown for name in EDGE_VARIABLES])


def _fingerprint(events: Events) -> Array:
    chosen = events.select(_nearest_the_equator(events.direction))
    distance = np.zeros(len(chosen)) if chosen.distance is None else chosen.distance
    return np.vstack([chosen.direction, distance])


def _real_names(events: Events) -> Array:
    """Return the names that have the form of a real event's. A mock's row numbers do not."""
    names = [] if events.name is None else [str(name) for name in events.name[:_MOST_NAMES]]
    return np.array([name for name in names if kind_and_day(name)], dtype=str)
