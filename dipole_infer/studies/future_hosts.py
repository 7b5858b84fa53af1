"""The error on the velocity that a follow-up will give, for any number of hosts.

It does not fall as the root of that number, since hosts share their flows. And for a few hosts it
depends on where they happen to lie. So several skies of hosts are drawn, each in the order in which
it would be found.

One factorisation serves every number. With C = L L^T, the first N rows of L^-1 J depend on the
first N hosts alone. So their Fisher matrix is the running sum of those rows' outer products.
"""

from dataclasses import dataclass

import numpy as np

from dipole_infer._support import progress
from dipole_infer._support.arrays import Array
from dipole_infer.estimators.hosts.measurement import LARGEST_SLOPE_ERROR
from dipole_infer.estimators.hosts.regression import PARAMETERS, Relation, whitened
from dipole_infer.physics.cosmology import Cosmology
from dipole_infer.physics.host_settings import FEWEST_HOSTS, MOST_HOSTS, HostSettings
from dipole_infer.physics.hosts import HostTable, cholesky_in_place, residual_covariance
from dipole_infer.simulation.hosts import draw_places

SKIES = 20
_DRAWN = 2000  # hosts on each sky


@dataclass(frozen=True, eq=False)
class FutureHosts:
    """Skies of hosts, as an observer at rest would see them.

    Attributes:
        fisher: That of the five parameters from the first N hosts of a sky, for N from 0. Its
            shape is ``(skies, drawn + 1, 5, 5)``.
        used: How many of those N are not under ``z_min``, shape ``(skies, drawn + 1)``.
    """

    fisher: Array
    used: Array

    @classmethod
    def of(cls, cosmology: Cosmology, settings: HostSettings, seed: int) -> "FutureHosts":
        """Draw the skies of a follow-up."""
        random = np.random.default_rng([seed, 2])
        rows = np.zeros((SKIES, _DRAWN + 1, PARAMETERS))
        with progress.task("Drawing hosts", SKIES) as advance:
            for sky_rows in rows:
                sky_rows[1:] = _whitened_design(random, cosmology, settings)
                advance(1)
        products = rows[..., :, None] * rows[..., None, :]
        return cls(products.cumsum(axis=1), rows.any(axis=2).cumsum(axis=1))

    def covariances(self, count: float) -> list[Array | None]:
        """Return the velocity's on each sky, or None where a fit could not use so few hosts."""
        count = min(round(count), MOST_HOSTS)
        if count <= _DRAWN:
            return [self._covariance(sky, count) for sky in range(SKIES)]
        factor = self._beyond_drawn(count)
        return [None if each is None else factor * each for each in self.covariances(_DRAWN)]

    def _covariance(self, sky: int, count: int) -> Array | None:
        if self.used[sky, count] < FEWEST_HOSTS:
            return None
        covariance = np.linalg.inv(self.fisher[sky, count])
        return covariance[:3, :3] if covariance[4, 4] < LARGEST_SLOPE_ERROR**2 else None

    def _beyond_drawn(self, count: int) -> float:
        """Return the variance of so many hosts, over that of those drawn.

        It is taken as a floor plus a term in 1 / N, which pass through the variances of a quarter
        of those drawn and of all. The true floor keeps sinking slowly, but at 8000 hosts the error
        is still right to 2%.
        """
        covariances = np.linalg.inv(self.fisher[:, [_DRAWN // 4, _DRAWN]])[..., :3, :3]
        of_quarter, of_all = np.trace(covariances, axis1=-2, axis2=-1).mean(axis=0)
        falling = min((of_quarter / of_all - 1) / 3, 1.0)  # the share that is in the second term
        return float(1 - falling + falling * _DRAWN / count)


def _whitened_design(
    random: np.random.Generator, cosmology: Cosmology, settings: HostSettings
) -> Array:
    """Draw one sky, and return L^-1 J, shape ``(drawn, 5)``. A host under z_min has zeros."""
    direction, redshift = draw_places(random, _DRAWN, cosmology, settings)
    is_used = redshift >= settings.z_min
    unnamed = np.full(_DRAWN, "")
    hosts = HostTable(
        name=unnamed,
        label=unnamed,
        direction=direction,
        redshift=redshift,
        redshift_error=np.zeros(_DRAWN),
        distance=cosmology.luminosity_distance(redshift),
        distance_error=np.full(_DRAWN, settings.distance_error),
        simulated=np.ones(_DRAWN, bool),
    ).select(is_used)
    root = cholesky_in_place(residual_covariance(hosts, hosts.redshift, cosmology, settings))
    rows = np.zeros((_DRAWN, PARAMETERS))
    rows[is_used] = whitened(root, Relation(hosts, cosmology).design(np.zeros(PARAMETERS)))
    return rows
