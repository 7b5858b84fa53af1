"""What each pass over a catalogue takes from one chunk.

They are classes, and not closures, since a campaign sends them to workers on other machines.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.events import Events
from dipole_infer.config.cuts import Cut, TriggerCut
from dipole_infer.estimators.cuts import edges, triggers
from dipole_infer.estimators.cuts.masks import SkyMask
from dipole_infer.estimators.response.alphas import sum_at_threshold
from dipole_infer.estimators.summing.earth_fixed import sum_earth_fixed
from dipole_infer.estimators.summing.event_statistics import statistics_of
from dipole_infer.estimators.summing.sample import Sample, sample_of
from dipole_infer.estimators.summing.sums import sum_events
from dipole_infer.estimators.summing.totals import NamedTotals
from dipole_infer.estimators.variables import Variables
from dipole_infer.estimators.weights.base import Weights
from dipole_infer.estimators.weights.optimal.arguments import sum_regressors
from dipole_infer.estimators.weights.optimal.learning import ScoreLearner
from dipole_infer.estimators.weights.paper import PaperWeights
from dipole_infer.estimators.weights.windows import Step
from dipole_infer.physics.cosmology import Cosmology
from dipole_infer.physics.selection import Selection


@dataclass(frozen=True, eq=False)
class EventFilter:
    """Which events count, and the model under which they are seen.

    Attributes:
        selections: By population, at the threshold that holds for it.
        cuts: Those that the user declared on measured values.
        has_sites: Whether the network has two or more, so that the Earth's axes matter.
        without_mass: The populations whose masses are no measurements, and are taken away.
        trigger_cuts: Those on the false-alarm rate, p_astro and the time.
    """

    cosmology: Cosmology
    selections: Mapping[str, Selection]
    cuts: tuple[Cut, ...] = ()
    mask: SkyMask | None = None
    has_sites: bool = False
    without_mass: tuple[str, ...] = ()
    trigger_cuts: tuple[TriggerCut, ...] = ()

    def __call__(self, events: Events) -> Variables:
        """Return the events that pass the mask and all the cuts."""
        variables = self.before_trigger_cuts(events)
        if cuts := edges.for_population(self.trigger_cuts, events.population):
            variables = variables.select(triggers.passing(cuts, variables.events))
        return variables

    def before_trigger_cuts(self, events: Events) -> Variables:
        """Return the events that pass the mask and the cuts on measured values."""
        if events.population in self.without_mass:
            events = replace(events, chirp_mass=None)
        variables = Variables(events, self.cosmology, self.selections.get(events.population))
        if self.mask is not None:
            variables = variables.select(self.mask.keeps(events.direction))
        if cuts := edges.for_population(self.cuts, events.population):
            variables = variables.select(edges.passing(cuts, variables))
        return variables


@dataclass(frozen=True, eq=False)
class FirstPass:
    """The events' statistics and the paper's sums: all that an uncut catalogue needs.

    Attributes:
        nside: The HEALPix resolution, if the pixel form is wanted.
        inspect: Keep the outermost events, among which undeclared cuts show, and a `Sample`.
        optimal: Also take the sums from which the arguments of optimal weights are standardised.
    """

    event_filter: EventFilter
    nside: int | None = None
    inspect: bool = False
    optimal: bool = False

    def __call__(self, events: Events) -> NamedTotals:
        variables = self.event_filter(events)
        features = PaperWeights().features(variables)
        totals: NamedTotals = {
            "statistics": statistics_of(variables, len(events), find_edges=self.inspect),
            "sums": sum_events(variables.events, features, self.nside),
            "threshold": sum_at_threshold(variables, features, threshold_table=None),
            "sample": sample_of(events) if self.inspect else Sample(),
        }
        if self.event_filter.has_sites:
            totals["earth-fixed"] = sum_earth_fixed(variables.events, features)
        if cuts := edges.for_population(self.event_filter.trigger_cuts, events.population):
            uncut = self.event_filter.before_trigger_cuts(events)
            totals["triggers"] = triggers.trigger_statistics(cuts, uncut)
        if self.optimal:
            totals["regressors"] = sum_regressors(variables)
        return totals


@dataclass(frozen=True, eq=False)
class TrainingPass:
    """The sums from which optimal weights are learned. Each mapping is by population."""

    event_filter: EventFilter
    learners: Mapping[str, ScoreLearner]
    steps: Mapping[str, tuple[Step, ...]]
    threshold_tables: Mapping[str, Array]

    def __call__(self, events: Events) -> NamedTotals:
        name = events.population
        if name not in self.learners:
            return {}
        variables, table = self.event_filter(events), self.threshold_tables.get(name)
        return {"training": self.learners[name].sum_chunk(variables, self.steps[name], table)}


@dataclass(frozen=True, eq=False)
class FinalPass:
    """The sums of weights that the first pass could not know.

    Attributes:
        weights: By population, and then by purpose, such as ``"shells"``. Each gives the totals
            ``"PURPOSE sums"`` and ``"PURPOSE threshold"``. With sites, the weights of the
            ``"whole"`` population also give ``"whole earth-fixed"``.
        threshold_tables: By population, for those whose alphas depend on their events.
    """

    event_filter: EventFilter
    weights: Mapping[str, Mapping[str, Weights]]
    threshold_tables: Mapping[str, Array]
    nside: int | None

    def __call__(self, events: Events) -> NamedTotals:
        name = events.population
        if not self.weights.get(name):
            return {}
        variables, table = self.event_filter(events), self.threshold_tables.get(name)
        totals: NamedTotals = {}
        for purpose, weights in self.weights[name].items():
            features = weights.features(variables)
            totals[f"{purpose} sums"] = sum_events(variables.events, features, self.nside)
            totals[f"{purpose} threshold"] = sum_at_threshold(variables, features, table)
            if self.event_filter.has_sites and purpose == "whole":
                totals["whole earth-fixed"] = sum_earth_fixed(variables.events, features)
        return totals
