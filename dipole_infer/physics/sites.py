"""Places on the Earth, and the antenna patterns and delays of interferometers built there.

Vectors are in Earth-fixed axes: z to the north pole, x to the Greenwich meridian. They differ from
ICRS by a turn about z, the sidereal time. Precession is left out.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.physics.sky import SPEED_OF_LIGHT

_EQUATORIAL_RADIUS, _POLAR_RADIUS = 6378.137, 6356.752  # km, WGS 84


# The Earth rotation angle of the IAU, in turns: its value at the epoch J2000.0, which is this GPS
# time, and its rate. Leap seconds since 2017 are left out, at 0.004 degrees each.
_J2000, _TURNS_AT_J2000, _TURNS_A_DAY = 630_763_218.0, 0.7790572732640, 1.00273781191135448
SIDEREAL_DAY = 86_400 / _TURNS_A_DAY  # seconds


def rotation_angle(time: Array) -> Array:
    """Return the right ascension of the Greenwich meridian, 0 to 2 pi, at GPS times in seconds."""
    turns = _TURNS_AT_J2000 + (time - _J2000) / SIDEREAL_DAY
    return 2 * np.pi * (turns - np.floor(turns))


class Place(NamedTuple):
    """Geodetic degrees. The azimuth is the first arm's, anticlockwise from East."""

    latitude: float
    longitude: float
    azimuth: float

    def position(self) -> Array:
        """Return the place at sea level, in light seconds from the Earth's centre."""
        latitude, longitude = np.radians([self.latitude, self.longitude])
        across, up = _EQUATORIAL_RADIUS * np.cos(latitude), _POLAR_RADIUS * np.sin(latitude)
        radius = _EQUATORIAL_RADIUS * across
        vector = [radius * np.cos(longitude), radius * np.sin(longitude), _POLAR_RADIUS * up]
        return np.array(vector) / np.hypot(across, up) / SPEED_OF_LIGHT

    def arm(self, turn: float) -> Array:
        """Return the level unit vector that is ``turn`` degrees anticlockwise of the first arm."""
        latitude, longitude, azimuth = np.radians([*self[:2], self.azimuth + turn])
        _, north, east = local_axes(np.sin(latitude), longitude)
        return np.cos(azimuth) * east + np.sin(azimuth) * north

    def tensor(self, turn: float, opening_angle: float) -> Array:
        """Return D = (a a^T - b b^T) / 2 for arms a and b, shape ``(3, 3)``."""
        first, second = self.arm(turn), self.arm(turn + opening_angle)
        return (np.outer(first, first) - np.outer(second, second)) / 2


SITES = {
    # From LALSuite's LALDetectors.h. India's is provisional.
    "hanford": Place(46.4551, -119.4077, 126.00),
    "livingston": Place(30.5629, -90.7742, 197.72),
    "virgo": Place(43.6314, 10.5045, 70.57),
    "kagra": Place(36.4119, 137.3060, 29.60),
    "india": Place(19.6133, 77.0309, 117.62),
    # The candidates for the Einstein Telescope, as gwfast's pair that is turned by 45 degrees.
    "sardinia": Place(40.517, 9.417, 0.0),
    "meuse-rhine": Place(50.723, 5.921, 45.0),
}


def local_axes(sin_latitude: Array, longitude: Array) -> tuple[Array, Array, Array]:
    """Return the unit vectors outward, north and east, each of shape ``(3, ...)``."""
    cos_latitude = np.sqrt(1 - sin_latitude * sin_latitude)
    cosine, sine = np.cos(longitude), np.sin(longitude)
    return (
        np.array([cos_latitude * cosine, cos_latitude * sine, sin_latitude]),
        np.array([-sin_latitude * cosine, -sin_latitude * sine, cos_latitude]),
        np.array([-sine, cosine, 0 * sine]),
    )


class Orientation(NamedTuple):
    """Where ``n`` binaries are on the Earth's sky, and how they are turned. Angles in radians."""

    sin_declination: Array
    longitude: Array  # right ascension minus sidereal time
    cos_inclination: Array
    polarisation: Array

    @classmethod
    def isotropic(cls, uniforms: Array) -> "Orientation":
        """Map numbers on [0, 1], shape ``(4, n)``, to isotropic directions and axes."""
        return cls(
            2 * uniforms[0] - 1, 2 * np.pi * uniforms[1], 2 * uniforms[2] - 1, np.pi * uniforms[3]
        )


@dataclass(frozen=True, eq=False)
class Interferometers:
    """The ``k`` interferometers of a network.

    Attributes:
        tensors: Shape ``(k, 3, 3)``.
        positions: In light seconds, shape ``(k, 3)``.
        detector: The entry of the network that each belongs to, shape ``(k,)``.
    """

    tensors: Array
    positions: Array
    detector: Array

    @cached_property
    def site(self) -> Array:
        """Number the distinct places from 0, shape ``(k,)``."""
        return np.unique(self.positions, axis=0, return_inverse=True)[1].ravel()

    def delays(self, direction: Array) -> Array:
        """Return arrival times after the Earth's centre, -r.n in seconds, shape ``(k, n)``."""
        return -self.positions @ direction

    def patterns(self, orientation: Orientation) -> tuple[Array, Array]:
        """Return F+ = D:(p p - q q) and Fx = D:(p q + q p), each of shape ``(k, n)``.

        The wave's axes p and q point west and north, turned by the polarisation angle.
        """
        _, north, east = local_axes(orientation.sin_declination, orientation.longitude)
        cosine, sine = np.cos(orientation.polarisation), np.sin(orientation.polarisation)
        p, q = sine * north - cosine * east, cosine * north + sine * east
        # D is symmetric, so sum over its upper triangle, with the entries off the diagonal twice.
        i, j = np.triu_indices(3)
        tensors = (self.tensors[:, i, j] * np.where(i == j, 1, 2)).astype(p.dtype)
        pi, pj, qi, qj = p[i], p[j], q[i], q[j]
        # Not matrix products, whose last bit may depend on the number of BLAS threads.
        plus = np.einsum("ks,sn->kn", tensors, pi * pj - qi * qj)
        return plus, np.einsum("ks,sn->kn", tensors, pi * qj + qi * pj)

    def response(self, orientation: Orientation) -> tuple[Array, Array]:
        """Return the real and imaginary parts of F+ (1 + cos^2 i)/2 + i Fx cos i, ``(k, n)``."""
        plus, cross = self.patterns(orientation)
        cosine = orientation.cos_inclination
        return plus * ((1 + cosine * cosine) / 2), cross * cosine

    def power(self, orientation: Orientation) -> Array:
        """Return the squared modulus of the `response`, shape ``(k, n)``. It is at most 1."""
        real, imaginary = self.response(orientation)
        return real * real + imaginary * imaginary
