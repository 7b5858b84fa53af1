"""Totals over events, which add across chunks, files and machines."""

import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields
from typing import Any, Protocol, Self, TypeAlias

import numpy as np

from dipole_infer._support import progress
from dipole_infer._support.threads import serial_blas, threaded_map
from dipole_infer.catalogue.events import Catalogue, CataloguePass, Events, Reading

# Events. A chunk may be a single event, from a file of its own, and its totals cost as much to make
# and add as those of thousands.
_BATCH = 240_000


@dataclass(frozen=True, eq=False)
class Totals:
    """Numbers and arrays that add field by field. What only some chunks have becomes None.

    A field whose metadata has a ``join`` function is combined by that instead.
    """

    def __add__(self, other: Self) -> Self:
        values = {}
        for item in fields(self):
            ours, theirs = getattr(self, item.name), getattr(other, item.name)
            join = item.metadata.get("join", operator.add)
            values[item.name] = None if ours is None or theirs is None else join(ours, theirs)
        return type(self)(**values)

    def to_dict(self) -> dict[str, Any]:
        """Return plain values, for a worker to send or a journal to keep."""
        values = {item.name: np.asarray(getattr(self, item.name)).tolist() for item in fields(self)}
        return {"kind": type(self).__name__, "values": values}

    @staticmethod
    def from_dict(record: dict[str, Any]) -> "Totals":
        """Invert `to_dict`, for any class that derives directly from this one."""
        kinds = {kind.__name__: kind for kind in Totals.__subclasses__()}
        values = {
            name: np.array(value) if isinstance(value, list) else value
            for name, value in record["values"].items()
        }
        return kinds[record["kind"]](**values)


# Some `Totals`, by name. A pass gives the same names for every chunk of a population, or none.
NamedTotals: TypeAlias = dict[str, Any]
# What one pass does with each chunk: one of the classes of `passes`.
ChunkSum: TypeAlias = Callable[[Events], NamedTotals]


class Reducer(Protocol):
    """Makes one pass: sums every chunk, wherever it lives, and adds the totals by population."""

    def __call__(self, sum_chunk: ChunkSum) -> tuple[dict[str, NamedTotals], Reading]: ...


def add_by_population(parts: Iterable[tuple[str, NamedTotals]]) -> dict[str, NamedTotals]:
    """Add totals in the order given, and sort the populations by label."""
    totals: dict[str, NamedTotals] = {}
    for population, part in parts:
        if population in totals:
            totals[population] = {
                key: total + part[key] for key, total in totals[population].items()
            }
        elif part:
            totals[population] = part
    return dict(sorted(totals.items()))


def streamed(catalogue: Catalogue, threads: int | None = None) -> Reducer:
    """Return the reducer that reads a catalogue in this process, and sums it on its cores."""

    def reduce(sum_chunk: ChunkSum) -> tuple[dict[str, NamedTotals], Reading]:
        def labelled_totals(events: Events) -> tuple[str, NamedTotals]:
            return events.population, sum_chunk(events)

        chunks = CataloguePass(catalogue)
        with serial_blas(), progress.task("Summing events") as advance:
            batches = _counted(_batches(chunks), advance)
            totals = add_by_population(threaded_map(labelled_totals, batches, threads))
        return totals, chunks.reading

    return reduce


def _counted(batches: Iterable[Events], advance: Callable[[int], object]) -> Iterator[Events]:
    for events in batches:
        advance(len(events))
        yield events


def _batches(chunks: Iterable[Events]) -> Iterator[Events]:
    """Join chunks that have the same population and columns, until they make a `_BATCH`."""
    waiting: dict[tuple[str, ...], list[Events]] = defaultdict(list)
    for events in chunks:
        kind = (events.population, *events.columns())
        waiting[kind].append(events)
        if sum(map(len, waiting[kind])) >= _BATCH:
            yield _joined(waiting.pop(kind))
    yield from map(_joined, waiting.values())


def _joined(chunks: list[Events]) -> Events:
    if len(chunks) == 1:
        return chunks[0]
    parts = [events.columns() for events in chunks]
    columns = {key: np.concatenate([part[key] for part in parts], axis=-1) for key in parts[0]}
    return Events.of(chunks[0].population, columns)
