"""A learned weight w, and the two estimators that it gives: ``count`` and ``score``."""

from dataclasses import dataclass

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.estimators.summing.sums import row_products
from dipole_infer.estimators.variables import Variables
from dipole_infer.estimators.weights.base import Features, Means, Mixing
from dipole_infer.estimators.weights.optimal import folds
from dipole_infer.estimators.weights.optimal.arguments import Standardisation
from dipole_infer.estimators.weights.optimal.basis import Basis, Polynomials

_LEAST_RESPONSE = 0.25  # as a share of <w^2>, which is the whole response of an exact score


@dataclass(frozen=True, eq=False)
class Score:
    """One population's optimal `Weights`, whose features are f = (1, w).

    Attributes:
        coefficients: The c_ijkl that weight each fold, shape ``(2, *basis.shape)``. The weight is
            evaluated in their precision.
    """

    standardisation: Standardisation
    basis: Basis
    coefficients: Array

    def features(self, variables: Variables) -> Features:
        """Return f = (1, w) and Df = (0, Dw)."""
        arguments = self.standardisation.arguments(variables).astype(self.coefficients.dtype)
        events = len(variables.events)
        value, change, at_threshold = np.empty((3, events))
        for fold, rows in folds.blocks_by_fold(variables.events):
            polynomials = self.basis.polynomials(arguments.select(rows))
            block = _series(self.coefficients[fold], polynomials)
            value[rows], change[rows], at_threshold[rows] = block
        one, zero = np.ones(events), np.zeros(events)
        return Features(
            value=np.array([one, value]),
            change=np.array([zero, change]),
            at_threshold=np.array([one, at_threshold]),
        )

    def mixing(self, means: Means) -> Mixing:
        """Centre the score, and scale it so that its response is that of the counts.

        Under a window the features are (T, T w), and the centred weight is u = T (w - w0), with
        w0 = <T w> / <T>. As <u> = 0, its response before the threshold term is -<Du>. Dividing by
        -<Du> / <T> gives it the response <T> of the counts, so both estimators have g = T.

        Where the divisor has to be held up, the response falls short of <T>. That biases nothing,
        since E takes whatever 2u - Du - g leaves.
        """
        mean_window, mean_weight = means.value
        centred = np.array([-mean_weight / mean_window, 1])
        # In a narrow window -<Du> can be near zero, or negative, and is then no fit divisor.
        least = _LEAST_RESPONSE * (centred @ means.products @ centred)
        divisor = max(-centred @ means.change, least) / mean_window
        if divisor == 0:  # w is constant, and the estimator will be left out
            divisor = 1
        window_alone = np.array([1.0, 0.0])
        return Mixing(
            estimators=("count", "score"),
            weight=np.array([window_alone / 2, centred / divisor]),
            scaled_response=np.array([window_alone, window_alone]),
        )


def _series(coefficients: Array, polynomials: Polynomials) -> tuple[Array, Array, Array]:
    """Return w, Dw and w at the threshold, each of shape ``(n,)``.

    The sum is nested, with the SNR outermost, so that the three share most of the work:

        w = sum_l P_l(snr_excess) A_l
        A_l = sum_i P_i(distance) C_il
        C_il = sum_jk c_ijkl P_j(source_mass) P_k(mass_ratio)

    D passes through each line by the product rule, and leaves the mass ratio alone.
    """
    value, change, at_threshold = polynomials
    inner = _sum_over_masses(coefficients, value.source_mass, value.mass_ratio)
    inner_change = _sum_over_masses(coefficients, change.source_mass, value.mass_ratio)

    middle = _sum_over_distance(inner, value.distance)
    middle_change = _sum_over_distance(inner, change.distance)
    middle_change += _sum_over_distance(inner_change, value.distance)

    return (
        (middle * value.snr_excess).sum(axis=0),
        (middle_change * value.snr_excess + middle * change.snr_excess).sum(axis=0),
        (middle * at_threshold.snr_excess).sum(axis=0),
    )


def _sum_over_masses(coefficients: Array, source_mass: Array, mass_ratio: Array) -> Array:
    """Return C_il of each event, shape ``(i, l, n)``, by one matrix product."""
    by_outer_orders = np.einsum("ijkl->iljk", coefficients)
    distances, snrs = by_outer_orders.shape[:2]
    matrix = by_outer_orders.reshape(distances * snrs, -1)
    return (matrix @ row_products(source_mass, mass_ratio)).reshape(distances, snrs, -1)


def _sum_over_distance(inner: Array, distance: Array) -> Array:
    """Return A_l of each event, shape ``(l, n)``."""
    return np.einsum("iln,in->ln", inner, distance)
