"""From the options of `simulate` to the true velocity and density dipole, as ICRS vectors."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer.config.hypotheses import (
    AnglesLike,
    Direction,
    Hypothesis,
    Speed,
    cmb_apex,
    direction_from,
)
from dipole_infer.config.model import Model

LengthOrVector: TypeAlias = float | Sequence[float] | Array
VelocityLike: TypeAlias = str | LengthOrVector

_MAX_BETA = 0.5
_MAX_DENSITY_DIPOLE = 1.0  # beyond it, 1 + D.n is negative somewhere


def true_dipoles(
    model: Model,
    velocity: VelocityLike,
    direction: AnglesLike | None = None,
    intrinsic: LengthOrVector | None = None,
    intrinsic_direction: AnglesLike | None = None,
) -> tuple[Array, Array]:
    """Return the velocity over c and the density dipole D, each of shape ``(3,)``.

    A length points along the first of these that exists: its own option for a direction; for D,
    ``direction``; the named hypothesis's; the CMB's apex.
    """
    amplitude: LengthOrVector = 0.0
    apex = density_axis = cmb_apex()
    if isinstance(velocity, str):
        hypothesis = _named_hypothesis(model, velocity)
        velocity, size = _central(hypothesis.speed), hypothesis.intrinsic.amplitude
        amplitude = _central(size) if isinstance(size, Speed) else size
        apex = hypothesis.direction or apex
        density_axis = hypothesis.intrinsic.direction or apex

    given_apex = None if direction is None else direction_from(direction, "--direction")
    true_velocity = _vector("--velocity", velocity, given_apex, apex, _MAX_BETA)

    given_axis = None
    if intrinsic_direction is not None:
        if intrinsic is None and not amplitude:
            raise InputError(
                f"{option('--intrinsic-direction')} needs an amplitude. "
                f"Give {option('--intrinsic')} too."
            )
        given_axis = direction_from(intrinsic_direction, "--intrinsic-direction")
    if intrinsic is not None:
        amplitude = intrinsic
    density_dipole = _vector(
        "--intrinsic", amplitude, given_axis, given_apex or density_axis, _MAX_DENSITY_DIPOLE
    )
    return true_velocity, density_dipole


def _named_hypothesis(model: Model, name: str) -> Hypothesis:
    """Look one up. The free ones are priors, and name no velocity."""
    hypotheses = model.all_hypotheses()
    names = [known for known in hypotheses if not known.startswith("free")]
    if name not in names:
        raise InputError(
            f"{option('--velocity')} takes v/c or one of {', '.join(names)}, not {name!r}."
        )
    return hypotheses[name]


def _central(size: Speed) -> float:
    """Return the centre of a normal prior, or the median of any other."""
    if size.normal:
        centre, _ = size.normal
        return centre
    return float(size.quantile(np.array(0.5)))


def _vector(
    flag: str, value: LengthOrVector, given: Direction | None, default: Direction, limit: float
) -> Array:
    """Check a 3-vector, or make one from a length and the ``given`` or ``default`` direction."""
    value = np.asarray(value, dtype=float)
    is_length = value.ndim == 0
    if not is_length and (value.shape != (3,) or given is not None):
        raise InputError(
            f"{option(flag)} takes a length, with or without a direction, or one 3-vector."
        )
    length = value if is_length else np.linalg.norm(value)
    if not 0 <= length <= limit:
        raise InputError(
            f"{option(flag)} must lie between 0 and {limit:g}, not {length:g}. It has no unit: "
            "370 km/s is a v/c of 1.23e-3."
        )
    return value * (given or default).vector if is_length else value
