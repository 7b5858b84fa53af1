"""Keep the best entry of each event that is given more than once."""

import os
from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dipole_infer._support.notes import Notes
from dipole_infer.catalogue import names
from dipole_infer.catalogue.formats.choices import preference
from dipole_infer.catalogue.inputs.input import Input
from dipole_infer.catalogue.merge.alerts import has_external_trigger, notice_order
from dipole_infer.catalogue.merge.identity import Entry, group_events
from dipole_infer.catalogue.options import ReadOptions
from dipole_infer.catalogue.wording import counted, listing

# Words in the names of an alert's later and better maps, best first. Any name has the last.
_PIPELINES = ("offline", "bilby", "lalinference", "")


class Matched(NamedTuple):
    """An input without its duplicates, and what its events are in the other inputs.

    Attributes:
        partners: For each named row of an ordinary input, its event's entry in the files of
            ``--sky``, and the other way round. None stands for no such entry.
    """

    item: Input
    partners: list[Entry | None]


def count_once(
    inputs: list[Input], sky_inputs: list[Input], options: ReadOptions, notes: Notes
) -> tuple[list[Matched], list[Matched]]:
    """Keep one entry of each event among the ``inputs``, and one among the ``sky_inputs``.

    Return both lists in their order. A table without names comes back as it was.
    """
    from_sky = set(sky_inputs)
    # For each input, the rows that it keeps and the partner of each.
    kept: dict[Input, dict[int, Entry | None]] = defaultdict(dict)
    event_names: dict[Input, str] = {}
    repeats: list[list[Entry]] = []
    for group in group_events(inputs + sky_inputs):
        listed = _best_first([entry for entry in group if entry.item not in from_sky], options)
        in_sky = _best_first([entry for entry in group if entry.item in from_sky], options)
        for entries, partners in ((listed, in_sky), (in_sky, listed)):
            if not entries:
                continue
            best = entries[0]
            kept[best.item][best.row] = partners[0] if partners else None
            if best.item.origin:
                event_names[best.item] = _best_name(group)
            if best.item.origin and has_external_trigger(best.item.label):
                notes.say(
                    f"{best.item.label} includes another instrument's trigger, whose coverage of "
                    "the sky is not even. Give the map from the waves alone, if you can."
                )
            if len(entries) > 1:
                repeats.append(entries)
    if repeats:
        _warn_of_repeats(repeats, options, notes)
    event_names = _told_apart(event_names)

    def matched(item: Input) -> Matched:
        rows = sorted(kept[item])
        partners = [kept[item][row] for row in rows]
        return Matched(_with_only(item, rows, event_names.get(item)), partners)

    return list(map(matched, inputs)), list(map(matched, sky_inputs))


def _best_first(entries: list[Entry], options: ReadOptions) -> list[Entry]:
    if len(entries) < 2:
        return entries
    return sorted(entries, key=lambda entry: tuple(_ranks(entry, options).values()))


def _ranks(entry: Entry, options: ReadOptions) -> dict[str, Any]:
    """Rank the entries of one event by these, in order. Lower is better.

    Each key is the reason that the user is given, if that rank is the one to decide.
    """
    item = entry.item
    version = entry.get("version")
    if np.isnan(version):
        version = names.version(entry.get("name"))
    file = os.path.basename(item.label).lower() if item.origin else ""
    analysis = entry.get("analysis", item.record.get("analysis", ""))
    asked_in_file_name = options.analysis is not None and options.analysis.lower() in file
    is_asked_for = options.request.asks_for(analysis) or asked_in_file_name
    pipeline = next(rank for rank, word in enumerate(_PIPELINES) if word in file)
    upload = file.rpartition(",")[2]  # GraceDB's count, as in bayestar.fits.gz,1
    stage, sent = notice_order(item.label) if item.origin else (0, 0)
    catalogue = entry.get("catalogue", "").upper()
    return {
        "a usable entry": bool(entry.rows.fault[entry.row]),
        "samples before a sky map before a table's row": item.kind,
        "a map from the waves alone": has_external_trigger(file),
        # GWOSC numbers other groups' later analyses above the LVK's own.
        "GWTC before another catalogue": bool(catalogue) and not catalogue.startswith("GWTC"),
        "the highest version": -version,
        "the analysis asked for": (
            not is_asked_for,
            not options.request.asks_for_kind_of(analysis),
        ),
        "a cosmological prior": "nocosmo" in file,
        "the mixed or published analysis": preference(analysis or file),
        "full inference before a rapid map": pipeline,
        "the latest notice": (-stage, -sent),
        "the latest upload": -int(upload) if upload.isdecimal() else -np.inf,
    }


def _warn_of_repeats(repeats: list[list[Entry]], options: ReadOptions, notes: Notes) -> None:
    """Name the events that have several entries, given best first, and what chose among them."""
    reasons = set()
    for best, second, *_ in repeats:
        best_ranks, second_ranks = _ranks(best, options), _ranks(second, options)
        differing = (reason for reason in best_ranks if best_ranks[reason] != second_ranks[reason])
        reasons.add(next(differing, "the first"))
    notes.warn(
        "duplicate-events",
        f"{counted(len(repeats), 'event')} given more than once, and counted once: "
        f"{listing(map(_best_name, repeats), 5)}. Kept: {'; or '.join(sorted(reasons))}.",
    )


def _best_name(entries: list[Entry]) -> str:
    """Return an event's GW name if any entry has it, or else its alert's, or else the first."""

    def rank(entry: Entry) -> tuple[bool, bool]:
        return not names.is_real_name(entry.key), names.is_superevent(entry.key)

    return str(min(entries, key=rank).get("name"))


def _told_apart(event_names: dict[Input, str]) -> dict[Input, str]:
    """Name different events that share a name by their paths, so that they stay apart."""
    uses = Counter(name.casefold() for name in event_names.values())
    clashing = [item for item, name in event_names.items() if uses[name.casefold()] > 1]
    if not clashing:
        return event_names
    root = os.path.commonpath([os.path.abspath(item.label) for item in clashing])
    return event_names | {item: os.path.relpath(item.label, root) for item in clashing}


def _with_only(item: Input, kept_rows: list[int], event_name: str | None) -> Input:
    """Return an input with only some of its named rows. One event's file takes that name."""
    if not item.rows or "name" not in item.rows.values:
        return item
    rows = item.rows.select(np.array(kept_rows, int))
    record = item.record.copy()
    if len(rows) < len(item.rows):
        record["duplicates"] = len(item.rows) - len(rows)
    if event_name:
        rows.values["name"][0] = record["event"] = event_name
    return replace(item, rows=rows, record=record)
