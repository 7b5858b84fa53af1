"""Learning an optimal weight: sum G and b in each fold, and solve G c = b."""

from dataclasses import dataclass

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.estimators.response import threshold_term
from dipole_infer.estimators.summing.totals import Totals
from dipole_infer.estimators.variables import Variables
from dipole_infer.estimators.weights.optimal import folds
from dipole_infer.estimators.weights.optimal.arguments import RegressorSums, Standardisation
from dipole_infer.estimators.weights.optimal.basis import Basis
from dipole_infer.estimators.weights.optimal.score import Score
from dipole_infer.estimators.weights.windows import Step, window

_TRAINING_EVENTS = 250_000  # more would add under 0.3% to the information
# Added to the diagonal of the summed G, to which one event adds at most 1. It holds at zero any
# combination that no event constrains, as when a column is constant.
_RIDGE = 0.3


@dataclass(frozen=True, eq=False)
class TrainingSums(Totals):
    """The two sides of G c = b, as sums over the training events of each fold.

    Attributes:
        products: G, shape ``(2, size, size)``.
        responses: b, shape ``(2, size)``.
    """

    products: Array
    responses: Array


@dataclass(frozen=True, eq=False)
class ScoreLearner:
    """All that is fixed about one population's weight before its coefficients are learned.

    Attributes:
        training_share: The share of the events to learn from.
    """

    standardisation: Standardisation
    basis: Basis
    training_share: float

    @classmethod
    def of(cls, sums: RegressorSums, *, with_ratio: bool, with_snr: bool) -> "ScoreLearner":
        """Choose the arguments and the basis, from the first pass."""
        return cls(
            Standardisation.of(sums, with_snr=with_snr),
            Basis.for_catalogue(sums.events, with_ratio=with_ratio, with_snr=with_snr),
            training_share=min(1, _TRAINING_EVENTS / sums.events),
        )

    def sum_chunk(
        self, variables: Variables, steps: tuple[Step, ...], threshold_table: Array | None
    ) -> TrainingSums:
        """Sum G and b over the training events of one chunk.

        Under a window T the basis is T B. An event enters an estimator's response and its variance
        through m m^T, so here it counts for |m|^2, and the weight suits the well localised:

            G = sum of |m|^2 T^2 B B^T
            b = sum of |m|^2 [(2T - DT) B - T DB + s T* B*]

        A star marks a value at the SNR threshold, where the events that s stands for come in.

        Args:
            variables: The chunk.
            steps: Those of the window.
            threshold_table: That of `model_terms`, or None where nothing crosses the threshold.
        """
        variables = variables.select(folds.in_random_share(variables.events, self.training_share))
        arguments = self.standardisation.arguments(variables)
        height, height_change = window(steps, variables)
        square = (variables.events.direction**2).sum(axis=0)

        # What multiplies B in G, and then B, DB and B* in b, for each event.
        on_product = np.sqrt(square) * height
        on_value = square * (2 * height - height_change)
        on_change = -square * height
        on_threshold = square * _threshold_flow(variables, steps, threshold_table)

        basis = self.basis
        products = np.zeros((len(folds.FOLDS), basis.size, basis.size))
        responses = np.zeros((len(folds.FOLDS), basis.size))
        for fold, rows in folds.blocks_by_fold(variables.events):
            polynomials = basis.polynomials(arguments.select(rows))
            products[fold] += basis.sum_of_products(polynomials.value, on_product[rows])
            responses[fold] += basis.sum_of_functions(polynomials.value, on_value[rows])
            responses[fold] += basis.sum_of_functions(polynomials.at_threshold, on_threshold[rows])
            for factors in polynomials.terms_of_change():
                responses[fold] += basis.sum_of_functions(factors, on_change[rows])
        return TrainingSums(products, responses)

    def solve(self, sums: TrainingSums) -> Score:
        """Return the weight that gives each fold the coefficients that the other has learned."""
        coefficients = np.zeros((len(folds.FOLDS), *self.basis.shape))
        for fold, other in zip(folds.FOLDS, reversed(folds.FOLDS), strict=True):
            learned = _best_coefficients(sums.products[other], sums.responses[other])
            coefficients[fold][self.basis.orders] = learned
        # Evaluating the weight is most of the work on a large catalogue, and single precision
        # halves it. Its rounding depends on no direction, and is some 1e-7 of the shot noise.
        is_large = self.training_share < 1
        precision = np.float32 if is_large else np.float64
        return Score(self.standardisation, self.basis, coefficients.astype(precision))


def _threshold_flow(variables: Variables, steps: tuple[Step, ...], table: Array | None) -> Array:
    """Return s T* of each event, for the model's fiducial population; shape ``(n,)``."""
    if table is None or variables.selection is None:
        return np.zeros(len(variables.events))
    cell = threshold_term.cell_of(variables.selection, variables.events)
    height_at_threshold, _ = window(steps, variables.at_threshold())
    return variables.boost_slope * table[threshold_term.FIDUCIAL, cell] * height_at_threshold


def _best_coefficients(products: Array, responses: Array) -> Array:
    """Solve G c = b, and take the constant out of w = c.B.

    The constant is the count estimator. It is kept apart since it alone feels a density dipole and
    the rate of arrival, and has an alpha of its own. As B_0 = 1, the mean of w is (G c)_0 / G_00.
    """
    coefficients = np.linalg.solve(products + _RIDGE * np.eye(len(products)), responses)
    events = max(products[0, 0], 1)  # a fold may be empty
    coefficients[0] -= coefficients @ products[0] / events
    return coefficients
