"""Functions tabulated on even grids, where a look-up needs no search."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dipole_infer._support.arrays import Array


@dataclass(frozen=True, eq=False)
class EvenTable:
    """Linear interpolation of ``values`` between ``start`` and ``stop``, constant beyond."""

    start: float
    stop: float
    values: Array

    @cached_property
    def _steps(self) -> Array:
        return np.diff(self.values, append=self.values[-1])

    def __call__(self, x: ArrayLike) -> Array:
        last = len(self.values) - 1
        position = np.clip(
            (np.asarray(x) - self.start) * (last / (self.stop - self.start)), 0, last
        )
        index = position.astype(np.intp)
        return self.values.take(index) + (position - index) * self._steps.take(index)


def running_integral(y: Array, x: Array) -> Array:
    """Integrate by the trapezoid rule, from the first x to each x."""
    return np.concatenate([[0], np.cumsum(np.diff(x) * (y[1:] + y[:-1]) / 2)])


def gauss_legendre(nodes: int) -> tuple[Array, Array]:
    """Return nodes and weights on [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    return (points + 1) / 2, weights / 2


class Tabulated:
    """A one-dimensional distribution, from its density up to a constant at increasing ``x``."""

    def __init__(self, x: Array, density: Array) -> None:
        cumulative = running_integral(density, x)
        self._x, self._root = x, np.cbrt(cumulative / cumulative[-1])
        # Redshift and tapered masses rise like a power of the probability, which the cube root
        # straightens. Nearby detectors see only the first 1e-6 of the redshift distribution.
        self._inverse = EvenTable(0, 1, np.interp(np.linspace(0, 1, 16384), self._root, x))

    def probability_below(self, x: Array) -> Array:
        """Return the cumulative distribution function."""
        return np.interp(x, self._x, self._root) ** 3

    def quantile(self, probability: Array) -> Array:
        """Return the inverse of the cumulative distribution function."""
        return self._inverse(np.cbrt(probability))


@dataclass(frozen=True, eq=False)
class EvenGrid:
    """Bilinear interpolation of ``values``, shape ``(tables, x, y)``, constant beyond."""

    x_range: tuple[float, float]
    y_range: tuple[float, float]
    values: Array

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        """Return every table at each point, shape ``(tables, ...)``."""
        tables, rows, columns = self.values.shape
        row, down = _step_and_rest(x, self.x_range, rows)
        column, across = _step_and_rest(y, self.y_range, columns)
        flat, corner = self.values.reshape(tables, -1), row * columns + column
        a, b, c, d = (flat.take(corner + step, axis=1) for step in (0, 1, columns, columns + 1))
        a += across * (b - a)
        c += across * (d - c)
        return a + down * (c - a)


def _step_and_rest(x: ArrayLike, limits: tuple[float, float], nodes: int) -> tuple[Array, Array]:
    position = (np.asarray(x) - limits[0]) * ((nodes - 1) / (limits[1] - limits[0]))
    position = np.clip(position, 0, nodes - 1 - 1e-9)
    step = position.astype(np.intp)
    return step, position - step


def even_points(count: int, dimensions: int) -> Array:
    """Spread points evenly over the unit cube, shape ``(dimensions, count)``: a Kronecker sequence.

    scipy.stats.qmc would do as well, but takes 0.5 s to import.
    """
    root = max(np.roots([1, *[0] * (dimensions - 1), -1, -1]).real)  # of x^(d+1) = x + 1
    return (0.5 + np.outer(root ** -np.arange(1.0, dimensions + 1), np.arange(count))) % 1
