"""A population's reference mock: the same sources and noise, at rest and Doppler-shifted.

To first order, a source at n.v = epsilon has its distance and masses divided by e^epsilon. Shifting
every source alike, with no aberration, gives the derivative of any sum S over the catalogue:

    dS / d(n.v) = [S(ahead) - S(behind)] / (2 epsilon)

The three catalogues share all their random numbers, so most of the noise cancels in the difference.
That takes far fewer events than a moving observer would need.

There is one wherever the model knows how well events are localised: in a network with sites, whose
bank lends the errors, and for a table of detections, whose rows have their own.
"""

from typing import Any, NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.cache import digest_of
from dipole_infer._support.tables import even_points
from dipole_infer.catalogue.events import Events
from dipole_infer.physics.fisher_errors import mean_length
from dipole_infer.physics.selection import Selection
from dipole_infer.simulation.detection import from_table
from dipole_infer.simulation.detection.on_earth import LocatedPopulation
from dipole_infer.simulation.localisation.bank_store import bank_name, bank_of
from dipole_infer.simulation.scatter import fisher_events, located_events

EPSILON = 0.05  # a central difference errs by about 0.1% here, and a smaller one is noisier
EVENTS = 100_000
PRECISE_EVENTS = 500_000  # where it is made only once. The bank's own error is then the larger
# A table's rows are not smooth in mass, so a window's slope must be followed more closely.
_TABLE_EPSILON = 0.01
_DRAWS_FROM_TABLE = 2  # times as many, since wide errors leave most of the response to a few rows
_KEPT_IN_MEMORY = 3  # about 30 MB each


class ShiftedCatalogue(NamedTuple):
    """The ``n`` detections at one value of n.v.

    Attributes:
        events: As they are measured.
        alignment: The diagonal of m n^T, for the true direction n: ICRS, shape ``(3, n)``.
        lender: For each, the index of the bank's event or the table's row whose errors it has.
    """

    events: Events
    alignment: Array
    lender: Array


class ReferenceMock(NamedTuple):
    """The detections at n.v = 0, +``epsilon`` and -``epsilon``, and the bank's `Bank.strata`."""

    rest: ShiftedCatalogue
    ahead: ShiftedCatalogue
    behind: ShiftedCatalogue
    strata: Array
    epsilon: float = EPSILON


_in_memory: dict[str, ReferenceMock] = {}


def reference_key(selection: Selection) -> list[Any]:
    """Return all that a reference mock depends on, for caches."""
    population = selection.sources.key() | {"errors": selection.population.errors.model_dump()}
    if selection.has_own_snrs:
        return selection.key()
    return [bank_name(selection), selection.network.snr_threshold, population]


def reference_mock(selection: Selection) -> ReferenceMock:
    """Return the reference mock of a population that has one. It is always the same."""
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
    return (_from_table if selection.has_own_snrs else _from_bank)(selection, events, random)


def _dopplers(epsilon: float) -> list[float]:
    return np.exp([0, epsilon, -epsilon]).tolist()


def _from_bank(selection: Selection, events: int, random: np.random.Generator) -> ReferenceMock:
    bank, errors = bank_of(selection), selection.population.errors
    population = LocatedPopulation(selection, EPSILON)
    truths, source_numbers = population.at_rest(random, events, _dopplers(EPSILON))

    # A source is measured with the same random numbers in every catalogue that has it.
    ever_detected = np.unique(np.concatenate(source_numbers))
    choice_of_lender = random.random(len(ever_detected))
    mass_noise = random.standard_normal((2, len(ever_detected)))

    catalogues = []
    for truth, numbers in zip(truths, source_numbers, strict=True):
        rows = np.searchsorted(ever_detected, numbers)
        borrowed, lender = bank.lend(truth, choice_of_lender[rows])
        measured = located_events("", errors, truth, borrowed, mass_noise[:, rows])
        catalogues.append(ShiftedCatalogue(measured, measured.direction * truth.direction, lender))
    rest, ahead, behind = catalogues
    return ReferenceMock(rest, ahead, behind, bank.strata)


def _from_table(selection: Selection, events: int, random: np.random.Generator) -> ReferenceMock:
    """Draw a table's rows at even steps of their weight, so that each has its share exactly."""
    table, errors = selection.table, selection.population.errors
    assert table is not None
    size = _DRAWS_FROM_TABLE * round(events / selection.detected_fraction())
    lender = table.index_at((np.arange(size) + 0.5) / size)
    rows = table.sample.select(lender)
    direction = from_table.turned_directions(random, rows)
    nearer = from_table.nearness(even_points(size, 1)[0])  # so each row's copies are spread evenly
    uniform, noise = random.random((2, size)), random.standard_normal((3, size))

    catalogues = []
    for doppler in _dopplers(_TABLE_EPSILON):
        seen = from_table.observed(selection, rows, direction, doppler, nearer)
        kept = np.flatnonzero(seen.snr > selection.network.snr_threshold)
        truth = seen.select(kept)
        measured = fisher_events("", errors, truth, uniform[:, kept], noise[:, kept])
        # Over the scatter, m averages to A^2 n. That mean spares the noise of wide errors.
        alignment = (mean_length(truth.concentration) * truth.direction) ** 2
        catalogues.append(ShiftedCatalogue(measured, alignment, lender[kept]))
    rest, ahead, behind = catalogues
    strata = np.zeros(len(table.sample.weight), int)
    return ReferenceMock(rest, ahead, behind, strata, _TABLE_EPSILON)
