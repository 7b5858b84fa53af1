"""Sources from a formula: a merger rate against redshift, and masses that do not depend on it."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from pydantic import Field

from dipole_infer._support.arrays import Array
from dipole_infer._support.settings import Settings
from dipole_infer._support.tables import Tabulated, gauss_legendre
from dipole_infer.physics.cosmology import Cosmology
from dipole_infer.physics.masses import Masses
from dipole_infer.physics.sources import Loudness, Mergers, Rows, Sampler, Sources

_MASS_SLICES = 256
_HORIZON_STEPS = 256  # of redshift, each 5% beyond the last
# The secondary's quantiles at which a slice's loudest binary is sought. The heaviest is not always
# the loudest, because its signal may end below the detectors' band.
_TRIED_SECONDARIES = (0.02, 0.3, 1.0)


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


@dataclass(frozen=True)
class FormulaSources(Sources):
    """The mergers of a model file's ``masses`` and ``rate``, for a local rate of 1/Gpc^3/yr."""

    masses: Masses
    rate: MergerRate
    cosmology: Cosmology

    def mergers_per_redshift(self, redshift: Array) -> Array:
        """Return mergers per observed year and unit redshift.

            dN/dz = R(z) / (1 + z) dV_c/dz

        This is the paper's Eq. (52). The 1 + z turns the source's years into the observer's.
        """
        volume = self.cosmology.comoving_volume_element(redshift) / 1e9  # Gpc^3
        return self.rate.relative(redshift) * volume / (1 + redshift)

    def rows(self) -> Rows:
        """Return the nodes of a Gauss-Legendre rule: every redshift with every pair of masses."""
        fraction, fraction_weight = _redshift_nodes()
        redshift = self.rate.z_max * fraction
        in_shell = self.mergers_per_redshift(redshift) * self.rate.z_max * fraction_weight
        first, second, mass_weight = _mass_nodes()
        primary, secondary = self.masses.pair(first, second)
        return Rows(
            redshift=np.repeat(redshift, len(primary)),
            primary=np.tile(primary, len(redshift)),
            secondary=np.tile(secondary, len(redshift)),
            weight=np.outer(in_shell, mass_weight).ravel(),
        )

    def sampler(self, loudness: Loudness) -> Sampler:
        """Return a sampler of the continuous distribution, and not of the nodes."""
        return _FormulaSampler(self, loudness)

    def highest_redshift(self) -> float:
        return self.rate.z_max

    def key(self) -> dict[str, Any]:
        """Return the settings. The cosmology is the model's, which has a key of its own."""
        return {"masses": self.masses.model_dump(), "rate": self.rate.model_dump()}


# Both rules crowd their nodes towards low redshift and high mass, since that corner is all that
# today's detectors see. Each is a change of variable from Gauss-Legendre nodes t on [0, 1], so
# each weight gains the derivative of that change.
@cache
def _redshift_nodes() -> tuple[Array, Array]:
    """Return z / z_max = t^3, and the weights."""
    t, weight = gauss_legendre(96)
    return t**3, 3 * t**2 * weight


@cache
def _mass_nodes() -> tuple[Array, Array, Array]:
    """Return the two arguments of `pair`, which are 1 - (1 - t)^2 and t^2, and their weights."""
    t, weight = gauss_legendre(48)
    first, first_weight = 1 - (1 - t) ** 2, 2 * (1 - t) * weight
    t, weight = gauss_legendre(5)
    second, second_weight = t**2, 2 * t * weight
    weights = np.outer(first_weight, second_weight).ravel()
    return np.repeat(first, len(second)), np.tile(second, len(first)), weights


class _FormulaSampler(Sampler):
    """The cube's axes are the quantiles of the primary mass, the secondary and the redshift."""

    def __init__(self, sources: FormulaSources, loudness: Loudness) -> None:
        self._masses, self._z_max, self._loudness = sources.masses, sources.rate.z_max, loudness
        redshift = self._z_max * np.linspace(0, 1, 4096) ** 2
        self._redshifts = Tabulated(redshift, sources.mergers_per_redshift(redshift))

    def mergers(self, first: Array, second: Array, depth: Array) -> Mergers:
        redshift = np.maximum(self._redshifts.quantile(depth), 1e-9)  # no distance may be 0
        return Mergers(redshift, *self._masses.pair(first, second))

    def horizons(self, needed: Array) -> Array:
        redshift = self._z_max * np.geomspace(1e-5, 1, _HORIZON_STEPS)
        horizons = []
        for loudest in self._loudest_beyond(redshift):
            first_too_faint = np.searchsorted(-loudest, -needed, "right")
            farthest = redshift[np.clip(first_too_faint, 1, _HORIZON_STEPS - 1)]
            horizons.append(self._redshifts.probability_below(farthest))
        return np.transpose(horizons)

    def _loudest_beyond(self, redshift: Array) -> Array:
        """Bound the SNR^2 in each slice, at each redshift or beyond: ``(slices, redshifts)``."""
        edges = np.linspace(0, 1, _MASS_SLICES + 1)
        primary, secondary = self._masses.pair(edges[:, None], np.array(_TRIED_SECONDARIES))
        snr_squared = self._loudness(Mergers(redshift[:, None, None], primary, secondary))
        at_edges = snr_squared.max(axis=2).T
        # Redshift makes a binary heavier, which can make it louder, so look at all that is beyond.
        beyond = np.maximum.accumulate(at_edges[:, ::-1], axis=1)[:, ::-1]
        # A slice takes the loudest of its upper edge and of all the lighter ones.
        return np.maximum.accumulate(beyond, axis=0)[1:]
