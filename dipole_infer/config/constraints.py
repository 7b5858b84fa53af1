"""Gaussian results from elsewhere, which join a fit beside the events."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from itertools import chain, combinations
from typing import Any, NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.physics import sky

# A fit keeps a replica of every value for every draw. More values than this say nothing that their
# best-fitting vectors do not.
MAX_VALUES = 200
_FRAMES = ("icrs", "galactic")
# A nuisance's prior is added to the covariance. If it moves the values by this many of their
# errors, the sum keeps six digits of those errors; at a thousand times more it keeps none.
_WIDEST_PRIOR = 1e5


class Nuisance(NamedTuple):
    """``q`` parameters that move a `Constraint`'s values, with independent Gaussian priors.

    They are fitted beside the velocity. Constraints that give one the same name share it.

    Attributes:
        response: The change in each value per unit of each parameter, shape ``(n, q)``; or
            ``(n,)`` for one parameter.
        sd: The widths of their priors: one number, or shape ``(q,)``.
        mean: The centres of their priors, likewise.

    Examples:
        >>> zero_point = dipole_infer.Nuisance(response=[1, 1, 1], sd=0.002)
        >>> survey = dipole_infer.Constraint(
        ...     "survey", [0.03, 0, 0], 1e-6 * np.eye(3), frame="icrs",
        ...     nuisances={"zero_point": zero_point},
        ... )
        >>> survey.nuisances["zero_point"].response.shape
        (3, 1)
    """

    response: Any
    sd: Any
    mean: Any = 0.0


@dataclass(frozen=True, eq=False, repr=False)
class Constraint:
    """Any Gaussian result on our velocity v, or on a mix of it and a density dipole D.

        values ~ Normal(R v + Q D + nuisances, covariance)

    v is in units of c, and D is the dipole of a density 1 + D.n. Give constraints to `fit`, in a
    list with a catalogue or a Measurement, or alone. Each is taken as independent of the rest.

    Attributes:
        name: What results call it.
        values: The ``n`` measured numbers. Most often they are the three components of a vector.
        covariance: Their covariance matrix, shape ``(n, n)``.
        frame: ``"icrs"`` or ``"galactic"``: the Cartesian axes in which v and D are meant.
        response: R, shape ``(n, 3)``. One number means that many times the identity: 1 for a
            measured velocity, and 2 + x(1 + alpha) for the dipole in a count of quasars.
        intrinsic_response: Q, likewise. It is 1 for a count of sources that share the density
            dipole of the events.
        nuisances: Any further parameters that move the values, each a `Nuisance`, by name.

    Examples:
        >>> velocity = mock.scenario.velocity  # as a sharper survey might have found it
        >>> survey = dipole_infer.Constraint("survey", velocity, 1e-6 * np.eye(3), frame="icrs")
        >>> both = dipole_infer.fit([fit.measurement, survey])
        >>> both.summary["beta"]["sd"] < 1e-3 < fit.summary["beta"]["sd"]
        True
    """

    name: str
    values: Any
    covariance: Any
    _: KW_ONLY
    frame: str
    response: Any = 1.0
    intrinsic_response: Any = 0.0
    nuisances: Mapping[str, Nuisance] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError('The first argument of a Constraint is its name, such as "quasars".')
        try:
            self._store_as_arrays()
            self._check_widths()
            self._check_units()
        except InputError as error:
            raise InputError(f"The constraint {self.name!r}: {error.message}") from None

    def _store_as_arrays(self) -> None:
        if self.frame not in _FRAMES:
            raise InputError(f'frame cannot be {self.frame!r}. Use "icrs" or "galactic".')
        values = _values(self.values)
        checked = {
            "values": values,
            "covariance": _covariance(self.covariance, len(values)),
            "response": _response("response", self.response, len(values)),
            "intrinsic_response": _response(
                "intrinsic_response", self.intrinsic_response, len(values)
            ),
            "nuisances": _nuisances(self.nuisances, len(values)),
        }
        for attribute, value in checked.items():
            object.__setattr__(self, attribute, value)
        arrays = [self.values, self.covariance, self.response, self.intrinsic_response]
        for array in chain(arrays, *self.nuisances.values()):
            array.flags.writeable = False  # a fit holds them, and must not change later
        if not (self.response.any() or self.intrinsic_response.any()):
            raise InputError("both responses are zero, so it says nothing. Give one of them.")

    def _check_widths(self) -> None:
        root = np.linalg.cholesky(self.covariance)
        for name, nuisance in self.nuisances.items():
            width = np.linalg.norm(np.linalg.solve(root, nuisance.response * nuisance.sd), 2)
            if width > _WIDEST_PRIOR:
                raise InputError(
                    f"the prior of {name} is {width:.2g} times as wide as the error with which the "
                    f"values measure it, and over {_WIDEST_PRIOR:g} times would spoil the sums by "
                    "rounding. Lower its sd, and centre its mean: 100 times is as good as flat."
                )

    def _check_units(self) -> None:
        """Refuse a result that only makes sense in km/s: its speed, or least error, exceeds c."""
        if not self.response.any():
            return
        shift, covariance = widened(self.covariance, self.nuisances.values())
        root = np.linalg.cholesky(covariance)
        response = np.linalg.solve(root, self.response)
        velocity, *_ = np.linalg.lstsq(response, np.linalg.solve(root, self.values - shift))
        speed, least_error = np.linalg.norm(velocity), 1 / np.linalg.norm(response, 2)
        if speed >= 1 or least_error >= 1:
            raise InputError(
                f"it gives v/c = {speed:.3g} +- {least_error:.3g}. Velocities are in units of c: "
                f"divide km/s by {sky.SPEED_OF_LIGHT}, and their covariance by its square."
            )

    def __repr__(self) -> str:
        return f"<Constraint {self.name!r}: {len(self.values)} values, {self.frame} axes>"

    def to_dict(self) -> dict[str, Any]:
        """Return plain values, for JSON. Floats survive the round trip exactly."""
        arrays = ("values", "covariance", "response", "intrinsic_response")
        nuisances = {
            name: {key: array.tolist() for key, array in nuisance._asdict().items()}
            for name, nuisance in self.nuisances.items()
        }
        return {
            "name": self.name,
            "frame": self.frame,
            **{key: getattr(self, key).tolist() for key in arrays},
            "nuisances": nuisances,
        }

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Constraint":
        """Invert `to_dict`."""
        nuisances = {name: Nuisance(**entry) for name, entry in values["nuisances"].items()}
        others = {key: value for key, value in values.items() if key != "nuisances"}
        return cls(**others, nuisances=nuisances)


def widened(covariance: Array, nuisances: Iterable[Nuisance]) -> tuple[Array, Array]:
    """Integrate Gaussian nuisances out of Gaussian values.

    Each shifts their mean by N mean, and adds N diag(sd^2) N^T to their covariance.

    Returns:
        The whole shift, shape ``(n,)``, and the covariance, shape ``(n, n)``.
    """
    shift = np.zeros(len(covariance))
    for nuisance in nuisances:
        spread = nuisance.response * nuisance.sd
        shift = shift + nuisance.response @ nuisance.mean
        covariance = covariance + spread @ spread.T
    return shift, covariance


def each_once(constraints: Iterable[Constraint]) -> tuple[Constraint, ...]:
    """Drop exact repeats, as when two saved fits hold one constraint, and refuse near ones."""
    kept: list[Constraint] = []
    for constraint in constraints:
        if all(constraint.to_dict() != other.to_dict() for other in kept):
            kept.append(constraint)
    for first, second in combinations(kept, 2):
        if first.name == second.name:
            raise InputError(f"Two different constraints are named {first.name!r}. Rename one.")
        if first.values.any() and np.array_equal(first.values, second.values):
            raise InputError(
                f"The constraints {first.name!r} and {second.name!r} have the same values, so one "
                "result would count twice. Give it once."
            )
    return tuple(kept)


def _numbers(name: str, given: Any) -> Array:
    """Return a copy as floats, so that the caller's later changes cannot reach a fit."""
    if hasattr(given, "unit"):
        raise InputError(f"{name} has a unit. Give plain numbers, with velocities in units of c.")
    try:
        numbers = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers.") from None
    if not np.isfinite(numbers).all() or np.ma.is_masked(given):
        raise InputError(f"{name} has a missing or infinite number. Mend it, or leave it out.")
    return numbers


def _values(given: Any) -> Array:
    values = np.atleast_1d(_numbers("values", given))
    if values.ndim > 1 or not values.size:
        raise InputError(f"values must be one flat list of numbers, not of shape {values.shape}.")
    if values.size > MAX_VALUES:
        raise InputError(
            f"it has {values.size:,} values, and the most is {MAX_VALUES}. Fit the velocity to "
            "them by least squares, and give that with its covariance, which loses nothing."
        )
    return values


def _covariance(given: Any, size: int) -> Array:
    covariance = _numbers("covariance", given)
    # A flat list could hold errors or variances, so it is never accepted.
    if covariance.shape != (size, size):
        raise InputError(
            f"covariance must be a matrix of shape {(size, size)}, not {covariance.shape}. For "
            "independent errors sd, one for each value, give np.diag(sd**2)."
        )
    variances = np.diag(covariance)
    if variances.min() > 0:
        correlation = covariance / np.sqrt(np.outer(variances, variances))
        symmetric = np.allclose(correlation, correlation.T, rtol=0, atol=1e-6)
        if symmetric and np.linalg.eigvalsh(correlation)[0] > 1e-12:
            return (covariance + covariance.T) / 2
    raise InputError(
        "covariance must be symmetric and positive definite. Check its entries, and leave out any "
        "value that has no error or that the others determine."
    )


def _response(name: str, given: Any, size: int) -> Array:
    response = _numbers(name, given)
    if response.ndim == 0 and response == 0:
        return np.zeros((size, 3))
    if response.ndim == 0 and size == 3:
        return response * np.eye(3)
    if response.shape == (3,) and size == 1:
        return response[None]
    if response.shape != (size, 3):
        raise InputError(
            f"{name} must have shape {(size, 3)}: a row for each value, and a column for each "
            "axis. One number will do only if the values are the three components of a vector."
        )
    return response


def _nuisances(given: Any, size: int) -> dict[str, Nuisance]:
    if not isinstance(given, Mapping) or not all(isinstance(n, Nuisance) for n in given.values()):
        raise InputError('nuisances maps names to Nuisances, as in {"offset": Nuisance(...)}.')
    return {name: _nuisance(name, nuisance, size) for name, nuisance in given.items()}


def _nuisance(name: str, given: Nuisance, size: int) -> Nuisance:
    if not (isinstance(name, str) and name.isidentifier() and name.isascii()):
        raise InputError(f"a nuisance cannot be called {name!r}. Use letters, digits and _.")
    response = _numbers(f"the response of {name}", given.response)
    if response.ndim == 1:
        response = response[:, None]
    if response.ndim != 2 or len(response) != size or not response.size:
        raise InputError(f"the response of {name} needs a row for each of the {size} values.")
    count = response.shape[1]
    sd, mean = _numbers(f"the sd of {name}", given.sd), _numbers(f"the mean of {name}", given.mean)
    if {sd.shape, mean.shape} - {(), (count,)} or sd.min() <= 0:
        raise InputError(
            f"the sd and the mean of {name} must each be one number, or {count} of them, and the "
            "sd must be above zero."
        )
    return Nuisance(response, np.full(count, sd), np.full(count, mean))
