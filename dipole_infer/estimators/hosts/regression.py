"""Fit the velocity to the hosts' Hubble relation, by generalised least squares.

In the notation of `physics.hosts`, the residual of one event is

    r = ln d - ln D(z') + ln delta - a - b [ln D(z') - pivot]

The straight line (a, b) is the monopole. It has a flat prior, and absorbs H0 and the bias of a
sample that the detectors' horizon limits. The parameters are (v_x, v_y, v_z, a, b).

This is a regression at given positions and redshifts. How the hosts are spread over the sky
changes its errors, and tells it nothing of the velocity.

The residual is not linear: A n.v reaches 0.6 at z = 0.01 for the AGN speed. So Gauss-Newton steps
go to the best fit, and the Gaussian is taken there. The covariance depends on z' too, and is
worked out again until z' has settled.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.physics.cosmology import Cosmology
from dipole_infer.physics.host_settings import HostSettings
from dipole_infer.physics.hosts import (
    HostTable,
    amplification,
    cholesky_in_place,
    observed_doppler_factor,
    own_variance,
    residual_covariance,
)

PARAMETERS = 5
_MOST_STEPS = 200
_MOST_HALVINGS = 40
_MOST_COVARIANCES = 12
_LEAST_GAIN = 1e-8  # in chi-squared, of a step that is worth taking
_SETTLED = 0.01  # the largest change in any ln z' that leaves the covariance as good as it was
_FASTEST = 0.5  # v/c

Whiten = Callable[[Array], Array]  # from x, shape (n, ...), to L^-1 x, where C = L L^T


class NoBestFitError(ArithmeticError):
    """The hosts follow no Hubble relation, or do not fix all five parameters."""


@dataclass(frozen=True, eq=False)
class Relation:
    """The Hubble relation of ``n`` hosts, as a function of the five parameters."""

    hosts: HostTable
    cosmology: Cosmology

    def rest_redshift(self, parameters: Array) -> Array:
        """Return z', shape ``(n,)``."""
        doppler = observed_doppler_factor(parameters[:3], self.hosts.direction)
        return (1 + self.hosts.redshift) * doppler - 1

    def allows(self, parameters: Array) -> bool:
        """Say whether the velocity leaves every host a positive redshift."""
        is_slow = np.linalg.norm(parameters[:3]) < _FASTEST
        return bool(is_slow and self.rest_redshift(parameters).min() > 0)

    @property
    def pivot(self) -> float:
        """The mean of ln D(z), about which the monopole turns."""
        return float(np.log(self.cosmology.luminosity_distance(self.hosts.redshift)).mean())

    def residuals(self, parameters: Array) -> Array:
        """Return r, shape ``(n,)``."""
        offset, slope = parameters[3:]
        doppler = observed_doppler_factor(parameters[:3], self.hosts.direction)
        expected = np.log(self.cosmology.luminosity_distance(self.rest_redshift(parameters)))
        monopole = offset + slope * (expected - self.pivot)
        return np.log(self.hosts.distance) - expected + np.log(doppler) - monopole

    def response(self, parameters: Array) -> Array:
        """Return the change in the expected ln d with ln delta: A + (1 + A) b, shape ``(n,)``."""
        gain = amplification(self.rest_redshift(parameters), self.cosmology)
        return gain + (1 + gain) * parameters[4]

    def design(self, parameters: Array) -> Array:
        """Return J, the derivative of the expected ln d by each parameter, shape ``(n, 5)``."""
        velocity, direction = parameters[:3], self.hosts.direction
        # The gradient of ln delta, which to first order is n.
        gradient = direction / (1 - velocity @ direction)
        gradient = gradient - velocity[:, None] / (1 - velocity @ velocity)
        expected = np.log(self.cosmology.luminosity_distance(self.rest_redshift(parameters)))
        by_velocity = self.response(parameters) * gradient
        return np.column_stack([*by_velocity, np.ones(len(expected)), expected - self.pivot])


class Solution(NamedTuple):
    """The best fit.

    Attributes:
        parameters: Shape ``(5,)``.
        covariance: Theirs, (J^T C^-1 J)^-1, shape ``(5, 5)``.
        chi_squared: r^T C^-1 r.
        root: L, the lower Cholesky factor of C, shape ``(n, n)``.
    """

    parameters: Array
    covariance: Array
    chi_squared: float
    root: Array


def solve(relation: Relation, settings: HostSettings) -> Solution:
    """Return the best fit, under the covariance that belongs to it."""
    hosts, cosmology = relation.hosts, relation.cosmology

    # Independent errors cost nothing, and come near enough to spare a dense covariance or two.
    parameters = np.zeros(PARAMETERS)
    for _ in range(2):
        sd = np.sqrt(own_variance(hosts, relation.rest_redshift(parameters), cosmology, settings))
        parameters = _descend(relation, parameters, partial(_divide_rows, sd))

    for _ in range(_MOST_COVARIANCES):
        before = relation.rest_redshift(parameters)
        solution = _solve_from(relation, parameters, settings)
        parameters = solution.parameters
        if np.abs(np.log(relation.rest_redshift(parameters) / before)).max() < _SETTLED:
            return solution
        del solution  # or two dense matrices would be held at once
    raise NoBestFitError


def _divide_rows(sd: Array, values: Array) -> Array:
    return (values.T / sd).T


def whitened(root: Array, values: Array) -> Array:
    """Return L^-1 times the values."""
    from scipy.linalg import solve_triangular

    return solve_triangular(root, values, lower=True, check_finite=False)


def _solve_from(relation: Relation, start: Array, settings: HostSettings) -> Solution:
    """Return the best fit under the covariance at the parameters ``start``."""
    rest_redshift = relation.rest_redshift(start)
    root = cholesky_in_place(
        residual_covariance(relation.hosts, rest_redshift, relation.cosmology, settings)
    )
    whiten = partial(whitened, root)
    parameters = _descend(relation, start, whiten)
    design, residuals = whiten(relation.design(parameters)), whiten(relation.residuals(parameters))
    chi_squared = float(residuals @ residuals)
    return Solution(parameters, np.linalg.inv(design.T @ design), chi_squared, root)


def chi_squared_at(relation: Relation, velocity: Array, root: Array) -> float:
    """Return the exact misfit of a velocity, with the monopole that suits it best."""
    parameters = np.append(velocity, [0, 0])
    if not relation.allows(parameters):
        return np.inf
    residuals = whitened(root, relation.residuals(parameters))
    monopole = whitened(root, relation.design(parameters)[:, 3:])
    left = residuals - monopole @ np.linalg.lstsq(monopole, residuals, rcond=None)[0]
    return float(left @ left)


def _descend(relation: Relation, parameters: Array, whiten: Whiten) -> Array:
    """Take Gauss-Newton steps under one covariance, until chi-squared no longer falls."""

    def chi_squared(trial: Array) -> float:
        if not relation.allows(trial):
            return np.inf
        return float(np.square(whiten(relation.residuals(trial))).sum())

    for _ in range(_MOST_STEPS):
        design = whiten(relation.design(parameters))
        residuals = whiten(relation.residuals(parameters))
        step, _, rank, _ = np.linalg.lstsq(design, residuals, rcond=1e-7)
        if rank < PARAMETERS:
            raise NoBestFitError
        if np.square(design @ step).sum() < _LEAST_GAIN:
            return parameters
        # Far from the best fit a whole step may overshoot, so it is halved until it gains.
        trials = (parameters + step / 2**halvings for halvings in range(_MOST_HALVINGS))
        better = next((t for t in trials if chi_squared(t) < residuals @ residuals), None)
        if better is None:  # what is left to gain is under the rounding of the table of D(z)
            return parameters
        parameters = better
    raise NoBestFitError
