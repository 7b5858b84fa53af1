"""What a Fisher matrix's errors mean for one event.

On the sky, an error is a von Mises-Fisher distribution of concentration kappa. Its density goes as
exp(kappa cos(angle from the centre)), so a narrow one is a Gaussian of 1 / sqrt(kappa) radians
along each axis, and one of kappa = 0 covers the sky evenly.
"""

import numpy as np

from dipole_infer._support.arrays import Array

SHARPEST = 1e12  # a concentration of a fifth of an arcsecond, which stands for an error of zero
# A Fisher error beyond this fraction says only that the quantity is not measured. Taken at its
# word, it would let a few events swamp the mean distance.
WIDEST_FRACTION = 1.0


def concentration_of_area(area: Array) -> Array:
    """Return kappa = 2 ln(10) pi / area, for the area in steradians that holds 90%."""
    return 2 * np.log(10) * np.pi / area


def concentration_of_errors(ra_error: Array, dec_error: Array, sin_declination: Array) -> Array:
    """Return kappa = 2 / (sigma_dec^2 + sigma_ra^2 cos^2 dec), for errors in radians."""
    return 2 / (dec_error**2 + ra_error**2 * (1 - sin_declination**2))


def mean_length(concentration: Array) -> Array:
    """Return A = coth(kappa) - 1 / kappa, the length of the mean unit vector."""
    kappa = np.maximum(concentration, 1e-4)  # below this, the two terms cancel to rounding
    return np.where(concentration < kappa, concentration / 3, 1 / np.tanh(kappa) - 1 / kappa)


def scattered_directions(direction: Array, concentration: Array, uniform: Array) -> Array:
    """Draw a unit vector about each ``direction`` ``(3, n)``, from numbers on [0, 1) ``(2, n)``.

    The inverse of the distribution function of the angle is

        cos(angle) = 1 + ln(1 - u (1 - exp(-2 kappa))) / kappa
    """
    for_angle, for_azimuth = uniform
    fall = -np.log1p(for_angle * np.expm1(-2 * concentration)) / concentration  # 1 - cos(angle)
    sine = np.sqrt(np.maximum(fall * (2 - fall), 0))
    azimuth = 2 * np.pi * for_azimuth

    x, y, z = direction
    from_axis = np.maximum(np.hypot(x, y), 1e-12)
    east = np.array([-y, x, np.zeros_like(z)]) / from_axis
    north = np.array([-z * x, -z * y, from_axis**2]) / from_axis
    return (1 - fall) * direction + sine * (np.cos(azimuth) * north + np.sin(azimuth) * east)


def scattered_values(values: Array, fractional_error: Array, noise: Array) -> Array:
    """Multiply by a log-normal factor of mean 1, whose standard deviation is the error.

    For a small error that is the Gaussian of a Fisher matrix. Unlike that, it stays positive and
    unbiased for a large one. ``noise`` is standard normal.
    """
    log_variance = np.log1p(np.minimum(fractional_error, WIDEST_FRACTION) ** 2)
    return values * np.exp(np.sqrt(log_variance) * noise - log_variance / 2)
