"""The measured values that cuts and weights depend on, and how a boost changes each."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.tables import EvenTable
from dipole_infer.catalogue.events import Events
from dipole_infer.estimators.response import threshold_term
from dipole_infer.physics.cosmology import Cosmology
from dipole_infer.physics.selection import Selection

_LOG_DISTANCES = (0.0, 16.0)  # 1 Mpc, to beyond z = 500
_SMALLEST_MASS_RATIO = 0.01
_INSPIRAL_SLOPE = 1 / 3  # d ln(SNR^2) / d(n.v), from distance and chirp mass alone


class _RedshiftTables(NamedTuple):
    log_one_plus_z: EvenTable
    slope: EvenTable


@lru_cache(maxsize=4)
def _redshift_tables(cosmology: Cosmology) -> _RedshiftTables:
    """Tabulate ln(1 + z), and d ln(1 + z) / d ln d, against ln d."""
    log_distance = np.linspace(*_LOG_DISTANCES, 2048)
    values = np.log1p(cosmology.redshift(np.exp(log_distance)))
    slopes = np.gradient(values, log_distance)
    return _RedshiftTables(EvenTable(*_LOG_DISTANCES, values), EvenTable(*_LOG_DISTANCES, slopes))


def columns_behind(variable: str) -> tuple[str, ...]:
    """Name the columns of `Events` from which a variable of `config.cuts` is computed."""
    if variable in ("distance", "redshift"):
        return ("distance",)
    if variable in ("snr", "mass_ratio", "chirp_mass"):
        return (variable,)
    if variable.endswith("_source"):
        return (*columns_behind(variable.removesuffix("_source")), "distance")
    return ("chirp_mass", "mass_ratio")  # the total mass, or a component's


def coordinate_at(variable: str, value: float, cosmology: Cosmology) -> float:
    """Return the `Variables.coordinate` at which a variable has this value."""
    if variable == "mass_ratio":
        return value
    if variable == "redshift":
        return float(np.log(cosmology.luminosity_distance(value)))
    return float(np.log(value))


@dataclass(frozen=True, eq=False)
class Variables:
    """One chunk of events, under the model that gives their redshifts and their SNRs' slopes.

    ``selection`` is None for a population that the model lacks.
    """

    events: Events
    cosmology: Cosmology
    selection: Selection | None

    def has(self, variable: str) -> bool:
        """Say whether the chunk has the columns for a variable."""
        return all(getattr(self.events, name) is not None for name in columns_behind(variable))

    def select(self, rows: Array | slice) -> "Variables":
        """Return the variables of some of the events."""
        return replace(self, events=self.events.select(rows))

    def coordinate(self, variable: str) -> Array:
        """Return the logarithm of a variable, in Mpc or solar masses; shape ``(n,)``.

        A redshift is known only through the distance, so it has ln d. The mass ratio stays as it
        is, since a measured one can be negative.
        """
        if variable in ("distance", "redshift"):
            return self._log_distance
        if variable == "chirp_mass":
            return self._log_chirp_mass
        if variable == "mass_ratio":
            return self._column("mass_ratio")
        if variable == "snr":
            return np.log(np.maximum(self._column("snr"), np.finfo(float).tiny))
        if variable.endswith("_source"):
            return self.coordinate(variable.removesuffix("_source")) - self._log_one_plus_z
        return self._log_masses[variable]

    def change(self, variable: str) -> Array | float:
        """Return Dx of that coordinate x, which a boost changes by -(n.v) Dx: see `weights.base`.

        It is 1 for ln d and for the log of a detector-frame mass, and 0 for the mass ratio.

        The redshift that is inferred from d falls with it, so for a source-frame mass

            D ln m_source = 1 - d ln(1 + z) / d ln d

        The observed rho^2 is on average the optimal one, whose logarithm rises by n.v times the
        `boost_slope`, plus k from the noise in k interferometers, which a boost leaves alone. So

            D ln rho = -(slope / 2) (1 - k / rho^2)
        """
        if variable == "mass_ratio":
            return 0.0
        if variable == "snr":
            if self.selection is None or self.events.chirp_mass is None:
                return -_INSPIRAL_SLOPE / 2
            signal_share = 1 - self.selection.noise_in_snr / self._column("snr") ** 2
            return -self.boost_slope / 2 * signal_share
        if variable.endswith("_source"):
            return 1 - _redshift_tables(self.cosmology).slope(self._log_distance)
        return 1.0

    @cached_property
    def boost_slope(self) -> Array:
        """d ln(SNR^2) / d(n.v) of each event, under the model's network."""
        assert self.selection is not None
        return threshold_term.boost_slope(self.selection, self.events)

    def at_threshold(self) -> "Variables":
        """Return the same events with the SNR of the model's threshold."""
        if self.selection is None or self.events.snr is None:
            return self
        snr = np.full(len(self.events), self.selection.network.snr_threshold)
        return replace(self, events=replace(self.events, snr=snr))

    def _column(self, name: str) -> Array:
        return getattr(self.events, name)

    @cached_property
    def _log_distance(self) -> Array:
        return np.log(self._column("distance"))

    @cached_property
    def _log_chirp_mass(self) -> Array:
        return np.log(self._column("chirp_mass"))

    @cached_property
    def _log_one_plus_z(self) -> Array:
        return _redshift_tables(self.cosmology).log_one_plus_z(self._log_distance)

    @cached_property
    def _log_masses(self) -> dict[str, Array]:
        """The logarithms of m1 = M (1 + q)^(1/5) / q^(3/5), m2 = q m1, and their sum."""
        ratio = np.maximum(self._column("mass_ratio"), _SMALLEST_MASS_RATIO)
        ratio = np.minimum(ratio, 1 / ratio)  # a measured q above 1 swaps the two masses
        log_ratio, log_sum = np.log(ratio), np.log(1 + ratio)
        heavier = self._log_chirp_mass + 0.2 * log_sum - 0.6 * log_ratio
        return {"mass_1": heavier, "mass_2": heavier + log_ratio, "total_mass": heavier + log_sum}
