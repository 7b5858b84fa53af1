"""The likelihood of a velocity, with the alphas and an intrinsic dipole integrated out exactly.

At a given velocity v the estimators are linear in the Gaussian alphas and in the Gaussian dipole D,
so they are Gaussian themselves. Every log-likelihood here is relative to isotropy.
"""

import copy
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.config.hypotheses import Intrinsic
from dipole_infer.config.priors import block_diagonal, stacked_alphas
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.physics.alpha import AlphaPrior


class Linear(NamedTuple):
    """All populations as one linear model, for ``c`` channels and ``p`` free alphas."""

    covariance: Array  # (3c, 3c)
    response: Array  # (c, 3, 3)
    intrinsic_response: Array  # (3c, 3)
    alpha_mean: Array  # (c,)
    alpha_factor: Array  # (c, p)

    @classmethod
    def of(cls, measurement: Measurement, alphas: Mapping[str, AlphaPrior]) -> "Linear":
        """Stack a measurement with the alpha priors of its populations and estimators."""
        parts = measurement.populations
        for name, part in parts.items():
            if name not in alphas or not set(part.estimators) <= set(alphas[name].estimators):
                raise InputError(f"Give an alpha prior for {name}: {', '.join(part.estimators)}.")
        return cls(
            block_diagonal([part.covariance for part in parts.values()]),
            np.concatenate([part.response for part in parts.values()]),
            np.concatenate([part.intrinsic_response for part in parts.values()]).reshape(-1, 3),
            *stacked_alphas({n: alphas[n].select(part.estimators) for n, part in parts.items()}),
        )

    def design(self) -> Array:
        """Return T, shape ``(3c, 1 + p, 3)``: the mean is T @ v @ (1, standardised alphas)."""
        scales = np.column_stack([self.alpha_mean, self.alpha_factor])
        return np.einsum("cj,cab->cajb", scales, self.response).reshape(len(self.covariance), -1, 3)

    def expected(self, alpha: Array, velocity: Array, intrinsic: Array) -> Array:
        """Return flat means ``(..., 3c)`` for alphas ``(..., c)`` and vectors ``(..., 3)``."""
        kinematic = np.repeat(alpha, 3, axis=-1) * (velocity @ self.response.reshape(-1, 3).T)
        return kinematic + intrinsic @ self.intrinsic_response.T

    def noise(self, random: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Draw the scatter of the flat estimators about their mean, shape ``(*shape, 3c)``."""
        normal = random.standard_normal((*shape, len(self.covariance)))
        return normal @ np.linalg.cholesky(self.covariance).T


class Ray(NamedTuple):
    """The likelihood along directions n, as a function of the speed.

    In the basis ``rotation`` the free alphas decouple. With h = beta pull - beta^2 drag and
    s = 1 + beta^2 stiffness, each is Gaussian with mean h/s and variance 1/s.
    """

    signal: Array  # (n,)
    information: Array  # (n,)
    pull: Array  # (n, p)
    drag: Array  # (n, p)
    stiffness: Array  # (n or 1, p)
    rotation: Array  # (n or 1, p, p)


class Likelihood:
    """The marginal likelihood of flat estimator ``values``, under one prior on D."""

    def __init__(self, linear: Linear, values: Array, intrinsic: Intrinsic) -> None:
        self.linear, self._shift = linear, linear.intrinsic_response @ intrinsic.mean
        spread = intrinsic.sd * linear.intrinsic_response
        covariance = linear.covariance + spread @ spread.T
        self._precision = np.linalg.inv(covariance)
        self._null_precision = np.linalg.inv(linear.covariance)
        self._occam = np.linalg.slogdet(self._null_precision @ covariance)[1] / 2
        design = linear.design()
        self._projector = np.einsum("mn,nja->mja", self._precision, design)
        self._fisher = np.einsum("mja,mkb->abjk", design, self._projector)
        diagonal = np.trace(self._fisher) / 3
        departure = np.abs(self._fisher - np.multiply.outer(np.eye(3), diagonal)).max()
        self.isotropic = bool(departure < 1e-10 * np.abs(diagonal).max())
        self._decoupled = np.linalg.eigh(diagonal[None, 1:, 1:]) if self.isotropic else None
        self._observe(values)

    @classmethod
    def of(
        cls, measurement: Measurement, alphas: Mapping[str, AlphaPrior], intrinsic: Intrinsic
    ) -> "Likelihood":
        """Return the likelihood of a measurement's own values."""
        return cls(Linear.of(measurement, alphas), measurement.values.ravel(), intrinsic)

    def _observe(self, values: Array) -> None:
        residual = values - self._shift
        self._scores = np.tensordot(residual, self._projector, axes=1)
        self._misfit = ((residual @ self._precision) * residual).sum(axis=-1)
        null_misfit = ((values @ self._null_precision) * values).sum(axis=-1)
        self._offset = (null_misfit - self._misfit) / 2 - self._occam

    def observing(self, values: Array) -> "Likelihood":
        """Return the likelihood of other values. `at` alone accepts a stack of them."""
        other = copy.copy(self)
        other._observe(values)
        return other

    @property
    def fisher(self) -> Array:
        """The Fisher matrix F of the velocity at the prior-mean alphas, shape ``(3, 3)``."""
        return self._fisher[:, :, 0, 0]

    def best_fit(self) -> Array:
        """Return F^-1 b: the velocity of greatest likelihood at the prior-mean alphas."""
        return np.linalg.solve(self.fisher, self._scores[0])

    def at(self, velocity: Array) -> Array:
        """Return ln L at one velocity, for each set of values."""
        products = np.einsum("a,b,abjk->jk", velocity, velocity, self._fisher)
        scores = self._scores @ velocity
        pull = scores[..., 1:] - products[0, 1:]
        precision = np.eye(len(products) - 1) + products[1:, 1:]
        gain = ((pull @ np.linalg.inv(precision)) * pull).sum(axis=-1)
        occam = np.linalg.slogdet(precision)[1]
        return self._offset + scores[..., 0] + (gain - products[0, 0] - occam) / 2

    def along(self, directions: Array) -> Ray:
        """Reduce the likelihood to functions of speed along unit vectors ``(3, n)``."""
        scores = (self._scores @ directions).T
        if self._decoupled is not None:
            products = self._fisher[None, 0, 0]
            stiffness, rotation = self._decoupled
            pull = scores[:, 1:] @ rotation[0]
        else:
            products = np.tensordot(
                directions[:, None] * directions, self._fisher, ([0, 1], [0, 1])
            )
            stiffness, rotation = np.linalg.eigh(products[:, 1:, 1:])
            pull = np.einsum("nj,njk->nk", scores[:, 1:], rotation)
        drag = np.einsum("nj,njk->nk", products[:, 0, 1:], rotation)
        return Ray(scores[:, 0], products[:, 0, 0], pull, drag, np.maximum(stiffness, 0), rotation)

    def _terms(self, speeds: Array, directions: Array) -> tuple[Array, Array]:
        """Return the gain in ln L at the best alphas, and the price of their freedom."""
        ray, beta = self.along(directions), speeds[:, None]
        gain = beta * ray.signal - beta**2 * ray.information / 2
        volume = np.ones((1, 1))
        for pull, drag, stiffness in zip(ray.pull.T, ray.drag.T, ray.stiffness.T, strict=True):
            precision = 1 + beta**2 * stiffness
            gain += (pull - beta * drag) ** 2 * (beta**2 / (2 * precision))
            volume = volume * precision
        return gain, np.log(volume) / 2

    def on_grid(self, speeds: Array, directions: Array) -> Array:
        """Return ln L, shape ``(s, n)``, for speeds ``(s,)`` and unit vectors ``(3, n)``."""
        gain, occam = self._terms(speeds, directions)
        return gain + (self._offset - occam)

    def chi_squared(self, speeds: Array, directions: Array) -> Array:
        """Return the misfit at the best alphas and D, priors included, shaped as `on_grid`."""
        return self._misfit - 2 * self._terms(speeds, directions)[0]
