"""Detection by the paper's idealised network, which is equally sensitive in every direction."""

from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.physics.network import inclination_factor
from dipole_infer.physics.selection import Selection
from dipole_infer.physics.sources import Mergers
from dipole_infer.simulation.detection.horizons import MergersInReach, Signals

_LUCKIEST_NOISE = 5.5  # standard deviations: one source in 5e7 is given more


class Detections(NamedTuple):
    """True values of ``n`` detected sources, as the moving observer sees them.

    Attributes:
        direction: ICRS unit vectors, shape ``(3, n)``.
        distance: The luminosity distance, in Mpc.
        chirp_mass: In the detector frame, in solar masses.
        total_mass: Likewise.
        mass_ratio: The lighter mass over the heavier.
        snr: The observed one, noise included.
    """

    direction: Array
    distance: Array
    chirp_mass: Array
    total_mass: Array
    mass_ratio: Array
    snr: Array

    def select(self, rows: Array) -> "Detections":
        """Return those at the given indices."""
        return Detections(*(column.take(rows, axis=-1) for column in self))


class SkyAveragedPopulation:
    """Draws the mergers of one population that an idealised network might detect.

    Args:
        selection: The population, network and cosmology.
        beta: A bound on the observer's speed over c.
    """

    def __init__(self, selection: Selection, beta: float) -> None:
        self._network, self._cutoff = selection.network, selection.population.cutoff
        self._in_reach = MergersInReach(selection, beta)
        (self._horizons,) = self._in_reach.horizons(np.array([self._faintest_snr_squared()]))

    def _faintest_snr_squared(self) -> float:
        """Return the `Network.snr_squared` below which a source has no chance.

        The observed SNR^2 is (optimal SNR + noise)^2, plus about 1 for each interferometer. The
        source is given the luckiest noise, and is turned face-on.
        """
        network = self._network
        needed_with_noise = np.sqrt(max(network.snr_threshold**2 - network.size, 0))
        optimal_snr = max(needed_with_noise - _LUCKIEST_NOISE, 0)
        return float(optimal_snr**2 / inclination_factor(np.array(1.0)))

    def draw(self, random: np.random.Generator, size: int) -> Mergers:
        """Draw mergers from within the horizons, in the way that `Sampler` describes."""
        first, second, depth = random.random((3, size))
        if (self._horizons < 1).any():
            cumulative = np.cumsum(self._horizons)
            chosen_slice = np.searchsorted(cumulative, random.random(size) * cumulative[-1])
            first = (chosen_slice + first) / len(self._horizons)
            depth = depth * self._horizons[chosen_slice]
        return self._in_reach.sampler.mergers(first, second, depth)

    def observe(
        self, random: np.random.Generator, mergers: Mergers, doppler: Array
    ) -> tuple[Signals, Array]:
        """Give each merger an inclination and noise. Return its signal and its observed SNR^2.

        That is non-central chi-squared about the optimal SNR^2, with one degree of freedom for
        each interferometer.
        """
        signals = self._in_reach.signals(mergers, doppler)
        optimal = self._network.snr_squared(
            signals.distance, signals.chirp_mass, signals.total_mass, self._cutoff
        )
        cos_inclination = random.random(len(optimal))  # its sign does not matter
        optimal *= inclination_factor(cos_inclination)
        return signals, random.noncentral_chisquare(self._network.size, optimal)
