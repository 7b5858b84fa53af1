"""From passes over a catalogue to a Measurement, with each decision on the way recorded."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer._support.notes import Notes
from dipole_infer.catalogue.events import Reading
from dipole_infer.config.cuts import require_populations
from dipole_infer.config.model import Model, model_record
from dipole_infer.config.options import MeasureOptions
from dipole_infer.estimators import isotropy
from dipole_infer.estimators.cuts import edges
from dipole_infer.estimators.cuts.masks import SkyMask
from dipole_infer.estimators.kinematics import (
    are_only_the_default,
    choose_kinematics,
    under_kinematics,
    with_default_kinematics,
)
from dipole_infer.estimators.measurement import (
    Measurement,
    PopulationMeasurement,
    Survey,
    sign_flip_test,
)
from dipole_infer.estimators.population_estimators import measure_population, measure_shells
from dipole_infer.estimators.population_setup import (
    PopulationSetup,
    measurable_populations,
    set_up_population,
    shell_edges,
    with_assumed_masses,
)
from dipole_infer.estimators.summing.passes import EventFilter, FirstPass
from dipole_infer.estimators.summing.sums import MAX_KEPT_EVENTS
from dipole_infer.estimators.summing.totals import NamedTotals, Reducer
from dipole_infer.estimators.weighted_sums import WeightedSums, sum_weights


def measure_events(
    reduce: Reducer,
    model: Model,
    options: MeasureOptions,
    *,
    inspect: bool = True,
    sign_flips: bool = True,
) -> Measurement:
    """Measure the dipole estimators: in one pass, two for windows, or three for optimal weights.

    Args:
        reduce: Makes each pass.
        model: Gives the redshifts, the threshold and the alphas.
        options: The user's choices.
        inspect: Look for cuts that nobody declared, and for distances or masses that are no
            measurements. Our own mocks have neither.
        sign_flips: Keep the events of a small catalogue, and test isotropy by sign flips too.
    """
    notes, event_filter = Notes(), _event_filter(model, options)
    optimal = options.weights == "optimal"
    first_pass, reading = reduce(FirstPass(event_filter, options.nside, inspect, optimal))
    require_populations([*event_filter.cuts, *event_filter.trigger_cuts], first_pass.keys())
    if assumed := with_assumed_masses(first_pass, event_filter, notes):
        # Edges, windows and alphas would all have read those masses, so start again without them.
        event_filter = replace(event_filter, without_mass=assumed)
        first_pass, _ = reduce(FirstPass(event_filter, options.nside, inspect, optimal))

    first_pass = measurable_populations(first_pass, model.network, notes)
    covariance = _choose_covariance(first_pass, options, notes)
    setups = {
        name: set_up_population(name, totals, event_filter, options, reading, notes)
        for name, totals in first_pass.items()
    }
    limits = shell_edges(setups, int(options.shells)) if options.shells else ()

    whole, in_shells = sum_weights(reduce, event_filter, setups, options, limits, notes)
    shells = measure_shells(setups, in_shells, covariance)
    populations = {
        name: measure_population(setup, whole[name], covariance, options.nside, notes)
        for name, setup in setups.items()
    }
    survey = _survey(setups, event_filter.mask, limits, shells, notes)
    kinematics = choose_kinematics(options.kinematics, reading, model, notes)

    measurement = Measurement(
        populations=populations,
        covariance=covariance,
        nside=options.nside,
        reading=_with_notes(reading, notes),
        model=model_record(model, with_rows=True),
        survey=survey,
    )
    measurement = under_kinematics(measurement, kinematics)
    if options.kinematics is None and are_only_the_default(reading, model):
        measurement = with_default_kinematics(measurement)
    if options.estimators is not None:
        measurement = measurement.select(options.estimators)
    if sign_flips and measurement.events <= MAX_KEPT_EVENTS:
        measurement = _with_event_terms(measurement, whole)
    return measurement


def _event_filter(model: Model, options: MeasureOptions) -> EventFilter:
    cuts = tuple(options.declared_cuts)
    selections = {
        name: edges.after_cuts(selection, edges.for_population(cuts, name))
        for name, selection in model.selections().items()
    }
    return EventFilter(
        model.cosmology,
        selections,
        cuts,
        SkyMask.of(options),
        model.network.several_sites,
        trigger_cuts=tuple(options.trigger_cuts),
    )


def _choose_covariance(
    first_pass: Mapping[str, NamedTotals], options: MeasureOptions, notes: Notes
) -> str:
    """Return ``"analytic"`` or ``"empirical"``: as asked, or else analytic wherever it holds."""
    if options.covariance == "empirical":
        return "empirical"
    sums = {name: totals["sums"] for name, totals in first_pass.items()}
    reason = "part of the sky is masked" if options.masked else isotropy.reason_for_empirical(sums)
    if reason is None:
        return "analytic"
    if options.covariance == "analytic":
        notes.warn(
            "wrong-covariance",
            f"The analytic covariance does not hold, as {reason}. Use "
            f"{option('--covariance', 'auto')}.",
        )
        return "analytic"
    if options.nside:
        raise InputError(
            f"{option('--nside')} assumes point positions and uniform exposure, but {reason}. "
            "Leave it out."
        )
    notes.say(f"Using the empirical response and covariance, as {reason}.")
    return "empirical"


def _survey(
    setups: Mapping[str, PopulationSetup],
    mask: SkyMask | None,
    limits: tuple[float, ...],
    shells: Mapping[str, PopulationMeasurement],
    notes: Notes,
) -> Survey:
    """Gather what later checks need to know of all the populations together."""
    sky_fraction = 1.0
    if mask is not None:
        for remark in mask.remarks():
            notes.say(remark)
        sky_fraction = mask.sky_fraction()
        notes.say(f"The mask, with its antipodes, leaves {sky_fraction:.2%} of the sky.")
    parts = [setup.statistics for setup in setups.values()]
    return Survey(
        sky_counts=np.sum([part.sky_counts for part in parts], axis=0),
        sky_fraction=sky_fraction,
        fingerprint=np.hstack([part.fingerprint for part in parts]),
        names=tuple(sorted(str(name) for part in parts for name in part.names)),
        shell_edges=limits,
        shells=shells,
    )


def _with_notes(reading: Reading, notes: Notes) -> Reading:
    return Reading(
        reading.inputs, [*reading.notes, *notes.sentences], [*reading.warnings, *notes.warnings]
    )


def _with_event_terms(measurement: Measurement, whole: Mapping[str, WeightedSums]) -> Measurement:
    """Keep the events behind just those estimators that the measurement has, and flip them."""
    populations = {}
    for name, part in measurement.populations.items():
        terms = whole[name].event_terms(part.estimators, measurement.covariance)
        populations[name] = replace(part, event_terms=terms)
    return replace(measurement, populations=populations, p_sign_flip=sign_flip_test(populations))
