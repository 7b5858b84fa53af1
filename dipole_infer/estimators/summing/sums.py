"""The sums over events from which any estimator, its response and its covariance follow.

A weight such as u = 1 - d/d0 cannot be summed as the events stream by, since d0 is known only at
the end. But it is linear in features that can be: u = W f, here with f = (1, d) and W = (1, -1/d0).
So each sum that `response.forms` needs is W times a sum of features:

    sum of u m            = W (sum of f m)                  for the estimators y
    sum of u m m^T        = W (sum of f m m^T)              for the responses R, E and Q
    sum of Du m m^T       = W (sum of Df m m^T)             for the response E
    sum of u u^T m m^T    = W (sum of f f^T m m^T) W^T      for the covariance Sigma

The same sums without the directions m give W itself, and the forms for uniform exposure.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.events import Events
from dipole_infer.estimators.summing.totals import Totals
from dipole_infer.estimators.weights.base import Features, Means

MAX_KEPT_EVENTS = 10_000  # small catalogues keep their events, for `EventTerms`
BLOCK = 8192  # events summed at once, since each has 3p terms f m


def _join_while_few(first: Array, second: Array) -> Array | None:
    both = np.hstack([first, second])
    return both if both.shape[-1] <= MAX_KEPT_EVENTS else None


class KeptEvents(NamedTuple):
    """Every event's direction m ``(3, N)``, features f and Df ``(p, N)``, and name ``(N,)``."""

    direction: Array
    value: Array
    change: Array
    names: Array


@dataclass(frozen=True, eq=False)
class Sums(Totals):
    """Sums over one population's events, which have ``p`` features f and ICRS directions m.

    Attributes:
        events: N.
        value: Of f, shape ``(p,)``.
        change: Of Df, shape ``(p,)``.
        products: Of f f^T, shape ``(p, p)``.
        dipole: Of f m, shape ``(p, 3)``.
        value_tensor: Of f m m^T, shape ``(p, 3, 3)``.
        change_tensor: Of Df m m^T, shape ``(p, 3, 3)``.
        product_tensor: Of f f^T m m^T, shape ``(p, p, 3, 3)``.
        change_products: Of |m|^4 c c^T, where c is 1 above Df; shape ``(1 + p, 1 + p)``. They give
            the noise of the response.
        pixels: Of f in each NESTED pixel, shape ``(p, pixels)``, for the paper's pixel form.
        kept: Every event's m above its f and Df, shape ``(3 + 2p, N)``, up to `MAX_KEPT_EVENTS`.
        kept_names: Those events' names, or "" for one that has none.
    """

    events: int
    value: Array
    change: Array
    products: Array
    dipole: Array
    value_tensor: Array
    change_tensor: Array
    product_tensor: Array
    change_products: Array
    pixels: Array | None = None
    kept: Array | None = field(default=None, metadata={"join": _join_while_few})
    kept_names: Array | None = field(default=None, metadata={"join": _join_while_few})

    @property
    def means(self) -> Means:
        """The averages that decide the weights."""
        return Means(
            value=self.value / self.events,
            change=self.change / self.events,
            products=self.products / self.events,
        )

    def kept_events(self) -> KeptEvents:
        """Return a small catalogue's events, sorted: seeded sign flips then ignore their order."""
        assert self.kept is not None and self.kept_names is not None
        end_of_value = 3 + len(self.value)
        order = np.lexsort(self.kept[:end_of_value])
        direction, value, change = np.split(self.kept[:, order], [3, end_of_value])
        return KeptEvents(direction, value, change, self.kept_names[order])


def sum_events(events: Events, features: Features, nside: int | None = None) -> Sums:
    """Sum one chunk.

    Args:
        events: They give the directions m.
        features: Of the same events.
        nside: The HEALPix resolution, if the pixel form is wanted.
    """
    direction = events.direction
    total = _sum_block(direction[:, :BLOCK], features.select(slice(BLOCK)))
    for start in range(BLOCK, len(events), BLOCK):
        rows = slice(start, start + BLOCK)
        total += _sum_block(direction[:, rows], features.select(rows))
    if nside is not None:
        total = replace(total, pixels=_sum_by_pixel(direction, features.value, nside))
    if len(events) > MAX_KEPT_EVENTS:
        return total
    names = np.full(len(events), "") if events.name is None else events.name.astype(str)
    kept = np.vstack([direction, features.value, features.change])
    return replace(total, kept=kept, kept_names=names)


def _sum_block(direction: Array, features: Features) -> Sums:
    """Sum some events. They lie along the last axis, so ``a @ b.T`` is the sum of a b^T."""
    value, change, size = features.value, features.change, len(features.value)
    value_times_m = row_products(value, direction)  # (3p, n)
    change_times_m = row_products(change, direction)
    # The sum of (f_p m_a) (f_q m_b) comes with its indices in the order p, a, q, b.
    product_tensor = (value_times_m @ value_times_m.T).reshape(size, 3, size, 3)
    square = (direction * direction).sum(axis=0)
    weighted_change = np.vstack([square, square * change])
    return Sums(
        events=direction.shape[1],
        value=value.sum(axis=1),
        change=change.sum(axis=1),
        products=value @ value.T,
        dipole=value @ direction.T,
        value_tensor=(value_times_m @ direction.T).reshape(size, 3, 3),
        change_tensor=(change_times_m @ direction.T).reshape(size, 3, 3),
        product_tensor=np.einsum("paqb->pqab", product_tensor),
        change_products=weighted_change @ weighted_change.T,
    )


def row_products(first: Array, second: Array) -> Array:
    """Multiply each row of ``(a, n)`` by each row of ``(b, n)``, which gives ``(a b, n)``."""
    return (first[:, None] * second).reshape(len(first) * len(second), first.shape[1])


def _sum_by_pixel(direction: Array, value: Array, nside: int) -> Array:
    import healpy

    # An event that one site saw has no direction. It is refused later, and healpy must not warn.
    placed = np.where(direction.any(axis=0), direction, 1.0)
    pixel = healpy.vec2pix(nside, *placed, nest=True)
    return np.array([np.bincount(pixel, row, healpy.nside2npix(nside)) for row in value])
