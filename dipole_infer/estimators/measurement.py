"""The Measurement: all that inference needs to know about a catalogue."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError, Notice
from dipole_infer.catalogue.events import Reading
from dipole_infer.config.constraints import Constraint
from dipole_infer.config.cuts import Cut, TriggerCut
from dipole_infer.config.priors import population_of
from dipole_infer.estimators.event_terms import EventTerms
from dipole_infer.estimators.hosts.measurement import HostMeasurement
from dipole_infer.estimators.sharpness import DistanceWidth
from dipole_infer.estimators.sign_flips import sign_flip_p_value
from dipole_infer.estimators.summing.earth_fixed import EarthFixedEstimators
from dipole_infer.physics.alpha import PAPER_ESTIMATORS, AlphaPrior
from dipole_infer.physics.selection import Moments

_ARRAYS = (
    *("values", "response", "intrinsic_response", "covariance", "fixed_response"),
    *("response_noise", "baselines"),
)
_ALPHAS = ("weighted_alpha", "measured_alpha")
_SQUARES = ("mean_square", "model_mean_square")


@dataclass(frozen=True, eq=False)
class PopulationMeasurement:
    """The ``k`` dipole estimators of one population, in ICRS axes and units of c.

    For a velocity v and a density dipole D, each estimator is Gaussian about (alpha R + E) v + Q D.
    Under full kinematics, D + v stands for D.

    Attributes:
        events: How many events went in.
        estimators: Their names.
        values: Shape ``(k, 3)``.
        response: R, shape ``(k, 3, 3)``.
        intrinsic_response: Q, shape ``(k, 3, 3)``.
        covariance: Of the flattened values, shape ``(3k, 3k)``.
        medians: For distance (Mpc) and detector-frame chirp mass, where known: the median less
            three standard errors, the median, and the median plus three.
        weighted_alpha: For weights other than the paper's, the population-model prior that goes
            with them.
        measured_alpha: The alphas that the catalogue's SNRs give, with their sampling error.
        fixed_response: E, shape ``(k, 3, 3)``: the response that no alpha scales, such as the flow
            of events into a window. None if there is none, as for the paper's weights.
        kinematics: ``"paper"``, or ``"full"`` if the events arrive faster from ahead.
        cuts: Each with a ``variable``, ``side``, ``value``, and whether it was ``declared``.
        mean_square: The mean of |m|^2, where known. It is 1 for point positions.
        model_mean_square: That of the model's network, if the response allows for its localisation.
        response_noise: Private. The sampling covariance of each column of the response, shape
            ``(k, k)``, if that came from events.
        distance_width: Private. How sharp the events are in distance, if they show structure.
        earth_fixed: Private. The estimators in the Earth's axes too, if the events have times and
            the model has sites.
        baselines: Private. `Network.baselines`, if the calibration shift is fitted.
        trigger_cuts: Private. The cuts on the false-alarm rate, p_astro and the time.
        event_terms: Private. The events themselves, if the catalogue is small.

    Examples:
        >>> fit.measurement.populations["bns"].estimators
        ('count', 'distance', 'chirp_mass')
    """

    events: int
    estimators: tuple[str, ...]
    values: Array
    response: Array
    intrinsic_response: Array
    covariance: Array
    medians: Mapping[str, Sequence[float]] = field(default_factory=dict)
    weighted_alpha: AlphaPrior | None = None
    measured_alpha: AlphaPrior | None = None
    fixed_response: Array | None = None
    kinematics: str = "paper"
    cuts: tuple[Cut, ...] = ()
    mean_square: float | None = None
    model_mean_square: float | None = None
    response_noise: Array | None = field(default=None, repr=False)
    distance_width: DistanceWidth | None = field(default=None, repr=False)
    earth_fixed: EarthFixedEstimators | None = field(default=None, repr=False)
    baselines: Array | None = field(default=None, repr=False)
    trigger_cuts: tuple[TriggerCut, ...] = field(default=(), repr=False)
    event_terms: EventTerms | None = field(default=None, repr=False)

    @classmethod
    def analytic(
        cls, events: int, estimators: Sequence[str], values: Array, per_axis: Array
    ) -> "PopulationMeasurement":
        """Build the paper's form, for uniform exposure, from the covariance along one axis."""
        response = np.tile(np.eye(3), (len(estimators), 1, 1))
        counts = np.array([name == "count" for name in estimators])[:, None, None]
        covariance = np.kron(per_axis, np.eye(3))
        return cls(events, tuple(estimators), values, response, counts * response / 2, covariance)

    @classmethod
    def from_moments(cls, events: int, moments: Moments) -> "PopulationMeasurement":
        """Return the paper's estimators for so many events of such scatter, with values of zero."""
        scatter = np.array([0.5, moments.distance, moments.chirp_mass])
        correlation = np.eye(3)
        correlation[1, 2] = correlation[2, 1] = moments.correlation
        per_axis = 3 / events * np.outer(scatter, scatter) * correlation
        return cls.analytic(events, PAPER_ESTIMATORS, np.zeros((3, 3)), per_axis)

    @property
    def sigma(self) -> Array:
        """Each estimator's standard deviation, as the rms over the axes, shape ``(k,)``."""
        return np.sqrt(np.diag(self.covariance).reshape(-1, 3).mean(axis=1))

    def select(self, estimators: Iterable[str]) -> "PopulationMeasurement":
        """Keep only those of the named estimators that are here."""
        wanted = set(estimators)
        rows = [row for row, name in enumerate(self.estimators) if name in wanted]
        flat = [3 * row + axis for row in rows for axis in range(3)]
        noise = self.response_noise
        return replace(
            self,
            estimators=tuple(self.estimators[row] for row in rows),
            values=self.values[rows],
            response=self.response[rows],
            intrinsic_response=self.intrinsic_response[rows],
            covariance=self.covariance[np.ix_(flat, flat)],
            fixed_response=None if self.fixed_response is None else self.fixed_response[rows],
            response_noise=None if noise is None else noise[np.ix_(rows, rows)],
            earth_fixed=self.earth_fixed and self.earth_fixed.select(rows),
            event_terms=self.event_terms and self.event_terms.select(rows),
        )

    def to_dict(self) -> dict[str, Any]:
        """Return plain values, for JSON."""
        arrays = {name: a.tolist() for name in _ARRAYS if (a := getattr(self, name)) is not None}
        alphas = {name: prior.to_dict() for name in _ALPHAS if (prior := getattr(self, name))}
        labels = {"estimators": list(self.estimators), "medians": dict(self.medians)}
        conditions = {"kinematics": self.kinematics, "cuts": [asdict(cut) for cut in self.cuts]}
        conditions |= {name: getattr(self, name) for name in _SQUARES}
        conditions["trigger_cuts"] = [asdict(cut) for cut in self.trigger_cuts]
        for_checks = {
            "distance_width": self.distance_width and list(self.distance_width),
            "earth_fixed": self.earth_fixed and self.earth_fixed.to_dict(),
            "event_terms": self.event_terms and self.event_terms.to_dict(),
        }
        return {"events": self.events} | labels | arrays | alphas | conditions | for_checks

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "PopulationMeasurement":
        """Invert `to_dict`."""
        parts: dict[str, Any] = {name: np.array(values[name]) for name in _ARRAYS if name in values}
        parts |= {name: AlphaPrior.from_dict(values[name]) for name in _ALPHAS if name in values}
        parts |= {name: values.get(name) for name in _SQUARES}
        if width := values.get("distance_width"):
            parts["distance_width"] = DistanceWidth(*width)
        if earth_fixed := values.get("earth_fixed"):
            parts["earth_fixed"] = EarthFixedEstimators.from_dict(earth_fixed)
        if event_terms := values.get("event_terms"):
            parts["event_terms"] = EventTerms.from_dict(event_terms)
        return cls(
            values["events"],
            tuple(values["estimators"]),
            medians=values["medians"],
            kinematics=values.get("kinematics", "paper"),
            cuts=tuple(Cut(**cut) for cut in values.get("cuts", ())),
            trigger_cuts=tuple(TriggerCut(**cut) for cut in values.get("trigger_cuts", ())),
            **parts,
        )


def sign_flip_test(populations: Mapping[str, PopulationMeasurement]) -> float | None:
    """Return the p-value of isotropy by sign flips, if every population has kept its events."""
    terms = [part.event_terms for part in populations.values() if part.event_terms is not None]
    return sign_flip_p_value(terms) if len(terms) == len(populations) else None


@dataclass(frozen=True, eq=False)
class Survey:
    """What the checks need to know of a catalogue beyond its estimators. Any of it may be absent.

    Attributes:
        sky_counts: The events of all populations in each cell of `sky_grid`.
        sky_fraction: The share of the sky that a mask has left.
        fingerprint: The direction and distance of a few events, shape ``(4, n)``, by which another
            catalogue that holds the same ones is known.
        names: Those of real events, likewise.
        shell_edges: The limits of the shells of distance, in Mpc, from the nearest event.
        shells: By population, the estimators ``i/k`` of every shell i, with their alpha prior.
        default_kinematics: Whether nothing but the default model chose the paper's kinematics.
    """

    sky_counts: Array | None = None
    sky_fraction: float = 1.0
    fingerprint: Array | None = None
    names: tuple[str, ...] = ()
    shell_edges: tuple[float, ...] = ()
    shells: Mapping[str, PopulationMeasurement] = field(default_factory=dict)
    default_kinematics: bool = False

    def to_dict(self) -> dict[str, Any]:
        """Return plain values, for JSON."""
        return {
            "sky_counts": None if self.sky_counts is None else self.sky_counts.tolist(),
            "sky_fraction": self.sky_fraction,
            # Under the key that released files have for it.
            "witnesses": None if self.fingerprint is None else self.fingerprint.tolist(),
            "names": list(self.names),
            "shell_edges": list(self.shell_edges),
            "shells": {name: part.to_dict() for name, part in self.shells.items()},
            "default_kinematics": self.default_kinematics,
        }

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Survey":
        """Invert `to_dict`."""
        return cls(
            None if values["sky_counts"] is None else np.array(values["sky_counts"]),
            values["sky_fraction"],
            None if values["witnesses"] is None else np.array(values["witnesses"]),
            tuple(values["names"]),
            tuple(values["shell_edges"]),
            {name: PopulationMeasurement.from_dict(p) for name, p in values["shells"].items()},
            values.get("default_kinematics", False),
        )


@dataclass(frozen=True, eq=False)
class Run:
    """One of several observing runs that are fitted together.

    Attributes:
        measurement: Its own, under its own labels.
        model: The settings of the model that it is fitted under.
        alphas: The priors that an earlier fit of it chose in place of that model's.
        own: The populations for which those were the user's own.
        name: The one that the user gave it, if any.
    """

    measurement: "Measurement"
    model: dict[str, Any]
    alphas: Mapping[str, AlphaPrior] = field(default_factory=dict)
    own: tuple[str, ...] = ()
    name: str = ""

    def to_dict(self) -> dict[str, Any]:
        """Return plain values, for JSON."""
        alphas = {name: prior.to_dict() for name, prior in self.alphas.items()}
        priors = {"model": self.model, "alphas": alphas, "own": list(self.own)}
        return {"measurement": self.measurement.to_dict(), "name": self.name} | priors

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Run":
        """Invert `to_dict`."""
        alphas = {name: AlphaPrior.from_dict(prior) for name, prior in values["alphas"].items()}
        measurement = Measurement.from_dict(values["measurement"])
        own, name = tuple(values.get("own", ())), values.get("name", "")
        return cls(measurement, values["model"], alphas, own, name)


def run_names(runs: Iterable[Run]) -> list[str]:
    """Return what the runs' labels start with: their own names, or ``run1``, ``run2`` and so on."""
    return [run.name or f"run{number}" for number, run in enumerate(runs, start=1)]


def run_titles(runs: Iterable[Run]) -> list[str]:
    """Return what follows the word "run" in a message: their own names, or their numbers."""
    return [run.name or str(number) for number, run in enumerate(runs, start=1)]


@dataclass(frozen=True, eq=False)
class Measurement:
    """The estimators of every population, which are independent of each other.

    Attributes:
        populations: By label.
        covariance: ``"analytic"`` or ``"empirical"``.
        nside: The HEALPix resolution, if the paper's pixel form was used.
        p_sign_flip: The p-value of isotropy by sign flips, for catalogues of up to 10,000 events.
        reading: How the catalogue was read and measured, with any warnings.
        model: The settings of the model that it was measured under, which a fit uses by default.
        survey: What the checks need beyond the estimators. Its contents may change.
        runs: The observing runs that this combines, if it does. Their contents may change.
        constraints: Results from elsewhere, which are fitted beside the estimators.
        hosts: Events with host redshifts, likewise. Its contents may change.

    Examples:
        >>> fit.measurement.select("bns").values.shape
        (3, 3)
    """

    populations: Mapping[str, PopulationMeasurement]
    covariance: str = "analytic"
    nside: int | None = None
    p_sign_flip: float | None = None
    reading: Reading = field(default_factory=Reading, repr=False)
    model: dict[str, Any] | None = field(default=None, repr=False)
    survey: Survey = field(default_factory=Survey, repr=False)
    runs: tuple[Run, ...] = field(default=(), repr=False)
    constraints: tuple[Constraint, ...] = ()
    hosts: HostMeasurement | None = field(default=None, repr=False)

    def __repr__(self) -> str:
        lines = [
            f"Measurement of {self.events:,} events; {self.covariance} covariance; "
            f"{self.kinematics} kinematics. Estimators (ICRS x, y, z, in units of 0.001):"
        ]
        sigmas = [sigma for part in self.populations.values() for sigma in part.sigma]
        width = max(map(len, self.channels), default=0)
        for row, (channel, sigma) in enumerate(zip(self.channels, sigmas, strict=True)):
            numbers = "".join(f"{1e3 * value:10.2f}" for value in self.values[row])
            lines.append(f"  {channel:{width}}{numbers}  +- {1e3 * sigma:.2f}")
        if self.constraints:
            lines.append(f"Constraints: {', '.join(each.name for each in self.constraints)}.")
        if self.hosts is not None:
            lines.append(f"Hosts: {len(self.hosts.used):,}.")
        if codes := dict.fromkeys(warning.code for warning in self.reading.warnings):
            lines.append(f"Warnings: {', '.join(codes)}.")
        return "\n".join(lines)

    @property
    def kinematics(self) -> str:
        """``"paper"``, ``"full"``, ``"mixed"`` if runs differ, or ``"none"`` without events."""
        kinds = {part.kinematics for part in self.populations.values()} or {"none"}
        return kinds.pop() if len(kinds) == 1 else "mixed"

    @property
    def weights(self) -> str:
        """``"optimal"`` if any population has learned weights, and otherwise ``"paper"``."""
        learned = any("score" in part.estimators for part in self.populations.values())
        return "optimal" if learned else "paper"

    @property
    def events(self) -> int:
        """The number of events in all populations."""
        return sum(part.events for part in self.populations.values())

    @property
    def channels(self) -> list[str]:
        """``"population:estimator"`` for each estimator, in the order that arrays use."""
        parts = self.populations.items()
        return [f"{name}:{estimator}" for name, part in parts for estimator in part.estimators]

    @property
    def values(self) -> Array:
        """Every estimator, shape ``(channels, 3)``."""
        rows = [row for part in self.populations.values() for row in part.values]
        return np.reshape(rows, (-1, 3))

    def select(self, estimators: str | Iterable[str]) -> "Measurement":
        """Keep some estimators, named as ``"count"``, as ``"bns"`` or as ``"bns:count"``.

        Any constraints and hosts are kept too.
        """
        wanted = [estimators] if isinstance(estimators, str) else list(estimators)
        channels = {
            f"{label}:{estimator}": (label, estimator)
            for label, part in self.populations.items()
            for estimator in part.estimators
        }
        spellings = {}
        for channel, (label, estimator) in channels.items():
            in_any_run = [population_of(name, run_names(self.runs)) for name in (channel, label)]
            spellings[label, estimator] = {channel, label, estimator, *in_any_run}
        unknown = [name for name in wanted if not any(name in n for n in spellings.values())]
        if unknown or not wanted:
            raise InputError(
                f"There is no estimator {', '.join(map(repr, unknown))}. Choose from "
                f"{', '.join(channels)}, or give the part before or after the colon."
            )
        kept = [key for key, names in spellings.items() if names.intersection(wanted)]
        if len(kept) == len(channels):
            return self
        populations = {
            name: part.select(estimator for label, estimator in kept if label == name)
            for name, part in self.populations.items()
            if any(label == name for label, _ in kept)
        }
        reading = self.reading
        p_sign_flip = None if self.p_sign_flip is None else sign_flip_test(populations)
        if p_sign_flip is None and self.p_sign_flip is not None:  # as in the files of 0.2.0
            message = (
                "Sign flips need the events, so isotropy is judged by chi-squared, which is rough "
                "for few events. Choose the estimators when you measure the catalogue instead."
            )
            reading = replace(
                reading, warnings=[*reading.warnings, Notice("no-sign-flips", message)]
            )
        return replace(self, populations=populations, p_sign_flip=p_sign_flip, reading=reading)

    def to_dict(self) -> dict[str, Any]:
        """Return plain values, for JSON. Floats survive the round trip exactly."""
        return {
            "populations": {name: part.to_dict() for name, part in self.populations.items()},
            "covariance": self.covariance,
            "nside": self.nside,
            "p_sign_flip": self.p_sign_flip,
            "model": self.model,
            "inputs": self.reading.inputs,
            "notes": self.reading.notes,
            "warnings": [vars(warning) for warning in self.reading.warnings],
            "survey": self.survey.to_dict(),
            "runs": [run.to_dict() for run in self.runs],
            "constraints": [constraint.to_dict() for constraint in self.constraints],
            "hosts": self.hosts and self.hosts.to_dict(),
        }

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Measurement":
        """Invert `to_dict`."""
        parts = values["populations"].items()
        warnings = [Notice(**warning) for warning in values["warnings"]]
        return cls(
            {name: PopulationMeasurement.from_dict(part) for name, part in parts},
            values["covariance"],
            values["nside"],
            values["p_sign_flip"],
            Reading(values["inputs"], values["notes"], warnings),
            values["model"],
            Survey.from_dict(values["survey"]) if "survey" in values else Survey(),
            tuple(map(Run.from_dict, values.get("runs", ()))),
            tuple(map(Constraint.from_dict, values.get("constraints", ()))),
            HostMeasurement.from_dict(values["hosts"]) if values.get("hosts") else None,
        )


def events_alone(measurement: Measurement) -> Measurement:
    """Return a measurement without its constraints and hosts, which belong to no observing run."""
    return replace(measurement, constraints=(), hosts=None)
