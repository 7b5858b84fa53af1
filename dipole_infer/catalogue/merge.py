"""Count each event once, and join a table's events to their sky posteriors."""

import filecmp
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from os.path import isfile
from typing import Any

import numpy as np

from dipole_infer._support.errors import InputError, Notice
from dipole_infer.catalogue import names
from dipole_infer.catalogue.inputs import TABLE, Input
from dipole_infer.catalogue.interpret.survey import NAMED_ROWS
from dipole_infer.catalogue.phrases import counted, listing
from dipole_infer.catalogue.rows import Rows, concatenate

_RULE = (
    "Kept: a usable entry; samples before a sky map before a table's row; the highest version; "
    "a cosmological prior and a mixed analysis; then the first given."
)


def _named(inputs: list[Input]) -> list[tuple[Input, Rows]]:
    return [(item, item.rows) for item in inputs if item.rows and "name" in item.rows.values]


def drop_duplicates(inputs: list[Input]) -> list[Notice]:
    """Keep one row for each event name, over all the inputs that are held in memory."""
    named = _named(inputs)
    # An alert's map is named for its superevent, but its header has the time of the event.
    every = (
        item.observed if item.observed and names.is_superevent(name) else name
        for item, rows in named
        for name in rows.values["name"]
    )
    keys = iter(names.event_keys(every))
    entries: dict[Any, list[tuple[int, int]]] = defaultdict(list)
    for number, (item, rows) in enumerate(named):
        for row, label in enumerate(rows.population.expanded()):
            if key := next(keys):
                # Mocks number their events afresh for each population, and often for each file.
                scope = (label if item.labelled else None, number if key.isdigit() else None)
                local = item.kind == TABLE and not names.is_dated(key)
                entries[key, scope if local else (None, None)].append((number, row))

    def rank(entry: tuple[int, int]) -> tuple[Any, ...]:
        (item, rows), row = named[entry[0]], entry[1]
        version = names.version(rows.values["name"][row])
        if "version" in rows.values and np.isfinite(rows.values["version"][row]):
            version = rows.values["version"][row]
        return bool(rows.fault[row]), item.kind, -version, item.rank, entry

    kept = [np.ones(len(rows), bool) for _, rows in named]
    repeated = []
    for group in entries.values():
        if len(group) > 1:
            best, *others = sorted(group, key=rank)
            repeated.append(named[best[0]][1].values["name"][best[1]])
            for number, row in others:
                kept[number][row] = False
    for (item, rows), keep in zip(named, kept, strict=True):
        if not keep.all():
            item.rows = rows.select(np.flatnonzero(keep))
            item.record["duplicates"] = int((~keep).sum())
    if not repeated:
        return []
    message = f"{counted(len(repeated), 'event')} given more than once, and counted once"
    return [Notice("duplicate-events", f"{message}: {listing(repeated, 5)}. {_RULE}")]


def drop_copies(inputs: list[Input]) -> list[Notice]:
    """Guard against repeated events that no name reveals.

    An exact copy of a file is left out. Any other overlap cannot be undone, and is an error.
    """
    tables = [(item, item.opening) for item in inputs if item.opening]
    nameless = next((item for item, rows in tables if "name" not in rows.values), None)
    single = next((item for item in inputs if item.kind != TABLE), None)
    if nameless and single:
        raise InputError(
            f"{single.label} holds one event, but {nameless.label} reads as a catalogue without "
            "event names. If that is one event's samples too, put the event's name or the word "
            "'posterior' in its file name; if it is a catalogue, give it a name column."
        )
    tables = [(item, rows) for item, rows in tables if "duplicates" not in item.record]
    # Sorted by their first position, two copies of a table are neighbours.
    tables.sort(key=lambda table: np.nan_to_num(table[1].values["direction"][0, 0]))
    copies = []
    for (item, rows), (other, others) in pairwise(tables):
        if _same_start(rows, others):
            files = isfile(item.label) and isfile(other.label)
            if not (files and filecmp.cmp(item.label, other.label, shallow=False)):
                raise InputError(
                    f"{other.label} begins with the same events as {item.label}, and counting "
                    "them twice would overstate any dipole. Give only one of the two."
                )
            other.rows = others.select(np.arange(0))
            copies.append(f"{other.label} (a copy of {item.label})")
    return [Notice("duplicate-events", f"Left out: {listing(copies, 5)}.")] if copies else []


def _same_start(rows: Rows, other: Rows) -> bool:
    common = np.arange(min(len(rows), len(other)))
    rows, other = rows.select(common), other.select(common)
    shared = {"direction", "distance", "chirp_mass"} & set(rows.values) & set(other.values)
    return all(
        np.allclose(rows.values[key], other.values[key], 1e-4, 1e-4, equal_nan=True)
        for key in shared
    )


def join_sky(inputs: list[Input], maps: list[Input], folder: str) -> list[Notice]:
    """Give each event the direction of its per-event file, and drop those that have none."""
    tables, located = _named(inputs), _named(maps)
    for item in inputs:
        if item.rows is None or "name" not in item.rows.values:
            raise InputError(
                f"--sky joins by event name, which needs a name column in {item.label} and at "
                f"most {NAMED_ROWS:,} rows. Point to the column with --column name=NAME."
            )
    sky = concatenate([rows for _, rows in located])
    listed = [name for _, rows in tables for name in rows.values["name"]]
    keys = names.event_keys([*listed, *sky.values["name"]])
    keys, sky_keys = keys[: len(listed)], keys[len(listed) :]
    wanted = set(keys)
    for position, (item, _) in enumerate(located):
        if sky_keys[position] not in wanted and not names.is_dated(sky_keys[position]):
            declared = item.declared.casefold()
            known = declared and declared in wanted
            sky_keys[position] = declared if known else item.observed or sky_keys[position]
    near = names.match_by_time(keys, sky_keys)
    positions = {key: position for position, key in reversed(list(enumerate(sky_keys)))}
    positions.pop("", None)
    partners = np.array([positions.get(near.get(key, key), -1) for key in keys], dtype=int)
    if not np.any(partners >= 0):
        raise InputError(
            f"No event in {listing(item.label for item in inputs)} has a file in {folder}. The "
            f"table's names are like {listing(listed, 3)}, and the files' like "
            f"{listing(sky.values['name'], 3)}. Put each event's name in its file's name, or "
            "pass --column name=NAME."
        )
    start = 0
    for item, rows in tables:
        mine, start = partners[start : start + len(rows)], start + len(rows)
        if np.any(mine < 0):
            item.record["unmatched"] = list(rows.values["name"][mine < 0])
        item.rows = _with_sky(item, rows.select(np.flatnonzero(mine >= 0)), sky, mine[mine >= 0])
        item.record["columns"] |= {"direction": f"the sky posteriors in {folder}, by event name"}
        item.record["real"] = True
        classified = next((other for other in maps if other.classified), None)
        if classified and not (item.labelled or item.classified):
            item.classified, item.record["classified"] = True, classified.record["classified"]
    uses = np.bincount(partners[partners >= 0], minlength=len(sky))
    for item in maps:
        item.record |= {"role": "sky", "events": 0}
        item.record.pop("classified", None)
    for (item, _), used in zip(located, uses, strict=True):
        item.record["events"] = int(used > 0)
    lone = {
        f"in the table with no file in {folder}": np.array(listed, object)[partners < 0],
        f"in {folder} with no row in the table": sky.values["name"][uses == 0],
    }
    parts = [
        f"{len(left):,} {where} ({listing(left, 5)})" for where, left in lone.items() if len(left)
    ]
    message = f"{counted(int(np.sum(partners >= 0)), 'event')} matched by name. Left out: "
    return [Notice("events-unmatched", message + "; ".join(parts) + ".")] if parts else []


def _with_sky(item: Input, rows: Rows, sky: Rows, partners: Any) -> Rows:
    """Take the direction from the sky files, and anything else that the table lacks."""
    theirs = sky.select(partners)
    borrowed = {"distance", "chirp_mass"} & set(theirs.values) - set(rows.values)
    for key in borrowed:
        role = "luminosity_distance" if key == "distance" else key
        item.record["columns"] |= {role: "medians from the files of --sky"}
    values = theirs.values | rows.values | {"direction": theirs.values["direction"]}
    labels = rows.population if item.labelled or item.classified else theirs.population
    return replace(rows, values=values, population=labels, partial=rows.partial or bool(borrowed))
