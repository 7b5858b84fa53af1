"""Reduce one event's posterior samples to one row."""

from collections.abc import Iterable

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.notes import Notes
from dipole_infer.catalogue.columns import COLUMNS, weighted_median
from dipole_infer.catalogue.formats import limits
from dipole_infer.catalogue.formats.cells import Labels
from dipole_infer.catalogue.interpret.rows import Rows, concatenate, faults
from dipole_infer.catalogue.populations import classify
from dipole_infer.catalogue.wording import MAX_DROPPED, counted

# What `classify` needs, beside the columns that events keep.
_MASSES = ("source_chirp_mass", "heavier", "lighter")


def reduce_samples(
    label: str, blocks: Iterable[Rows], max_dropped: float, notes: Notes
) -> tuple[Rows, int]:
    """Return the event as one row, and the number of usable samples."""
    samples, weights = usable_samples(label, blocks, max_dropped, notes)
    return _summary(samples, weights), len(samples)


def usable_samples(
    label: str, blocks: Iterable[Rows], max_dropped: float, notes: Notes
) -> tuple[Rows, Array]:
    """Return the samples that have a weight and no fault, and those, of which the largest is 1."""
    held: list[Rows] = []
    for block in blocks:
        held.append(block)
        limits.enforce(label, "the number of samples", sum(map(len, held)), limits.SAMPLES)
    samples = concatenate(held)
    weights = _weights(samples)
    if (weights > 0).any():
        # A sample of no weight is no part of the posterior, whatever else it holds.
        samples, weights = samples.select(np.flatnonzero(weights != 0)), weights[weights != 0]
    unusable = (samples.fault > 0) | ~(np.isfinite(weights) & (weights >= 0))
    left_out = int(unusable.sum())
    kept = np.flatnonzero(~unusable)
    if unusable.mean() > max_dropped or not weights[kept].any():
        first = int(unusable.argmax())
        cause = faults()[samples.fault[first]] or "weight missing, negative or zero throughout"
        raise InputError(
            f"{label}: {left_out or len(samples):,} of {counted(len(samples), 'sample')} "
            f"are unusable, from number {samples.row_numbers[first]} on ({cause}). Check the file, "
            f"or allow it with {MAX_DROPPED}."
        )
    if left_out:
        notes.warn("rows-dropped", f"{label}: {counted(left_out, 'unusable sample')} left out.")
    return samples.select(kept), weights[kept] / weights[kept].max()


def _summary(samples: Rows, weights: Array) -> Rows:
    """Reduce usable samples to one row.

    Its direction is the mean unit vector, whose length says how well the event is localised.
    Every other quantity is reduced as its `Column` says.
    """
    rules = {key: column.reduce for key, column in COLUMNS.items()}
    rules |= dict.fromkeys(_MASSES, weighted_median)
    values = {}
    for key, rule in rules.items():
        if rule and key in samples.values:
            known = ~np.isnan(samples.values[key])
            value = rule(samples.values[key][known], weights[known]) if known.any() else np.nan
            values[key] = np.array([value])
    if "direction" in samples.values:
        values["direction"] = (samples.values["direction"] @ weights / weights.sum())[:, None]
    if "source_chirp_mass" in values:
        return Rows.single(values, classify(values))
    return Rows.single(values, Labels.constant(samples.population.at(0), 1))


def _weights(samples: Rows) -> Array:
    if "weight" in samples.values:
        return samples.values["weight"]
    if "log_weight" in samples.values:
        logs = samples.values["log_weight"]
        with np.errstate(all="ignore"):
            return np.exp(logs - logs[np.isfinite(logs)].max(initial=-np.inf))
    return np.ones(len(samples))
