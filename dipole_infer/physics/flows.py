"""How galaxies move together: the correlation of their radial velocities, in linear theory.

Two hosts in the directions n_i and n_j are a comoving distance r apart, along the unit vector e.
The covariance of their radial velocities is (Gorski 1988)

    xi_ij = F_i F_j [ Psi_across n_i.n_j + (Psi_along - Psi_across) (n_i.e) (n_j.e) ]

F = a H f G / H0 carries today's velocities to a host's redshift, where G is the growth factor and
f = d ln G / d ln a. With P the linear power spectrum today, and x = k r,

    Psi_along  = H0^2 / (2 pi^2) integral of P(k) [ j0(x) - 2 j1(x) / x ] dk
    Psi_across = H0^2 / (2 pi^2) integral of P(k) j1(x) / x dk

Lengths here are in Mpc/h, so H0 is 100 km/s for each. Velocities are in km/s.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.tables import running_integral
from dipole_infer.physics.cosmology import Cosmology
from dipole_infer.physics.host_settings import HostSettings

_HUBBLE = 100.0  # km/s per Mpc/h
_CMB_TEMPERATURE = 2.7255  # K
# The even grid of separations, in Mpc/h. It reaches 65,536, far beyond any two hosts.
_STEP, _STEPS = 0.25, 2**18
_TABLE_ROWS = 3000
_PAIRS_AT_ONCE = 2**17


def power_spectrum(wavenumber: Array, cosmology: Cosmology, settings: HostSettings) -> Array:
    """Return today's linear P(k) = N k^n_s T(k)^2, in (Mpc/h)^3, for k in h/Mpc.

    T is the transfer function of Eisenstein & Hu (1998). N is fixed by sigma_8, the scatter of the
    density in spheres of 8 Mpc/h.
    """
    from colossus.cosmology.power_spectrum import modelEisenstein98
    from scipy.special import spherical_jn

    h, matter = cosmology.hubble_constant / 100, cosmology.matter_density
    baryons = settings.physical_baryon_density / h**2
    if baryons >= matter:
        raise InputError(
            f"The model has more baryons (Omega_b = {baryons:.3g}) than matter ({matter:g}). Mend "
            "its [cosmology], or physical_baryon_density under [hosts]."
        )

    def shape(k: Array) -> Array:
        transfer = modelEisenstein98(k, h, matter, baryons, _CMB_TEMPERATURE)
        return k**settings.spectral_index * transfer**2

    k = np.geomspace(1e-4, 100, 4000)
    top_hat = 3 * spherical_jn(1, 8 * k) / (8 * k)
    variance = np.trapezoid(shape(k) * top_hat**2 * k**2, k) / (2 * np.pi**2)
    return settings.sigma_8**2 / variance * shape(wavenumber)


def velocity_growth(redshift: Array, cosmology: Cosmology) -> Array:
    """Return F = a H f G / H0, where G is 1 today.

    In flat Lambda-CDM the growing mode is a g(a), with g = 2F1(1/3, 1; 11/6; -a^3 OL / Om). Its
    rate is f = Omega_m(a) [5 / (2 g) - 3/2].
    """
    from scipy.special import hyp2f1

    matter, scale_factor = cosmology.matter_density, 1 / (1 + redshift)
    suppression = hyp2f1(1 / 3, 1, 11 / 6, -(scale_factor**3) * (1 - matter) / matter)
    suppression_today = hyp2f1(1 / 3, 1, 11 / 6, -(1 - matter) / matter)
    growth = scale_factor * suppression / suppression_today
    expansion = np.sqrt(matter / scale_factor**3 + 1 - matter)  # H / H0
    rate = matter / (scale_factor**3 * expansion**2) * (5 / (2 * suppression) - 3 / 2)
    return scale_factor * expansion * rate * growth


class Correlations(NamedTuple):
    """Psi_along and Psi_across in (km/s)^2, at increasing separations in Mpc/h."""

    separation: Array
    along: Array
    across: Array


@lru_cache(maxsize=8)
def velocity_correlations(cosmology: Cosmology, settings: HostSettings) -> Correlations:
    """Tabulate the two Psi.

    Their trace, Psi_along + 2 Psi_across, has j0(x) = sin(x) / x alone, and so is one sine
    transform. And since j1(x) / x is a third of the mean of j0 in a ball of radius x, Psi_across is
    a third of the trace's mean in a ball of radius r.
    """
    from scipy.fft import dst

    steps = np.arange(1, _STEPS)
    separation, k_step = _STEP * steps, np.pi / (_STEP * _STEPS)
    k = k_step * steps
    power = np.zeros(len(k))
    power[k <= settings.k_max] = power_spectrum(k[k <= settings.k_max], cosmology, settings)
    terms = _HUBBLE**2 / (2 * np.pi**2) * power * k_step
    trace = dst(terms / k, type=1) / (2 * separation)  # SciPy's is twice the sum of sines

    separation, trace = np.append(0, separation), np.append(terms.sum(), trace)
    mean_in_ball = running_integral(trace, separation**3)[1:] / separation[1:] ** 3
    across = np.append(trace[0], mean_in_ball) / 3
    # Far apart the functions are smooth, and a short table is quicker to search.
    rows = np.unique(np.geomspace(1, _STEPS, _TABLE_ROWS).astype(int) - 1)
    return Correlations(separation[rows], (trace - 2 * across)[rows], across[rows])


def flow_covariance(
    direction: Array, redshift: Array, cosmology: Cosmology, settings: HostSettings
) -> Array:
    """Return xi in (km/s)^2, shape ``(n, n)``, for unit vectors ``(3, n)`` and redshifts ``(n,)``.

    The redshifts are those of an observer at rest. The matrix is filled a few rows at a time, so
    that it is the only array of its size.
    """
    table = velocity_correlations(cosmology, settings)
    growth = velocity_growth(redshift, cosmology)
    h = cosmology.hubble_constant / 100
    radius = h * cosmology.luminosity_distance(redshift) / (1 + redshift)
    count = len(redshift)
    covariance = np.empty((count, count))
    height = max(1, _PAIRS_AT_ONCE // count)
    for start in range(0, count, height):
        rows, columns = slice(start, start + height), slice(start, count)
        cosine = direction[:, rows].T @ direction[:, columns]
        block = _pair_correlation(table, radius[rows, None], radius[columns], cosine)
        block *= np.outer(growth[rows], growth[columns])
        covariance[rows, columns] = block
        covariance[columns, rows] = block.T
    return covariance


def _pair_correlation(table: Correlations, first: Array, second: Array, cosine: Array) -> Array:
    """Return the bracket of xi, for two comoving distances and the cosine of the angle between."""
    squared = first**2 + second**2 - 2 * first * second * cosine
    # At no separation e has no direction, and does not matter, since the two Psi are equal.
    squared = np.maximum(squared, 1e-6)
    separation = np.sqrt(squared)
    along = np.interp(separation, table.separation, table.along)
    across = np.interp(separation, table.separation, table.across)
    projections = (first - second * cosine) * (first * cosine - second) / squared  # (n_i.e)(n_j.e)
    return across * cosine + (along - across) * projections
