"""A source's chance of detection, and its change under a boost.

The observed SNR^2 is non-central chi-squared about the optimal one, with one degree of freedom for
each interferometer that is on.
"""

from functools import lru_cache

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.tables import EvenGrid, EvenTable, even_points, gauss_legendre
from dipole_infer.physics.network import MEAN_ANTENNA_POWER, Network, inclination_factor
from dipole_infer.physics.sites import Orientation
from dipole_infer.physics.waveform import CHIRP_FRACTIONS

# A table's own SNRs have no noise. Each of its rows stands for sources whose ln(SNR) lies within
# this of its own, which changes a count by under 0.4%.
SNR_BLUR = 0.05
_ORIENTATIONS = 16_384  # the counts then hold to about 1e-3
_STEP = 0.02  # in ln SNR^2
_LOG_PROJECTIONS = (-12.0, 2.0)  # of a source's SNR^2 over the sky average; it cannot pass 5
_PROJECTION_STEPS = round((_LOG_PROJECTIONS[1] - _LOG_PROJECTIONS[0]) / _STEP) + 1
_LOG_MASSES = (0.0, float(np.log(4000)))  # total, in the detector frame


def chance_of_detection(
    network: Network, distance: Array, chirp_mass: Array, total_mass: Array, cutoff: float
) -> tuple[Array, Array]:
    """Return P and dP/d(n.v), averaged over direction, orientation and which detectors are on.

    P is a function of the sky-averaged SNR^2 and, in a located network, of the total mass m. A
    boost raises ln SNR^2 by `Network.boost_slope` times n.v, and lowers ln m by n.v, so

        dP/d(n.v) = boost slope x dP/d(ln SNR^2) - dP/d(ln m)

    The distance is in Mpc; the rest is as for `Network`.
    """
    snr_squared = network.snr_squared(distance, chirp_mass, total_mass, cutoff)
    log_snr_squared = np.log(np.maximum(snr_squared, 1e-300))
    boost_slope = network.boost_slope(chirp_mass, total_mass, cutoff)
    if not network.located:
        chance_at, slope_at = _sky_averaged_tables(network.size, network.snr_threshold)
        return chance_at(log_snr_squared), slope_at(log_snr_squared) * boost_slope
    chance, by_snr, by_mass = _located_tables(network, cutoff)(log_snr_squared, np.log(total_mass))
    return chance, by_snr * boost_slope - by_mass


def chance_of_own_snr(snr: Array, threshold: float, boost_slope: Array) -> tuple[Array, Array]:
    """Return P and dP/d(n.v) of rows that bring their own SNRs.

    With h = `SNR_BLUR`, P rises evenly from 0 to 1 as ln(SNR / threshold) goes from -h to h. A
    boost raises that logarithm by half the boost slope, times n.v.
    """
    excess = np.log(snr / threshold) / SNR_BLUR
    chance = np.clip((1 + excess) / 2, 0, 1)
    return chance, (np.abs(excess) < 1) * boost_slope / (4 * SNR_BLUR)


def _chance_and_slope(threshold: float, size: int, optimal: Array) -> tuple[Array, Array]:
    """Return the chance that this optimal SNR^2 is detected, and its slope in ln SNR^2.

    With F_k the non-central chi-squared CDF of k degrees at the threshold, and x the optimal SNR^2,

        P = 1 - F_k,    dP/dx = (F_k - F_(k+2)) / 2
    """
    from scipy.special import chndtr

    missed = chndtr(threshold**2, size, optimal)
    return 1 - missed, optimal * (missed - chndtr(threshold**2, size + 2, optimal)) / 2


@lru_cache(maxsize=16)
def _sky_averaged_tables(size: int, threshold: float) -> tuple[EvenTable, EvenTable]:
    """Tabulate P and its slope against ln SNR^2, averaged over the inclination."""
    start, stop = np.log(1e-3 * threshold**2), np.log(4 * (threshold + 8) ** 2)
    cosine, weight = gauss_legendre(48)
    optimal = np.exp(np.linspace(start, stop, 768))[:, None] * inclination_factor(cosine)
    chance, slope = _chance_and_slope(threshold, size, optimal)
    return EvenTable(start, stop, chance @ weight), EvenTable(start, stop, slope @ weight)


@lru_cache(maxsize=16)
def _located_tables(network: Network, cutoff: float) -> EvenGrid:
    """Tabulate P, and its slopes in both, against ln(sky-averaged SNR^2) and ln(total mass).

    A source's ln SNR^2 is the sky-averaged one plus the logarithm of its projection. Both are on
    grids of one step, so with h_j the share of sources at projection j,

        P at SNR^2 i = sum over j of (the chance at step i + j) h_j

    which is a correlation. The mass matters because it decides how the detectors share the signal.
    """
    threshold, log_mass = network.snr_threshold, np.linspace(*_LOG_MASSES, 32)
    log_snr_squared = np.arange(np.log(1e-3 * threshold**2), np.log(1e4 * threshold**2), _STEP)
    i_plus_j = np.arange(len(log_snr_squared) + _PROJECTION_STEPS - 1)
    optimal = np.exp(log_snr_squared[0] + _LOG_PROJECTIONS[0] + _STEP * i_plus_j)
    optimal = np.minimum(optimal, (threshold + 10) ** 2)  # anything louder is as certain

    chance, by_snr = np.zeros((2, len(log_snr_squared), len(log_mass)))
    for size, histograms in _projection_histograms(network, cutoff, np.exp(log_mass)).items():
        chance_at_step, slope_at_step = _chance_and_slope(threshold, size, optimal)
        for mass, histogram in enumerate(histograms):
            chance[:, mass] += np.correlate(chance_at_step, histogram)
            by_snr[:, mass] += np.correlate(slope_at_step, histogram)
    by_mass = np.gradient(chance, log_mass, axis=1)
    by_mass[:, [0, -1]] = 0  # the table is constant beyond its ends
    limits = (log_snr_squared[0], log_snr_squared[-1])
    return EvenGrid(limits, _LOG_MASSES, np.array([chance, by_snr, by_mass]))


def _projection_histograms(network: Network, cutoff: float, total_mass: Array) -> dict[int, Array]:
    """Return the distribution of ln(projection), over orientations and the detectors that are on.

    The projection is a source's SNR^2 over `Network.snr_squared`:

        sum of sigma^2 power over those that are on / sum of sigma^2 mean power over all

    Returns:
        For each number of interferometers that may be on, since that sets the noise, the share of
        all sources at each step, shape ``(masses, steps)``.
    """
    geometry = network.interferometers
    each_power = geometry.power(Orientation.isotropic(even_points(_ORIENTATIONS, 4)))
    detectors = range(len(network.detectors))
    power = np.array([each_power[geometry.detector == one].sum(axis=0) for one in detectors])

    equal_mass_chirp = CHIRP_FRACTIONS[1] * total_mass
    sigma_squared = network.sensitivities(equal_mass_chirp, total_mass, cutoff)
    sigma_squared = np.maximum(sigma_squared, 1e-30)  # a mass may be too heavy for every detector
    mean_power = MEAN_ANTENNA_POWER * network.antenna_powers
    weights = sigma_squared / (mean_power @ sigma_squared)  # (detectors, masses)

    histograms: dict[int, Array] = {}
    sets, chances = network.live_sets()
    for on, chance in zip(sets.T, chances, strict=True):
        if chance == 0 or not on.any():
            continue
        projection = weights[on].T @ power[on]  # (masses, orientations)
        size = int(on[geometry.detector].sum())
        share = _count_at_steps(projection) * (chance / _ORIENTATIONS)
        histograms[size] = histograms.get(size, 0) + share
    return histograms


def _count_at_steps(projection: Array) -> Array:
    """Count each row's values at the nearest step of ln(projection), shape ``(rows, steps)``."""
    position = (np.log(projection) - _LOG_PROJECTIONS[0]) / _STEP
    nearest = np.clip(np.rint(position), 0, _PROJECTION_STEPS - 1).astype(np.intp)
    return np.array([np.bincount(row, minlength=_PROJECTION_STEPS) for row in nearest])
