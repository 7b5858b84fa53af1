"""The Measurement that a model leads one to expect, without simulating the whole catalogue."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dipole_infer._support.errors import InputError, require_choice
from dipole_infer._support.messages import option
from dipole_infer.config.model import DEFAULT_MODEL, Model, ModelLike, load_model, with_kinematics
from dipole_infer.estimators.kinematics import under_kinematics
from dipole_infer.estimators.measurement import Measurement, PopulationMeasurement
from dipole_infer.estimators.population_setup import MIN_EVENTS, MIN_EVENTS_FOR_MEANS
from dipole_infer.estimators.response.sky_posteriors import ONE_SITE, paper_posterior_response
from dipole_infer.estimators.weights.optimal.basis import MIN_EVENTS_TO_LEARN
from dipole_infer.physics.selection import Selection
from dipole_infer.simulation.mock import Scenario, event_counts
from dipole_infer.studies.mocks import measure_realisation

_ENDLESS_VARIANCE = 1e14
_PILOT_EVENTS = 200_000  # optimal weights gain under 1% from learning on more


def rescaled(part: PopulationMeasurement, factor: float) -> PopulationMeasurement:
    """Return the same estimators for ``factor`` times the events."""
    return replace(part, events=round(part.events * factor), covariance=part.covariance / factor)


def expected_measurement(
    *,
    model: ModelLike = DEFAULT_MODEL,
    years: float | None = None,
    events: Mapping[str, float] | None = None,
    weights: str = "paper",
    kinematics: str | None = None,
) -> Measurement:
    """Return the response and covariance of a future catalogue, with estimators of zero.

    The paper's estimators follow from the model's moments, or from the reference mock of a network
    with sites. Optimal weights are learned from a pilot simulation. Small populations are treated
    as `fit` treats them. The arguments are those of `simulate` and `measure`.

    Returns:
        A `Measurement` for `fisher_sigma` and `detection_probability`.

    Examples:
        >>> dipole_infer.expected_measurement(years=10).events
        1750000
    """
    require_choice("--weights", weights, ("paper", "optimal"))
    model = with_kinematics(load_model(model), kinematics)
    if model.network.one_site:
        raise InputError(f"{ONE_SITE} Add a detector elsewhere.")
    selections, populations = model.selections(), {}
    for name, count in event_counts(model, years, events).items():
        if weights == "optimal" and count >= MIN_EVENTS_TO_LEARN:
            populations[name] = _with_optimal_weights(model, name, count)
        elif count >= MIN_EVENTS:
            populations[name] = _with_paper_weights(selections[name], count)
    if not populations:
        raise InputError(
            f"No population has {MIN_EVENTS} events. Raise {option('--years')} or "
            f"{option('--events')}."
        )
    form = "empirical" if model.network.located else "analytic"
    return under_kinematics(Measurement(populations, form, model=model.to_dict()), model.kinematics)


def _with_paper_weights(selection: Selection, events: int) -> PopulationMeasurement:
    if selection.network.located:
        part = paper_posterior_response(selection).expected(events)
    else:
        part = PopulationMeasurement.from_moments(events, selection.moments())
    return part if events >= MIN_EVENTS_FOR_MEANS else part.select(["count"])


def _with_optimal_weights(model: Model, name: str, events: int) -> PopulationMeasurement:
    """Measure a pilot mock at rest, and keep only what does not depend on its own noise."""
    pilot = Scenario(model, {name: min(events, _PILOT_EVENTS)}, np.zeros(3), np.zeros(3))
    part = measure_realisation(pilot, 0, model, "optimal").populations[name]
    part = rescaled(part, events / part.events)
    return replace(part, values=np.zeros_like(part.values), measured_alpha=None)


def uninformative_measurement(model: Model, events: Mapping[str, int]) -> Measurement:
    """Return what one site gives: counts so noisy that every posterior is its prior."""
    noise = np.full((1, 1), _ENDLESS_VARIANCE)
    populations = {
        name: PopulationMeasurement.analytic(count, ["count"], np.zeros((1, 3)), noise)
        for name, count in events.items()
    }
    return under_kinematics(Measurement(populations, model=model.to_dict()), model.kinematics)
