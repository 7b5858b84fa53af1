"""Mock events: sources are drawn, boosted, passed through the threshold, and then measured.

A seed gives the same mock only while the random numbers are drawn in the same order and in the
same amounts, here and in ``detection/``.
"""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.events import Events
from dipole_infer.physics import boost, sky
from dipole_infer.physics.population import MeasurementErrors
from dipole_infer.physics.selection import Selection
from dipole_infer.simulation.detection.horizons import concatenated, next_batch
from dipole_infer.simulation.detection.on_earth import LocatedDetections, LocatedPopulation
from dipole_infer.simulation.detection.sky_averaged import Detections, SkyAveragedPopulation
from dipole_infer.simulation.event_times import draw_times
from dipole_infer.simulation.localisation.bank import Bank, measured
from dipole_infer.simulation.localisation.bank_store import bank_of

# A chunk is the unit of seeding, so changing its size changes every mock.
CHUNK_EVENTS = 65_536

AnyDetections: TypeAlias = Detections | LocatedDetections


@dataclass(frozen=True, eq=False)
class Simulator:
    """Draws the detections of one population, and measures them.

    Attributes:
        name: The population's label.
        selection: The population, network and cosmology.
        velocity: The observer's, over c: ICRS, shape ``(3,)``.
        intrinsic: The vector D of a density dipole 1 + D.n in the sources' frame, likewise.
        kinematics: Under ``"full"``, events also arrive faster from ahead.
        days: The sidereal days over which a located network's events are spread.
    """

    name: str
    selection: Selection
    velocity: Array
    intrinsic: Array
    kinematics: boost.Kinematics = "paper"
    days: int = 1

    @cached_property
    def _sky_averaged(self) -> SkyAveragedPopulation:
        return SkyAveragedPopulation(self.selection, float(np.linalg.norm(self.velocity)))

    @cached_property
    def _located(self) -> LocatedPopulation:
        return LocatedPopulation(self.selection, float(np.linalg.norm(self.velocity)))

    @cached_property
    def bank(self) -> Bank:
        """The bank of a located network."""
        return bank_of(self.selection)

    def detections(self, random: np.random.Generator, events: int) -> AnyDetections:
        """Draw sources until exactly ``events`` are detected."""
        batches: list[AnyDetections] = []
        drawn = found = 0
        while found < events:
            size = next_batch(events, drawn, found)
            batches.append(self.detect(random, size))
            drawn += size
            found += len(batches[-1].snr)
        return concatenated(batches, limit=events)

    def detect(self, random: np.random.Generator, size: int) -> AnyDetections:
        """Draw ``size`` mergers, and return those whose boosted signal passes the threshold."""
        if self.selection.network.located:
            return self._detect_located(random, size)
        return self._detect_sky_averaged(random, size)

    def _detect_sky_averaged(self, random: np.random.Generator, size: int) -> Detections:
        mergers = self._sky_averaged.draw(random, size)
        direction = self._draw_directions(random, size)
        doppler = boost.doppler_factor(self.velocity, direction)
        signals, snr_squared = self._sky_averaged.observe(random, mergers, doppler)
        loud_enough = snr_squared > self.selection.network.snr_threshold**2
        kept = np.flatnonzero(loud_enough & self._arrives(random, direction))
        return Detections(
            direction=boost.aberrated(self.velocity, direction.take(kept, axis=1)),
            distance=signals.distance[kept],
            chirp_mass=signals.chirp_mass[kept],
            total_mass=signals.total_mass[kept],
            mass_ratio=signals.mass_ratio[kept],
            snr=np.sqrt(snr_squared[kept]),
        )

    def _detect_located(self, random: np.random.Generator, size: int) -> LocatedDetections:
        direction = self._draw_directions(random, size)
        seen, loud_enough = self._located.observe(
            self._located.draw(random, size),
            boost.aberrated(self.velocity, direction),
            boost.doppler_factor(self.velocity, direction),
        )
        kept = np.flatnonzero(loud_enough & self._arrives(random, direction))
        return seen.select(random.permutation(kept))

    def _draw_directions(self, random: np.random.Generator, size: int) -> Array:
        """Draw from the density 1 + D.n, in the frame of the CMB: ICRS, shape ``(3, size)``.

        Start from a uniform density. Where D.n is negative, send a share |D.n| of the sources to
        the antipode. That leaves 1 - |D.n| there, and makes 1 + |D.n| opposite, exactly.
        """
        direction = sky.isotropic_directions(random, size)
        if not self.intrinsic.any():
            return direction
        flipped = random.random(size) < -boost.along(self.intrinsic, direction)
        return np.where(flipped, -direction, direction)

    def _arrives(self, random: np.random.Generator, direction: Array) -> Array | bool:
        """Say which sources are met in the time observed. The paper's kinematics keep them all."""
        if self.kinematics == "paper":
            return True
        return boost.arrives(random, self.velocity, direction)

    def measure(self, random: np.random.Generator, truth: AnyDetections) -> Events:
        """Scatter true values by the population's errors, or by those of the network's bank."""
        errors, size = self.selection.population.errors, len(truth.snr)
        if isinstance(truth, Detections):
            return _sky_averaged_events(self.name, errors, truth, random)
        borrowed, _ = self.bank.lend(truth, random.random(size))
        return located_events(self.name, errors, truth, borrowed, random.standard_normal((2, size)))


def _sky_averaged_events(
    name: str, errors: MeasurementErrors, truth: Detections, random: np.random.Generator
) -> Events:
    """Apply the population's Gaussian errors to every value."""
    size = len(truth.snr)
    # Noise on all three axes is, once the vector has length 1 again, noise on the sky's two.
    direction = truth.direction + np.radians(errors.sky) * random.standard_normal((3, size))
    direction /= np.sqrt(np.einsum("in,in->n", direction, direction))
    distance = _scattered(truth.distance, errors.distance, random.standard_normal(size))
    chirp_mass, mass_ratio = _measured_masses(errors, truth, random.standard_normal((2, size)))
    return Events(name, direction, distance, chirp_mass, mass_ratio, truth.snr)


def located_events(
    name: str, errors: MeasurementErrors, truth: LocatedDetections, borrowed: Array, noise: Array
) -> Events:
    """Apply a bank's errors, and unit normal ``noise`` of shape ``(2, n)`` for the two masses."""
    direction, distance = measured(truth, borrowed)
    chirp_mass, mass_ratio = _measured_masses(errors, truth, noise)
    return Events(name, direction, distance, chirp_mass, mass_ratio, truth.snr)


def _measured_masses(
    errors: MeasurementErrors, truth: AnyDetections, noise: Array
) -> tuple[Array, Array]:
    """Return the chirp mass and the mass ratio, given unit normal noise of shape ``(2, n)``."""
    chirp_noise, ratio_noise = noise
    return (
        _scattered(truth.chirp_mass, errors.chirp_mass, chirp_noise),
        truth.mass_ratio + errors.mass_ratio * ratio_noise,
    )


def _scattered(values: Array, fractional_error: float, noise: Array) -> Array:
    # The absolute value mends the one in 3.5 million that a 20% error makes negative.
    return values * np.abs(1 + fractional_error * noise)


class ChunkRecipe(NamedTuple):
    """How to make one chunk of a mock. Any thread or process that follows it gets the same one."""

    simulator: Simulator
    events: int
    seed: tuple[int, ...]

    def draw(self) -> Events:
        """Simulate the events. Those of a located network have GPS times."""
        random = np.random.Generator(np.random.SFC64(self.seed))
        truth = self.simulator.detections(random, self.events)
        events = self.simulator.measure(random, truth)
        if isinstance(truth, Detections):  # without sites, nothing depends on the Earth's turning
            return events
        # The times are drawn last, so that no other value depends on the number of days.
        time = draw_times(random, truth.direction, truth.longitude, self.simulator.days)
        return replace(events, extra={"time": time})


def plan_chunks(
    simulators: Mapping[str, Simulator], events: Mapping[str, int], seed: int
) -> Iterator[ChunkRecipe]:
    """Split a mock into independently seeded chunks.

    A chunk's seed holds its population's name, so adding a population leaves the others' events.
    """
    for name, total in events.items():
        simulator = simulators[name]
        if simulator.selection.network.located:
            bank_of(simulator.selection)  # a new one is built here, and not in a thread
        for index, start in enumerate(range(0, total, CHUNK_EVENTS)):
            chunk_seed = (zlib.crc32(name.encode()), index, seed)
            yield ChunkRecipe(simulator, min(CHUNK_EVENTS, total - start), chunk_seed)
