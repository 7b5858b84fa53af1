"""Cross-fitting: the events fall into two folds, and each is weighted as the other has taught.

A weight that was fitted to an event has also fitted its noise, and would claim too large a response
on it. The split goes by a hash of each event's distance and chirp mass. So it needs no memory, and
is the same in every pass, whatever the order of the rows or the files that they are in.
"""

from collections.abc import Iterator

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.events import Events

FOLDS = (0, 1)
_HASHES = 2**32
_BLOCK = 4096  # events; each takes up to a few hundred numbers while its weight is worked out


def fold_of(events: Events) -> Array:
    """Return each event's fold, from the last bit of its hash; shape ``(n,)``."""
    return _hash(events) % 2


def in_random_share(events: Events, share: float) -> Array:
    """Say which events belong to a random share of the catalogue, which has both folds alike."""
    return _hash(events) < share * _HASHES


def blocks_by_fold(events: Events) -> Iterator[tuple[int, Array]]:
    """Yield a fold and the indices of a block of its events, until every event has come once."""
    folds = fold_of(events)
    for fold in FOLDS:
        rows = np.flatnonzero(folds == fold)
        for start in range(0, len(rows), _BLOCK):
            yield fold, rows[start : start + _BLOCK]


def _hash(events: Events) -> Array:
    """Return an integer for each event, spread evenly below `_HASHES`."""
    assert events.distance is not None and events.chirp_mass is not None
    # In single precision the two values make one 64-bit word, and the last digits, which a change
    # of units or of file format may alter, are gone.
    pairs = np.column_stack([events.distance, events.chirp_mass]).astype(np.float32)
    word = pairs.view(np.uint64)[:, 0]
    # The multipliers of SplitMix64. Each round spreads every bit over the higher ones.
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        word = (word ^ (word >> np.uint64(31))) * np.uint64(multiplier)
    return (word >> np.uint64(32)).astype(np.int64)
