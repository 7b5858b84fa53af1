"""Mock events: sources are drawn, boosted, passed through the threshold, and then measured."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.tables import EvenTable, Tabulated
from dipole_infer.catalogue.events import Events
from dipole_infer.physics import boost, sky
from dipole_infer.physics.masses import chirp_mass
from dipole_infer.physics.network import inclination_factor
from dipole_infer.physics.selection import Selection

# A chunk is the unit of seeding, so changing its size changes every mock.
CHUNK_EVENTS = 65_536
_BATCH = 16_384  # sources drawn at once: their arrays stay in the processor's cache
_STRATA = 256


class Detections(NamedTuple):
    """True values of detected sources, as the moving observer sees them."""

    direction: Array
    distance: Array
    chirp_mass: Array
    total_mass: Array
    mass_ratio: Array
    snr: Array


@dataclass(frozen=True, eq=False)
class Simulator:
    """Draws the detections of one population.

    Attributes:
        name: The population's label.
        selection: The population, network and cosmology.
        velocity: The observer's, over c: ICRS, shape ``(3,)``.
        intrinsic: The vector D of a density dipole 1 + D.n in the sources' frame, likewise.
        kinematics: Under ``"full"``, events also arrive faster from ahead.
    """

    name: str
    selection: Selection
    velocity: Array
    intrinsic: Array
    kinematics: boost.Kinematics = "paper"

    @cached_property
    def _redshifts(self) -> Tabulated:
        redshift = self.selection.population.rate.z_max * np.linspace(0, 1, 4096) ** 2
        return Tabulated(redshift, self.selection.mergers_per_redshift(redshift))

    @cached_property
    def _distance_per_redshift(self) -> EvenTable:
        limit = self.selection.population.rate.z_max
        redshift = np.maximum(np.linspace(0, limit, 8192), 1e-9)
        return EvenTable(
            0, limit, self.selection.cosmology.luminosity_distance(redshift) / redshift
        )

    @cached_property
    def _horizons(self) -> Array:
        """For each stratum of primary mass, the share of redshifts at which it might be detected.

        Today's detectors see one merger in 1e4 or fewer. Sources that are too faint at best, by
        5.5 standard deviations of the noise, are never drawn.
        """
        population, network = self.selection.population, self.selection.network
        redshift = population.rate.z_max * np.geomspace(1e-5, 1, 256)[:, None, None]
        edges, partners = np.linspace(0, 1, _STRATA + 1)[:, None], np.array([0.02, 0.3, 1.0])
        primary, secondary = population.masses.pair(edges, partners)
        beta = float(np.linalg.norm(self.velocity))
        snr_squared = network.snr_squared(
            self.selection.cosmology.luminosity_distance(redshift),
            (1 + redshift) * chirp_mass(primary, secondary),
            (1 + redshift) * (primary + secondary) * (1 - beta),
            population.cutoff,
        )
        needed = np.sqrt(max(network.snr_threshold**2 - network.size, 0)) - 5.5
        reachable = np.sqrt(2 * (1 + beta) * snr_squared.max(axis=2)) >= needed
        # One step beyond the last reachable redshift; lighter strata lend theirs to heavier ones.
        last = np.where(reachable, np.arange(256)[:, None], 0).max(axis=0)
        farthest = redshift.ravel()[np.minimum(np.maximum.accumulate(last)[1:] + 1, 255)]
        return self._redshifts.probability_below(farthest)

    def _draw_mass_and_redshift(self, random: np.random.Generator, size: int) -> tuple[Array, ...]:
        first, second, depth = random.random((3, size))
        if self._horizons[0] < 1:
            cumulative = np.cumsum(self._horizons)
            stratum = np.searchsorted(cumulative, random.random(size) * cumulative[-1])
            first, depth = (stratum + first) / _STRATA, depth * self._horizons[stratum]
        primary, secondary = self.selection.population.masses.pair(first, second)
        return primary, secondary, np.maximum(self._redshifts.quantile(depth), 1e-9)

    def _draw_direction(self, random: np.random.Generator, size: int) -> Array:
        direction = sky.isotropic_directions(random, size)
        if self.intrinsic.any():
            # Sending n to -n with this chance turns a uniform density into 1 + D.n exactly.
            flipped = random.random(size) < -boost.along(self.intrinsic, direction)
            direction *= 1 - 2.0 * flipped
        return direction

    def detect(self, random: np.random.Generator, sources: int) -> Detections:
        """Draw ``sources`` mergers, and return those whose boosted signal passes the threshold."""
        population, network = self.selection.population, self.selection.network
        primary, secondary, redshift = self._draw_mass_and_redshift(random, sources)
        direction = self._draw_direction(random, sources)
        doppler = boost.doppler_factor(self.velocity, direction)
        stretch = (1 + redshift) / doppler
        distance = redshift * self._distance_per_redshift(redshift) / doppler
        chirp, total = stretch * chirp_mass(primary, secondary), stretch * (primary + secondary)
        optimal = network.snr_squared(distance, chirp, total, population.cutoff)
        optimal *= inclination_factor(random.random(sources))
        observed = random.noncentral_chisquare(network.size, optimal)
        detected = observed > network.snr_threshold**2
        if self.kinematics == "full":
            detected &= boost.arrives(random, self.velocity, direction)
        kept = np.flatnonzero(detected)
        aberrated = boost.aberrated(self.velocity, direction.take(kept, axis=1))
        ratio = secondary[kept] / primary[kept]
        return Detections(
            aberrated, distance[kept], chirp[kept], total[kept], ratio, np.sqrt(observed[kept])
        )

    def measure(self, random: np.random.Generator, truth: Detections) -> Events:
        """Scatter true values by the population's measurement errors."""
        errors = self.selection.population.errors
        noise = random.standard_normal((6, len(truth.snr)))
        direction = truth.direction + np.radians(errors.sky) * noise[:3]
        direction /= np.sqrt(np.einsum("in,in->n", direction, direction))
        # The absolute value mends the one distance in 3.5 million that a 20% error makes negative.
        return Events(
            self.name,
            direction,
            truth.distance * np.abs(1 + errors.distance * noise[3]),
            truth.chirp_mass * np.abs(1 + errors.chirp_mass * noise[4]),
            truth.mass_ratio + errors.mass_ratio * noise[5],
            truth.snr,
        )

    def detections(self, random: np.random.Generator, events: int) -> Detections:
        """Draw sources until exactly ``events`` are detected."""
        batches: list[Detections] = []
        drawn = found = 0
        while found < events:
            sources = min(_BATCH, int(1.02 * (events - found) * (drawn + 1) / (found + 1)) + 64)
            batches.append(self.detect(random, sources))
            drawn, found = drawn + sources, found + len(batches[-1].snr)
        columns = zip(*batches, strict=True)
        return Detections(*(np.concatenate(parts, axis=-1)[..., :events] for parts in columns))


class Chunk(NamedTuple):
    """A recipe for some events. Any process that follows it gets the same ones."""

    simulator: Simulator
    events: int
    seed: tuple[int, ...]

    def draw(self) -> Events:
        """Simulate the events."""
        random = np.random.Generator(np.random.SFC64(self.seed))
        return self.simulator.measure(random, self.simulator.detections(random, self.events))


def plan_chunks(
    simulators: Mapping[str, Simulator], events: Mapping[str, int], seed: int
) -> Iterator[Chunk]:
    """Split a mock into independently seeded chunks."""
    for name, total in events.items():
        for index, start in enumerate(range(0, total, CHUNK_EVENTS)):
            stream = (zlib.crc32(name.encode()), index, seed)
            yield Chunk(simulators[name], min(CHUNK_EVENTS, total - start), stream)
