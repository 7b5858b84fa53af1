"""What each pass over a catalogue takes from one chunk. Workers on other machines run these too."""

from collections.abc import Mapping
from dataclasses import dataclass

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.events import Events
from dipole_infer.config.cuts import Cut
from dipole_infer.estimators.cuts import edges
from dipole_infer.estimators.cuts.masks import SkyMask
from dipole_infer.estimators.response.alphas import sum_at_threshold
from dipole_infer.estimators.summing.census import take_census
from dipole_infer.estimators.summing.sums import sum_events
from dipole_infer.estimators.summing.totals import Tally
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
        cuts: Those that the user declared.
    """

    cosmology: Cosmology
    selections: Mapping[str, Selection]
    cuts: tuple[Cut, ...] = ()
    mask: SkyMask | None = None

    def __call__(self, events: Events) -> Variables:
        """Return the events that pass the mask and the cuts."""
        variables = Variables(events, self.cosmology, self.selections.get(events.population))
        if self.mask is not None:
            variables = variables.select(self.mask.keeps(events.direction))
        if cuts := edges.for_population(self.cuts, events.population):
            variables = variables.select(edges.passing(cuts, variables))
        return variables


@dataclass(frozen=True, eq=False)
class FirstPass:
    """The census, and the sums of the paper's weights: all that an uncut catalogue needs."""

    admit: EventFilter
    nside: int | None = None
    find_edges: bool = False
    optimal: bool = False

    def __call__(self, events: Events) -> Tally:
        variables = self.admit(events)
        features = PaperWeights().features(variables)
        tally: Tally = {
            "census": take_census(variables, len(events), find_edges=self.find_edges),
            "sums": sum_events(variables, features, self.nside),
            "threshold": sum_at_threshold(variables, features, None),
        }
        if self.optimal:
            tally["scatter"] = sum_regressors(variables)
        return tally


@dataclass(frozen=True, eq=False)
class TrainingPass:
    """The sums from which optimal weights are learned, for the populations that have a score."""

    admit: EventFilter
    scores: Mapping[str, ScoreLearner]
    steps: Mapping[str, tuple[Step, ...]]
    terms: Mapping[str, Array]

    def __call__(self, events: Events) -> Tally:
        name = events.population
        if name not in self.scores:
            return {}
        score, terms = self.scores[name], self.terms.get(name)
        return {"training": score.sum_chunk(self.admit(events), self.steps[name], terms)}


@dataclass(frozen=True, eq=False)
class WeighingPass:
    """The sums of weights that the first pass could not know: by population, then purpose."""

    admit: EventFilter
    weights: Mapping[str, Mapping[str, Weights]]
    terms: Mapping[str, Array]
    nside: int | None

    def __call__(self, events: Events) -> Tally:
        tally: Tally = {}
        if not (purposes := self.weights.get(events.population)):
            return tally
        variables, terms = self.admit(events), self.terms.get(events.population)
        for purpose, weights in purposes.items():
            features = weights.features(variables)
            tally[f"{purpose} sums"] = sum_events(variables, features, self.nside)
            tally[f"{purpose} threshold"] = sum_at_threshold(variables, features, terms)
        return tally
