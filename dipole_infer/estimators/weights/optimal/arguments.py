"""The four arguments of an optimal weight, each standardised and then bounded to (-1, 1).

They are chosen to be nearly independent of each other, so that polynomials of low degree suffice:

- ``distance``: ln d.
- ``source_mass``: ln M in the source frame, where a population's peaks and edges stand still.
- ``mass_ratio``: q. A boost leaves it alone, but it tells which masses are likely.
- ``snr_excess``: ln SNR, less its regression on ln d, q and a cubic in the detector-frame ln M.
  What is left is a second measure of the distance.

Each is a linear combination z of an event's `Regressors`, with a mean of 0 and a variance of 1 over
the catalogue. The argument is x = tanh(z / softness), so that no outlier has great weight.
"""

from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.estimators.summing.totals import Totals
from dipole_infer.estimators.variables import Variables

_SOFTNESS = 2.5  # in standard deviations
_LEAST_VARIANCE = 1e-8  # a column that is constant, or absent, must not be divided by zero

Item = TypeVar("Item")


class PerArgument(NamedTuple, Generic[Item]):
    """One item for each argument. Arrays with an axis of length 4 follow this order."""

    distance: Item
    source_mass: Item
    mass_ratio: Item
    snr_excess: Item


class Regressors(NamedTuple):
    """The functions of an event that the arguments combine, each of shape ``(n,)``.

    The mass is the chirp mass, in the detector frame unless it is called the source's.
    """

    one: Array
    log_distance: Array
    log_mass: Array
    log_mass_squared: Array
    log_mass_cubed: Array
    mass_ratio: Array
    log_source_mass: Array
    log_snr: Array


_ROW = {name: row for row, name in enumerate(Regressors._fields)}
# The SNR rises with the mass and then falls, as the signal leaves the band: hence the cubic.
_SNR_PREDICTORS = (
    "one",
    "log_distance",
    "log_mass",
    "log_mass_squared",
    "log_mass_cubed",
    "mass_ratio",
)


def _regressors(variables: Variables) -> Regressors:
    log_mass = variables.coordinate("chirp_mass")
    return Regressors(
        one=np.ones_like(log_mass),
        log_distance=variables.coordinate("distance"),
        log_mass=log_mass,
        log_mass_squared=log_mass**2,
        log_mass_cubed=log_mass**2 * log_mass,
        mass_ratio=_zero_where_unknown(variables, "mass_ratio"),
        log_source_mass=variables.coordinate("chirp_mass_source"),
        log_snr=_zero_where_unknown(variables, "snr"),
    )


def _zero_where_unknown(variables: Variables, name: str) -> Array:
    if not variables.has(name):
        return np.zeros(len(variables.events))
    coordinate = variables.coordinate(name)
    return np.where(np.isfinite(coordinate), coordinate, 0)


def _regressor_changes(variables: Variables, with_snr: bool) -> Regressors:
    """Return D of each regressor. D ln d and D ln M are both 1."""
    log_mass = variables.coordinate("chirp_mass")
    zero, one = np.zeros_like(log_mass), np.ones_like(log_mass)
    return Regressors(
        one=zero,
        log_distance=one,
        log_mass=one,
        log_mass_squared=2 * log_mass,
        log_mass_cubed=3 * log_mass**2,
        mass_ratio=zero,
        log_source_mass=np.asarray(variables.change("chirp_mass_source")),
        log_snr=np.asarray(variables.change("snr")) if with_snr else zero,
    )


@dataclass(frozen=True, eq=False)
class RegressorSums(Totals):
    """The sum over events of r r^T, for the `Regressors` r; shape ``(8, 8)``."""

    products: Array

    @property
    def events(self) -> float:
        """The number of events that were summed."""
        return float(self.products[_ROW["one"], _ROW["one"]])


def sum_regressors(variables: Variables) -> RegressorSums:
    """Sum one chunk. One without distances or masses adds nothing."""
    if not variables.has("chirp_mass_source"):
        return RegressorSums(np.zeros((len(_ROW), len(_ROW))))
    regressors = np.array(_regressors(variables))
    return RegressorSums(regressors @ regressors.T)


class Arguments(NamedTuple):
    """The arguments of ``n`` events.

    Attributes:
        value: x, shape ``(4, n)``.
        change: Dx, likewise.
        snr_excess_at_threshold: The last argument, had the SNR been the threshold's; ``(n,)``.
    """

    value: Array
    change: Array
    snr_excess_at_threshold: Array

    def select(self, rows: Array) -> "Arguments":
        """Return those of the events at these indices."""
        return Arguments(*(part.take(rows, axis=-1) for part in self))

    def astype(self, precision: np.dtype) -> "Arguments":
        """Return the same, in another precision."""
        return Arguments(*(part.astype(precision) for part in self))


@dataclass(frozen=True, eq=False)
class Standardisation:
    """How one population's regressors r make its arguments: x = tanh(c.r).

    Attributes:
        combinations: Each argument's c, shape ``(8,)``, such that c.r = z / softness.
        with_snr: False if the weight must not depend on the SNR, which some events may then lack.
    """

    combinations: PerArgument[Array]
    with_snr: bool

    @classmethod
    def of(cls, sums: RegressorSums, *, with_snr: bool) -> "Standardisation":
        """Fit the centres and scales to a catalogue."""
        moments = sums.products / sums.events
        combinations = PerArgument(
            distance=_standardised(_only("log_distance"), moments),
            source_mass=_standardised(_only("log_source_mass"), moments),
            mass_ratio=_standardised(_only("mass_ratio"), moments),
            snr_excess=_standardised(_only("log_snr") - _predicted_log_snr(moments), moments),
        )
        return cls(combinations, with_snr)

    def arguments(self, variables: Variables) -> Arguments:
        """Return x = tanh(c.r) and, by the chain rule, Dx = (1 - x^2) c.Dr."""
        matrix, regressors = np.array(self.combinations), _regressors(variables)
        linear = matrix @ np.array(regressors)
        linear_change = matrix @ np.array(_regressor_changes(variables, self.with_snr))
        value = np.tanh(linear)

        # Of the four combinations, only the last holds the SNR.
        excess = PerArgument(*linear).snr_excess
        if self.with_snr and variables.selection is not None:
            to_threshold = np.log(variables.selection.network.snr_threshold) - regressors.log_snr
            excess = excess + self.combinations.snr_excess[_ROW["log_snr"]] * to_threshold
        return Arguments(value, (1 - value**2) * linear_change, np.tanh(excess))


def _only(regressor: str) -> Array:
    """Return the combination that is one regressor by itself."""
    combination = np.zeros(len(_ROW))
    combination[_ROW[regressor]] = 1
    return combination


def _predicted_log_snr(moments: Array) -> Array:
    """Return the combination of the predictors p that fits ln SNR best: <p p^T> c = <p ln SNR>."""
    rows = [_ROW[name] for name in _SNR_PREDICTORS]
    products, with_log_snr = moments[np.ix_(rows, rows)], moments[rows, _ROW["log_snr"]]
    combination = np.zeros(len(_ROW))
    # Least squares, since an absent mass ratio makes the matrix singular.
    combination[rows] = np.linalg.lstsq(products, with_log_snr, rcond=1e-12)[0]
    return combination


def _standardised(combination: Array, moments: Array) -> Array:
    """Return (z - <z>) / (softness sd(z)) for z = combination.r, given ``moments`` = <r r^T>."""
    mean = combination @ moments[_ROW["one"]]
    centred = combination - mean * _only("one")
    variance = centred @ moments @ centred
    return centred / (_SOFTNESS * np.sqrt(max(variance, _LEAST_VARIANCE)))
