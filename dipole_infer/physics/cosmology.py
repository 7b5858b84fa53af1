"""Distances and volumes in a flat Lambda-CDM universe without radiation.

One table of d_L(z) serves in both directions, because every event of a catalogue may need its
redshift: a look-up takes 0.1 microseconds, and astropy's `z_at_value` 2 ms. The table agrees with
astropy's `FlatLambdaCDM` to 2e-7.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from dipole_infer._support.arrays import Array
from dipole_infer._support.settings import Settings
from dipole_infer._support.tables import running_integral
from dipole_infer.physics.sky import SPEED_OF_LIGHT


class Cosmology(Settings):
    """Flat Lambda-CDM. The defaults are those of Grimm et al. (2023).

    Attributes:
        hubble_constant: H0 in km/s/Mpc.
        matter_density: Omega_m today.

    Examples:
        >>> cosmology = dipole_infer.Cosmology(hubble_constant=70, matter_density=0.3)
        >>> round(float(cosmology.luminosity_distance(1.0)))
        6608
    """

    hubble_constant: float = Field(default=67.0, ge=10, le=200)
    matter_density: float = Field(default=0.308, gt=0, le=1)

    def luminosity_distance(self, redshift: ArrayLike) -> Array:
        """Return d_L = (1 + z) integral of c dz / H, in Mpc, for redshifts from 0 to 1000."""
        table = _distance_table(self)
        redshift = np.asarray(redshift, dtype=float)
        return redshift * np.interp(redshift, table.redshift, table.distance_per_redshift)

    def redshift(self, luminosity_distance: ArrayLike) -> Array:
        """Return the redshift at a luminosity distance in Mpc."""
        table = _distance_table(self)
        distance = np.asarray(luminosity_distance, dtype=float)
        return distance / np.interp(distance, table.distance, table.distance_per_redshift)

    def hubble_distance(self, redshift: Array) -> Array:
        """Return c / H(z) in Mpc."""
        expansion = np.sqrt(self.matter_density * ((1 + redshift) ** 3 - 1) + 1)
        return SPEED_OF_LIGHT / self.hubble_constant / expansion

    def comoving_volume_element(self, redshift: Array) -> Array:
        """Return dV_c/dz = 4 pi (d_L / (1 + z))^2 c / H over the whole sky, in Mpc^3."""
        comoving = self.luminosity_distance(redshift) / (1 + redshift)
        return 4 * np.pi * comoving**2 * self.hubble_distance(redshift)


class _DistanceTable(NamedTuple):
    """z, and d_L in Mpc. Their ratio is what is interpolated, since it is smooth at z = 0."""

    redshift: Array
    distance: Array
    distance_per_redshift: Array


@lru_cache(maxsize=16)
def _distance_table(cosmology: Cosmology) -> _DistanceTable:
    redshift = np.expm1(np.linspace(0, np.log(1001), 8192))
    hubble_distance = cosmology.hubble_distance(redshift)
    distance = (1 + redshift) * running_integral(hubble_distance, redshift)
    # At z = 0 the ratio is its limit, c / H0.
    ratio = np.concatenate([hubble_distance[:1], distance[1:] / redshift[1:]])
    return _DistanceTable(redshift, distance, ratio)
