"""Mocks that are reduced to their sums chunk by chunk, and never stored."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from dipole_infer._support.campaign import Campaign, Workers
from dipole_infer._support.errors import InputError, Notice
from dipole_infer._support.messages import option
from dipole_infer.catalogue.events import Catalogue, Reading, known_before_pass
from dipole_infer.catalogue.wording import counted
from dipole_infer.config.model import Model
from dipole_infer.config.options import MeasureOptions
from dipole_infer.estimators.cuts.masks import SkyMask
from dipole_infer.estimators.hosts.measure import NoVelocityError, measure_hosts
from dipole_infer.estimators.measure import measure_events
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.estimators.summing.totals import (
    ChunkSum,
    NamedTotals,
    Totals,
    add_by_population,
    streamed,
)
from dipole_infer.physics.host_settings import FEWEST_HOSTS, HostSettings
from dipole_infer.simulation.hosts import assumptions_text, follow_up
from dipole_infer.simulation.localisation.bank_store import prepare_banks
from dipole_infer.simulation.mock import Mock, Scenario

_FEWEST_CHUNKS_PER_TASK = 16
_MOST_TASKS = 256  # each returns about a megabyte of totals, and all are held until the last
_MAX_EVENTS_HELD = 2_000_000


def realisation_seed(seed: int, index: int) -> int:
    """Return the seed of one realisation of a campaign."""
    (state,) = np.random.SeedSequence([seed, index]).generate_state(1, np.uint64)
    return int(state) >> 1  # a seed must fit in a signed integer


def covariance_form(model: Model) -> str:
    """Return the form that a model's mocks need: the paper's, unless they have sky posteriors."""
    with_posteriors = any(part.has_own_snrs for part in model.selections().values())
    return "empirical" if model.network.located or with_posteriors else "analytic"


def measure_realisation(
    scenario: Scenario,
    seed: int,
    model: Model,
    weights: str,
    cuts: str | Sequence[str] | None = None,
) -> Measurement:
    """Simulate and measure one mock on one core, as an analyst who holds ``model`` would."""
    catalogue: Catalogue = Mock.of(scenario, seed, threads=1)
    if (weights == "optimal" or cuts) and sum(scenario.events.values()) <= _MAX_EVENTS_HELD:
        chunks = list(catalogue)  # spares simulating it again for each pass
        catalogue = Catalogue(lambda _: iter(chunks))
    covariance = covariance_form(model)
    options = MeasureOptions(covariance, weights=weights, kinematics=model.kinematics, cuts=cuts)
    return measure_events(
        streamed(catalogue, threads=1), model, options, inspect=False, sign_flips=False
    )


def with_mock_hosts(
    measurement: Measurement, scenario: Scenario, seed: int, model: Model
) -> Measurement:
    """Add a mock's hosts, if it has any, as an analyst who holds ``model`` would fit them."""
    if (assumed := follow_up(scenario.model)) is None:
        return measurement
    reading = Reading(notes=[assumptions_text(assumed.model_dump())])
    reason = "it is too short to have any."
    if (table := scenario.hosts(seed)) is not None:
        try:
            hosts = measure_hosts(table, reading, model.cosmology, model.hosts or HostSettings())
            return replace(measurement, hosts=hosts)
        except NoVelocityError:
            reason = f"its {counted(len(table), 'host')} cannot fix a velocity."
    message = (
        f"The mock is fitted without hosts, since {reason} A fit needs {FEWEST_HOSTS} beyond "
        f"z_min. Raise {option('--years')}, or per_year under [hosts]."
    )
    warnings = [*measurement.reading.warnings, Notice("hosts-left-out", message)]
    return replace(measurement, reading=replace(measurement.reading, warnings=warnings))


def _sum_chunks(
    scenario: Scenario, seed: int, sum_chunk: ChunkSum, chunks: int, index: int
) -> dict[str, Any]:
    """Draw and sum one task's chunks of a mock, and return their totals as plain values."""
    recipes = islice(scenario.chunks(seed), index * chunks, (index + 1) * chunks)
    drawn = (recipe.draw() for recipe in recipes)
    totals = add_by_population(
        (events.population, sum_chunk(events)) for events in drawn if len(events)
    )
    return {population: _to_records(named) for population, named in totals.items()}


def _to_records(totals: NamedTotals) -> dict[str, Any]:
    return {name: part.to_dict() for name, part in totals.items()}


def _from_records(records: dict[str, Any]) -> NamedTotals:
    return {name: Totals.from_dict(record) for name, record in records.items()}


def measure_in_campaign(
    mock: Mock, options: MeasureOptions, workers: Workers | None
) -> Measurement:
    """Measure a mock under its own model, a range of its chunks to each task."""
    if options.own_weights:
        raise InputError("A campaign cannot resume with weights of your own. Use measure(mock).")
    prepare_banks(mock.scenario.model, mock.scenario.events, workers)
    scenario, total = mock.scenario, sum(1 for _ in mock.scenario.chunks(mock.seed))
    chunks = max(_FEWEST_CHUNKS_PER_TASK, math.ceil(total / _MOST_TASKS))
    mask = SkyMask.of(options)
    key = ["mock", mock.truth(), options.to_dict(), mask and mask.sky_fraction()]
    with Campaign(key, workers) as campaign:

        def reduce(sum_chunk: ChunkSum) -> tuple[dict[str, NamedTotals], Reading]:
            task = partial(_sum_chunks, scenario, mock.seed, sum_chunk, chunks)
            results = campaign.run("Simulating events, in batches", task, math.ceil(total / chunks))
            parts = (
                (population, _from_records(records))
                for result in results
                for population, records in result.items()
            )
            return add_by_population(parts), known_before_pass(mock)

        measurement = measure_events(reduce, scenario.model, options, inspect=False)
    return with_mock_hosts(measurement, scenario, mock.seed, scenario.model)
