"""One pass over a catalogue's inputs: yield the usable events, and account for every other row."""

from collections import Counter, defaultdict
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer._support.notes import Notes
from dipole_infer.catalogue.events import Catalogue, CataloguePass, Pass, Reading
from dipole_infer.catalogue.formats import limits
from dipole_infer.catalogue.inputs.input import Input, InputKind
from dipole_infer.catalogue.interpret.rows import Rows, concatenate, faults
from dipole_infer.catalogue.options import ReadOptions
from dipole_infer.catalogue.populations import RULES
from dipole_infer.catalogue.wording import MAX_DROPPED, counted, listing

_EXAMPLES = 5
_SINGLE_EVENTS_A_CHUNK = 4096


def stream_events(inputs: list[Input], known: Reading, options: ReadOptions) -> Pass:
    """Yield the events of the inputs. Return what was ``known`` on opening them, completed."""
    records = deepcopy(known.inputs)
    counts = _RowCounts(options)
    single_events: list[Rows] = []  # These wait to share a chunk, and so follow the tables.
    for item, record in zip(inputs, records, strict=True):
        for rows in item.blocks():
            counts.add(item, rows, record)
            if item.kind is InputKind.TABLE:
                yield from rows.events(options.population)
            else:
                single_events.append(rows)
    for start in range(0, len(single_events), _SINGLE_EVENTS_A_CHUNK):
        rows = concatenate(single_events[start : start + _SINGLE_EVENTS_A_CHUNK])
        yield from rows.events(options.population)

    notes = Notes(list(known.notes), list(known.warnings))
    # This "role" is no column's. It marks the files of --sky, which give no events of their own.
    paths = [record["path"] for record in records if record.get("role") != "sky"]
    counts.conclude(listing(paths, 3), notes)
    return Reading(records, notes.sentences, notes.warnings)


def stream_population(catalogue: Catalogue, selected: str) -> Pass:
    """Yield the events of one population from a catalogue that has been read already."""
    chunks = CataloguePass(catalogue)
    kept = 0
    passed_over: Counter[str] = Counter()
    for events in chunks:
        if events.population == selected:
            kept += len(events)
            yield events
        else:
            passed_over[events.population] += len(events)
    notes = Notes(list(chunks.reading.notes), list(chunks.reading.warnings))
    _account_for_selection("The catalogue", selected, kept, passed_over, notes)
    return Reading(chunks.reading.inputs, notes.sentences, notes.warnings)


@dataclass
class _RowCounts:
    """What has become of the rows so far.

    Attributes:
        kept: The number of events, by population.
        classified: Likewise those whose masses gave their population, for each of the `RULES`.
        passed_over: The number of rows of each population that ``--population`` leaves out.
        dropped: The number of unusable rows, among the others.
        examples: The first of those, each with its fault, by input.
    """

    options: ReadOptions
    kept: Counter[str] = field(default_factory=Counter)
    classified: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    passed_over: Counter[str] = field(default_factory=Counter)
    dropped: int = 0
    examples: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def add(self, item: Input, rows: Rows, record: dict[str, Any]) -> None:
        """Count a block of an input, here and in the input's ``record``."""
        usable = rows.fault == 0
        dropped = ~usable
        for code, label in enumerate(rows.population.values):
            members = rows.population.codes == code
            if label and self.options.population not in (None, label):
                # The faults of a population that is not selected are no concern of the fit.
                dropped &= ~members
                if members.any():
                    self.passed_over[label] += int(np.count_nonzero(members))
            elif events := int(np.count_nonzero(members & usable)):
                self.kept[label] += events
                record["events"] += events
                if item.classified:
                    self.classified[record["classified"]][label] += events
        limits.enforce(item.label, "the number of populations", len(self.kept), limits.POPULATIONS)
        if dropped.any():
            self._drop(item, rows, np.flatnonzero(dropped), record)

    def _drop(self, item: Input, rows: Rows, indices: Array, record: dict[str, Any]) -> None:
        examples_wanted = max(_EXAMPLES - self.dropped, 0)
        for row in indices[:examples_wanted]:
            example = f"{item.row_word} {rows.row_numbers[row]} ({faults()[rows.fault[row]]})"
            self.examples[item.label].append(example)
        self.dropped += len(indices)
        record["dropped"] = record.get("dropped", 0) + len(indices)

    def conclude(self, where: str, notes: Notes) -> None:
        """Say what the pass left out and how it classified, or raise if too little was usable."""
        if self.dropped:
            self._account_for_dropped(notes)
        kept = self.kept.total()
        _account_for_selection(where, self.options.population, kept, self.passed_over, notes)
        for rule, counts in self.classified.items():
            notes.say(f"Classified by source-frame mass ({RULES[rule]}): {_by_label(counts)}.")

    def _account_for_dropped(self, notes: Notes) -> None:
        total = self.dropped + self.kept.total()
        share = f"{self.dropped:,} of {counted(total, 'row')} ({100 * self.dropped / total:.3g}%)"
        which = "; ".join(f"{label}: {', '.join(rows)}" for label, rows in self.examples.items())
        if self.dropped > _EXAMPLES:
            which += ", and more"
        if self.dropped > self.options.max_dropped * total or not self.kept:
            raise InputError(
                f"{share} are unusable. {which}. Mend those rows, check the units and columns "
                f"({option('--angles')}, {option('--column')}), or allow more than "
                f"{self.options.max_dropped:g} to be left out with {MAX_DROPPED}."
            )
        notes.warn("rows-dropped", f"{share} left out. {which}.")


def _account_for_selection(
    where: str, selected: str | None, kept: int, passed_over: Counter[str], notes: Notes
) -> None:
    """Say what ``--population`` left out, or raise if that was everything."""
    if not kept:
        raise InputError(
            f"{where} has no events of population {selected!r}. Its labels are: "
            f"{listing(sorted(passed_over))}. Give {option('--population')} one of them, or leave "
            "it out."
        )
    if passed_over:
        events = counted(kept, f"{selected} event")
        notes.say(f"Selected the {events}; left out {_by_label(passed_over)}.")


def _by_label(counts: Counter[str]) -> str:
    return listing(f"{number:,} {label}" for label, number in sorted(counts.items()))
