"""Keep the best entry of each event, and give a table's events the directions of their files."""

import filecmp
import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from dipole_infer._support.errors import InputError, Notice
from dipole_infer._support.messages import option
from dipole_infer.catalogue import names
from dipole_infer.catalogue.columns import COLUMNS
from dipole_infer.catalogue.formats.choices import is_requested, preference
from dipole_infer.catalogue.inputs import TABLE, Input
from dipole_infer.catalogue.interpret.survey import NAMED_ROWS
from dipole_infer.catalogue.merge.identity import Entry, group_events
from dipole_infer.catalogue.options import Options
from dipole_infer.catalogue.phrases import column_option, counted, listing
from dipole_infer.catalogue.rows import concatenate

# An alert's later and better maps, best first.
_PIPELINES = ("offline", "bilby", "lalinference", "")
_FEWEST_SHARED = 10


def merge(
    inputs: list[Input], maps: list[Input], folder: str | None, options: Options
) -> tuple[list[Input], list[Notice]]:
    """Return the inputs and then the ``maps`` of ``--sky folder``, with each event once."""
    is_map, repeated, reasons = set(maps), [], set()
    kept: dict[Input, dict[int, Entry | None]] = {item: {} for item in inputs + maps}
    titles = {}
    for group in group_events(inputs + maps):
        sides = [[e for e in group if (e.item in is_map) == side] for side in (False, True)]
        for side in sides:
            if len(side) > 1:
                side.sort(key=lambda entry: tuple(_merits(entry, options).values()))
                best, second = (_merits(entry, options) for entry in side[:2])
                reasons.add(next((why for why in best if best[why] != second[why]), "the first"))
                repeated.append(_title(side))
        for side, partners in (sides, sides[::-1]):
            if side:
                kept[side[0].item][side[0].row] = partners[0] if partners else None
                if side[0].item.origin:
                    titles[side[0].item] = _title(group)
    warnings = []
    if repeated:
        message = f"{counted(len(repeated), 'event')} given more than once, and counted once: "
        message += f"{listing(repeated, 5)}. Kept: {'; or '.join(sorted(reasons))}."
        warnings.append(Notice("duplicate-events", message))
    titles = _distinct(titles)
    merged = [_thinned(item, sorted(kept[item]), titles.get(item)) for item in inputs + maps]
    if folder is None:
        merged, copies = _without_copies(merged)
        return merged, warnings + copies
    matches = [[kept[item][row] for row in sorted(kept[item])] for item in inputs + maps]
    merged, unmatched = _join_sky(merged, matches, len(inputs), folder)
    return merged, warnings + unmatched


def _merits(entry: Entry, options: Options) -> dict[str, Any]:
    """Rank the entries of one event by these, in order. Lower is better."""
    item, version = entry.item, entry.get("version")
    version = names.version(entry.get("name")) if np.isnan(version) else version
    file = os.path.basename(item.label).lower() if item.origin else ""
    analysis = entry.get("analysis", item.record.get("analysis", ""))
    asked = is_requested(analysis, options) or (options.analysis or "/").lower() in file
    upload = file.rpartition(",")[2]
    return {
        "a usable entry": bool(entry.rows.fault[entry.row]),
        "samples before a sky map before a table's row": item.kind,
        "the highest version": -version,
        "the analysis asked for": not asked,
        "a cosmological prior": "nocosmo" in file,
        "the mixed or published analysis": preference(analysis or file),
        "full inference before a rapid map": next(n for n, w in enumerate(_PIPELINES) if w in file),
        "the latest upload": -int(upload) if upload.isdecimal() else -np.inf,
    }


def _title(group: list[Entry]) -> str:
    """Return the best name that any entry gives an event."""
    best = min(group, key=lambda e: (not names.is_event(e.key), names.is_superevent(e.key)))
    return str(best.get("name"))


def _distinct(titles: dict[Input, str]) -> dict[Input, str]:
    """Name different events that share a name by their paths, so that they stay apart."""
    uses = Counter(title.casefold() for title in titles.values())
    clashing = {
        item: os.path.abspath(item.label) for item in titles if uses[titles[item].casefold()] > 1
    }
    root = os.path.commonpath([*clashing.values()]) if clashing else ""
    return titles | {item: os.path.relpath(path, root) for item, path in clashing.items()}


def _thinned(item: Input, kept: list[int], title: str | None) -> Input:
    if not item.rows or "name" not in item.rows.values:
        return item
    rows, record = item.rows.select(np.array(kept, int)), item.record.copy()
    if len(rows) < len(item.rows):
        record["duplicates"] = len(item.rows) - len(rows)
    if title:
        rows.values["name"][0] = record["event"] = title
    return replace(item, rows=rows, record=record)


def _without_copies(inputs: list[Input]) -> tuple[list[Input], list[Notice]]:
    """Guard against repeats that no name reveals. Only an exact copy of a file can be undone."""
    single = next((item for item in inputs if item.kind != TABLE), None)
    tables = [item for item in inputs if item.kind == TABLE]
    nameless = next((item for item in tables if "name" not in item.record["columns"]), None)
    if nameless and single:
        raise InputError(
            f"{single.label} holds one event, but {nameless.label} reads as a catalogue without "
            "event names. If that is one event's samples too, put the event's name or the word "
            "'posterior' in its file name; if it is a catalogue, give it a name column."
        )
    copies = {}
    for item, other in _overlaps([i for i in inputs if i.marks and "duplicates" not in i.record]):
        files = os.path.isfile(item.label) and os.path.isfile(other.label)
        if not (files and filecmp.cmp(item.label, other.label, shallow=False)):
            raise InputError(
                f"{other.label} has some of the same events as {item.label}, by their positions or "
                "times, and counting them twice would overstate any dipole. Give only one of the "
                "two. If different simulated events share their times, pass "
                f"{column_option('time', None)}."
            )
        copies[other] = f"{other.label} (a copy of {item.label})"
    emptied = [replace(item, rows=None, stream=None) if item in copies else item for item in inputs]
    warning = Notice("duplicate-events", f"Left out: {listing(copies.values(), 5)}.")
    return emptied, [warning] if copies else []


def _overlaps(tables: list[Input]) -> Iterable[tuple[Input, Input]]:
    """Yield the pairs of tables that share more `Input.marks` than rounding alone would."""
    for kind in {kind for item in tables for kind in item.marks} if len(tables) > 1 else ():
        marked = [item for item in tables if kind in item.marks]
        distinct = [np.unique(item.marks[kind]) for item in marked]
        marks = np.concatenate(distinct)
        order = np.argsort(marks, kind="stable")
        owners = np.repeat(range(len(marked)), [*map(len, distinct)])[order]
        same = np.flatnonzero(np.diff(marks[order]) == 0)
        for pair, shared in Counter(zip(owners[same], owners[same + 1], strict=True)).items():
            # Repeats within the tables show how often marks coincide by chance.
            chance = sum(len(marked[n].marks[kind]) - len(distinct[n]) for n in pair)
            fewest = min(len(distinct[n]) for n in pair)
            if shared == fewest or shared >= min(_FEWEST_SHARED, fewest / 2) + 3 * chance:
                yield marked[pair[0]], marked[pair[1]]


def _join_sky(
    every: list[Input], partners: list[list[Entry | None]], count: int, folder: str
) -> tuple[list[Input], list[Notice]]:
    """Give the events of the first ``count`` inputs the directions of their partners."""
    joined, matched = [], 0
    lone: tuple[list[str], list[str]] = ([], [])
    for number, (item, found) in enumerate(zip(every, partners, strict=True)):
        if item.rows is None or "name" not in item.rows.values:
            raise InputError(
                f"{option('--sky')} joins by event name, which needs a name column in "
                f"{item.label} and at most {NAMED_ROWS:,} rows. Point to the column with "
                f"{column_option('name')}."
            )
        has = np.array([entry is not None for entry in found], bool)
        unmatched = list(item.rows.values["name"][~has])
        lone[number >= count].extend(unmatched)
        if number >= count:
            record = item.record | {"role": "sky", "events": int(has.any())}
            record.pop("classified", None)
            joined.append(replace(item, rows=None, record=record))
            continue
        matched += has.sum()
        record = item.record | ({"unmatched": unmatched} if unmatched else {})
        item = replace(item, rows=item.rows.select(np.flatnonzero(has)), record=record)
        joined.append(_with_sky(item, [*filter(None, found)], folder))
    if not matched:
        raise InputError(
            f"No event in {listing(item.label for item in every[:count])} has a file in {folder}. "
            f"The table's names are like {listing(lone[0], 3)}, and the files' like "
            f"{listing(lone[1], 3)}. Put each event's name in its file's name, or pass "
            f"{column_option('name')}."
        )
    places = (f"in the table with no file in {folder}", f"in {folder} with no row in the table")
    parts = [f"{len(n):,} {at} ({listing(n, 5)})" for at, n in zip(places, lone, strict=True) if n]
    message = f"{counted(matched, 'event')} matched by name. Left out: {'; '.join(parts)}."
    return joined, [Notice("events-unmatched", message)] if parts else []


def _with_sky(item: Input, files: list[Entry], folder: str) -> Input:
    """Take the direction from the sky files, and anything else that the table lacks."""
    if not item.rows:
        return item
    rows, sky = item.rows, concatenate([entry.rows for entry in files])
    borrowed = {c.name for k, c in COLUMNS.items() if k in sky.values.keys() - rows.values.keys()}
    columns = item.record["columns"] | dict.fromkeys(
        borrowed, f"medians from the files of {option('--sky')}"
    )
    columns["direction"] = f"the sky posteriors in {folder}, by event name"
    record = item.record | {"columns": columns, "real": True}
    values = sky.values | rows.values | {"direction": sky.values["direction"]}
    rows = replace(rows, values=values, partial=rows.partial or bool(borrowed))
    if item.labelled or item.classified:
        return replace(item, rows=rows, record=record)
    rules = [entry.item.record["classified"] for entry in files if entry.item.classified]
    record |= {"classified": rules[0]} if rules else {}
    rows = replace(rows, population=sky.population)
    return replace(item, rows=rows, record=record, classified=bool(rules))
