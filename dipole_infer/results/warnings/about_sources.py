"""Are the events so unlike the model's that the speed may be wrong?

Medians that are far from the model's are no fault in themselves. Another merger history moves them
by half, and the speed by 1%. They matter if they come of a wrong unit or mass frame, or of a
threshold that cuts deeper into the population than the model's alphas allow for.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.messages import option
from dipole_infer.config.model import Model, load_model, model_names
from dipole_infer.estimators.measurement import Measurement, PopulationMeasurement
from dipole_infer.inference.assumptions import selection_for
from dipole_infer.physics.alpha import PAPER_ESTIMATORS
from dipole_infer.physics.selection import Selection
from dipole_infer.results.medians import MAX_MEDIAN_OFFSET, QUANTITIES, Offset, median_offsets
from dipole_infer.results.warnings.findings import Findings

MAX_BIAS = 0.05  # of the speed, as a share of it
# No two networks differ so much: today's see neutron stars a hundred times nearer than the next.
_WRONG_UNIT = 300
# Beyond these factors the model is of other detectors or other sources, and says nothing of these.
_FAR_IN_DISTANCE, _FAR_IN_SOURCE_MASS = 3, 2
_FEWEST_EVENTS = 10  # with fewer, even the outermost ones do not bound the median at p = 0.003
_NOISE_FACTORS = np.geomspace(0.25, 32, 15)


class Unlike(NamedTuple):
    """A population that has a median far from its model's."""

    label: str
    part: PopulationMeasurement
    selection: Selection
    offsets: Mapping[str, Offset]

    def __str__(self) -> str:
        return "; ".join(
            f"the median {self.label} {QUANTITIES[quantity]} is {offset.observed:.5g}, against "
            f"{offset.expected:.5g}"
            for quantity, offset in self.offsets.items()
            if offset.is_large
        )

    def one_plus_z(self, distance: float) -> float:
        """Return 1 + z at a distance in Mpc."""
        return 1 + float(self.selection.cosmology.redshift(distance))

    def source_mass_ratio(self) -> float | None:
        """Return the typical source-frame chirp mass over the model's, if both medians exist."""
        if self.offsets.keys() != QUANTITIES.keys():
            return None
        distance, mass = self.offsets["distance"], self.offsets["chirp_mass"]
        return mass.ratio * self.one_plus_z(distance.expected) / self.one_plus_z(distance.observed)


def unlike_populations(found: Findings) -> list[Unlike]:
    """Return the populations that have a median far from their model's."""
    unlike = []
    for label, (name, _, model) in found.origins().items():
        part = found.measurement.populations[label]
        if (selection := selection_for(model, name, part)) is None:
            continue
        offsets = median_offsets(part, selection)
        if part.events < _FEWEST_EVENTS:
            is_unlike = any(offset.exceeds(_WRONG_UNIT) for offset in offsets.values())
        else:
            is_unlike = any(offset.is_large for offset in offsets.values())
        if is_unlike:
            unlike.append(Unlike(label, part, selection, offsets))
    return unlike


def unlike_events(found: Findings) -> Iterator[str]:
    """Doubt events that are unlike the model's, where that may make the speed wrong."""
    unlike = unlike_populations(found)
    modelled = [each for each in unlike if each.label not in found.priors.own]
    if misread := [e for e in unlike if _seems_misread(e, own=e.label in found.priors.own)]:
        doubted, danger = misread, "as they would be in a wrong unit or mass frame"
    elif any(map(_is_far, modelled)):
        doubted, danger = modelled, "so its alphas may not apply"
    elif modelled and abs(bias := _bias(found, modelled)) > MAX_BIAS:
        doubted, danger = modelled, f"so its alphas may put the speed off by {abs(bias):.0%}"
    else:
        return
    yield (
        f"The events are unlike those of the model, {danger}: {'; '.join(map(str, doubted))}. "
        f"{_suggestion(found.measurement, found.model)}"
    )


def _seems_misread(unlike: Unlike, *, own: bool) -> bool:
    """Look for a wrong unit, or for one factor of 1 + z too many or too few.

    That comes of masses in the wrong frame, or of comoving distances. Either leaves the other
    median as it should be. So may other detectors, which a user with ``own`` alphas may well have:
    today's see nearer and heavier black holes than the next, at the same detector-frame mass.
    """
    if any(offset.exceeds(_WRONG_UNIT) for offset in unlike.offsets.values()):
        return True
    if all(offset.is_large for offset in unlike.offsets.values()):
        return False
    if own and "distance" in unlike.offsets and unlike.offsets["distance"].is_large:
        return False
    ratio, tolerance = unlike.source_mass_ratio(), math.log(1 + MAX_MEDIAN_OFFSET)
    if ratio is None or abs(math.log(ratio)) < tolerance:
        return False
    one_plus_z = unlike.one_plus_z(unlike.offsets["distance"].observed)
    return abs(abs(math.log(ratio)) - math.log(one_plus_z)) < tolerance


def _is_far(unlike: Unlike) -> bool:
    if "distance" not in unlike.offsets:  # nothing then tells other masses from another frame
        return True
    far_in_mass = abs(math.log(unlike.source_mass_ratio() or 1)) > math.log(_FAR_IN_SOURCE_MASS)
    return far_in_mass or unlike.offsets["distance"].exceeds(_FAR_IN_DISTANCE)


def _bias(found: Findings, unlike: list[Unlike]) -> float:
    """Return the share by which the speed is off, if these have the alphas that they may have.

    The fit has the response T, and the truth T + dT. So it finds v + F^-1 T^T C^-1 dT v, with
    F = T^T C^-1 T. Over all directions, the speed is off by a third of that matrix's trace.
    """
    errors = {label: np.zeros(len(prior.mean)) for label, prior in found.priors.alphas.items()}
    for each in unlike:
        if each.part.measured_alpha is not None:
            from_snrs = each.part.measured_alpha.select(each.part.estimators)
            errors[each.label] = from_snrs.mean - found.priors.alphas[each.label].mean
        else:
            errors[each.label] = _change_under_other_noise(each)
    linear = found.linear
    error_of_row = linear.alpha_of_row @ np.concatenate(list(errors.values()))
    response, missing = linear.design()[:, 0], error_of_row[:, None] * linear.response
    weighted = np.linalg.solve(linear.without_nuisances()[1], response).T
    return float(np.trace(np.linalg.solve(weighted @ response, weighted @ missing)) / 3)


def _change_under_other_noise(unlike: Unlike) -> Array:
    """Return how each alpha would change, if other noise had made the offset in distance.

    Without SNRs, that is the worst case. A noisier network also keeps heavier sources, and another
    merger history does not. So if the masses are nearer to the model's, the change is zero.
    """
    selection, estimators = unlike.selection, unlike.part.estimators
    medians, alphas = zip(*(_under_noise(selection, f) for f in _NOISE_FACTORS), strict=True)
    distances, masses = np.transpose(medians)
    distance, mass = selection.medians()
    wanted = distance * unlike.offsets["distance"].ratio

    def at_wanted(values: Array) -> float:
        return float(np.interp(wanted, distances[::-1], values[::-1]))  # more noise, nearer events

    if (observed := unlike.source_mass_ratio()) is not None:
        kept = at_wanted(masses) / unlike.one_plus_z(wanted) / (mass / unlike.one_plus_z(distance))
        if abs(math.log(observed)) < abs(math.log(kept)) / 2:
            return np.zeros(len(estimators))
    changes = np.array([at_wanted(row) for row in np.transpose(alphas)]) - selection.alphas()
    by_name = dict(zip(PAPER_ESTIMATORS, changes, strict=True))
    # The counts' alpha changes most, and so stands for that of any other weight.
    return np.array([by_name.get(name, by_name["count"]) for name in estimators])


def _under_noise(selection: Selection, factor: float) -> tuple[tuple[float, float], Array]:
    """Return the medians and the alphas, with the amplitude of the noise multiplied by a factor."""
    # That is the same as moving every source as many times further away, at the same redshift.
    cosmology = selection.cosmology
    stretched = cosmology.model_copy(update={"hubble_constant": cosmology.hubble_constant / factor})
    noisier = replace(selection, cosmology=stretched)
    distance, mass = noisier.medians()
    return (distance / factor, mass), noisier.alphas()


def _suggestion(measurement: Measurement, model: Model) -> str:
    advice = "Check the units and the mass frame, or write a model file."
    cuts = [cut for part in measurement.populations.values() for cut in part.cuts]
    if measurement.runs or not all(cut.is_threshold for cut in cuts):
        return advice  # every other model would have to be tried on each run, or be simulated
    others = {name: _offsets(measurement, load_model(name)) for name in model_names()}
    others[""] = _offsets(measurement, model)
    sizes = {
        name: np.mean([abs(math.log(offset.ratio)) for offset in offsets])
        for name, offsets in others.items()
        if offsets
    }
    best = min(sorted(sizes), key=sizes.__getitem__)
    if not best:
        return f"No ready-made model is closer. {advice}"
    if any(offset.is_large for offset in others[best]):
        return f"The closest ready-made model is {best}, which does not fit either. {advice}"
    return f"Try {option('--model', best)}."


def _offsets(measurement: Measurement, model: Model) -> list[Offset]:
    offsets: list[Offset] = []
    for name, part in measurement.populations.items():
        if selection := selection_for(model, name, part):
            offsets += median_offsets(part, selection).values()
    return offsets
