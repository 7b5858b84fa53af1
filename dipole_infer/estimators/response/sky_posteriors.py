"""The response of estimators whose directions are means of sky posteriors, under a located network.

The empirical form takes m m^T for m n^T, where n is the true direction, and has a boost leave an
event's localisation alone. Neither is quite so: a posterior's prior is not the population, events
at the threshold are the worst localised, and a boost makes the others louder. On the network's
reference mock, where n is known, the true responses to a density dipole and to a velocity are

    Q' = (3/N) sum u m n^T          T = 2 Q' + d/d(n.v) of Q', at fixed N

and alpha = trace(T - E) / trace(R), with the mock's own empirical R and E. The Earth turns, so each
matrix has one entry for its axis and one for the equator. What one alpha cannot hold of the two
goes into E, and Q' - Q into Q, both as multiples of R.
"""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.cache import cached, digest_of
from dipole_infer._support.threads import serial_blas
from dipole_infer.estimators.measurement import PopulationMeasurement
from dipole_infer.estimators.variables import Variables
from dipole_infer.estimators.weights.base import Means, Weights
from dipole_infer.estimators.weights.paper import PaperWeights
from dipole_infer.physics.alpha import AlphaPrior, population_prior
from dipole_infer.physics.selection import Selection
from dipole_infer.simulation.localisation.bank_store import SHIPPED_BANKS
from dipole_infer.simulation.reference_mock import EPSILON, Reference, reference_key, reference_mock

ONE_SITE = (
    "A network at one site cannot measure the dipole: it sees the same signal from a source and "
    "from its mirror image at the antipode, and only a second site can tell them apart."
)
_AXES = np.array([[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 1]])  # x and y are alike


@dataclass(frozen=True, eq=False)
class PosteriorResponse:
    """What sky posteriors do to ``k`` estimators. Matrices are diagonal in ICRS axes.

    Attributes:
        estimators: Their names.
        alpha: Shape ``(k,)``. It is NaN for a weight that no event of the model has.
        alpha_covariance: From the finite sizes of the bank and the mock, shape ``(k, k)``.
        uneven: (T - E) / R - alpha on each axis, shape ``(k, 3)``.
        intrinsic: (Q' - Q) / R, likewise.
        response: The mock's R, likewise.
        intrinsic_response: Its Q, likewise.
        covariance: Its Sigma times N, shape ``(k, k, 3)``.
        along: The mean of m.n.
        square: The mean of |m|^2.
    """

    estimators: tuple[str, ...]
    alpha: Array
    alpha_covariance: Array
    uneven: Array
    intrinsic: Array
    response: Array
    intrinsic_response: Array
    covariance: Array
    along: float
    square: float

    def to_dict(self) -> dict[str, Any]:
        """Return plain values, for JSON."""
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}

    def _rows(self, estimators: tuple[str, ...]) -> list[int]:
        return [self.estimators.index(name) for name in estimators]

    def shift(self, selection_alone: AlphaPrior) -> AlphaPrior:
        """Return what localisation adds to the fiducial alphas of selection alone."""
        rows = self._rows(selection_alone.estimators)
        shift = np.nan_to_num(self.alpha[rows] - selection_alone.fiducial)
        covariance = self.alpha_covariance[np.ix_(rows, rows)]
        return AlphaPrior(selection_alone.estimators, shift, shift, covariance)

    def corrected(self, part: PopulationMeasurement) -> PopulationMeasurement:
        """Return the same estimators, with E and Q as the reference mock says."""
        rows = self._rows(part.estimators)
        uneven, intrinsic = (part.response * x[rows, None] for x in (self.uneven, self.intrinsic))
        return replace(
            part,
            fixed_response=uneven + (0 if part.fixed_response is None else part.fixed_response),
            intrinsic_response=part.intrinsic_response + intrinsic,
            model_mean_square=self.square,
        )

    def expected(self, events: int) -> PopulationMeasurement:
        """Return the estimators of so many of the model's events, with values of zero.

        The weights must have no E of their own, as the paper's have none.
        """
        size, identity = len(self.estimators), np.eye(3)
        covariance = np.einsum("kla,ab->kalb", self.covariance / events, identity)
        part = PopulationMeasurement(
            events,
            self.estimators,
            np.zeros((size, 3)),
            self.response[:, None] * identity,
            self.intrinsic_response[:, None] * identity,
            covariance.reshape(3 * size, -1),
            mean_square=self.square,
        )
        return self.corrected(part)


def posterior_response(
    selection: Selection, weights: Weights, reference: Reference | None = None
) -> PosteriorResponse:
    """Apply some weights to the reference mock of a network with two sites or more."""
    *samples, leaves = reference or reference_mock(selection)
    rest, events = samples[0], len(samples[0].events)
    with serial_blas():
        features = [
            weights.features(Variables(sample.events, selection.cosmology, selection))
            for sample in samples
        ]
        f, change, _ = features[0]
        mixing = weights.mixing(Means(f.mean(axis=1), change.mean(axis=1), f @ f.T / events))
        u, g = mixing.weight @ f, mixing.scaled_response @ f
        fixed = 2 * u - mixing.weight @ change - g

        # Each event's terms of T - E, as a weight and the diagonal of a matrix, with its lender.
        square = 3 / events * _AXES @ rest.events.direction**2
        true = [3 / events * _AXES @ (s.events.direction * s.truth) for s in samples]
        terms = [(2 * u, true[0], rest.lender), (-fixed, square, rest.lender)]
        for index, step in ((1, 2 * EPSILON), (2, -2 * EPSILON)):
            terms.append(
                (mixing.weight @ features[index].value / step, true[index], samples[index].lender)
            )
        scaled, response = np.sum([w @ matrix.T for w, matrix, _ in terms], axis=0), g @ square.T
        divisor = np.where((response > 0).all(axis=1, keepdims=True), response, np.nan)
        alpha = scaled.sum(axis=1) / divisor.sum(axis=1)

        terms.append((-alpha[:, None] * g, square, rest.lender))
        by_lender = sum(
            np.array([np.bincount(lender, row, len(leaves)) for row in w * matrix.sum(axis=0)])
            for w, matrix, lender in terms
        )
        return PosteriorResponse(
            mixing.estimators,
            alpha,
            _sampling_covariance(np.nan_to_num(by_lender / divisor.sum(axis=1)[:, None]), leaves),
            np.nan_to_num(scaled / divisor - alpha[:, None]),
            np.nan_to_num(u @ (true[0] - square).T / divisor),
            response,
            u @ square.T,
            np.stack([3 * (u * axis) @ u.T for axis in square], axis=-1),
            float(true[0].sum() / 3),
            float(square.sum() / 3),
        )


def _sampling_covariance(by_lender: Array, leaves: Array) -> Array:
    """Return the covariance of a sum over the bank's events, each a random draw within its leaf."""
    sizes = np.bincount(leaves)
    means = np.array([np.bincount(leaves, row) for row in by_lender]) / sizes
    residuals = (by_lender - means[:, leaves]) * np.sqrt(sizes / np.maximum(sizes - 1, 1))[leaves]
    return residuals @ residuals.T


def shipped_file(selection: Selection) -> Path:
    """Return where `make banks` keeps a ready-made model's response for the paper's weights."""
    return SHIPPED_BANKS / f"{digest_of(reference_key(selection))[:16]}.json"


def paper_posterior_response(selection: Selection) -> PosteriorResponse:
    """Return `posterior_response` the paper's weights, from the package's files or the cache."""
    if (path := shipped_file(selection)).exists():
        values = json.loads(path.read_text(encoding="utf-8"))
    else:
        values = cached(
            "localisation",
            reference_key(selection),
            lambda: posterior_response(selection, PaperWeights()).to_dict(),
        )
    fields: dict[str, Any] = {k: np.array(v) if np.ndim(v) else v for k, v in values.items()}
    fields["estimators"] = tuple(values["estimators"])
    return PosteriorResponse(**fields)


def can_localise(selection: Selection) -> bool:
    """Say whether a network has places, and more than one."""
    return selection.network.located and not selection.network.one_site


def mean_alignment(selection: Selection) -> float:
    """Return the mean of m.n. Without sites, it is that of the assumed position error."""
    if can_localise(selection):
        return paper_posterior_response(selection).along
    if selection.network.located:
        return 0.0
    return float(1 - np.radians(selection.population.errors.sky) ** 2)


def posterior_prior(selection: Selection) -> AlphaPrior:
    """Return the prior of the paper's three alphas, for events with sky posteriors."""
    prior = population_prior(selection)
    return (
        prior.plus(paper_posterior_response(selection).shift(prior))
        if can_localise(selection)
        else prior
    )
