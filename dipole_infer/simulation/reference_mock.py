"""A located network's reference mock: the same sources and noise, at rest and Doppler-shifted.

A source at n.v = epsilon has its distance and masses divided by 1 + epsilon. Shifting every source
alike, with no aberration, gives the whole catalogue's derivative with respect to n.v from far fewer
events than a moving observer would need.
"""

from typing import Any, NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.cache import digest_of
from dipole_infer.catalogue.events import Events
from dipole_infer.physics.selection import Selection
from dipole_infer.simulation.detection.on_earth import LocatedPopulation
from dipole_infer.simulation.localisation.bank_store import bank_name, bank_of
from dipole_infer.simulation.simulator import located_events

EPSILON = 0.05  # a central difference errs by about 0.1% here, and a smaller one is noisier
EVENTS = 100_000
_REMEMBERED = 3  # about 30 MB each


class Sample(NamedTuple):
    """Measured events, with each one's true direction ``(3, n)`` and its lender in the bank."""

    events: Events
    truth: Array
    lender: Array


class Reference(NamedTuple):
    """The detections at n.v = 0, +`EPSILON` and -`EPSILON`, and the bank's `Bank.leaves`."""

    rest: Sample
    ahead: Sample
    behind: Sample
    leaves: Array


_references: dict[str, Reference] = {}


def reference_key(selection: Selection) -> list[Any]:
    """Return all that a reference depends on, for caches."""
    population = selection.sources.key() | {"errors": selection.population.errors.model_dump()}
    return [bank_name(selection), selection.network.snr_threshold, population]


def reference_mock(selection: Selection) -> Reference:
    """Return the reference of a population in a located network. It is the same every time."""
    key = digest_of(reference_key(selection))
    if (reference := _references.get(key)) is None:
        reference = _references[key] = simulate_reference(selection, EVENTS, seed=0)
        for old in list(_references)[:-_REMEMBERED]:
            _references.pop(old, None)
    return reference


def simulate_reference(selection: Selection, events: int, seed: int) -> Reference:
    """Return a reference with at least ``events`` detections at rest."""
    random, bank = np.random.Generator(np.random.SFC64(seed)), bank_of(selection)
    dopplers = np.exp([0, EPSILON, -EPSILON]).tolist()
    truths, sources = LocatedPopulation(selection, EPSILON).at_rest(random, events, dopplers)
    distinct = np.unique(np.concatenate(sources))
    uniform, noise = random.random(len(distinct)), random.standard_normal((2, len(distinct)))
    samples = []
    for truth, source in zip(truths, sources, strict=True):
        rows = np.searchsorted(distinct, source)
        borrowed, lender = bank.lend(truth, uniform[rows])
        measured = located_events("", selection.population.errors, truth, borrowed, noise[:, rows])
        samples.append(Sample(measured, truth.direction, lender))
    rest, ahead, behind = samples
    return Reference(rest, ahead, behind, bank.leaves)
