"""Tell which rows and per-event files are the same event, by name, by time and by content.

A real name or identical contents settle it. A generic name or a shared time does so only if the
contents agree. What is left in doubt is an error.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations, pairwise, product
from typing import Any, TypeAlias

import numpy as np

from dipole_infer._support.errors import InputError
from dipole_infer.catalogue import names
from dipole_infer.catalogue.inputs.input import Input
from dipole_infer.catalogue.interpret.rows import Rows
from dipole_infer.catalogue.wording import column_option

# In seconds. Searches name one event up to two apart, and its posteriors agree far better.
_NAMES_APART, _POSTERIORS_APART = 2.0, 0.1
# More different things than this at one time are injections that were all given that time.
_MOST_AT_ONE_TIME = 8
# The least scatter to allow between two estimates of one direction, in radians.
_LEAST_SPREAD = 0.15
_PLACEHOLDERS = ("", "nan", "none", "null", "n/a", "--")


@dataclass(eq=False, slots=True)
class Entry:
    """One named row of an input. A per-event file has one row, and an ``item.origin``.

    Attributes:
        rows: All the input's rows, among which this has the index ``row``.
        key: Its name, in the form of `names.event_keys`.
    """

    item: Input
    rows: Rows
    row: int
    key: str

    def get(self, column: str, default: Any = np.nan) -> Any:
        """Return its value in a column."""
        values = self.rows.values
        return values[column].take(self.row, axis=-1) if column in values else default

    @property
    def is_file(self) -> bool:
        """Whether it is one event's own file, and not a row of a table."""
        return self.item.origin is not None

    @property
    def population(self) -> str | None:
        """Its population, if its input states one."""
        return self.rows.population.at(self.row) if self.item.labelled else None

    @property
    def time(self) -> float | None:
        """The Unix time that its file gives."""
        return self.item.origin.time if self.item.origin else None


# Pairs of entries that are one event.
Links: TypeAlias = Iterator[tuple[Entry, Entry]]


def group_events(inputs: list[Input]) -> list[list[Entry]]:
    """Return the entries of each distinct event, over the inputs that have names."""
    entries = _entries(inputs)
    files = [entry for entry in entries if entry.is_file]
    group_of = {entry: [entry] for entry in entries}

    def join(links: Iterable[tuple[Entry, Entry]]) -> None:
        for first, second in links:
            group, other = group_of[first], group_of[second]
            if group is not other:
                group += other
                group_of.update(dict.fromkeys(other, group))

    join(_by_name(entries))
    if files:
        join(_by_time(entries))
    for copies in _sharing(files, _content):
        for first, second in combinations(copies, 2):
            if group_of[first] is not group_of[second] and _rival_names(first, second):
                raise _unsure(first, second, "have the same contents, but name different events")
        join(pairwise(copies))

    groups = list({id(group): group for group in group_of.values()}.values())
    _refuse_lookalike_alerts(groups)
    return groups


def _entries(inputs: list[Input]) -> list[Entry]:
    """Return an entry for each named row, with the key by which it is to be matched."""
    entries = []
    for item in inputs:
        if item.rows:
            for row, name in enumerate(item.rows.values.get("name", ())):
                entries.append(Entry(item, item.rows, row, name))
    # A key can depend on the other names, as when only one of them has a given date.
    keys = names.event_keys(entry.key for entry in entries)
    for entry, key in zip(entries, keys, strict=True):
        entry.key = key

    # A file that has no GW name goes by whichever of its other names a table lists.
    listed = {entry.key for entry in entries if not entry.is_file}
    for entry in entries:
        if entry.item.origin and entry.key not in listed and not entry.key.startswith("GW"):
            aliases = names.event_keys(entry.item.origin.aliases)
            entry.key = next((alias for alias in aliases if alias in listed), entry.key)
    return entries


def _refuse_lookalike_alerts(groups: list[list[Entry]]) -> None:
    """Refuse an alert and an event of its day that look alike, if no time tells them apart."""
    # By the kind of name, GW or S, and the day: one entry of each event that has only such a name.
    by_day: dict[tuple[str, str], list[Entry]] = defaultdict(list)
    timed = set()
    for group in groups:
        kinds_and_days = set(filter(None, (names.kind_and_day(entry.key) for entry in group)))
        located = [entry for entry in group if "direction" in entry.rows.values]
        if len(kinds_and_days) == 1 and located:
            by_day[kinds_and_days.pop()].append(located[0])
            if any(entry.time or names.time_in(entry.key) for entry in group):
                timed.add(located[0])
    for day in dict.fromkeys(day for _, day in by_day):
        for event, alert in product(by_day["GW", day], by_day["S", day]):
            if not {event, alert} <= timed and not _conflict(event, alert):
                raise InputError(
                    f"{event.get('name')} in {event.item.label} and {alert.get('name')} in "
                    f"{alert.item.label} are of one day and look alike, and no time tells them "
                    "apart. If they are one event, give only one of them. If not, name both in "
                    "full, as GWyymmdd_hhmmss."
                )


def _sharing(entries: Iterable[Entry], key: Callable[[Entry], Hashable]) -> list[list[Entry]]:
    """Return the groups of two or more entries that have the same ``key``."""
    groups = defaultdict(list)
    for entry in entries:
        groups[key(entry)].append(entry)
    return [group for group in groups.values() if len(group) > 1]


def _by_name(entries: list[Entry]) -> Links:
    """Link the entries that share a name, where that shows them to be one event."""
    named = [entry for entry in entries if entry.key not in _PLACEHOLDERS]
    # Rows that share a name that is no real event's, by the two tables that they are in.
    candidates = defaultdict(list)
    for group in _sharing(named, lambda entry: entry.key):
        if any(entry.is_file for entry in group):
            yield from _files_of_one_name(group)
        elif names.is_real_name(group[0].key):
            yield from pairwise(group)
        else:
            for rows in _sharing(group, lambda entry: entry.population):
                # The order of the links decides which of equally good rows is kept.
                with_the_first = [(rows[0], row) for row in rows[2:]]
                for first, second in [*pairwise(rows), *with_the_first]:
                    candidates[first.item, second.item].append((first, second))
    # Mocks name their events afresh, so such names count only where most of the rows agree too.
    for pairs in candidates.values():
        if np.mean([_conflict(*pair) for pair in pairs[:1000]]) < 0.5:
            yield from pairs


def _files_of_one_name(group: list[Entry]) -> Links:
    """Link entries that share a name, of which at least one is a file."""
    files = [entry for entry in group if entry.is_file]
    rows = [entry for entry in group if not entry.is_file]
    if names.is_real_name(group[0].key):
        name_is_sure = all(entry.item.origin and entry.item.origin.own for entry in files)
        _refuse_disagreement(files, name_is_sure=name_is_sure)
        yield from pairwise(group)
    elif not rows:
        yield from _files_of_one_local_name(files)
    elif len({entry.population for entry in rows}) > 1:
        name = group[0].get("name")
        raise _unsure(rows[0], files[0], f"cannot be joined, as {name} is in several populations")
    else:
        _refuse_disagreement(group, name_is_sure=False)
        yield from pairwise(group)


def _files_of_one_local_name(files: list[Entry]) -> Links:
    """A name such as run_7 holds within a folder. Between folders, times or contents decide."""

    def folder(entry: Entry) -> Hashable:
        return entry.item.origin and entry.item.origin.folder

    for neighbours in _sharing(files, folder):
        if not any(_differ_in_time(*pair) for pair in combinations(neighbours, 2)):
            _refuse_disagreement(neighbours, name_is_sure=False)
            yield from pairwise(neighbours)

    one_for_each_folder = {folder(entry): entry for entry in files}.values()
    # Identical copies are linked later, by their contents.
    distinct = list({_content(entry): entry for entry in one_for_each_folder}.values())
    all_timed = all(entry.time for entry in distinct)
    if len(distinct) > 1 and not all_timed:
        look_alike = not any(_conflict(*pair) for pair in pairwise(distinct))
        if look_alike:
            raise _unsure(distinct[0], distinct[1], "share a name that is no real event's")


def _refuse_disagreement(named: list[Entry], *, name_is_sure: bool) -> None:
    """Refuse entries of one name that differ in time or, unless the name is sure, in contents."""
    for first, second in combinations(named, 2):
        if _differ_in_time(first, second):
            raise _unsure(first, second, f"are both named {first.get('name')}, but differ in time")
        if not name_is_sure and _conflict(first, second):
            raise _unsure(first, second, f"are both named {first.get('name')}, but disagree")


def _differ_in_time(first: Entry, second: Entry, most: float = _NAMES_APART) -> bool:
    return bool(first.time and second.time and abs(first.time - second.time) > most)


def _by_time(entries: list[Entry]) -> Links:
    """Link an alert to its event, and a file that has no real name to one that has."""
    for near in _near_in_time(entries):
        # Entries of one real name count once, and each of the others by itself.
        candidates = {entry.key if names.is_real_name(entry.key) else entry for entry in near}
        listed_names = {entry.key for entry in near if not entry.is_file}
        if len(candidates) > _MOST_AT_ONE_TIME or len(listed_names) > 1 or _are_injections(near):
            continue
        for first, second in combinations(near, 2):
            if _one_event_at_one_time(first, second):
                yield first, second


def _near_in_time(entries: list[Entry]) -> Iterator[list[Entry]]:
    """Yield the runs of entries whose times follow each other by at most `_NAMES_APART`."""
    times = {entry: names.time_in(entry.key) or entry.time for entry in entries}
    known = {entry: time for entry, time in times.items() if time}
    run: list[Entry] = []
    for entry in sorted(known, key=known.__getitem__):
        if run and known[entry] - known[run[-1]] > _NAMES_APART:
            yield run
            run = []
        run.append(entry)
    yield run


def _one_event_at_one_time(first: Entry, second: Entry) -> bool:
    """Say whether two entries that are near in time are one event, or raise if that is unclear."""
    real_names = names.is_real_name(first.key) + names.is_real_name(second.key)
    if real_names == 2:
        if not _rival_names(first, second):
            return True
        # Two alerts are two events. Two GW names may be one event's, from different searches.
        if names.is_superevent(first.key) or _differ_in_time(first, second, _POSTERIORS_APART):
            return False
        return not _conflict(first, second)
    if real_names == 0 and _differ_in_time(first, second, _POSTERIORS_APART):
        return False
    if _conflict(first, second):
        raise _unsure(first, second, "have the same time, but disagree")
    return True


def _are_injections(near: list[Entry]) -> bool:
    """Say whether entries of one time are numbered as different events, like inj_1 and inj_2.

    Bare numbers might count the analyses of one event, so then the contents must differ too.
    """
    numbers = {int(found[1]) for entry in near if (found := names.NUMBERED.search(entry.key))}
    bare = [entry for entry in near if entry.key.isdecimal()]
    return len(numbers) > 1 or any(_conflict(*pair) for pair in combinations(bare, 2))


def _content(entry: Entry) -> str:
    """Return a text that is the same for two copies of one file, in whatever format."""
    numbers = [*entry.get("direction"), entry.get("distance"), entry.get("chirp_mass")]
    return " ".join(f"{number:.7g}" for number in numbers) + f" {entry.time or 0:.0f}"


def _rival_names(first: Entry, second: Entry) -> bool:
    """Say whether two keys are different real names of one kind, such as two alerts."""
    return (
        first.key != second.key and names.is_real_name(first.key) and first.key[0] == second.key[0]
    )


def _conflict(first: Entry, second: Entry) -> bool:
    """Say whether two entries differ by more than two analyses of one event would.

    That is threefold in distance or chirp mass, or three standard deviations on the sky. There a
    posterior with mean unit vector m has a variance of E|n - m|^2 = 1 - |m|^2, and the two
    entries' variances add.
    """
    with np.errstate(all="ignore"):
        ratios = [first.get(key) / second.get(key) for key in ("distance", "chirp_mass")]
        if np.any(np.abs(np.log(ratios)) > np.log(3)):
            return True
    one, other = first.get("direction", None), second.get("direction", None)
    if one is None or other is None:
        return False
    variance = max(2 - np.sum(one**2) - np.sum(other**2), _LEAST_SPREAD**2)
    return bool(np.sum((one - other) ** 2) > 3**2 * variance)


def _unsure(first: Entry, second: Entry, why: str) -> InputError:
    return InputError(
        f"{first.item.label} and {second.item.label} {why}. If they are one event, give only one "
        "of them. If not, give each file its own event's name, outside any folder named for "
        f"another; and if simulated events share a time, pass {column_option('time', None)}."
    )
