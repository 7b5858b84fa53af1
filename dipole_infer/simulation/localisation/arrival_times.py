"""Proposals for the time at which a signal reached one site, from that site's own series.

If each interferometer's amplitude were free, the best would be z_j(t) itself, and the likelihood of
an arrival at t would be exp(P(t) / 2). Here P, the site's power, is the sum of its |z_j(t)|^2. The
proposal is a histogram of that likelihood, tempered and mixed with a uniform prior.

A loud event's peak is microseconds wide, while a faint one's may be anywhere within tens of
milliseconds. One set of bins serves both: their edges lie at _SCALE sinh(x) from the highest
sample, for even steps in x. They are 3 microseconds apart there, and 0.7 ms apart at 20 ms.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from dipole_infer.simulation.localisation.likelihood import abs_squared, interpolate
from dipole_infer.simulation.localisation.matched_filter import DURATION, SAMPLE_RATE, SAMPLES
from dipole_infer.simulation.localisation.proposals import PRIOR_SHARE, TEMPERING, Histogram

_SCALE = 1e-4  # seconds
_BINS_EACH_SIDE = 256
_LAST_X = float(np.arcsinh(DURATION / _SCALE))  # the bins cover the series, wherever its peak is
_EDGES = _SCALE * np.sinh(np.linspace(-_LAST_X, _LAST_X, 2 * _BINS_EACH_SIDE + 1))

Seconds = jax.Array | float


class ArrivalProposal(NamedTuple):
    """A proposal for the arrival time at one site. ``peak`` is the time of its highest sample."""

    peak: jax.Array
    histogram: Histogram

    @classmethod
    def of(
        cls, series: jax.Array, at_site: jax.Array, centre: Seconds, reach: Seconds
    ) -> "ArrivalProposal":
        """Build the proposal for a signal that arrived within ``reach`` of the time ``centre``.

        Args:
            series: Those of the whole network, shape ``(k, SAMPLES)``.
            at_site: 1 for the site's interferometers and 0 for the others, shape ``(k,)``.
            centre: The middle of the window.
            reach: Half of its length.
        """
        peak = _peak_time(at_site @ abs_squared(series), centre, reach)
        edges = peak + _EDGES.astype(np.float32)
        middles, widths = (edges[1:] + edges[:-1]) / 2, jnp.diff(edges)
        power = at_site @ abs_squared(interpolate(series, jnp.tile(middles, (len(series), 1))))

        # Both parts are normalised within the window. They go on beyond it, where a trial may
        # still fall, but a louder peak out there is cut down to the height of the window's own.
        in_window = abs(middles - centre) <= reach + widths
        highest = jnp.where(in_window, power, 0).max()
        likelihood = jnp.exp(TEMPERING * jnp.minimum(power - highest, 0) / 2) * widths
        likelihood /= jnp.where(in_window, likelihood, 0).sum()
        prior = PRIOR_SHARE * widths / (2 * reach)
        return cls(peak, Histogram.of(edges, likelihood + prior))

    def draw(
        self, earliest: Seconds, latest: Seconds, uniform: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """Return times from the proposal cut to a range, and their density within that range."""
        start, stop = self._mass_before(earliest), self._mass_before(latest)
        time, density = self.histogram.invert(start + uniform * (stop - start))
        return time, density / jnp.maximum(stop - start, 1e-7)

    def _mass_before(self, time: Seconds) -> jax.Array:
        """Return the histogram's running integral. Undoing the sinh gives the bin."""
        position = jnp.arcsinh((time - self.peak) / _SCALE) / _LAST_X + 1
        index = (position * _BINS_EACH_SIDE).astype(jnp.int32)
        index = jnp.clip(index, 0, 2 * _BINS_EACH_SIDE - 1)
        edges, cumulative = self.histogram
        return cumulative[index] + (time - edges[index]) * self.histogram.densities[index]


def _peak_time(power: jax.Array, centre: Seconds, reach: Seconds) -> jax.Array:
    """Return the time of the highest sample of ``power`` within ``reach`` of ``centre``."""
    times = (jnp.arange(SAMPLES, dtype=jnp.float32) - SAMPLES // 2) / SAMPLE_RATE
    return times[jnp.argmax(jnp.where(abs(times - centre) <= reach, power, -1))]
