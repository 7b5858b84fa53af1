"""Weights at the information limit: the score of the detected population, learned from its events.

A weight w has the response <2w - Dw + w s> and the variance 3 <w^2> / N. In a basis B, the best
ratio of the two has coefficients that solve

    <B B^T> c = <2B - DB + B s>

The basis is a polynomial in four bounded variables: of ln d, of the source-frame chirp mass, of the
mass ratio, and of the SNR's excess over what d and M predict, which is a second measure of the
distance. No direction enters. Events fall into two folds by a hash of their distance and mass, and
each fold gets the weights that were fitted to the other.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from dipole_infer._support.arrays import Array
from dipole_infer.estimators.response import threshold_term
from dipole_infer.estimators.summing.totals import Totals
from dipole_infer.estimators.variables import Variables
from dipole_infer.estimators.weights.base import Features, Means, Mixing
from dipole_infer.estimators.weights.windows import Step, window

MIN_EVENTS = 1000
# The fewest events for each set of degrees in (distance, mass, mass ratio, SNR). Below them, the
# larger basis does no better on fresh events than the smaller one.
_DEGREES = (
    (150_000, (4, 8, 4, 4)),
    (50_000, (4, 8, 3, 3)),
    (5000, (3, 4, 2, 2)),
    (MIN_EVENTS, (3, 3, 1, 1)),
)
# A product is kept if its orders, each as a share of its degree, add up to no more than this. Those
# with high orders in several variables add only noise.
_ORDER_BUDGET = 1.26
_TRAINING_EVENTS = 250_000  # more would add under 0.3% to the information
_SOFTNESS = 2.5  # variables are tanh(standard score / this), so that no outlier has great weight
_RIDGE = 0.3
_LEAST_RESPONSE = 0.25  # as a share of <w^2>, which is the whole response of an exact score
_BLOCK, _BASIS_BLOCK = 4096, 256  # events whose polynomials, and whose basis, fit in the cache


@dataclass(frozen=True, eq=False)
class Scatter(Totals):
    """The sum of x x^T over the `_regressors` x, which sets the variables' centres and scales."""

    products: Array


@dataclass(frozen=True, eq=False)
class Training(Totals):
    """For each fold, the sums of B B^T and of the response of B."""

    products: Array
    responses: Array


def _regressors(variables: Variables) -> Array:
    """Return 1, ln d, ln M, its square and cube, q, ln M_source and ln rho. Unknown ones are 0."""
    rows = np.zeros((8, len(variables.events)))
    mass = variables.coordinate("chirp_mass")
    rows[0], rows[1], rows[2], rows[3] = 1, variables.coordinate("distance"), mass, mass * mass
    rows[4], rows[6] = rows[3] * mass, variables.coordinate("chirp_mass_source")
    for row, name in ((5, "mass_ratio"), (7, "snr")):
        if variables.has(name):
            column = variables.coordinate(name)
            np.copyto(rows[row], column, where=np.isfinite(column))
    return rows


def _regressor_changes(variables: Variables, with_snr: bool) -> Array:
    """Return D of each of those."""
    rows = np.zeros((8, len(variables.events)))
    mass = variables.coordinate("chirp_mass")
    rows[1], rows[2], rows[3], rows[4] = 1, 1, 2 * mass, 3 * mass * mass
    rows[6] = variables.change("chirp_mass_source")
    if with_snr:
        rows[7] = variables.change("snr")
    return rows


def sum_scatter(variables: Variables) -> Scatter:
    """Sum one chunk, if it has distances and masses."""
    if not variables.has("chirp_mass_source"):
        return Scatter(np.zeros((8, 8)))
    regressors = _regressors(variables)
    return Scatter(regressors @ regressors.T)


def _hash(variables: Variables) -> Array:
    """Return 32 well-mixed bits that depend on an event's values and not on its place in a file."""
    columns = np.column_stack([getattr(variables.events, n) for n in ("distance", "chirp_mass")])
    bits = columns.astype(np.float32).view(np.uint64)[:, 0]
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # the SplitMix64 finaliser
        bits = (bits ^ bits >> np.uint64(31)) * np.uint64(multiplier)
    return (bits >> np.uint64(32)).astype(np.int64)


def fold_of(variables: Variables) -> Array:
    """Return each event's fold, 0 or 1."""
    return _hash(variables) & 1


def _blocks(folds: Array) -> Iterator[tuple[int, Array]]:
    """Yield a fold and some of its rows, few enough for their basis to stay in the cache."""
    for fold in (0, 1):
        rows = np.flatnonzero(folds == fold)
        for start in range(0, len(rows), _BLOCK):
            yield fold, rows[start : start + _BLOCK]


def _chebyshev(x: Array, degree: int) -> Array:
    """Return the polynomials, ``(degree + 1, n)``. NumPy's chebvander takes three times as long."""
    values, twice = np.empty((degree + 2, len(x)), x.dtype), 2 * x
    values[0], values[1] = 1, x
    for order in range(2, degree + 1):
        np.multiply(twice, values[order - 1], out=values[order])
        values[order] -= values[order - 2]
    return values[:-1]


@cache
def _differentiation(degree: int) -> Array:
    """Return the matrix that turns Chebyshev polynomials into their derivatives."""
    matrix = np.zeros((degree + 1, degree + 1))
    matrix[:, : max(degree, 1)] = chebyshev.chebder(np.eye(degree + 1)).T
    return matrix


class _Bounded(NamedTuple):
    """The four variables x ``(4, n)``, Dx, and the last of them at the SNR threshold."""

    value: Array
    change: Array
    snr_at_threshold: Array


@dataclass(frozen=True, eq=False)
class Score:
    """One population's count and score estimators: f = (1, w).

    Attributes:
        standardise: Shape ``(4, 8)``. It turns the `_regressors` into the variables, before tanh.
        degrees: Of the polynomial in each. 0 leaves out a column that some events lack.
        training_share: The share of the events to learn from.
        coefficients: Once `solved`, those that each fold is weighted with.
    """

    standardise: Array
    degrees: tuple[int, ...]
    training_share: float
    coefficients: Array | None = None

    @classmethod
    def planned(cls, scatter: Scatter, *, with_ratio: bool, with_snr: bool) -> "Score":
        """Choose the basis, from the first pass."""
        events = scatter.products[0, 0]
        moments = scatter.products / events
        standardise = np.eye(8)[[1, 6, 5, 7]]
        standardise[3, :6] = -np.linalg.lstsq(moments[:6, :6], moments[:6, 7], rcond=1e-12)[0]
        standardise[:, 0] -= standardise @ moments[0]
        variances = np.einsum("vi,ij,vj->v", standardise, moments, standardise)
        standardise /= _SOFTNESS * np.sqrt(np.maximum(variances, 1e-8))[:, None]
        distance, mass, ratio, snr = next(d for fewest, d in _DEGREES if events >= fewest)
        degrees = (distance, mass, ratio if with_ratio else 0, snr if with_snr else 0)
        return cls(standardise, degrees, min(1, _TRAINING_EVENTS / events))

    @cached_property
    def _orders(self) -> tuple[Array, ...]:
        orders = np.indices([degree + 1 for degree in self.degrees])
        shares = np.tensordot(1 / np.maximum(self.degrees, 1), orders, axes=1)
        return np.nonzero(shares <= _ORDER_BUDGET)

    def _bounded(self, variables: Variables) -> _Bounded:
        regressors, with_snr = _regressors(variables), self.degrees[3] > 0
        linear = self.standardise @ regressors
        value = np.tanh(linear)
        change = (1 - value * value) * (self.standardise @ _regressor_changes(variables, with_snr))
        if not with_snr or variables.selection is None:
            return _Bounded(value, change, value[3])
        drop = np.log(variables.selection.network.snr_threshold) - regressors[7]
        return _Bounded(value, change, np.tanh(linear[3] + self.standardise[3, 7] * drop))

    def _polynomials(self, x: _Bounded, rows: Array) -> tuple[list[Array], list[Array], Array]:
        """Return each variable's polynomials and D of them, and those of the SNR at threshold."""
        values = list(map(_chebyshev, x.value.take(rows, axis=1), self.degrees))
        changes = [
            _differentiation(len(polynomials) - 1).astype(change.dtype) @ polynomials * change
            for polynomials, change in zip(values, x.change.take(rows, axis=1), strict=True)
        ]
        return values, changes, _chebyshev(x.snr_at_threshold[rows], self.degrees[3])

    def train(self, variables: Variables, steps: tuple[Step, ...], terms: Array | None) -> Training:
        """Sum the two sides of the equation for the basis T B, under the window T.

        An event with a sky posterior counts for |m|^2, so the weights suit those that are well
        localised. ``terms`` is the table of `model_terms`, or None where there is no threshold.
        """
        variables = variables.select(_hash(variables) < self.training_share * 2**32)
        x, (height, slope) = self._bounded(variables), window(steps, variables)
        worth = (variables.events.direction**2).sum(axis=0)
        flow = np.zeros(len(worth))
        if terms is not None and variables.selection is not None:
            cell, boost_slope = threshold_term.locate(variables.selection, variables.events)
            flow = boost_slope * terms[0, cell] * window(steps, variables.at_threshold())[0]
        size = len(self._orders[0])
        products, responses = np.zeros((2, size, size)), np.zeros((2, size))

        # Each function of the basis is one of (distance, mass) times one of (mass ratio, SNR).
        shape = np.add(self.degrees, 1)
        first = np.ravel_multi_index(self._orders[:2], shape[:2])
        second = np.ravel_multi_index(self._orders[2:], shape[2:])
        for fold, rows in _blocks(fold_of(variables)):
            (distance, mass, ratio, snr), changes, snr_at_threshold = self._polynomials(x, rows)
            weight = worth[rows] * height[rows]
            left, right = _outer(distance, mass), _outer(ratio, snr)
            weighted = left * (height[rows] * np.sqrt(worth[rows]))
            for start in range(0, len(rows), _BASIS_BLOCK):
                some = slice(start, start + _BASIS_BLOCK)
                basis = weighted[first, some]
                basis *= right[second, some]
                products[fold] += basis @ basis.T
            # 2TB - D(TB) + TBs, by the product rule. A boost leaves the mass ratio as it is.
            left_change = _outer(changes[0] * weight, mass) + _outer(distance * weight, changes[1])
            snr_terms = snr * (2 * weight - worth[rows] * slope[rows]) - changes[3] * weight
            snr_terms += snr_at_threshold * (worth[rows] * flow[rows])
            response = left @ _outer(ratio, snr_terms).T - left_change @ right.T
            responses[fold] += response[first, second]
        return Training(products, responses)

    def solved(self, training: Training) -> "Score":
        """Solve for the coefficients in each fold, and hand them to the other."""
        coefficients = np.zeros((2, *np.add(self.degrees, 1)))
        for fold in (0, 1):
            products, responses = training.products[fold], training.responses[fold]
            solution = np.linalg.solve(products + _RIDGE * np.eye(len(products)), responses)
            # The constant is the count estimator, which is kept apart: it alone feels a density
            # dipole and the rate of arrival, and it has an alpha of its own.
            solution[0] -= solution @ products[0] / max(products[0, 0], 1)
            coefficients[1 - fold][self._orders] = solution
        # Single precision halves the cost of weighing a large catalogue. Its rounding is random,
        # and a ten-millionth of the shot noise.
        precision = np.float32 if self.training_share < 1 else np.float64
        return replace(self, coefficients=coefficients.astype(precision))

    def features(self, variables: Variables) -> Features:
        """Return f = (1, w), with w = sum of c_ijkl P_i(d) P_j(mass) P_k(q) P_l(SNR)."""
        assert self.coefficients is not None
        x = _Bounded(*(part.astype(self.coefficients.dtype) for part in self._bounded(variables)))
        value, change, at_threshold = np.zeros((3, 2, len(variables.events)))
        value[0] = at_threshold[0] = 1
        for fold, rows in _blocks(fold_of(variables)):
            (distance, mass, ratio, snr), changes, snr_at_threshold = self._polynomials(x, rows)
            # Sum over mass and mass ratio by one matrix product, and then over distance.
            matrix = (
                self.coefficients[fold].transpose(0, 3, 1, 2).reshape(len(distance) * len(snr), -1)
            )
            level, mass_change = (
                (matrix @ _outer(factor, ratio)).reshape(len(distance), len(snr), -1)
                for factor in (mass, changes[1])
            )
            by_snr = np.einsum("iln,in->ln", level, distance)
            change_by_snr = np.einsum("iln,in->ln", level, changes[0])
            change_by_snr += np.einsum("iln,in->ln", mass_change, distance)
            value[1, rows] = (by_snr * snr).sum(axis=0)
            change[1, rows] = (change_by_snr * snr + by_snr * changes[3]).sum(axis=0)
            at_threshold[1, rows] = (by_snr * snr_at_threshold).sum(axis=0)
        return Features(value, change, at_threshold)

    def mixing(self, means: Means) -> Mixing:
        """Centre the score, and scale it to a response of 1 before the threshold term."""
        centred = np.array([-means.value[1] / means.value[0], 1])
        least = _LEAST_RESPONSE * centred @ means.products @ centred
        response = max(-centred @ means.change, least) / means.value[0] or 1.0
        weight = np.array([[0.5, 0], centred / response])
        return Mixing(("count", "score"), weight, np.array([[1.0, 0], [1.0, 0]]))


def _outer(first: Array, second: Array) -> Array:
    """Return the product of each row of one with each row of the other."""
    return (first[:, None] * second).reshape(-1, first.shape[1])
