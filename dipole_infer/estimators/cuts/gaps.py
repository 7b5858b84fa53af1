"""Sharp edges inside a distribution: the two of a gap, or a cut with stray events beyond it."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dipole_infer._support.arrays import Array
from dipole_infer.config.cuts import Cut
from dipole_infer.estimators.summing.census import BIN_EDGES, BINNED, Census

_SIDE = 5  # bins on either side of the one that holds an edge
_FEWEST_INSIDE = 100
_LEAST_SHARE_INSIDE = 0.002  # an edge with less moves the speed by about 1%
# A narrow peak, or the natural end of a mass range, falls as far as a cut does. But it is not level
# before: these bound the fullest bin over the emptiest, and the last two over the first two.
_MOST_UNEVEN, _LEAST_LEVEL = 3, 0.7
_MOST_OUTSIDE = 0.02  # as a share of the events inside
# A windowed cut on one mass makes a nearly sharp edge in the others, with a thin tail beyond.
_TAIL_OF_A_CUT = 0.01


def inner_edges(population: str, census: Census, windowed: Sequence[Cut]) -> list[Cut]:
    """Return, for each edge that has events beyond it, the cut that keeps its populous side."""
    found = []
    sides: dict[Literal["lower", "upper"], int] = {"upper": 1, "lower": -1}
    for variable, counts in zip(BINNED, census.histograms, strict=True):
        for side, order in sides.items():
            is_cut = any(cut.side == side and not cut.is_threshold for cut in windowed)
            tail = _TAIL_OF_A_CUT * census.events if is_cut else 0
            for index in _falls(counts[::order], tail):
                # The bin before may be part empty too, so the cut leaves it out.
                value = float(f"{math.exp(BIN_EDGES[::order][index - 1]):.3g}")
                found.append(Cut(population, variable, side, value, declared=False))
    return found


def _falls(counts: Array, ignored: float) -> Array:
    """Return the bins in which level counts fall to nearly none, with over ``ignored`` beyond."""
    spans = sliding_window_view(counts, 2 * _SIDE + 1)
    inside, outside = spans[:, :_SIDE], spans[:, -_SIDE:]
    bins = _SIDE + np.arange(len(spans))
    beyond = counts.sum() - np.cumsum(counts)[bins + _SIDE]
    falls = bins[
        (inside.sum(axis=1) >= max(_FEWEST_INSIDE, _LEAST_SHARE_INSIDE * counts.sum()))
        & (inside[:, -2:].sum(axis=1) >= _LEAST_LEVEL * inside[:, :2].sum(axis=1))
        & (inside.max(axis=1) <= _MOST_UNEVEN * inside.min(axis=1))
        & (outside.sum(axis=1) <= _MOST_OUTSIDE * inside.sum(axis=1))
        & (beyond > ignored)
    ]
    return falls[np.diff(falls, prepend=-1) > 1]
