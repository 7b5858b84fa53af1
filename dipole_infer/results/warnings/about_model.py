"""Does the model describe the catalogue? Each check yields a message for every doubt."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple
from typing import NamedTuple

import numpy as np

from dipole_infer._support.cache import cached
from dipole_infer._support.messages import option
from dipole_infer.config.cuts import Cut
from dipole_infer.config.model import Model, load_model, model_names
from dipole_infer.estimators.cuts.edges import passing
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.estimators.response.alphas import simulated_events
from dipole_infer.estimators.variables import Variables
from dipole_infer.inference.assumptions import model_for, selection_for
from dipole_infer.physics.alpha import UNKNOWN_POPULATION_WIDTH
from dipole_infer.physics.selection import Selection

MAX_MEDIAN_OFFSET = 0.3
_QUANTITIES = {"distance": "distance (Mpc)", "chirp_mass": "chirp mass (solar masses)"}
_FEWEST_SIMULATED = 30


def unknown_populations(measurement: Measurement, model: Model) -> Iterator[str]:
    """Name the populations that the model lacks."""
    for name in measurement.populations:
        if name not in model.populations:
            yield (
                f"The model {model.name} has no population {name!r}. Unless you gave a prior, its "
                f"alphas are taken as 1 +- {UNKNOWN_POPULATION_WIDTH}. Add it to a model file, or "
                f"relabel those events as {' or '.join(model.populations)}."
            )


def changed_thresholds(measurement: Measurement, model: Model) -> Iterator[str]:
    """Doubt a refit under another threshold than the one that the SNRs were checked against."""
    for name, part in measurement.populations.items():
        before = selection_for(model_for(measurement, None), name, part)
        now = selection_for(model, name, part)
        if part.measured_alpha is None or before is None or now is None:
            continue
        if before.network.snr_threshold != now.network.snr_threshold:
            yield (
                f"The {name} events were measured at an SNR threshold of "
                f"{before.network.snr_threshold:g}, and this model has "
                f"{now.network.snr_threshold:g}. The alphas depend on it; fit the catalogue again, "
                f"with {option('--cut')} on the SNR to raise it."
            )


def implausible_rates(model: Model) -> Iterator[str]:
    """Check that each fixed yearly count suits the model's network."""
    for name, selection in model.selections().items():
        if message := selection.implausible_rate():
            yield f"{name}: {message}"


def unlike_events(measurement: Measurement, model: Model) -> Iterator[str]:
    """Compare the median distances and masses with the model's, under the same cuts."""
    if problems := [offset.problem for offset in _offsets(measurement, model) if offset.problem]:
        yield (
            f"The events are unlike those of the model {model.name}, so its alphas may not apply: "
            f"{'; '.join(problems)}. {_suggestion(measurement, model)}"
        )


class _Offset(NamedTuple):
    size: float  # of the logarithm of the ratio of the medians
    problem: str  # empty, if that is within bounds


def _windowed(cuts: Sequence[Cut]) -> list[Cut]:
    return [cut for cut in cuts if not cut.is_threshold]


def _model_medians(
    selection: Selection, cuts: Sequence[Cut], posteriors: bool
) -> list[list[float]]:
    """Return each quantity's median, between bounds of three standard errors, as a fit has them.

    A network with sites puts its events too far away, by up to a third. So events that have
    ``posteriors`` are compared with its measured distances, and not with the true ones.
    """
    if not cuts and not (posteriors and selection.network.located):
        return [[median] * 3 for median in selection.medians()]

    def simulate() -> list[list[float]]:
        events = simulated_events(selection)
        events = events.select(passing(cuts, Variables(events, selection.cosmology, selection)))
        if len(events) < _FEWEST_SIMULATED:
            return []
        levels = 0.5 + np.array([-1.5, 0, 1.5]) / np.sqrt(len(events))
        return [np.quantile(getattr(events, name), levels).tolist() for name in _QUANTITIES]

    medians = cached("cut-medians", [selection.key(), *map(astuple, cuts)], simulate)
    if medians or all(cut.declared for cut in cuts):
        return medians
    # Edges that leave next to nothing of the model are a sign of wrong units, not of a cut.
    return _model_medians(selection, [cut for cut in cuts if cut.declared], posteriors)


def _offsets(measurement: Measurement, model: Model) -> list[_Offset]:
    offsets = []
    for name, part in measurement.populations.items():
        selection = selection_for(model, name, part)
        if selection is None or not part.medians:
            continue
        posteriors = part.model_mean_square is not None
        medians = _model_medians(selection, _windowed(part.cuts), posteriors)
        expected = dict(zip(_QUANTITIES, medians, strict=False))
        for quantity in [q for q in part.medians if q in expected]:
            (lower, median, upper), (least, value, most) = (
                part.medians[quantity],
                expected[quantity],
            )
            far = lower > (1 + MAX_MEDIAN_OFFSET) * most or upper < (1 - MAX_MEDIAN_OFFSET) * least
            text = f"the median {name} {_QUANTITIES[quantity]} is {median:.5g}, against {value:.5g}"
            offsets.append(_Offset(abs(np.log(median / value)), text if far else ""))
    return offsets


def _suggestion(measurement: Measurement, model: Model) -> str:
    advice = "Check the units and the mass frame, or write a model file."
    if any(_windowed(part.cuts) for part in measurement.populations.values()):
        return advice  # every other model would have to be simulated
    others = {name: _offsets(measurement, load_model(name)) for name in model_names()}
    others[""] = _offsets(measurement, model)
    distances = {name: np.mean([o.size for o in found]) for name, found in others.items() if found}
    best = min(sorted(distances), key=distances.__getitem__)
    if not best:
        return f"No ready-made model is closer. {advice}"
    if any(offset.problem for offset in others[best]):
        return f"The closest ready-made model is {best}, which does not fit either. {advice}"
    return f"Try {option('--model', best)}."
