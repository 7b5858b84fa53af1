"""After the first pass: each population's cuts, weights and usable estimators, with the reasons."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from dipole_infer._support.errors import InputError, Notice
from dipole_infer.catalogue.events import Reading
from dipole_infer.config.cuts import Cut
from dipole_infer.config.options import MeasureOptions
from dipole_infer.estimators.cuts import edges
from dipole_infer.estimators.cuts.gaps import inner_edges
from dipole_infer.estimators.summing.census import Census
from dipole_infer.estimators.summing.passes import EventFilter
from dipole_infer.estimators.weights.optimal.basis import MIN_EVENTS_TO_LEARN
from dipole_infer.estimators.weights.windows import WIDTH, Step
from dipole_infer.physics.selection import Selection

MIN_EVENTS = 5
MIN_EVENTS_FOR_MEANS = 20
_SHELL_WIDTH = 2 * WIDTH  # wider than at a cut, since neighbours share the events and lose none

# What a step has to say: a sentence is a note, and a Notice a warning.
Remarks: TypeAlias = list[str | Notice]


@dataclass(frozen=True, eq=False)
class Plan:
    """How one population is to be measured.

    Attributes:
        cuts: Declared or found.
        steps: Of the window that they need.
        selection: The model's, at the catalogue's own threshold; None if the model lacks it.
        usable: The paper's estimators that its size and its columns allow.
        learned: Whether it gets optimal weights.
    """

    census: Census
    cuts: tuple[Cut, ...]
    steps: tuple[Step, ...]
    selection: Selection | None
    usable: tuple[str, ...]
    learned: bool


def large_enough(censuses: Mapping[str, Census]) -> tuple[list[str], Remarks]:
    """Return the populations that have enough events."""
    small = {name: part.events for name, part in censuses.items() if part.events < MIN_EVENTS}
    listing = ", ".join(f"{name} ({events})" for name, events in small.items())
    cut = any(part.events < part.offered for part in censuses.values())
    if len(small) == len(censuses):
        fix = (
            "Loosen --cut or the mask"
            if cut
            else "Give more events, or a folder with one file for each"
        )
        raise InputError(
            f"A fit needs at least {MIN_EVENTS} events in one population, and the input has "
            f"{listing or 'none'}{' after the cuts' if cut else ''}. {fix}."
        )
    remarks: Remarks = [
        f"The cuts and masks keep {part.events:,} of the {part.offered:,} {name} events."
        for name, part in censuses.items()
        if part.events < part.offered
    ]
    # A population that the user has cut away whole is no surprise.
    if any(small[name] or censuses[name].offered < MIN_EVENTS for name in small):
        message = f"Left out, for having fewer than {MIN_EVENTS} events: {listing}."
        remarks.append(Notice("population-left-out", message))
    return [name for name in censuses if name not in small], remarks


def plan_population(
    name: str, census: Census, admit: EventFilter, options: MeasureOptions, reading: Reading
) -> tuple[Plan, Remarks]:
    """Decide how to measure one population."""
    declared, selection = edges.for_population(admit.cuts, name), admit.selections.get(name)
    class_rules = {record["classified"] for record in reading.inputs if record.get("classified")}
    found = edges.undeclared_cuts(name, census, declared, class_rules, admit.cosmology, selection)
    cuts = (*declared, *found)
    steps = edges.steps_for(cuts, census, admit.cosmology)
    usable, remarks = _usable(name, census)
    if found:
        remarks.append(
            f"The {name} events stop sharply at {', '.join(map(str, found))}, which is treated "
            "as a cut."
        )
    if steps and options.nside:
        steps = ()
        message = (
            f"The {name} events are cut ({', '.join(map(str, found))}), which biases the speed, "
            "and the pixel form cannot allow for that. Leave --nside out."
        )
        remarks.append(Notice("uncorrected-cut", message))
    elif steps:
        remarks.append(
            f"The {name} weights fall smoothly to zero at each cut, over {abs(steps[0].width):.2g} "
            "in the logarithm of its variable."
        )
    if census.outermost is not None and (inside := inner_edges(name, census, cuts)):
        spelled = str(inside[0]).removesuffix(" Mpc").replace(" ", "")
        message = (
            f"The {name} events stop sharply near {', '.join(map(str, inside))}, and others lie "
            "beyond: there is a gap, or a cut with stray events. No window allows for that, and it "
            f'biases the speed. Keep one side, as with --cut "{name}:{spelled}". The fits of '
            "a gap's two sides can be combined."
        )
        remarks.append(Notice("uncorrected-cut", message))
    raised = selection and edges.after_cuts(selection, cuts)
    if raised is not None and any(cut.is_threshold for cut in cuts):
        remarks.append(
            f"The {name} alphas are those of an SNR threshold of {raised.network.snr_threshold:g}."
        )
    plan = Plan(census, cuts, steps, raised, usable, learned=False)
    if options.weights != "optimal":
        return plan, remarks
    if not census.has("distance", "chirp_mass"):
        reason = "optimal weights need distances and chirp masses"
    elif census.events < MIN_EVENTS_TO_LEARN:
        reason = f"weights cannot be learned from under {MIN_EVENTS_TO_LEARN} events"
    else:
        return replace(plan, learned=True), remarks
    return plan, [
        *remarks,
        Notice("paper-weights", f"{name} keeps the paper's estimators: {reason}."),
    ]


def _usable(name: str, census: Census) -> tuple[tuple[str, ...], Remarks]:
    if census.events < MIN_EVENTS_FOR_MEANS:
        message = (
            f"{name} has {census.events} events, too few for the covariance of mean distances and "
            f"masses ({MIN_EVENTS_FOR_MEANS}), so only its counts are used."
        )
        return ("count",), [Notice("counts-only", message)]
    usable = ["count"]
    remarks: Remarks = []
    for column in ("distance", "chirp_mass"):
        if census.has(column):
            usable.append(column)
        elif census.share_with(column) > 0:
            message = f"Only some {name} inputs give {column}, so that estimator is left out."
            remarks.append(Notice("estimator-left-out", message))
        else:
            remarks.append(f"The {name} events have no {column}, so no such estimator.")
    return tuple(usable), remarks


def shell_edges(plans: Mapping[str, Plan], shells: int) -> tuple[float, ...]:
    """Return the limits, in Mpc, of shells that hold equal shares of all the events."""
    if lacking := [name for name, plan in plans.items() if not plan.census.has("distance")]:
        raise InputError(
            f"--shells needs the distance of every event, and {lacking[0]} lacks some. Name the "
            "column with --column luminosity_distance=NAME, or leave --shells out."
        )
    first, *others = (plan.census for plan in plans.values())
    whole = replace(first, histograms=sum((other.histograms for other in others), first.histograms))
    return tuple(whole.quantiles("distance", np.linspace(0, 1, shells + 1)).tolist())


def shell_boundaries(limits: Sequence[float]) -> tuple[Step, ...]:
    """Return the steps between shells, each centred on its limit."""
    return tuple(Step("distance", np.log(d) - _SHELL_WIDTH / 2, _SHELL_WIDTH) for d in limits[1:-1])
