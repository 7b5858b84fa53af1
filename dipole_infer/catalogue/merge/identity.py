"""Tell which rows and per-event files are the same event, by name, by time and by content.

A real name or identical contents settle it. A generic name or a shared time does so only if the
contents agree. What is left in doubt is an error.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations, pairwise, product
from typing import Any, TypeAlias

import numpy as np

from dipole_infer._support.errors import InputError
from dipole_infer.catalogue import names
from dipole_infer.catalogue.inputs import Input
from dipole_infer.catalogue.phrases import column_option
from dipole_infer.catalogue.rows import Rows

# In seconds. Searches name one event up to two apart, and its posteriors agree far better.
_NAMES_APART, _POSTERIORS_APART = 2.0, 0.1
# More different things than this at one time are injections that were all given that time.
_MOST_AT_ONE_TIME = 8
# The least scatter to allow between two estimates of one direction, in radians.
_LEAST_SPREAD = 0.15
_PLACEHOLDERS = ("", "nan", "none", "null", "n/a", "--")


@dataclass(eq=False, slots=True)
class Entry:
    """One named row of an input. A per-event file has one row, and an ``item.origin``."""

    item: Input
    rows: Rows
    row: int
    key: str

    def get(self, column: str, default: Any = np.nan) -> Any:
        """Return its value in a column."""
        values = self.rows.values
        return values[column].take(self.row, axis=-1) if column in values else default

    @property
    def label(self) -> str | None:
        """Its population, if its input states one."""
        labels = self.rows.population
        return labels.values[labels.codes[self.row]] if self.item.labelled else None

    @property
    def time(self) -> float | None:
        """The Unix time that its file gives."""
        return self.item.origin.time if self.item.origin else None


Links: TypeAlias = Iterator[tuple[Entry, Entry]]


def group_events(inputs: list[Input]) -> list[list[Entry]]:
    """Return the entries of each distinct event, over the inputs that have names."""
    entries = [
        Entry(item, item.rows, row, name)
        for item in inputs
        if item.rows
        for row, name in enumerate(item.rows.values.get("name", ()))
    ]
    for entry, key in zip(entries, names.event_keys(e.key for e in entries), strict=True):
        entry.key = key
    files = [entry for entry in entries if entry.item.origin]
    listed = {entry.key for entry in entries if not entry.item.origin}
    for entry in files:
        if entry.item.origin and entry.key not in listed and not entry.key.startswith("GW"):
            aliases = names.event_keys(entry.item.origin.aliases)
            entry.key = next((alias for alias in aliases if alias in listed), entry.key)
    groups = {entry: [entry] for entry in entries}

    def join(first: Entry, second: Entry) -> None:
        if groups[first] is not (other := groups[second]):
            groups[first] += other
            groups.update(dict.fromkeys(other, groups[first]))

    for pair in [*_by_name(entries), *_by_time(entries if files else [])]:
        join(*pair)
    for copies in _alike(files, _content):
        for first, second in combinations(copies, 2):
            if groups[first] is not groups[second] and _rival_names(first, second):
                raise _unsure(first, second, "have the same contents, but name different events")
        for pair in pairwise(copies):
            join(*pair)
    distinct = list({id(group): group for group in groups.values()}.values())
    _check_alerts(distinct)
    return distinct


def _check_alerts(groups: list[list[Entry]]) -> None:
    """Refuse an alert and an event of its day that look alike, if no time tells them apart."""
    days: dict[str, dict[str, list[tuple[Entry, bool]]]] = defaultdict(lambda: defaultdict(list))
    for group in groups:
        named = {found for entry in group if (found := names.kind_and_day(entry.key))}
        located = [entry for entry in group if "direction" in entry.rows.values]
        if len(named) == 1 and located:
            (kind, day), timed = named.pop(), any(e.time or names.time_in(e.key) for e in group)
            days[day][kind].append((located[0], timed))
    for kinds in days.values():
        for (event, event_timed), (alert, alert_timed) in product(kinds["GW"], kinds["S"]):
            if not (event_timed and alert_timed) and not _conflict(event, alert):
                raise InputError(
                    f"{event.get('name')} in {event.item.label} and {alert.get('name')} in "
                    f"{alert.item.label} are of one day and look alike, and no time tells them "
                    "apart. If they are one event, give only one of them. If not, name both in "
                    "full, as GWyymmdd_hhmmss."
                )


def _alike(entries: Iterable[Entry], key: Any) -> list[list[Entry]]:
    groups = defaultdict(list)
    for entry in entries:
        groups[key(entry)].append(entry)
    return [group for group in groups.values() if len(group) > 1]


def _by_name(entries: list[Entry]) -> Links:
    repeats = defaultdict(list)
    for group in _alike((e for e in entries if e.key not in _PLACEHOLDERS), lambda e: e.key):
        files = [entry for entry in group if entry.item.origin]
        if files:
            yield from _files_of_one_name(group, files)
        elif names.is_event(group[0].key):
            yield from pairwise(group)
        else:
            for rows in _alike(group, lambda entry: entry.label):
                for first, second in {*pairwise(rows), *((rows[0], row) for row in rows[1:])}:
                    repeats[first.item, second.item].append((first, second))
    # Mocks name their events afresh, so such names count only where most of the rows agree too.
    for pairs in repeats.values():
        if np.mean([_conflict(*pair) for pair in pairs[:1000]]) < 0.5:
            yield from pairs


def _files_of_one_name(group: list[Entry], files: list[Entry]) -> Links:
    name, rows = group[0].get("name"), [entry for entry in group if not entry.item.origin]
    if names.is_event(group[0].key):
        _check(files, vouched=all(entry.item.origin and entry.item.origin.own for entry in files))
    elif len({entry.label for entry in rows}) > 1:
        raise _unsure(rows[0], files[0], f"cannot be joined, as {name} is in several populations")
    elif rows:
        _check(group, vouched=False)
    else:
        yield from _files_of_one_local_name(files)
        return
    yield from pairwise(group)


def _files_of_one_local_name(files: list[Entry]) -> Links:
    """Such a name holds within a folder. Between folders, times or contents must decide."""

    def folder(entry: Entry) -> Any:
        return entry.item.origin and entry.item.origin.folder

    for near in _alike(files, folder):
        if not any(_differ_in_time(*pair) for pair in combinations(near, 2)):
            _check(near, vouched=False)
            yield from pairwise(near)
    apart = list({_content(e): e for e in {folder(e): e for e in files}.values()}.values())
    timed = all(entry.time for entry in apart)
    if len(apart) > 1 and not timed and not any(_conflict(*pair) for pair in pairwise(apart)):
        raise _unsure(apart[0], apart[1], "share a name that is no real event's")


def _check(named: list[Entry], *, vouched: bool) -> None:
    """Refuse entries of one name that differ in time or, unless the name is sure, in contents."""
    for first, second in combinations(named, 2):
        if _differ_in_time(first, second):
            raise _unsure(first, second, f"are both named {first.get('name')}, but differ in time")
        if not vouched and _conflict(first, second):
            raise _unsure(first, second, f"are both named {first.get('name')}, but disagree")


def _differ_in_time(first: Entry, second: Entry, most: float = _NAMES_APART) -> bool:
    return bool(first.time and second.time and abs(first.time - second.time) > most)


def _by_time(entries: list[Entry]) -> Links:
    """Link an alert to its event, and a file that has no real name to one that has."""
    timed = [(time, e) for e in entries if (time := names.time_in(e.key) or e.time)]
    timed.sort(key=lambda pair: pair[0])
    gaps = np.flatnonzero(np.diff([time for time, _ in timed]) > _NAMES_APART) + 1
    for start, stop in pairwise([0, *gaps, len(timed)]):
        near = [entry for _, entry in timed[start:stop]]
        things = {entry.key if names.is_event(entry.key) else entry for entry in near}
        rows = {entry.key for entry in near if not entry.item.origin}
        if len(things) > _MOST_AT_ONE_TIME or len(rows) > 1 or _are_injections(near):
            continue
        for first, second in combinations(near, 2):
            real = names.is_event(first.key) + names.is_event(second.key)
            if real == 2 and not _rival_names(first, second):
                yield first, second
            elif real == 2 and names.is_superevent(first.key):
                continue  # Two alerts are two events.
            elif real != 1 and _differ_in_time(first, second, _POSTERIORS_APART):
                continue
            elif not _conflict(first, second):
                yield first, second
            elif real < 2:
                raise _unsure(first, second, "have the same time, but disagree")


def _are_injections(near: list[Entry]) -> bool:
    """Say whether entries of one time are numbered as different events, like inj_1 and inj_2.

    Bare numbers might count the analyses of one event, so then the contents must differ too.
    """
    numbers = {int(found[1]) for entry in near if (found := names.NUMBERED.search(entry.key))}
    bare = [entry for entry in near if entry.key.isdecimal()]
    return len(numbers) > 1 or any(_conflict(*pair) for pair in combinations(bare, 2))


def _content(entry: Entry) -> str:
    numbers = [*entry.get("direction"), entry.get("distance"), entry.get("chirp_mass")]
    return " ".join(f"{number:.7g}" for number in numbers) + f" {entry.time or 0:.0f}"


def _rival_names(first: Entry, second: Entry) -> bool:
    """Say whether two keys are different real names of one kind, such as two alerts."""
    return first.key != second.key and names.is_event(first.key) and first.key[0] == second.key[0]


def _conflict(first: Entry, second: Entry) -> bool:
    """Say whether two entries differ by more than two analyses of one event would.

    A posterior with mean unit vector m has a variance of 1 - |m|^2 on the sky.
    """
    one, other = first.get("direction"), second.get("direction")
    variance = max(2 - np.sum(one**2) - np.sum(other**2), _LEAST_SPREAD**2)
    located = np.ndim(one) and np.ndim(other)
    with np.errstate(all="ignore"):
        ratios = [first.get(key) / second.get(key) for key in ("distance", "chirp_mass")]
        threefold = np.any(np.abs(np.log(ratios)) > np.log(3))
    return bool(threefold or (located and np.sum((one - other) ** 2) > 3**2 * variance))


def _unsure(first: Entry, second: Entry, why: str) -> InputError:
    return InputError(
        f"{first.item.label} and {second.item.label} {why}. If they are one event, give only one "
        "of them. If not, give each file its own event's name, outside any folder named for "
        f"another; and if simulated events share a time, pass {column_option('time', None)}."
    )
