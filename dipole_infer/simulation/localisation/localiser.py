"""The posterior of an event's direction and distance, with all its modes, by importance sampling.

For a trial direction, time, inclination and polarisation, let h_i be the amplitude in
interferometer i at unit distance, s^2 = sum of |h_i|^2, and Z = |sum of conj(h_i) z_i(t_i)| / s.
With the phase integrated out, and the distance too under a d^2 prior,

    ln p = Z^2 / 2 - 5 ln Z + 3 ln s,       d = s / (Z - 4.5 / Z + a unit normal)

Each of the five coordinates has a proposal that follows the data. Arrival times at two sites come
from their own series, and fix a ring on the sky. The angle round that ring comes from a pilot
pass. Inclination and polarisation come from the likelihood, which is linear in the wave's two
complex amplitudes. Every proposal is mixed with the prior, so no mode is left out.

It is all in single precision.
"""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.tables import even_points
from dipole_infer.physics.network import MEAN_ANTENNA_POWER
from dipole_infer.physics.sites import Interferometers
from dipole_infer.simulation.localisation.arrival_times import (
    PRIOR_SHARE,
    WIDENING,
    Arrival,
    Histogram,
    interpolate,
    squared,
)
from dipole_infer.simulation.localisation.matched_filter import SAMPLE_RATE, SAMPLES, Data

BATCH = 8  # events in one call, so that one compilation serves any number
_TRIALS = 8192  # of direction and time
_KEPT = 1024  # of them, whose inclination and polarisation are then sampled
_STATES = 12  # of inclination and polarisation for each, from each of two proposals
_LATEST = SAMPLES / SAMPLE_RATE / 2 - 0.044  # seconds; it leaves room for light to cross the Earth
_TIMING_ERROR = 2e-3  # seconds, at the loudest site: the second's peak is sought this much further
_NOISE_PEAK = 10  # about the largest |z|^2 that noise alone gives in one series
_RING_BINS = 256
_RING_SMOOTHING = {-2: 1, -1: 2, 0: 3, 1: 2, 2: 1}  # weights, by the offset in bins
_LEAST_RATE = 12  # of the exponential in u, so that a u beyond 1 is too rare to matter
_PILOT_SNR = 20.0  # the pilot pass treats a louder event as this loud, so as to find every mode
_LEAST_SNR = 5.0  # below this the expansion in 1/Z fails, and the posterior is negligible
_HALVINGS = 13


class Posteriors(NamedTuple):
    """Summaries of ``n`` posteriors.

    Attributes:
        direction: The mean of the unit vector in Earth-fixed axes, shape ``(3, n)``.
        distance: The median in Mpc.
        distance_sd: The standard deviation in Mpc.
        rank: The probability below a given distance.
        effective_trials: The effective number of directions that were sampled.
    """

    direction: Array
    distance: Array
    distance_sd: Array
    rank: Array
    effective_trials: Array


class _Points(NamedTuple):
    """Evenly spread numbers, the same for every event: a posterior depends on its data alone."""

    trials: Array  # (3, _TRIALS) uniforms
    exponential: Array  # the rest are (_STATES, _KEPT)
    turn: Array  # unit complex numbers
    plus: Array  # with `cross`, unit polarisation vectors from the prior
    cross: Array
    normal: Array  # (2 _STATES, _KEPT)


@cache
def _points() -> _Points:
    from scipy.special import ndtri

    first, second, third = even_points(_STATES * _KEPT, 3).reshape(3, _KEPT, _STATES).swapaxes(1, 2)
    cosine, twice = 2 * first - 1, np.pi * second
    strong, weak = (1 + cosine**2) / 2, 1j * cosine
    plus = strong * np.cos(twice) - weak * np.sin(twice)
    cross = strong * np.sin(twice) + weak * np.cos(twice)
    length = np.sqrt(strong**2 + cosine**2)
    normal = np.clip(ndtri(np.r_[third, 1 - third]), -3.5, 3.5)
    parts = (-np.log(first), np.exp(2j * np.pi * second), plus / length, cross / length, normal)
    return _Points(
        even_points(_TRIALS, 3).astype("f4"),
        *(np.ascontiguousarray(part, "c8" if np.iscomplexobj(part) else "f4") for part in parts),
    )


class _Sky(NamedTuple):
    """Trial directions and times, as the terms of ln L = Re(x^H a) - a^H M a / 2.

    Here a holds the wave's two complex amplitudes, x = sum of F_i z_i and M = sum of F_i F_i^T.
    """

    direction: jax.Array
    plus: jax.Array  # x
    cross: jax.Array
    plus_plus: jax.Array  # M
    plus_cross: jax.Array
    cross_cross: jax.Array

    def whitened(self, ridge: jax.Array) -> tuple[jax.Array, ...]:
        """Return the three entries of L, where L L^T = M + ridge, and then y = L^-1 x."""
        first = jnp.sqrt(self.plus_plus + ridge)
        mixed = self.plus_cross / first
        second = jnp.sqrt(jnp.maximum(self.cross_cross - mixed * mixed, 0) + ridge)
        along = self.plus * (1 / first)
        return first, mixed, second, along, (self.cross - mixed * along) * (1 / second)

    def rough_evidence(self, ridge: jax.Array) -> jax.Array:
        """Return ln p for a Gaussian prior on a, of precision ``ridge``."""
        first, _, second, along, across = self.whitened(ridge)
        return (squared(along) + squared(across)) / 2 - 2 * jnp.log(first * second)


def _trial_sky(
    series: jax.Array,
    tensors: jax.Array,
    positions: jax.Array,
    time: jax.Array,
    cosine: jax.Array,
    angle: jax.Array,
) -> _Sky:
    """Tensors are scaled by sigma. All is in axes along the baseline, from the loudest site."""
    sine, x, y = jnp.sqrt(1 - cosine * cosine), jnp.cos(angle), jnp.sin(angle)
    direction = jnp.stack([sine * x, sine * y, cosine])
    p, q = jnp.stack([cosine * x, cosine * y, -sine]), jnp.stack([-y, x, 0 * x])
    i, j = np.triu_indices(3)
    tensors = tensors[:, i, j] * np.where(i == j, 1, 2).astype("f4")
    plus, cross = tensors @ (p[i] * p[j] - q[i] * q[j]), tensors @ (p[i] * q[j] + q[i] * p[j])
    z = interpolate(series, time - positions @ direction)
    terms = (plus * z, cross * z, plus * plus, plus * cross, cross * cross)
    return _Sky(direction, *(sum(term[1:], term[0]) for term in terms))


def _baseline(positions: jax.Array, first: jax.Array, peaks: jax.Array) -> tuple[jax.Array, ...]:
    """Choose a second site. Return it, whether there is one, its distance, and axes towards it."""
    separation = jnp.linalg.norm(positions - positions[first], axis=1)
    # Timing is best with a far site that stands clear of its noise; failing that, one that was on.
    merit = jnp.maximum(peaks - _NOISE_PEAK, jnp.minimum(peaks, 1) + 1e-3)
    second = jnp.argmax(separation**2 * merit)
    apart = separation[second] > 0
    # With one site the baseline is make-believe, and only spreads the trials over the sky.
    baseline = jnp.where(apart, positions[second] - positions[first], jnp.array([0, 0, 1e-2]))
    length = jnp.linalg.norm(baseline)
    axis = baseline / length
    side = jnp.cross(axis, jnp.eye(3)[jnp.argmin(abs(axis))])
    side /= jnp.linalg.norm(side)
    return second, apart, length, jnp.stack([side, jnp.cross(axis, side), axis])


def _ring_proposal(uniform: jax.Array, weight: jax.Array) -> Histogram:
    """Smooth the weights of pilot trials, at these fractions of a turn, into a proposal."""
    bins = jnp.zeros(_RING_BINS).at[(uniform * _RING_BINS).astype(jnp.int32)].add(weight)
    bins = jnp.stack([w * jnp.roll(bins, shift) for shift, w in _RING_SMOOTHING.items()]).sum(0)
    edges = jnp.linspace(0, 2 * np.pi, _RING_BINS + 1)
    return Histogram.of(edges, bins / bins.sum() + PRIOR_SHARE / _RING_BINS)


def _sample_sky(
    series: jax.Array,
    tensors: jax.Array,
    positions: jax.Array,
    sigma: jax.Array,
    uniforms: jax.Array,
) -> tuple[_Sky, jax.Array, jax.Array]:
    """Return `_KEPT` trials, the logarithm of prior over proposal for each, and the ridge."""
    together = (positions[:, None] == positions).all(axis=2).astype(jnp.float32)
    window = abs(np.arange(SAMPLES) - SAMPLES // 2) <= _LATEST * SAMPLE_RATE
    peaks = ((together @ squared(series)) * window).max(axis=1)  # of each interferometer's site
    first = jnp.argmax(peaks)
    second, apart, length, frame = _baseline(positions, first, peaks)

    here = Arrival.of(series, together[first], 0.0, _LATEST)
    time, density = here.draw(-_LATEST, _LATEST, uniforms[0])
    there = Arrival.of(series, together[second] * apart, here.peak, length + _TIMING_ERROR)
    other, other_density = there.draw(time - length, time + length, uniforms[1])
    cosine = jnp.clip((time - other) / length, -1, 1)
    log_ratio = -jnp.log(density * other_density)

    scaled = sigma[:, None, None] * (frame @ tensors @ frame.T)
    trial = (series, scaled, (positions - positions[first]) @ frame.T, time, cosine)
    snr_squared = jnp.maximum((peaks / together.sum(axis=1)).sum(), _LEAST_SNR**2)
    # This makes the Gaussian prior about as loud as the event.
    ridge = 2 * MEAN_ANTENNA_POWER * (sigma @ sigma) / snr_squared
    pilot = _trial_sky(*trial, 2 * np.pi * uniforms[2]).rough_evidence(ridge) + log_ratio
    power = jnp.minimum(_PILOT_SNR**2 / snr_squared, WIDENING)
    ring = _ring_proposal(uniforms[2], jnp.exp(power * (pilot - pilot.max())))
    angle, density = ring.invert((uniforms[2] + 0.5) % 1 * ring.cumulative[-1])
    sky, log_ratio = _trial_sky(*trial, angle), log_ratio - jnp.log(density)

    # Few trials suit every detector's phase, so only the likely ones go on.
    rough = sky.rough_evidence(ridge) + log_ratio
    log_chance = WIDENING * (rough - rough.max())
    cumulative = jnp.cumsum(jnp.exp(log_chance))
    kept = jnp.searchsorted(cumulative, (jnp.arange(_KEPT) + 0.5) / _KEPT * cumulative[-1])
    sky = _Sky(*(part[..., kept] for part in sky))
    return sky._replace(direction=frame.T @ sky.direction), (log_ratio - log_chance)[kept], ridge


def _sample_states(
    sky: _Sky, ridge: jax.Array, points: _Points
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Sample inclination and polarisation. Return Z^2, s and prior over proposal, ``(states, n)``.

    A state is a unit vector h of the two polarisations. In whitened form, g = L^T h, the
    likelihood is exp(-|y|^2 u / 2), where u is the share of g that lies across y. Half of the
    states are drawn from that, and half from the prior, which is singular face-on.
    """
    first, mixed, second, along, across = sky.whitened(ridge)
    best = squared(along) + squared(across) + 1e-10
    rate = jnp.maximum(WIDENING * best / 2, _LEAST_RATE)
    share = jnp.minimum(points.exponential / rate, 1)
    on, off = jnp.sqrt(1 - share), jnp.sqrt(share) * points.turn
    cross = (on * across + off * along.conj()) * (1 / second)
    plus = (on * along - off * across.conj() - mixed * cross) * (1 / first)
    scale = jax.lax.rsqrt(squared(plus) + squared(cross) + 1e-30)
    plus = jnp.concatenate([plus * scale, points.plus])
    cross = jnp.concatenate([cross * scale, points.cross])

    overlap = squared(plus.conj() * sky.plus + cross.conj() * sky.cross)
    power = sky.plus_plus * squared(plus) + sky.cross_cross * squared(cross)
    power = jnp.maximum(power + 2 * sky.plus_cross * (plus.conj() * cross).real, 1e-5)
    share = jnp.maximum(1 - overlap / ((power + ridge) * best), 0)
    proposal = rate * jnp.exp(-rate * share) * (first * second / (power + ridge)) ** 2
    # The circular amplitudes are as (1 +- cos i)^2; these are their square roots.
    right = jnp.sqrt(jnp.sqrt(squared(plus - 1j * cross) / 2))
    left = jnp.sqrt(jnp.sqrt(squared(plus + 1j * cross) / 2))
    both = (right + left) ** 2
    over_prior = proposal * 4 * (right * left) ** 3 * both
    return overlap / power, jnp.sqrt(2 * power) / both, 1 / (1 + over_prior)


def _posterior(
    event: tuple[jax.Array, ...],
    tensors: jax.Array,
    positions: jax.Array,
    points: _Points,
) -> tuple[jax.Array, ...]:
    """Summarise one event. The largest sigma is 1, and distances are in units of it."""
    series, sigma, probe = event
    sky, log_ratio, ridge = _sample_sky(
        series, tensors, positions, sigma, jnp.asarray(points.trials)
    )
    snr_squared, size, ratio = _sample_states(sky, ridge, points)
    snr = jnp.maximum(jnp.sqrt(snr_squared), _LEAST_SNR)
    exponent = snr_squared / 2 + log_ratio
    weight = jnp.exp(exponent - exponent.max()) * ratio * size**3 / snr**5
    weight /= weight.sum()
    distance = size / (snr - 4.5 / snr + points.normal)
    mean = (weight * distance).sum()
    sd = jnp.sqrt((weight * (distance - mean) ** 2).sum())

    def halve(_: int, limits: jax.Array) -> jax.Array:
        middle = limits.mean()
        lower = jnp.where(distance < middle, weight, 0).sum() < 0.5
        return jnp.where(lower, limits.at[0].set(middle), limits.at[1].set(middle))

    # A median lies within a standard deviation of the mean. Halving is quicker than a sort.
    median = jax.lax.fori_loop(0, _HALVINGS, halve, jnp.stack([mean - sd, mean + sd])).mean()
    rank, by_trial = jnp.where(distance < probe, weight, 0).sum(), weight.sum(axis=0)
    return sky.direction @ by_trial, median, sd, rank, 1 / (by_trial @ by_trial)


@jax.jit
def _batch(
    events: tuple[jax.Array, ...], tensors: jax.Array, positions: jax.Array, points: _Points
) -> tuple[jax.Array, ...]:
    return jax.lax.map(lambda event: _posterior(event, tensors, positions, points), events)


def localise(geometry: Interferometers, data: Data, probe: Array) -> Posteriors:
    """Return the posteriors of some events, with the rank of each ``probe`` distance in Mpc."""
    unit = data.sigma.max(axis=1)
    columns = (data.series, (data.sigma / unit[:, None]).astype("f4"), (probe / unit).astype("f4"))
    shared = (geometry.tensors.astype("f4"), geometry.positions.astype("f4"), _points())
    rows = np.resize(np.arange(len(unit)), (-(-len(unit) // BATCH), BATCH))
    with jax.enable_x64(False):
        batches = [_batch(tuple(column[row] for column in columns), *shared) for row in rows]
    direction, median, sd, rank, trials = (
        np.concatenate(parts).astype(float)[: len(unit)] for parts in zip(*batches, strict=True)
    )
    # One site sees the same from the mirrored source at the antipode, so the mean is exactly zero.
    sites = np.where(data.sigma > 0, geometry.site, np.nan)
    direction[np.nanmin(sites, axis=1) == np.nanmax(sites, axis=1)] = 0
    return Posteriors(direction.T, median * unit, sd * unit, rank, trials)
