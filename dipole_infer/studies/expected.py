"""The Measurement that a model leads one to expect, without simulating the whole catalogue."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dipole_infer._support.errors import InputError, require_choice
from dipole_infer._support.messages import option
from dipole_infer.config.cuts import Cut, parse_cut, require_populations
from dipole_infer.config.model import DEFAULT_MODEL, Model, ModelLike, load_model, with_kinematics
from dipole_infer.config.options import FitOptions, as_list
from dipole_infer.estimators.cuts.edges import for_population
from dipole_infer.estimators.cuts.simulated import SIMULATED, simulated_within
from dipole_infer.estimators.kinematics import under_kinematics
from dipole_infer.estimators.measurement import Measurement, PopulationMeasurement
from dipole_infer.estimators.population_setup import MIN_EVENTS, MIN_EVENTS_FOR_MEANS
from dipole_infer.estimators.response.alphas import MIN_EVENTS_WITH_SNRS
from dipole_infer.estimators.response.sky_posteriors import ONE_SITE, paper_posterior_response
from dipole_infer.estimators.weights.optimal.basis import MIN_EVENTS_TO_LEARN
from dipole_infer.physics.selection import Selection
from dipole_infer.simulation.mock import Scenario, event_counts
from dipole_infer.studies.mocks import covariance_form, measure_realisation

_ENDLESS_VARIANCE = 1e14
_PILOT_EVENTS = 200_000  # optimal weights gain under 1% from learning on more
_LARGEST_PILOT = 2_000_000  # before cuts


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
    cuts: str | Sequence[str] | None = None,
) -> Measurement:
    """Return the response and covariance of a future catalogue, with estimators of zero.

    The paper's estimators follow from the model's moments, or from its reference mock if it knows
    how well events are localised. Optimal weights and cuts take a pilot simulation. Small
    populations are treated as `fit` treats them. The arguments are those of `simulate` and
    `measure`, and ``events`` are counted before any cut.

    Returns:
        A `Measurement` for `fisher_sigma` and `detection_probability`.

    Examples:
        >>> dipole_infer.expected_measurement(years=10).events
        1750000
    """
    require_choice("--weights", weights, ("paper", "optimal"))
    model = with_kinematics(load_model(model), kinematics)
    options = FitOptions(weights=weights, cuts=cuts)
    return expected_under(model, event_counts(model, years, events), options)


def expected_under(model: Model, counts: Mapping[str, int], options: FitOptions) -> Measurement:
    """Return `expected_measurement` for a fit's weights and cuts, with any alphas that it needs."""
    if model.network.one_site:
        raise InputError(f"{ONE_SITE} Add a detector elsewhere.")
    if options.trigger_cuts:
        raise InputError(
            f"A forecast has no search, so it cannot cut on {options.trigger_cuts[0].variable}. "
            f"Use {option('--cut', 'snr>12')} for a purer sample, or {option('--years')} for a "
            "shorter one."
        )
    require_populations(options.declared_cuts, counts)
    parts = {name: _expected(model, name, count, options) for name, count in counts.items()}
    populations = {name: part for name, part in parts.items() if part is not None}
    if not populations:
        loosen = f", or loosen {option('--cut')}" if options.cuts else ""
        raise InputError(
            f"No population has {MIN_EVENTS} events. Raise {option('--years')} or "
            f"{option('--events')}{loosen}."
        )
    measurement = Measurement(populations, covariance_form(model), model=model.to_dict())
    return under_kinematics(measurement, model.kinematics)


def _expected(
    model: Model, name: str, events: int, options: FitOptions
) -> PopulationMeasurement | None:
    """Return one population's estimators, unless it has too few events."""
    selection = model.selections()[name]
    cuts = [text for text in as_list(options.cuts) if for_population(parse_cut(text), name)]
    share = _share_kept(selection, for_population(options.declared_cuts, name)) if cuts else 1.0
    kept = round(share * events)
    if kept < MIN_EVENTS:
        return None
    if options.weights == "optimal" and kept >= MIN_EVENTS_TO_LEARN:
        # Weights that are learned from few events are worse, so the pilot is no larger.
        size = round(min(kept, _PILOT_EVENTS) / share)
        part = _from_pilot(model, name, events, size, "optimal", cuts)
    elif cuts or options.alpha_prior == "catalogue":
        part = _from_pilot(model, name, events, round(_PILOT_EVENTS / share), "paper", cuts)
    elif selection.has_posteriors:
        part = paper_posterior_response(selection).expected(events)
    else:
        part = PopulationMeasurement.from_moments(events, selection.moments())
    if options.alpha_prior != "catalogue" or kept < MIN_EVENTS_WITH_SNRS:
        part = replace(part, measured_alpha=None)
    return part if kept >= MIN_EVENTS_FOR_MEANS else part.select(["count"])


def _share_kept(selection: Selection, cuts: Sequence[Cut]) -> float:
    """Return the share of the events that pass some cuts, or 0 if a pilot would have too few."""
    passed = len(simulated_within(cuts, selection))
    return passed / SIMULATED if passed >= MIN_EVENTS_FOR_MEANS else 0.0


def _from_pilot(
    model: Model, name: str, events: int, size: int, weights: str, cuts: Sequence[str]
) -> PopulationMeasurement:
    """Measure a mock of ``size`` events at rest, and scale it to ``events``, both before cuts."""
    size = min(size, _LARGEST_PILOT)
    pilot = Scenario(model, {name: size}, np.zeros(3), np.zeros(3))
    part = measure_realisation(pilot, 0, model, weights, cuts).populations[name]
    factor, from_snrs, noise = events / size, part.measured_alpha, part.response_noise
    return replace(
        rescaled(part, factor),
        values=np.zeros_like(part.values),
        measured_alpha=from_snrs and replace(from_snrs, covariance=from_snrs.covariance / factor),
        # A forecast is spoiled by the noise of the pilot's response, as well as by the catalogue's.
        response_noise=None if noise is None else noise / min(factor, 1),
    )


def uninformative_measurement(model: Model, events: Mapping[str, int]) -> Measurement:
    """Return what one site gives: counts so noisy that every posterior is its prior."""
    noise = np.full((1, 1), _ENDLESS_VARIANCE)
    populations = {
        name: PopulationMeasurement.analytic(count, ["count"], np.zeros((1, 3)), noise)
        for name, count in events.items()
    }
    return under_kinematics(Measurement(populations, model=model.to_dict()), model.kinematics)
