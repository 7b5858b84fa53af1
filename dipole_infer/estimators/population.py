"""From one population's sums to its estimators and their alphas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError, Notice
from dipole_infer.config.options import MeasureOptions
from dipole_infer.estimators.measurement import PopulationMeasurement
from dipole_infer.estimators.plan import MIN_EVENTS_FOR_MEANS, Plan, Remarks
from dipole_infer.estimators.response import forms
from dipole_infer.estimators.response.alphas import (
    MIN_EVENTS_WITH_SNRS,
    ThresholdSums,
    measured_alphas,
    modelled_alphas,
)
from dipole_infer.estimators.summing.sums import Sums
from dipole_infer.estimators.weights.base import Mixing, Weights
from dipole_infer.physics.alpha import PAPER_ESTIMATORS, AlphaPrior

_LEAST_VARIANCE = 1e-9  # of an estimator's own, as a share of the largest
_STRAY_SNRS = 1e-3  # the share that may lie under the threshold


@dataclass(frozen=True, eq=False)
class Weighed:
    """Some weights, with their sums over one population.

    ``has_own_alphas`` is False for the paper's unwindowed weights, whose alphas the model gives
    with no need of the events.
    """

    weights: Weights
    sums: Sums
    at_threshold: ThresholdSums
    has_own_alphas: bool

    @cached_property
    def mixing(self) -> Mixing:
        """The weights, as combinations of the features."""
        return self.weights.mixing(self.sums.means)

    def form(self, covariance: str) -> PopulationMeasurement:
        """Return every estimator, in the ``"analytic"`` or the ``"empirical"`` form."""
        form = forms.empirical_form if covariance == "empirical" else forms.analytic_form
        return form(self.sums, self.mixing)

    def alpha_prior(self, plan: Plan) -> AlphaPrior | None:
        """Return the population-model prior of these weights, if it takes the events to find."""
        if plan.selection is None or not self.has_own_alphas:
            return None
        return modelled_alphas(self.sums, self.at_threshold, self.mixing, plan.selection)

    def event_terms(self, covariance: str, estimators: Sequence[str]) -> tuple[Array, Array]:
        """Return each event's term (3/N) u m ``(3k, N)``, and the covariance of their sum.

        The order of the events ignores that of the rows, so that random flips do too.
        """
        assert self.sums.kept is not None
        direction, features = np.split(self.sums.kept[:, np.lexsort(self.sums.kept)], [3])
        rows = [self.mixing.estimators.index(name) for name in estimators]
        terms = 3 / self.sums.events * (self.mixing.weight[rows] @ features)[:, None] * direction
        return terms.reshape(3 * len(rows), -1), self.form(covariance).select(estimators).covariance


def measure_population(
    name: str, plan: Plan, weighed: Weighed, covariance: str, options: MeasureOptions
) -> tuple[PopulationMeasurement, Remarks]:
    """Return the estimators that the population can support."""
    offered = weighed.mixing.estimators
    usable = [e for e in offered if e in plan.usable or e not in PAPER_ESTIMATORS]
    if weighed.sums.events < MIN_EVENTS_FOR_MEANS:
        usable = ["count"]
    result = _independent(weighed.form(covariance), usable)
    if "count" not in result.estimators:
        cause = (
            "lie on the very edge of a cut"
            if not weighed.sums.value[0]
            else ("lie on one great circle or at one point")
        )
        raise InputError(
            f"All {name} events {cause}, so no dipole can be measured. Check the position columns "
            "and their units, and any --cut."
        )
    remarks: Remarks = [
        Notice(
            "estimator-left-out", f"The {name} {e} has no scatter of its own, so it is left out."
        )
        for e in usable
        if e not in result.estimators
    ]
    if options.nside:
        in_pixels = forms.pixel_form(weighed.sums, weighed.mixing, options.nside, name)
        result = in_pixels.select(result.estimators)

    measured = measured_alphas(weighed.sums, weighed.at_threshold, weighed.mixing)
    below, events = weighed.at_threshold.below or 0, weighed.sums.events
    if plan.selection and events >= MIN_EVENTS_WITH_SNRS and below > _STRAY_SNRS * events:
        threshold, measured = plan.selection.network.snr_threshold, None
        message = (
            f"The model's SNR threshold is {threshold:g}, but {below / events:.1%} of the {name} "
            f'events are fainter. The alphas depend on it; pass --cut "snr>{threshold:g}", or set '
            "snr_threshold in a copy of the model."
        )
        remarks.append(Notice("threshold-mismatch", message))
    levels = 0.5 + np.array([-1.5, 0, 1.5]) / np.sqrt(events)  # the median, +- 3 standard errors
    medians = {
        column: plan.census.quantiles(column, levels).tolist()
        for column in ("distance", "chirp_mass")
        if plan.census.has(column)
    }
    return replace(
        result,
        medians=medians,
        weighted_alpha=weighed.alpha_prior(plan),
        measured_alpha=measured,
        cuts=plan.cuts,
    ), remarks


def measure_shells(
    plans: Mapping[str, Plan], shells: Mapping[str, Weighed], covariance: str
) -> dict[str, PopulationMeasurement]:
    """Return the paper's estimators in every shell where a population has enough events."""
    parts, wanted = {}, set()
    for name, weighed in shells.items():
        wanted |= {estimator.partition("/")[0] for estimator in weighed.mixing.estimators}
        events = weighed.mixing.scaled_response @ weighed.sums.value
        usable = [
            estimator
            for estimator, count in zip(weighed.mixing.estimators, events, strict=True)
            if count >= MIN_EVENTS_FOR_MEANS and estimator.partition("/")[2] in plans[name].usable
        ]
        if (part := _independent(weighed.form(covariance), usable)).estimators:
            alphas = weighed.alpha_prior(plans[name])
            parts[name] = replace(part, weighted_alpha=alphas, cuts=plans[name].cuts)
    if wanted - {name.partition("/")[0] for part in parts.values() for name in part.estimators}:
        raise InputError(
            f"--shells {len(wanted)} leaves a shell with under {MIN_EVENTS_FOR_MEANS} events of "
            "any one population. Ask for fewer shells."
        )
    return parts


def _independent(full: PopulationMeasurement, usable: Sequence[str]) -> PopulationMeasurement:
    """Keep the estimators that add information: a column may be constant, or a copy of another."""
    kept: list[str] = []
    for estimator in usable:
        trial = full.select([*kept, estimator])
        # The paper's weights have no unit, so a small one has no scatter. A user's may have any.
        sizes = [
            sigma
            if sigma > 0 and name.rpartition("/")[2] not in PAPER_ESTIMATORS
            else trial.sigma[0]
            for name, sigma in zip(trial.estimators, trial.sigma, strict=True)
        ]
        scale = np.repeat(sizes, 3)
        if scale.all():
            variances = np.linalg.eigvalsh(trial.covariance / np.outer(scale, scale))
            if variances[0] > _LEAST_VARIANCE * variances[-1]:
                kept.append(estimator)
    return full.select(kept)
