"""The linear Gaussian model of the estimators, which samplers, evidences and forecasts all read."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.config.priors import stacked_alphas
from dipole_infer.estimators.measurement import Measurement, PopulationMeasurement
from dipole_infer.physics.alpha import AlphaPrior


class LinearModel(NamedTuple):
    """The ``c`` estimators of all populations, stacked, with the prior of their ``p`` free alphas.

        y ~ Normal(alpha R v + E v + Q D, Sigma),      alpha = mean + L a,   a ~ Normal(0, 1)

    Events that arrive faster from ahead act as a density dipole D = v, so under full kinematics E
    includes Q. Vectors are ICRS, and v is in units of c.
    """

    values: Array  # y, (3c,)
    response: Array  # R, (c, 3, 3)
    fixed_response: Array  # E, (3c, 3)
    intrinsic_response: Array  # Q, (3c, 3)
    covariance: Array  # Sigma, (3c, 3c)
    alpha_mean: Array  # (c,)
    alpha_factor: Array  # L, (c, p)

    @classmethod
    def of(cls, measurement: Measurement, alphas: Mapping[str, AlphaPrior]) -> "LinearModel":
        """Stack a measurement with the alpha priors of its populations and estimators."""
        parts = measurement.populations
        for name, part in parts.items():
            if name not in alphas or not set(part.estimators) <= set(alphas[name].estimators):
                raise InputError(f"Give an alpha prior for {name}: {', '.join(part.estimators)}.")
        # Populations are independent. scipy.linalg.block_diag would add its import to every fit.
        covariance, start = np.zeros((measurement.values.size,) * 2), 0
        for part in parts.values():
            rows = slice(start, start := start + part.values.size)
            covariance[rows, rows] = part.covariance
        return cls(
            measurement.values.ravel(),
            np.concatenate([part.response for part in parts.values()]),
            np.concatenate([_fixed_response(part) for part in parts.values()]).reshape(-1, 3),
            np.concatenate([part.intrinsic_response for part in parts.values()]).reshape(-1, 3),
            covariance,
            *stacked_alphas({n: alphas[n].select(part.estimators) for n, part in parts.items()}),
        )

    def mean(self, alpha: Any, velocity: Any, intrinsic: Any) -> Any:
        """Return alpha R v + E v + Q D ``(..., 3c)``, for NumPy or JAX arrays.

        The alphas have shape ``(..., c)``, and the two vectors ``(..., 3)``.
        """
        return (
            alpha.repeat(3, axis=-1) * (velocity @ self.response.reshape(-1, 3).T)
            + velocity @ self.fixed_response.T
            + intrinsic @ self.intrinsic_response.T
        )

    def design(self) -> Array:
        """Return T, shape ``(3c, 1 + p, 3)``: without D, the mean is (T @ v) @ (1, a)."""
        scales = np.column_stack([self.alpha_mean, self.alpha_factor])
        design = np.einsum("cj,cab->cajb", scales, self.response).reshape(
            len(self.covariance), -1, 3
        )
        design[:, 0] += self.fixed_response
        return design

    def noise(self, random: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Draw the scatter of the flat estimators about their mean, shape ``(*shape, 3c)``."""
        normal = random.standard_normal((*shape, len(self.covariance)))
        return normal @ np.linalg.cholesky(self.covariance).T


def _fixed_response(part: PopulationMeasurement) -> Array:
    fixed = np.zeros_like(part.response) if part.fixed_response is None else part.fixed_response
    return fixed + part.intrinsic_response if part.kinematics == "full" else fixed
