"""From passes over a catalogue to a Measurement, with each decision on the way recorded."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol, TypeAlias

import numpy as np

from dipole_infer._support import progress
from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError, Notice, require_choice
from dipole_infer._support.threads import serial_blas
from dipole_infer.catalogue.events import Catalogue, Events, Reading
from dipole_infer.estimators import forms, isotropy, optimal
from dipole_infer.estimators.forms import Weighting
from dipole_infer.estimators.measured_alpha import (
    has_enough_snrs,
    measured_alpha,
    threshold_problem,
)
from dipole_infer.estimators.measurement import Measurement, PopulationMeasurement
from dipole_infer.estimators.sums import MAX_KEPT_EVENTS, Sums, accumulate, paper_features
from dipole_infer.physics.alpha import AlphaPrior
from dipole_infer.physics.cosmology import Cosmology
from dipole_infer.physics.selection import Selection
from dipole_infer.simulation.threshold import model_terms

MIN_EVENTS = 5
MIN_EVENTS_FOR_MEANS = 20

Summer: TypeAlias = Callable[[Events], Sums | None]


class Reducer(Protocol):
    """Makes one pass: sums every chunk, wherever it lives, and adds the sums by population."""

    def __call__(self, summer: Summer, reading: Reading) -> dict[str, Sums]: ...


def add_by_population(parts: Iterable[tuple[str, Sums | None]]) -> dict[str, Sums]:
    """Add sums in the order given, and sort the populations by label."""
    totals: dict[str, Sums] = {}
    for name, sums in parts:
        if sums is not None:
            totals[name] = totals[name] + sums if name in totals else sums
    return dict(sorted(totals.items()))


def streamed(catalogue: Catalogue) -> Reducer:
    """Return the reducer that reads a catalogue in this process."""

    def reduce(summer: Summer, reading: Reading) -> dict[str, Sums]:
        with progress.task("Summing events") as advance, serial_blas():

            def summed(events: Events) -> tuple[str, Sums | None]:
                advance(len(events))
                return events.population, summer(events)

            return add_by_population(map(summed, filter(len, catalogue.stream(reading))))

    return reduce


@dataclass(frozen=True)
class MeasureOptions:
    """The choices that `measure` documents."""

    covariance: str = "auto"
    nside: int | None = None
    weights: str = "paper"
    estimators: Sequence[str] | None = None
    sign_flips: bool = True

    def __post_init__(self) -> None:
        require_choice("--covariance", self.covariance, ("auto", "analytic", "empirical"))
        require_choice("--weights", self.weights, ("paper", "optimal"))
        if self.nside is not None:
            require_choice("--nside", self.nside, [2**order for order in range(9)])
            if self.weights == "optimal" or self.covariance == "empirical":
                raise InputError(
                    "--nside is the paper's form, with its own weights and covariance. Leave it "
                    "out to use --weights optimal or --covariance empirical."
                )


@dataclass(frozen=True, eq=False)
class _Weighted:
    """One population's sums, and how to turn them into the estimators that it can support."""

    sums: Sums
    weighting: Weighting
    usable: tuple[str, ...]
    alpha: AlphaPrior | None = None


def measure_events(
    reduce: Reducer,
    selections: Mapping[str, Selection],
    cosmology: Cosmology,
    options: MeasureOptions,
) -> Measurement:
    """Measure the dipole estimators, in one pass, or in three for optimal weights."""
    reading = Reading()
    learning = cosmology if options.weights == "optimal" else None
    first = reduce(partial(_first_pass, selections, options.nside, learning), reading)
    first = _large_enough(first, reading)
    covariance = _choose_covariance(first, options, reading)
    weighted = {name: _paper_estimators(name, sums, reading) for name, sums in first.items()}
    if learning:
        weighted |= _optimal_estimators(reduce, weighted, selections, cosmology, reading)

    form = forms.empirical_form if covariance == "empirical" else forms.analytic_form
    unbinned, populations = {}, {}
    for name, part in weighted.items():
        unbinned[name] = _invertible(name, form(part.sums, part.weighting), part.usable, reading)
        result = unbinned[name]
        if options.nside:
            result = forms.pixel_form(part.sums, options.nside, name).select(result.estimators)
        populations[name] = replace(
            result,
            medians=_medians(part.sums),
            weighted_alpha=part.alpha,
            measured_alpha=_measured_alpha(name, part, selections.get(name), reading),
        )
    measurement = Measurement(populations, covariance, options.nside, None, reading)
    if options.estimators is not None:
        measurement = measurement.select(options.estimators)
    if options.sign_flips and measurement.events <= MAX_KEPT_EVENTS:
        contributions = [
            _contributions(weighted[name], unbinned[name].select(part.estimators))
            for name, part in measurement.populations.items()
        ]
        return replace(measurement, p_sign_flip=isotropy.sign_flip_p_value(contributions, seed=0))
    return measurement


def _first_pass(
    selections: Mapping[str, Selection],
    nside: int | None,
    learning: Cosmology | None,
    events: Events,
) -> Sums:
    sums = accumulate(events, paper_features(events), selections.get(events.population), nside)
    if learning is None:
        return sums
    return replace(sums, totals=sums.totals | optimal.variable_totals(events, learning))


def _by_population(summers: Mapping[str, Summer], events: Events) -> Sums | None:
    return summers[events.population](events) if events.population in summers else None


def _large_enough(sums: dict[str, Sums], reading: Reading) -> dict[str, Sums]:
    small = {name: part.events for name, part in sums.items() if part.events < MIN_EVENTS}
    listing = ", ".join(f"{name} ({events})" for name, events in small.items())
    if len(small) == len(sums):
        raise InputError(
            f"A fit needs at least {MIN_EVENTS} events in one population, and the input has "
            f"{listing or 'none'}. Give more events, or a folder with one file for each."
        )
    if small:
        message = f"Left out, for having fewer than {MIN_EVENTS} events: {listing}."
        reading.warnings.append(Notice("population-left-out", message))
    return {name: part for name, part in sums.items() if name not in small}


def _choose_covariance(sums: dict[str, Sums], options: MeasureOptions, reading: Reading) -> str:
    reason = isotropy.reason_for_empirical(sums)
    if reason is None or options.covariance == "empirical":
        return "empirical" if options.covariance == "empirical" else "analytic"
    if options.covariance == "analytic":
        message = f"The analytic covariance does not hold, as {reason}. Use --covariance auto."
        reading.warnings.append(Notice("wrong-covariance", message))
        return "analytic"
    if options.nside:
        raise InputError(
            f"--nside assumes point positions and uniform exposure, but {reason}. Leave it out."
        )
    reading.notes.append(f"Using the empirical response and covariance, as {reason}.")
    return "empirical"


def _paper_estimators(name: str, sums: Sums, reading: Reading) -> _Weighted:
    weighting = forms.paper_weighting(sums)
    if sums.events < MIN_EVENTS_FOR_MEANS:
        message = (
            f"{name} has {sums.events} events, too few for the covariance of mean distances and "
            f"masses ({MIN_EVENTS_FOR_MEANS}), so only its counts are used."
        )
        reading.warnings.append(Notice("counts-only", message))
        return _Weighted(sums, weighting, ("count",))
    usable = ["count"]
    for column in weighting.estimators[1:]:
        if column in sums.totals:
            usable.append(column)
        elif column in sums.partial:
            message = f"Only some {name} inputs give {column}, so that estimator is left out."
            reading.warnings.append(Notice("estimator-left-out", message))
        else:
            reading.notes.append(f"The {name} events have no {column}, so no such estimator.")
    return _Weighted(sums, weighting, tuple(usable))


def _optimal_estimators(
    reduce: Reducer,
    paper: dict[str, _Weighted],
    selections: Mapping[str, Selection],
    cosmology: Cosmology,
    reading: Reading,
) -> dict[str, _Weighted]:
    def keep_paper(name: str, reason: str) -> None:
        message = f"{name} keeps the paper's estimators: {reason}."
        reading.warnings.append(Notice("paper-weights", message))

    scores = {}
    for name, part in paper.items():
        if "variables" not in part.sums.totals:
            keep_paper(name, "optimal weights need distances and chirp masses")
        elif part.sums.events < optimal.MIN_EVENTS:
            keep_paper(name, f"weights cannot be learned from under {optimal.MIN_EVENTS} events")
        else:
            selection = selections.get(name)
            latent = selection is not None and selection.population.alpha == "latent"
            terms = model_terms(selection) if selection and latent else None
            scores[name] = optimal.Score.planned(part.sums, cosmology, selection, terms)
    if not scores:
        return {}
    learned = reduce(partial(_by_population, {n: s.learn for n, s in scores.items()}), Reading())
    scores = {name: score.solved(learned[name]) for name, score in scores.items()}
    applied = reduce(partial(_by_population, {n: s.apply for n, s in scores.items()}), Reading())
    weighted = {}
    for name, score in scores.items():
        if not forms.feature_means(applied[name])[2] > 0:
            keep_paper(name, "the learned weights show no response on fresh events")
            continue
        weighting, alpha = score.weighting(applied[name])
        weighted[name] = _Weighted(applied[name], weighting, weighting.estimators, alpha)
        used = "distance, chirp mass and mass ratio" if score.degrees[2] else "distance and mass"
        reading.notes.append(f"Learned the {name} weights from {used}.")
    return weighted


def _invertible(
    name: str, full: PopulationMeasurement, usable: Sequence[str], reading: Reading
) -> PopulationMeasurement:
    """Keep the estimators that add information: a column may be constant, or a copy of another."""
    kept: list[str] = []
    for estimator in usable:
        variances = np.linalg.eigvalsh(full.select([*kept, estimator]).covariance)
        if variances[0] > 1e-9 * variances[-1]:
            kept.append(estimator)
        elif not kept:
            raise InputError(
                f"All {name} directions lie on one great circle or at one point, so no dipole can "
                "be measured. Check the position columns and their units."
            )
        else:
            message = f"The {name} {estimator} has no scatter of its own, so it is left out."
            reading.warnings.append(Notice("estimator-left-out", message))
    return full.select(kept)


def _medians(sums: Sums) -> dict[str, list[float]]:
    levels = 0.5 + np.array([-1.5, 0, 1.5]) / np.sqrt(sums.events)
    columns = [name for name in ("distance", "chirp_mass") if name in sums.totals]
    return {name: sums.quantiles(name, levels).tolist() for name in columns}


def _measured_alpha(
    name: str, part: _Weighted, selection: Selection | None, reading: Reading
) -> AlphaPrior | None:
    if selection is None or not has_enough_snrs(part.sums):
        return None
    threshold = selection.network.snr_threshold
    if problem := threshold_problem(part.sums, threshold):
        message = (
            f"The model's SNR threshold is {threshold:g}, which does not fit {name}: {problem}. "
            "The alphas depend on it; set snr_threshold in a copy of the model."
        )
        reading.warnings.append(Notice("threshold-mismatch", message))
        return None
    return measured_alpha(part.sums, part.weighting)


def _contributions(part: _Weighted, result: PopulationMeasurement) -> tuple[Array, Array]:
    """Return each event's term in the estimators, in an order that ignores that of the rows."""
    assert part.sums.kept is not None
    events = part.sums.kept[:, np.lexsort(part.sums.kept[::-1])]
    rows = [part.weighting.estimators.index(name) for name in result.estimators]
    terms = (part.weighting.weight[rows] @ events[:3])[:, None] * events[3:]
    return 3 / result.events * terms.reshape(-1, result.events), result.covariance
