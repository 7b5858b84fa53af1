"""Reduce one event's posterior samples to one row."""

from collections.abc import Iterable

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError, Notice
from dipole_infer.catalogue.columns import COLUMNS, weighted_median
from dipole_infer.catalogue.formats import limits
from dipole_infer.catalogue.formats.cells import Labels
from dipole_infer.catalogue.phrases import MAX_DROPPED, counted
from dipole_infer.catalogue.populations import classify
from dipole_infer.catalogue.rows import Rows, concatenate, faults

# What `classify` needs, beside the columns that events keep.
_MASSES = ("source_chirp_mass", "heavier", "lighter")


def reduce_samples(
    label: str, pieces: Iterable[Rows], max_dropped: float
) -> tuple[Rows, int, list[Notice]]:
    """Return the event, the number of usable samples, and a warning of any others.

    Its direction is the mean unit vector, whose length says how well the event is localised.
    Every other quantity is reduced as its `Column` says.
    """
    held: list[Rows] = []
    for piece in pieces:
        held.append(piece)
        limits.enforce(label, "the number of samples", sum(map(len, held)), limits.SAMPLES)
    samples = concatenate(held)
    weights = _weights(samples)
    unusable = (samples.fault > 0) | ~(np.isfinite(weights) & (weights >= 0))
    left_out = int(unusable.sum())
    kept = np.flatnonzero(~unusable & (weights > 0))
    if unusable.mean() > max_dropped or not len(kept):
        first = int(unusable.argmax())
        cause = faults()[samples.fault[first]] or "weight missing, negative or zero throughout"
        raise InputError(
            f"{label}: {left_out or len(samples):,} of {counted(len(samples), 'sample')} "
            f"are unusable, from number {samples.places[first]} on ({cause}). Check the file, or "
            f"allow it with {MAX_DROPPED}."
        )
    samples, weights = samples.select(kept), weights[kept] / weights[kept].max()
    rules = {key: column.reduce for key, column in COLUMNS.items()}
    values = {}
    for key, rule in (rules | dict.fromkeys(_MASSES, weighted_median)).items():
        if rule and key in samples.values:
            known = ~np.isnan(samples.values[key])
            value = rule(samples.values[key][known], weights[known]) if known.any() else np.nan
            values[key] = np.array([value])
    if "direction" in samples.values:
        values["direction"] = (samples.values["direction"] @ weights / weights.sum())[:, None]
    first_label = samples.population.values[samples.population.codes[0]]
    labels = classify(values) if "source_chirp_mass" in values else Labels.constant(first_label, 1)
    message = f"{label}: {counted(left_out, 'unusable sample')} left out."
    warnings = [Notice("rows-dropped", message)] if left_out else []
    return Rows(values, labels, np.zeros(1, np.uint8), range(1)), len(unusable) - left_out, warnings


def _weights(samples: Rows) -> Array:
    if "weight" in samples.values:
        return samples.values["weight"]
    if "log_weight" in samples.values:
        logs = samples.values["log_weight"]
        with np.errstate(all="ignore"):
            return np.exp(logs - logs[np.isfinite(logs)].max(initial=-np.inf))
    return np.ones(len(samples))
