"""The relation of redshift to luminosity distance, from our cosmology or from astropy's."""

from typing import Any, TypeAlias

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.physics.cosmology import Cosmology

MAX_REDSHIFT = 1000


class _Splined:
    """An astropy cosmology, to 1e-8.

    With radiation, as in Planck18, astropy integrates anew for each event. That takes 14
    microseconds, where the spline takes 0.08.
    """

    def __init__(self, cosmology: Any) -> None:
        from scipy.interpolate import CubicSpline

        redshift = np.geomspace(1e-6, MAX_REDSHIFT, 1000)
        distance = cosmology.luminosity_distance(redshift).to_value("Mpc")
        if not (distance[0] > 0 and np.all(np.diff(distance) > 0)):
            raise InputError(
                f"In {cosmology}, distance does not rise with redshift up to {MAX_REDSHIFT}, so "
                "one does not give the other. Use another cosmology."
            )
        self._distance = CubicSpline(np.log(redshift), np.log(distance))
        self._redshift = CubicSpline(np.log(distance), np.log(redshift))

    def luminosity_distance(self, redshift: Array) -> Array:
        return np.exp(self._distance(np.log(redshift)))

    def redshift(self, luminosity_distance: Array) -> Array:
        return np.exp(self._redshift(np.log(luminosity_distance)))


Distances: TypeAlias = Cosmology | _Splined


def distances(cosmology: Any) -> Distances:
    """Return what turns redshifts into luminosity distances in Mpc, and back."""
    if cosmology is None or isinstance(cosmology, Cosmology):
        return cosmology or Cosmology()
    from astropy.cosmology import FLRW

    if isinstance(cosmology, FLRW):
        return _Splined(cosmology)
    raise InputError(
        "cosmology must be an astropy cosmology, such as Planck18, a dipole_infer.Cosmology or a "
        f"model's .cosmology, not {cosmology!r}."
    )
