"""Proposals for the time at which a signal reached one site, from that site's own series."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from dipole_infer.simulation.localisation.matched_filter import SAMPLE_RATE, SAMPLES

PRIOR_SHARE = 0.1  # of each proposal
WIDENING = 0.7  # proposals follow this power of the likelihood
# A proposal's edges lie at _SCALE sinh(x) from the series' peak, for even steps in x. They are 3
# microseconds apart there, and 0.7 ms apart at 20 ms.
_SCALE, _STEPS = 1e-4, 256
_LAST = float(np.arcsinh(SAMPLES / SAMPLE_RATE / _SCALE))


def squared(z: jax.Array) -> jax.Array:
    """Return |z|^2."""
    return z.real * z.real + z.imag * z.imag


def interpolate(series: jax.Array, times: jax.Array) -> jax.Array:
    """Return series ``(k, SAMPLES)`` at times ``(k, n)``, by the cubic through four samples."""
    position = jnp.clip(times * SAMPLE_RATE, 1 - SAMPLES / 2, SAMPLES / 2 - 3)
    below = jnp.floor(position)
    x = position - below
    index = below.astype(jnp.int32) + SAMPLES // 2 + SAMPLES * jnp.arange(len(series))[:, None]
    a, b, c, d = (
        series.ravel().at[index + step].get(mode="promise_in_bounds") for step in (-1, 0, 1, 2)
    )
    outer, inner = x * (x - 1) / 6, (x + 1) * (x - 2) / 2
    return outer * ((x + 1) * d - (x - 2) * a) + inner * ((x - 1) * b - x * c)


class Histogram(NamedTuple):
    """A density that is constant between ``edges``, as its running integral at each."""

    edges: jax.Array
    cumulative: jax.Array

    @classmethod
    def of(cls, edges: jax.Array, masses: jax.Array) -> "Histogram":
        """Build one from the mass in each bin, which need not add up to 1."""
        return cls(edges, jnp.concatenate([jnp.zeros(1, masses.dtype), jnp.cumsum(masses)]))

    @property
    def densities(self) -> jax.Array:
        """The height of each bin."""
        return jnp.maximum(jnp.diff(self.cumulative) / jnp.diff(self.edges), 1e-20)

    def invert(self, target: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Return where the running integral has these values, and the density there."""
        index = jnp.searchsorted(self.cumulative, target, "right") - 1
        index = jnp.clip(index, 0, len(self.edges) - 2)
        density = self.densities[index]
        value = self.edges[index] + (target - self.cumulative[index]) / density
        return jnp.minimum(value, self.edges[index + 1]), density


class Arrival(NamedTuple):
    """A proposal for the arrival time at one site, in seconds."""

    peak: jax.Array
    histogram: Histogram

    @classmethod
    def of(
        cls, series: jax.Array, here: jax.Array, centre: jax.Array | float, reach: jax.Array | float
    ) -> "Arrival":
        """Follow exp(sum of |z_i|^2 / 2) within ``reach`` of a time, for the series marked here."""
        times = (jnp.arange(SAMPLES, dtype=jnp.float32) - SAMPLES // 2) / SAMPLE_RATE
        power = jnp.where(abs(times - centre) <= reach, here @ squared(series), -1)
        peak = times[jnp.argmax(power)]
        edges = peak + (_SCALE * np.sinh(np.linspace(-_LAST, _LAST, 2 * _STEPS + 1))).astype("f4")
        middles, widths = (edges[1:] + edges[:-1]) / 2, jnp.diff(edges)
        power = here @ squared(interpolate(series, jnp.tile(middles, (len(series), 1))))
        near = abs(middles - centre) <= reach + widths
        excess = jnp.minimum(power - jnp.where(near, power, 0).max(), 0)
        masses = jnp.exp(WIDENING * excess / 2) * widths
        masses = masses / jnp.where(near, masses, 0).sum() + PRIOR_SHARE * widths / (2 * reach)
        return cls(peak, Histogram.of(edges, masses))

    def _below(self, time: jax.Array | float) -> jax.Array:
        position = jnp.arcsinh((time - self.peak) / _SCALE) / _LAST + 1
        index = jnp.clip((position * _STEPS).astype(jnp.int32), 0, 2 * _STEPS - 1)
        edges, cumulative = self.histogram
        return cumulative[index] + (time - edges[index]) * self.histogram.densities[index]

    def draw(
        self, low: jax.Array | float, high: jax.Array | float, uniform: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """Return times from the proposal cut to a range, and their density."""
        start, stop = self._below(low), self._below(high)
        time, density = self.histogram.invert(start + uniform * (stop - start))
        return time, density / jnp.maximum(stop - start, 1e-7)
