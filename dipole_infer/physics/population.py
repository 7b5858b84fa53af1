"""A population of binaries: its sources, their number, measurement errors and hyperpriors.

This is the one place that chooses between a formula and sources of another kind.
"""

from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, InstanceOf, field_validator, model_serializer, model_validator
from pydantic.json_schema import SkipJsonSchema

from dipole_infer._support.arrays import Array
from dipole_infer._support.settings import Settings
from dipole_infer.physics.cosmology import Cosmology
from dipole_infer.physics.formula_sources import FormulaSources, MergerRate
from dipole_infer.physics.hyperposterior import Hyperposterior
from dipole_infer.physics.masses import Masses
from dipole_infer.physics.population_table import PopulationTable
from dipole_infer.physics.sources import Rows, Sources, SourceTable

# Local rates per Gpc^3 and year, by the number of black holes. They are our assumption, and far
# wider than today's measurements: the aim is to catch a count that belongs to another network.
_PLAUSIBLE_RATES = {
    0: ("binary neutron stars", 2, 3000),
    1: ("neutron star-black hole binaries", 1, 500),
    2: ("binary black holes", 3, 150),
}
_BOOTSTRAPS = 2**16  # more than any set of `hyperprior_points` has
_HEAVIEST_NEUTRON_STAR = 3.0  # solar masses
_HEAVIEST_STELLAR_BLACK_HOLE = 60.0  # heavier ones may be as rare as one likes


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
        assert self.normal is not None
        return self.normal[0] + self.normal[1] * NormalDist().inv_cdf(probability)


class Population(Settings):
    """One kind of binary.

    Attributes:
        masses: With ``rate``, the formula for its sources.
        events_per_year: Detections a year. Give this or ``local_rate``.
        local_rate: Mergers per Gpc^3 and year today; detections then follow from the network.
        cutoff: Where the signal ends, in units of the wave's frequency at the ISCO.
        alpha: ``"latent"`` computes the alphas and their prior. ``"unity"`` fixes them at 1,
            which is right for a population that is detected whole.
        alpha_floor: An independent standard deviation added to each alpha, for the crude SNR model.
        hyperpriors: Priors on settings of ``rate`` and ``masses``, by keys like ``"rate.gamma"``.
        own_sources: Private. Any `Sources`, in place of the formula and its ``local_rate`` and
            ``hyperpriors``. Their weights give the count, unless ``events_per_year`` does. A model
            file's ``sources`` or ``detections`` are read into it.
        own_samples: Private. What a model file's ``hyperposterior`` is read into.
    """

    masses: Masses | None = None
    rate: MergerRate = Field(default_factory=MergerRate)
    errors: MeasurementErrors = Field(default_factory=MeasurementErrors)
    events_per_year: float | None = Field(default=None, gt=0)
    local_rate: float | None = Field(default=None, gt=0)
    cutoff: float = Field(default=1.0, gt=0)
    alpha: Literal["latent", "unity"] = "latent"
    alpha_floor: float = Field(default=0.02, ge=0)
    hyperpriors: dict[str, Hyperprior] = Field(default_factory=dict)
    own_sources: SkipJsonSchema[InstanceOf[Sources] | None] = Field(default=None, exclude=True)
    own_samples: SkipJsonSchema[Hyperposterior | None] = Field(default=None, exclude=True)

    @field_validator("own_sources", mode="before")
    @classmethod
    def _check_own_sources(cls, given: Any) -> Any:
        """Rebuild the rows that `to_dict` stored, or check those of a subclass."""
        if isinstance(given, dict) and "sample" in given:
            return PopulationTable.from_dict(given)
        if isinstance(given, dict):
            if given.keys() != set(Rows._fields):
                raise ValueError("this record lacks the rows; take the model from a saved fit")
            return SourceTable(**given)
        if isinstance(given, Sources) and not isinstance(given, SourceTable | PopulationTable):
            SourceTable(*given.rows())  # raises if they are not fit to store
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.own_sources is not None:
            if any(getattr(self, key) != unset for key, unset in _no_formula().items()):
                raise ValueError(f"own_sources take the place of {', '.join(_no_formula())}")
            return self
        if self.masses is None:
            raise ValueError("masses is missing (add it)")
        if (self.events_per_year is None) == (self.local_rate is None):
            raise ValueError("give exactly one of events_per_year and local_rate")
        known = _numbers({"rate": self.rate.model_dump(), "masses": self.masses.model_dump()})
        for key in (*self.hyperpriors, *(self.own_samples.samples if self.own_samples else ())):
            if key not in known:
                raise ValueError(f"hyperprior {key!r} names no setting; use {', '.join(known)}")
        return self

    @model_serializer(mode="wrap")
    def _dump(self, dump_fields: Callable[[Any], Any]):  # type: ignore[no-untyped-def]
        """Dumps go into cache keys and summaries, so own sources appear there as their key.

        This has no return type, because pydantic's schema would show that and not the fields.
        """
        values = dump_fields(self)
        if self.own_samples is not None:
            values["own_samples"] = self.own_samples.key()
        if self.own_sources is None:
            return values
        others = {key: value for key, value in values.items() if key not in _no_formula()}
        years = {} if self.table is None else {"years": self.table.years}
        return others | {"own_sources": self.own_sources.key() | years}

    def to_dict(self) -> dict[str, Any]:
        """Return plain values that rebuild it anywhere. Own sources come back as a table."""
        values = self.model_dump(mode="json", exclude_none=True)
        if self.own_samples is not None:
            values["own_samples"] = self.own_samples.model_dump(mode="json")
        if self.table is not None:
            values["own_sources"] = self.table.to_dict()
        elif self.own_sources is not None:
            columns = self.own_sources.rows()._asdict()
            values["own_sources"] = {name: column.tolist() for name, column in columns.items()}
        return values

    def replace(self, **changes: Any) -> Self:
        """Return a validated copy.

        A new count takes the place of a rate, and the reverse. Own sources take the formula's.
        """
        if any(changes.get(key) is not None for key in ("events_per_year", "local_rate")):
            changes = {"events_per_year": None, "local_rate": None} | changes
        if changes.get("own_sources") is not None:
            changes = _no_formula() | changes
        return super().replace(**changes)

    def sources(self, cosmology: Cosmology) -> Sources:
        """Return its mergers, detected or not."""
        if self.own_sources is not None:
            return self.own_sources
        assert self.masses is not None
        return FormulaSources(self.masses, self.rate, cosmology)

    @property
    def table(self) -> PopulationTable | None:
        """Private. The user's table, if it is one."""
        return self.own_sources if isinstance(self.own_sources, PopulationTable) else None

    @property
    def sampled(self) -> PopulationTable | Hyperposterior | None:
        """Private. What its variants are drawn from as a whole, and not setting by setting."""
        return self.table or self.own_samples

    def with_all_rows(self) -> "Population":
        """Private. Return it with the whole of its table, and not a sample, to draw a mock from."""
        if self.table is None:
            return self
        return self.model_copy(update={"own_sources": self.table.whole()})

    def drawn(self, probabilities: Sequence[float] | Array) -> "Population":
        """Return the population with each hyperparameter at a quantile of its prior.

        The quantiles go with the hyperpriors in the alphabetical order of their keys. One more
        comes first, if it chooses a sample of a hyperposterior or a bootstrap of a table.
        """
        if self.table is not None:
            seed = int(probabilities[0] * _BOOTSTRAPS)
            return self.model_copy(update={"own_sources": self.table.resampled(seed)})
        settings: dict[str, float] = {}
        if self.own_samples is not None:
            settings |= self.own_samples.sample(probabilities[0])
            probabilities = probabilities[1:]
        for key, probability in zip(sorted(self.hyperpriors), probabilities, strict=True):
            settings[key] = self.hyperpriors[key].quantile(float(probability))
        if not settings:
            return self

        values: dict[str, Any] = self.model_dump() | {"hyperpriors": {}, "own_samples": None}
        for key, value in settings.items():
            *tables, name = key.split(".")
            table = values
            for step in tables:
                table = table[step]
            table[name] = value
        return Population.checked(values, "A hyperprior reaches impossible values; narrow it")

    def implausible_rate(self, local_rate: float) -> str | None:
        """Return a message if the ``local_rate`` that ``events_per_year`` needs is implausible."""
        if self.masses is None:  # only the formula has a local rate
            return None
        primary, secondary = self.masses.pair(np.array(0.5), np.array(0.5))  # a typical binary
        black_holes = sum(bool(mass > _HEAVIEST_NEUTRON_STAR) for mass in (primary, secondary))
        kind, low, high = _PLAUSIBLE_RATES[black_holes]
        may_be_rare = primary > _HEAVIEST_STELLAR_BLACK_HOLE
        if local_rate <= high and (local_rate >= low or may_be_rare):
            return None
        return (
            f"For this network to detect events_per_year = {self.events_per_year:,.0f}, {kind} "
            f"must merge at {local_rate:.3g} per Gpc^3 and year, where {low:g} to {high:g} is "
            "plausible. If the count was meant for another network, give local_rate in its place."
        )


def _no_formula() -> dict[str, Any]:
    """Return the settings that belong to the formula alone, as they are when it is not used."""
    unset = dict.fromkeys(("masses", "local_rate", "own_samples"))
    return unset | {"rate": MergerRate(), "hyperpriors": {}}


def _numbers(table: dict[str, Any], prefix: str = "") -> list[str]:
    """List the dotted keys of the numbers in nested tables."""
    keys = []
    for name, value in table.items():
        if isinstance(value, dict):
            keys += _numbers(value, f"{prefix}{name}.")
        elif isinstance(value, float):
            keys.append(prefix + name)
    return keys
