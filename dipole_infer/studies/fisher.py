"""The Fisher forecast of Grimm et al. (2023), in which the direction is known."""

from collections.abc import Mapping

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.linear import LinearModel
from dipole_infer.physics import sky
from dipole_infer.physics.alpha import AlphaPrior


def fisher_sigma(
    measurement: Measurement, alphas: Mapping[str, AlphaPrior], velocity: Array
) -> float:
    """Return the Fisher error on v/c, with the alphas marginalised over their priors.

    sigma^-2 = t^T (Sigma + alpha spread)^-1 t, with t the estimators' response along the velocity.
    For known alphas this is the paper's Eq. (54).

    Args:
        measurement: Only its response and covariance matter; see `expected_measurement`.
        alphas: By population. Fixed ones give the paper's case of known alphas.
        velocity: The true one over c: ICRS, shape ``(3,)``.

    Returns:
        The standard deviation of v/c.

    Examples:
        >>> future = dipole_infer.expected_measurement(years=10)
        >>> alphas = dipole_infer.alpha_priors()
        >>> f"{dipole_infer.fisher_sigma(future, alphas, [0, 0, 1.23e-3]):.1e}"
        '4.3e-04'
    """
    return sigma_along(LinearModel.of(measurement, alphas), velocity)


def sigma_along(linear: LinearModel, velocity: Array) -> float:
    """Return `fisher_sigma` of a linear model, whose free nuisances are marginalised too."""
    design, velocity = linear.design(), np.asarray(velocity, dtype=float)
    slope, spread = design[:, 0] @ sky.frame_around(velocity)[:, 2], design[:, 1:] @ velocity
    _, covariance = linear.without_nuisances()
    return float(slope @ np.linalg.solve(covariance + spread @ spread.T, slope)) ** -0.5
