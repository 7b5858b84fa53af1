"""Sharp edges inside a distribution: the two of a gap, or a cut with stray events beyond it."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dipole_infer._support.arrays import Array
from dipole_infer.config.cuts import Cut
from dipole_infer.estimators.cuts.edges import Side
from dipole_infer.estimators.summing.event_statistics import (
    BIN_EDGES,
    BINNED_VARIABLES,
    EventStatistics,
)
from dipole_infer.physics.selection import Selection

_STRETCH = 5  # bins, or 0.1 in the logarithm, on either side of the bin that holds an edge
_FEWEST_INSIDE = 100
_SPARSE_REACH = 0.2  # in the logarithm: both stretches, with as much again
_LEAST_SHARE_INSIDE = 0.002  # an edge with less moves the speed by about 1%
# A narrow peak, or the natural end of a mass range, falls as far as a cut does. But the stretch
# before it is not level, or is already fading.
_MOST_FULLEST_OVER_EMPTIEST = 3  # of its bins
_LEAST_END_OVER_START = 0.7  # its last two bins, over its first two
_MOST_OUTSIDE = 0.02  # as a share of the events inside
# A windowed cut on one mass makes a nearly sharp edge in the others, with a thin tail beyond.
_TAIL_OF_A_CUT = 0.01
# A lower edge is an upper edge of the histogram read backwards.
_READING_ORDER: dict[Side, slice] = {
    "upper": slice(None),
    "lower": slice(None, None, -1),
}


def inner_edges(population: str, statistics: EventStatistics, known: Sequence[Cut]) -> list[Cut]:
    """Return, for each edge that has events beyond it, the cut that keeps its populous side."""
    found = []
    for variable in BINNED_VARIABLES:
        for side, order in _READING_ORDER.items():
            counts, bin_starts = statistics.histogram(variable)[order], BIN_EDGES[order]
            has_window = any(cut.side == side and not cut.is_threshold for cut in known)
            tail = _TAIL_OF_A_CUT * statistics.events if has_window else 0
            for edge_bin in _falls(counts, tail):
                # The bin before may be part empty too, so the cut leaves it out.
                value = math.exp(bin_starts[edge_bin - 1])
                found.append(Cut(population, variable, side, float(f"{value:.3g}"), declared=False))
    return found


def is_between_rows(edge: Cut, drawn_from: Selection) -> bool:
    """Say whether an edge of a table's mock is no more than a space between the table's rows.

    In a sparse tail, each row gives a clump of events. A boost moves the clumps, as it should.
    """
    return drawn_from.rows_near(edge.variable, edge.value, _SPARSE_REACH) < _FEWEST_INSIDE


def _falls(counts: Array, ignored: float) -> Array:
    """Return the bins in which level counts fall to nearly none, with over ``ignored`` beyond."""
    spans = sliding_window_view(counts, 2 * _STRETCH + 1)
    middle_bins = _STRETCH + np.arange(len(spans))
    inside, outside = spans[:, :_STRETCH], spans[:, -_STRETCH:]
    beyond = counts.sum() - np.cumsum(counts)[middle_bins + _STRETCH]

    populous = inside.sum(axis=1) >= max(_FEWEST_INSIDE, _LEAST_SHARE_INSIDE * counts.sum())
    not_fading = inside[:, -2:].sum(axis=1) >= _LEAST_END_OVER_START * inside[:, :2].sum(axis=1)
    level = inside.max(axis=1) <= _MOST_FULLEST_OVER_EMPTIEST * inside.min(axis=1)
    stops = outside.sum(axis=1) <= _MOST_OUTSIDE * inside.sum(axis=1)
    falls = middle_bins[populous & not_fading & level & stops & (beyond > ignored)]
    # Neighbouring bins can pass for the same edge: keep the first of each run.
    return falls[np.diff(falls, prepend=-1) > 1]
