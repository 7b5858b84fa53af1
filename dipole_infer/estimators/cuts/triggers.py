"""Cuts on what a search says of an event: its false-alarm rate, its p_astro and its time.

None needs a window. A boost carries no event across a limit in time. The other two rank events
mostly by their SNR, so a limit on them is a threshold, if a blurred one, and the alphas allow for
it once they are computed at the right height.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer._support.notes import Notes
from dipole_infer.catalogue.events import Events
from dipole_infer.catalogue.wording import column_option
from dipole_infer.config.cuts import TRIGGER_VARIABLES, Cut, TriggerCut
from dipole_infer.estimators.summing.event_statistics import BIN_EDGES, histogram_of, quantiles
from dipole_infer.estimators.summing.totals import Totals
from dipole_infer.estimators.variables import Variables

_LEAST_RISE = 1.03  # a threshold that is higher by less moves no alpha by over 0.01
_LEAST_SHARE_KEPT = 0.75  # a cut that keeps this share raises the threshold by about a tenth


def on_significance(cuts: Iterable[TriggerCut]) -> list[TriggerCut]:
    """Return the cuts on the false-alarm rate or on p_astro."""
    return [cut for cut in cuts if cut.variable != "time"]


def passing(cuts: Iterable[TriggerCut], events: Events) -> Array:
    """Say which events lie inside all the cuts. One that lacks the value does not."""
    inside = np.ones(len(events), bool)
    for cut in cuts:
        values = _column(cut, events)
        beyond = (values > cut.value) if cut.side == "lower" else (values < cut.value)
        inside &= beyond | (cut.inclusive & (values == cut.value))
    return inside


def _column(cut: TriggerCut, events: Events) -> Array:
    if cut.variable not in events.extra:
        raise InputError(
            f"The cut {cut} needs the {cut.variable} of every {events.population} event, and some "
            "input gives none, or none whose unit is clear. State the unit in the heading, as in "
            "'far [Hz]' or 'far [1/yr]'. If the column has another name, give that with "
            f"{column_option(cut.variable)}. "
            "Sky maps and samples have no false-alarm rate: give an event list, and join them to "
            f"it with {option('--sky')}."
        )
    return events.extra[cut.variable]


@dataclass(frozen=True, eq=False)
class TriggerStatistics(Totals):
    """One population, after its other cuts and before those on significance.

    Attributes:
        events: How many there are.
        lacking: How many lack each of the `TRIGGER_VARIABLES` that is cut on. For the time, those
            are counted before its own cut.
        snrs_before: The histogram of their SNRs, between `BIN_EDGES`, if all of them have one.
        snrs_after: Likewise, of those that pass.
    """

    events: int
    lacking: Array
    snrs_before: Array | None = None
    snrs_after: Array | None = None


def trigger_statistics(cuts: Sequence[TriggerCut], variables: Variables) -> TriggerStatistics:
    """Describe one chunk, of which these cuts have taken nothing yet."""
    on_time = [cut for cut in cuts if cut.variable == "time"]
    in_time = variables.select(passing(on_time, variables.events))
    lacking = dict.fromkeys(TRIGGER_VARIABLES, 0)
    for cut in cuts:
        events = variables.events if cut in on_time else in_time.events
        lacking[cut.variable] = int(np.isnan(_column(cut, events)).sum())
    counts = len(in_time.events), np.array(list(lacking.values()))
    if in_time.events.snr is None or np.isnan(in_time.events.snr).any():
        return TriggerStatistics(*counts)
    kept = in_time.select(passing(cuts, in_time.events))
    return TriggerStatistics(*counts, histogram_of(in_time, "snr"), histogram_of(kept, "snr"))


def warn_of_lacking(population: str, statistics: TriggerStatistics, notes: Notes) -> None:
    """Say how many events a cut has left out for having no value, since they may be the best."""
    for variable, count in zip(TRIGGER_VARIABLES, statistics.lacking, strict=True):
        if count:
            notes.warn(
                "rows-dropped",
                f"The cut on {variable} leaves out {count:,} of the {population} events for having "
                "no such value. Fill it in to keep them, and write a bound such as <1e-5 as a "
                "plain number.",
            )


def raised_threshold(
    population: str, statistics: TriggerStatistics, kept: int, threshold: float, notes: Notes
) -> list[Cut]:
    """Return the SNR threshold that cuts on significance amount to, if that is over ``threshold``.

    It is the sharp one that would have left the same median SNR. Half of the events that it keeps
    are louder than that median, so it keeps twice the share of all the events that are. This needs
    no model, and a cut that takes no notice of the SNR moves nothing.
    """
    before, after = statistics.snrs_before, statistics.snrs_after
    if before is None or after is None:
        if kept < _LEAST_SHARE_KEPT * statistics.events:
            notes.warn(
                "threshold-mismatch",
                f"The cuts on significance keep {kept / statistics.events:.0%} of the {population} "
                "events, which raises their SNR threshold, and the alphas depend on that. Give "
                "every event's SNR, or set snr_threshold in a copy of the model.",
            )
        return []
    (median,) = quantiles(after, np.array([0.5]))
    fainter = np.interp(math.log(median), BIN_EDGES[1:], np.cumsum(before) / before.sum())
    (sharp,) = quantiles(before, np.array([1 - 2 * (1 - fainter)]))
    if kept == statistics.events or sharp < _LEAST_RISE * threshold:
        return []
    value = round(float(sharp), 1)
    notes.say(f"The cuts on significance act on the {population} as an SNR threshold of {value:g}.")
    return [Cut(population, "snr", "lower", value, declared=False)]
