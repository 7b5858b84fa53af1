"""Reduce one event's posterior samples to one row."""

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.cells import Labels
from dipole_infer.catalogue.phrases import counted
from dipole_infer.catalogue.populations import classify
from dipole_infer.catalogue.rows import FAULTS, Rows

_MEDIANS = (
    *("distance", "chirp_mass", "mass_ratio", "snr"),
    *("source_chirp_mass", "heavier", "lighter"),
)


def weighted_median(values: Array, weights: Array) -> float:
    """Return the median of the values that are numbers. Equal weights give the usual one."""
    known = ~np.isnan(values)
    if not known.any():
        return np.nan
    order = np.argsort(values[known])
    values, weights = values[known][order], weights[known][order]
    return float(np.interp(weights.sum() / 2, np.cumsum(weights) - weights / 2, values))


def reduce_samples(label: str, samples: Rows, max_dropped: float) -> tuple[Rows, int]:
    """Return the event, and the number of samples that were unusable.

    Its direction is the mean unit vector, whose length says how well the event is localised.
    Every other quantity is a median.
    """
    weights = _weights(samples)
    unusable = (samples.fault > 0) | ~(np.isfinite(weights) & (weights >= 0))
    kept = np.flatnonzero(~unusable & (weights > 0))
    if unusable.mean() > max_dropped or not len(kept):
        first = int(unusable.argmax())
        cause = FAULTS[samples.fault[first]] or "weight missing, negative or zero throughout"
        count = int(unusable.sum()) or len(samples)
        raise InputError(
            f"{label}: {count:,} of {counted(len(samples), 'sample')} "
            f"are unusable, from number {samples.places[first]} on ({cause}). Check the file, or "
            "allow it with --max-dropped FRACTION."
        )
    samples, weights = samples.select(kept), weights[kept] / weights[kept].max()
    values = {
        key: np.array([weighted_median(samples.values[key], weights)])
        for key in _MEDIANS
        if key in samples.values
    }
    if "direction" in samples.values:
        values["direction"] = (samples.values["direction"] @ weights / weights.sum())[:, None]
    first_label = samples.population.values[samples.population.codes[0]]
    labels = classify(values) if "source_chirp_mass" in values else Labels.constant(first_label, 1)
    return Rows(values, labels, np.zeros(1, np.uint8), range(1)), int(unusable.sum())


def _weights(samples: Rows) -> Array:
    if "weight" in samples.values:
        return samples.values["weight"]
    if "log_weight" in samples.values:
        logs = samples.values["log_weight"]
        with np.errstate(all="ignore"):
            return np.exp(logs - logs[np.isfinite(logs)].max(initial=-np.inf))
    return np.ones(len(samples))
