"""After the first pass: which populations can be measured and how, with the reasons."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer._support.notes import Notes
from dipole_infer.catalogue.events import Reading
from dipole_infer.config.cuts import Cut, TriggerCut
from dipole_infer.config.options import MeasureOptions
from dipole_infer.estimators.cuts import edges, triggers
from dipole_infer.estimators.cuts.gaps import inner_edges, is_between_rows
from dipole_infer.estimators.response.directions import lacks_directions
from dipole_infer.estimators.response.sky_posteriors import ONE_SITE
from dipole_infer.estimators.sharpness import mass_is_assumed
from dipole_infer.estimators.summing.event_statistics import EventStatistics, quantiles
from dipole_infer.estimators.summing.passes import EventFilter
from dipole_infer.estimators.summing.totals import NamedTotals
from dipole_infer.estimators.variables import Variables, columns_behind
from dipole_infer.estimators.weights.optimal.basis import MIN_EVENTS_TO_LEARN
from dipole_infer.estimators.weights.windows import Step
from dipole_infer.physics.cosmology import Cosmology
from dipole_infer.physics.network import Network
from dipole_infer.physics.selection import Selection

MIN_EVENTS = 5
MIN_EVENTS_FOR_MEANS = 20


@dataclass(frozen=True, eq=False)
class PopulationSetup:
    """How one population is to be measured.

    Attributes:
        name: Its label.
        first_pass: The totals that `FirstPass` took from it.
        cuts: Declared or found.
        trigger_cuts: Those on the false-alarm rate, p_astro and the time.
        steps: Of the window that they need.
        selection: The model's, at the catalogue's own threshold; None if the model lacks it.
        threshold_moved: Whether an SNR cut was found that the first pass did not know of.
        usable: The paper's estimators that its size and its columns allow.
        optimal: Whether it gets optimal weights.
        sample: Some of its events, if they have both distances and masses, and are not too few.
    """

    name: str
    first_pass: NamedTotals
    cuts: tuple[Cut, ...]
    trigger_cuts: tuple[TriggerCut, ...]
    steps: tuple[Step, ...]
    selection: Selection | None
    threshold_moved: bool
    usable: tuple[str, ...]
    optimal: bool
    sample: Variables | None

    @property
    def statistics(self) -> EventStatistics:
        """Those of its events."""
        return self.first_pass["statistics"]


def _sample(name: str, first_pass: NamedTotals, event_filter: EventFilter) -> Variables | None:
    events = first_pass["sample"].events(name)
    if events is None or len(events) < MIN_EVENTS_FOR_MEANS or name in event_filter.without_mass:
        return None
    return Variables(events, event_filter.cosmology, event_filter.selections.get(name))


def with_assumed_masses(
    first_pass: Mapping[str, NamedTotals], event_filter: EventFilter, notes: Notes
) -> tuple[str, ...]:
    """Name the populations whose chirp masses follow from their distances, and warn of each."""
    samples = {name: _sample(name, totals, event_filter) for name, totals in first_pass.items()}
    assumed = tuple(name for name, sample in samples.items() if sample and mass_is_assumed(sample))
    for name in assumed:
        finding = (
            f"The {name} chirp_mass has no scatter of its own: it follows from the distance, as it "
            "does if one mass was assumed for every source."
        )
        for cut in edges.for_population(event_filter.cuts, name):
            if "chirp_mass" in columns_behind(cut.variable):
                raise InputError(
                    f"{finding} So {option('--cut', cut)} cannot be allowed for. Cut on the "
                    'distance instead, or cut another population alone, as in "bbh:chirp_mass>20".'
                )
        notes.warn("estimator-left-out", f"{finding} It is no measurement, and is left out.")
    return assumed


def measurable_populations(
    first_pass: Mapping[str, NamedTotals], network: Network, notes: Notes
) -> dict[str, NamedTotals]:
    """Leave out the populations that have too few events, or too few with a direction."""
    large = _large_enough(
        {name: totals["statistics"] for name, totals in first_pass.items()}, notes
    )
    blind = [name for name in large if lacks_directions(first_pass[name]["sums"])]
    reason = "too few events have a mean direction other than zero, as one site alone gives"
    if blind == large:
        cause = ONE_SITE if network.one_site else f"No dipole can be measured: {reason}."
        raise InputError(f"{cause} Use events that two sites or more have seen.")
    if blind:
        notes.warn("population-left-out", f"Left out, as {reason}: {', '.join(blind)}.")
    return {name: first_pass[name] for name in large if name not in blind}


def _large_enough(statistics: Mapping[str, EventStatistics], notes: Notes) -> list[str]:
    small = {name: part for name, part in statistics.items() if part.events < MIN_EVENTS}
    thinned = {name: part for name, part in statistics.items() if part.events < part.before_cuts}
    listing = ", ".join(f"{name} ({part.events})" for name, part in small.items())
    if len(small) == len(statistics):
        need = f"A fit needs at least {MIN_EVENTS} events in one population, and the input has"
        if thinned:
            raise InputError(
                f"{need} {listing} after the cuts. Loosen {option('--cut')} or the mask."
            )
        raise InputError(
            f"{need} {listing or 'none'}. Give more events, or a folder with one file for each."
        )
    for name, part in thinned.items():
        notes.say(
            f"The cuts and masks keep {part.events:,} of the {part.before_cuts:,} {name} events."
        )
    # A population that the user has cut away whole is no surprise.
    if any(part.events > 0 or part.before_cuts < MIN_EVENTS for part in small.values()):
        notes.warn(
            "population-left-out",
            f"Left out, for having fewer than {MIN_EVENTS} events: {listing}.",
        )
    return [name for name in statistics if name not in small]


def set_up_population(
    name: str,
    first_pass: NamedTotals,
    event_filter: EventFilter,
    options: MeasureOptions,
    reading: Reading,
    notes: Notes,
) -> PopulationSetup:
    """Decide how to measure one population."""
    statistics: EventStatistics = first_pass["statistics"]
    usable = _usable_estimators(name, statistics, notes)
    trigger_cuts = tuple(edges.for_population(event_filter.trigger_cuts, name))
    known = edges.for_population(event_filter.cuts, name)
    if trigger_cuts:
        known += _threshold_of_triggers(name, first_pass, trigger_cuts, event_filter, notes)
    cuts = _with_found_cuts(name, statistics, known, event_filter, reading, notes)
    steps = _window_steps(name, statistics, cuts, event_filter.cosmology, options.nside, notes)
    as_declared = event_filter.selections.get(name)
    from_table = any(record.get("from_table") for record in reading.inputs)
    _warn_of_gaps(name, statistics, cuts, as_declared if from_table else None, notes)

    selection = None if as_declared is None else edges.after_cuts(as_declared, cuts)
    if selection is not None and any(step.variable == "snr" for step in steps):
        steps = (*steps, edges.step_at_threshold(selection, statistics))
    elif selection is not None and any(cut.is_threshold for cut in cuts):
        threshold = selection.network.snr_threshold
        notes.say(f"The {name} alphas are those of an SNR threshold of {threshold:g}.")

    return PopulationSetup(
        name=name,
        first_pass=first_pass,
        cuts=cuts,
        trigger_cuts=trigger_cuts,
        steps=steps,
        selection=selection,
        threshold_moved=selection is not as_declared,
        usable=usable,
        optimal=options.weights == "optimal" and _can_learn(name, statistics, notes),
        sample=_sample(name, first_pass, event_filter),
    )


def _usable_estimators(name: str, statistics: EventStatistics, notes: Notes) -> tuple[str, ...]:
    if statistics.events < MIN_EVENTS_FOR_MEANS:
        notes.warn(
            "counts-only",
            f"{name} has {statistics.events} events, too few for the covariance of mean distances "
            f"and masses ({MIN_EVENTS_FOR_MEANS}), so only its counts are used.",
        )
        return ("count",)
    usable = ["count"]
    for column in ("distance", "chirp_mass"):
        if statistics.has(column):
            usable.append(column)
        elif statistics.share_with(column) > 0:
            notes.warn(
                "estimator-left-out",
                f"Only some {name} inputs give {column}, so that estimator is left out.",
            )
        else:
            notes.say(f"The {name} events have no {column}, so no such estimator.")
    return tuple(usable)


def _threshold_of_triggers(
    name: str,
    first_pass: NamedTotals,
    trigger_cuts: Sequence[TriggerCut],
    event_filter: EventFilter,
    notes: Notes,
) -> list[Cut]:
    """Return the SNR cut that the cuts on significance amount to, if they raise the threshold."""
    triggers.warn_of_lacking(name, first_pass["triggers"], notes)
    selection = event_filter.selections.get(name)
    if selection is None or not triggers.on_significance(trigger_cuts):
        return []
    kept, threshold = first_pass["statistics"].events, selection.network.snr_threshold
    return triggers.raised_threshold(name, first_pass["triggers"], kept, threshold, notes)


def _with_found_cuts(
    name: str,
    statistics: EventStatistics,
    known: Sequence[Cut],
    event_filter: EventFilter,
    reading: Reading,
    notes: Notes,
) -> tuple[Cut, ...]:
    """Return the cuts that are ``known`` from the options, and then those that the events show."""
    class_rules = {record["classified"] for record in reading.inputs if record.get("classified")}
    selection = event_filter.selections.get(name)
    found = edges.undeclared_cuts(
        name, statistics, known, class_rules, event_filter.cosmology, selection
    )
    if found:
        notes.say(f"The {name} events stop sharply at {_listed(found)}, which is treated as a cut.")
    return (*known, *found)


def _window_steps(
    name: str,
    statistics: EventStatistics,
    cuts: Sequence[Cut],
    cosmology: Cosmology,
    nside: int | None,
    notes: Notes,
) -> tuple[Step, ...]:
    steps = edges.steps_for(cuts, statistics, cosmology)
    if not steps:
        return ()
    if nside:
        found = [cut for cut in cuts if not cut.declared]  # the options refuse a declared one
        notes.warn(
            "uncorrected-cut",
            f"The {name} events are cut ({_listed(found)}), which biases the speed, and the pixel "
            f"form cannot allow for that. Leave {option('--nside')} out.",
        )
        return ()
    notes.say(
        f"The {name} weights fall smoothly to zero at each cut, over {abs(steps[0].width):.2g} in "
        "the logarithm of its variable."
    )
    return steps


def _warn_of_gaps(
    name: str,
    statistics: EventStatistics,
    cuts: Sequence[Cut],
    drawn_from: Selection | None,
    notes: Notes,
) -> None:
    if statistics.outermost is None:  # no edges are sought
        return
    inside = inner_edges(name, statistics, cuts)
    if drawn_from is not None and drawn_from.table is not None:
        inside = [edge for edge in inside if not is_between_rows(edge, drawn_from)]
    if not inside:
        return
    as_typed = str(inside[0]).removesuffix(" Mpc").replace(" ", "")
    notes.warn(
        "uncorrected-cut",
        f"The {name} events stop sharply near {_listed(inside)}, and others lie beyond: there is a "
        "gap, or a cut with stray events. No window allows for that, and it biases the speed. Keep "
        f"one side, as with {option('--cut', f'{name}:{as_typed}')}. The fits of a gap's two sides "
        "can be combined.",
    )


def _listed(cuts: Sequence[Cut]) -> str:
    return ", ".join(map(str, cuts))


def _can_learn(name: str, statistics: EventStatistics, notes: Notes) -> bool:
    if not statistics.has("distance", "chirp_mass"):
        reason = "optimal weights need distances and chirp masses"
    elif statistics.events < MIN_EVENTS_TO_LEARN:
        reason = f"weights cannot be learned from under {MIN_EVENTS_TO_LEARN} events"
    else:
        return True
    notes.warn("paper-weights", f"{name} keeps the paper's estimators: {reason}.")
    return False


def shell_edges(setups: Mapping[str, PopulationSetup], shells: int) -> tuple[float, ...]:
    """Return the ``shells + 1`` limits, in Mpc, of shells with equal shares of all the events."""
    for name, setup in setups.items():
        if not setup.statistics.has("distance"):
            raise InputError(
                f"{option('--shells')} needs the distance of every event, and {name} lacks some. "
                f"Name the column with {option('--column', {'luminosity_distance': 'NAME'})}, or "
                f"leave {option('--shells')} out."
            )
    histogram = np.sum([s.statistics.histogram("distance") for s in setups.values()], axis=0)
    return tuple(quantiles(histogram, np.linspace(0, 1, shells + 1)).tolist())
