"""From one population's sums to its estimators and their alphas."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer._support.notes import Notes
from dipole_infer.estimators.measurement import PopulationMeasurement
from dipole_infer.estimators.population_setup import MIN_EVENTS_FOR_MEANS, PopulationSetup
from dipole_infer.estimators.response import forms
from dipole_infer.estimators.response.alphas import measured_alphas
from dipole_infer.estimators.response.directions import POINT, mean_square
from dipole_infer.estimators.response.sky_posteriors import (
    paper_posterior_response,
    posterior_response,
)
from dipole_infer.estimators.sharpness import distance_width
from dipole_infer.estimators.summing.event_statistics import EventStatistics, quantiles
from dipole_infer.estimators.threshold_check import threshold_holds
from dipole_infer.estimators.weighted_sums import WeightedSums
from dipole_infer.estimators.weights.windows import shell_and_estimator
from dipole_infer.physics.alpha import (
    PAPER_ESTIMATORS,
    UNKNOWN_POPULATION_WIDTH,
    AlphaPrior,
    population_prior,
)
from dipole_infer.physics.selection import Selection

_LEAST_VARIANCE = 1e-9  # of any combination of estimators, as a share of the largest


def measure_population(
    setup: PopulationSetup, summed: WeightedSums, covariance: str, nside: int | None, notes: Notes
) -> PopulationMeasurement:
    """Return the estimators that the population can support, with all that goes with them."""
    part = _supported_estimators(setup, summed, covariance, notes)
    if nside:
        in_pixels = forms.pixel_form(summed.sums, summed.mixing, nside, setup.name)
        part = in_pixels.select(part.estimators)
    from_snrs = None
    if threshold_holds(setup, summed.at_threshold.below or 0, notes):
        from_snrs = measured_alphas(summed.sums, summed.at_threshold, summed.mixing)
    earth_fixed = summed.in_earth_axes()
    rows = [summed.mixing.estimators.index(name) for name in part.estimators]
    part = replace(
        part,
        medians=_medians(setup.statistics),
        weighted_alpha=summed.alpha_prior(setup.selection),
        measured_alpha=from_snrs,
        cuts=setup.cuts,
        trigger_cuts=setup.trigger_cuts,
        distance_width=distance_width(setup.sample, setup.steps) if setup.sample else None,
        earth_fixed=earth_fixed and earth_fixed.select(rows),
    )
    return _with_localisation(part, setup, summed, covariance)


def _supported_estimators(
    setup: PopulationSetup, summed: WeightedSums, covariance: str, notes: Notes
) -> PopulationMeasurement:
    if summed.sums.events < MIN_EVENTS_FOR_MEANS:
        wanted = ["count"]
    else:
        unusable = set(PAPER_ESTIMATORS) - set(setup.usable)
        wanted = [name for name in summed.mixing.estimators if name not in unusable]
    part = _independent(summed.estimators(covariance), wanted)
    if "count" not in part.estimators:
        in_window = summed.sums.value[0]  # the first feature is the window itself
        place = "one great circle or at one point" if in_window else "the very edge of a cut"
        raise InputError(
            f"All {setup.name} events lie on {place}, so no dipole can be measured. Check the "
            f"position columns and their units, and any {option('--cut')}."
        )
    for estimator in wanted:
        if estimator not in part.estimators:
            notes.warn(
                "estimator-left-out",
                f"The {setup.name} {estimator} has no scatter of its own, so it is left out.",
            )
    return part


def _independent(full: PopulationMeasurement, wanted: Sequence[str]) -> PopulationMeasurement:
    """Keep each estimator that adds to those before it: a column may be constant, or a copy."""
    kept: list[str] = []
    for estimator in wanted:
        if _has_full_rank(full.select([*kept, estimator])):
            kept.append(estimator)
    return full.select(kept)


def _has_full_rank(part: PopulationMeasurement) -> bool:
    """Say whether every combination of the estimators has more variance than rounding gives.

    The paper's weights have no unit, so they are all judged on the scale of the first estimator,
    and a small one has no scatter. Other weights may have any unit, and are each their own scale.
    """
    scales = []
    for name, sigma in zip(part.estimators, part.sigma, strict=True):
        _, estimator = shell_and_estimator(name)
        is_own_scale = estimator not in PAPER_ESTIMATORS and sigma > 0
        scales.append(sigma if is_own_scale else part.sigma[0])
    if not all(scales):
        return False
    by_component = np.repeat(scales, 3)
    variances = np.linalg.eigvalsh(part.covariance / np.outer(by_component, by_component))
    return bool(variances.min() > _LEAST_VARIANCE * variances.max())


def _medians(statistics: EventStatistics) -> dict[str, list[float]]:
    """Return the median distance and chirp mass, between bounds of three standard errors."""
    standard_error = 0.5 / np.sqrt(statistics.events)  # of the share that lies below the median
    levels = 0.5 + np.array([-3, 0, 3]) * standard_error
    return {
        column: quantiles(statistics.histogram(column), levels).tolist()
        for column in ("distance", "chirp_mass")
        if statistics.has(column)
    }


def _with_localisation(
    part: PopulationMeasurement, setup: PopulationSetup, summed: WeightedSums, covariance: str
) -> PopulationMeasurement:
    """Let the response and the alphas allow for the network's localisation, where they can.

    That takes events with sky posteriors, the empirical form, and a model with two sites or more,
    or a table of detections. Point positions keep the alphas of selection alone.
    """
    square, selection = mean_square(setup.first_pass["sums"]), setup.selection
    part = replace(part, mean_square=square)
    has_posteriors = square <= POINT
    if not (has_posteriors and covariance == "empirical"):
        return part
    if selection is None or not selection.has_posteriors:
        return part

    if summed.has_own_alphas:
        try:
            response = posterior_response(selection, summed.weights)
        except KeyError:  # a user's weight needs a column that mocks lack; the fit warns of it
            return part
        selection_alone = _alphas_of_selection(part, selection)
        shift = response.shift(selection_alone)
        part = replace(part, weighted_alpha=selection_alone.plus(shift))
    else:
        # A fit adds this shift to the model's own prior, in `posterior_prior`.
        response = paper_posterior_response(selection)
        shift = response.shift(population_prior(selection))
    if part.measured_alpha is not None:
        part = replace(part, measured_alpha=part.measured_alpha.select(part.estimators).plus(shift))
    return response.corrected(part)


def _alphas_of_selection(part: PopulationMeasurement, selection: Selection) -> AlphaPrior:
    """Return the prior that the events gave; or else alphas of 1, fixed if the model says so."""
    if part.weighted_alpha is not None:
        return part.weighted_alpha.select(part.estimators)
    ones = AlphaPrior.fixed(part.estimators, np.ones(len(part.estimators)))
    is_fixed = selection.population.alpha == "unity"
    return ones.with_relative_width(0 if is_fixed else UNKNOWN_POPULATION_WIDTH)


def measure_shells(
    setups: Mapping[str, PopulationSetup], in_shells: Mapping[str, WeightedSums], covariance: str
) -> dict[str, PopulationMeasurement]:
    """Return the paper's estimators in every shell where a population has enough events."""
    parts, asked, filled = {}, set(), set()
    for name, summed in in_shells.items():
        setup = setups[name]
        part = _independent(summed.estimators(covariance), _usable_in_shells(setup, summed))
        asked |= _shells_of(summed.mixing.estimators)
        filled |= _shells_of(part.estimators)
        if part.estimators:
            alphas = summed.alpha_prior(setup.selection)
            parts[name] = replace(part, weighted_alpha=alphas, cuts=setup.cuts)
    if filled != asked:
        raise InputError(
            f"{option('--shells', len(asked))} leaves a shell with under {MIN_EVENTS_FOR_MEANS} "
            "events of any one population. Ask for fewer shells."
        )
    return {
        name: _with_localisation(part, setups[name], in_shells[name], covariance)
        for name, part in parts.items()
    }


def _usable_in_shells(setup: PopulationSetup, summed: WeightedSums) -> list[str]:
    # For each of the paper's weights, the sum of g is that of T: the events under its window.
    events = summed.mixing.scaled_response @ summed.sums.value
    usable = []
    for name, count in zip(summed.mixing.estimators, events, strict=True):
        _, estimator = shell_and_estimator(name)
        if count >= MIN_EVENTS_FOR_MEANS and estimator in setup.usable:
            usable.append(name)
    return usable


def _shells_of(estimators: Sequence[str]) -> set[str]:
    return {shell for shell, _ in map(shell_and_estimator, estimators)}
