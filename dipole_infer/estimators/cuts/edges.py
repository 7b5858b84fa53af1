"""Which cuts a population has: those declared, boundaries between classes, and sharp edges."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer.catalogue.populations import HEAVIEST_BNS_CHIRP_MASS, HEAVIEST_NEUTRON_STAR
from dipole_infer.config.cuts import Cut
from dipole_infer.estimators.summing.event_statistics import (
    EDGE_VARIABLES,
    OUTERMOST,
    EventStatistics,
)
from dipole_infer.estimators.variables import Variables, columns_behind, coordinate_at
from dipole_infer.estimators.weights.windows import Step
from dipole_infer.physics.cosmology import Cosmology
from dipole_infer.physics.selection import Selection

# With fewer events a cut cannot be told from a natural edge, and the statistical error on v/c, of
# about 0.05, dwarfs any bias from it.
MIN_EVENTS_TO_SEARCH = 300
# At a cut, the outermost events lie within this share of the variable's range. Those of a natural
# edge draw closer as a catalogue grows, so beyond some size the share falls as N^(-1/3).
# benchmarks/guards.py measures how seldom a natural edge passes.
_SHARP, _SHARP_UP_TO_EVENTS = 0.04, 3000
_LARGEST_CUT_MASS_RATIO = 0.98  # 1 is no cut, but the definition of the mass ratio
_SAME_THRESHOLD = 1.005  # an SNR cut within this factor of the threshold is the threshold

AnyCut = TypeVar("AnyCut", bound=Cut)
Side: TypeAlias = Literal["lower", "upper"]
# By the rule that assigned the classes, and then by class.
_CLASS_BOUNDARIES: dict[str, dict[str, list[tuple[str, Side, float]]]] = {
    "chirp_mass": {
        "bbh": [("chirp_mass_source", "lower", HEAVIEST_BNS_CHIRP_MASS)],
        "bns": [("chirp_mass_source", "upper", HEAVIEST_BNS_CHIRP_MASS)],
    },
    "components": {
        "bbh": [("mass_2_source", "lower", HEAVIEST_NEUTRON_STAR)],
        "nsbh": [
            ("mass_1_source", "lower", HEAVIEST_NEUTRON_STAR),
            ("mass_2_source", "upper", HEAVIEST_NEUTRON_STAR),
        ],
        "bns": [("mass_1_source", "upper", HEAVIEST_NEUTRON_STAR)],
    },
}


def for_population(cuts: Iterable[AnyCut], population: str) -> list[AnyCut]:
    """Return those of the declared cuts that apply to one population, each once."""
    applying = (cut for cut in cuts if cut.population in (None, population))
    return list(dict.fromkeys(replace(cut, population=population) for cut in applying))


def passing(cuts: Iterable[Cut], variables: Variables) -> Array:
    """Say which events lie inside all the cuts. One that lacks the value does not."""
    inside = np.ones(len(variables.events), bool)
    for cut in cuts:
        if not variables.has(cut.variable):
            raise InputError(
                f"{option('--cut', cut)} needs the {' and '.join(columns_behind(cut.variable))} of "
                f"every {variables.events.population} event. Name the columns with "
                f'{option("--column")}, or cut one population alone, as in "bbh:chirp_mass>20".'
            )
        coordinate = variables.coordinate(cut.variable)
        limit = coordinate_at(cut.variable, cut.value, variables.cosmology)
        inside &= (coordinate >= limit) if cut.side == "lower" else (coordinate <= limit)
    return inside


def after_cuts(selection: Selection, cuts: Iterable[Cut]) -> Selection:
    """Return the selection at the catalogue's own threshold, where an SNR cut has raised that.

    If none has, it is the very same object.
    """
    threshold = max((cut.value for cut in cuts if cut.is_threshold), default=0)
    if threshold <= selection.network.snr_threshold:
        return selection
    # A population that the model's threshold left whole, with alphas fixed at 1, may be cut
    # through by a higher one. So its alphas are computed like any other's.
    return replace(
        selection,
        network=selection.network.replace(snr_threshold=threshold),
        population=selection.population.replace(alpha="latent"),
    )


def steps_for(
    cuts: Iterable[Cut], statistics: EventStatistics, cosmology: Cosmology
) -> tuple[Step, ...]:
    """Return the window's steps: one for each cut but the SNR threshold.

    A step is left out if the outermost events are known, and show that no event lies on its slope.
    """
    steps = []
    for cut in cuts:
        if cut.is_threshold:
            continue
        step = Step.at(cut, statistics.events, cosmology)
        if statistics.outermost is None or (_outermost_heights(step, statistics) < 1).any():
            steps.append(step)
    return tuple(steps)


def step_at_threshold(selection: Selection, statistics: EventStatistics) -> Step:
    """Return a step at the SNR threshold, for a catalogue that has an upper limit on the SNR too.

    A boost carries events in across the one and out across the other. The two flows nearly cancel,
    so a small error in the model's alphas would be a large one in the response. Under this step the
    events themselves give both flows, and the alphas are 1.
    """
    threshold = Cut(None, "snr", "lower", selection.network.snr_threshold)
    return Step.at(threshold, statistics.events, selection.cosmology)


def _outermost_heights(step: Step, statistics: EventStatistics) -> Array:
    """Return the height of a step at each of the outermost events."""
    height, _ = step.height_and_slope(statistics.outermost_coordinate(step.variable))
    return height


class _End(NamedTuple):
    """One end of a variable, and the outermost sqrt(N) events there, up to `OUTERMOST`.

    Attributes:
        cut: The cut that would make this end.
        rows: Those events, as indices into `EventStatistics.outermost`.
        depth: How far they reach inwards, in the variable's coordinate.
        relative_depth: That, as a share of the variable's range. It is small at a sharp edge.
    """

    cut: Cut
    rows: Array
    depth: float
    relative_depth: float


def undeclared_cuts(
    population: str,
    statistics: EventStatistics,
    declared: Sequence[Cut],
    class_rules: Iterable[str],
    cosmology: Cosmology,
    selection: Selection | None,
) -> list[Cut]:
    """Return the class boundaries that events come near, and then any sharp edges.

    A cut on one variable sharpens the edges of others. So the sharpest is taken first, and the rest
    are judged by the density that is left under its window.

    Args:
        population: Its label.
        statistics: Of its events.
        declared: The cuts that the user gave for it.
        class_rules: Those by which its class was assigned, as keys of `_CLASS_BOUNDARIES`.
        cosmology: Turns a cut on redshift into one on distance.
        selection: Gives the SNR threshold. Without it, no lower end of the SNRs is a cut.
    """
    if statistics.outermost is None or statistics.events < MIN_EVENTS_TO_SEARCH:
        return []
    found = _class_boundaries(population, statistics, class_rules, cosmology)
    threshold = after_cuts(selection, declared).network.snr_threshold if selection else math.inf
    sharp = _SHARP * min(1, _SHARP_UP_TO_EVENTS / statistics.events) ** (1 / 3)
    for end in sorted(_ends(population, statistics), key=lambda end: end.relative_depth):
        if end.cut.is_threshold:
            is_cut = end.relative_depth < sharp and _is_above_threshold(end, threshold)
        else:
            steps = steps_for([*declared, *found], statistics, cosmology)
            is_cut = end.relative_depth < sharp * _share_left(end, steps, statistics)
        if is_cut:
            found.append(end.cut)
    return found


def _class_boundaries(
    population: str, statistics: EventStatistics, class_rules: Iterable[str], cosmology: Cosmology
) -> list[Cut]:
    """Return the limits in mass by which events were put in this class, if any come near them."""
    found = []
    for rule in sorted(class_rules):
        for variable, side, value in _CLASS_BOUNDARIES[rule].get(population, ()):
            cut = Cut(population, variable, side, value, declared=False)
            if statistics.has(*columns_behind(variable)) and steps_for(
                [cut], statistics, cosmology
            ):
                found.append(cut)
    return found


def _is_above_threshold(end: _End, threshold: float) -> bool:
    """Say whether the faintest SNRs stop so far above the threshold that it is not their cause.

    The gap must be deeper than the end is, so that it would have held as many events again.
    """
    return end.cut.value > threshold * max(math.exp(end.depth), _SAME_THRESHOLD)


def _share_left(end: _End, steps: Iterable[Step], statistics: EventStatistics) -> float:
    """Return the mean, over the events at one end, of the window of some steps."""
    window = np.ones(len(end.rows))
    for step in steps:
        window *= _outermost_heights(step, statistics)[end.rows]
    return float(window.mean())


def _ends(population: str, statistics: EventStatistics) -> Iterator[_End]:
    """Yield both ends of every variable that all the events have, and that has a range."""
    count = min(math.isqrt(statistics.events), OUTERMOST)
    for variable in EDGE_VARIABLES:
        if not statistics.has(*columns_behind(variable)):
            continue
        coordinate = statistics.outermost_coordinate(variable)
        order = np.argsort(coordinate)
        # Each runs inwards from the very last event.
        rows_at: dict[Side, Array] = {"lower": order[:count], "upper": order[::-1][:count]}
        # The range lies between the two ends, so that no outlier can stretch it.
        extent = coordinate[rows_at["upper"][-1]] - coordinate[rows_at["lower"][-1]]
        if extent <= 0:
            continue
        for side, rows in rows_at.items():
            cut = _cut_at(population, variable, side, float(coordinate[rows[0]]))
            depth = float(np.ptp(coordinate[rows]))
            if cut is not None:
                yield _End(cut, rows, depth, depth / extent)


def _cut_at(population: str, variable: str, side: Side, coordinate: float) -> Cut | None:
    """Return the cut whose last event has this coordinate, or None if nobody would cut there."""
    value = coordinate if variable == "mass_ratio" else float(np.exp(coordinate))
    if variable == "mass_ratio" and not 0 < value < _LARGEST_CUT_MASS_RATIO:
        return None
    if (variable, side) == ("snr", "lower"):
        value = math.floor(100 * value + 1e-6) / 100  # people cut at round numbers
    return Cut(population, variable, side, value, declared=False)
