"""A population of binaries: its merger rate, masses, measurement errors and hyperpriors."""

from collections.abc import Sequence
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from dipole_infer._support.arrays import Array
from dipole_infer._support.settings import Settings
from dipole_infer.physics.masses import Masses


class MergerRate(Settings):
    """Madau-Dickinson: it rises as (1+z)^gamma to ``z_peak``, then falls as (1+z)^-kappa.

    ``kappa`` is the paper's k. What gwpopulation calls kappa is our gamma + kappa.
    """

    gamma: float = Field(default=2.7, ge=-10, le=15)
    kappa: float = Field(default=3.0, ge=-10, le=15)
    z_peak: float = Field(default=2.0, gt=0)
    z_max: float = Field(default=10.0, gt=0, le=100)

    def relative(self, redshift: Array) -> Array:
        """Return the rate per comoving volume and source time, over its value today.

            R(z) = [1 + (1 + z_p)^-t] (1 + z)^gamma / [1 + ((1 + z) / (1 + z_p))^t]

        with t = gamma + kappa, as in the paper's Eq. (52).
        """
        turn = self.gamma + self.kappa
        shape = (1 + redshift) ** self.gamma / (1 + ((1 + redshift) / (1 + self.z_peak)) ** turn)
        return (1 + (1 + self.z_peak) ** -turn) * shape


class MeasurementErrors(Settings):
    """Gaussian scatter of the measured values about the true ones.

    Attributes:
        sky: In degrees, along each of two axes.
        distance: As a fraction of the luminosity distance.
        chirp_mass: As a fraction of the chirp mass.
        mass_ratio: Absolute.
    """

    sky: float = Field(default=3.0, ge=0, le=10)
    distance: float = Field(default=0.2, ge=0, le=1)
    chirp_mass: float = Field(default=0.1, ge=0, le=1)
    mass_ratio: float = Field(default=0.1, ge=0, le=1)


class Hyperprior(Settings):
    """The prior of one hyperparameter: ``normal = [mean, sd]`` or ``uniform = [low, high]``."""

    normal: tuple[float, float] | None = None
    uniform: tuple[float, float] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.normal is None) == (self.uniform is None):
            raise ValueError("give either normal = [mean, sd] or uniform = [low, high]")
        if not self.quantile(0.4) < self.quantile(0.6):
            raise ValueError("sd must be positive, and high must exceed low")
        return self

    def quantile(self, probability: float) -> float:
        """Return the inverse of the cumulative distribution function."""
        if self.uniform is not None:
            return self.uniform[0] + probability * (self.uniform[1] - self.uniform[0])
        from statistics import NormalDist

        assert self.normal is not None
        return self.normal[0] + self.normal[1] * NormalDist().inv_cdf(probability)


class Population(Settings):
    """One kind of binary.

    Attributes:
        events_per_year: Detections a year. Give this or ``local_rate``.
        local_rate: Mergers per Gpc^3 and year today; detections then follow from the network.
        cutoff: Where the signal ends, in units of the wave's frequency at the ISCO.
        alpha: ``"latent"`` computes the alphas and their prior. ``"unity"`` fixes them at 1,
            which is right for a population that is detected whole.
        alpha_floor: An independent standard deviation added to each alpha, for the crude SNR model.
        hyperpriors: Priors on settings of ``rate`` and ``masses``, by keys like ``"rate.gamma"``.
    """

    masses: Masses
    rate: MergerRate = Field(default_factory=MergerRate)
    errors: MeasurementErrors = Field(default_factory=MeasurementErrors)
    events_per_year: float | None = Field(default=None, gt=0)
    local_rate: float | None = Field(default=None, gt=0)
    cutoff: float = Field(default=1.0, gt=0)
    alpha: Literal["latent", "unity"] = "latent"
    alpha_floor: float = Field(default=0.02, ge=0)
    hyperpriors: dict[str, Hyperprior] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.events_per_year is None) == (self.local_rate is None):
            raise ValueError("give exactly one of events_per_year and local_rate")
        known = _numbers({"rate": self.rate.model_dump(), "masses": self.masses.model_dump()})
        for key in self.hyperpriors:
            if key not in known:
                raise ValueError(f"hyperprior {key!r} names no setting; use {', '.join(known)}")
        return self

    def replace(self, **changes: Any) -> Self:
        """Return a validated copy. A new count takes the place of a rate, and the reverse."""
        if any(changes.get(key) is not None for key in ("events_per_year", "local_rate")):
            changes = {"events_per_year": None, "local_rate": None} | changes
        return super().replace(**changes)

    def drawn(self, probabilities: Sequence[float] | Array) -> "Population":
        """Return the population with each hyperparameter at a quantile of its prior.

        The quantiles go with the hyperpriors in the alphabetical order of their keys.
        """
        values: dict[str, Any] = self.model_dump() | {"hyperpriors": {}}
        for key, probability in zip(sorted(self.hyperpriors), probabilities, strict=True):
            *tables, name = key.split(".")
            table = values
            for step in tables:
                table = table[step]
            table[name] = self.hyperpriors[key].quantile(float(probability))
        return Population.checked(values, "A hyperprior reaches impossible values; narrow it")


def _numbers(table: dict[str, Any], prefix: str = "") -> list[str]:
    """List the dotted keys of the numbers in nested tables."""
    keys = []
    for name, value in table.items():
        if isinstance(value, dict):
            keys += _numbers(value, f"{prefix}{name}.")
        elif isinstance(value, float):
            keys.append(prefix + name)
    return keys
