"""The threshold term of one event: how much a boost raises its chance of being in the catalogue.

For any weight w, a boost adds <w s> to the estimator's response, where s = P'/P. Averaging over
the catalogue's own events, not the model's, leaves the model only s to supply.
"""

import numpy as np

from dipole_infer.arrays import Array
from dipole_infer.cache import cached
from dipole_infer.population.alpha import hyperprior_draws
from dipole_infer.population.selection import Selection
from dipole_infer.population.simulator import Simulator

_TOTAL_OVER_CHIRP = 2**1.2  # for equal masses; only the cutoff frequency depends on it
_BINS, _BIN_WIDTH = 36, 0.25
CELLS = _BINS * _BINS


def cell_of(selection: Selection, distance: Array, chirp_mass: Array) -> Array:
    """Bin measured distances (Mpc) and detector-frame chirp masses by loudness and by mass."""
    network = selection.network
    loudness = network.loudness(
        distance, chirp_mass, _TOTAL_OVER_CHIRP * chirp_mass, selection.population.cutoff
    )
    coordinates = np.log([loudness / network.snr_threshold**2 + 1e-9, chirp_mass])
    lowest = np.array([[-3.5], [-0.5]])
    row, column = np.clip((coordinates - lowest) / _BIN_WIDTH, 0, _BINS - 1).astype(np.intp)
    return row * _BINS + column


def model_terms(selection: Selection) -> Array:
    """Return the mean s in each cell: the fiducial row first, then one for each hyperprior draw."""

    def compute() -> list[list[float]]:
        rows = [_mean_terms(selection, 200_000)]
        rows += [_mean_terms(draw, 20_000) for draw in hyperprior_draws(selection, 16)]
        return np.round(rows, 5).tolist()

    return np.array(cached("threshold", selection.key(), compute))


def _mean_terms(selection: Selection, events: int) -> Array:
    network, cutoff = selection.network, selection.population.cutoff
    simulator = Simulator("", selection, np.zeros(3), np.zeros(3))
    random = np.random.default_rng(0)
    truth = simulator.detections(random, events)
    measured = simulator.measure(random, truth)
    assert measured.distance is not None and measured.chirp_mass is not None
    probability, slope = network.detection(
        network.loudness(truth.distance, truth.chirp_mass, truth.total_mass, cutoff)
    )
    term = slope / np.maximum(probability, 1e-12) * network.boost_slope(truth.total_mass, cutoff)
    cell = cell_of(selection, measured.distance, measured.chirp_mass)
    counts = np.bincount(cell, minlength=CELLS).reshape(_BINS, _BINS)
    totals = np.bincount(cell, term, minlength=CELLS).reshape(_BINS, _BINS)
    # A cell that the model leaves empty, and a catalogue may not, takes the mean at its loudness.
    seen = np.flatnonzero(counts.sum(axis=1))
    by_loudness = totals.sum(axis=1)[seen] / counts.sum(axis=1)[seen]
    fallback = np.interp(np.arange(_BINS), seen, by_loudness)[:, None]
    return ((totals + fallback) / (counts + 1)).ravel()


def measured_terms(selection: Selection, snr: Array, chirp_mass: Array) -> Array:
    """Estimate s from the density of events at the threshold, with no population model.

    Args:
        selection: Supplies the threshold, the number of detectors and the slope of their band.
        snr: Observed SNRs within one unit above the threshold; louder events have s = 0.
        chirp_mass: In the detector frame, in solar masses.
    """
    network = selection.network
    threshold = network.snr_threshold
    # This kernel has no first moment, so the slope of the density does not bias it at the edge.
    kernel = 4 - 6 * (snr - threshold)
    slope = network.boost_slope(_TOTAL_OVER_CHIRP * chirp_mass, selection.population.cutoff)
    return slope * (threshold**2 - network.size) / (2 * threshold) * kernel
