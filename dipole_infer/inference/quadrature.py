"""Evidences and marginal posteriors by quadrature over speed and direction.

Nodes are even in asinh(offset from the peak / its width). They resolve a peak of any sharpness and
still cover the whole prior, at a cost that grows only as the logarithm of the signal.

The integral runs over a hypothesis's `free_dipole`. Where that is a density dipole, read its size
for the speed.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.tables import gauss_legendre
from dipole_infer.config.hypotheses import Hypothesis, Speed, free_dipole
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.likelihood import Likelihood, likelihood_under
from dipole_infer.inference.linear import LinearModel
from dipole_infer.inference.peak import Peak, find_peak
from dipole_infer.physics import sky

_rule = cache(gauss_legendre)


class Resolution(NamedTuple):
    """Nodes per unit of asinh in speed and in polar angle, and nodes around the peak."""

    speed: int
    polar: int
    azimuth: int


COARSE, FINE, _FINER = Resolution(5, 8, 6), Resolution(12, 14, 24), Resolution(20, 18, 48)
_LADDER = (COARSE, Resolution(8, 10, 12), FINE, _FINER, Resolution(32, 24, 96))
_TOLERANCE = 1e-3  # in ln B
# The largest ratio of a posterior's widths that these grids follow. Against Gaussians turned at
# random, ln B is then right to 0.01. At 30 it can be off by 0.1, and at 1000 by 3.
MAX_ELONGATION = 10
_FINE_ELONGATION = 4  # up to here `FINE` gives sky areas to 1%. At 10 it can be off by 14%


def _graded(
    lower: float, upper: float, centre: float, width: float, order: int
) -> tuple[Array, Array]:
    start, stop = np.arcsinh((lower - centre) / width), np.arcsinh((upper - centre) / width)
    panels = int(stop - start) + 1
    nodes, weights = _rule(order)
    step = (stop - start) / panels
    position = start + step * (np.arange(panels)[:, None] + nodes)
    weights = width * np.cosh(position) * step * weights
    return centre + width * np.sinh(position).ravel(), weights.ravel()


def _speed_nodes(prior: Speed, peak: Peak, order: int) -> tuple[Array, Array]:
    """Return increasing speeds, and the log of the prior probability that each stands for."""
    if prior.fixed is not None:
        return np.array([prior.fixed]), np.zeros(1)
    if prior.log_uniform:
        centre = min(max(peak.speed, peak.speed_width), prior.limits[1])
        lower, upper = np.log(prior.limits)
        logarithms, weights = _graded(
            lower, upper, np.log(centre), peak.speed_width / centre, order
        )
        speeds = np.exp(logarithms)
        weights = weights * speeds
    else:
        speeds, weights = _graded(*prior.limits, peak.speed, peak.speed_width, order)
    return speeds, np.log(weights) + prior.log_density(speeds)


def _direction_nodes(peak: Peak, resolution: Resolution) -> tuple[Array, Array]:
    """Return unit vectors ``(3, n)`` and their solid angles.

    The far hemisphere mirrors the near one: wide alpha priors allow negative alphas, and with them
    a second peak at the antipode.
    """
    polar, weights = _graded(0, np.pi / 2, 0, peak.direction_width, resolution.polar)
    azimuth = 2 * np.pi * np.arange(resolution.azimuth) / resolution.azimuth
    frame = sky.frame_around(peak.direction)
    ring = frame[:, :2] @ np.array([np.cos(azimuth), np.sin(azimuth)])
    near = ring[:, None] * np.sin(polar)[:, None] + frame[:, 2:, None] * np.cos(polar)[:, None]
    near = near.reshape(3, -1)
    areas = np.repeat(weights * np.sin(polar) * 2 * np.pi / resolution.azimuth, resolution.azimuth)
    return np.hstack([near, -near]), np.concatenate([areas, areas])


@dataclass(frozen=True, eq=False)
class Quadrature:
    """The posterior under one hypothesis, on a grid of ``s`` speeds and ``n`` directions.

    Attributes:
        peak: Where the grid is centred.
        ln_bayes: The log of the evidence, over that of isotropy.
        speeds: Increasing values of v/c, shape ``(s,)``.
        directions: ICRS unit vectors, shape ``(3, n)``.
        areas: Their solid angles in steradians, shape ``(n,)``.
        mass: The posterior probability of each node, shape ``(s, n)``.
        ring: How many directions share each polar angle.
    """

    likelihood: Likelihood
    hypothesis: Hypothesis
    peak: Peak
    ln_bayes: float
    speeds: Array
    log_speed_weights: Array
    directions: Array
    areas: Array
    mass: Array
    ring: int

    def speed_moments(self) -> tuple[float, float]:
        """Return the mean and standard deviation of v/c."""
        mass = self.mass.sum(axis=1)
        mean = mass @ self.speeds
        return float(mean), float(np.sqrt(mass @ (self.speeds - mean) ** 2))

    def speed_at_scores(self, scores: Array) -> Array:
        """Return the quantiles of v/c that lie at these standard normal scores, up to about 5."""
        from scipy.special import ndtri

        mass = self.mass.sum(axis=1)
        below = np.clip(np.cumsum(mass) - mass / 2, 1e-14, 1 - 1e-14)
        return np.interp(scores, ndtri(below), self.speeds)

    def speed_density(self, speeds: Array) -> Array:
        """Return the posterior density of v/c, at speeds inside the prior's limits."""
        weights = _log_direction_weights(self.hypothesis, self.directions, self.areas)
        joint = self.likelihood.on_grid(speeds, self.directions) + weights - self.ln_bayes
        return np.exp(joint + self.hypothesis.speed.log_density(speeds)[:, None]).sum(axis=1)

    def sky_density(self, directions: Array) -> Array:
        """Return the posterior density per steradian at ICRS unit vectors ``(3, n)``."""
        parts = []
        for block in np.array_split(directions, directions.shape[1] // 4096 + 1, axis=1):
            joint = self.likelihood.on_grid(self.speeds, block) - self.ln_bayes
            joint += self.log_speed_weights[:, None] + self.hypothesis.direction_log_density(block)
            parts.append(np.exp(joint).sum(axis=0))
        return np.concatenate(parts)

    @cached_property
    def _ranked_sky(self) -> tuple[Array, Array, Array]:
        """Going down in density: its logarithm, -ln(probability left out), and the area so far.

        Nodes are taken a ring's worth at a time, since those of one ring may share one density.
        """
        mass = self.mass.sum(axis=0)
        order = np.argsort(-mass / self.areas).reshape(-1, self.ring)
        mass, areas = mass[order].sum(axis=1), self.areas[order].sum(axis=1)
        left_out = np.maximum(1 - np.cumsum(mass) + mass / 2, 1e-14)
        return np.log(mass / areas), -np.log(left_out), np.cumsum(areas) - areas / 2

    def sky_area(self, level: float) -> float:
        """Return the smallest area, in square degrees, that holds this probability."""
        if len(self.areas) == 1:
            return 0.0
        _, depth, area = self._ranked_sky
        return float(np.interp(-np.log1p(-level), depth, area)) * sky.SQUARE_DEGREES_PER_STERADIAN

    def sky_contour(self, level: float) -> float:
        """Return the density per steradian on the edge of that area."""
        log_density, depth, _ = self._ranked_sky
        return float(np.exp(np.interp(-np.log1p(-level), depth, log_density)))


def _log_direction_weights(hypothesis: Hypothesis, directions: Array, areas: Array) -> Array:
    if len(areas) == 1:
        return np.zeros(1)
    return np.log(areas) + hypothesis.direction_log_density(directions)


def integrate(
    likelihood: Likelihood, hypothesis: Hypothesis, peak: Peak, resolution: Resolution
) -> Quadrature:
    """Evaluate the posterior on one grid."""
    speeds, speed_weights = _speed_nodes(hypothesis.speed, peak, resolution.speed)
    if hypothesis.fixed_direction is None:
        directions, areas = _direction_nodes(peak, resolution)
    else:
        directions, areas = peak.direction[:, None], np.ones(1)
    joint = likelihood.on_grid(speeds, directions) + speed_weights[:, None]
    joint += _log_direction_weights(hypothesis, directions, areas)
    top = joint.max()
    # The floor keeps exp clear of subnormal numbers, which are very slow.
    mass = np.exp(np.maximum(joint - top, -300))
    total = mass.sum()
    ln_bayes = float(top + np.log(total))
    return Quadrature(
        likelihood,
        hypothesis,
        peak,
        ln_bayes,
        speeds,
        speed_weights,
        directions,
        areas,
        mass / total,
        resolution.azimuth,
    )


def posterior_on_grid(measurement: Measurement, priors: Priors) -> Quadrature:
    """Return the posterior that NUTS samples, by quadrature."""
    likelihood = likelihood_under(LinearModel.of(measurement, priors.alphas), priors.dipole)
    likelihood.require_every_axis()
    prior = free_dipole(priors.dipole)
    peak = find_peak(likelihood, prior)
    elongation = np.sqrt(np.linalg.cond(likelihood.fisher))
    resolution = FINE if elongation <= _FINE_ELONGATION else _FINER
    return integrate(likelihood, prior, peak, resolution)


def evidence(likelihood: Likelihood, hypothesis: Hypothesis) -> tuple[float, float]:
    """Return ln B against isotropy, and its numerical error: the change on the last refinement.

    B = integral of L(beta n) p(beta) p(n) d(beta) d(Omega), with L relative to isotropy. The
    likelihood is the one that `likelihood_under` gives for the hypothesis.
    """
    hypothesis = free_dipole(hypothesis)
    if (velocity := hypothesis.fixed_velocity) is not None:
        return float(likelihood.at(velocity)), 0.0
    peak, previous = find_peak(likelihood, hypothesis), np.inf
    for resolution in _LADDER:
        ln_bayes = integrate(likelihood, hypothesis, peak, resolution).ln_bayes
        error, previous = abs(ln_bayes - previous), ln_bayes
        if error < _TOLERANCE:
            break
    return ln_bayes, error
