"""The response of estimators whose directions are means of sky posteriors.

An event has the true direction n and the posterior mean m. The empirical form knows only m, so it
takes m m^T for m n^T, and has a boost leave an event's localisation alone. Neither is quite so: a
posterior's prior is not the population, events at the threshold are the worst localised, and a
boost makes the others louder.

On a population's reference mock n is known. There the true responses, Q' and R', can be set beside
the empirical R, E and Q of `forms`, and the ratios then correct any catalogue of that population.
A prime here means true, not a derivative: the manual writes S for Q', and R_true for R'.

=========================================  ================================  ======================
Formula                                    Is                                Function
=========================================  ================================  ======================
Q' = (3/N) sum of u m n^T                  the response to a density dipole  `_true_intrinsic`
R' = 2 Q' + dQ'/d(n.v)                     the response to a velocity        `_true_response`
alpha = trace(R' - E) / trace(R)           the alpha with posteriors         `_alpha`
(R' - E - alpha R) / R, and (Q' - Q) / R   what E and Q must gain            `_correction`
the covariance of alpha                    the error of a finite bank        `_alpha_covariance`
=========================================  ================================  ======================

The Earth turns, so in ICRS axes each matrix is diagonal, with equal entries for x and y. Only the
diagonals are held.
"""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.cache import cached, digest_of
from dipole_infer._support.threads import serial_blas
from dipole_infer.estimators.measurement import PopulationMeasurement
from dipole_infer.estimators.variables import Variables
from dipole_infer.estimators.weights.base import Features, Means, Weights
from dipole_infer.estimators.weights.paper import PaperWeights
from dipole_infer.physics.alpha import AlphaPrior, population_prior
from dipole_infer.physics.selection import Selection
from dipole_infer.simulation.localisation.bank_store import SHIPPED_BANKS
from dipole_infer.simulation.reference_mock import (
    PRECISE_EVENTS,
    ReferenceMock,
    ShiftedCatalogue,
    reference_key,
    reference_mock,
    simulate_reference,
)

ONE_SITE = (
    "A network at one site cannot measure the dipole: it sees the same signal from a source and "
    "from its mirror image at the antipode, and only a second site can tell them apart."
)
# The keys of the shipped files, where they are not the names of the fields.
_STORED_AS = {
    "fixed_correction": "uneven",
    "intrinsic_correction": "intrinsic",
    "mean_alignment": "along",
    "mean_square": "square",
}


@dataclass(frozen=True, eq=False)
class PosteriorResponse:
    """What sky posteriors do to ``k`` estimators. The last axis of a matrix is its diagonal.

    Attributes:
        estimators: Their names.
        alpha: Shape ``(k,)``. It is NaN for a weight that no event of the model has.
        alpha_covariance: From the finite sizes of the bank and the mock, shape ``(k, k)``.
        fixed_correction: What E must gain, as a multiple of R; shape ``(k, 3)``.
        intrinsic_correction: What Q must gain, likewise.
        response: The mock's empirical R, shape ``(k, 3)``.
        intrinsic_response: Its Q, likewise.
        covariance: Its Sigma times N, shape ``(k, k, 3)``.
        mean_alignment: The mean of m.n.
        mean_square: The mean of |m|^2.
    """

    estimators: tuple[str, ...]
    alpha: Array
    alpha_covariance: Array
    fixed_correction: Array
    intrinsic_correction: Array
    response: Array
    intrinsic_response: Array
    covariance: Array
    mean_alignment: float
    mean_square: float

    def to_dict(self) -> dict[str, Any]:
        """Return plain values, for JSON."""
        values = vars(self).items()
        return {_STORED_AS.get(name, name): np.asarray(value).tolist() for name, value in values}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "PosteriorResponse":
        """Invert `to_dict`."""
        field_of = {key: name for name, key in _STORED_AS.items()}
        fields: dict[str, Any] = {
            field_of.get(key, key): np.array(value) if isinstance(value, list) else value
            for key, value in values.items()
        }
        fields["estimators"] = tuple(values["estimators"])
        return cls(**fields)

    def _rows(self, estimators: tuple[str, ...]) -> list[int]:
        return [self.estimators.index(name) for name in estimators]

    def shift(self, selection_alone: AlphaPrior) -> AlphaPrior:
        """Return what localisation adds to the fiducial alphas of selection alone."""
        rows = self._rows(selection_alone.estimators)
        shift = np.nan_to_num(self.alpha[rows] - selection_alone.fiducial)
        covariance = self.alpha_covariance[np.ix_(rows, rows)]
        return AlphaPrior(selection_alone.estimators, shift, shift, covariance)

    def corrected(self, part: PopulationMeasurement) -> PopulationMeasurement:
        """Return the same estimators, with E and Q corrected by multiples of their own R."""
        rows = self._rows(part.estimators)
        # R times a diagonal matrix, on the right: each column is one component of the dipole.
        fixed_gain = part.response * self.fixed_correction[rows, None, :]
        intrinsic_gain = part.response * self.intrinsic_correction[rows, None, :]
        fixed = 0 if part.fixed_response is None else part.fixed_response
        return replace(
            part,
            fixed_response=fixed + fixed_gain,
            intrinsic_response=part.intrinsic_response + intrinsic_gain,
            model_mean_square=self.mean_square,
        )

    def expected(self, events: int) -> PopulationMeasurement:
        """Return the estimators of so many of the model's events, with values of zero.

        The weights must have no E of their own, as the paper's have none.
        """
        size, identity = len(self.estimators), np.eye(3)
        covariance = np.einsum("kla,ab->kalb", self.covariance / events, identity)
        part = PopulationMeasurement(
            events=events,
            estimators=self.estimators,
            values=np.zeros((size, 3)),
            response=self.response[:, None, :] * identity,
            intrinsic_response=self.intrinsic_response[:, None, :] * identity,
            covariance=covariance.reshape(3 * size, 3 * size),
            mean_square=self.mean_square,
        )
        return self.corrected(part)


def posterior_response(
    selection: Selection, weights: Weights, reference: ReferenceMock | None = None
) -> PosteriorResponse:
    """Apply some weights to the reference mock of a population that has one."""
    rest, ahead, behind, strata, epsilon = reference or reference_mock(selection)
    sums = _MockSums(events=len(rest.events), bank_size=len(strata))

    def features_of(sample: ShiftedCatalogue) -> Features:
        return weights.features(Variables(sample.events, selection.cosmology, selection))

    with serial_blas():
        # The means in the weights, such as d0, are the whole sky's, which a boost does not change.
        # So the mixing at rest serves the shifted samples too.
        features = features_of(rest)
        mixing = weights.mixing(Means.of(features))
        weight = mixing.weight @ features.value
        weight_ahead = mixing.weight @ features_of(ahead).value
        weight_behind = mixing.weight @ features_of(behind).value
        scaled = mixing.scaled_response @ features.value
        unscaled = 2 * weight - mixing.weight @ features.change - scaled
        covariance = _covariance_times_events(rest, weight)

    response = _empirical(sums, rest, scaled)  # R
    fixed = _empirical(sums, rest, unscaled)  # E
    intrinsic = _empirical(sums, rest, weight)  # Q
    true_intrinsic = _true_intrinsic(sums, rest, weight)  # Q'
    true_response = _true_response(  # R'
        at_rest=true_intrinsic,
        ahead=_true_intrinsic(sums, ahead, weight_ahead),
        behind=_true_intrinsic(sums, behind, weight_behind),
        epsilon=epsilon,
    )
    alpha = _alpha(true_response, fixed, response)
    residual = true_response - fixed - alpha[:, None, None] * response

    return PosteriorResponse(
        estimators=mixing.estimators,
        alpha=alpha,
        alpha_covariance=_alpha_covariance(residual, response, strata),
        fixed_correction=_correction(residual, response),
        intrinsic_correction=_correction(true_intrinsic - intrinsic, response),
        response=response.sum(axis=-1),
        intrinsic_response=intrinsic.sum(axis=-1),
        covariance=covariance,
        mean_alignment=float(rest.alignment.sum(axis=0).mean()),
        mean_square=float((rest.events.direction**2).sum(axis=0).mean()),
    )


class _MockSums(NamedTuple):
    """Makes the matrices of a reference mock, keeping apart what each event of the bank adds.

    Every mock event borrows its errors from one event of the bank, its lender. So a matrix has the
    shape ``(k, 3, bank_size)``: estimator, entry of the diagonal, and lender. Its sum over the last
    axis is the matrix itself, and its scatter along that axis gives the error.

    Attributes:
        events: N, which is that of the sample at rest.
    """

    events: int
    bank_size: int

    def matrix(self, sample: ShiftedCatalogue, weight: Array, diagonal: Array) -> Array:
        """Return (3/N) sum of w X, for weights w ``(k, n)`` and each X's diagonal ``(3, n)``."""
        diagonal = _averaged_about_the_pole(diagonal)
        by_lender = np.empty((len(weight), 3, self.bank_size))
        for estimator, axis in np.ndindex(len(weight), 3):
            terms = weight[estimator] * diagonal[axis]
            by_lender[estimator, axis] = np.bincount(sample.lender, terms, self.bank_size)
        return 3 / self.events * by_lender


def _averaged_about_the_pole(diagonal: Array) -> Array:
    """Give x and y their mean, in diagonals ``(3, n)``. That only lowers the mock's noise."""
    x, y, z = diagonal
    equator = (x + y) / 2
    return np.array([equator, equator, z])


def _empirical(sums: _MockSums, sample: ShiftedCatalogue, weight: Array) -> Array:
    """Return (3/N) sum of w m m^T: R for w = g, E for 2u - Du - g, and Q for u."""
    return sums.matrix(sample, weight, sample.events.direction**2)


def _covariance_times_events(sample: ShiftedCatalogue, weight: Array) -> Array:
    """Return N Sigma_kl = (9/N) sum of u_k u_l m m^T, shape ``(k, k, 3)``."""
    diagonal = _averaged_about_the_pole(sample.events.direction**2)
    by_axis = [(weight * entry) @ weight.T for entry in diagonal]
    return 9 / len(sample.events) * np.stack(by_axis, axis=-1)


def _true_intrinsic(sums: _MockSums, sample: ShiftedCatalogue, weight: Array) -> Array:
    """Return Q' = (3/N) sum of u m n^T, shape ``(k, 3, bank_size)``.

    A density dipole D multiplies the number of events like each one by 1 + n.D, with n its true
    direction. The estimator y = (3/N) sum of u m then gains (3/N) sum of u m (n.D), which is Q' D.
    """
    return sums.matrix(sample, weight, sample.alignment)


def _true_response(at_rest: Array, ahead: Array, behind: Array, epsilon: float) -> Array:
    """Return R' = 2 Q' + dQ'/d(n.v), from the Q' of the three samples, in the same shape.

    Aberration crowds the sky by 1 + 2 n.v, as a density dipole of 2v would, and so gives 2 Q' v.
    The Doppler shift changes the weights, which events are detected, and how well each is
    localised. To first order, what the events towards n add to y changes by n.v times its
    derivative; and summed over the sky, that is dQ'/d(n.v) times v.

    The derivative is a central difference between the samples with n.v = +-``epsilon``. Both keep
    the N of the sample at rest, so that the events which cross the threshold are counted.
    """
    return 2 * at_rest + (ahead - behind) / (2 * epsilon)


def _alpha(true_response: Array, fixed: Array, response: Array) -> Array:
    """Return alpha = trace(R' - E) / trace(R), shape ``(k,)``.

    The likelihood has the response alpha R + E, and the truth is R'. One number cannot make them
    equal on every axis, so alpha makes them equal on average.
    """
    scaled = (true_response - fixed).sum(axis=-1)
    return scaled.sum(axis=1) / _divisor(response).sum(axis=1)


def _correction(shortfall: Array, response: Array) -> Array:
    """Return what a matrix lacks on each axis, as a multiple of R; shape ``(k, 3)``.

    E lacks R' - E - alpha R, the difference between the pole and the equator that alpha cannot
    hold. Q lacks Q' - Q. As multiples of R they carry over to a catalogue whose events are better
    or worse localised than the mock's.
    """
    return np.nan_to_num(shortfall.sum(axis=-1) / _divisor(response))


def _divisor(response: Array) -> Array:
    """Return R ``(k, 3)``, with NaN for a weight that no event of the mock has."""
    total = response.sum(axis=-1)
    return np.where((total > 0).all(axis=1, keepdims=True), total, np.nan)


def _alpha_covariance(residual: Array, response: Array, strata: Array) -> Array:
    """Return the covariance of the alphas over other banks and mocks, shape ``(k, k)``.

    Alpha is a ratio of two sums over lenders. To first order, its error is the sum of

        e = trace(R' - E - alpha R) of one lender, over trace(R) of all

    A source borrows at random within its stratum: the bank's events that are like it. So only the
    scatter of e within a stratum is noise, and a stratum of h lenders adds h times its variance.

    Args:
        residual: R' - E - alpha R, shape ``(k, 3, bank_size)``.
        response: R, likewise.
        strata: The number of each lender's stratum, shape ``(bank_size,)``.
    """
    errors = np.nan_to_num(residual.sum(axis=1) / _divisor(response).sum(axis=1, keepdims=True))
    sizes = np.bincount(strata)
    means = np.array([np.bincount(strata, row) for row in errors]) / sizes
    deviations = errors - means[:, strata]
    bessel = sizes / np.maximum(sizes - 1, 1)  # since each mean comes from the same lenders
    return np.einsum("kb,lb,b->kl", deviations, deviations, bessel[strata])


def shipped_file(selection: Selection) -> Path:
    """Return where `make banks` keeps a ready-made model's response for the paper's weights."""
    return SHIPPED_BANKS / f"{digest_of(reference_key(selection))[:16]}.json"


def paper_posterior_response(selection: Selection) -> PosteriorResponse:
    """Return the `posterior_response` of the paper's weights: shipped, cached, or computed."""
    path = shipped_file(selection)
    if path.exists():
        return PosteriorResponse.from_dict(json.loads(path.read_text(encoding="utf-8")))

    def compute() -> dict[str, Any]:
        reference = None
        if selection.has_bank and selection.population.sampled is not None:
            # Such a population has just had a bank built for it, beside which this costs little.
            reference = simulate_reference(selection, PRECISE_EVENTS, seed=1)
        return posterior_response(selection, PaperWeights(), reference).to_dict()

    return PosteriorResponse.from_dict(cached("localisation", reference_key(selection), compute))


def mean_alignment(selection: Selection) -> float:
    """Return the mean of m.n. Without sites, it is that of the assumed position error."""
    if selection.has_posteriors:
        return paper_posterior_response(selection).mean_alignment
    if selection.network.located:
        return 0.0
    return float(1 - np.radians(selection.population.errors.sky) ** 2)


def posterior_prior(selection: Selection) -> AlphaPrior:
    """Return the prior of the paper's three alphas, for events with sky posteriors."""
    prior = population_prior(selection)
    if not selection.has_posteriors:
        return prior
    return prior.plus(paper_posterior_response(selection).shift(prior))
