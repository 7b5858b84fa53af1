"""The event table in the package's own units, and the catalogue that streams it in chunks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import Notice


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
    """

    population: str
    direction: Array
    distance: Array | None = None
    chirp_mass: Array | None = None
    mass_ratio: Array | None = None
    snr: Array | None = None
    name: Array | None = None

    def __len__(self) -> int:
        return self.direction.shape[1]

    def select(self, rows: Array | slice) -> "Events":
        """Return the events at the given indices, mask or slice."""
        columns = (self.distance, self.chirp_mass, self.mass_ratio, self.snr, self.name)
        chosen = (None if column is None else column[rows] for column in columns)
        return Events(self.population, self.direction[:, rows], *chosen)


@dataclass
class Reading:
    """How a catalogue was read. A pass over the catalogue fills it in.

    Attributes:
        inputs: One JSON-ready record for each input: ``path``, ``format``, ``events``, and
            ``columns``, which maps each role to a phrase that gives its source, unit and frame.
        notes: Short sentences for the user on how the inputs were understood.
        warnings: Doubts about the inputs.
    """

    inputs: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)


@dataclass(frozen=True)
class Catalogue:
    """Events that can be streamed any number of times, the same each time, in bounded memory.

    Iterate over it for its chunks, each an `Events`.

    Attributes:
        stream: Starts a pass. It yields the chunks, and records how they were read in the
            `Reading` that it is given.
    """

    stream: Callable[[Reading], Iterator[Events]]

    def __iter__(self) -> Iterator[Events]:
        return self.stream(Reading())


def scan(catalogue: Catalogue, visit: Callable[[Events], object]) -> Reading:
    """Make one pass: hand every chunk that has events to ``visit``, and return how it was read."""
    reading = Reading()
    for events in filter(len, catalogue.stream(reading)):
        visit(events)
    return reading
