"""Sources as a network with places on the Earth sees them: their SNRs, and which are detected."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.physics import sky
from dipole_infer.physics.masses import chirp_mass
from dipole_infer.physics.network import MEAN_ANTENNA_POWER
from dipole_infer.physics.selection import Selection
from dipole_infer.physics.sites import Orientation
from dipole_infer.simulation.detection.horizons import MASS_STRATA, Redshifts, next_batch

# Strata of the noise along the signal, in standard deviations, and of |cos(inclination)|.
_NOISE_EDGES = np.array([-6, -1, 0, 0.5, 1, 1.5, 2, 2.5, 3, 4, 5.5])
_INCLINATION_STRATA = 4
# Horizons allow for all but this share of the noise across the signal. A source is lost only if it
# is also at the best place on the sky for every detector at once.
_NOISE_LEFT_OUT = 1e-3
_STEEPEST_SLOPE = 10.0  # of d ln(SNR^2) / d(n.v); O3's heaviest inspirals have 7


class Sources(NamedTuple):
    """All that is random about ``n`` mergers and their noise, but for their directions."""

    redshift: Array
    primary: Array
    secondary: Array
    longitude: Array
    cos_inclination: Array
    polarisation: Array
    live: Array
    noise_along: Array
    noise_across: Array  # squared, and summed over the other degrees of freedom


class LocatedDetections(NamedTuple):
    """True values of detected sources, as the moving observer sees them.

    Attributes:
        direction: ICRS, shape ``(3, n)``.
        snr: The observed one.
        snr_along: The optimal SNR plus the noise along the signal.
        live: The number of the set of detectors that were on; see `Network.live_sets`.
        projection: The observed SNR^2 over the sky-averaged one of those detectors.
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

    Args:
        selection: The population, network and cosmology.
        beta: A bound on the observer's speed over c.
    """

    def __init__(self, selection: Selection, beta: float) -> None:
        self._selection, self._beta, self._redshifts = selection, beta, Redshifts(selection)
        network = selection.network
        self._on, chances = network.live_sets()
        self._sizes = self._on[network.interferometers.detector].sum(axis=0)
        self._live_edges = np.cumsum(chances[1:-1]) / chances[1:].sum()  # set 0 sees nothing

    @cached_property
    def _strata(self) -> tuple[Array, Array, Array]:
        """Return the noise's edges as tail probabilities; then each stratum's horizon, and the
        running share of the draws, by noise, inclination and primary mass."""
        from scipy.special import chdtri, ndtr

        network = self._selection.network
        across = chdtri(network.size - 1, _NOISE_LEFT_OUT) if network.size > 1 else 0
        needed = np.sqrt(max(network.snr_threshold**2 - across, 0)) - _NOISE_EDGES[1:]
        # F+^2 + Fx^2 is at most 1, so the power is at most that of the stronger polarisation.
        cosine = np.arange(1, _INCLINATION_STRATA + 1) / _INCLINATION_STRATA
        best = ((1 + cosine**2) / 2) ** 2
        least = np.outer(np.maximum(needed, 0) ** 2, MEAN_ANTENNA_POWER / best)
        horizons = self._redshifts.horizons(least.ravel(), self._beta).reshape(len(needed), -1)
        tails = ndtr(-_NOISE_EDGES)
        shares = np.cumsum(-np.diff(tails)[:, None] * horizons)
        return tails, horizons.ravel(), shares / shares[-1]

    def draw(self, random: np.random.Generator, size: int) -> Sources:
        """Draw mergers. They come sorted by stratum, which is several times quicker."""
        from scipy.special import ndtri

        tails, horizons, shares = self._strata
        stratum = np.searchsorted(shares, np.sort(random.random(size)))
        rest, mass = np.divmod(stratum, MASS_STRATA)
        noise, inclination = np.divmod(rest, _INCLINATION_STRATA)
        first, second, depth, tail = random.random((4, size))
        longitude, polarisation, cosine, on = random.random((4, size), np.float32)
        live = 1 + np.searchsorted(self._live_edges, on, "right")
        cosine = (inclination.astype(np.float32) + cosine) / _INCLINATION_STRATA
        return Sources(
            self._redshifts.quantile(depth * horizons[stratum]),
            *self._selection.population.masses.pair((mass + first) / MASS_STRATA, second),
            2 * np.pi * longitude,
            np.where(polarisation < 0.5, cosine, -cosine),  # the patterns repeat in half a turn
            2 * np.pi * polarisation,
            live,
            -ndtri(tails[noise + 1] + tail * (tails[noise] - tails[noise + 1])),
            2 * random.standard_gamma((self._sizes[live] - 1) / 2),
        )

    def observe(
        self, sources: Sources, direction: Array, doppler: Array | float
    ) -> tuple[LocatedDetections, Array]:
        """Return every source as it is seen, and which of them pass the threshold.

        Interferometer i sees A_i = sigma_i [F+ (1 + cos^2 i)/2 + i Fx cos i] / d, and the optimal
        SNR^2 is the sum of |A_i|^2 over those that are on.

        Args:
            sources: From `draw`.
            direction: Where they appear: ICRS, shape ``(3, n)``. The sidereal time is uniform, so
                the longitude owes nothing to the right ascension.
            doppler: Divides their distances and masses.
        """
        network, primary, secondary = self._selection.network, sources.primary, sources.secondary
        stretch = (1 + sources.redshift) / doppler
        distance = self._redshifts.distance(sources.redshift) / doppler
        chirp, total = stretch * chirp_mass(primary, secondary), stretch * (primary + secondary)
        sigma_squared = network.sensitivities(chirp, total, self._selection.population.cutoff)
        sigma_squared *= self._on.take(sources.live, axis=1) / (distance * distance)
        angles = sources.longitude, sources.cos_inclination, sources.polarisation
        # Single precision is ample for antenna patterns, and halves their cost.
        sin_declination = np.clip(direction[2].astype(np.float32), -1, 1)
        geometry = network.interferometers
        power = geometry.power(Orientation(sin_declination, *angles))
        optimal = sum(
            sigma_squared[j] * row for j, row in zip(geometry.detector, power, strict=True)
        )
        mean = MEAN_ANTENNA_POWER * sum(
            row * d.antenna_power for row, d in zip(sigma_squared, network.detectors, strict=True)
        )
        along = np.sqrt(optimal) + sources.noise_along
        observed = along * along + sources.noise_across
        seen = LocatedDetections(
            direction,
            distance,
            chirp,
            total,
            secondary / primary,
            np.sqrt(observed),
            along,
            sources.live,
            observed / np.maximum(mean, 1e-30),
            *angles,
        )
        return seen, observed > network.snr_threshold**2

    def at_rest(
        self, random: np.random.Generator, events: int, dopplers: Sequence[float] = (1.0,)
    ) -> tuple[list[LocatedDetections], list[Array]]:
        """Detect the same sources, in the same noise, under each of some Doppler factors.

        There is no aberration. The first factor gives at least ``events`` detections, in random
        order.

        Returns:
            For each factor the detections, and for each a number that identifies their sources.
        """
        parts: list[list[tuple[Array, ...]]] = [[] for _ in dopplers]
        drawn, found, threshold = 0, 0, self._selection.network.snr_threshold
        while found < events:
            size = next_batch(events, drawn, found)
            sources, direction = self.draw(random, size), sky.isotropic_directions(random, size)
            rows = random.permutation(size)
            if len(dopplers) > 1:  # most sources are far too faint, and need only one look
                seen, _ = self.observe(sources, direction, 1.0)
                gain = np.exp(_STEEPEST_SLOPE * self._beta / 2)
                optimal = seen.snr_along - sources.noise_along
                rows = rows[(seen.snr + (gain - 1) * optimal > threshold)[rows]]
            sources, direction = Sources(*(c[rows] for c in sources)), direction[:, rows]
            for part, doppler in zip(parts, dopplers, strict=True):
                seen, detected = self.observe(sources, direction, doppler)
                part.append((*seen.select(np.flatnonzero(detected)), drawn + rows[detected]))
            drawn, found = drawn + size, found + len(parts[0][-1][-1])
        columns = [[np.concatenate(c, axis=-1) for c in zip(*part, strict=True)] for part in parts]
        return [LocatedDetections(*c[:-1]) for c in columns], [c[-1] for c in columns]
