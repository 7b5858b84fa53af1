"""A random sample of a population's distances and masses, for checks that need single events.

The choice goes by a hash of each event's distance and chirp mass. So it needs no seed, and is the
same in every pass, whatever the order of the rows or the files that they are in.
"""

from dataclasses import dataclass, field

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.events import Events
from dipole_infer.estimators.summing.totals import Totals

HASHES = 2**32
SAMPLE_SIZE = 16_384


def event_hash(distance: Array, chirp_mass: Array) -> Array:
    """Return an integer for each event, spread evenly below `HASHES`."""
    # In single precision the two values make one 64-bit word, and the last digits, which a change
    # of units or of file format may alter, are gone.
    pairs = np.column_stack([distance, chirp_mass]).astype(np.float32)
    word = pairs.view(np.uint64)[:, 0]
    # The multipliers of SplitMix64. Each round spreads every bit over the higher ones.
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        word = (word ^ (word >> np.uint64(31))) * np.uint64(multiplier)
    return (word >> np.uint64(32)).astype(np.int64)


def _chosen(distance: Array, chirp_mass: Array) -> Array:
    """Return the indices of the events with the smallest hashes."""
    if len(distance) <= SAMPLE_SIZE:
        return np.arange(len(distance))
    return np.argpartition(event_hash(distance, chirp_mass), SAMPLE_SIZE)[:SAMPLE_SIZE]


def _join_samples(first: Array, second: Array) -> Array:
    both = np.hstack([first, second])
    distance, chirp_mass, _ = both
    return both[:, _chosen(distance, chirp_mass)]


@dataclass(frozen=True, eq=False)
class Sample(Totals):
    """Up to `SAMPLE_SIZE` events, from before any cut or mask.

    Attributes:
        columns: Their distances, chirp masses and mass ratios, shape ``(3, n)``. An unknown ratio
            is NaN. It is None unless every event of the population has the other two.
    """

    columns: Array | None = field(default=None, metadata={"join": _join_samples})

    def events(self, population: str) -> Events | None:
        """Return them, with directions of zero."""
        if self.columns is None:
            return None
        distance, chirp_mass, mass_ratio = self.columns
        return Events(population, np.zeros((3, len(distance))), distance, chirp_mass, mass_ratio)


def sample_of(events: Events) -> Sample:
    """Sample one chunk."""
    if events.distance is None or events.chirp_mass is None:
        return Sample()
    rows = _chosen(events.distance, events.chirp_mass)
    ratio = np.full(len(rows), np.nan) if events.mass_ratio is None else events.mass_ratio[rows]
    return Sample(np.array([events.distance[rows], events.chirp_mass[rows], ratio]))
