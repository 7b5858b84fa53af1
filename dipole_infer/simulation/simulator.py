"""Mock events: sources are drawn, boosted, passed through the threshold, and then measured."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.events import Events
from dipole_infer.physics import boost, sky
from dipole_infer.physics.masses import chirp_mass
from dipole_infer.physics.network import inclination_factor
from dipole_infer.physics.population import MeasurementErrors
from dipole_infer.physics.selection import Selection
from dipole_infer.simulation.detection.horizons import MASS_STRATA, Redshifts, next_batch
from dipole_infer.simulation.detection.on_earth import LocatedDetections, LocatedPopulation
from dipole_infer.simulation.localisation.bank import Bank, measured
from dipole_infer.simulation.localisation.bank_store import bank_of

# A chunk is the unit of seeding, so changing its size changes every mock.
CHUNK_EVENTS = 65_536


class Detections(NamedTuple):
    """True values of detected sources, as the moving observer sees them."""

    direction: Array
    distance: Array
    chirp_mass: Array
    total_mass: Array
    mass_ratio: Array
    snr: Array


AnyDetections: TypeAlias = Detections | LocatedDetections


def located_events(
    name: str, errors: MeasurementErrors, truth: LocatedDetections, borrowed: Array, noise: Array
) -> Events:
    """Apply a bank's errors, and unit normal ``noise`` of shape ``(2, n)`` for the two masses."""
    chirp = truth.chirp_mass * np.abs(1 + errors.chirp_mass * noise[0])
    ratio = truth.mass_ratio + errors.mass_ratio * noise[1]
    return Events(name, *measured(truth, borrowed), chirp, ratio, truth.snr)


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
    def _redshifts(self) -> Redshifts:
        return Redshifts(self.selection)

    @cached_property
    def _located(self) -> LocatedPopulation:
        return LocatedPopulation(self.selection, float(np.linalg.norm(self.velocity)))

    @cached_property
    def bank(self) -> Bank:
        """The bank of a located network."""
        return bank_of(self.selection)

    @cached_property
    def _horizons(self) -> Array:
        """For each stratum of primary mass, the share of redshifts at which it might be detected.

        That is face-on, and with 5.5 standard deviations of the noise in its favour.
        """
        network = self.selection.network
        needed = max(np.sqrt(max(network.snr_threshold**2 - network.size, 0)) - 5.5, 0)
        beta = float(np.linalg.norm(self.velocity))
        return self._redshifts.horizons(np.array([needed**2 / 2]), beta)[0]

    def _draw_mass_and_redshift(self, random: np.random.Generator, size: int) -> tuple[Array, ...]:
        first, second, depth = random.random((3, size))
        if self._horizons[0] < 1:
            cumulative = np.cumsum(self._horizons)
            stratum = np.searchsorted(cumulative, random.random(size) * cumulative[-1])
            first, depth = (stratum + first) / MASS_STRATA, depth * self._horizons[stratum]
        primary, secondary = self.selection.population.masses.pair(first, second)
        return primary, secondary, self._redshifts.quantile(depth)

    def _draw_direction(self, random: np.random.Generator, size: int) -> Array:
        direction = sky.isotropic_directions(random, size)
        if self.intrinsic.any():
            # Sending n to -n with this chance turns a uniform density into 1 + D.n exactly.
            flipped = random.random(size) < -boost.along(self.intrinsic, direction)
            direction *= 1 - 2.0 * flipped
        return direction

    def _detect_located(self, random: np.random.Generator, sources: int) -> LocatedDetections:
        direction = self._draw_direction(random, sources)
        seen, detected = self._located.observe(
            self._located.draw(random, sources),
            boost.aberrated(self.velocity, direction),
            boost.doppler_factor(self.velocity, direction),
        )
        if self.kinematics == "full":
            detected &= boost.arrives(random, self.velocity, direction)
        return seen.select(random.permutation(np.flatnonzero(detected)))

    def detect(self, random: np.random.Generator, sources: int) -> AnyDetections:
        """Draw ``sources`` mergers, and return those whose boosted signal passes the threshold."""
        if self.selection.network.located:
            return self._detect_located(random, sources)
        population, network = self.selection.population, self.selection.network
        primary, secondary, redshift = self._draw_mass_and_redshift(random, sources)
        direction = self._draw_direction(random, sources)
        doppler = boost.doppler_factor(self.velocity, direction)
        stretch = (1 + redshift) / doppler
        distance = self._redshifts.distance(redshift) / doppler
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

    def measure(self, random: np.random.Generator, truth: AnyDetections) -> Events:
        """Scatter true values by the population's errors, or by those of the network's bank."""
        errors = self.selection.population.errors
        if isinstance(truth, LocatedDetections):
            borrowed, _ = self.bank.lend(truth, random.random(len(truth.snr)))
            noise = random.standard_normal((2, len(truth.snr)))
            return located_events(self.name, errors, truth, borrowed, noise)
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

    def detections(self, random: np.random.Generator, events: int) -> AnyDetections:
        """Draw sources until exactly ``events`` are detected."""
        batches: list[AnyDetections] = []
        drawn = found = 0
        while found < events:
            sources = next_batch(events, drawn, found)
            batches.append(self.detect(random, sources))
            drawn, found = drawn + sources, found + len(batches[-1].snr)
        columns = zip(*batches, strict=True)
        kind = type(batches[0])
        return kind(*(np.concatenate(parts, axis=-1)[..., :events] for parts in columns))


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
        if simulators[name].selection.network.located:
            bank_of(simulators[name].selection)  # a new one is built here, and not in a thread
        for index, start in enumerate(range(0, total, CHUNK_EVENTS)):
            stream = (zlib.crc32(name.encode()), index, seed)
            yield Chunk(simulators[name], min(CHUNK_EVENTS, total - start), stream)
