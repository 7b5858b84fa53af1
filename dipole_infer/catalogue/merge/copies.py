"""Guard against repeats that no name reveals. Only an exact copy of a file can be undone."""

import filecmp
import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.notes import Notes
from dipole_infer.catalogue.inputs.input import Input, InputKind
from dipole_infer.catalogue.wording import column_option, listing

_FEWEST_SHARED = 10


def leave_out_copies(inputs: list[Input], notes: Notes) -> list[Input]:
    """Empty each input that is a copy of an earlier one, and refuse any other overlap."""
    _refuse_nameless_beside_single_events(inputs)
    # Where names have shown repeats, those are gone, though their fingerprints are not.
    tables = [item for item in inputs if "duplicates" not in item.record]
    original_of = {}
    for earlier, later in _overlapping(tables):
        if not _same_file_contents(earlier.label, later.label):
            raise InputError(
                f"{later.label} has some of the same events as {earlier.label}, by their positions "
                "or times, and counting them twice would overstate any dipole. Give only one of "
                "the two. If different simulated events share their times, pass "
                f"{column_option('time', None)}."
            )
        original_of[later] = earlier
    if original_of:
        copies = (f"{copy.label} (a copy of {item.label})" for copy, item in original_of.items())
        notes.warn("duplicate-events", f"Left out: {listing(copies, 5)}.")
    return [
        replace(item, rows=None, read_again=None) if item in original_of else item
        for item in inputs
    ]


def _refuse_nameless_beside_single_events(inputs: list[Input]) -> None:
    """Such a table is likely one more event's samples, which would swamp the rest as events."""
    single_events = [item for item in inputs if item.kind is not InputKind.TABLE]
    tables = [item for item in inputs if item.kind is InputKind.TABLE]
    nameless = [item for item in tables if "name" not in item.record["columns"]]
    if single_events and nameless:
        raise InputError(
            f"{single_events[0].label} holds one event, but {nameless[0].label} reads as a "
            "catalogue without event names. If that is one event's samples too, put the event's "
            "name or the word 'posterior' in its file name; if it is a catalogue, give it a name "
            "column."
        )


def _same_file_contents(first: str, second: str) -> bool:
    both_files = os.path.isfile(first) and os.path.isfile(second)
    return both_files and filecmp.cmp(first, second, shallow=False)


def _overlapping(inputs: list[Input]) -> Iterator[tuple[Input, Input]]:
    """Yield the pairs of tables that share more fingerprints than rounding alone would give."""
    for kind in ("position", "time"):
        tables = [item for item in inputs if kind in item.fingerprints]
        if len(tables) < 2:
            continue
        distinct = [np.unique(item.fingerprints[kind]) for item in tables]
        for (first, second), shared in _count_shared(distinct).items():
            # Repeats within the tables show how often fingerprints coincide by chance.
            by_chance = sum(
                len(tables[index].fingerprints[kind]) - len(distinct[index])
                for index in (first, second)
            )
            smaller = min(len(distinct[first]), len(distinct[second]))
            if shared == smaller or shared >= min(_FEWEST_SHARED, smaller / 2) + 3 * by_chance:
                yield tables[first], tables[second]


def _count_shared(sets: list[Array]) -> Counter[tuple[int, int]]:
    """Count the numbers that sets have in common, by the indices of an earlier and a later set.

    All are sorted together, since a folder may hold too many tables to compare every pair. A
    number that several sets have counts for each of them and the next.
    """
    numbers = np.concatenate(sets)
    owners = np.repeat(np.arange(len(sets)), [len(members) for members in sets])
    order = np.argsort(numbers, kind="stable")
    numbers, owners = numbers[order], owners[order]
    same_as_next = np.flatnonzero(np.diff(numbers) == 0)
    return Counter(zip(owners[same_as_next], owners[same_as_next + 1], strict=True))
