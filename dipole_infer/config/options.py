"""Every choice of a measurement and of a fit, validated once. `fit` documents each."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self, TypeAlias

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError, require_choice, require_count
from dipole_infer._support.files import PathLike
from dipole_infer._support.messages import Message, option
from dipole_infer.config.cuts import Cut, TriggerCut, parse_cut
from dipole_infer.config.hypotheses import (
    DEFAULT_MAX_BETA,
    INTRINSIC_SD,
    LOG_UNIFORM_MIN_BETA,
    AnglesLike,
    Direction,
    Hypothesis,
    Intrinsic,
    Speed,
    direction_from,
    intrinsic_only,
    is_intrinsic_only,
)
from dipole_infer.config.model import Model, with_kinematics
from dipole_infer.physics.alpha import PAPER_ESTIMATORS, AlphaPrior
from dipole_infer.physics.boost import KINEMATICS

DEFAULT_DRAWS = 1000
DEFAULT_WARMUP = 500
MAX_DRAWS = 250_000  # a million in four chains, whose replicas and likelihoods take about 1 GB
MAX_SHELLS = 12


@dataclass(frozen=True)
class Weight:
    """A weight u of your own. It adds the estimator (3/N) sum of u m to the paper's three.

    The fit differentiates it along a boost, and takes its response, its covariance with the other
    estimators and its alpha from the events.

    Attributes:
        name: Of the estimator.
        function: From a chunk of a `Catalogue` to one weight for each event. It may read
            ``distance``, ``chirp_mass``, ``mass_ratio`` and ``snr``, and must be smooth in them.

    Examples:
        >>> near = dipole_infer.Weight("near", lambda events: np.exp(-events.distance / 5000))
        >>> dipole_infer.measure(mock, weights=[near]).populations["bbh"].estimators
        ('count', 'distance', 'chirp_mass', 'near')
    """

    name: str
    function: Callable[[Any], Array]

    def __post_init__(self) -> None:
        if not str(self.name).isidentifier() or self.name in (*PAPER_ESTIMATORS, "score"):
            raise InputError(
                f"A Weight cannot be called {self.name!r}. Use letters, digits and _, and not the "
                "name of a built-in estimator."
            )


AlphaChoice: TypeAlias = str | Mapping[str, AlphaPrior]
WeightsChoice: TypeAlias = str | Sequence[Weight]
MaskChoice: TypeAlias = PathLike | Sequence[PathLike] | None


def as_list(choice: Any) -> list[Any]:
    """Return an option that takes none, one or several values, as a list."""
    if choice is None:
        return []
    return list(choice) if isinstance(choice, list | tuple) else [choice]


@dataclass(frozen=True)
class MeasureOptions:
    """The choices that decide a Measurement."""

    covariance: str = "auto"
    nside: int | None = None
    weights: WeightsChoice = "paper"
    estimators: Sequence[str] | None = None
    kinematics: str | None = None
    cuts: str | Sequence[str] | None = None
    shells: int | None = None
    mask: MaskChoice = None
    galactic_cut: float | None = None

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Self:
        """Pick the options out of a function's arguments. Those that it lacks are the defaults."""
        return cls(**{f.name: arguments[f.name] for f in fields(cls) if f.name in arguments})

    def __post_init__(self) -> None:
        require_choice("--covariance", self.covariance, ("auto", "analytic", "empirical"))
        if isinstance(self.weights, str):
            require_choice("--weights", self.weights, ("paper", "optimal"))
        elif not all(isinstance(weight, Weight) for weight in self.own_weights):
            raise InputError('weights takes "paper", "optimal", or a list of Weight objects.')
        elif len({weight.name for weight in self.own_weights}) < len(self.own_weights):
            raise InputError("Two weights have the same name. Rename one.")
        if self.kinematics is not None:
            require_choice("--kinematics", self.kinematics, KINEMATICS)
        if self.shells is not None:
            require_count("--shells", self.shells, 2, MAX_SHELLS)
        if self.galactic_cut is not None and not 0 < self.galactic_cut < 90:
            raise InputError(
                f"{option('--galactic-cut')} is a latitude between 0 and 90 degrees, not "
                f"{self.galactic_cut}."
            )
        windowed = [cut for cut in self.declared_cuts if not cut.is_threshold]
        if self.nside is not None:
            require_choice("--nside", self.nside, [2**order for order in range(9)])
            if self.weights != "paper" or self.covariance == "empirical" or windowed or self.masked:
                raise InputError(
                    f"{option('--nside')} is the paper's form, with its own weights and "
                    f"covariance, for an uncut sky. Leave it out to use {option('--weights')}, "
                    f"{option('--covariance', 'empirical')}, {option('--cut')}, "
                    f"{option('--mask')} or {option('--galactic-cut')}."
                )

    @property
    def own_weights(self) -> tuple[Weight, ...]:
        """The user's own weights."""
        return () if isinstance(self.weights, str) else tuple(as_list(self.weights))

    @property
    def declared_cuts(self) -> list[Cut]:
        """The limits that ``cuts`` sets on measured values, which a boost changes."""
        return [cut for cut in self._all_cuts() if not isinstance(cut, TriggerCut)]

    @property
    def trigger_cuts(self) -> list[TriggerCut]:
        """The limits that it sets on the false-alarm rate, p_astro and the time."""
        return [cut for cut in self._all_cuts() if isinstance(cut, TriggerCut)]

    def _all_cuts(self) -> list[Cut]:
        return [cut for text in as_list(self.cuts) for cut in parse_cut(text)]

    @property
    def masked(self) -> bool:
        """Whether any of the sky is to be left out."""
        return bool(as_list(self.mask)) or self.galactic_cut is not None

    def to_dict(self) -> dict[str, Any]:
        """Return plain values, for provenance. An object of the user's appears as "custom"."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        if self.own_weights:
            values["weights"] = "custom"
        if isinstance(values.get("alpha_prior"), Mapping):
            values["alpha_prior"] = "custom"
        return plain(values)


@dataclass(frozen=True)
class FitOptions(MeasureOptions):
    """Those, and the choices of priors and sampler."""

    alpha_prior: AlphaChoice = "population"
    alpha_sigma: float | None = None
    max_beta: float | None = None
    speed_prior: str | None = None
    direction: AnglesLike | None = None
    direction_sd: float | None = None
    intrinsic: bool = False
    intrinsic_only: bool = False
    calibration: bool = False
    seed: int = 0
    draws: int = DEFAULT_DRAWS
    warmup: int = DEFAULT_WARMUP

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.alpha_prior, str):
            require_choice("--alpha-prior", self.alpha_prior, ("population", "catalogue"))
        if self.speed_prior is not None:
            spelled = str(self.speed_prior).replace("_", "-")
            require_choice("--speed-prior", spelled, ("uniform", "log-uniform"))
        if self.direction is None and self.direction_sd is not None:
            centre = Message("--direction RA DEC", "direction=(RA, DEC)")
            raise InputError(f"{option('--direction-sd')} needs a centre. Give {centre} too.")
        object.__setattr__(self, "seed", require_count("--seed", self.seed, 0))
        object.__setattr__(self, "draws", require_count("--draws", self.draws, 10, MAX_DRAWS))
        object.__setattr__(self, "warmup", require_count("--warmup", self.warmup, 0, MAX_DRAWS))

    def applied_to(self, model: Model) -> Model:
        """Return the model with the kinematics, and the parts of its prior, that these override."""
        prior = model.prior
        if self.intrinsic_only and not is_intrinsic_only(prior):
            prior = intrinsic_only()
        prior = self._on_density(prior) if is_intrinsic_only(prior) else self._on_velocity(prior)
        return with_kinematics(model, self.kinematics).model_copy(update={"prior": prior})

    def _on_velocity(self, prior: Hypothesis) -> Hypothesis:
        if self.max_beta is not None or self.speed_prior is not None:
            prior = prior.replace(speed=self._speed(prior.speed))
        if self.direction is not None:
            prior = prior.replace(direction=self._direction(self.direction))
        if self.intrinsic and prior.intrinsic.sd == 0:
            prior = prior.replace(intrinsic=Intrinsic(sd=INTRINSIC_SD))
        return prior

    def _on_density(self, prior: Hypothesis) -> Hypothesis:
        """The velocity is fixed, so a known direction is that of the density dipole."""
        given = {
            "--max-beta": self.max_beta is not None,
            "--speed-prior": self.speed_prior is not None,
            "--intrinsic": self.intrinsic,
        }
        if flags := [str(option(flag)) for flag in given if given[flag]]:
            raise InputError(
                f"{' and '.join(flags)} cannot apply to a fit of a density dipole alone, whose "
                "velocity is fixed. Leave that out. For another prior on the dipole's size, set "
                "intrinsic.amplitude under [prior] in a model file."
            )
        if self.direction is None:
            return prior
        known = prior.intrinsic.replace(direction=self._direction(self.direction))
        return prior.replace(intrinsic=known)

    def _direction(self, centre: AnglesLike) -> Direction:
        return direction_from(centre, "--direction", self.direction_sd or 0.0)

    def _speed(self, present: Speed) -> Speed:
        lower, upper = present.uniform or present.log_uniform or (0.0, DEFAULT_MAX_BETA)
        kind = "log_uniform" if present.log_uniform else "uniform"
        if self.speed_prior is not None and self.speed_prior.replace("-", "_") != kind:
            kind = self.speed_prior.replace("-", "_")
            lower = LOG_UNIFORM_MIN_BETA if kind == "log_uniform" else 0.0
        upper = upper if self.max_beta is None else self.max_beta
        return Speed.checked({kind: (lower, upper)}, str(option("--max-beta", upper)))


def plain(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return settings as JSON would give them back: arrays as lists, and paths as text."""

    def fallback(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    return json.loads(json.dumps(values, default=fallback))
