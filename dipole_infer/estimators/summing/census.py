"""What a first pass learns of a catalogue, apart from its dipoles: its ranges, edges and sky."""

import math
from dataclasses import dataclass, field

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.names import kind_and_day
from dipole_infer.config.cuts import VARIABLES
from dipole_infer.estimators.summing import sky_grid
from dipole_infer.estimators.summing.totals import Totals
from dipole_infer.estimators.variables import Variables

COLUMNS = ("distance", "chirp_mass", "mass_ratio", "snr")
BINNED = ("distance", "chirp_mass", "chirp_mass_source")
# A cut on redshift is one on distance.
SEARCHED = tuple(name for name in VARIABLES if name != "redshift")
OUTERMOST = 64  # events kept at each end of each variable
_THIN_BEYOND = 10_000  # more than those may be kept for a while, since thinning them has a cost
_WITNESSES = 256
_LOG_RANGE, _BINS = (-8.0, 20.0), 1400  # of Mpc, or of solar masses
BIN_EDGES = np.linspace(*_LOG_RANGE, _BINS + 1)
_MOST_NAMES = 10_000


def _smallest(values: Array, count: int) -> Array:
    """Return where the ``count`` smallest values are. NaN counts as largest."""
    # The eighth smallest of a sample nearly always leaves enough below it, and those are far
    # fewer to partition than the whole.
    bound = np.sort(values[:: count * 2])[:8].max(initial=-math.inf)
    candidates = np.flatnonzero(values <= bound)
    if len(candidates) < count:
        candidates = np.arange(len(values))
    if len(candidates) <= count:
        return candidates
    return candidates[np.argpartition(values[candidates], count)[:count]]


def _outermost(coordinates: list[Array]) -> Array:
    """Return the events at either end of any of the coordinates."""
    ends = [_smallest(values, OUTERMOST) for row in coordinates for values in (row, -row)]
    return np.unique(np.concatenate([np.zeros(0, np.intp), *ends]))


def _join_outermost(first: Array, second: Array) -> Array:
    both = np.hstack([first, second])
    if both.shape[1] < _THIN_BEYOND:
        return both
    return both[:, _outermost([row for row in both if np.isfinite(row).any()])]


def _join_names(first: Array, second: Array) -> Array:
    return np.append(first, second)[:_MOST_NAMES]


def _join_witnesses(first: Array, second: Array) -> Array:
    both = np.hstack([first, second])
    return both[:, _smallest(np.abs(both[2]), _WITNESSES)]


@dataclass(frozen=True, eq=False)
class Census(Totals):
    """One population, after any mask and declared cuts.

    Attributes:
        offered: The events before those.
        events: The events after them.
        with_column: How many have a value in each of `COLUMNS`.
        histograms: Of the logarithms of `BINNED`, between `BIN_EDGES`; shape ``(3, bins)``.
        sky: The counts in the cells of `sky_grid`.
        outermost: The `SEARCHED` coordinates, NaN where unknown, of the events at the ends of each.
        witnesses: The direction and distance, shape ``(4, n)``, of the events nearest the equator.
            Two catalogues that share events are likely to share some of these.
        names: Those of real events.
    """

    offered: int
    events: int
    with_column: Array
    histograms: Array
    sky: Array
    outermost: Array | None = field(default=None, metadata={"join": _join_outermost})
    witnesses: Array | None = field(default=None, metadata={"join": _join_witnesses})
    names: Array | None = field(default=None, metadata={"join": _join_names})

    def share_with(self, column: str) -> float:
        """Return the share of the events that have a value in one of `COLUMNS`."""
        return float(self.with_column[COLUMNS.index(column)] / self.events)

    def has(self, *columns: str) -> bool:
        """Say whether every event has a value in each of these columns."""
        return all(self.share_with(column) == 1 for column in columns)

    def quantiles(self, column: str, probabilities: Array) -> Array:
        """Read quantiles of the distance (Mpc) or the chirp mass off its histogram."""
        counts = self.histograms[BINNED.index(column)]
        cumulative = np.cumsum(counts) / counts.sum()
        levels = np.clip(probabilities, 1e-12, 1 - 1e-12)
        bins = np.searchsorted(cumulative, levels)
        position = bins + 1 - (cumulative[bins] - levels) * counts.sum() / counts[bins]
        return np.exp(np.interp(position, (0, _BINS), _LOG_RANGE))


def _histogram(logarithm: Array) -> Array:
    low, high = _LOG_RANGE
    position = (logarithm - low) * (_BINS / (high - low))
    return np.bincount(position.clip(0, _BINS - 1, out=position).astype(np.intp), minlength=_BINS)


def take_census(variables: Variables, offered: int, *, find_edges: bool) -> Census:
    """Count one chunk."""
    events = variables.events
    columns = (getattr(events, name) for name in COLUMNS)
    histograms = np.zeros((len(BINNED), _BINS), int)
    # Only the search for gaps needs the source frame, which costs a redshift for each event.
    for row, name in enumerate(BINNED if find_edges else BINNED[:2]):
        if variables.has(name):
            histograms[row] = _histogram(variables.coordinate(name))
    # One site alone gives m = 0, which lies nowhere on the sky.
    placed = events
    if not events.direction[2].all():
        placed = events.select(np.flatnonzero(events.direction.any(axis=0)))
    witnesses = placed.select(_smallest(np.abs(placed.direction[2]), _WITNESSES))
    distance = np.zeros(len(witnesses)) if witnesses.distance is None else witnesses.distance
    names = () if events.name is None else map(str, events.name[:_MOST_NAMES])
    return Census(
        offered=offered,
        events=len(events),
        with_column=np.array(
            [0 if c is None else np.count_nonzero(np.isfinite(c)) for c in columns]
        ),
        histograms=histograms,
        sky=np.bincount(sky_grid.cell_of(placed.direction), minlength=sky_grid.CELLS),
        outermost=_outermost_coordinates(variables) if find_edges else None,
        witnesses=np.vstack([witnesses.direction, distance]),
        names=np.array([name for name in names if kind_and_day(name)], dtype=str),
    )


def _outermost_coordinates(variables: Variables) -> Array:
    known = {name: variables.coordinate(name) for name in SEARCHED if variables.has(name)}
    rows = _outermost(list(known.values()))
    missing = np.full(len(rows), np.nan)
    return np.array([known[name][rows] if name in known else missing for name in SEARCHED])
