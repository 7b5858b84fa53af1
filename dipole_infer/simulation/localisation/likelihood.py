"""The likelihood of one event's matched-filter series, for trial directions and arrival times.

A wave has two complex amplitudes a = (a+, ax), which hold its distance, inclination, polarisation
angle and phase. Interferometer j sees A_j = sigma_j F_j.a, where F_j = (F+, Fx) are its antenna
patterns. Its series at the arrival time, z_j(t_j), is A_j plus noise of unit variance in each
part. The likelihood, over that of noise alone, is therefore Lambda, where

    ln Lambda = sum over j of [Re(conj(A_j) z_j) - |A_j|^2 / 2] = Re(a^H x) - a^H M a / 2

    x = sum of sigma_j F_j z_j(t_j),        M = sum of sigma_j^2 F_j F_j^T

A direction and a time enter only through the complex 2-vector x and the real 2 by 2 matrix M.

The amplitudes that fit best are M^-1 x, with SNR^2 = x^H M^-1 x. Factorise M as L L^T, and that is
|y|^2, where y = L^-1 x. In noise alone each part of y is an independent unit normal, so we call y
whitened. In practice a small ridge is first added to M's diagonal; see `ridge_for` and `whiten`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from dipole_infer.physics.network import MEAN_ANTENNA_POWER
from dipole_infer.simulation.localisation.matched_filter import SAMPLE_RATE, SAMPLES

# The expansion in `localiser` fails below this SNR, where the posterior is negligible anyway.
LEAST_SNR = 5.0


class Event(NamedTuple):
    """One event's data, and the ``k`` interferometers that took them, in any one set of axes.

    Attributes:
        series: z_j(t), shape ``(k, SAMPLES)``.
        sigma: As in `Data`, but at whatever unit of distance the caller likes, shape ``(k,)``.
        tensors: The detector tensors D_j, shape ``(k, 3, 3)``.
        positions: In light seconds, shape ``(k, 3)``.
    """

    series: jax.Array
    sigma: jax.Array
    tensors: jax.Array
    positions: jax.Array


class Trials(NamedTuple):
    """``n`` trial directions ``(3, n)``, with the entries of their x and M, each ``(n,)``."""

    direction: jax.Array
    x_plus: jax.Array
    x_cross: jax.Array
    m_plus_plus: jax.Array
    m_plus_cross: jax.Array
    m_cross_cross: jax.Array


class Whitened(NamedTuple):
    """The lower triangle of L, where L L^T = M + ridge, and y = L^-1 x. Each has shape ``(n,)``."""

    l_11: jax.Array
    l_21: jax.Array
    l_22: jax.Array
    y_1: jax.Array
    y_2: jax.Array

    @property
    def y_squared(self) -> jax.Array:
        """|y|^2. But for the ridge, it is the SNR^2 of the amplitudes that fit best."""
        return abs_squared(self.y_1) + abs_squared(self.y_2)

    @property
    def determinant(self) -> jax.Array:
        """det L."""
        return self.l_11 * self.l_22


def abs_squared(z: jax.Array) -> jax.Array:
    """Return |z|^2."""
    return z.real * z.real + z.imag * z.imag


def interpolate(series: jax.Array, times: jax.Array) -> jax.Array:
    """Return series ``(k, SAMPLES)`` at times ``(k, n)``, by the cubic through four samples.

    Times are in seconds from the middle sample, and any beyond the series are moved to its end.
    A loud event is timed to far better than one sample, so straight lines would not do.
    """
    position = jnp.clip(times * SAMPLE_RATE, 1 - SAMPLES / 2, SAMPLES / 2 - 3)
    below = jnp.floor(position)
    row_start = SAMPLES * jnp.arange(len(series))[:, None]
    index = below.astype(jnp.int32) + SAMPLES // 2 + row_start

    def sample(offset: int) -> jax.Array:
        return series.ravel().at[index + offset].get(mode="promise_in_bounds")

    # Lagrange's formula for nodes at -1, 0, 1 and 2, taken in pairs that share a factor.
    x = position - below
    outer = x * (x - 1) / 6 * ((x + 1) * sample(2) - (x - 2) * sample(-1))
    inner = (x + 1) * (x - 2) / 2 * ((x - 1) * sample(0) - x * sample(1))
    return outer + inner


def evaluate(event: Event, time: jax.Array, cos_polar: jax.Array, azimuth: jax.Array) -> Trials:
    """Return x and M for ``n`` directions, and times of arrival at the origin of the event's axes.

    The polar angle is measured from the z axis, and the azimuth in radians from the x axis.
    The wave's axes p and q lie along the polar angle and the azimuth. Any other pair would only
    shift the polarisation angle, whose prior is uniform.
    """
    sin_polar = jnp.sqrt(1 - cos_polar * cos_polar)
    cos_azimuth, sin_azimuth = jnp.cos(azimuth), jnp.sin(azimuth)
    direction = jnp.stack([sin_polar * cos_azimuth, sin_polar * sin_azimuth, cos_polar])
    p = jnp.stack([cos_polar * cos_azimuth, cos_polar * sin_azimuth, -sin_polar])
    q = jnp.stack([-sin_azimuth, cos_azimuth, jnp.zeros_like(azimuth)])
    plus, cross = _scaled_patterns(event, p, q)
    z = interpolate(event.series, time - event.positions @ direction)
    return Trials(
        direction,
        x_plus=_network_sum(plus * z),
        x_cross=_network_sum(cross * z),
        m_plus_plus=_network_sum(plus * plus),
        m_plus_cross=_network_sum(plus * cross),
        m_cross_cross=_network_sum(cross * cross),
    )


def _scaled_patterns(event: Event, p: jax.Array, q: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return sigma times F+ = D:(p p - q q), and times Fx = D:(p q + q p), each ``(k, n)``."""
    # D is symmetric: six entries are enough, if those off the diagonal count twice.
    i, j = np.triu_indices(3)
    multiplicity = np.where(i == j, 1, 2).astype(np.float32)
    tensors = (event.sigma[:, None, None] * event.tensors)[:, i, j] * multiplicity
    return tensors @ (p[i] * p[j] - q[i] * q[j]), tensors @ (p[i] * q[j] + q[i] * p[j])


def _network_sum(terms: jax.Array) -> jax.Array:
    """Add up the rows of ``(k, n)`` in order. `sum(axis=0)` leaves the order to the compiler."""
    return sum(terms[1:], start=terms[0])


def ridge_for(event: Event, snr_squared: jax.Array) -> jax.Array:
    """Return the ridge of a Gaussian prior, exp(-ridge |a|^2 / 2), about as loud as the event.

    Each amplitude then has a mean square of 2 / ridge, and each antenna pattern one of 0.2 over
    the sky. This ridge lets either polarisation alone give the event's SNR^2.
    """
    return 2 * MEAN_ANTENNA_POWER * (event.sigma @ event.sigma) / snr_squared


def whiten(trials: Trials, ridge: jax.Array) -> Whitened:
    """Factorise M + ridge by Cholesky's method, and solve for y.

    M alone is singular where the network sees only one polarisation, as one interferometer does.
    """
    l_11 = jnp.sqrt(trials.m_plus_plus + ridge)
    l_21 = trials.m_plus_cross / l_11
    l_22 = jnp.sqrt(jnp.maximum(trials.m_cross_cross - l_21 * l_21, 0) + ridge)
    y_1 = trials.x_plus * (1 / l_11)
    y_2 = (trials.x_cross - l_21 * y_1) * (1 / l_22)
    return Whitened(l_11, l_21, l_22, y_1, y_2)


def log_gaussian_evidence(trials: Trials, ridge: jax.Array) -> jax.Array:
    """Return the log of each trial's likelihood, averaged over the Gaussian prior of `ridge_for`.

    The integral over a is Gaussian, and gives exp(|y|^2 / 2) / det(L)^2 up to a constant. That
    prior is not the true one, so this only guides the proposals, and is in no final weight.
    """
    whitened = whiten(trials, ridge)
    return whitened.y_squared / 2 - 2 * jnp.log(whitened.determinant)
