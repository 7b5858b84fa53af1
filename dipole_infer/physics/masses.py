"""Source-frame mass distributions, in solar masses.

Each maps two numbers on [0, 1] to a primary and a secondary mass, so that one function serves
quadrature and simulation alike. The primary mass rises with the first number alone.
"""

from functools import lru_cache
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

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

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.maximum <= self.minimum + self.taper:
            raise ValueError("maximum must exceed minimum + taper")
        return self

    def single(self, probability: Array) -> Array:
        """Return the quantile of the primary mass."""
        return _power_law_peak(self).primary.quantile(probability)

    def pair(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Return the primary and secondary masses."""
        tables = _power_law_peak(self)
        primary = tables.primary.quantile(first)
        secondary = tables.secondary.quantile(second * tables.secondaries_below(primary))
        return primary, np.minimum(secondary, primary)  # interpolation may overshoot


class _PowerLawPeakTables(NamedTuple):
    primary: Tabulated
    secondary: Tabulated  # before it is limited by the primary
    secondaries_below: EvenTable  # its cumulative distribution function


@lru_cache(maxsize=8)
def _power_law_peak(model: PowerLawPeak) -> _PowerLawPeakTables:
    mass = np.linspace(model.minimum, model.maximum, 4096)
    power_law = mass**-model.slope / np.trapezoid(mass**-model.slope, mass)
    peak = np.exp(-0.5 * ((mass - model.peak_mean) / model.peak_sd) ** 2)
    peak /= np.sqrt(2 * np.pi) * model.peak_sd
    mixture = (1 - model.peak_weight) * power_law + model.peak_weight * peak
    taper = _taper(mass, model.minimum, model.taper)
    secondary = Tabulated(mass, mass**model.secondary_slope * taper)
    below = EvenTable(model.minimum, model.maximum, secondary.probability_below(mass))
    return _PowerLawPeakTables(Tabulated(mass, mixture * taper), secondary, below)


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
    UniformMasses | GaussianMasses | PowerLawPeak | MixedMasses, Field(discriminator="model")
]


def chirp_mass(primary: Array, secondary: Array) -> Array:
    """Return (m1 m2)^(3/5) / (m1 + m2)^(1/5), in the frame and unit of the component masses."""
    product = primary * secondary
    return (product * product * product / (primary + secondary)) ** 0.2
