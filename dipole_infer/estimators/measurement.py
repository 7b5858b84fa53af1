"""The Measurement: all that inference needs to know about a catalogue."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError, Notice
from dipole_infer.catalogue.events import Reading
from dipole_infer.physics.alpha import PAPER_ESTIMATORS, AlphaPrior
from dipole_infer.physics.selection import Moments

ESTIMATORS = (*PAPER_ESTIMATORS, "score")
_ARRAYS = ("values", "response", "intrinsic_response", "covariance")
_ALPHAS = ("weighted_alpha", "measured_alpha")


@dataclass(frozen=True, eq=False)
class PopulationMeasurement:
    """The ``k`` dipole estimators of one population, in ICRS axes and units of c.

    For a velocity v and a density dipole D, estimator ``i`` is Gaussian about
    ``alpha[i] * response[i] @ v + intrinsic_response[i] @ D``.

    Attributes:
        events: How many events went in.
        estimators: Their names.
        values: Shape ``(k, 3)``.
        response: Shape ``(k, 3, 3)``.
        intrinsic_response: Shape ``(k, 3, 3)``.
        covariance: Of the flattened values, shape ``(3k, 3k)``.
        medians: For distance (Mpc) and detector-frame chirp mass, where known: the median less
            three standard errors, the median, and the median plus three.
        weighted_alpha: With optimal weights, the population-model prior that goes with them.
        measured_alpha: The alphas that the catalogue's SNRs give, with their sampling error.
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
        return replace(
            self,
            estimators=tuple(self.estimators[row] for row in rows),
            values=self.values[rows],
            response=self.response[rows],
            intrinsic_response=self.intrinsic_response[rows],
            covariance=self.covariance[np.ix_(flat, flat)],
        )

    def to_dict(self) -> dict[str, Any]:
        """Return plain values, for JSON."""
        arrays = {name: getattr(self, name).tolist() for name in _ARRAYS}
        alphas = {name: prior.to_dict() for name in _ALPHAS if (prior := getattr(self, name))}
        labels = {"estimators": list(self.estimators), "medians": dict(self.medians)}
        return {"events": self.events} | labels | arrays | alphas

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "PopulationMeasurement":
        """Invert `to_dict`."""
        parts: dict[str, Any] = {name: np.array(values[name]) for name in _ARRAYS}
        parts |= {name: AlphaPrior.from_dict(values[name]) for name in _ALPHAS if name in values}
        return cls(
            values["events"], tuple(values["estimators"]), medians=values["medians"], **parts
        )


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
    """

    populations: Mapping[str, PopulationMeasurement]
    covariance: str = "analytic"
    nside: int | None = None
    p_sign_flip: float | None = None
    reading: Reading = field(default_factory=Reading, repr=False)
    model: dict[str, Any] | None = field(default=None, repr=False)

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
        return np.concatenate([part.values for part in self.populations.values()])

    def select(self, estimators: str | Iterable[str]) -> "Measurement":
        """Keep some estimators, named as ``"count"``, as ``"bns"`` or as ``"bns:count"``."""
        wanted = [estimators] if isinstance(estimators, str) else list(estimators)
        channels = {channel: (channel, *channel.rsplit(":", 1)) for channel in self.channels}
        unknown = [name for name in wanted if not any(name in n for n in channels.values())]
        if unknown or not wanted:
            raise InputError(
                f"There is no estimator {', '.join(map(repr, unknown))}. Choose from "
                f"{', '.join(channels)}, or give the part before or after the colon."
            )
        kept = [names[1:] for names in channels.values() if any(n in wanted for n in names)]
        if len(kept) == len(channels):
            return self
        populations = {
            name: part.select(estimator for label, estimator in kept if label == name)
            for name, part in self.populations.items()
            if any(label == name for label, _ in kept)
        }
        reading = self.reading
        if self.p_sign_flip is not None:
            message = (
                "Sign flips need the events, so isotropy is judged by chi-squared, which is rough "
                "for few events. Choose the estimators when you measure the catalogue instead."
            )
            reading = replace(
                reading, warnings=[*reading.warnings, Notice("no-sign-flips", message)]
            )
        return replace(self, populations=populations, p_sign_flip=None, reading=reading)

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
        )
