"""Source-frame mass distributions, in solar masses.

Each maps two numbers on [0, 1] to a primary and a secondary mass, so that one function serves
quadrature and simulation alike. The primary mass rises with the first number alone.
"""

from functools import lru_cache
from typing import Annotated, Literal, Self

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
        """Return the primary and secondary masses."""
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
        return _power_law_peak(self)[0].quantile(probability)

    def pair(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Return the primary and secondary masses."""
        primaries, secondaries, share_below = _power_law_peak(self)
        primary = primaries.quantile(first)
        return primary, np.minimum(secondaries.quantile(second * share_below(primary)), primary)


@lru_cache(maxsize=8)
def _power_law_peak(model: PowerLawPeak) -> tuple[Tabulated, Tabulated, EvenTable]:
    mass = np.linspace(model.minimum, model.maximum, 4096)
    power_law = mass**-model.slope / np.trapezoid(mass**-model.slope, mass)
    peak = np.exp(-0.5 * ((mass - model.peak_mean) / model.peak_sd) ** 2)
    peak /= np.sqrt(2 * np.pi) * model.peak_sd
    taper = np.ones_like(mass)
    if model.taper > 0:
        way = np.clip((mass - model.minimum) / model.taper, 1e-9, 1 - 1e-9)
        taper = np.exp(-np.logaddexp(0, 1 / way - 1 / (1 - way)))
    mixture = (1 - model.peak_weight) * power_law + model.peak_weight * peak
    secondaries = Tabulated(mass, mass**model.secondary_slope * taper)
    share_below = EvenTable(model.minimum, model.maximum, secondaries.probability_below(mass))
    return Tabulated(mass, mixture * taper), secondaries, share_below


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
