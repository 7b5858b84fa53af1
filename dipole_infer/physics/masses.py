"""Source-frame mass distributions, in solar masses.

Each maps two numbers on [0, 1] to a primary and a secondary mass, so that one function serves
quadrature and simulation alike. The primary mass rises with the first number alone.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_serializer, model_validator

from dipole_infer._support.arrays import Array
from dipole_infer._support.settings import Settings
from dipole_infer._support.tables import EvenTable, Tabulated


class _IndependentPair(Settings):
    """Two masses drawn independently from one distribution, the heavier first."""

    def single(self, probability: Array) -> Array:
        """Return the quantile of one star's mass."""
        raise NotImplementedError

    def pair(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Return the primary and secondary masses.

        The larger of two uniform numbers lies below u with chance u^2, so it is the square root of
        a uniform one. The smaller is then uniform below it.
        """
        larger = np.sqrt(first)
        return self.single(larger), self.single(larger * second)


class UniformMasses(_IndependentPair):
    """Both masses uniform between ``minimum`` and ``maximum``."""

    model: Literal["uniform"] = "uniform"
    minimum: float = Field(gt=0)
    maximum: float

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.maximum <= self.minimum:
            raise ValueError("maximum must exceed minimum")
        return self

    def single(self, probability: Array) -> Array:
        return self.minimum + (self.maximum - self.minimum) * probability


class GaussianMasses(_IndependentPair):
    """Both masses Gaussian, cut at five standard deviations and at a tenth of the mean."""

    model: Literal["gaussian"] = "gaussian"
    mean: float = Field(gt=0)
    sd: float = Field(gt=0)

    def single(self, probability: Array) -> Array:
        return _gaussian(self.mean, self.sd).quantile(probability)


@lru_cache(maxsize=8)
def _gaussian(mean: float, sd: float) -> Tabulated:
    mass = np.linspace(max(mean - 5 * sd, mean / 10), mean + 5 * sd, 2048)
    return Tabulated(mass, np.exp(-0.5 * ((mass - mean) / sd) ** 2))


class PowerLawPeak(Settings):
    """The Power Law + Peak model of Talbot & Thrane (2018).

    The primary follows m^-slope plus a Gaussian peak, and the secondary m^secondary_slope up to
    the primary. Both are tapered over ``taper`` solar masses above ``minimum``.

    The power law ends at ``maximum``, and so does the peak unless it has a ``peak_maximum``. With
    one, the peak is normalised between ``minimum`` and that, as gwpopulation's is with 100.
    """

    model: Literal["power-law-peak"] = "power-law-peak"
    slope: float = Field(default=3.4, ge=-10, le=15)
    secondary_slope: float = Field(default=1.1, ge=-10, le=15)
    minimum: float = Field(default=5.1, gt=0)
    maximum: float = 87.0
    taper: float = Field(default=4.8, ge=0)
    peak_mean: float = Field(default=34.0, gt=0)
    peak_sd: float = Field(default=3.6, gt=0)
    peak_weight: float = Field(default=0.03, ge=0, lt=1)
    peak_maximum: float | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.maximum <= self.minimum + self.taper:
            raise ValueError("maximum must exceed minimum + taper")
        if self.peak_maximum is not None and self.peak_maximum <= self.peak_mean:
            raise ValueError("peak_maximum must exceed peak_mean")
        return self

    @model_serializer(mode="wrap")
    def _dump(self, dump_fields: Callable[[Any], Any]):  # type: ignore[no-untyped-def]
        """Leave out an unset ``peak_maximum``: banks and saved fits hold digests of the rest."""
        return {key: value for key, value in dump_fields(self).items() if value is not None}

    def single(self, probability: Array) -> Array:
        """Return the quantile of the primary mass."""
        primary = _power_law_peak(self).primary
        if self.peak_maximum is None:
            return primary.quantile(probability)
        return primary.tail_quantile(probability)

    def pair(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Return the primary and secondary masses."""
        return _power_law_peak(self).with_secondary(self.single(first), second)


class BrokenPowerLawTwoPeaks(Settings):
    """The LVK's Broken Power Law + 2 Peaks, as gwpopulation writes it.

        p(m1) ~ [power_law_weight P + peak_weight_1 N_1 + (1 - those two) N_2] S(m1)

    P goes as m^-slope_1 below ``break_mass`` and as m^-slope_2 above, and N_i are Gaussians. Each
    is normalised between ``minimum`` and ``maximum``. S is the taper of `PowerLawPeak`. The
    secondary follows m^secondary_slope up to the primary, with a minimum and a taper of its own.
    """

    model: Literal["broken-power-law-two-peaks"] = "broken-power-law-two-peaks"
    slope_1: float = Field(ge=-10, le=15)
    slope_2: float = Field(ge=-10, le=15)
    break_mass: float
    peak_mean_1: float = Field(gt=0)
    peak_sd_1: float = Field(gt=0)
    peak_mean_2: float = Field(gt=0)
    peak_sd_2: float = Field(gt=0)
    power_law_weight: float = Field(ge=0, le=1)
    peak_weight_1: float = Field(ge=0, le=1)
    minimum: float = Field(gt=0)
    taper: float = Field(ge=0)
    maximum: float = 300.0
    secondary_slope: float = Field(ge=-10, le=15)
    secondary_minimum: float = Field(gt=0)
    secondary_taper: float = Field(ge=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.minimum < self.break_mass < self.maximum:
            raise ValueError("break_mass must lie between minimum and maximum")
        if self.maximum <= max(self.minimum + self.taper, self.peak_mean_1, self.peak_mean_2):
            raise ValueError("maximum must exceed minimum + taper, and the means of the peaks")
        if self.power_law_weight + self.peak_weight_1 > 1 + 1e-6:  # samples are often rounded
            raise ValueError("power_law_weight + peak_weight_1 must be at most 1")
        if self.secondary_minimum > self.minimum:
            raise ValueError("secondary_minimum must be at most minimum")
        return self

    def single(self, probability: Array) -> Array:
        """Return the quantile of the primary mass."""
        return _broken_power_law(self).primary.tail_quantile(probability)

    def pair(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Return the primary and secondary masses."""
        return _broken_power_law(self).with_secondary(self.single(first), second)


class _PairTables(NamedTuple):
    primary: Tabulated
    secondary: Tabulated  # before it is limited by the primary
    secondaries_below: EvenTable  # its cumulative distribution function

    @classmethod
    def of(cls, primary: Tabulated, mass: Array, secondary_density: Array) -> "_PairTables":
        """Tabulate the secondary, from its density at evenly spaced masses."""
        secondary = Tabulated(mass, secondary_density)
        below = EvenTable(mass[0], mass[-1], secondary.probability_below(mass))
        return cls(primary, secondary, below)

    def with_secondary(self, primary: Array, second: Array) -> tuple[Array, Array]:
        """Return the primary, and the secondary at the quantile ``second`` of those below it."""
        secondary = self.secondary.quantile(second * self.secondaries_below(primary))
        return primary, np.minimum(secondary, primary)  # interpolation may overshoot


@lru_cache(maxsize=8)
def _power_law_peak(model: PowerLawPeak) -> _PairTables:
    even = mass = np.linspace(model.minimum, max(model.maximum, model.peak_maximum or 0), 4096)
    if model.peak_maximum is not None:  # one part ends before the other, so put nodes at that step
        step = min(model.maximum, model.peak_maximum)
        mass = np.union1d(even, [step, step + 1e-9])
    power_law = _normalised(mass, (mass <= model.maximum) * mass**-model.slope)
    peak = np.exp(-0.5 * ((mass - model.peak_mean) / model.peak_sd) ** 2)
    if model.peak_maximum is None:
        peak /= np.sqrt(2 * np.pi) * model.peak_sd
    else:
        peak = _normalised(mass, (mass <= model.peak_maximum) * peak)
    mixture = (1 - model.peak_weight) * power_law + model.peak_weight * peak
    primary = Tabulated(mass, mixture * _taper(mass, model.minimum, model.taper))
    taper = _taper(even, model.minimum, model.taper)
    return _PairTables.of(primary, even, even**model.secondary_slope * taper)


@lru_cache(maxsize=8)
def _broken_power_law(model: BrokenPowerLawTwoPeaks) -> _PairTables:
    mass = np.geomspace(model.minimum, model.maximum, 8192)
    slope = np.where(mass < model.break_mass, model.slope_1, model.slope_2)
    power_law = _normalised(mass, (mass / model.break_mass) ** -slope)
    mixture = (
        model.power_law_weight * power_law
        + model.peak_weight_1 * _peak(mass, model.peak_mean_1, model.peak_sd_1)
        + max(1 - model.power_law_weight - model.peak_weight_1, 0)
        * _peak(mass, model.peak_mean_2, model.peak_sd_2)
    )
    primary = Tabulated(mass, mixture * _taper(mass, model.minimum, model.taper))

    mass = np.linspace(model.secondary_minimum, model.maximum, 8192)
    taper = _taper(mass, model.secondary_minimum, model.secondary_taper)
    return _PairTables.of(primary, mass, mass**model.secondary_slope * taper)


def _peak(mass: Array, mean: float, sd: float) -> Array:
    """Return a Gaussian, normalised over these masses, even if it is narrow or lies below them."""
    exponent = -0.5 * ((mass - mean) / sd) ** 2
    return _normalised(mass, np.exp(exponent - exponent.max()))


def _normalised(mass: Array, density: Array) -> Array:
    return density / np.trapezoid(density, mass)


def _taper(mass: Array, minimum: float, width: float) -> Array:
    """Return S = 1 / (1 + exp(1/x - 1/(1 - x))), which rises from 0 to 1 as x does.

    Here x = (mass - minimum) / width.
    """
    if width == 0:
        return np.ones_like(mass)
    x = np.clip((mass - minimum) / width, 1e-9, 1 - 1e-9)
    return np.exp(-np.logaddexp(0, 1 / x - 1 / (1 - x)))  # the plain form overflows near x = 0


class MixedMasses(Settings):
    """A black hole with an independent neutron star."""

    model: Literal["mixed"] = "mixed"
    black_hole: PowerLawPeak
    neutron_star: Annotated[UniformMasses | GaussianMasses, Field(discriminator="model")]

    def pair(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Return the primary and secondary masses."""
        return self.black_hole.single(first), self.neutron_star.single(second)


Masses = Annotated[
    UniformMasses | GaussianMasses | PowerLawPeak | BrokenPowerLawTwoPeaks | MixedMasses,
    Field(discriminator="model"),
]


def chirp_mass(primary: Array, secondary: Array) -> Array:
    """Return (m1 m2)^(3/5) / (m1 + m2)^(1/5), in the frame and unit of the component masses."""
    product = primary * secondary
    return (product * product * product / (primary + secondary)) ** 0.2
