"""One pass over the inputs: yield the usable events, count the rest, and say what was done."""

from collections import Counter, defaultdict
from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

from dipole_infer._support.errors import InputError, Notice
from dipole_infer._support.messages import option
from dipole_infer.catalogue.events import Pass, Reading
from dipole_infer.catalogue.formats import limits
from dipole_infer.catalogue.inputs import TABLE, Input
from dipole_infer.catalogue.options import Options
from dipole_infer.catalogue.phrases import MAX_DROPPED, counted, listing
from dipole_infer.catalogue.populations import RULES
from dipole_infer.catalogue.rows import Rows, concatenate, faults

_EXAMPLES = 5
_EVENTS_A_CHUNK = 4096
_DESCRIBED = (
    *("direction", "ra", "dec", "polar_angle", "galactic_longitude", "galactic_latitude"),
    *("localisation", "luminosity_distance", "chirp_mass", "chirp_mass_where_empty"),
    *("weight", "log_weight"),
)


@dataclass
class _Tally:
    options: Options
    kept: Counter[str] = field(default_factory=Counter)
    classified: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    passed_over: Counter[str] = field(default_factory=Counter)
    dropped: int = 0
    examples: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def add(self, item: Input, rows: Rows, record: dict) -> None:
        """Count a block. Rows of a population that is not selected are no concern of the fit."""
        selected, labels = self.options.population, rows.population
        faulty = np.flatnonzero(rows.fault)
        unusable = np.bincount(labels.codes[faulty], minlength=len(labels.values))
        for code, label in enumerate(labels.values):
            size = int(np.count_nonzero(labels.codes == code))
            if label and selected not in (None, label):
                self.passed_over += Counter({label: size})
                faulty = faulty[labels.codes[faulty] != code]
            elif usable := size - int(unusable[code]):
                self.kept[label] += usable
                if item.classified:
                    self.classified[record["classified"]][label] += usable
                record["events"] += usable
        limits.enforce(item.label, "the number of populations", len(self.kept), limits.POPULATIONS)
        if len(faulty):
            self.dropped += len(faulty)
            record["dropped"] = record.get("dropped", 0) + len(faulty)
            room = _EXAMPLES - sum(map(len, self.examples.values()))
            for row in faulty[:room]:
                example = f"{item.place} {rows.places[row]} ({faults()[rows.fault[row]]})"
                self.examples[item.label].append(example)

    def conclude(self, where: str) -> tuple[list[str], list[Notice]]:
        """Return the pass's notes and warnings, or raise if too little was usable."""
        selected, kept = self.options.population, self.kept.total()
        notes, warnings = [], []
        if self.dropped:
            total = self.dropped + kept
            found = "; ".join(
                f"{label}: {', '.join(rows)}" for label, rows in self.examples.items()
            )
            share = (
                f"{self.dropped:,} of {counted(total, 'row')} ({100 * self.dropped / total:.3g}%)"
            )
            found += ", and more" if self.dropped > _EXAMPLES else ""
            if self.dropped > self.options.max_dropped * total or not kept:
                raise InputError(
                    f"{share} are unusable. {found}. Mend those rows, check the units and columns "
                    f"({option('--angles')}, {option('--column')}), or allow more than "
                    f"{self.options.max_dropped:g} to be left out with {MAX_DROPPED}."
                )
            warnings.append(Notice("rows-dropped", f"{share} left out. {found}."))
        if not kept:
            raise no_such_population(where, selected, list(self.passed_over))
        if self.passed_over:
            notes.append(selection_note(selected, kept, self.passed_over))
        for rule, counts in self.classified.items():
            notes.append(f"Classified by source-frame mass ({RULES[rule]}): {_counts(counts)}.")
        return notes, warnings


def no_such_population(where: str, selected: str | None, labels: list[str]) -> InputError:
    """Return the error for a selection that matches nothing."""
    return InputError(
        f"{where} has no events of population {selected!r}. Its labels are: "
        f"{listing(sorted(labels))}. Give {option('--population')} one of them, or leave it "
        "out."
    )


def selection_note(selected: str | None, kept: int, others: Counter[str]) -> str:
    """Return the note that says what a selection left out."""
    return f"Selected the {counted(kept, f'{selected} event')}; left out {_counts(others)}."


def _counts(counts: Counter[str]) -> str:
    return listing(f"{number:,} {label}" for label, number in sorted(counts.items()))


def stream_events(inputs: list[Input], found: Reading, options: Options) -> Pass:
    """Yield the events of the inputs. ``found`` is what opening them showed."""
    records = deepcopy(found.inputs)
    tally = _Tally(options)
    singles: list[Rows] = []
    for item, record in zip(inputs, records, strict=True):
        for rows in item.stream() if item.rows is None and item.stream else [item.rows]:
            if rows:
                tally.add(item, rows, record)
                if item.kind == TABLE:
                    yield from rows.events(options.population)
                else:
                    singles.append(rows)
    for start in range(0, len(singles), _EVENTS_A_CHUNK):
        yield from concatenate(singles[start : start + _EVENTS_A_CHUNK]).events(options.population)
    notes, warnings = tally.conclude(listing((r["path"] for r in records if "role" not in r), 3))
    return Reading(records, found.notes + notes, found.warnings + warnings)


def describe(inputs: list[Input]) -> list[str]:
    """Say how the inputs were read, once for all those that were read alike."""
    groups = defaultdict(list)
    for item in inputs:
        columns = item.record["columns"]
        phrases = [f"{role}: {columns[role]}" for role in _DESCRIBED if role in columns]
        kind = item.record["format"]
        if "analysis" in item.record:
            analysis = item.record["analysis"].replace(item.record.get("event", "/") + "/", "")
            kind += f", analysis {listing([analysis])}"
        groups[kind, "; ".join(phrases)].append(item.label)
    return [
        f"{labels[0] if len(labels) == 1 else f'{len(labels):,} inputs such as {labels[0]}'} "
        f"({kind}). {phrases}."
        for (kind, phrases), labels in groups.items()
    ]
