"""Totals over events, which add across chunks, files and machines."""

import operator
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields
from typing import Any, Protocol, Self, TypeAlias

import numpy as np

from dipole_infer._support import progress
from dipole_infer._support.threads import reuse_freed_memory, serial_blas, threaded_map
from dipole_infer.catalogue.events import Catalogue, Chunks, Events, Reading

_BATCH = 240_000  # events; with fewer, the threads spend their time waiting for the interpreter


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
        """Invert `to_dict`."""
        kind = {kind.__name__: kind for kind in Totals.__subclasses__()}[record["kind"]]
        values = record["values"].items()
        return kind(**{name: np.array(v) if isinstance(v, list) else v for name, v in values})


# What one pass takes from a chunk: the same named totals each time, or none to pass it over.
Tally: TypeAlias = dict[str, Any]
Summer: TypeAlias = Callable[[Events], Tally]


class Reducer(Protocol):
    """Makes one pass: sums every chunk, wherever it lives, and adds the totals by population."""

    def __call__(self, summer: Summer) -> tuple[dict[str, Tally], Reading]: ...


def add_by_population(parts: Iterable[tuple[str, Tally]]) -> dict[str, Tally]:
    """Add totals in the order given, and sort the populations by label."""
    totals: dict[str, Tally] = {}
    for name, tally in parts:
        if name in totals:
            totals[name] = {key: total + tally[key] for key, total in totals[name].items()}
        elif tally:
            totals[name] = tally
    return dict(sorted(totals.items()))


def _batches(chunks: Iterable[Events]) -> Iterator[Events]:
    """Gather each population's chunks into batches that are worth a thread and a census."""
    waiting: dict[tuple[str, ...], list[Events]] = {}
    for events in chunks:
        kind = (events.population, *events.columns())
        waiting.setdefault(kind, []).append(events)
        if sum(map(len, waiting[kind])) >= _BATCH:
            yield _joined(waiting.pop(kind))
    yield from map(_joined, waiting.values())


def _joined(chunks: list[Events]) -> Events:
    if len(chunks) == 1:
        return chunks[0]
    parts = [events.columns() for events in chunks]
    columns = {key: np.concatenate([part[key] for part in parts], axis=-1) for key in parts[0]}
    return Events.of(chunks[0].population, columns)


def streamed(catalogue: Catalogue, threads: int | None = None) -> Reducer:
    """Return the reducer that reads a catalogue in this process, and sums it on its cores."""

    def reduce(summer: Summer) -> tuple[dict[str, Tally], Reading]:
        reuse_freed_memory()
        chunks = Chunks(catalogue)
        with progress.task("Summing events") as advance, serial_blas():

            def counted() -> Iterator[Events]:
                for events in _batches(chunks):
                    advance(len(events))
                    yield events

            parts = threaded_map(lambda e: (e.population, summer(e)), counted(), threads)
            return add_by_population(parts), chunks.reading

    return reduce
