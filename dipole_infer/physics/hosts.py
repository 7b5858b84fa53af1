"""Events with host redshifts: their table, their Hubble relation, and the scatter about it.

An observer who moves at v sees a host in the direction n with the Doppler factor
delta = sqrt(1 - v^2) / (1 - n.v). If its heliocentric redshift is z, an observer at rest sees

    1 + z' = (1 + z) delta,        and we measure        ln d = ln D(z') - ln delta + noise

where D is the cosmology's luminosity distance. To first order, ln(d / D(z)) = A n.v.
Velocities are in units of c, and vectors are ICRS.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.physics.cosmology import Cosmology
from dipole_infer.physics.flows import flow_covariance
from dipole_infer.physics.host_settings import HostSettings
from dipole_infer.physics.sky import SPEED_OF_LIGHT


@dataclass(frozen=True, eq=False)
class HostTable:
    """``n`` events with hosts. Every array has the events along its last axis.

    Attributes:
        name: The event's, or an empty string.
        label: That, or else where its row is, for messages.
        direction: The host's ICRS unit vector, shape ``(3, n)``.
        redshift: The host's, in the heliocentric frame.
        redshift_error: Its standard deviation, or zero.
        distance: The event's measured luminosity distance, in Mpc.
        distance_error: The standard deviation of its logarithm.
        simulated: Whether the event is a mock's.
    """

    name: Array
    label: Array
    direction: Array
    redshift: Array
    redshift_error: Array
    distance: Array
    distance_error: Array
    simulated: Array

    def __len__(self) -> int:
        return len(self.redshift)

    def _columns(self) -> dict[str, Array]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def select(self, rows: Array) -> "HostTable":
        """Return the events at the given indices or mask."""
        return HostTable(**{key: column[..., rows] for key, column in self._columns().items()})

    @classmethod
    def joined(cls, tables: Sequence["HostTable"]) -> "HostTable":
        """Return the events of several tables, in order."""
        parts = [table._columns() for table in tables]
        return cls(**{key: np.concatenate([p[key] for p in parts], axis=-1) for key in parts[0]})

    def to_dict(self) -> dict[str, Any]:
        """Return plain values, for JSON."""
        return {key: column.tolist() for key, column in self._columns().items()}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "HostTable":
        """Invert `to_dict`."""
        return cls(**{key: np.array(column) for key, column in values.items()})


def observed_doppler_factor(velocity: Array, direction: Array) -> Array:
    """Return delta, shape ``(n,)``, for the directions that the moving observer sees."""
    return np.sqrt(1 - velocity @ velocity) / (1 - velocity @ direction)


def amplification(redshift: Array, cosmology: Cosmology) -> Array:
    """Return A = c (1 + z) / (H chi), where chi is the comoving distance. Nearby it is 1 / z.

    A change in ln(1 + z) changes ln D by 1 + A times as much.
    """
    comoving = cosmology.luminosity_distance(redshift) / (1 + redshift)
    return (1 + redshift) * cosmology.hubble_distance(redshift) / comoving


def lensing_error(redshift: Array) -> Array:
    """Return the scatter in ln d from weak lensing (Hirata, Holz & Cutler 2010)."""
    return 0.066 * ((1 - (1 + redshift) ** -0.25) / 0.25) ** 1.8


def own_variance(
    hosts: HostTable, rest_redshift: Array, cosmology: Cosmology, settings: HostSettings
) -> Array:
    """Return the variance of each ln d that it shares with no other host, shape ``(n,)``.

    A host's radial velocity u raises ln(1 + z) by u and ln d by 2u. So it moves the event off the
    relation by 2u - (1 + A) u = (1 - A) u.
    """
    gain = amplification(rest_redshift, cosmology)
    from_motion = (1 - gain) * settings.velocity_dispersion / SPEED_OF_LIGHT
    from_redshift = (1 + gain) * hosts.redshift_error / (1 + hosts.redshift)
    from_lensing = lensing_error(rest_redshift) if settings.lensing else 0.0
    return hosts.distance_error**2 + from_lensing**2 + from_motion**2 + from_redshift**2


def residual_covariance(
    hosts: HostTable, rest_redshift: Array, cosmology: Cosmology, settings: HostSettings
) -> Array:
    """Return the covariance of ln d about the relation, shape ``(n, n)``.

    C_ij = (1 - A_i) (1 - A_j) xi_ij / c^2, with `own_variance` added on the diagonal.
    """
    if settings.flows:
        covariance = flow_covariance(hosts.direction, rest_redshift, cosmology, settings)
        per_speed = (1 - amplification(rest_redshift, cosmology)) / SPEED_OF_LIGHT
        covariance *= per_speed
        covariance *= per_speed[:, None]
    else:
        covariance = np.zeros((len(hosts), len(hosts)))
    own = own_variance(hosts, rest_redshift, cosmology, settings)
    covariance[np.diag_indices(len(hosts))] += own
    return covariance


def cholesky_in_place(covariance: Array) -> Array:
    """Return the lower factor L of C = L L^T, in the memory of C, which is lost."""
    from scipy.linalg import cholesky

    # C is symmetric, and its transpose has the order in memory that LAPACK works in.
    return cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
