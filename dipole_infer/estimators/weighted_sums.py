"""Each population's weights, with their sums: from the first pass, or from one or two more."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from dipole_infer._support.arrays import Array
from dipole_infer._support.notes import Notes
from dipole_infer.config.options import MeasureOptions
from dipole_infer.estimators.event_terms import EventTerms
from dipole_infer.estimators.measurement import PopulationMeasurement
from dipole_infer.estimators.population_setup import PopulationSetup
from dipole_infer.estimators.response import forms, threshold_term
from dipole_infer.estimators.response.alphas import ThresholdSums, modelled_alphas
from dipole_infer.estimators.summing.earth_fixed import EarthFixedEstimators, EarthFixedSums
from dipole_infer.estimators.summing.passes import EventFilter, FinalPass, TrainingPass
from dipole_infer.estimators.summing.sums import Sums
from dipole_infer.estimators.summing.totals import NamedTotals, Reducer
from dipole_infer.estimators.weights.base import Mixing, Weights
from dipole_infer.estimators.weights.optimal.learning import ScoreLearner
from dipole_infer.estimators.weights.paper import PaperWeights
from dipole_infer.estimators.weights.windows import InShells, Windowed
from dipole_infer.physics.alpha import AlphaPrior
from dipole_infer.physics.selection import Selection


@dataclass(frozen=True, eq=False)
class WeightedSums:
    """Some weights, with their sums over one population.

    Attributes:
        has_own_alphas: False for the paper's unwindowed weights, whose alphas the model gives with
            no need of the events.
    """

    weights: Weights
    sums: Sums
    at_threshold: ThresholdSums
    earth_fixed: EarthFixedSums
    has_own_alphas: bool

    @cached_property
    def mixing(self) -> Mixing:
        """The weights, as combinations of the features."""
        return self.weights.mixing(self.sums.means)

    def estimators(self, covariance: str) -> PopulationMeasurement:
        """Return every estimator, in the ``"analytic"`` or the ``"empirical"`` form."""
        form = forms.empirical_form if covariance == "empirical" else forms.analytic_form
        return form(self.sums, self.mixing)

    def in_earth_axes(self) -> EarthFixedEstimators | None:
        """Return every estimator with its Earth-fixed components, if those were summed."""
        return EarthFixedEstimators.of(self.earth_fixed, self.mixing, self.sums.events)

    def alpha_prior(self, selection: Selection | None) -> AlphaPrior | None:
        """Return the population-model prior of these weights, if it takes the events to find."""
        if selection is None or not self.has_own_alphas:
            return None
        return modelled_alphas(self.sums, self.at_threshold, self.mixing, selection)

    def event_terms(self, estimators: Sequence[str], covariance: str) -> EventTerms:
        """Return what each event of a small population adds to some of the estimators."""
        kept, mixing = self.sums.kept_events(), self.mixing
        terms = EventTerms(
            names=kept.names,
            direction=kept.direction,
            weight=mixing.weight @ kept.value,
            scaled_response=mixing.scaled_response @ kept.value,
            change=mixing.weight @ kept.change,
            empirical=covariance == "empirical",
        )
        return terms.select([mixing.estimators.index(name) for name in estimators])


def sum_weights(
    reduce: Reducer,
    event_filter: EventFilter,
    setups: Mapping[str, PopulationSetup],
    options: MeasureOptions,
    shell_edges: Sequence[float],
    notes: Notes,
) -> tuple[dict[str, WeightedSums], dict[str, WeightedSums]]:
    """Return the sums of each population as a whole, and in shells if there are ``shell_edges``."""
    # These passes know of any SNR cut that the first one found.
    selections = {name: setup.selection for name, setup in setups.items() if setup.selection}
    event_filter = replace(event_filter, selections=selections)
    tables = {
        name: threshold_term.model_terms(selection)
        for name, selection in selections.items()
        if selection.population.alpha == "latent"
        and (shell_edges or _has_own_alphas(setups[name], options))
    }
    scores = _learn_scores(reduce, event_filter, setups, tables, notes)
    weights = {
        name: _weights_to_sum(setup, scores.get(name), options, shell_edges)
        for name, setup in setups.items()
    }
    final_pass: dict[str, NamedTotals] = {}
    if any(weights.values()):
        final_pass, _ = reduce(FinalPass(event_filter, weights, tables, options.nside))

    def from_final_pass(name: str, purpose: str, has_own_alphas: bool) -> WeightedSums:
        totals = final_pass[name]
        sums, at_threshold = totals[f"{purpose} sums"], totals[f"{purpose} threshold"]
        earth_fixed = totals.get(f"{purpose} earth-fixed", EarthFixedSums())
        return WeightedSums(weights[name][purpose], sums, at_threshold, earth_fixed, has_own_alphas)

    def from_first_pass(totals: NamedTotals) -> WeightedSums:
        sums, at_threshold = totals["sums"], totals["threshold"]
        earth_fixed = totals.get("earth-fixed", EarthFixedSums())
        return WeightedSums(PaperWeights(), sums, at_threshold, earth_fixed, has_own_alphas=False)

    whole, in_shells = {}, {}
    for name, setup in setups.items():
        if "whole" in weights[name]:
            whole[name] = from_final_pass(name, "whole", _has_own_alphas(setup, options))
        else:
            whole[name] = from_first_pass(setup.first_pass)
        if "shells" in weights[name]:
            in_shells[name] = from_final_pass(name, "shells", has_own_alphas=True)
    return whole, in_shells


def _has_own_alphas(setup: PopulationSetup, options: MeasureOptions) -> bool:
    """Say whether the whole population has other weights than the paper's unwindowed ones."""
    return bool(setup.steps or setup.optimal or options.own_weights)


def _weights_to_sum(
    setup: PopulationSetup,
    score: Weights | None,
    options: MeasureOptions,
    shell_edges: Sequence[float],
) -> dict[str, Weights]:
    """Return, by purpose, the weights of one population that the first pass has not summed."""
    weights: dict[str, Weights] = {}
    # The first pass has the paper's weights, but counted events at the threshold that it knew.
    if _has_own_alphas(setup, options) or setup.threshold_moved:
        weights["whole"] = Windowed(score or PaperWeights(options.own_weights), setup.steps)
    if shell_edges:
        weights["shells"] = Windowed(InShells.between(PaperWeights(), shell_edges), setup.steps)
    return weights


def _learn_scores(
    reduce: Reducer,
    event_filter: EventFilter,
    setups: Mapping[str, PopulationSetup],
    tables: Mapping[str, Array],
    notes: Notes,
) -> dict[str, Weights]:
    """Return the optimal weights of the populations that get them, which takes one pass."""
    learners = {name: _learner(setup, notes) for name, setup in setups.items() if setup.optimal}
    if not learners:
        return {}
    steps = {name: setup.steps for name, setup in setups.items()}
    trained, _ = reduce(TrainingPass(event_filter, learners, steps, tables))
    return {name: learner.solve(trained[name]["training"]) for name, learner in learners.items()}


def _learner(setup: PopulationSetup, notes: Notes) -> ScoreLearner:
    with_ratio = setup.statistics.has("mass_ratio")
    # Only a model's network says how a boost changes the SNR.
    with_snr = setup.statistics.has("snr") and setup.selection is not None
    used = ["distance", "chirp mass"]
    if with_ratio:
        used.append("mass ratio")
    if with_snr:
        used.append("SNR")
    notes.say(f"Learned the {setup.name} weights from {', '.join(used)}.")
    return ScoreLearner.of(setup.first_pass["regressors"], with_ratio=with_ratio, with_snr=with_snr)
