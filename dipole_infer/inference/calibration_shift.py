"""The shift that a calibration error gives every position, as a nuisance.

A constant error of timing or phase at one site moves the directions m, on average, by one vector s
that is fixed in the Earth. It lies in the span of the baselines: along a line for two sites, and in
a plane for three. Each estimator has an s of its own, since a phase error moves heavy events more.
With the rms of its weight u, and the Earth's rotation U, an estimator gains

    in ICRS axes           y:  3 rms(u) <U> s      which is s_z alone, if the Earth turns evenly
    in Earth-fixed axes    z:  3 rms(u) (s_x, s_y)

So z gives the equatorial part of s, and the span then gives the polar part, which is the one that
passes for a velocity.

The exposure is not uniform in the Earth's axes, so z shares some of the noise of y, and with it the
same share of its response to v. Taking off its regression on y removes both:

    z' = z - Sigma_zy Sigma_yy^-1 y

Then z' depends on s alone, and all that it does is to sharpen the prior on s. The fit is left with
the rows y that it had, and a nuisance whose prior is the posterior of s given z'.
"""

from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.config.constraints import Nuisance
from dipole_infer.estimators.measurement import PopulationMeasurement
from dipole_infer.estimators.summing.earth_fixed import COMPONENTS

# The prior on s along each axis of the span, in radians. docs/calibration-errors.md sets it beside
# real errors, and beside the shot noise of small catalogues.
SHIFT_SD = 0.01
_LEAST_VARIANCE = 1e-6  # of z', as a share of that of z


class EarthFixedResiduals(NamedTuple):
    """z' of ``k`` estimators, in coordinates in which its noise is a standard normal.

    Attributes:
        values: Shape ``(2k,)``.
        response: To the Earth-fixed components of every estimator's s, shape ``(2k, 3k)``.
    """

    values: Array
    response: Array


def earth_fixed_residuals(part: PopulationMeasurement) -> EarthFixedResiduals | None:
    """Return z', unless the events lack times, or are too few, or all have one sidereal time."""
    if part.earth_fixed is None:
        return None
    values, covariance = part.earth_fixed.values.ravel(), part.earth_fixed.covariance
    is_icrs = np.arange(len(values)) % COMPONENTS < 3
    y, z = np.flatnonzero(is_icrs), np.flatnonzero(~is_icrs)
    regression = covariance[np.ix_(z, y)] @ np.linalg.pinv(covariance[np.ix_(y, y)], hermitian=True)
    left = covariance[np.ix_(z, z)] - regression @ covariance[np.ix_(y, z)]
    sd = np.sqrt(np.diag(covariance)[z])
    if not sd.all() or np.linalg.eigvalsh(left / np.outer(sd, sd)).min() < _LEAST_VARIANCE:
        return None

    whitening = np.linalg.inv(np.linalg.cholesky(left))
    response_of_z = np.kron(np.diag(_gain(part)), np.eye(3)[:2])
    return EarthFixedResiduals(
        values=whitening @ (values[z] - regression @ values[y]),
        response=whitening @ (response_of_z - regression @ _response_of_y(part)),
    )


def _gain(part: PopulationMeasurement) -> Array:
    """Return 3 rms(u) of each estimator, from trace(Sigma_kk) = (9/N) <u^2 |m|^2>."""
    return part.sigma * np.sqrt(3 * part.events / (part.mean_square or 1))


def _response_of_y(part: PopulationMeasurement) -> Array:
    """Return 3 rms(u) <U> of every estimator, shape ``(3k, 3k)``."""
    cosine, sine = (0, 0) if part.earth_fixed is None else part.earth_fixed.mean_turn
    mean_rotation = np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])
    return np.kron(np.diag(_gain(part)), mean_rotation)


class Shift(NamedTuple):
    """The s of ``k`` estimators, given z'. It is ``vectors @ theta``, for ``q`` parameters theta.

    Attributes:
        nuisance: The response of y to theta, and the Gaussian of theta, whose widths are 1.
        vectors: Shape ``(3k, q)``, in Earth-fixed axes and radians.
        from_noise: The covariance that the noise of z' gives the mean of theta, shape ``(q, q)``.
            It is the identity if z' decides s, and zero if the prior does.
    """

    nuisance: Nuisance
    vectors: Array
    from_noise: Array


def shift_of(part: PopulationMeasurement, baselines: Array) -> Shift:
    """Return what the prior and z' say of a population's shift.

    Let s = S a for a standard normal a, and z' = A a + noise. Given z', a has the precision
    H = 1 + A^T A and the mean H^-1 A^T z'. With H = L L^T, theta = L^T a has unit widths.

    Args:
        part: The population.
        baselines: Orthonormal axes of their span, as columns in Earth-fixed axes; shape ``(3, d)``.
    """
    prior_factor = SHIFT_SD * np.kron(np.eye(len(part.estimators)), baselines)  # S
    size = prior_factor.shape[1]
    response, values = np.zeros((0, size)), np.zeros(0)
    if (residuals := earth_fixed_residuals(part)) is not None:
        response, values = residuals.response @ prior_factor, residuals.values
    inverse_factor = np.linalg.inv(np.linalg.cholesky(np.eye(size) + response.T @ response))
    to_mean = inverse_factor @ response.T
    vectors = prior_factor @ inverse_factor.T
    nuisance = Nuisance(_response_of_y(part) @ vectors, sd=np.ones(size), mean=to_mean @ values)
    return Shift(nuisance, vectors, from_noise=to_mean @ to_mean.T)
