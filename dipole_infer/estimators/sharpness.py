"""Are the distances and masses two measurements, or was one read off the other?

A boost multiplies a measured distance d and detector-frame chirp mass M by the same factor, and
the estimators count on that. It fails if M was assumed, and is 1 + z(d) times a constant. It fails
too if d is the median of a posterior under a population's prior, which reads z partly off M.

Either way the events lie along a thin ridge in the plane of d and M, and that passes for a great
deal of information. Real errors would have blurred the ridge, and so it gives itself away.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.estimators.variables import Variables
from dipole_infer.estimators.weights.windows import Step, window

# Of ln M at a given distance. Rounding to three digits leaves less than this, and real neutron
# stars have ten times more.
_LEAST_MASS_SCATTER = 0.003
_TREND_DEGREE = 5  # enough for ln(1 + z) against ln d, in any cosmology
_MOST_BUMPS = 24
_NARROWEST_BUMP = 1e-3  # in ln M, for many events that share one value
_STANDARD_ERRORS = 3


class DistanceWidth(NamedTuple):
    """J^(-1/2), the width in ln d of the finest structure: as estimated, and the most it can be."""

    estimate: float
    upper: float


def mass_is_assumed(variables: Variables) -> bool:
    """Say whether the chirp mass is a smooth function of the distance, and no more."""
    log_distance = variables.coordinate("distance")
    if np.ptp(log_distance) == 0:
        return False
    source_mass = variables.coordinate("chirp_mass_source")
    scaled = (log_distance - log_distance.mean()) / np.ptp(log_distance)
    powers = np.vander(scaled, _TREND_DEGREE + 1)
    trend = powers @ np.linalg.lstsq(powers, source_mass, rcond=None)[0]
    return bool(np.std(source_mass - trend) < _LEAST_MASS_SCATTER)


def distance_width(variables: Variables, steps: Sequence[Step]) -> DistanceWidth | None:
    """Return how sharp the events' density f is along ln d, at a fixed detector-frame mass.

    Errors of sigma in ln d blur f, so J = <(d ln f / d ln d)^2> cannot exceed 1 / sigma^2. It is
    found as the information of an optimal weight is. For functions B of the events,

        J = b^T G^-1 b,        b = <dB / d ln d>,        G = <B B^T>

    Sampling noise in b adds trace(G^-1 cov(dB / d ln d)) / N to that, which is taken off. With
    c = G^-1 b, J is the mean of 2 c.dB - (c.B)^2, and the scatter of those terms gives its error.

    Args:
        variables: A sample of the events.
        steps: Those at the population's cuts.

    Returns:
        The width, or None if no structure stands out from the noise.
    """
    value, slope = _bumps(variables, steps)
    events = value.shape[1]
    # As if each bump had one more event under it, so that a nearly empty one adds nothing.
    products = (value @ value.T + np.eye(len(value))) / events
    coefficients = np.linalg.solve(products, slope.mean(axis=1))
    terms = 2 * coefficients @ slope - (coefficients @ value) ** 2
    from_noise = np.trace(np.linalg.solve(products, np.cov(slope))) / events

    information = coefficients @ slope.mean(axis=1) - from_noise
    least = information - _STANDARD_ERRORS * terms.std() / math.sqrt(events)
    return DistanceWidth(float(information**-0.5), float(least**-0.5)) if least > 0 else None


def _bumps(variables: Variables, steps: Sequence[Step]) -> tuple[Array, Array]:
    """Return B and dB / d ln d, each ``(bumps, n)``: Gaussians in the source-frame ln M.

    They stand at quantiles, so that they are narrow where the events crowd together.
    """
    source_mass = variables.coordinate("chirp_mass_source")
    count = int(np.clip(math.sqrt(len(source_mass)) / 3, 2, _MOST_BUMPS))
    centres = np.quantile(source_mass, (np.arange(count) + 0.5) / count)
    widths = np.maximum(np.gradient(centres), _NARROWEST_BUMP)[:, None]
    offsets = (source_mass - centres[:, None]) / widths
    bumps = np.exp(-(offsets**2) / 2)

    # A cut on a source-frame mass is a sharp edge, and no fault. Its window keeps B clear of it.
    height, change = window([s for s in steps if s.variable.endswith("_source")], variables)
    # Along a boost, the ln of every source-frame mass changes by this. Of it, 1 comes from ln M.
    along_boost = variables.change("chirp_mass_source")
    slope_in_mass = change / along_boost * bumps - height * offsets / widths * bumps
    return height * bumps, (along_boost - 1) * slope_in_mass
