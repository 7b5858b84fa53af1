"""Directions on the sky. Unit vectors are ICRS, with x, y, z along the first axis."""

import numpy as np
from numpy.typing import ArrayLike

from dipole_infer._support.arrays import Array

SPEED_OF_LIGHT = 299_792.458  # km/s
SQUARE_DEGREES_PER_STERADIAN = (180 / np.pi) ** 2

_STEPS = 4096  # to a turn: the series below then leave out less than 3e-18
_STEP = 2 * np.pi / _STEPS
_SINES, _COSINES = np.sin(_STEP * np.arange(_STEPS)), np.cos(_STEP * np.arange(_STEPS))


@np.errstate(invalid="ignore")  # A missing angle picks any step, and stays NaN.
def sine_and_cosine(angle: ArrayLike) -> tuple[Array, Array]:
    """Return both for angles in radians, to 2e-15 within a turn of zero.

    They come from the nearest tabulated step, rotated by the rest. That is about four times
    quicker than NumPy's sine and cosine, which would be half the cost of summing a catalogue.
    """
    angle = np.asarray(angle, dtype=float)
    nearest = np.rint(angle * (1 / _STEP))
    rest = angle - nearest * _STEP
    square = rest * rest
    sine, cosine = rest - rest * square * (1 / 6), 1 + square * (square * (1 / 24) - 0.5)
    index = nearest.astype(np.intp) & (_STEPS - 1)
    step_sine, step_cosine = _SINES.take(index), _COSINES.take(index)
    return step_sine * cosine + step_cosine * sine, step_cosine * cosine - step_sine * sine


def unit_vector(longitude: ArrayLike, latitude: ArrayLike) -> Array:
    """Turn angles in radians, of shape ``(...)``, into unit vectors of shape ``(3, ...)``."""
    sin_longitude, cos_longitude = sine_and_cosine(longitude)
    sin_latitude, cos_latitude = sine_and_cosine(latitude)
    return np.array([cos_latitude * cos_longitude, cos_latitude * sin_longitude, sin_latitude])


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


def _galactic_axes() -> Array:
    # The Hipparcos definition of the Galactic frame in ICRS. It matches astropy to 0.03 arcsec
    # and spares every fit the import of astropy.coordinates.
    pole = from_degrees(192.85948, 27.12825)
    towards_celestial_pole = np.array([0.0, 0.0, 1.0]) - pole[2] * pole
    towards_celestial_pole /= np.linalg.norm(towards_celestial_pole)
    sine, cosine = sine_and_cosine(np.radians(122.93192))
    centre = cosine * towards_celestial_pole - sine * np.cross(pole, towards_celestial_pole)
    return np.array([centre, np.cross(pole, centre), pole])


def to_galactic(vector: ArrayLike) -> Array:
    """Rotate ICRS vectors of shape ``(3, ...)`` to Galactic axes."""
    return np.tensordot(_galactic_axes(), np.asarray(vector), axes=1)


def from_galactic(vector: ArrayLike) -> Array:
    """Rotate Galactic vectors of shape ``(3, ...)`` to ICRS axes."""
    return np.tensordot(_galactic_axes().T, np.asarray(vector), axes=1)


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
    return unit_vector(
        np.pi * (1 + np.sqrt(5)) * step % (2 * np.pi), np.arcsin(1 - 2 * step / size)
    )


def isotropic_directions(random: np.random.Generator, size: int) -> Array:
    """Draw unit vectors uniformly on the sphere, shape ``(3, size)``."""
    z = random.uniform(-1, 1, size)
    sine, cosine = sine_and_cosine(random.uniform(-np.pi, np.pi, size))
    radius = np.sqrt(1 - z * z)
    return np.array([radius * cosine, radius * sine, z])
