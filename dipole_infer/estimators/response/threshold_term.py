"""The threshold term of one event: how much a boost raises its chance of being in the catalogue.

For any weight w, a boost adds <w s> to the estimator's response, where s = P'/P. Averaging over
the catalogue's own events, not the model's, leaves the model only s to supply.
"""

import math
from dataclasses import replace

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.cache import cached
from dipole_infer.catalogue.events import Events
from dipole_infer.physics.alpha import hyperprior_points
from dipole_infer.physics.selection import Selection
from dipole_infer.simulation.simulator import Simulator

_BINS, _BIN_WIDTH = 36, 0.25
# Layer 0 is for events with no mass ratio, and the others lie between these ratios.
_RATIO_EDGES = (0.5, 0.65, 0.8, 0.95)
_SHAPE = (len(_RATIO_EDGES) + 2, _BINS, _BINS)
CELLS = math.prod(_SHAPE)


def _total_mass(events: Events) -> Array:
    """Estimate the total mass, which sets the cutoff frequency. An unknown mass ratio is 1."""
    assert events.chirp_mass is not None
    ratio = (
        1.0
        if events.mass_ratio is None
        else np.clip(np.nan_to_num(events.mass_ratio, nan=1), 0.1, 1)
    )
    return events.chirp_mass * ((1 + ratio) ** 2 / ratio) ** 0.6


def boost_slope(selection: Selection, events: Events) -> Array:
    """Return d ln(SNR^2) / d(n.v) of each event, from its measured masses."""
    assert events.chirp_mass is not None
    cutoff = selection.population.cutoff
    return selection.network.boost_slope(events.chirp_mass, _total_mass(events), cutoff)


def locate(selection: Selection, events: Events) -> tuple[Array, Array]:
    """Return each event's cell, by measured mass ratio, SNR^2 and mass, and its boost slope.

    Its s is the slope times the cell's entry in `model_terms`.
    """
    assert events.distance is not None and events.chirp_mass is not None
    network, cutoff, total = selection.network, selection.population.cutoff, _total_mass(events)
    snr_squared = network.snr_squared(events.distance, events.chirp_mass, total, cutoff)
    coordinates = np.log([snr_squared / network.snr_threshold**2 + 1e-9, events.chirp_mass])
    lowest = np.array([[-3.5], [-0.5]])
    row, column = np.clip((coordinates - lowest) / _BIN_WIDTH, 0, _BINS - 1).astype(np.intp)
    layer: Array | int = 0
    if events.mass_ratio is not None:
        layer = np.isfinite(events.mass_ratio) + sum(events.mass_ratio > e for e in _RATIO_EDGES)
    return (layer * _BINS + row) * _BINS + column, boost_slope(selection, events)


def model_terms(selection: Selection) -> Array:
    """Return s over the boost slope, by cell: a fiducial row, then one per hyperprior draw."""

    def compute() -> list[list[float]]:
        rows = [_mean_terms(selection, 200_000)]
        rows += [_mean_terms(selection.drawn(p), 20_000) for p in hyperprior_points(selection, 16)]
        return np.round(rows, 4).tolist()

    return np.array(cached("threshold", selection.key(), compute))


def _mean_terms(selection: Selection, events: int) -> Array:
    simulator = Simulator("", selection, np.zeros(3), np.zeros(3))
    random = np.random.default_rng(0)
    truth = simulator.detections(random, events)
    probability, slope = selection.detection(truth.distance, truth.chirp_mass, truth.total_mass)
    term = slope / np.maximum(probability, 1e-12)
    measured = simulator.measure(random, truth)
    counts, totals = np.zeros((2, *_SHAPE))
    for version in (measured, replace(measured, mass_ratio=None)):
        cell, estimated_slope = locate(selection, version)
        counts += np.bincount(cell, estimated_slope, CELLS).reshape(_SHAPE)
        totals += np.bincount(cell, term, CELLS).reshape(_SHAPE)
    # A cell that the model leaves empty, and a catalogue may not, takes the mean over all mass
    # ratios, or failing that the mean at its SNR^2.
    seen = np.flatnonzero(counts[0].sum(axis=1))
    by_snr_squared = totals[0].sum(axis=1)[seen] / counts[0].sum(axis=1)[seen]
    any_mass = np.interp(np.arange(_BINS), seen, by_snr_squared)[:, None]
    any_ratio = (totals[0] + any_mass) / (counts[0] + 1)
    return ((totals + any_ratio) / (counts + 1)).ravel()


def measured_terms(selection: Selection, events: Events) -> Array:
    """Estimate s from the density of events at the threshold, with no population model.

    Args:
        selection: Supplies the threshold, the number of detectors and the slope of their band.
        events: Those within one unit of SNR above the threshold; louder ones have s = 0.
    """
    assert events.snr is not None
    network = selection.network
    threshold = network.snr_threshold
    # This kernel has no first moment, so the slope of the density does not bias it at the edge.
    kernel = 4 - 6 * (events.snr - threshold)
    slope = boost_slope(selection, events)
    return slope * (threshold**2 - network.size) / (2 * threshold) * kernel
