"""Detection by a network with places on the Earth, whose sensitivity depends on direction.

The data of the k interferometers that are on form a vector: the signal, whose length is the optimal
SNR, plus unit Gaussian noise. Split that noise into its part along the signal and the rest:

    observed SNR^2 = (optimal SNR + noise along)^2 + noise across

The last term is chi-squared with k - 1 degrees of freedom. Both are drawn before the SNR is known,
so that one source can be observed from several frames in the same noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.physics import sky
from dipole_infer.physics.network import MEAN_ANTENNA_POWER
from dipole_infer.physics.selection import Selection
from dipole_infer.physics.sites import Orientation
from dipole_infer.physics.sources import Mergers
from dipole_infer.simulation.detection.horizons import (
    MergersInReach,
    Signals,
    concatenated,
    next_batch,
)

# Bins of the noise along the signal, in standard deviations, and of |cos(inclination)|.
_NOISE_EDGES = np.array([-6, -1, 0, 0.5, 1, 1.5, 2, 2.5, 3, 4, 5.5])
_INCLINATION_BINS = 4
# Horizons allow for all but this share of the noise across the signal. A source is lost only if it
# is also at the best place on the sky for every detector at once.
_NOISE_LEFT_OUT = 1e-3
_STEEPEST_SLOPE = 10.0  # of d ln(SNR^2) / d(n.v); O3's heaviest inspirals have 7


class Injections(NamedTuple):
    """All that is random about ``n`` mergers and their noise, but for their directions.

    The masses are in the source frame. The angles are those of an `Orientation`, in single
    precision. ``live`` numbers the set of detectors that are on; see `Network.live_sets`.
    ``noise_along`` adds to the SNR, but ``noise_across`` is a squared length, and adds to SNR^2.
    """

    redshift: Array
    primary: Array
    secondary: Array
    longitude: Array
    cos_inclination: Array
    polarisation: Array
    live: Array
    noise_along: Array
    noise_across: Array

    def select(self, rows: Array) -> "Injections":
        """Return those at the given indices."""
        return Injections(*(column[rows] for column in self))


class LocatedDetections(NamedTuple):
    """True values of ``n`` detected sources, as the moving observer sees them.

    The first six are as for `Detections`, and the last three as for `Orientation`.

    Attributes:
        snr_along: The optimal SNR plus the noise along the signal.
        live: The number of the set of detectors that were on; see `Network.live_sets`.
        projection: The observed SNR^2 over what `Network.snr_squared` would be for those detectors
            alone. It is large if the binary is well placed, face-on, or lucky in its noise.
    """

    direction: Array
    distance: Array
    chirp_mass: Array
    total_mass: Array
    mass_ratio: Array
    snr: Array
    snr_along: Array
    live: Array
    projection: Array
    longitude: Array
    cos_inclination: Array
    polarisation: Array

    @property
    def orientation(self) -> Orientation:
        """Where they are on the Earth's sky."""
        return Orientation(
            self.direction[2], self.longitude, self.cos_inclination, self.polarisation
        )

    def select(self, rows: Array) -> "LocatedDetections":
        """Return those at the given indices."""
        return LocatedDetections(*(column.take(rows, axis=-1) for column in self))


class LocatedPopulation:
    """Draws the mergers of one population that a located network might detect.

    A source that is face-on, or lucky in its noise, is seen from further away. One horizon for all
    would have to allow for both, and most draws would be wasted. So each stratum, which is a bin of
    noise, a bin of inclination and a slice of the `Sampler`, has its own. A stratum is drawn in
    proportion to its probability times its horizon, which leaves the detections' distribution as
    it was.

    Args:
        selection: The population, network and cosmology.
        beta: A bound on the observer's speed over c.
    """

    def __init__(self, selection: Selection, beta: float) -> None:
        from scipy.special import ndtr

        network = selection.network
        self._network, self._cutoff, self._beta = network, selection.population.cutoff, beta
        self._in_reach = MergersInReach(selection, beta)

        self._detectors_on, chances = network.live_sets()
        self._interferometers_on = self._detectors_on[network.interferometers.detector].sum(axis=0)
        # Set 0 has every detector off, and is never drawn. These edges part the others on [0, 1].
        self._live_edges = np.cumsum(chances[1:-1]) / chances[1:].sum()

        needed = self._faintest_snr_squared()
        # By noise, inclination and slice. Only the bins of noise differ in their probability.
        self._horizons = self._in_reach.horizons(needed.ravel()).reshape(*needed.shape, -1)
        self._noise_tails = ndtr(-_NOISE_EDGES)  # the chance of noise above each edge
        noise_probability = -np.diff(self._noise_tails)
        cumulative = np.cumsum(noise_probability[:, None, None] * self._horizons)
        self._stratum_edges = cumulative / cumulative[-1]

    def _faintest_snr_squared(self) -> Array:
        """Return the `Network.snr_squared` that a source needs, by bin of noise and inclination.

        It is given the upper edge of each bin, and the best place on the sky. There F+^2 + Fx^2 is
        at most 1, so an interferometer's power is at most ((1 + cos^2 iota) / 2)^2, that of the
        stronger polarisation. `Network.snr_squared` has the mean antenna power in its place.
        """
        from scipy.special import chdtri

        network = self._network
        noise_across = chdtri(network.size - 1, _NOISE_LEFT_OUT) if network.size > 1 else 0
        needed_along = np.sqrt(max(network.snr_threshold**2 - noise_across, 0))
        optimal_snr = np.maximum(needed_along - _NOISE_EDGES[1:], 0)
        cos_inclination = np.arange(1, _INCLINATION_BINS + 1) / _INCLINATION_BINS
        best_power = ((1 + cos_inclination**2) / 2) ** 2
        return np.outer(optimal_snr**2, MEAN_ANTENNA_POWER / best_power)

    def draw(self, random: np.random.Generator, size: int) -> Injections:
        """Draw mergers and their noise. They come sorted by stratum, so shuffle what is kept."""
        # Sorted values are found several times quicker.
        stratum = np.searchsorted(self._stratum_edges, np.sort(random.random(size)))
        noise_bin, inclination_bin, chosen_slice = np.unravel_index(stratum, self._horizons.shape)
        # The first three place a merger in its stratum's part of the `Sampler`'s cube.
        first, second, depth, within_noise = random.random((4, size))
        # Single precision is ample for antenna patterns, and halves their cost.
        longitude, polarisation, within_inclination, live = random.random((4, size), np.float32)

        slices = self._horizons.shape[-1]
        mergers = self._in_reach.sampler.mergers(
            (chosen_slice + first) / slices, second, depth * self._horizons.take(stratum)
        )
        cosine = (inclination_bin.astype(np.float32) + within_inclination) / _INCLINATION_BINS
        live_set = 1 + np.searchsorted(self._live_edges, live, "right")
        degrees_across = self._interferometers_on[live_set] - 1
        return Injections(
            **mergers._asdict(),
            longitude=2 * np.pi * longitude,
            # The patterns repeat after half a turn of polarisation. Which half the angle is in is
            # thus a spare random bit, and gives the inclination its sign.
            cos_inclination=np.where(polarisation < 0.5, cosine, -cosine),
            polarisation=2 * np.pi * polarisation,
            live=live_set,
            noise_along=self._noise_along(noise_bin, within_noise),
            # This is chi-squared. NumPy's own refuses the 0 degrees of a lone interferometer.
            noise_across=2 * random.standard_gamma(degrees_across / 2),
        )

    def inject(self, random: np.random.Generator, mergers: Mergers) -> Injections:
        """Give each of these mergers one orientation and noise, however faint it is.

        Any set of detectors may be on, even set 0, in which none is.
        """
        size = len(mergers.redshift)
        longitude, polarisation, inclination = random.random((3, size), np.float32)
        _, chances = self._network.live_sets()
        live_set = random.choice(len(chances), size, p=chances)
        degrees_across = np.maximum(self._interferometers_on[live_set] - 1, 0)
        return Injections(
            **mergers._asdict(),
            longitude=2 * np.pi * longitude,
            cos_inclination=2 * inclination - 1,
            polarisation=2 * np.pi * polarisation,
            live=live_set,
            noise_along=(live_set > 0) * random.standard_normal(size),
            noise_across=2 * random.standard_gamma(degrees_across / 2),
        )

    def _noise_along(self, noise_bin: Array, uniform: Array) -> Array:
        """Turn numbers on [0, 1] into standard normal ones, each within its bin."""
        from scipy.special import ndtri

        most, least = self._noise_tails[noise_bin], self._noise_tails[noise_bin + 1]
        return -ndtri(least + uniform * (most - least))

    def observe(
        self, injections: Injections, direction: Array, doppler: Array | float
    ) -> tuple[LocatedDetections, Array]:
        """Return every source as it is seen, and which of them pass the threshold.

        Args:
            injections: From `draw`.
            direction: Where they appear: ICRS, shape ``(3, n)``. The sidereal time is uniform, so
                the longitude owes nothing to the right ascension.
            doppler: Divides their distances and masses.
        """
        mergers = Mergers(injections.redshift, injections.primary, injections.secondary)
        signals = self._in_reach.signals(mergers, doppler)
        orientation = Orientation(
            sin_declination=np.clip(direction[2].astype(np.float32), -1, 1),
            longitude=injections.longitude,
            cos_inclination=injections.cos_inclination,
            polarisation=injections.polarisation,
        )
        optimal, sky_averaged = self._snrs_squared(signals, orientation, injections.live)
        snr_along = np.sqrt(optimal) + injections.noise_along
        observed = snr_along * snr_along + injections.noise_across
        seen = LocatedDetections(
            direction,
            **signals._asdict(),
            snr=np.sqrt(observed),
            snr_along=snr_along,
            live=injections.live,
            projection=observed / np.maximum(sky_averaged, 1e-30),
            longitude=injections.longitude,
            cos_inclination=injections.cos_inclination,
            polarisation=injections.polarisation,
        )
        return seen, observed > self._network.snr_threshold**2

    def _snrs_squared(
        self, signals: Signals, orientation: Orientation, live: Array
    ) -> tuple[Array, Array]:
        """Return the optimal SNR^2, and the same with the sky's mean antenna power, each ``(n,)``.

        Interferometer j sees A_j = sigma_j [F+ (1 + cos^2 iota)/2 + i Fx cos iota] / d, and the
        optimal SNR^2 is the sum of |A_j|^2 over those that are on.
        """
        network, geometry = self._network, self._network.interferometers
        # (sigma / d)^2, or 0 for a detector that is off, with shape (detectors, n).
        overhead = network.sensitivities(signals.chirp_mass, signals.total_mass, self._cutoff)
        overhead *= self._detectors_on.take(live, axis=1) / signals.distance**2
        optimal = (overhead[geometry.detector] * geometry.power(orientation)).sum(axis=0)
        sky_averaged = MEAN_ANTENNA_POWER * (overhead * network.antenna_powers[:, None]).sum(axis=0)
        return optimal, sky_averaged

    def at_rest(
        self, random: np.random.Generator, events: int, dopplers: Sequence[float] = (1.0,)
    ) -> tuple[list[LocatedDetections], list[Array]]:
        """Detect the same sources, in the same noise, under each of some Doppler factors.

        Directions are those of an observer at rest, with no aberration. The first factor gives at
        least ``events`` detections, in random order. None may be further from 1 than e^(+-beta).

        Returns:
            Two lists, with an entry for each factor: the detections, and the serial number of each
            one's source, which is the same under every factor.
        """
        detections: list[list[LocatedDetections]] = [[] for _ in dopplers]
        source_numbers: list[list[Array]] = [[] for _ in dopplers]
        drawn = found = 0
        while found < events:
            size = next_batch(events, drawn, found)
            injections = self.draw(random, size)
            direction = sky.isotropic_directions(random, size)
            rows = random.permutation(size)
            if len(dopplers) > 1:  # most sources are far too faint, and need only one look
                rows = rows[self._might_be_detected(injections, direction)[rows]]
            injections, direction = injections.select(rows), direction[:, rows]
            for index, doppler in enumerate(dopplers):
                seen, detected = self.observe(injections, direction, doppler)
                detections[index].append(seen.select(np.flatnonzero(detected)))
                source_numbers[index].append(drawn + rows[detected])
            drawn += size
            found += len(source_numbers[0][-1])
        return (
            [concatenated(batches) for batches in detections],
            [np.concatenate(batches) for batches in source_numbers],
        )

    def _might_be_detected(self, injections: Injections, direction: Array) -> Array:
        """Say which sources could pass the threshold under a Doppler factor up to e^beta.

        That multiplies the optimal SNR by e^(slope beta / 2) at most. The observed SNR is the
        length of signal plus noise, so it grows by no more than the signal's length does.
        """
        seen, _ = self.observe(injections, direction, 1.0)
        optimal_snr = seen.snr_along - injections.noise_along
        largest_gain = (np.exp(_STEEPEST_SLOPE * self._beta / 2) - 1) * optimal_snr
        return seen.snr + largest_gain > self._network.snr_threshold
