"""What the observer's motion does to a source: its direction, its Doppler factor and its rate.

Velocities are over c, ICRS, with shape ``(3,)``. Directions n point at the sources, in the frame of
the CMB, with shape ``(3, n)``.
"""

from typing import Literal, TypeAlias

import numpy as np

from dipole_infer._support.arrays import Array

# Grimm et al. (2023) count mergers as one counts galaxies, once each: "paper". A moving observer
# also meets them faster from ahead, by the Doppler factor: "full".
Kinematics: TypeAlias = Literal["paper", "full"]
KINEMATICS = ("paper", "full")


def along(vector: Array, directions: Array) -> Array:
    """Return n.vector, shape ``(n,)``."""
    # Not a matrix product, whose last bit may depend on the number of BLAS threads.
    return vector[0] * directions[0] + vector[1] * directions[1] + vector[2] * directions[2]


def _lorentz_factor(velocity: Array) -> float:
    return float(1 / np.sqrt(1 - velocity @ velocity))


def doppler_factor(velocity: Array, directions: Array) -> Array:
    """Return delta = gamma (1 + n.v), shape ``(n,)``.

    Frequencies and event rates are multiplied by it. Luminosity distances and detector-frame masses
    are divided by it, which to first order is the 1 - n.v of the paper's Eqs. (2) and (17).
    """
    return _lorentz_factor(velocity) * (1 + along(velocity, directions))


def aberrated(velocity: Array, directions: Array) -> Array:
    """Return the directions as the observer sees them, shape ``(3, n)``.

    n' = [n + gamma (1 + gamma n.v / (1 + gamma)) v] / delta
    """
    gamma = _lorentz_factor(velocity)
    shift = gamma * (1 + along(velocity, directions) * gamma / (1 + gamma))
    return (directions + shift * velocity[:, None]) / doppler_factor(velocity, directions)


def share_kept(dipole: Array, directions: Array) -> Array:
    """Return the chances, at most 1, that thin an even sky to the density 1 + D.n."""
    return (1 + along(dipole, directions)) / (1 + np.linalg.norm(dipole))


def arrives(random: np.random.Generator, velocity: Array, directions: Array) -> Array:
    """Thin sources so that their rate in the observer's own time goes as delta, exactly.

    Aberration then packs them into a solid angle smaller by delta^2, which makes delta^3 in all.
    """
    fastest = 1 + np.linalg.norm(velocity)
    return fastest * random.random(directions.shape[1]) < 1 + along(velocity, directions)
