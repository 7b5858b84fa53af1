"""The alphas of any weights: what the flow of events across the SNR threshold adds to the response.

That flow adds <u s> to the response of a weight u, where s = P'/P is the `threshold_term`. The
likelihood holds it as a factor on the part g of the response, so alpha <g> = <g> + <u s>, and

    alpha = 1 + <u s> / <g>

For the paper's weights this is its Eqs. (25), (14) and (22). The averages run over the catalogue's
own events, so they follow its cuts. Each event's s comes from the model, or from the SNRs.
"""

from dataclasses import dataclass, replace

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.events import Events
from dipole_infer.estimators.response import threshold_term
from dipole_infer.estimators.summing.sums import Sums
from dipole_infer.estimators.summing.totals import Totals
from dipole_infer.estimators.variables import Variables
from dipole_infer.estimators.weights.base import Features, Mixing
from dipole_infer.physics.alpha import AlphaPrior, prior_from_hyperpriors
from dipole_infer.physics.selection import Selection

MIN_EVENTS_WITH_SNRS = 1000  # to see a density at the threshold
_ROUNDED_SNR = 0.005  # forgives an SNR that was written with two decimals
_KERNEL_VARIANCE = 9  # the mean square of `measured_terms` for one event at the threshold, roughly


@dataclass(frozen=True, eq=False)
class ThresholdSums(Totals):
    """Sums of f s, for ``p`` features f at the threshold. Each is None if it cannot be had.

    Attributes:
        modelled: With the model's s, shape ``(1 + draws, p)``: one for each row of its table.
        measured: With s from the density of SNRs at the threshold, shape ``(p,)``.
        measured_products: Of the outer squares of those terms, shape ``(p, p)``.
        below: How many events have an SNR under the threshold. It is known if the model is.
    """

    modelled: Array | None = None
    measured: Array | None = None
    measured_products: Array | None = None
    below: int | None = None


def sum_at_threshold(
    variables: Variables, features: Features, threshold_table: Array | None
) -> ThresholdSums:
    """Sum one chunk, with the model's s if there is a table, and with that of its SNRs if any."""
    events, selection = variables.events, variables.selection
    if selection is None:
        return ThresholdSums()
    faintest = selection.network.snr_threshold - _ROUNDED_SNR
    sums = ThresholdSums(below=0 if events.snr is None else int((events.snr < faintest).sum()))
    if events.chirp_mass is None:
        return sums
    if events.snr is not None and np.isfinite(events.snr).all():
        terms = _measured_terms(selection, events, features)
        sums = replace(sums, measured=terms.sum(axis=1), measured_products=terms @ terms.T)
    if threshold_table is not None and events.distance is not None:
        # s is the boost slope times the cell's entry, so sum by cell before using each row.
        cell = threshold_term.cell_of(selection, events)
        terms = features.at_threshold * variables.boost_slope
        by_cell = np.array([np.bincount(cell, row, threshold_term.CELLS) for row in terms])
        sums = replace(sums, modelled=threshold_table @ by_cell.T)
    return sums


def _measured_terms(selection: Selection, events: Events, features: Features) -> Array:
    """Return f s of the ``n`` events just above the threshold, shape ``(p, n)``."""
    assert events.snr is not None
    threshold = selection.network.snr_threshold
    below = events.snr < threshold - _ROUNDED_SNR
    near = np.flatnonzero(~below & (events.snr < threshold + threshold_term.KERNEL_WIDTH))
    measured_s = threshold_term.measured_terms(selection, events.select(near))
    return features.at_threshold[:, near] * measured_s


def _to_alpha_excess(sums: Sums, mixing: Mixing) -> Array:
    """Return the matrix ``(k, p)`` that turns a sum of f s into alpha - 1 = <u s> / <g>."""
    sum_of_g = mixing.scaled_response @ sums.value
    # An empty shell has no g, and gets an alpha of 1.
    return mixing.weight / np.where(sum_of_g > 0, sum_of_g, np.inf)[:, None]


def modelled_alphas(
    sums: Sums, at_threshold: ThresholdSums, mixing: Mixing, selection: Selection
) -> AlphaPrior | None:
    """Return the population-model prior of these weights, if the model's s was summed."""
    if at_threshold.modelled is None:
        return None
    alphas = 1 + at_threshold.modelled @ _to_alpha_excess(sums, mixing).T
    fiducial = alphas[threshold_term.FIDUCIAL]
    draws = np.delete(alphas, threshold_term.FIDUCIAL, axis=0)
    prior = prior_from_hyperpriors(selection, mixing.estimators, fiducial, draws)
    # The draws are small simulations: they give the spread, and the large one gives the centre.
    return replace(prior, mean=fiducial)


def measured_alphas(sums: Sums, at_threshold: ThresholdSums, mixing: Mixing) -> AlphaPrior | None:
    """Return the alphas that the SNRs give, with their sampling covariance, if there are enough.

    Alpha - 1 is a sum of N independent terms t, whose covariance is
    sum of t t^T - (sum of t)(sum of t)^T / N.
    """
    if at_threshold.measured is None or sums.events < MIN_EVENTS_WITH_SNRS:
        return None
    matrix = _to_alpha_excess(sums, mixing)
    excess = matrix @ at_threshold.measured
    # One more typical event's variance, so that finding none at the threshold is no certainty.
    products = at_threshold.measured_products + _KERNEL_VARIANCE * sums.means.products
    covariance = matrix @ products @ matrix.T - np.outer(excess, excess) / sums.events
    return AlphaPrior(mixing.estimators, 1 + excess, 1 + excess, covariance)
