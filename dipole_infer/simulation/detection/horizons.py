"""Drawing a population's redshifts, as far out as a network might see."""

from functools import cached_property

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.tables import EvenTable, Tabulated
from dipole_infer.physics.masses import chirp_mass
from dipole_infer.physics.selection import Selection

MASS_STRATA = 256
_BATCH = 16_384  # sources drawn at once: their arrays stay in the processor's cache
_STEPS = 256
# The secondary's quantiles at which a stratum's loudest binary is sought.
_PARTNERS = (0.02, 0.3, 1.0)


def next_batch(events: int, drawn: int, found: int) -> int:
    """Return how many sources to draw next, if ``drawn`` have given ``found`` of the ``events``."""
    return min(_BATCH, int(1.02 * (events - found) * (drawn + 1) / (found + 1)) + 64)


class Redshifts:
    """The redshifts of all of a population's mergers, detected or not."""

    def __init__(self, selection: Selection) -> None:
        self._selection, self._limit = selection, selection.population.rate.z_max

    @cached_property
    def _distribution(self) -> Tabulated:
        redshift = self._limit * np.linspace(0, 1, 4096) ** 2
        return Tabulated(redshift, self._selection.mergers_per_redshift(redshift))

    @cached_property
    def _distance_per_redshift(self) -> EvenTable:
        redshift = np.maximum(np.linspace(0, self._limit, 8192), 1e-9)
        distance = self._selection.cosmology.luminosity_distance(redshift)
        return EvenTable(0, self._limit, distance / redshift)

    def quantile(self, probability: Array) -> Array:
        """Return the redshift within which this share of the mergers lies."""
        return np.maximum(self._distribution.quantile(probability), 1e-9)

    def distance(self, redshift: Array) -> Array:
        """Return the luminosity distance in Mpc."""
        return redshift * self._distance_per_redshift(redshift)

    def horizons(self, needed: Array, beta: float) -> Array:
        """Return the share of redshifts at which a binary might reach some `Network.snr_squared`.

        Today's detectors see one merger in 1e4 or fewer, so the hopeless ones are never drawn.

        Args:
            needed: The SNR^2 to reach, shape ``(n,)``.
            beta: The speed over c of an observer who may be moving towards it.

        Returns:
            One row for each of ``needed``, and one column for each stratum of primary mass.
        """
        population, network = self._selection.population, self._selection.network
        redshift = self._limit * np.geomspace(1e-5, 1, _STEPS)[:, None, None]
        edges = np.linspace(0, 1, MASS_STRATA + 1)[:, None]
        primary, secondary = population.masses.pair(edges, np.array(_PARTNERS))
        # A boost divides masses and distance alike. Only the band cares for the masses alone.
        stretch = (1 + redshift) * (1 - beta)
        snr_squared = network.snr_squared(
            self._selection.cosmology.luminosity_distance(redshift) * (1 - beta),
            stretch * chirp_mass(primary, secondary),
            stretch * (primary + secondary),
            population.cutoff,
        )
        best = (1 + beta) * (1 - beta) ** (1 / 3) * snr_squared.max(axis=2)
        # The best at this redshift or beyond, in this stratum or any lighter one.
        best = np.maximum.accumulate(np.maximum.accumulate(best[::-1])[::-1], axis=1)[:, 1:]
        beyond = np.array([np.searchsorted(-column, -needed, "right") for column in best.T]).T
        farthest = redshift.ravel()[np.clip(beyond, 1, _STEPS - 1)]
        return self._distribution.probability_below(farthest)
