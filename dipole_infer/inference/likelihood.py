"""The likelihood of a velocity, with the alphas and every nuisance integrated out exactly.

A Gaussian nuisance, such as the density dipole D, only shifts the values and widens their
covariance, to C. Let y be the values less that shift. With the design T of `LinearModel`, the
scores b = T^T C^-1 y and the Fisher matrix F = T^T C^-1 T, a velocity beta n and standardised
alphas a have

    ln L = beta b_0 - beta^2 F_00 / 2 + a.(beta b_a - beta^2 F_a0) - beta^2 a.F_aa.a / 2

where b and F are taken along n. That is Gaussian in a. With h = beta b_a - beta^2 F_a0 and the
precision S = 1 + beta^2 F_aa, the integral over the prior of a is

    ln L = beta b_0 - beta^2 F_00 / 2 + h.S^-1.h / 2 - ln det(S) / 2

Every log-likelihood here is relative to isotropy: v = D = 0, with any other nuisance free.

If the velocity is fixed and D is sought, the two change places: see `DensityLikelihood`.
"""

import copy
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.config.constraints import Nuisance, widened
from dipole_infer.config.hypotheses import Hypothesis, Intrinsic, is_intrinsic_only
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.blocks import INTRINSIC
from dipole_infer.inference.linear import LinearModel
from dipole_infer.physics.alpha import AlphaPrior


class Ray(NamedTuple):
    """Those terms along ``n`` directions, in the basis ``rotation`` that makes F_aa diagonal."""

    score: Array  # b_0, (n,)
    fisher: Array  # F_00, (n,)
    alpha_score: Array  # b_a, (n, p)
    cross_fisher: Array  # F_a0, (n, p)
    alpha_fisher: Array  # the diagonal of F_aa, (n or 1, p)
    rotation: Array  # (n or 1, p, p)


class Likelihood:
    """The marginal likelihood of a linear model's values, under one prior on D."""

    subject = "velocity"  # for messages

    def __init__(self, linear: LinearModel, intrinsic: Intrinsic) -> None:
        linear = linear.under(intrinsic)
        self._prepare(linear, *linear.without_nuisances(), linear.design())

    def _prepare(self, linear: LinearModel, shift: Array, covariance: Array, design: Array) -> None:
        """Work out F and C^-1 T, from the shift of the values, C and T."""
        self._shift = shift
        self._null_shift, null_covariance = linear.under(Intrinsic()).without_nuisances()
        self._precision = np.linalg.inv(covariance)
        self._null_precision = np.linalg.inv(null_covariance)
        # The price of a free D: the Gaussian that it widens is lower than isotropy's.
        self._occam = (np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(null_covariance)[1]) / 2

        self._projector = np.einsum("mn,nja->mja", self._precision, design)  # C^-1 T
        # F, indexed by two axes of v and then two of the terms (1, a).
        self._fisher = np.einsum("mja,mkb->abjk", design, self._projector)
        # Under even exposure F is the same along every direction, and is diagonalised just once.
        diagonal = np.trace(self._fisher) / 3
        departure = np.abs(self._fisher - np.multiply.outer(np.eye(3), diagonal)).max()
        self.isotropic = bool(departure < 1e-10 * np.abs(diagonal).max())
        self._decoupled = np.linalg.eigh(diagonal[None, 1:, 1:]) if self.isotropic else None
        self._observe(linear)

    @classmethod
    def of(
        cls, measurement: Measurement, alphas: Mapping[str, AlphaPrior], intrinsic: Intrinsic
    ) -> "Likelihood":
        """Return the likelihood of a measurement."""
        return cls(LinearModel.of(measurement, alphas), intrinsic)

    def _observe(self, linear: LinearModel) -> None:
        self.linear = linear
        residual, null_residual = linear.values - self._shift, linear.values - self._null_shift
        self._scores = np.tensordot(residual, self._projector, axes=1)
        self._misfit = ((residual @ self._precision) * residual).sum(axis=-1)
        null_misfit = ((null_residual @ self._null_precision) * null_residual).sum(axis=-1)
        self._offset = (null_misfit - self._misfit) / 2 - self._occam

    def observing(self, values: Array) -> "Likelihood":
        """Return the likelihood of other values. `at` alone accepts a stack of them."""
        other = copy.copy(self)
        other._observe(self.linear._replace(values=values))
        return other

    @property
    def fisher(self) -> Array:
        """The Fisher matrix F_00 of the velocity, shape ``(3, 3)``: the paper's Eq. (54)."""
        return self._fisher[:, :, 0, 0]

    def require_every_axis(self) -> None:
        """Raise an InputError unless the data measure all three components of the velocity."""
        if np.linalg.matrix_rank(self.fisher) < 3:
            raise InputError(
                f"These data say nothing of the {self.subject} along some direction. Fit them "
                "together with a catalogue, or with a constraint on all three of its components."
            )

    def best_fit(self) -> Array:
        """Return F_00^-1 b_0: the velocity of greatest likelihood at the prior-mean alphas."""
        return np.linalg.solve(self.fisher, self._scores[0])

    def at(self, velocity: Array) -> Array:
        """Return ln L at one velocity, for each set of values."""
        fisher = np.einsum("a,b,abjk->jk", velocity, velocity, self._fisher)
        scores = self._scores @ velocity
        h = scores[..., 1:] - fisher[0, 1:]
        precision = np.eye(len(fisher) - 1) + fisher[1:, 1:]
        gain = ((h @ np.linalg.inv(precision)) * h).sum(axis=-1)
        occam = np.linalg.slogdet(precision)[1]
        return self._offset + scores[..., 0] + (gain - fisher[0, 0] - occam) / 2

    def along(self, directions: Array) -> Ray:
        """Reduce the likelihood to functions of speed along unit vectors ``(3, n)``."""
        scores = (self._scores @ directions).T
        if self._decoupled is not None:
            fisher = self._fisher[None, 0, 0]
            alpha_fisher, rotation = self._decoupled
            alpha_score = scores[:, 1:] @ rotation[0]
        else:
            fisher = np.tensordot(directions[:, None] * directions, self._fisher, ([0, 1], [0, 1]))
            alpha_fisher, rotation = np.linalg.eigh(fisher[:, 1:, 1:])
            alpha_score = np.einsum("nj,njk->nk", scores[:, 1:], rotation)
        cross_fisher = np.einsum("nj,njk->nk", fisher[:, 0, 1:], rotation)
        alpha_fisher = np.maximum(alpha_fisher, 0)
        return Ray(scores[:, 0], fisher[:, 0, 0], alpha_score, cross_fisher, alpha_fisher, rotation)

    def _terms(self, speeds: Array, directions: Array) -> tuple[Array, Array]:
        """Return the gain in ln L at the best alphas, and ln det(S) / 2, their price."""
        ray, beta = self.along(directions), speeds[:, None]
        gain = beta * ray.score - beta**2 * ray.fisher / 2
        determinant = np.ones((1, 1))
        for score, cross, own in zip(
            ray.alpha_score.T, ray.cross_fisher.T, ray.alpha_fisher.T, strict=True
        ):
            precision = 1 + beta**2 * own
            gain += (score - beta * cross) ** 2 * (beta**2 / (2 * precision))
            determinant = determinant * precision
        return gain, np.log(determinant) / 2

    def on_grid(self, speeds: Array, directions: Array) -> Array:
        """Return ln L, shape ``(s, n)``, for speeds ``(s,)`` and unit vectors ``(3, n)``."""
        gain, occam = self._terms(speeds, directions)
        return gain + (self._offset - occam)

    def chi_squared(self, speeds: Array, directions: Array) -> Array:
        """Return the misfit at the best alphas and nuisances, priors included, as `on_grid`."""
        return self._misfit - 2 * self._terms(speeds, directions)[0]


class DensityLikelihood(Likelihood):
    """The marginal likelihood of a density dipole D, at one fixed velocity.

    The velocity then only shifts the values, by T_0 v. The standardised alphas move them by
    (T_a v) a, and so are one more Gaussian nuisance. What is left is linear in D, with the design Q
    and no alpha. So in every method, read D for the velocity and its size for the speed.
    """

    subject = "density dipole"

    def __init__(self, linear: LinearModel, velocity: Array) -> None:
        linear = linear.under(Intrinsic())
        motion = linear.design() @ velocity
        at_mean_alphas, per_alpha = motion[:, 0], motion[:, 1:]
        count = per_alpha.shape[1]
        self.alphas = Nuisance(per_alpha, sd=np.ones(count), mean=np.zeros(count))
        shift, covariance = widened(linear.covariance, [*linear.nuisances.values(), self.alphas])
        design = linear.nuisances[INTRINSIC].response[:, None, :]
        self._prepare(linear, shift + at_mean_alphas, covariance, design)


def likelihood_under(linear: LinearModel, hypothesis: Hypothesis) -> Likelihood:
    """Return the likelihood of a hypothesis's `free_dipole`, with all else integrated out."""
    if is_intrinsic_only(hypothesis):
        assert hypothesis.fixed_velocity is not None
        return DensityLikelihood(linear, hypothesis.fixed_velocity)
    return Likelihood(linear, hypothesis.intrinsic)
