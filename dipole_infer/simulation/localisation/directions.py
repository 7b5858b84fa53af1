"""The localiser's first step: trial directions and arrival times that follow the data.

Take the loudest site as the origin, and the baseline to a second site, of light travel time b, as
the polar axis. A wave from the polar angle theta reaches the two at times t_1 and

    t_2 = t_1 - b cos(theta)

The prior is uniform in t_1, cos(theta) and the azimuth, and so also in t_1, t_2 and the azimuth.
The data constrain those three almost separately, and they are drawn in turn:

1. t_1 and t_2, each from its own site's series. Their difference fixes a ring on the sky.
2. The azimuth round that ring, from a pilot pass that tries all azimuths evenly.
3. Most trials still miss some detector's phase, so they are resampled, and the likely ones go on.

Each step divides a trial's importance weight by the density with which it was drawn. Factors that
all trials share are dropped.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from dipole_infer._support.tables import even_points
from dipole_infer.simulation.localisation.arrival_times import ArrivalProposal
from dipole_infer.simulation.localisation.likelihood import (
    LEAST_SNR,
    Event,
    Trials,
    abs_squared,
    evaluate,
    log_gaussian_evidence,
    ridge_for,
)
from dipole_infer.simulation.localisation.matched_filter import DURATION, SAMPLE_RATE, SAMPLES
from dipole_infer.simulation.localisation.proposals import PRIOR_SHARE, TEMPERING, Histogram

_TRIALS = 8192
KEPT_TRIALS = 1024  # after resampling
# Seconds. The prior on t_1 stops short of the series' ends, so that light can cross the Earth.
_LATEST_ARRIVAL = DURATION / 2 - 0.044
_TIMING_ERROR = 2e-3  # seconds, at the loudest site: the second's peak is sought this much further
_NOISE_PEAK = 10  # about the largest |z|^2 that noise alone gives in one series
_AZIMUTH_BINS = 256
_AZIMUTH_SMOOTHING = {-2: 1, -1: 2, 0: 3, 1: 2, 2: 1}  # weights, by the offset in bins
_PILOT_SNR = 20.0


class DirectionPoints(NamedTuple):
    """Numbers spread evenly over [0, 1), in place of random ones. Each has one for each trial."""

    first_time: jax.Array
    second_time: jax.Array
    azimuth: jax.Array

    @classmethod
    def spread(cls) -> "DirectionPoints":
        """Return the set that every event uses."""
        return cls(*(jnp.asarray(row, jnp.float32) for row in even_points(_TRIALS, 3)))


class DirectionSample(NamedTuple):
    """`KEPT_TRIALS` directions and times of one event.

    Attributes:
        trials: Their directions are in the event's own axes.
        log_prior_ratio: The logarithm of each one's prior over its proposal.
        ridge: That of the Gaussian prior which guided them; see `ridge_for`.
    """

    trials: Trials
    log_prior_ratio: jax.Array
    ridge: jax.Array


class _Baseline(NamedTuple):
    """The two sites whose arrival times are drawn.

    Attributes:
        first: 1 for the interferometers at the loudest site and 0 for the others, shape ``(k,)``.
        second: Likewise. It is all 0 if the network has no other site.
        origin: The first's position, in light seconds.
        length: b, in seconds.
        axes: Three unit vectors as rows, of which the last points from the first to the second.
    """

    first: jax.Array
    second: jax.Array
    origin: jax.Array
    length: jax.Array
    axes: jax.Array


def sample_directions(event: Event, points: DirectionPoints) -> DirectionSample:
    """Draw one event's directions and arrival times."""
    same_site = (event.positions[:, None] == event.positions).all(axis=2).astype(jnp.float32)
    peak_power = _peak_power(event.series, same_site)
    # Each interferometer holds its whole site's peak, so share it out to count each site once.
    snr_squared = jnp.maximum((peak_power / same_site.sum(axis=1)).sum(), LEAST_SNR**2)
    ridge = ridge_for(event, snr_squared)

    baseline = _choose_baseline(event.positions, same_site, peak_power)
    in_baseline_axes = event._replace(
        tensors=baseline.axes @ event.tensors @ baseline.axes.T,
        positions=(event.positions - baseline.origin) @ baseline.axes.T,
    )
    time, cos_polar, ring_density = _draw_rings(event.series, baseline, points)
    log_prior_ratio = -jnp.log(ring_density)

    pilot = evaluate(in_baseline_axes, time, cos_polar, 2 * np.pi * points.azimuth)
    pilot_log_weight = log_gaussian_evidence(pilot, ridge) + log_prior_ratio
    proposal = _azimuth_proposal(points.azimuth, pilot_log_weight, snr_squared)
    # The proposal was made from these same numbers. Shift them by a half, so that a trial is not
    # sent back to the azimuth that its own pilot helped to favour.
    azimuth, azimuth_density = proposal.invert((points.azimuth + 0.5) % 1 * proposal.cumulative[-1])
    log_prior_ratio -= jnp.log(azimuth_density)

    trials = evaluate(in_baseline_axes, time, cos_polar, azimuth)
    kept, log_chance = _resample(log_gaussian_evidence(trials, ridge) + log_prior_ratio)
    trials = Trials(*(column[..., kept] for column in trials))
    trials = trials._replace(direction=baseline.axes.T @ trials.direction)
    return DirectionSample(trials, (log_prior_ratio - log_chance)[kept], ridge)


def _peak_power(series: jax.Array, same_site: jax.Array) -> jax.Array:
    """Return, for each interferometer, the greatest sum of |z_j(t)|^2 over its site, ``(k,)``."""
    in_prior = abs(np.arange(SAMPLES) - SAMPLES // 2) <= _LATEST_ARRIVAL * SAMPLE_RATE
    return ((same_site @ abs_squared(series)) * in_prior).max(axis=1)


def _choose_baseline(
    positions: jax.Array, same_site: jax.Array, peak_power: jax.Array
) -> _Baseline:
    """Pair the loudest site with the one that gives the thinnest ring.

    A ring's width goes as 1 / (b SNR), so the best site has the greatest b^2 times its power above
    the noise. If none stands above its noise, one that was on comes before one that was off.
    """
    first = jnp.argmax(peak_power)
    separation = jnp.linalg.norm(positions - positions[first], axis=1)
    least_power = jnp.minimum(peak_power, 1) + 1e-3  # about 1 if it was on, and tiny if off
    second = jnp.argmax(separation**2 * jnp.maximum(peak_power - _NOISE_PEAK, least_power))

    # A lone site is paired with an imaginary one. That has no data, so its times are uniform, and
    # spread the trials evenly over the sky.
    has_second = separation[second] > 0
    vector = jnp.where(has_second, positions[second] - positions[first], jnp.array([0, 0, 1e-2]))
    length = jnp.linalg.norm(vector)
    return _Baseline(
        first=same_site[first],
        second=same_site[second] * has_second,
        origin=positions[first],
        length=length,
        axes=_axes_about(vector / length),
    )


def _axes_about(pole: jax.Array) -> jax.Array:
    """Return right-handed axes as rows, of which the last is the unit vector ``pole``."""
    least_parallel = jnp.eye(3)[jnp.argmin(abs(pole))]
    side = jnp.cross(pole, least_parallel)
    side /= jnp.linalg.norm(side)
    return jnp.stack([side, jnp.cross(pole, side), pole])


def _draw_rings(
    series: jax.Array, baseline: _Baseline, points: DirectionPoints
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Draw t_1, and then t_2 within b of it. Return t_1, cos(theta), and the pair's density."""
    first = ArrivalProposal.of(series, baseline.first, centre=0.0, reach=_LATEST_ARRIVAL)
    first_time, first_density = first.draw(-_LATEST_ARRIVAL, _LATEST_ARRIVAL, points.first_time)

    reach = baseline.length + _TIMING_ERROR
    second = ArrivalProposal.of(series, baseline.second, centre=first.peak, reach=reach)
    second_time, second_density = second.draw(
        first_time - baseline.length, first_time + baseline.length, points.second_time
    )
    cos_polar = jnp.clip((first_time - second_time) / baseline.length, -1, 1)
    return first_time, cos_polar, first_density * second_density


def _azimuth_proposal(turns: jax.Array, log_weight: jax.Array, snr_squared: jax.Array) -> Histogram:
    """Smooth the weights of pilot trials, whose azimuths were 2 pi ``turns``, into a proposal.

    A loud event's modes are so narrow that the pilot may hit one and only graze another. The log
    likelihood goes as SNR^2, so the likelihood is raised to a power that makes the event look no
    louder than `_PILOT_SNR`.
    """
    tempering = jnp.minimum(_PILOT_SNR**2 / snr_squared, TEMPERING)
    weight = jnp.exp(tempering * (log_weight - log_weight.max()))
    binned = jnp.zeros(_AZIMUTH_BINS).at[(turns * _AZIMUTH_BINS).astype(jnp.int32)].add(weight)
    shifted = [share * jnp.roll(binned, offset) for offset, share in _AZIMUTH_SMOOTHING.items()]
    smooth = jnp.stack(shifted).sum(axis=0)
    edges = jnp.linspace(0, 2 * np.pi, _AZIMUTH_BINS + 1)
    return Histogram.of(edges, smooth / smooth.sum() + PRIOR_SHARE / _AZIMUTH_BINS)


def _resample(log_weight: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Choose `KEPT_TRIALS` trials, each with a chance that follows its tempered weight.

    This is systematic resampling: even steps through the running sum of the chances. A likely
    trial is chosen several times, and each copy later gets polarisations of its own.

    Returns:
        The indices of those chosen, and the logarithm of every trial's chance, up to a constant.
    """
    log_chance = TEMPERING * (log_weight - log_weight.max())
    cumulative = jnp.cumsum(jnp.exp(log_chance))
    steps = (jnp.arange(KEPT_TRIALS) + 0.5) / KEPT_TRIALS
    return jnp.searchsorted(cumulative, steps * cumulative[-1]), log_chance
