"""Cross-fitting: the events fall into two folds, and each is weighted as the other has taught.

A weight that was fitted to an event has also fitted its noise, and would claim too large a response
on it. The split goes by `event_hash`, so it needs no memory, and is the same in every pass.
"""

from collections.abc import Iterator

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.events import Events
from dipole_infer.estimators.summing.sample import HASHES, event_hash

FOLDS = (0, 1)
_BLOCK = 4096  # events; each takes up to a few hundred numbers while its weight is worked out


def fold_of(events: Events) -> Array:
    """Return each event's fold, from the last bit of its hash; shape ``(n,)``."""
    return _hash(events) % 2


def in_random_share(events: Events, share: float) -> Array:
    """Say which events belong to a random share of the catalogue, which has both folds alike."""
    return _hash(events) < share * HASHES


def blocks_by_fold(events: Events) -> Iterator[tuple[int, Array]]:
    """Yield a fold and the indices of a block of its events, until every event has come once."""
    folds = fold_of(events)
    for fold in FOLDS:
        rows = np.flatnonzero(folds == fold)
        for start in range(0, len(rows), _BLOCK):
            yield fold, rows[start : start + _BLOCK]


def _hash(events: Events) -> Array:
    assert events.distance is not None and events.chirp_mass is not None
    return event_hash(events.distance, events.chirp_mass)
