"""A mock in independently seeded chunks, so that threads and processes can share the work."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.events import Events
from dipole_infer.simulation.detection.on_earth import LocatedDetections
from dipole_infer.simulation.event_times import draw_times
from dipole_infer.simulation.localisation.bank_store import bank_of
from dipole_infer.simulation.scatter import AnyDetections
from dipole_infer.simulation.simulator import Simulator

# A chunk is the unit of seeding, so changing its size changes every mock.
CHUNK_EVENTS = 65_536


class ChunkRecipe(NamedTuple):
    """How to make one chunk of a mock. Any thread or process that follows it gets the same one.

    Attributes:
        events: How many to draw; or else which rows of the population's table to observe, once.
    """

    simulator: Simulator
    events: int | slice
    seed: tuple[int, ...]

    def draw(self) -> Events:
        """Simulate the events. Those of a located network have GPS times."""
        random = self._random()
        truth, extra = self._detect(random)
        events = self.simulator.measure(random, truth)
        if isinstance(truth, LocatedDetections):  # elsewhere nothing depends on the Earth's turning
            # The times are drawn last, so that no other value depends on the number of days.
            extra["time"] = draw_times(
                random, truth.direction, truth.longitude, self.simulator.days
            )
        return replace(events, extra=extra)

    def detected(self) -> int:
        """Return how many events `draw` will give, without measuring them."""
        truth, _ = self._detect(self._random())
        return len(truth.snr)

    def _random(self) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(self.seed))

    def _detect(self, random: np.random.Generator) -> tuple[AnyDetections, dict[str, Array]]:
        if not isinstance(self.events, slice):
            return self.simulator.detections(random, self.events), {}
        table = self.simulator.selection.table
        assert table is not None
        rows = table.sample.select(self.events)
        # No row may come twice, so the heaviest is always taken, and the others in proportion.
        taken = random.random(len(rows.weight)) * table.largest_weight < rows.weight
        rows = rows.select(taken)
        truth, kept = self.simulator.detect_each(random, rows)
        assert rows.number is not None
        return truth, {"table_row": rows.number[kept].astype(float)}


def plan_chunks(
    simulators: Mapping[str, Simulator],
    events: Mapping[str, int],
    seed: int,
    *,
    each_row_once: bool = False,
) -> Iterator[ChunkRecipe]:
    """Split a mock into chunks: of so many ``events``, or else of its tables' rows.

    A chunk's seed holds its population's name, so adding a population leaves the others' events.
    """
    for name, total in events.items():
        simulator = simulators[name]
        selection = simulator.selection
        if selection.has_bank:
            bank_of(selection)  # a new one is built here, and not in a thread
        if each_row_once:
            assert selection.table is not None
            total = len(selection.table.sample.weight)
        for index, start in enumerate(range(0, total, CHUNK_EVENTS)):
            stop = min(start + CHUNK_EVENTS, total)
            chunk = slice(start, stop) if each_row_once else stop - start
            yield ChunkRecipe(simulator, chunk, seed=(zlib.crc32(name.encode()), index, seed))
