"""What the localiser's proposals share: two safeguards, and a histogram to draw from.

Importance sampling fails where a proposal is much thinner than the posterior. So each follows a
power of the likelihood below 1, and is mixed with the prior.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

TEMPERING = 0.7  # the power of the likelihood; it widens a Gaussian peak by a fifth
PRIOR_SHARE = 0.1  # the mass of the prior in a histogram, beside 1 for the tempered likelihood


class Histogram(NamedTuple):
    """A density that is constant between ``edges``, held as its running integral at each."""

    edges: jax.Array
    cumulative: jax.Array

    @classmethod
    def of(cls, edges: jax.Array, masses: jax.Array) -> "Histogram":
        """Build one from the mass in each bin, which need not add up to 1."""
        return cls(edges, jnp.concatenate([jnp.zeros(1, masses.dtype), jnp.cumsum(masses)]))

    @property
    def densities(self) -> jax.Array:
        """The height of each bin. Rounding may empty a bin, but a height is never 0."""
        return jnp.maximum(jnp.diff(self.cumulative) / jnp.diff(self.edges), 1e-20)

    def invert(self, mass: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Return where the running integral has these values, and the density there."""
        index = jnp.searchsorted(self.cumulative, mass, "right") - 1
        index = jnp.clip(index, 0, len(self.edges) - 2)
        density = self.densities[index]
        value = self.edges[index] + (mass - self.cumulative[index]) / density
        return jnp.minimum(value, self.edges[index + 1]), density
