"""Mocks that are reduced to their sums chunk by chunk, and never stored."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from dipole_infer._support.campaign import Campaign, Workers
from dipole_infer.catalogue.events import Catalogue, Reading
from dipole_infer.config.model import Model
from dipole_infer.estimators.measure import (
    MeasureOptions,
    Summer,
    add_by_population,
    measure_events,
    streamed,
)
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.estimators.sums import Sums
from dipole_infer.simulation.mock import Mock, Scenario

_CHUNKS_PER_TASK = 16
_MAX_EVENTS_HELD = 2_000_000


def realisation_seed(seed: int, index: int) -> int:
    """Return the seed of one realisation of a campaign."""
    return int(
        np.random.SeedSequence([seed, index]).generate_state(1, np.uint64)[0] >> np.uint64(1)
    )


def measure_realisation(scenario: Scenario, seed: int, model: Model, weights: str) -> Measurement:
    """Simulate and measure one mock on one core, as an analyst who holds ``model`` would."""
    catalogue: Catalogue = Mock.of(scenario, seed, threads=1)
    if weights == "optimal" and sum(scenario.events.values()) <= _MAX_EVENTS_HELD:
        chunks = list(catalogue)  # spares two of the three simulations
        catalogue = Catalogue(lambda _: iter(chunks))
    options = MeasureOptions("analytic", weights=weights, sign_flips=False)
    return measure_events(streamed(catalogue), model.selections(), model.cosmology, options)


def _sum_chunks(scenario: Scenario, seed: int, summer: Summer, index: int) -> dict[str, Any]:
    start = index * _CHUNKS_PER_TASK
    chunks = (
        chunk.draw() for chunk in islice(scenario.chunks(seed), start, start + _CHUNKS_PER_TASK)
    )
    totals = add_by_population((events.population, summer(events)) for events in chunks)
    return {name: sums.to_dict() for name, sums in totals.items()}


def measure_mock(
    mock: Mock,
    *,
    covariance: str = "auto",
    nside: int | None = None,
    weights: str = "paper",
    estimators: Sequence[str] | None = None,
    workers: Workers | None = None,
) -> Measurement:
    """Measure a mock of any size as a campaign: in parallel, resumably, and storing no event.

    The options are those of `measure`, and the model is the mock's own. Pass the result to `fit`.
    """
    scenario, options = mock.scenario, MeasureOptions(covariance, nside, weights, estimators)
    tasks = math.ceil(sum(1 for _ in scenario.chunks(mock.seed)) / _CHUNKS_PER_TASK)
    with Campaign(["mock", mock.truth(), asdict(options)], workers) as campaign:

        def reduce(summer: Summer, reading: Reading) -> dict[str, Sums]:
            mock.record(reading)
            task = partial(_sum_chunks, scenario, mock.seed, summer)
            parts = campaign.run("Simulating, about a million events a step", task, tasks)
            return add_by_population(
                (n, Sums.from_dict(s)) for part in parts for n, s in part.items()
            )

        measurement = measure_events(
            reduce, scenario.model.selections(), scenario.model.cosmology, options
        )
    return replace(measurement, model=scenario.model.to_dict())
