"""Alphas measured from the density of a catalogue's events at the SNR threshold."""

import numpy as np

from dipole_infer.estimators.forms import Weighting, weight_products
from dipole_infer.estimators.sums import BIN_EDGES, Sums
from dipole_infer.physics.alpha import AlphaPrior

_MIN_EVENTS = 1000
_MIN_EVENTS_AT_AN_EDGE = 50


def threshold_problem(sums: Sums, threshold: float) -> str | None:
    """Say why the SNRs do not look cut at ``threshold``, if they do not."""
    counts = sums.totals["snr"]
    first = int(np.flatnonzero(counts)[0])
    if sums.totals["below_threshold"] > 1e-3 * sums.events:
        return f"its SNRs go down to about {BIN_EDGES[first]:.1f}"
    # A population that is detected whole peters out; one that was cut stops abruptly.
    if BIN_EDGES[first] > threshold and counts[first : first + 4].sum() >= _MIN_EVENTS_AT_AN_EDGE:
        return f"its SNRs stop at about {BIN_EDGES[first]:.1f}"
    return None


def has_enough_snrs(sums: Sums) -> bool:
    """Whether every event has an SNR, and there are enough to see a density at the threshold."""
    return "threshold" in sums.totals and sums.events >= _MIN_EVENTS


def measured_alpha(sums: Sums, weighting: Weighting) -> AlphaPrior:
    """Return the alphas, with their sampling covariance."""
    weight, events = weighting.weight, sums.events
    term = weight @ sums.totals["threshold"] / events
    square = weight @ sums.totals["threshold_squared"] @ weight.T / events
    # One typical event's worth of variance, so that finding none at the threshold is no certainty.
    square += 9 * weight_products(sums, weighting) / events
    alphas = weighting.unselected + term
    covariance = (square - np.outer(term, term)) / events
    return AlphaPrior(weighting.estimators, alphas, alphas, covariance)
