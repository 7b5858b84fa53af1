"""Mock events: sources are drawn, boosted, passed through the threshold, and then measured.

A seed gives the same mock only while the random numbers are drawn in the same order and in the
same amounts, here, in `scatter` and in ``detection/``.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.events import Events
from dipole_infer.physics import boost, sky
from dipole_infer.physics.population_table import TableRows
from dipole_infer.physics.selection import Selection
from dipole_infer.physics.sources import Mergers
from dipole_infer.simulation.detection import from_table
from dipole_infer.simulation.detection.from_table import TableDetections
from dipole_infer.simulation.detection.horizons import concatenated, next_batch
from dipole_infer.simulation.detection.on_earth import (
    Injections,
    LocatedDetections,
    LocatedPopulation,
)
from dipole_infer.simulation.detection.sky_averaged import Detections, SkyAveragedPopulation
from dipole_infer.simulation.localisation.bank import Bank
from dipole_infer.simulation.localisation.bank_store import bank_of
from dipole_infer.simulation.scatter import (
    AnyDetections,
    fisher_events,
    located_events,
    sky_averaged_events,
)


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
        if (table := self.selection.table) is not None and table.has_snrs:
            # Sorted values are found several times quicker. What is kept is shuffled.
            rows = table.sample.select(table.index_at(np.sort(random.random(size))))
            direction = from_table.turned_directions(random, rows)
            nearer = from_table.nearness(random.random(size))
            seen, passed = self._observe_rows(random, rows, direction, nearer)
            return seen.select(random.permutation(np.flatnonzero(passed)))
        if self.selection.has_bank:
            direction = self._draw_directions(random, size)
            injections = self._located.draw(random, size)
            located, passed = self._observe_located(random, injections, direction)
            return located.select(random.permutation(np.flatnonzero(passed)))
        mergers = self._sky_averaged.draw(random, size)
        direction = self._draw_directions(random, size)
        averaged, passed = self._observe_sky_averaged(random, mergers, direction)
        return averaged.select(np.flatnonzero(passed))

    def detect_each(
        self, random: np.random.Generator, rows: TableRows
    ) -> tuple[AnyDetections, Array]:
        """Observe each row once, where it is. Return those that are seen, and their indices."""
        direction = from_table.directions_of(random, rows)
        seen: AnyDetections
        if self.selection.has_own_snrs:
            seen, passed = self._observe_rows(random, rows, direction, nearer=1.0)
        else:
            if self.selection.has_bank:
                injections = self._located.inject(random, rows.mergers)
                seen, passed = self._observe_located(random, injections, direction)
            else:
                seen, passed = self._observe_sky_averaged(random, rows.mergers, direction)
            passed &= random.random(len(passed)) < boost.share_kept(self.intrinsic, direction)
        kept = np.flatnonzero(passed)
        return seen.select(kept), kept

    # Each of the next three returns every source as it is seen, and which of them are detected.

    def _observe_sky_averaged(
        self, random: np.random.Generator, mergers: Mergers, direction: Array
    ) -> tuple[Detections, Array]:
        doppler = boost.doppler_factor(self.velocity, direction)
        signals, snr_squared = self._sky_averaged.observe(random, mergers, doppler)
        loud_enough = snr_squared > self.selection.network.snr_threshold**2
        seen = Detections(
            boost.aberrated(self.velocity, direction), **signals._asdict(), snr=np.sqrt(snr_squared)
        )
        return seen, loud_enough & self._arrives(random, direction)

    def _observe_located(
        self, random: np.random.Generator, injections: Injections, direction: Array
    ) -> tuple[LocatedDetections, Array]:
        seen, loud_enough = self._located.observe(
            injections,
            boost.aberrated(self.velocity, direction),
            boost.doppler_factor(self.velocity, direction),
        )
        return seen, loud_enough & self._arrives(random, direction)

    def _observe_rows(
        self, random: np.random.Generator, rows: TableRows, direction: Array, nearer: Array | float
    ) -> tuple[TableDetections, Array]:
        doppler, chance = from_table.doppler_and_chance(
            direction, self.velocity, self.intrinsic, self.kinematics
        )
        seen = from_table.observed(self.selection, rows, direction, doppler, nearer)
        loud_enough = seen.snr > self.selection.network.snr_threshold
        return seen, loud_enough & (random.random(len(chance)) < chance)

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
        """Scatter true values by the errors of the population, of their rows, or of a bank."""
        errors, size = self.selection.population.errors, len(truth.snr)
        if isinstance(truth, Detections):
            return sky_averaged_events(self.name, errors, truth, random)
        if isinstance(truth, TableDetections):
            uniform, noise = random.random((2, size)), random.standard_normal((3, size))
            return fisher_events(self.name, errors, truth, uniform, noise)
        borrowed, _ = self.bank.lend(truth, random.random(size))
        return located_events(self.name, errors, truth, borrowed, random.standard_normal((2, size)))
