"""The velocity from groups of rows taken alone, and the test that the groups agree."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.config.hypotheses import Hypothesis, Intrinsic
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.blocks import channel_rows
from dipole_infer.inference.likelihood import Likelihood
from dipole_infer.inference.linear import LinearModel
from dipole_infer.results.checks import chi_squared_test
from dipole_infer.results.summary import ChiSquared, VelocityFit

_UNMEASURED = 1e-12  # a singular value under this share of the largest is rounding error


class LeastSquares(NamedTuple):
    """What ``n`` values y ~ Normal(T x, C) measure of x: its components along ``r`` axes.

    With C = L L^T and the singular values of L^-1 T = U S V^T, the numbers S^-1 U^T L^-1 y are
    independent, with means V^T x and errors 1/S. If they span x, then V times them is the usual
    (T^T C^-1 T)^-1 T^T C^-1 y. A result on one component of the velocity has just one axis.
    """

    solver: Array  # S^-1 U^T L^-1, (r, n)
    axes: Array  # V^T, (r, size of x)
    sd: Array  # 1/S, (r,)

    @classmethod
    def of(cls, response: Array, covariance: Array) -> "LeastSquares":
        """Solve for the response T and the covariance C."""
        whitening = np.linalg.inv(np.linalg.cholesky(covariance))
        left, singular, right = np.linalg.svd(whitening @ response, full_matrices=False)
        measured = singular > _UNMEASURED * singular[0]
        sd = 1 / singular[measured]
        return cls(sd[:, None] * (left[:, measured].T @ whitening), right[measured], sd)

    def velocity(self, values: Array) -> VelocityFit:
        """Return x as a velocity, if all three of its components are measured."""
        covariance = self.axes.T * self.sd**2 @ self.axes
        return VelocityFit(
            velocity=(self.axes.T @ self.solver @ values).tolist(),
            sd=np.sqrt(np.diag(covariance)).tolist(),
            covariance=covariance.tolist(),
        )


class Allowance(NamedTuple):
    """What a test of agreement allows for: the alphas' error at a velocity, and a Gaussian D."""

    velocity: Array
    intrinsic: Intrinsic

    @classmethod
    def of(cls, prior: Hypothesis, likelihood: Likelihood) -> "Allowance":
        """Return that of a fit. A density dipole that is fitted alone may have any size."""
        if prior.fixed_velocity is not None:
            return cls(prior.fixed_velocity, Intrinsic(sd=1))
        return cls(likelihood.best_fit(), prior.intrinsic)


def fit_groups(
    linear: LinearModel, groups: Mapping[str, Array], allowance: Allowance
) -> tuple[dict[str, VelocityFit], ChiSquared]:
    """Fit the velocity to each group of rows alone, and test that the groups agree.

    The fits are free of the prior on the velocity, and read each dipole as pure motion. The test
    also allows for a density dipole, if the fit has one. Both allow for the alphas' uncertainty.

    Returns:
        The fit of each group that measures all three components, and the test.
    """
    design = linear.design()
    alpha_spread = design[:, 1:] @ allowance.velocity

    def residuals_and_covariance(intrinsic: Intrinsic) -> tuple[Array, Array]:
        shift, covariance = linear.under(intrinsic).without_nuisances()
        return linear.values - shift, covariance + alpha_spread @ alpha_spread.T

    def each_alone(covariance: Array) -> dict[str, LeastSquares]:
        return {
            label: LeastSquares.of(design[rows, 0], covariance[np.ix_(rows, rows)])
            for label, rows in groups.items()
        }

    values, covariance = residuals_and_covariance(Intrinsic())
    fits = {
        label: alone.velocity(values[groups[label]])
        for label, alone in each_alone(covariance).items()
        if len(alone.axes) == 3
    }
    if not groups:
        return fits, chi_squared_test(0.0, 0)

    # The test allows for the density dipole, so each group is fitted again. Its counts then say
    # little of the velocity, and its distances and masses must speak. The groups may be correlated:
    # through shared events, alphas or nuisances.
    values, covariance = residuals_and_covariance(allowance.intrinsic)
    solved = each_alone(covariance)
    every_row = np.eye(len(values))
    solver = np.vstack([alone.solver @ every_row[groups[label]] for label, alone in solved.items()])
    axes = np.vstack([alone.axes for alone in solved.values()])
    return fits, _one_velocity(solver @ values, axes, solver @ covariance @ solver.T)


def _one_velocity(components: Array, axes: Array, covariance: Array) -> ChiSquared:
    """Test that components measured along these axes ``(m, 3)`` are all those of one velocity."""
    if not len(components):
        return chi_squared_test(0.0, 0)
    joint = LeastSquares.of(axes, covariance)
    misses = components - axes @ (joint.axes.T @ joint.solver @ components)
    degrees_of_freedom = len(components) - len(joint.axes)
    chi_squared = misses @ np.linalg.solve(covariance, misses) if degrees_of_freedom else 0.0
    return chi_squared_test(float(chi_squared), degrees_of_freedom)


def population_rows(measurement: Measurement) -> dict[str, Array]:
    """Return the rows of all of each population's estimators."""
    rows = channel_rows(measurement)
    return {
        name: np.concatenate([rows[f"{name}:{estimator}"] for estimator in part.estimators])
        for name, part in measurement.populations.items()
    }
