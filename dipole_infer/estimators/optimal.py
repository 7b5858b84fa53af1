"""Weights at the information limit: the score of the detected population, learned from its events.

The score is fitted as a polynomial in three bounded variables: of ln d, of the source-frame mass
ln(M / (1 + z(d))), and of the mass ratio. No sky position enters. Events fall into two folds by a
hash of their distance and mass, and each fold gets the weights that were fitted to the other.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.tables import EvenTable
from dipole_infer.catalogue.events import Events
from dipole_infer.estimators.forms import Weighting, feature_means
from dipole_infer.estimators.sums import Sums, accumulate
from dipole_infer.physics.alpha import AlphaPrior
from dipole_infer.physics.cosmology import Cosmology
from dipole_infer.physics.selection import Selection
from dipole_infer.simulation.threshold import CELLS, locate

MIN_EVENTS = 1000
# The fewest events for each set of degrees in (distance, mass, mass ratio). Below them, the larger
# basis does no better on fresh events than the smaller one.
_DEGREES = ((100_000, (4, 8, 3)), (5000, (3, 4, 2)), (MIN_EVENTS, (3, 3, 1)))
_TRAINING_EVENTS = 500_000  # the information has long reached its plateau by then
_SOFTNESS = 2.5  # variables are tanh(standard score / this), so that no outlier has great weight
_RIDGE = 0.3
_BLOCK = 4096


@lru_cache(maxsize=4)
def _redshift_tables(cosmology: Cosmology) -> tuple[EvenTable, EvenTable]:
    """Tabulate ln(1 + z) and its slope against ln d."""
    log_distance = np.linspace(0, 16, 2048)
    stretch = np.log1p(cosmology.redshift(np.exp(log_distance)))
    return EvenTable(0, 16, stretch), EvenTable(0, 16, np.gradient(stretch, log_distance))


def _columns(events: Events) -> tuple[Array, Array]:
    assert events.distance is not None and events.chirp_mass is not None
    return events.distance, events.chirp_mass


def _variables(events: Events, cosmology: Cosmology) -> tuple[Array, Array]:
    """Return the three variables, and their change under d/d(ln d) + d/d(ln M), each ``(3, n)``."""
    log_distance, log_mass = np.log(_columns(events))
    stretch, slope = (table(log_distance) for table in _redshift_tables(cosmology))
    zero = np.zeros(len(events))
    ratio = zero if events.mass_ratio is None else np.nan_to_num(events.mass_ratio)
    return np.array([log_distance, log_mass - stretch, ratio]), np.array(
        [zero + 1, 1 - slope, zero]
    )


def _hash(events: Events) -> Array:
    """Return 32 well-mixed bits that depend on an event's values and not on its place in a file."""
    distance, mass = (column.astype(np.float32).view(np.uint32) for column in _columns(events))
    bits = distance.astype(np.uint64) << np.uint64(32) | mass
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # the SplitMix64 finaliser
        bits = (bits ^ bits >> np.uint64(31)) * np.uint64(multiplier)
    return (bits >> np.uint64(32)).astype(np.int64)


def _fold_blocks(events: Events, share: float = 1.0) -> Iterator[tuple[int, Array, Events]]:
    """Yield the fold, the rows and the events of small blocks, from a share of all the events."""
    bits = _hash(events)
    for fold in (0, 1):
        rows = np.flatnonzero((bits & 1 == fold) & (bits < share * 2**32))
        for start in range(0, len(rows), _BLOCK):
            block = rows[start : start + _BLOCK]
            yield fold, block, events.select(block)


def variable_totals(events: Events, cosmology: Cosmology) -> dict[str, Array]:
    """Sum what sets the centre and scale of the variables. Adds to the first pass."""
    if events.distance is None or events.chirp_mass is None:
        return {}
    variables, _ = _variables(events, cosmology)
    totals = {"variables": np.array([variables.sum(axis=1), (variables**2).sum(axis=1)])}
    if events.mass_ratio is not None and np.isfinite(events.mass_ratio).all():
        totals["mass_ratio"] = np.array(len(events))
    return totals


def _chebyshev(x: Array, degree: int) -> tuple[Array, Array]:
    """Return the polynomials and their derivatives, each ``(degree + 1, n)``."""
    values, slopes = np.ones((degree + 2, len(x))), np.zeros((degree + 2, len(x)))
    values[1], slopes[1], twice = x, 1, 2 * x
    for order in range(2, degree + 1):
        values[order] = twice * values[order - 1] - values[order - 2]
        slopes[order] = twice * slopes[order - 1] + 2 * values[order - 1] - slopes[order - 2]
    return values[:-1], slopes[:-1]


@dataclass(frozen=True, eq=False)
class Score:
    """The basis for one population's weights, and once `solved`, their coefficients by fold.

    ``terms`` is the table of `model_terms`, or None where the model has no threshold.
    """

    cosmology: Cosmology
    selection: Selection | None
    terms: Array | None
    centre: Array
    scale: Array
    degrees: tuple[int, ...]
    training_share: float
    coefficients: Array | None = None

    @classmethod
    def planned(
        cls, sums: Sums, cosmology: Cosmology, selection: Selection | None, terms: Array | None
    ) -> "Score":
        """Choose the basis from the first pass."""
        centre, square = sums.totals["variables"] / sums.events
        scale = np.sqrt(np.maximum(square - centre**2, 1e-8))
        degrees = next(degrees for fewest, degrees in _DEGREES if sums.events >= fewest)
        if "mass_ratio" not in sums.totals:
            degrees = (*degrees[:2], 0)
        share = min(1, _TRAINING_EVENTS / sums.events)
        return cls(cosmology, selection, terms, centre, _SOFTNESS * scale, degrees, share)

    @cached_property
    def _orders(self) -> tuple[Array, ...]:
        """The products kept: those with high orders in several variables add only noise."""
        orders = np.indices([degree + 1 for degree in self.degrees])
        return np.nonzero(np.tensordot(1 / np.maximum(self.degrees, 1), orders, axes=1) <= 1.26)

    def _factors(self, events: Events) -> list[tuple[Array, Array]]:
        """Return, for each variable, its polynomials and their change along a boost."""
        variables, change = _variables(events, self.cosmology)
        bounded = np.tanh((variables - self.centre[:, None]) / self.scale[:, None])
        change *= (1 - bounded**2) / self.scale[:, None]
        polynomials = map(_chebyshev, bounded, self.degrees)
        return [(v, slopes * c) for (v, slopes), c in zip(polynomials, change, strict=True)]

    def _threshold(self, events: Events) -> tuple[Array, Array, Array]:
        """Return each event's cell in the table of terms, its boost slope, and its fiducial s."""
        if self.selection is None or self.terms is None:
            return (
                np.zeros(len(events), dtype=np.intp),
                np.zeros(len(events)),
                np.zeros(len(events)),
            )
        cell, slope = locate(self.selection, events)
        return cell, slope, slope * self.terms[0, cell]

    def learn(self, events: Events) -> Sums:
        """Second pass: sum B B^T and the response of B, for the basis B in each fold."""
        first, second, third = self._orders
        products, responses = np.zeros((2, len(first), len(first))), np.zeros((2, len(first)))
        for fold, _, block in _fold_blocks(events, self.training_share):
            (distance, distance_change), (mass, mass_change), (ratio, _) = self._factors(block)
            basis = distance[first] * mass[second] * ratio[third]
            products[fold] += basis @ basis.T
            change = (distance_change[:, None] * mass + distance[:, None] * mass_change) @ ratio.T
            responses[fold] += basis @ (2 + self._threshold(block)[2]) - change[self._orders]
        return Sums({"products": products, "responses": responses})

    def solved(self, sums: Sums) -> "Score":
        """Solve <B B^T> c = response(B) in each fold, and hand the result to the other."""
        coefficients = np.zeros((2, *np.add(self.degrees, 1)))
        for fold in (0, 1):
            products, responses = sums.totals["products"][fold], sums.totals["responses"][fold]
            solution = np.linalg.solve(products + _RIDGE * np.eye(len(products)), responses)
            # The constant is the count estimator, which is kept apart: it alone feels a density
            # dipole, and it has an alpha of its own.
            solution[0] -= solution @ products[0] / max(products[0, 0], 1)
            coefficients[1 - fold][self._orders] = solution
        return replace(self, coefficients=coefficients)

    def apply(self, events: Events) -> Sums:
        """Third pass: sum the features (1, w, w s - Dw), with s the fiducial threshold term."""
        assert self.coefficients is not None
        features = np.ones((3, len(events)))
        cell, boost, term = self._threshold(events)
        for fold, rows, block in _fold_blocks(events):
            (distance, distance_change), (mass, mass_change), (ratio, _) = self._factors(block)
            by_mass = self.coefficients[fold].transpose(0, 2, 1)
            level, slope = (
                np.einsum("ikn,kn->in", by_mass @ m, ratio) for m in (mass, mass_change)
            )
            weight = (level * distance).sum(axis=0)
            change = (level * distance_change + slope * distance).sum(axis=0)
            features[1, rows], features[2, rows] = weight, weight * term[rows] - change
        cells = np.array([np.bincount(cell, boost * row, CELLS) for row in features[:2]])
        sums = accumulate(events, features, self.selection)
        return replace(sums, totals=sums.totals | {"cells": cells})

    def weighting(self, sums: Sums) -> tuple[Weighting, AlphaPrior | None]:
        """Return the count and score estimators, and their alphas under the population model.

        The score is scaled to respond to the velocity with an alpha near 1.
        """
        _, mean, gain = feature_means(sums)
        names = ("count", "score")
        weight = np.array([[0.5, 0, 0], [-mean / gain, 1 / gain, 0]])
        response = np.array([[1, 0, 0], [-2 * mean / gain, 2 / gain, 1 / gain]])
        if self.selection is None or self.terms is None:
            return Weighting(names, weight, response, np.ones(2)), None
        threshold = self.terms @ sums.totals["cells"].T / sums.events  # <s> and <w s>, by draw
        unselected = np.array([1, 1 - threshold[0, 1] / gain])
        alphas = unselected + threshold @ weight[:, :2].T
        floor = self.selection.population.alpha_floor
        prior = AlphaPrior.from_draws(names, alphas[0], alphas[1:], floor)
        # The draws are small simulations: they give the spread, and the large one gives the centre.
        return Weighting(names, weight, response, unselected), replace(prior, mean=alphas[0])
