"""Which cuts a population has: those declared, boundaries between classes, and sharp edges."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.populations import HEAVIEST_BNS_CHIRP_MASS, HEAVIEST_NEUTRON_STAR
from dipole_infer.config.cuts import Cut
from dipole_infer.estimators.summing.census import OUTERMOST, SEARCHED, Census
from dipole_infer.estimators.variables import Variables, columns_behind, coordinate_at
from dipole_infer.estimators.weights.windows import Step
from dipole_infer.physics.cosmology import Cosmology
from dipole_infer.physics.selection import Selection

# With fewer events a cut cannot be told from a natural edge, and the statistical error on v/c, of
# about 0.05, dwarfs any bias from it.
MIN_EVENTS = 300
# At a cut, the outermost events lie within this share of the variable's range. Those of a natural
# edge draw closer as a catalogue grows, so beyond some size the share falls, as its cube root.
# benchmarks/guards.py measures how seldom a natural edge passes.
_SHARP, _SHARP_UP_TO_EVENTS = 0.04, 3000
_LARGEST_CUT_MASS_RATIO = 0.98  # 1 is no cut, but the definition of the mass ratio
_SAME_THRESHOLD = 1.005

_CLASS_BOUNDARIES: dict[str, dict[str, list[tuple[str, Literal["lower", "upper"], float]]]] = {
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


def for_population(cuts: Iterable[Cut], population: str) -> list[Cut]:
    """Return those of the declared cuts that apply to one population."""
    applying = (cut for cut in cuts if cut.population in (None, population))
    return list(dict.fromkeys(replace(cut, population=population) for cut in applying))


def passing(cuts: Iterable[Cut], variables: Variables) -> Array:
    """Say which events lie inside all the cuts. One that lacks the value does not."""
    inside = np.ones(len(variables.events), bool)
    for cut in cuts:
        if not variables.has(cut.variable):
            raise InputError(
                f"--cut {cut} needs the {' and '.join(columns_behind(cut.variable))} of every "
                f"{variables.events.population} event. Name the columns with --column, or cut "
                'one population alone, as in "bbh:chirp_mass>20".'
            )
        depth = variables.coordinate(cut.variable) - coordinate_at(
            cut.variable, cut.value, variables.cosmology
        )
        inside &= depth >= 0 if cut.side == "lower" else depth <= 0
    return inside


def after_cuts(selection: Selection, cuts: Iterable[Cut]) -> Selection:
    """Return the selection at the catalogue's own threshold, where an SNR cut has raised that."""
    threshold = max((cut.value for cut in cuts if cut.is_threshold), default=0)
    if threshold <= selection.network.snr_threshold:
        return selection
    # A population that the model's threshold left whole may be cut through by a higher one.
    return replace(
        selection,
        network=selection.network.replace(snr_threshold=threshold),
        population=selection.population.replace(alpha="latent"),
    )


def _outermost(census: Census, variable: str) -> Array:
    assert census.outermost is not None
    return census.outermost[SEARCHED.index("distance" if variable == "redshift" else variable)]


def steps_for(cuts: Iterable[Cut], census: Census, cosmology: Cosmology) -> tuple[Step, ...]:
    """Return the window's steps: one for each cut that some event comes near."""
    steps = [Step.at(cut, census.events, cosmology) for cut in cuts if not cut.is_threshold]
    if census.outermost is None:
        return tuple(steps)
    return tuple(s for s in steps if (s.of(_outermost(census, s.variable))[0] < 1).any())


def undeclared_cuts(
    population: str,
    census: Census,
    declared: Sequence[Cut],
    class_rules: Iterable[str],
    cosmology: Cosmology,
    selection: Selection | None,
) -> list[Cut]:
    """Return the class boundaries that events come near, and then any sharp edges.

    A cut on one variable sharpens the edges of others. So the sharpest is taken first, and the rest
    are judged by the density that is left under its window.
    """
    if census.outermost is None or census.events < MIN_EVENTS:
        return []
    boundaries = [
        Cut(population, *boundary, declared=False)
        for rule in sorted(class_rules)
        for boundary in _CLASS_BOUNDARIES[rule].get(population, ())
        if census.has(*columns_behind(boundary[0]))
    ]
    found = [cut for cut in boundaries if steps_for([cut], census, cosmology)]
    threshold = after_cuts(selection, declared).network.snr_threshold if selection else math.inf
    sharp = _SHARP * min(1, _SHARP_UP_TO_EVENTS / census.events) ** (1 / 3)
    for edge in sorted(_edges(population, census), key=lambda edge: edge.span):
        if edge.cut.is_threshold:
            # An SNR cut leaves a gap above the threshold that would have held many events.
            least = threshold * max(math.exp(edge.depth), _SAME_THRESHOLD)
            if edge.span < sharp and edge.cut.value > least:
                found.append(edge.cut)
            continue
        left = np.ones(len(edge.rows))
        for step in steps_for([*declared, *found], census, cosmology):
            left *= step.of(_outermost(census, step.variable)[edge.rows])[0]
        if edge.span < sharp * left.mean():
            found.append(edge.cut)
    return found


class _Edge(NamedTuple):
    """One end of a variable, and the outermost sqrt(N) events there, up to `OUTERMOST`."""

    cut: Cut
    rows: Array  # in `Census.outermost`
    depth: float  # of those events, in the variable's coordinate
    span: float  # that, as a share of the variable's range


def _edges(population: str, census: Census) -> Iterator[_Edge]:
    count = min(math.isqrt(census.events), OUTERMOST)
    for variable in SEARCHED:
        if not census.has(*columns_behind(variable)):
            continue
        coordinate = _outermost(census, variable)
        order = np.argsort(coordinate)
        extent = coordinate[order[-count]] - coordinate[order[count - 1]]
        ends: dict[Literal["lower", "upper"], Array] = {
            "lower": order[:count],
            "upper": order[::-1][:count],
        }
        for side, rows in ends.items():
            value = float(
                coordinate[rows[0]] if variable == "mass_ratio" else np.exp(coordinate[rows[0]])
            )
            if extent <= 0 or (
                variable == "mass_ratio" and not 0 < value < _LARGEST_CUT_MASS_RATIO
            ):
                continue
            if (variable, side) == ("snr", "lower"):
                value = math.floor(100 * value + 1e-6) / 100  # people cut at round numbers
            depth = float(np.ptp(coordinate[rows]))
            yield _Edge(Cut(population, variable, side, value, False), rows, depth, depth / extent)
