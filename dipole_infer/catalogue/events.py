"""The event table in the package's own units, and the catalogue that streams it in chunks."""

from collections.abc import Callable, Generator, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, fields
from typing import Any, TypeAlias

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import Notice
from dipole_infer.catalogue import batches


@dataclass(frozen=True, eq=False)
class Events:
    """A chunk of ``n`` usable events of one population, as float64 arrays.

    Attributes:
        population: The lower-case label, such as ``"bbh"``.
        direction: ICRS vectors, shape ``(3, n)``. A point has a unit vector. An event with a sky
            posterior has the posterior mean of the unit vector, which is shorter.
        distance: Luminosity distance in Mpc, shape ``(n,)``, if the catalogue has it.
        chirp_mass: Detector-frame chirp mass in solar masses, shape ``(n,)``, likewise.
        mass_ratio: m2/m1, shape ``(n,)``, likewise. A measured one may stray outside 0 to 1.
        snr: Observed network signal-to-noise ratio, shape ``(n,)``, likewise.
        name: Event names, shape ``(n,)``, likewise.
        extra: Any further columns, by their keys in `COLUMNS`. ``extra["time"]`` is in GPS
            seconds, and ``extra["far"]`` is per year. An event that lacks such a value has NaN.
    """

    population: str
    direction: Array
    distance: Array | None = None
    chirp_mass: Array | None = None
    mass_ratio: Array | None = None
    snr: Array | None = None
    name: Array | None = None
    extra: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, population: str, columns: Mapping[str, Array]) -> "Events":
        """Return the events that have these `columns`."""
        named = {key: columns[key] for key in _FIELDS if key in columns}
        extra = {key: columns[key] for key in columns if key not in named}
        return cls(population, **named, extra=extra)

    def columns(self) -> dict[str, Array]:
        """Return the direction and every column that the events have, events on the last axis."""
        named = {key: getattr(self, key) for key in _FIELDS}
        return {key: named[key] for key in named if named[key] is not None} | dict(self.extra)

    def __len__(self) -> int:
        return self.direction.shape[1]

    def select(self, rows: Array | slice) -> "Events":
        """Return the events at the given indices, mask or slice."""
        chosen = {key: column[..., rows] for key, column in self.columns().items()}
        return Events.of(self.population, chosen)


_FIELDS = [item.name for item in fields(Events) if item.name not in ("population", "extra")]


@dataclass
class Reading:
    """How a catalogue was read.

    Attributes:
        inputs: One JSON-ready record for each input: ``path``, ``format``, ``events``, and
            ``columns``, which maps each role to a phrase that gives its source, unit and frame.
            Where they apply: ``kinematics`` of a mock, ``real`` for real events, and
            ``classified``, the rule by which masses gave the populations.
        notes: Short sentences for the user on how the inputs were understood.
        warnings: Doubts about the inputs.
    """

    inputs: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)


# One pass over a catalogue: it yields the chunks, and returns how they were read.
Pass: TypeAlias = Generator[Events, None, Reading]


@dataclass(frozen=True, repr=False)
class Catalogue:
    """Events that can be streamed any number of times, the same each time, in bounded memory.

    Iterate over it for its chunks, each an `Events`.

    Attributes:
        stream: Starts a pass. It yields the chunks, and may record how they were read in the
            `Reading` that it is given.

    Examples:
        >>> sum(len(chunk) for chunk in mock if chunk.population == "bns")
        20000
    """

    stream: Callable[[Reading], Iterator[Events]]

    def __iter__(self) -> Iterator[Events]:
        return start_pass(self)

    def __repr__(self) -> str:
        paths = [str(record["path"]) for record in known_before_pass(self).inputs]
        more = f" and {len(paths) - 1} more" if len(paths) > 1 else ""
        return f"<Catalogue of {paths[0]}{more}>" if paths else "<Catalogue>"

    def to_pandas(self) -> Any:
        """Read every event into memory.

        Returns:
            A DataFrame with one row an event, in the columns and units of `write_catalogue`:
            angles are in radians. A mock's also has its ``kinematics``, which `fit` reads.

        Examples:
            >>> int(mock.to_pandas()["population"].value_counts()["bbh"])
            20000
        """
        import pandas

        return pandas.DataFrame(_whole(self), copy=False)

    def to_astropy(self) -> Any:
        """Read every event into memory. ``astropy.table.Table(catalogue)`` does the same.

        Returns:
            A Table with the columns of `to_pandas`, and their units.

        Examples:
            >>> mock.to_astropy()["luminosity_distance"].unit
            Unit("Mpc")
        """
        return batches.astropy_table(_whole(self))

    def __astropy_table__(self, kind: Any, copy: bool, **options: Any) -> Any:
        return kind(self.to_astropy(), copy=False, **options)

    def __array__(self, *_: Any, **__: Any) -> Array:
        # pandas asks for this first. Without it, it would make one row of each chunk.
        raise TypeError(
            "A Catalogue streams its events in chunks, and is not an array. Use "
            "catalogue.to_pandas() or catalogue.to_astropy()."
        )


@dataclass(frozen=True)
class Stream:
    """The `Catalogue.stream` of the package's own catalogues.

    A user's is a plain function that fills in a `Reading`. This can be called in that way too.

    Attributes:
        start: Starts a pass.
        known_before_pass: The part of the `Reading` that a writer puts at the top of its file.
        reopen: Returns the catalogue as read under another ``cosmology`` or ``nsbh``. It takes
            those by name, and whether they are a model's defaults, which yield to the user's.
        carried: Returns the packed model of each input that has one: see `carried_model`.
    """

    start: Callable[[], Pass]
    known_before_pass: Reading
    reopen: Callable[[dict[str, Any], bool], Catalogue] | None = None
    carried: Callable[[], tuple[str, ...]] = tuple

    def __call__(self, reading: Reading) -> Iterator[Events]:
        extend_reading(reading, (yield from self.start()))


def extend_reading(reading: Reading, found: Reading) -> None:
    """Add what a pass ``found`` to a `Reading` that a caller handed in to be filled."""
    reading.inputs += found.inputs
    reading.notes += found.notes
    reading.warnings += found.warnings


def known_before_pass(catalogue: Catalogue) -> Reading:
    """Return what is known of a catalogue without a pass. For a mock, that is everything."""
    return (
        deepcopy(catalogue.stream.known_before_pass)
        if isinstance(catalogue.stream, Stream)
        else Reading()
    )


def carried_models(catalogue: Catalogue) -> tuple[str, ...]:
    """Return the packed models that a catalogue's inputs carry."""
    return catalogue.stream.carried() if isinstance(catalogue.stream, Stream) else ()


def start_pass(catalogue: Catalogue) -> Pass:
    """Yield a catalogue's chunks, and return how they were read."""
    if isinstance(catalogue.stream, Stream):
        return (yield from catalogue.stream.start())
    reading = Reading()
    yield from catalogue.stream(reading)
    return reading


class CataloguePass:
    """One pass, for a ``for`` loop over the chunks that have events.

    A loop throws away what a `Pass` returns. This keeps it as ``reading``, once the loop ends.
    """

    reading: Reading

    def __init__(self, catalogue: Catalogue) -> None:
        self._pass = start_pass(catalogue)

    def __iter__(self) -> Iterator[Events]:
        def chunks() -> Iterator[Events]:
            self.reading = yield from self._pass

        return filter(len, chunks())


def _whole(catalogue: Catalogue) -> dict[str, Array]:
    """Return all the events as one table, under the headings of our files."""
    chunks = CataloguePass(catalogue)
    pieces = [batches.batch_of(events.population, events.columns()) for events in chunks]
    table = batches.joined_columns(pieces)
    return batches.with_facts(table, chunks.reading.inputs)
