"""Hypotheses: priors on the observer's speed and direction, and on an intrinsic dipole."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Self, TypeAlias

import numpy as np
from pydantic import Field, field_validator, model_validator

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer._support.settings import Settings
from dipole_infer.physics import sky

CMB_BETA = sky.CMB_SPEED / sky.SPEED_OF_LIGHT
AGN_BETA = 6e-3  # the case of Grimm et al. (2023)
DEFAULT_MAX_BETA = 0.05
LOG_UNIFORM_MIN_BETA = 1e-5
INTRINSIC_SD = 0.02  # along each axis, where a density dipole is fitted

AnglesLike: TypeAlias = Sequence[float] | str


@lru_cache  # SciPy takes a millisecond to build one, and quadrature asks thousands of times
def _truncated_normal(mean: float, sd: float) -> Any:
    """Return the Gaussian distribution of v/c, cut at 0 and 1."""
    from scipy.stats import truncnorm

    return truncnorm(-mean / sd, (1 - mean) / sd, loc=mean, scale=sd)


class Speed(Settings):
    """A prior on v/c, or on the size of a density dipole. Give exactly one attribute.

    Attributes:
        fixed: One value.
        uniform: Its lower and upper limits.
        log_uniform: Its lower and upper limits.
        normal: Its mean and standard deviation. It is cut at 0 and 1.
    """

    fixed: float | None = Field(default=None, ge=0, lt=1)
    uniform: tuple[float, float] | None = None
    log_uniform: tuple[float, float] | None = None
    normal: tuple[float, float] | None = None

    @model_validator(mode="before")
    @classmethod
    def _either_spelling(cls, values: Any) -> Any:
        if isinstance(values, dict) and "log-uniform" in values and "log_uniform" not in values:
            return {key.replace("-", "_"): value for key, value in values.items()}
        return values

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(value is not None for _, value in self) != 1:
            raise ValueError("give exactly one of fixed, uniform, log_uniform and normal")
        if self.normal and not (0 <= self.normal[0] < 1 and 0 < self.normal[1] < 1):
            raise ValueError("the mean and sd must lie between 0 and 1; a speed is in units of c")
        if self.fixed is None and not 0 <= self.limits[0] < self.limits[1] <= 1:
            raise ValueError("the limits need 0 <= lower < upper <= 1; a speed is in units of c")
        if self.log_uniform and self.log_uniform[0] == 0:
            raise ValueError("a log-uniform prior needs a lower limit above 0")
        return self

    @property
    def kind(self) -> str:
        """The name of the attribute that was given."""
        return next(name for name, value in self if value is not None)

    @property
    def limits(self) -> tuple[float, float]:
        """The smallest and largest v/c allowed."""
        if self.fixed is not None:
            return self.fixed, self.fixed
        return self.uniform or self.log_uniform or (0.0, 1.0)

    def log_density(self, beta: Array) -> Array:
        """Return ln p(v/c) inside the limits; 0 for a fixed speed."""
        lower, upper = self.limits
        if self.log_uniform:
            return -np.log(beta * math.log(upper / lower))
        if self.normal:
            return _truncated_normal(*self.normal).logpdf(beta)
        return np.full(np.shape(beta), -math.log(upper - lower) if self.uniform else 0.0)

    def quantile(self, probability: Array) -> Array:
        """Return the inverse of the cumulative distribution function."""
        lower, upper = self.limits
        if self.log_uniform:
            return lower * (upper / lower) ** probability
        if self.normal:
            return _truncated_normal(*self.normal).ppf(probability)
        return lower + probability * (upper - lower)

    def __str__(self) -> str:
        if self.fixed is not None:
            return f"{self.fixed:.4g}"
        if self.normal:
            return "{:.3g} +- {:.2g}".format(*self.normal)
        return "{} on [{:.3g}, {:.3g}]".format(self.kind.replace("_", "-"), *self.limits)


class Direction(Settings):
    """A direction, in degrees: ICRS ``ra`` and ``dec``, or Galactic ``l`` and ``b``.

    Attributes:
        sd: Its uncertainty along each axis, as a von Mises-Fisher distribution. 0 fixes it.
    """

    ra: float | None = Field(default=None, ge=-360, le=360)
    dec: float | None = Field(default=None, ge=-90, le=90)
    l: float | None = Field(default=None, ge=-360, le=360)  # noqa: E741
    b: float | None = Field(default=None, ge=-90, le=90)
    sd: float = Field(default=0.0, ge=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = {name for name, value in self if value is not None}
        if given not in ({"ra", "dec", "sd"}, {"l", "b", "sd"}):
            raise ValueError("give either ra and dec, or l and b")
        if 0 < self.sd < 1e-3:
            raise ValueError("sd must be at least 0.001 degrees, or 0 to fix the direction")
        return self

    @property
    def vector(self) -> Array:
        """The ICRS unit vector, shape ``(3,)``."""
        if self.ra is not None and self.dec is not None:
            return sky.from_degrees(self.ra, self.dec)
        assert self.l is not None and self.b is not None
        return sky.from_galactic(sky.from_degrees(self.l, self.b))


class Intrinsic(Settings):
    """A prior on the vector D of a density dipole 1 + D.n that all populations share.

    It is Gaussian about a mean, or else its size and direction have priors as a velocity's do.

    Attributes:
        amplitude: The length of the Gaussian's mean; or a prior on the length of D.
        direction: Of that mean, and needed if it is not 0; or the prior on the direction of D,
            which is isotropic by default.
        sd: The Gaussian's width along each axis. 0 fixes it.
    """

    amplitude: float | Speed = 0.0
    direction: Direction | None = None
    sd: float = Field(default=0.0, ge=0, le=1)

    @field_validator("amplitude", mode="before")
    @classmethod
    def _prior_from_table(cls, value: Any) -> Any:
        # Left to the union, a bad table would also be reported as a bad number.
        return Speed.model_validate(value) if isinstance(value, dict) else value

    @field_validator("direction", mode="before")
    @classmethod
    def _named_direction(cls, value: Any) -> Any:
        return _direction_by_name(value)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if isinstance(self.amplitude, Speed):
            if self.sd > 0:
                raise ValueError("give either a prior on the amplitude or an sd, and not both")
            return self
        if not 0 <= self.amplitude < 1:
            raise ValueError(f"the amplitude must be at least 0 and under 1, not {self.amplitude}")
        if self.amplitude > 0 and self.direction is None:
            raise ValueError("an amplitude needs a direction")
        if self.direction is not None and self.direction.sd > 0:
            raise ValueError("give the uncertainty as the dipole's own sd, not its direction's")
        return self

    @property
    def amplitude_prior(self) -> Speed | None:
        """The prior on the length of D, unless D is Gaussian."""
        return self.amplitude if isinstance(self.amplitude, Speed) else None

    @property
    def mean(self) -> Array:
        """The mean of the Gaussian, or zero if there is none: ICRS, shape ``(3,)``."""
        if self.direction is None or isinstance(self.amplitude, Speed):
            return np.zeros(3)
        return self.amplitude * self.direction.vector


class Hypothesis(Settings):
    """A prior on the observer's velocity, and on an intrinsic dipole in the density of sources.

    Give each attribute as in a model file, with a dict for a table.

    Attributes:
        speed: A fixed v/c, ``"cmb"``, or a prior such as ``{"uniform": [0, 0.05]}``.
        direction: In degrees, such as ``{"ra": 168, "dec": -7, "sd": 5}``; by default isotropic.
        intrinsic: A density dipole, such as ``{"sd": 0.02}``; by default there is none. If the
            velocity is fixed, its size may have a prior: ``{"amplitude": {"uniform": [0, 1]}}``.

    Examples:
        >>> print(dipole_infer.Hypothesis(speed=0.003, direction="cmb"))
        v/c = 0.003 towards (ra, dec) = (167.9, -6.9)
    """

    speed: Speed = Field(default_factory=lambda: Speed(uniform=(0, DEFAULT_MAX_BETA)))
    direction: Direction | None = None
    intrinsic: Intrinsic = Field(default_factory=Intrinsic)

    @field_validator("speed", mode="before")
    @classmethod
    def _fixed_speed(cls, value: Any) -> Any:
        if isinstance(value, str) and value == "cmb":
            return {"fixed": CMB_BETA}
        return {"fixed": value} if isinstance(value, int | float) else value

    @field_validator("direction", mode="before")
    @classmethod
    def _named_direction(cls, value: Any) -> Any:
        return _direction_by_name(value)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.intrinsic.amplitude_prior is not None and self.fixed_velocity is None:
            raise ValueError(
                "a prior on the intrinsic amplitude needs a fixed velocity, such as "
                'speed = "cmb" and direction = "cmb". Beside a free velocity, give the density '
                "dipole a Gaussian prior, as in intrinsic = { sd = 0.02 }"
            )
        return self

    @property
    def fixed_direction(self) -> Array | None:
        """The unit vector, if the direction is certain or, at zero speed, does not matter."""
        if self.direction is not None and self.direction.sd == 0:
            return self.direction.vector
        return np.array([0.0, 0.0, 1.0]) if self.speed.fixed == 0 else None

    @property
    def fixed_velocity(self) -> Array | None:
        """The velocity over c, ICRS, if both speed and direction are certain."""
        direction = self.fixed_direction
        return (
            None if direction is None or self.speed.fixed is None else self.speed.fixed * direction
        )

    @property
    def direction_concentration(self) -> Array:
        """The vector k of the von Mises-Fisher prior, p(n) ~ exp(k.n). It is zero if isotropic."""
        if self.direction is None or self.direction.sd == 0:
            return np.zeros(3)
        return self.direction.vector / math.radians(self.direction.sd) ** 2

    @property
    def direction_pull(self) -> Array:
        """Another name for `direction_concentration`."""
        return self.direction_concentration

    def direction_log_density(self, directions: Array) -> Array:
        """Return ln p per steradian at unit vectors ``(3, n)``, for an uncertain direction."""
        concentration = max(float(np.linalg.norm(self.direction_concentration)), 1e-12)
        peak = concentration / (math.tau * -math.expm1(-2 * concentration))
        return self.direction_concentration @ directions - concentration + math.log(peak)

    def draw(self, random: np.random.Generator, size: int) -> tuple[Array, Array, Array]:
        """Draw v/c ``(size,)``, its direction ``(size, 3)`` and the intrinsic D ``(size, 3)``."""
        beta = self.speed.quantile(random.random(size))
        if (fixed := self.fixed_direction) is not None:
            direction = np.tile(fixed, (size, 1))
        else:
            concentration = max(float(np.linalg.norm(self.direction_concentration)), 1e-12)
            drop = -np.log1p(random.random(size) * np.expm1(-2 * concentration)) / concentration
            around = sky.unit_vector(random.uniform(0, math.tau, size), np.arcsin(1 - drop))
            direction = (sky.frame_around(self.direction_concentration) @ around).T
        if self.intrinsic.amplitude_prior is not None:
            amplitude, axis, _ = free_dipole(self).draw(random, size)
            return beta, direction, amplitude[:, None] * axis
        noise = random.standard_normal((size, 3))
        return beta, direction, self.intrinsic.mean + self.intrinsic.sd * noise

    def __str__(self) -> str:
        text = f"v/c = {self.speed}" if self.speed.limits[1] in (1, self.speed.fixed) else ""
        text = text or f"v/c {self.speed}"
        if self.direction is not None:
            text += _towards(self.direction)
        elif self.speed.fixed != 0:
            text += ", any direction"
        if is_intrinsic_only(self):
            text += f"; density dipole {density_prior_text(self)}"
        elif self.intrinsic.amplitude or self.intrinsic.sd:
            text += f", density dipole {self.intrinsic.amplitude:.3g}"
            text += f" +- {self.intrinsic.sd:g}" if self.intrinsic.sd else ""
        return text


def density_prior_text(hypothesis: Hypothesis) -> str:
    """Describe the priors on the size and the direction of a density dipole that is alone."""
    size, axis = hypothesis.intrinsic.amplitude_prior, hypothesis.intrinsic.direction
    return f"{size}, any direction" if axis is None else f"{size}{_towards(axis)}"


def _towards(direction: Direction) -> str:
    ra, dec = sky.degrees(direction.vector)
    spread = f" +- {direction.sd:g} deg" if direction.sd else ""
    return f" towards (ra, dec) = ({ra:.1f}, {dec:.1f}){spread}"


def _direction_by_name(value: Any) -> Any:
    """Return the direction that "free" or "cmb" stands for. Any other value is left to validate."""
    if isinstance(value, str) and value not in ("free", "cmb"):
        raise ValueError('use "free", "cmb", or a table such as { ra = 168, dec = -7 }')
    return {"free": None, "cmb": cmb_apex()}[value] if isinstance(value, str) else value


def is_intrinsic_only(hypothesis: Hypothesis) -> bool:
    """Say whether the velocity is fixed, and the size of the density dipole has a prior instead."""
    return hypothesis.intrinsic.amplitude_prior is not None


def free_dipole(hypothesis: Hypothesis) -> Hypothesis:
    """Return the prior on the one vector that has a size and a direction to be integrated over.

    That is the velocity, unless the hypothesis `is_intrinsic_only`. Then it is D, whose size stands
    in the place of the speed, so that the same quadrature and the same sampler serve both.
    """
    if (amplitude := hypothesis.intrinsic.amplitude_prior) is None:
        return hypothesis
    return Hypothesis(speed=amplitude, direction=hypothesis.intrinsic.direction)


def dipole_sites(of_density: bool) -> tuple[str, str]:
    """Name the size and the direction of the `free_dipole`, as samplers and their draws do."""
    return ("intrinsic_amplitude", "intrinsic_direction") if of_density else ("beta", "direction")


def intrinsic_only() -> Hypothesis:
    """Return the CMB's velocity, with a density dipole of any size and direction."""
    any_size = Intrinsic(amplitude=Speed(uniform=(0, 1)))
    return Hypothesis(speed=Speed(fixed=CMB_BETA), direction=cmb_apex(), intrinsic=any_size)


def cmb_apex() -> Direction:
    """Return the direction of the CMB dipole (Planck 2018)."""
    longitude, latitude = sky.CMB_APEX
    return Direction(l=longitude, b=latitude)


def direction_from(angles: AnglesLike, flag: str, sd: float = 0.0) -> Direction:
    """Check a right ascension and a declination in degrees, or the word "cmb"."""
    name = option(flag)
    if isinstance(angles, str) and angles == "cmb":
        return Direction.checked(dict(cmb_apex()) | {"sd": sd}, str(name))
    if isinstance(angles, str) or np.shape(angles) != (2,):
        raise InputError(f"{name} takes two numbers, ra and dec in degrees, or cmb.")
    return Direction.checked({"ra": angles[0], "dec": angles[1], "sd": sd}, f"{name} (degrees)")


def named_hypotheses() -> dict[str, Hypothesis]:
    """Return the hypotheses that every analysis has, other than ``free``, which is its prior."""
    apex, cmb = cmb_apex(), Speed(fixed=CMB_BETA)
    # A density dipole adds D/2 to the count estimator, which this lifts to the AGN value.
    excess = Intrinsic(amplitude=2 * (AGN_BETA - CMB_BETA), direction=apex)
    return {
        "isotropic": Hypothesis(speed=Speed(fixed=0)),
        "cmb": Hypothesis(speed=cmb, direction=apex),
        "agn": Hypothesis(speed=Speed(fixed=AGN_BETA), direction=apex),
        "agn-intrinsic": Hypothesis(speed=cmb, direction=apex, intrinsic=excess),
        # The CatWISE quasar dipole of Secrest et al. (2022), read as a velocity.
        "catwise": Hypothesis(
            speed=Speed(normal=(2.5e-3, 0.27e-3)), direction=Direction(l=238, b=31, sd=5.5)
        ),
        # The radio-count dipole of Boehme et al. (2025, arXiv:2509.16732), likewise. Its direction
        # agrees with the CMB apex; the width of 10 degrees about that is our assumption.
        "radio": Hypothesis(
            speed=Speed(normal=(3.67 * CMB_BETA, 0.49 * CMB_BETA)), direction=apex.replace(sd=10.0)
        ),
    }
