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

_ORIENTATIONS = 16_384  # the counts then hold to about 1e-3
_STEP = 0.02  # in ln SNR^2
_LOG_PROJECTIONS = (-12.0, 2.0)  # of a source's SNR^2 over the sky average; it cannot pass 5
_LOG_MASSES = (0.0, float(np.log(4000)))


def chance_of_detection(
    network: Network, distance: Array, chirp_mass: Array, total_mass: Array, cutoff: float
) -> tuple[Array, Array]:
    """Return P and dP/d(n.v), averaged over direction, orientation and which detectors are on.

    The distance is in Mpc; the rest is as for `Network`.
    """
    snr_squared = network.snr_squared(distance, chirp_mass, total_mass, cutoff)
    log_snr_squared = np.log(np.maximum(snr_squared, 1e-300))
    boost_slope = network.boost_slope(chirp_mass, total_mass, cutoff)
    if not network.located:
        probability, slope = _sky_averaged(network.size, network.snr_threshold)
        return probability(log_snr_squared), slope(log_snr_squared) * boost_slope
    chance, by_snr, by_mass = _located(network, cutoff)(log_snr_squared, np.log(total_mass))
    return chance, by_snr * boost_slope - by_mass


def _passing(threshold: float, size: int, optimal: Array) -> tuple[Array, Array]:
    """Return the chance that this optimal SNR^2 is detected, and its slope in ln SNR^2."""
    from scipy.special import chndtr

    missed = chndtr(threshold**2, size, optimal)
    # The derivative of a non-central chi-squared CDF is a difference of two such CDFs.
    return 1 - missed, optimal * (missed - chndtr(threshold**2, size + 2, optimal)) / 2


@lru_cache(maxsize=16)
def _sky_averaged(size: int, threshold: float) -> tuple[EvenTable, EvenTable]:
    start, stop = np.log(1e-3 * threshold**2), np.log(4 * (threshold + 8) ** 2)
    cosine, weight = gauss_legendre(48)
    optimal = np.exp(np.linspace(start, stop, 768))[:, None] * inclination_factor(cosine)
    chance, slope = _passing(threshold, size, optimal)
    return EvenTable(start, stop, chance @ weight), EvenTable(start, stop, slope @ weight)


@lru_cache(maxsize=16)
def _located(network: Network, cutoff: float) -> EvenGrid:
    """Tabulate P and its two slopes against ln(sky-averaged SNR^2) and ln(total mass).

    The mass matters because it decides how the detectors share the signal.
    """
    threshold, log_mass = network.snr_threshold, np.linspace(*_LOG_MASSES, 32)
    log_snr_squared = np.arange(np.log(1e-3 * threshold**2), np.log(1e4 * threshold**2), _STEP)
    tables = np.zeros((2, len(log_snr_squared), len(log_mass)))
    for size, shares in _projections(network, cutoff, np.exp(log_mass)).items():
        steps = np.arange(len(log_snr_squared) + shares.shape[1] - 1)
        optimal = np.exp(log_snr_squared[0] + _LOG_PROJECTIONS[0] + _STEP * steps)
        kernels = _passing(threshold, size, np.minimum(optimal, (threshold + 10) ** 2))
        for table, kernel in zip(tables, kernels, strict=True):
            table += np.transpose([np.correlate(kernel, row) for row in shares])
    by_mass = np.gradient(tables[0], log_mass, axis=1)
    by_mass[:, [0, -1]] = 0  # the table is constant beyond its ends
    limits = (log_snr_squared[0], log_snr_squared[-1])
    return EvenGrid(limits, _LOG_MASSES, np.array([*tables, by_mass]))


def _projections(network: Network, cutoff: float, total_mass: Array) -> dict[int, Array]:
    """Return the distribution of ln(SNR^2 / its sky average), shape ``(masses, steps)``.

    There is one part for each number of interferometers that may be on.
    """
    geometry, count = network.interferometers, len(network.detectors)
    power = geometry.power(Orientation.isotropic(even_points(_ORIENTATIONS, 4)))
    power = np.array([power[geometry.detector == index].sum(axis=0) for index in range(count)])
    sigma_squared = network.sensitivities(CHIRP_FRACTIONS[1] * total_mass, total_mass, cutoff)
    mean = MEAN_ANTENNA_POWER * np.array([detector.antenna_power for detector in network.detectors])
    sigma_squared = np.maximum(sigma_squared, 1e-30)  # a mass may be too heavy for every detector
    weights = sigma_squared / (mean @ sigma_squared)
    steps = round((_LOG_PROJECTIONS[1] - _LOG_PROJECTIONS[0]) / _STEP) + 1
    first_step = steps * np.arange(len(total_mass))[:, None]
    parts: dict[int, Array] = {}
    sets, chances = network.live_sets()
    for on, chance in zip(sets.T, chances, strict=True):
        if chance == 0 or not on.any():
            continue
        position = (np.log(weights[on].T @ power[on]) - _LOG_PROJECTIONS[0]) / _STEP
        nearest = np.clip(np.rint(position), 0, steps - 1).astype(np.intp)
        counts = np.bincount((first_step + nearest).ravel(), minlength=steps * len(total_mass))
        size = int(on[geometry.detector].sum())
        parts[size] = parts.get(size, 0) + counts.reshape(-1, steps) * (chance / _ORIENTATIONS)
    return parts
