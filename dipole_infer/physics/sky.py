"""Directions on the sky. Unit vectors are ICRS, with x, y, z along the first axis."""

from functools import cache

import erfa
import numpy as np
from numpy.typing import ArrayLike

from dipole_infer._support.arrays import Array

SPEED_OF_LIGHT = 299_792.458  # km/s
SQUARE_DEGREES_PER_STERADIAN = (180 / np.pi) ** 2
# The Sun's motion, by the dipole of the CMB (Planck 2018): km/s, and Galactic l and b in degrees.
CMB_SPEED, CMB_APEX = 369.82, (264.021, 48.253)


@np.errstate(invalid="ignore")  # An infinite angle gives NaN, which readers drop as missing.
def unit_vector(longitude: ArrayLike, latitude: ArrayLike) -> Array:
    """Turn angles in radians, of shape ``(...)``, into unit vectors of shape ``(3, ...)``."""
    longitude, latitude = np.asarray(longitude, dtype=float), np.asarray(latitude, dtype=float)
    cos_latitude = np.cos(latitude)
    return np.array(
        [cos_latitude * np.cos(longitude), cos_latitude * np.sin(longitude), np.sin(latitude)]
    )


def angles(vector: ArrayLike) -> tuple[Array, Array]:
    """Return longitude (0 to 2 pi) and latitude, in radians, of vectors of shape ``(3, ...)``."""
    x, y, z = np.asarray(vector, dtype=float)
    longitude = np.arctan2(y, x)
    return longitude + 2 * np.pi * (longitude < 0), np.arctan2(z, np.sqrt(x * x + y * y))


def degrees(vector: ArrayLike) -> tuple[float, float]:
    """Return longitude and latitude, in degrees, of one vector."""
    longitude, latitude = np.degrees(angles(vector))
    return float(longitude), float(latitude)


def from_degrees(longitude: float, latitude: float) -> Array:
    """Return the unit vector, shape ``(3,)``, of one direction given in degrees."""
    return unit_vector(np.radians(longitude), np.radians(latitude))


@cache
def _galactic_axes() -> Array:
    """Return the Galactic x, y and z axes as rows of ICRS unit vectors, shape ``(3, 3)``.

    This is the frame of the Hipparcos catalogue. astropy's, which is defined through FK5, differs
    from it by 0.03 arcsec.
    """
    longitudes, latitudes = np.radians([0, 90, 0]), np.radians([0, 0, 90])
    return unit_vector(*erfa.g2icrs(longitudes, latitudes)).T


def to_galactic(vector: ArrayLike) -> Array:
    """Rotate ICRS vectors of shape ``(3, ...)`` to Galactic axes."""
    return np.tensordot(_galactic_axes(), np.asarray(vector), axes=1)


def from_galactic(vector: ArrayLike) -> Array:
    """Rotate Galactic vectors of shape ``(3, ...)`` to ICRS axes."""
    return np.tensordot(_galactic_axes().T, np.asarray(vector), axes=1)


def cmb_velocity() -> Array:
    """Return the Sun's velocity over c in the frame of the CMB: ICRS, shape ``(3,)``."""
    return CMB_SPEED / SPEED_OF_LIGHT * from_galactic(from_degrees(*CMB_APEX))


def frame_around(axis: Array) -> Array:
    """Return a right-handed orthonormal frame, as columns, whose third vector is along ``axis``."""
    length = np.linalg.norm(axis)
    third = axis / length if length > 0 else np.array([0.0, 0.0, 1.0])
    nearest = np.argmin(np.abs(third))
    first = np.eye(3)[nearest] - third[nearest] * third
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(third, first), third]).T


def even_directions(size: int) -> Array:
    """Spread unit vectors evenly over the sphere, on a Fibonacci spiral, shape ``(3, size)``."""
    step = np.arange(size) + 0.5
    golden_ratio = (1 + np.sqrt(5)) / 2
    longitude = 2 * np.pi * golden_ratio * step % (2 * np.pi)
    return unit_vector(longitude, np.arcsin(1 - 2 * step / size))


def isotropic_directions(random: np.random.Generator, size: int) -> Array:
    """Draw unit vectors uniformly on the sphere, shape ``(3, size)``."""
    z = random.uniform(-1, 1, size)
    longitude = random.uniform(-np.pi, np.pi, size)
    radius = np.sqrt(1 - z * z)
    return np.array([radius * np.cos(longitude), radius * np.sin(longitude), z])
