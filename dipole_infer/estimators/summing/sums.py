"""The sums over events from which any estimator, its response and its covariance follow."""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.estimators.summing.totals import Totals
from dipole_infer.estimators.variables import Variables
from dipole_infer.estimators.weights.base import Features, Means

MAX_KEPT_EVENTS = 10_000  # small catalogues keep their events, for the sign-flip test
_BLOCK = 16_384  # events worked on at once: their products stay in the processor's cache


def _join_while_few(first: Array, second: Array) -> Array | None:
    both = np.hstack([first, second])
    return both if both.shape[1] <= MAX_KEPT_EVENTS else None


@dataclass(frozen=True, eq=False)
class Sums(Totals):
    """Sums over one population's events, which have ``p`` features f and directions m.

    Attributes:
        events: N.
        value: Of f, shape ``(p,)``.
        change: Of Df, shape ``(p,)``.
        products: Of f f^T, shape ``(p, p)``.
        dipole: Of f m, shape ``(p, 3)``.
        value_tensor: Of f m m^T, shape ``(p, 3, 3)``.
        change_tensor: Of Df m m^T, shape ``(p, 3, 3)``.
        product_tensor: Of f f^T m m^T, shape ``(p, p, 3, 3)``.
        pixels: Of f in each NESTED pixel, shape ``(p, pixels)``, for the paper's pixel form.
        kept: Every event's m and f, shape ``(3 + p, N)``, while there are few.
    """

    events: int
    value: Array
    change: Array
    products: Array
    dipole: Array
    value_tensor: Array
    change_tensor: Array
    product_tensor: Array
    pixels: Array | None = None
    kept: Array | None = field(default=None, metadata={"join": _join_while_few})

    @property
    def means(self) -> Means:
        """The averages that decide the weights."""
        return Means(*(total / self.events for total in (self.value, self.change, self.products)))


def _pairs(rows: Array) -> Array:
    """Return the product of each two rows, once: the upper triangle of a symmetric matrix."""
    size = len(rows)
    products, start = np.empty((size * (size + 1) // 2, rows.shape[1])), 0
    for first in range(size):
        np.multiply(rows[first], rows[first:], out=products[start : start + size - first])
        start += size - first
    return products


@cache
def _square(size: int) -> Array:
    """Return the index that lays `_pairs` out as the whole matrix."""
    index = np.zeros((size, size), int)
    index[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
    return np.maximum(index, index.T)


def _block_sums(f: Array, change: Array, m: Array) -> list[Array]:
    ff, mm = _pairs(f), _pairs(m).T
    return [
        f.sum(axis=1),
        change.sum(axis=1),
        ff.sum(axis=1),
        f @ m.T,
        f @ mm,
        change @ mm,
        ff @ mm,
    ]


def sum_events(variables: Variables, features: Features, nside: int | None = None) -> Sums:
    """Sum one chunk."""
    direction, count = variables.events.direction, len(variables.events)
    blocks = (
        _block_sums(features.value[:, rows], features.change[:, rows], direction[:, rows])
        for rows in (slice(start, start + _BLOCK) for start in range(0, max(count, 1), _BLOCK))
    )
    f, change, ff, fm, fmm, change_mm, ffmm = (
        np.sum(part, axis=0) for part in zip(*blocks, strict=True)
    )
    by_feature, by_axis = _square(len(features.value)), _square(3)
    sums = Sums(
        events=count,
        value=f,
        change=change,
        products=ff[by_feature],
        dipole=fm,
        value_tensor=fmm[:, by_axis],
        change_tensor=change_mm[:, by_axis],
        product_tensor=ffmm[by_feature][..., by_axis],
        kept=np.vstack([direction, features.value]) if count <= MAX_KEPT_EVENTS else None,
    )
    if nside is None:
        return sums
    import healpy

    pixel = healpy.vec2pix(nside, *direction, nest=True)
    pixels = [np.bincount(pixel, row, 12 * nside**2) for row in features.value]
    return replace(sums, pixels=np.array(pixels))
