"""From passes over a catalogue to a Measurement, with each decision on the way recorded."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError, Notice
from dipole_infer._support.notes import Notes
from dipole_infer.catalogue.events import Reading
from dipole_infer.config.model import Model, model_record
from dipole_infer.config.options import MeasureOptions
from dipole_infer.estimators import isotropy
from dipole_infer.estimators.cuts import edges
from dipole_infer.estimators.cuts.masks import SkyMask
from dipole_infer.estimators.kinematics import (
    choose_kinematics,
    under_kinematics,
)
from dipole_infer.estimators.measurement import Measurement, Survey
from dipole_infer.estimators.plan import (
    Plan,
    Remarks,
    large_enough,
    plan_population,
    shell_boundaries,
    shell_edges,
)
from dipole_infer.estimators.population import Weighed, measure_population, measure_shells
from dipole_infer.estimators.response.alphas import threshold_terms
from dipole_infer.estimators.response.directions import (
    mean_square,
    with_directions,
    with_localisation,
)
from dipole_infer.estimators.summing.passes import (
    EventFilter,
    FirstPass,
    TrainingPass,
    WeighingPass,
)
from dipole_infer.estimators.summing.sums import MAX_KEPT_EVENTS, Sums
from dipole_infer.estimators.summing.totals import Reducer, Tally
from dipole_infer.estimators.weights.base import Weights
from dipole_infer.estimators.weights.optimal.learning import ScoreLearner
from dipole_infer.estimators.weights.paper import PaperWeights
from dipole_infer.estimators.weights.windows import InShells, Windowed


def measure_events(
    reduce: Reducer,
    model: Model,
    options: MeasureOptions,
    *,
    find_edges: bool = True,
    sign_flips: bool = True,
) -> Measurement:
    """Measure the dipole estimators: in one pass, two for windows, or three for optimal weights.

    Args:
        reduce: Makes each pass.
        model: Gives the redshifts, the threshold and the alphas.
        options: The user's choices.
        find_edges: Look for cuts that nobody declared. Our own mocks have none.
        sign_flips: Test isotropy by sign flips too, if the catalogue is small.
    """
    admit = _admission(model, options)
    first, reading = reduce(
        FirstPass(admit, options.nside, find_edges, options.weights == "optimal")
    )
    if unknown := {cut.population for cut in admit.cuts} - {None, *first}:
        raise InputError(
            f"--cut names the population {unknown.pop()!r}, but there is only {', '.join(first)}."
        )
    names, remarks = large_enough({name: tally["census"] for name, tally in first.items()})
    names, said = with_directions({name: first[name]["sums"] for name in names}, model.network)
    remarks += said
    covariance, said = _choose_covariance({name: first[name]["sums"] for name in names}, options)
    remarks += said
    plans = {}
    for name in names:
        plans[name], said = plan_population(name, first[name]["census"], admit, options, reading)
        remarks += said

    limits = shell_edges(plans, int(options.shells)) if options.shells else ()
    weighed, shells, said = _weigh(reduce, admit, plans, first, options, limits)
    remarks += said
    populations, in_shells = {}, measure_shells(plans, shells, covariance)
    for name, plan in plans.items():
        part, said = measure_population(name, plan, weighed[name], covariance, options)
        remarks += said
        square = mean_square(first[name]["sums"])
        populations[name] = with_localisation(part, square, plan, weighed[name], covariance)
        if name in in_shells:
            in_shells[name] = with_localisation(
                in_shells[name], square, plan, shells[name], covariance
            )
    if any(part.model_mean_square for part in populations.values()):
        remarks.append(
            f"The alphas allow for how the network of {model.name} localises its events."
        )
    survey = _survey(plans, admit.mask, limits)
    survey = replace(survey, shells=in_shells)
    if admit.mask is not None:
        remarks.append(
            f"The mask, with its antipodes, leaves {survey.sky_fraction:.2%} of the sky."
        )
    notes = Notes()
    kinematics = choose_kinematics(options.kinematics, reading, model, notes)

    reading = with_remarks(reading, [*remarks, *notes.sentences])
    measurement = Measurement(
        populations,
        covariance,
        options.nside,
        None,
        reading,
        model_record(model, with_noise=True),
        survey,
    )
    measurement = under_kinematics(measurement, kinematics)
    if options.estimators is not None:
        measurement = measurement.select(options.estimators)
    if sign_flips and measurement.events <= MAX_KEPT_EVENTS:
        terms = [
            weighed[name].event_terms(covariance, part.estimators)
            for name, part in measurement.populations.items()
        ]
        return replace(measurement, p_sign_flip=isotropy.sign_flip_p_value(terms, seed=0))
    return measurement


def with_remarks(reading: Reading, remarks: Remarks) -> Reading:
    """Return a reading with further notes and warnings."""
    return Reading(
        reading.inputs,
        [*reading.notes, *(remark for remark in remarks if isinstance(remark, str))],
        [*reading.warnings, *(remark for remark in remarks if isinstance(remark, Notice))],
    )


def _admission(model: Model, options: MeasureOptions) -> EventFilter:
    cuts = tuple(options.declared_cuts)
    selections = {
        name: edges.after_cuts(selection, edges.for_population(cuts, name))
        for name, selection in model.selections().items()
    }
    return EventFilter(model.cosmology, selections, cuts, SkyMask.of(options))


def _choose_covariance(sums: Mapping[str, Sums], options: MeasureOptions) -> tuple[str, Remarks]:
    reason = "part of the sky is masked" if options.masked else isotropy.reason_for_empirical(sums)
    if options.covariance == "empirical":
        return "empirical", []
    if reason is None:
        return "analytic", []
    if options.covariance == "analytic":
        message = f"The analytic covariance does not hold, as {reason}. Use --covariance auto."
        return "analytic", [Notice("wrong-covariance", message)]
    if options.nside:
        raise InputError(
            f"--nside assumes point positions and uniform exposure, but {reason}. Leave it out."
        )
    return "empirical", [f"Using the empirical response and covariance, as {reason}."]


def _weigh(
    reduce: Reducer,
    admit: EventFilter,
    plans: Mapping[str, Plan],
    first: Mapping[str, Tally],
    options: MeasureOptions,
    limits: Sequence[float],
) -> tuple[dict[str, Weighed], dict[str, Weighed], Remarks]:
    """Sum each population's weights, and those of its shells, where the first pass has not."""
    special = {n for n, plan in plans.items() if plan.steps or plan.learned or options.own_weights}
    moved = {n for n, plan in plans.items() if plan.selection is not admit.selections.get(n)}
    selections = {name: plan.selection for name, plan in plans.items() if plan.selection}
    admit = replace(admit, selections=selections)
    terms = {
        name: threshold_terms(selection, plans[name].cuts)
        for name, selection in selections.items()
        if selection.population.alpha == "latent" and (name in special or limits)
    }
    scores, remarks = _learn(reduce, admit, plans, first, terms)
    weights: dict[str, dict[str, Weights]] = {name: {} for name in plans}
    for name, plan in plans.items():
        if name in special | moved:
            inner = scores.get(name, PaperWeights(options.own_weights))
            weights[name]["fit"] = Windowed(inner, plan.steps)
        if limits:
            in_shells = InShells(PaperWeights(), shell_boundaries(limits))
            weights[name]["shells"] = Windowed(in_shells, plan.steps)
    last: dict[str, Tally] = {}
    if any(weights.values()):
        last, _ = reduce(WeighingPass(admit, weights, terms, options.nside))

    def weighed(name: str, purpose: str) -> Weighed:
        if purpose not in weights[name]:
            return Weighed(PaperWeights(), first[name]["sums"], first[name]["threshold"], False)
        sums, at_threshold = last[name][f"{purpose} sums"], last[name][f"{purpose} threshold"]
        return Weighed(
            weights[name][purpose], sums, at_threshold, name in special or purpose == "shells"
        )

    shells = {name: weighed(name, "shells") for name in plans if limits}
    return {name: weighed(name, "fit") for name in plans}, shells, remarks


def _learn(
    reduce: Reducer,
    admit: EventFilter,
    plans: Mapping[str, Plan],
    first: Mapping[str, Tally],
    terms: Mapping[str, Array],
) -> tuple[dict[str, Weights], Remarks]:
    scores = {}
    remarks: Remarks = []
    for name, plan in plans.items():
        if plan.learned:
            # Only a model's network says how a boost changes the SNR.
            with_snr = plan.census.has("snr") and plan.selection is not None
            with_ratio = plan.census.has("mass_ratio")
            scores[name] = ScoreLearner.of(
                first[name]["scatter"], with_ratio=with_ratio, with_snr=with_snr
            )
            used = {"distance": True, "chirp mass": True, "mass ratio": with_ratio, "SNR": with_snr}
            remarks.append(f"Learned the {name} weights from {', '.join(filter(used.get, used))}.")
    if not scores:
        return {}, []
    steps = {name: plan.steps for name, plan in plans.items()}
    trained, _ = reduce(TrainingPass(admit, scores, steps, terms))
    return {name: score.solve(trained[name]["training"]) for name, score in scores.items()}, remarks


def _survey(plans: Mapping[str, Plan], mask: SkyMask | None, limits: tuple[float, ...]) -> Survey:
    censuses = [plan.census for plan in plans.values()]
    return Survey(
        sky_counts=np.sum([census.sky for census in censuses], axis=0),
        sky_fraction=1.0 if mask is None else mask.sky_fraction(),
        fingerprint=np.hstack([c.witnesses for c in censuses if c.witnesses is not None]),
        names=tuple(sorted(str(n) for c in censuses if c.names is not None for n in c.names)),
        shell_edges=limits,
    )
