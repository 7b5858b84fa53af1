"""The threshold term of one event: how much a boost raises its chance of being in the catalogue.

A source is detected with the chance P, which a boost changes by P' (n.v). So each detection stands
for s (n.v) further ones, where s = P'/P, and the response of any weight w gains <w s>. Averaging
over the catalogue's own events, not the model's, leaves the model only s to supply.

A boost acts on P through the optimal SNR alone, so s has two factors:

    s = boost slope x d ln P / d ln(SNR^2),        boost slope = d ln(SNR^2) / d(n.v)

The first follows from an event's masses. The second depends on its true SNR, which is not known.
`model_terms` gives its mean over simulated events that were measured alike, and `measured_terms`
reads it off the observed SNRs.
"""

import math
from dataclasses import replace

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.cache import cached
from dipole_infer.catalogue.events import Events
from dipole_infer.physics.alpha import hyperprior_points
from dipole_infer.physics.selection import Selection
from dipole_infer.simulation.scatter import AnyDetections
from dipole_infer.simulation.simulator import Simulator

# Events that were measured alike share a cell: by mass ratio, by the ln(SNR^2 / threshold^2) that
# their distance and masses predict, and by ln M. Layer 0 is for events with no mass ratio, and the
# other layers are divided at these ratios.
_RATIO_EDGES = (0.5, 0.65, 0.8, 0.95)
_ANY_RATIO = 0
_BINS, _BIN_WIDTH = 36, 0.25
_LOWEST_LOG_LOUDNESS, _LOWEST_LOG_MASS = -3.5, -0.5
_SHAPE = (len(_RATIO_EDGES) + 2, _BINS, _BINS)
CELLS = math.prod(_SHAPE)

FIDUCIAL = 0  # the row of `model_terms` for the population as the model file has it
_FIDUCIAL_EVENTS = 200_000
_DRAWS, _EVENTS_PER_DRAW = 16, 20_000
_BAND = 0.02  # in ln(SNR); the density of events falls by about 5% across it

KERNEL_WIDTH = 1  # in SNR; the kernel of `measured_terms` is written for this width


def boost_slope(selection: Selection, events: Events) -> Array:
    """Return d ln(SNR^2) / d(n.v) of each event, from its measured masses."""
    assert events.chirp_mass is not None
    cutoff = selection.population.cutoff
    return selection.network.boost_slope(events.chirp_mass, _total_mass(events), cutoff)


def _total_mass(events: Events) -> Array:
    """Estimate the total mass, which sets the cutoff frequency. An unknown mass ratio is 1."""
    assert events.chirp_mass is not None
    ratio: Array | float = 1.0
    if events.mass_ratio is not None:
        ratio = np.clip(np.nan_to_num(events.mass_ratio, nan=1), 0.1, 1)
    return events.chirp_mass * ((1 + ratio) ** 2 / ratio) ** 0.6


def cell_of(selection: Selection, events: Events) -> Array:
    """Return each event's column in the table of `model_terms`, shape ``(n,)``."""
    assert events.distance is not None and events.chirp_mass is not None
    network = selection.network
    snr_squared = network.snr_squared(
        events.distance, events.chirp_mass, _total_mass(events), selection.population.cutoff
    )
    loudness = snr_squared / network.snr_threshold**2 + 1e-9  # a source out of band has none
    loudness_bin = _bin_of(np.log(loudness), _LOWEST_LOG_LOUDNESS)
    mass_bin = _bin_of(np.log(events.chirp_mass), _LOWEST_LOG_MASS)
    return (_layer_of(events.mass_ratio) * _BINS + loudness_bin) * _BINS + mass_bin


def _bin_of(values: Array, lowest: float) -> Array:
    return np.clip((values - lowest) / _BIN_WIDTH, 0, _BINS - 1).astype(np.intp)


def _layer_of(mass_ratio: Array | None) -> Array | int:
    if mass_ratio is None:
        return _ANY_RATIO
    edges_below = sum(mass_ratio > edge for edge in _RATIO_EDGES)
    return np.where(np.isfinite(mass_ratio), 1 + edges_below, _ANY_RATIO)


def model_terms(selection: Selection) -> Array:
    """Return the threshold table: s over the boost slope, shape ``(1 + draws, CELLS)``.

    The `FIDUCIAL` row comes first, and then one for each draw of the hyperpriors.
    """

    def compute() -> list[list[float]]:
        rows = [_simulated_terms(selection, _FIDUCIAL_EVENTS)]
        for point in hyperprior_points(selection, _DRAWS):
            rows.append(_simulated_terms(selection.drawn(point), _EVENTS_PER_DRAW))
        return np.round(rows, 4).tolist()

    return np.array(cached("threshold", selection.key(), compute))


def _simulated_terms(selection: Selection, events: int) -> Array:
    """Return one row of the table, from so many simulated detections.

    A cell's entry is the sum of its events' true s, over the sum of the boost slopes that their
    measured masses give. Slope times entry then has the right mean in every cell.
    """
    simulator = Simulator("", selection, np.zeros(3), np.zeros(3))
    random = np.random.default_rng(0)
    truth = simulator.detections(random, events)
    true_terms = _true_terms(selection, truth)
    measured = simulator.measure(random, truth)

    terms, slopes = np.zeros(CELLS), np.zeros(CELLS)
    # Each event counts twice: in the layer of its mass ratio, and in that for catalogues with none.
    for version in (measured, replace(measured, mass_ratio=None)):
        cell = cell_of(selection, version)
        terms += np.bincount(cell, true_terms, CELLS)
        slopes += np.bincount(cell, boost_slope(selection, version), CELLS)
    return _smoothed_ratio(terms.reshape(_SHAPE), slopes.reshape(_SHAPE)).ravel()


def _true_terms(selection: Selection, truth: AnyDetections) -> Array:
    """Return s = P'/P of each detection, shape ``(n,)``.

    A table's own SNRs have no noise, so its P is a step, and only events at the very threshold have
    an s. Those within a narrow band share what a boost carries across: slope / 2 in ln(SNR).
    """
    if selection.has_own_snrs:
        network, cutoff = selection.network, selection.population.cutoff
        in_band = np.log(truth.snr / network.snr_threshold) < _BAND
        return (
            in_band * network.boost_slope(truth.chirp_mass, truth.total_mass, cutoff) / (2 * _BAND)
        )
    chance, chance_slope = selection.detection(truth.distance, truth.chirp_mass, truth.total_mass)
    return chance_slope / np.maximum(chance, 1e-12)


def _smoothed_ratio(terms: Array, slopes: Array) -> Array:
    """Return terms / slopes in every cell, even one that the simulation has left empty.

    A catalogue may have events there. So each cell gains one unit of slope at the mean over all
    mass ratios, and that mean gains one at the mean over all masses of the same loudness.
    """
    terms_by_loudness = terms[_ANY_RATIO].sum(axis=1)
    slopes_by_loudness = slopes[_ANY_RATIO].sum(axis=1)
    filled = np.flatnonzero(slopes_by_loudness)
    means = terms_by_loudness[filled] / slopes_by_loudness[filled]
    any_mass = np.interp(np.arange(_BINS), filled, means)[:, None]
    any_ratio = (terms[_ANY_RATIO] + any_mass) / (slopes[_ANY_RATIO] + 1)
    return (terms + any_ratio) / (slopes + 1)


def measured_terms(selection: Selection, events: Events) -> Array:
    """Estimate s from the density of events at the threshold, with no population model.

    The events that cross the threshold rho* are its density of events, times the rise of the SNR
    there. Noise in k interferometers adds k to rho^2 and takes no part in a boost, so

        d rho / d(n.v) = boost slope x (rho*^2 - k) / (2 rho*)

    The density is a sum of the kernel K = 4 - 6 (rho - rho*) over events. On its one unit of SNR,
    K has an integral of 1 and no first moment, so a density that slopes is still read rightly.

    Args:
        selection: Supplies rho*, k and the boost slope.
        events: Those within `KERNEL_WIDTH` above the threshold.
    """
    assert events.snr is not None
    threshold, interferometers = selection.network.snr_threshold, selection.noise_in_snr
    rise = boost_slope(selection, events) * (threshold**2 - interferometers) / (2 * threshold)
    kernel = 4 - 6 * (events.snr - threshold)
    return rise * kernel
