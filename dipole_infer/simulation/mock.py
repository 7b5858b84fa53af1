"""Mock observations: a `Scenario` says what is true, and a `Mock` is one seeded draw of it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dipole_infer._support import progress
from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError, require_count
from dipole_infer._support.messages import Message, option
from dipole_infer._support.threads import threaded_map
from dipole_infer._support.version import __version__
from dipole_infer.catalogue.carried_model import packed
from dipole_infer.catalogue.events import (
    Catalogue,
    Pass,
    Reading,
    Stream,
    extend_reading,
    known_before_pass,
)
from dipole_infer.config.hypotheses import AnglesLike
from dipole_infer.config.model import (
    DEFAULT_MODEL,
    Model,
    ModelLike,
    has_tables,
    load_model,
    model_record,
    with_catalogue,
    with_kinematics,
)
from dipole_infer.physics import sky
from dipole_infer.physics.hosts import HostTable
from dipole_infer.physics.selection import Selection
from dipole_infer.simulation.chunks import ChunkRecipe, plan_chunks
from dipole_infer.simulation.event_times import observing_days
from dipole_infer.simulation.hosts import draw_hosts, host_columns, host_count
from dipole_infer.simulation.localisation.bank_store import prepare_banks
from dipole_infer.simulation.simulator import Simulator
from dipole_infer.simulation.true_dipoles import VelocityLike, true_dipoles

_MAX_EVENTS = 10**12  # millions of years of observing, and days of computing


def event_counts(
    model: Model, years: float | None, events: Mapping[str, float] | None
) -> dict[str, int]:
    """Return the detections of each population: those given, or those of some years (default 1)."""
    if events is None:
        counts = _counts_after(model, 1.0 if years is None else years)
    elif years is None:
        counts = {name: _checked_count(model, name, count) for name, count in events.items()}
    else:
        raise InputError(f"Give either {option('--years')} or {option('--events')}, not both.")
    if not any(counts.values()):
        raise InputError(
            f"That gives no events at all. Raise {option('--years')} or {option('--events')}."
        )
    return {name: count for name, count in sorted(counts.items()) if count}


def _counts_after(model: Model, years: float) -> dict[str, int]:
    if not 0 < years < math.inf:
        raise InputError(f"{option('--years')} must be a positive number, not {years}.")
    selections = model.selections()
    return {name: round(years * part.events_per_year()) for name, part in selections.items()}


def _checked_count(model: Model, name: str, count: float) -> int:
    if name not in model.populations:
        raise InputError(
            f"The model {model.name} has no population {name!r}. "
            f"Use {', '.join(model.populations)}."
        )
    try:
        return require_count("--events", count, 0)
    except InputError as error:
        raise InputError(f"For {name}, {error.message}") from None


@dataclass(frozen=True, eq=False)
class Scenario:
    """A model, the detections of each population, and the true ICRS velocity and density dipole."""

    model: Model
    events: Mapping[str, int]
    velocity: Array
    intrinsic: Array
    # The model that this one's hyperparameters were drawn about, whose banks serve it too.
    _origin: Model | None = field(default=None, repr=False)
    # Whether the mock observes each row of its tables once. Its events then hold for one seed.
    _each_row_once: bool = field(default=False, repr=False)

    def chunks(self, seed: int) -> Iterator[ChunkRecipe]:
        """Return the recipes of the mock with this seed."""
        origins = (self._origin or self.model).populations
        simulators = {
            name: Simulator(
                name,
                replace(
                    selection, population=selection.population.with_all_rows(), origin=origins[name]
                ),
                self.velocity,
                self.intrinsic,
                self.model.kinematics,
                self._days(name, selection),
            )
            for name, selection in self.model.selections().items()
        }
        return plan_chunks(simulators, self.events, seed, each_row_once=self._each_row_once)

    def hosts(self, seed: int) -> HostTable | None:
        """Return the hosts of the mock with this seed, if its model and its length give any."""
        model = self._origin or self.model  # whose rates say how long the events take
        count = host_count(model, self.events)
        return draw_hosts(model, count, self.velocity, seed) if count else None

    def _days(self, name: str, selection: Selection) -> int:
        """Return the sidereal days that a population's events stand for, if they have times."""
        if not (selection.has_bank and self.events.get(name)):
            return 1  # and its rate, which is an integral, is not worked out
        # The events of a table that stands for no stated time are spread over a year.
        events = self.events[name]
        return observing_days(events, selection.events_per_year() if selection.has_rate else events)

    def to_dict(self) -> dict[str, Any]:
        """Return plain values, for JSON."""
        return {
            "events": dict(self.events),
            "velocity": self.velocity.tolist(),
            "intrinsic": self.intrinsic.tolist(),
            "kinematics": self.model.kinematics,
            "model": model_record(self.model),
        }


@dataclass(frozen=True, repr=False)
class Mock(Catalogue):
    """A simulated `Catalogue`. Each pass draws the same events again, so it takes no memory.

    Attributes:
        scenario: Its ``model``, ``events``, and true ``velocity`` and ``intrinsic`` vectors.
        seed: Repeats it.

    Examples:
        >>> mock.truth()["events"]
        {'bbh': 20000, 'bns': 20000}
    """

    scenario: Scenario
    seed: int

    @classmethod
    def of(cls, scenario: Scenario, seed: int, threads: int | None = None) -> "Mock":
        """Return the mock of a scenario."""
        total = sum(scenario.events.values())
        if total > _MAX_EVENTS:
            raise InputError(
                f"That is {total:.3g} events, and a mock may have {_MAX_EVENTS:.0e}. "
                f"Lower {option('--years')} or {option('--events')}."
            )

        # Each pass over the catalogue calls this afresh, and ends with what was read.
        def draw_all() -> Pass:
            prepare_banks(scenario._origin or scenario.model, scenario.events)
            with progress.task("Simulating events", total) as advance:
                for events in threaded_map(ChunkRecipe.draw, scenario.chunks(seed), threads):
                    advance(len(events))
                    yield events
            return known_before_pass(mock)

        stream = Stream(
            draw_all, _reading(scenario, seed), carried=lambda: _carried(scenario.model)
        )
        mock = cls(stream, scenario, seed)
        return mock

    def __repr__(self) -> str:
        counts = ", ".join(f"{count:,} {name}" for name, count in self.scenario.events.items())
        return f"<Mock of {counts} events. {_description(self.scenario, self.seed)}>"

    def truth(self) -> dict[str, Any]:
        """Return all that made the mock, as plain values. Files keep this as their metadata."""
        return _truth(self.scenario, self.seed)

    def hosts(self) -> Any:
        """Return its events with host redshifts, which `fit` and `measure` use without being asked.

        Returns:
            A DataFrame in the columns that ``fit(hosts=...)`` reads.

        Raises:
            InputError: If the model's ``[hosts]`` give it none.

        Examples:
            >>> follow_up = {"per_year": 12, "z_max": 0.1, "distance_error": 0.02}
            >>> model = dipole_infer.load_model().replace(hosts=follow_up)
            >>> len(dipole_infer.simulate(model=model, years=3).hosts())
            36
        """
        import pandas

        if (table := self.scenario.hosts(self.seed)) is None:
            raise InputError(
                "This mock has no hosts. Give its model per_year, z_max and distance_error under "
                "[hosts], and a time that is long enough for one."
            )
        return pandas.DataFrame(host_columns(table))

    def record(self, reading: Reading) -> None:
        """Enter the mock as an input."""
        extend_reading(reading, known_before_pass(self))


def _carried(model: Model) -> tuple[str, ...]:
    """Return the packed model, if a file of the mock cannot be fitted without it."""
    return (packed(model.to_dict()),) if has_tables(model) else ()


def _truth(scenario: Scenario, seed: int) -> dict[str, Any]:
    return {"simulator": f"dipole-infer {__version__}", "seed": seed} | scenario.to_dict()


def _reading(scenario: Scenario, seed: int) -> Reading:
    """Describe a mock as a reader describes a file."""
    record = {
        "path": "simulated events",
        "format": "simulation",
        "columns": {},
        "events": sum(scenario.events.values()),
        "kinematics": scenario.model.kinematics,
        "metadata": _truth(scenario, seed),
    }
    if has_tables(scenario.model):
        record["from_table"] = True
    return Reading([record], [_description(scenario, seed), *notes_on_rows(scenario)])


def notes_on_rows(scenario: Scenario) -> list[str]:
    """Say what follows from observing each row once, if the scenario does."""
    if not scenario._each_row_once:
        return []
    note = (
        "Each row is observed at most once, in proportion to any weight, so the count is not the "
        "sum of the weights. Other seeds have the same rows, and so are not independent. For "
        f"either, give a size with {option('--years')} or {option('--events')}."
    )
    return [Message.of(note).in_shell]


def _description(scenario: Scenario, seed: int) -> str:
    beta, amplitude = np.linalg.norm(scenario.velocity), np.linalg.norm(scenario.intrinsic)
    truth = f"The true v/c is {beta:.4g} ({beta * sky.SPEED_OF_LIGHT:.0f} km/s)"
    if beta:
        ra, dec = sky.degrees(scenario.velocity)
        truth += f" towards (ra, dec) = ({ra:.1f}, {dec:.1f})"
    if amplitude:
        truth += f", with a density dipole of {amplitude:.3g}"
    return f"Simulated from the model {scenario.model.name} with seed {seed}. {truth}."


def simulate(
    *,
    model: ModelLike = DEFAULT_MODEL,
    catalogue: Any = None,
    catalogue_years: float | None = None,
    years: float | None = None,
    events: Mapping[str, float] | None = None,
    velocity: VelocityLike = "cmb",
    direction: AnglesLike | None = None,
    intrinsic: float | Sequence[float] | Array | None = None,
    intrinsic_direction: AnglesLike | None = None,
    kinematics: str | None = None,
    seed: int | None = None,
    **reading: Any,
) -> Mock:
    """Simulate a catalogue, to pass to `fit`, `measure` or `write_catalogue`.

    Args:
        model: A `Model`, the name of a ready-made one, or a path.
        catalogue: Your own isotropic table, in any form that `read_catalogue` takes, in place of
            the model's populations and under the full kinematics. With SNRs, its rows are
            detections with their own errors. Without, they are sources for the model's network.
        catalogue_years: The observing time that its rows stand for.
        years: Of observing; 1 unless ``events`` is given. With a ``catalogue`` and neither, each
            row is observed once, and its event has the row's index as ``table_row``.
        events: The detections of each population, such as ``{"bns": 1e6}``.
        velocity: The name of a hypothesis, v/c, or an ICRS 3-vector in units of c. A hypothesis
            gives its central values, and its intrinsic dipole too.
        direction: The apex as ICRS (ra, dec) in degrees; by default the hypothesis's, or the CMB's.
        intrinsic: The amplitude, or the ICRS vector, of a density dipole 1 + D.n.
        intrinsic_direction: Its (ra, dec) in degrees; by default as for ``direction``.
        kinematics: ``"paper"`` or ``"full"``, in place of the model's.
        seed: The same seed gives the same events. By default a fresh one is drawn, and recorded.
        **reading: Options of `read_catalogue` for the ``catalogue``, such as ``mass_frame``.

    Returns:
        A `Catalogue` that draws its events when they are read, and knows its truth. If the
        detectors have sites, the events have GPS times, from the start of 2035. If the model's
        ``[hosts]`` have a ``per_year``, the mock has `Mock.hosts` too.

    Examples:
        >>> dipole_infer.simulate(years=10, velocity="agn", seed=1).scenario.events
        {'bbh': 750000, 'bns': 1000000}
    """
    model = with_catalogue(load_model(model), catalogue, catalogue_years, reading)
    model = with_kinematics(model, kinematics)
    dipoles = true_dipoles(model, velocity, direction, intrinsic, intrinsic_direction)
    seed = int(np.random.default_rng().integers(2**31)) if seed is None else seed
    seed = require_count("--seed", seed, 0)
    if catalogue is not None and years is None and events is None:
        scenario = _each_row_once(model, *dipoles, seed)
    else:
        scenario = Scenario(model, event_counts(model, years, events), *dipoles)
    host_count(model, scenario.events)  # refuses too many now, and not after the events are drawn
    return Mock.of(scenario, seed)


def _each_row_once(model: Model, velocity: Array, intrinsic: Array, seed: int) -> Scenario:
    """Return the scenario that observes a model's tables as they stand, with this seed's counts."""
    counts = dict.fromkeys(sorted(model.populations), 0)
    scenario = Scenario(model, dict(counts), velocity, intrinsic, _each_row_once=True)
    prepare_banks(model, counts)
    for recipe in scenario.chunks(seed):
        counts[recipe.simulator.name] += recipe.detected()
    if not any(counts.values()):
        raise InputError(
            "Taking each row at most once, in proportion to its weight, gives no events. Ask for a "
            f"size, with {option('--years')} or {option('--events')}."
        )
    return replace(scenario, events={name: count for name, count in counts.items() if count})
