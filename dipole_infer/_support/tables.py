"""Tabulated functions and distributions, and the nodes of quadratures."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dipole_infer._support.arrays import Array


@dataclass(frozen=True, eq=False)
class EvenTable:
    """Linear interpolation of ``values`` between ``start`` and ``stop``, constant beyond.

    `np.interp` searches for each point. On an even grid no search is needed, which is 13 times
    quicker for 8192 nodes, and the simulator makes five or six look-ups for every source.
    """

    start: float
    stop: float
    values: Array

    @cached_property
    def _rises(self) -> Array:
        """The rise from each node to the next, and 0 at the last."""
        return np.diff(self.values, append=self.values[-1])

    def __call__(self, x: ArrayLike) -> Array:
        last = len(self.values) - 1
        position = (np.asarray(x) - self.start) * (last / (self.stop - self.start))
        position = np.clip(position, 0, last)
        node = position.astype(np.intp)
        return self.values.take(node) + (position - node) * self._rises.take(node)


@dataclass(frozen=True, eq=False)
class EvenGrid:
    """Bilinear interpolation of ``values``, shape ``(tables, x, y)``, constant beyond.

    SciPy's `RegularGridInterpolator` takes three times as long. Its `map_coordinates` is as quick
    but rounds differently, and stored fits name their shared errors by a digest of alphas that
    come through here (see `AlphaPrior.plus`).
    """

    x_range: tuple[float, float]
    y_range: tuple[float, float]
    values: Array

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        """Return every table at each point, shape ``(tables, ...)``."""
        tables, rows, columns = self.values.shape
        row, past_row = _node_below(x, self.x_range, rows)
        column, past_column = _node_below(y, self.y_range, columns)
        flat = self.values.reshape(tables, -1)

        def along_y(row: Array) -> Array:
            node = row * columns + column
            before, after = flat.take(node, axis=1), flat.take(node + 1, axis=1)
            return before + past_column * (after - before)

        before, after = along_y(row), along_y(row + 1)
        return before + past_row * (after - before)


def _node_below(x: ArrayLike, limits: tuple[float, float], nodes: int) -> tuple[Array, Array]:
    """Return the node at or below each x, never the last, and how far x is past it, in steps."""
    position = (np.asarray(x) - limits[0]) * ((nodes - 1) / (limits[1] - limits[0]))
    position = np.clip(position, 0, nodes - 1 - 1e-9)
    node = position.astype(np.intp)
    return node, position - node


class Tabulated:
    """A one-dimensional distribution, from its density up to a constant at increasing ``x``.

    The quantile is tabulated against the cube root of the probability. Nearby sources fill a
    volume, so their redshift is linear in that root; and it puts 350 nodes in the first 1e-5 of
    the probability, which is about all that today's detectors see of neutron stars.
    """

    def __init__(self, x: Array, density: Array) -> None:
        cumulative = running_integral(density, x)
        self._x = x
        self._cube_root = np.cbrt(cumulative / cumulative[-1])
        even_roots = np.linspace(0, 1, 16384)
        self._x_at_cube_root = EvenTable(0, 1, np.interp(even_roots, self._cube_root, x))

    def probability_below(self, x: Array) -> Array:
        """Return the cumulative distribution function."""
        return np.interp(x, self._x, self._cube_root) ** 3

    def quantile(self, probability: Array) -> Array:
        """Return the inverse of the cumulative distribution function."""
        return self._x_at_cube_root(np.cbrt(probability))

    def tail_quantile(self, probability: Array) -> Array:
        """Return the same by a search, which is slower but holds far into the upper tail.

        The even table has one step for the last 2e-4 of the probability. That is too coarse for a
        distribution whose rare, heavy end is what detectors see best.
        """
        return np.interp(np.cbrt(probability), self._cube_root, self._x)


def running_integral(y: Array, x: Array) -> Array:
    """Integrate by the trapezoid rule, from the first x to each x."""
    from scipy.integrate import cumulative_trapezoid

    return cumulative_trapezoid(y, x, initial=0)


def gauss_legendre(nodes: int) -> tuple[Array, Array]:
    """Return nodes and weights on [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    return (points + 1) / 2, weights / 2


def even_points(count: int, dimensions: int) -> Array:
    """Spread points evenly over the unit cube, shape ``(dimensions, count)``.

    This is a Kronecker sequence: coordinate k of point n is the fractional part of 1/2 + n / g^k,
    where g, the positive root of g^(d+1) = g + 1, is the golden ratio of d dimensions.

    scipy.stats.qmc lacks this sequence. Its Sobol points are about as accurate, but would move
    the alphas of located networks by up to 2e-4, and with them every stored result.
    """
    polynomial = [1, *[0] * (dimensions - 1), -1, -1]
    golden_ratio = max(np.roots(polynomial).real)
    steps = golden_ratio ** -np.arange(1.0, dimensions + 1)
    return (0.5 + np.outer(steps, np.arange(count))) % 1
