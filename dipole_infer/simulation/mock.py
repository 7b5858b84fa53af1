"""Mock observations: how many events, and what the true dipoles are."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from dipole_infer._support import progress
from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError, require_count
from dipole_infer._support.threads import threaded_map
from dipole_infer._support.version import __version__
from dipole_infer.catalogue.events import Catalogue, Pass, Reading, Stream, append, opening
from dipole_infer.config.hypotheses import AnglesLike, Direction, cmb_apex, direction_from
from dipole_infer.config.model import (
    DEFAULT_MODEL,
    Model,
    ModelLike,
    load_model,
    model_record,
    with_kinematics,
)
from dipole_infer.physics import sky
from dipole_infer.simulation.localisation.bank_store import prepare_banks
from dipole_infer.simulation.simulator import ChunkRecipe, Simulator, plan_chunks

VelocityLike: TypeAlias = str | float | Sequence[float] | Array
_MAX_BETA = 0.5
_MAX_EVENTS = 10**12  # millions of years of observing, and days of computing


def event_counts(
    model: Model, years: float | None, events: Mapping[str, float] | None
) -> dict[str, int]:
    """Return the detections of each population: those given, or those of some years (default 1)."""
    if events is not None:
        if years is not None:
            raise InputError("Give either --years or --events, not both.")
        if unknown := [name for name in events if name not in model.populations]:
            raise InputError(
                f"The model {model.name} has no population {unknown[0]!r}. "
                f"Use {', '.join(model.populations)}."
            )
        counts = {name: require_count(f"--events {name}", n, 0) for name, n in events.items()}
    else:
        years = 1.0 if years is None else years
        if not 0 < years < math.inf:
            raise InputError(f"--years must be a positive number, not {years}.")
        selections = model.selections().items()
        counts = {name: round(years * part.events_per_year()) for name, part in selections}
    if not any(counts.values()):
        raise InputError("That gives no events at all. Raise --years or --events.")
    return {name: count for name, count in sorted(counts.items()) if count}


def true_dipoles(
    model: Model,
    velocity: VelocityLike,
    direction: AnglesLike | None = None,
    intrinsic: float | Sequence[float] | Array | None = None,
    intrinsic_direction: AnglesLike | None = None,
) -> tuple[Array, Array]:
    """Return the ICRS velocity over c and the density dipole D that `simulate` describes."""
    density_dipole: Any = 0.0
    speed: Any = velocity
    axis = intrinsic_axis = cmb_apex()
    if isinstance(velocity, str):
        known = {n: h for n, h in model.all_hypotheses().items() if not n.startswith("free")}
        if velocity not in known:
            raise InputError(
                f"--velocity takes v/c or one of {', '.join(known)}, not {velocity!r}."
            )
        hypothesis = known[velocity]
        prior = hypothesis.speed
        speed = prior.normal[0] if prior.normal else float(prior.quantile(np.array(0.5)))
        axis = hypothesis.direction or axis
        density_dipole, intrinsic_axis = (
            hypothesis.intrinsic.amplitude,
            hypothesis.intrinsic.direction or axis,
        )
    along = direction_from(direction, "--direction") if direction is not None else None
    true_velocity = _vector("--velocity", speed, along, axis, _MAX_BETA)
    if intrinsic_direction is not None:
        if intrinsic is None and not density_dipole:
            raise InputError("--intrinsic-direction needs an amplitude. Give --intrinsic too.")
        along = direction_from(intrinsic_direction, "--intrinsic-direction")
    elif np.ndim(intrinsic):  # type: ignore[arg-type]
        along = None
    density_dipole = density_dipole if intrinsic is None else intrinsic
    return true_velocity, _vector("--intrinsic", density_dipole, along, intrinsic_axis, 1.0)


def _vector(
    option: str, value: Any, along: Direction | None, default: Direction, limit: float
) -> Array:
    value = np.asarray(value, dtype=float)
    if value.shape not in ((), (3,)) or (value.shape and along is not None):
        raise InputError(f"{option} takes a length, with or without a direction, or one 3-vector.")
    length = np.linalg.norm(value) if value.shape else value
    if not 0 <= length <= limit:
        raise InputError(
            f"{option} must lie between 0 and {limit:g}, not {length:g}. It has no unit: "
            "370 km/s is a v/c of 1.23e-3."
        )
    return value if value.shape else value * (along or default).vector


@dataclass(frozen=True, eq=False)
class Scenario:
    """A model, the detections of each population, and the true ICRS velocity and density dipole."""

    model: Model
    events: Mapping[str, int]
    velocity: Array
    intrinsic: Array
    # The model that this one's hyperparameters were drawn about, whose banks serve it too.
    _origin: Model | None = field(default=None, repr=False)

    def chunks(self, seed: int) -> Iterator[ChunkRecipe]:
        """Return the recipes of the mock with this seed."""
        origins = (self._origin or self.model).populations
        simulators = {
            name: Simulator(
                name,
                replace(selection, origin=origins[name]),
                self.velocity,
                self.intrinsic,
                self.model.kinematics,
            )
            for name, selection in self.model.selections().items()
        }
        return plan_chunks(simulators, self.events, seed)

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
                f"That is {total:.3g} events, and a mock may have {_MAX_EVENTS:.0e}. Lower --years "
                "or --events."
            )

        def start() -> Pass:
            prepare_banks(scenario._origin or scenario.model, scenario.events)
            with progress.task("Simulating events", total) as advance:
                for events in threaded_map(ChunkRecipe.draw, scenario.chunks(seed), threads):
                    advance(len(events))
                    yield events
            return opening(mock)

        mock = cls(Stream(start, _reading(scenario, seed)), scenario, seed)
        return mock

    def __repr__(self) -> str:
        counts = ", ".join(f"{count:,} {name}" for name, count in self.scenario.events.items())
        return f"<Mock of {counts} events. {opening(self).notes[0]}>"

    def truth(self) -> dict[str, Any]:
        """Return all that made the mock, as plain values. Files keep this as their metadata."""
        return _truth(self.scenario, self.seed)

    def record(self, reading: Reading) -> None:
        """Enter the mock as an input."""
        append(reading, opening(self))


def _truth(scenario: Scenario, seed: int) -> dict[str, Any]:
    return {"simulator": f"dipole-infer {__version__}", "seed": seed} | scenario.to_dict()


def _reading(scenario: Scenario, seed: int) -> Reading:
    record = {
        "path": "simulated events",
        "format": "simulation",
        "columns": {},
        "events": sum(scenario.events.values()),
        "kinematics": scenario.model.kinematics,
        "metadata": _truth(scenario, seed),
    }
    ra, dec = sky.degrees(scenario.velocity)
    beta, amplitude = np.linalg.norm([scenario.velocity, scenario.intrinsic], axis=1)
    note = (
        f"Simulated from the model {scenario.model.name} with seed {seed}. The true v/c "
        f"is {beta:.4g} ({beta * sky.SPEED_OF_LIGHT:.0f} km/s)"
        + (f" towards (ra, dec) = ({ra:.1f}, {dec:.1f})" if beta else "")
        + (f", with a density dipole of {amplitude:.3g}." if amplitude else ".")
    )
    return Reading([record], [note])


def simulate(
    *,
    model: ModelLike = DEFAULT_MODEL,
    years: float | None = None,
    events: Mapping[str, float] | None = None,
    velocity: VelocityLike = "cmb",
    direction: AnglesLike | None = None,
    intrinsic: float | Sequence[float] | Array | None = None,
    intrinsic_direction: AnglesLike | None = None,
    kinematics: str | None = None,
    seed: int | None = None,
) -> Mock:
    """Simulate a catalogue, to pass to `fit`, `measure` or `write_catalogue`.

    Args:
        model: A `Model`, the name of a ready-made one, or a path.
        years: Of observing; 1 unless ``events`` is given.
        events: The detections of each population, such as ``{"bns": 1e6}``.
        velocity: The name of a hypothesis, v/c, or an ICRS 3-vector in units of c. A hypothesis
            gives its central values, and its intrinsic dipole too.
        direction: The apex as ICRS (ra, dec) in degrees; by default the hypothesis's, or the CMB's.
        intrinsic: The amplitude, or the ICRS vector, of a density dipole 1 + D.n.
        intrinsic_direction: Its (ra, dec) in degrees; by default as for ``direction``.
        kinematics: ``"paper"`` or ``"full"``, in place of the model's.
        seed: The same seed gives the same events. By default a fresh one is drawn, and recorded.

    Returns:
        A `Catalogue` that draws its events when they are read, and knows its truth.

    Examples:
        >>> dipole_infer.simulate(years=10, velocity="agn", seed=1).scenario.events
        {'bbh': 750000, 'bns': 1000000}
    """
    model = with_kinematics(load_model(model), kinematics)
    dipoles = true_dipoles(model, velocity, direction, intrinsic, intrinsic_direction)
    seed = int(np.random.default_rng().integers(2**31)) if seed is None else seed
    scenario = Scenario(model, event_counts(model, years, events), *dipoles)
    return Mock.of(scenario, require_count("--seed", seed, 0))
