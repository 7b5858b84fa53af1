"""Do the events' SNRs start at the threshold for which the alphas are computed?"""

import math

from dipole_infer._support.messages import option
from dipole_infer._support.notes import Notes
from dipole_infer.config.cuts import Cut
from dipole_infer.estimators.cuts.edges import MIN_EVENTS_TO_SEARCH, after_cuts
from dipole_infer.estimators.cuts.triggers import on_significance
from dipole_infer.estimators.population_setup import PopulationSetup

_STRAY_SNRS = 1e-3  # the share that may lie under the threshold
_UNDER_A_BLURRED_ONE = 1 / 3  # likewise, where a cut on significance has made the threshold
_RARE = 1e-3  # for each population, so that a catalogue of three stays under 0.003
_LEAST_GAP = 1.1  # a threshold that is higher by less moves no alpha by over 0.02
_LOUDEST_THRESHOLD = 1000  # the highest that a model can have


def threshold_holds(setup: PopulationSetup, below: int, notes: Notes) -> bool:
    """Say whether it does, given how many events are ``below`` it. If it should, warn."""
    if setup.selection is None:
        return True
    events, threshold = setup.statistics.events, setup.selection.network.snr_threshold
    if on_significance(setup.trigger_cuts) and _STRAY_SNRS < below / events <= _UNDER_A_BLURRED_ONE:
        return False  # as is to be expected, but the SNRs then have no edge that gives the alphas
    if below > _STRAY_SNRS * events:
        finding, limit = f"{below:,} of the {events:,} {setup.name} events are fainter", threshold
    elif (faintest := _unlikely_faintest(setup)) is not None:
        finding = f"all {events} {setup.name} events are louder than {faintest:g}, as if cut there"
        limit = faintest
    else:
        return True
    notes.warn(
        "threshold-mismatch",
        f"The model's SNR threshold is {threshold:g}, but {finding}. The alphas depend on it; pass "
        f"{option('--cut', f'snr>{limit:g}')}, or set snr_threshold in a copy of the model.",
    )
    return False


def _unlikely_faintest(setup: PopulationSetup) -> float | None:
    """Return the least SNR of a small catalogue, if the model would hardly ever leave it so high.

    A larger catalogue shows such a cut by its sharp edge. Here the model must say what share f of
    its events are louder. All N are so with the chance f^N.
    """
    statistics, selection = setup.statistics, setup.selection
    has_other_cuts = any(not cut.is_threshold for cut in setup.cuts)
    if statistics.events >= MIN_EVENTS_TO_SEARCH or has_other_cuts or selection is None:
        return None
    if statistics.outermost is None or not statistics.has("snr"):
        return None
    faintest = math.floor(10 * math.exp(statistics.outermost_coordinate("snr").min())) / 10
    faintest = min(faintest, _LOUDEST_THRESHOLD)
    if faintest < _LEAST_GAP * selection.network.snr_threshold:
        return None
    louder = after_cuts(selection, [Cut(setup.name, "snr", "lower", faintest)])
    share = louder.detected_fraction() / selection.detected_fraction()
    return faintest if share**statistics.events < _RARE else None
