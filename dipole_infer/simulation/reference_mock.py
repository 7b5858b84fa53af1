"""A located network's reference mock: the same sources and noise, at rest and Doppler-shifted.

To first order, a source at n.v = epsilon has its distance and masses divided by e^epsilon. Shifting
every source alike, with no aberration, gives the derivative of any sum S over the catalogue:

    dS / d(n.v) = [S(ahead) - S(behind)] / (2 epsilon)

The three catalogues share all their random numbers, so most of the noise cancels in the difference.
That takes far fewer events than a moving observer would need.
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
_KEPT_IN_MEMORY = 3  # about 30 MB each


class ShiftedCatalogue(NamedTuple):
    """The ``n`` detections at one value of n.v.

    Attributes:
        events: As they are measured.
        true_direction: Their true directions: ICRS, shape ``(3, n)``.
        lender: For each, the index of the bank's event whose errors it has, shape ``(n,)``.
    """

    events: Events
    true_direction: Array
    lender: Array


class ReferenceMock(NamedTuple):
    """The detections at n.v = 0, +`EPSILON` and -`EPSILON`, and the bank's `Bank.strata`."""

    rest: ShiftedCatalogue
    ahead: ShiftedCatalogue
    behind: ShiftedCatalogue
    strata: Array


_in_memory: dict[str, ReferenceMock] = {}


def reference_key(selection: Selection) -> list[Any]:
    """Return all that a reference mock depends on, for caches."""
    population = selection.sources.key() | {"errors": selection.population.errors.model_dump()}
    return [bank_name(selection), selection.network.snr_threshold, population]


def reference_mock(selection: Selection) -> ReferenceMock:
    """Return the reference mock of a population in a located network. It is always the same."""
    key = digest_of(reference_key(selection))
    mock = _in_memory.get(key)
    if mock is None:
        mock = _in_memory[key] = simulate_reference(selection, EVENTS, seed=0)
        for oldest in list(_in_memory)[:-_KEPT_IN_MEMORY]:
            _in_memory.pop(oldest, None)  # another thread may have done so
    return mock


def simulate_reference(selection: Selection, events: int, seed: int) -> ReferenceMock:
    """Return a reference mock with at least ``events`` detections at rest."""
    random = np.random.Generator(np.random.SFC64(seed))
    bank, errors = bank_of(selection), selection.population.errors
    dopplers = np.exp([0, EPSILON, -EPSILON]).tolist()
    truths, source_numbers = LocatedPopulation(selection, EPSILON).at_rest(random, events, dopplers)

    # A source is measured with the same random numbers in every catalogue that has it.
    ever_detected = np.unique(np.concatenate(source_numbers))
    choice_of_lender = random.random(len(ever_detected))
    mass_noise = random.standard_normal((2, len(ever_detected)))

    catalogues = []
    for truth, numbers in zip(truths, source_numbers, strict=True):
        rows = np.searchsorted(ever_detected, numbers)
        borrowed, lender = bank.lend(truth, choice_of_lender[rows])
        measured = located_events("", errors, truth, borrowed, mass_noise[:, rows])
        catalogues.append(ShiftedCatalogue(measured, truth.direction, lender))
    rest, ahead, behind = catalogues
    return ReferenceMock(rest, ahead, behind, bank.strata)
