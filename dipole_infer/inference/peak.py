"""Where the posterior peaks, and roughly how wide it is: the anchor of quadrature and sampling."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.config.hypotheses import Hypothesis
from dipole_infer.inference.likelihood import Likelihood
from dipole_infer.physics import sky

_STEPS = np.linspace(-1, 1, 7)


class Peak(NamedTuple):
    """A speed and a unit vector, with widths (in v/c and radians) that err on the narrow side."""

    speed: float
    direction: Array
    speed_width: float
    direction_width: float


def estimate_peak(likelihood: Likelihood, hypothesis: Hypothesis) -> Peak:
    """Combine the likelihood and the prior as if both were round. Exact enough if they are."""
    best, information = likelihood.best_fit(), np.linalg.eigvalsh(likelihood.fisher)[-1]
    prior = hypothesis.speed
    mean, sd = prior.normal or (0.0, np.inf)
    precision = information + sd**-2
    fixed = hypothesis.fixed_direction
    direction = sky.frame_around(best)[:, 2] if fixed is None else fixed
    for _ in range(3):
        wanted = (information * (best @ direction) + mean * sd**-2) / precision
        speed = float(np.clip(wanted, *prior.limits))
        width = precision**-0.5
        reach = min(speed + width, prior.limits[1])
        concentration = reach * information * best + hypothesis.direction_concentration
        if fixed is None and concentration.any():
            direction = concentration / np.linalg.norm(concentration)
    # A posterior that is pressed against a limit of the prior is narrower than the likelihood.
    width /= 1 + abs(wanted - speed) / width
    width = min(width, prior.limits[1] - prior.limits[0])
    return Peak(speed, direction, width, (1 + float(np.linalg.norm(concentration))) ** -0.5)


def climb(
    height: Callable[[Array, Array], Array], start: Peak, hypothesis: Hypothesis
) -> tuple[Peak, float]:
    """Maximise ``height(speeds, directions)`` within the prior's limits, by a pattern search."""
    turning = _STEPS if hypothesis.fixed_direction is None else np.zeros(1)
    offsets = np.array(np.meshgrid(turning, turning)).reshape(2, -1)
    speed, direction, radius, top = start.speed, start.direction, 1.0, -np.inf
    for _ in range(300):
        speeds = np.clip(speed + radius * start.speed_width * _STEPS, *hypothesis.speed.limits)
        frame = sky.frame_around(direction)
        directions = frame[:, 2:] + min(radius * start.direction_width, 2) * frame[:, :2] @ offsets
        directions /= np.linalg.norm(directions, axis=0)
        heights = height(speeds, directions)
        row, column = np.unravel_index(heights.argmax(), heights.shape)
        gain, top = heights[row, column] - top, heights[row, column]
        speed, direction = float(speeds[row]), directions[:, column]
        radius *= 2 if gain > 0.01 else 0.25
        if radius < 0.01:
            break
    return start._replace(speed=speed, direction=direction), float(top)


def find_peak(likelihood: Likelihood, hypothesis: Hypothesis) -> Peak:
    """Return the peak of the posterior, for any response and covariance."""
    start = estimate_peak(likelihood, hypothesis)
    if likelihood.isotropic and not likelihood.linear.alpha_factor.size:
        return start

    def height(speeds: Array, directions: Array) -> Array:
        # A log-uniform prior always has a spike at its lower limit, which is no place to anchor.
        prior = hypothesis.speed.log_density(speeds)[:, None] if hypothesis.speed.normal else 0
        return (
            likelihood.on_grid(speeds, directions)
            + prior
            + hypothesis.direction_concentration @ directions
        )

    return climb(height, start, hypothesis)[0]


def least_chi_squared(likelihood: Likelihood, hypothesis: Hypothesis) -> tuple[float, bool]:
    """Return the smallest misfit within the prior's limits, and whether it lies on one."""
    anywhere = (
        hypothesis if hypothesis.fixed_direction is not None else hypothesis.replace(direction=None)
    )
    start = estimate_peak(likelihood, anywhere)
    peak, top = climb(lambda *grid: -likelihood.chi_squared(*grid) / 2, start, anywhere)
    return max(-2 * top, 0.0), peak.speed in hypothesis.speed.limits
