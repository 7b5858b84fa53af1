"""The alphas of any weights: what the flow of events across the SNR threshold adds to the response.

    alpha = 1 + <u s> / <g>,    s = P'/P

For the paper's weights this is its Eqs. (25), (14) and (22). The averages run over the catalogue's
own events, so they follow its cuts. Each event's s comes from the model, or from the SNRs.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.events import Events
from dipole_infer.config.cuts import Cut
from dipole_infer.estimators.response import threshold_term
from dipole_infer.estimators.summing.sums import Sums
from dipole_infer.estimators.summing.totals import Totals
from dipole_infer.estimators.variables import Variables
from dipole_infer.estimators.weights.base import Features, Mixing
from dipole_infer.physics.alpha import AlphaPrior, prior_from_hyperpriors
from dipole_infer.physics.selection import Selection
from dipole_infer.simulation.simulator import Simulator

MIN_EVENTS_WITH_SNRS = 1000  # to see a density at the threshold
_SIMULATED = 200_000
_ROUNDED_SNR = 0.005  # forgives an SNR that was written with two decimals
_KERNEL_VARIANCE = 9  # the mean square of `measured_terms` for one event at the threshold, roughly


@dataclass(frozen=True, eq=False)
class ThresholdSums(Totals):
    """Sums of f s, for ``p`` features f at the threshold.

    Attributes:
        modelled: With the model's s: a fiducial row, then one for each draw of the hyperpriors.
        measured: With s from the density of SNRs at the threshold, shape ``(p,)``.
        measured_products: Of the outer squares of those terms, shape ``(p, p)``.
        below: How many events have an SNR under the threshold.
    """

    modelled: Array | None = None
    measured: Array | None = None
    measured_products: Array | None = None
    below: int | None = None


def threshold_terms(selection: Selection, cuts: Iterable[Cut]) -> Array:
    """Return the table of `model_terms`, for a catalogue with these cuts.

    It shares the flow across the threshold among all the events of a cell. An upper limit on the
    SNR leaves that flow as it was, and fewer events to share it.
    """
    terms = threshold_term.model_terms(selection)
    limits = [cut.value for cut in cuts if (cut.variable, cut.side) == ("snr", "upper")]
    if not limits:
        return terms
    events = simulated_events(selection)
    cell = threshold_term.cell_of(selection, events)
    kept = np.bincount(cell, events.snr <= np.min(limits), terms.shape[1])
    return terms * (np.bincount(cell, minlength=terms.shape[1]) + 1) / (kept + 1)


def simulated_events(selection: Selection) -> Events:
    """Return a large sample of a population's measured events, for an observer at rest."""
    simulator, random = Simulator("", selection, np.zeros(3), np.zeros(3)), np.random.default_rng(0)
    return simulator.measure(random, simulator.detections(random, _SIMULATED))


def sum_at_threshold(
    variables: Variables, features: Features, terms: Array | None
) -> ThresholdSums:
    """Sum one chunk. ``terms`` is the table of `model_terms`, where the weights need it."""
    events, selection, sums = variables.events, variables.selection, ThresholdSums()
    if selection is None or events.chirp_mass is None:
        return sums
    if terms is not None and events.distance is not None:
        cell, slope = threshold_term.cell_of(selection, events), variables.boost_slope
        by_cell = [np.bincount(cell, slope * row, terms.shape[1]) for row in features.at_threshold]
        sums = replace(sums, modelled=terms @ np.transpose(by_cell))
    if events.snr is None or not np.isfinite(events.snr).all():
        return sums
    limit = selection.network.snr_threshold
    near = np.flatnonzero(events.snr < limit + 1)
    below = events.snr[near] < limit - _ROUNDED_SNR
    near = near[~below]
    each = features.at_threshold[:, near] * threshold_term.measured_terms(
        selection, events.select(near)
    )
    return replace(
        sums, measured=each.sum(axis=1), measured_products=each @ each.T, below=int(below.sum())
    )


def _per_unit_scale(sums: Sums, mixing: Mixing) -> Array:
    """Return the matrix that turns a sum of f s into <u s> / <g>."""
    scale = mixing.scaled_response @ sums.value
    return mixing.weight / np.where(scale > 0, scale, np.inf)[:, None]


def modelled_alphas(
    sums: Sums, at_threshold: ThresholdSums, mixing: Mixing, selection: Selection
) -> AlphaPrior | None:
    """Return the population-model prior of these weights, if the model's s was summed."""
    if at_threshold.modelled is None:
        return None
    alphas = 1 + at_threshold.modelled @ _per_unit_scale(sums, mixing).T
    prior = prior_from_hyperpriors(selection, mixing.estimators, alphas[0], alphas[1:])
    # The draws are small simulations: they give the spread, and the large one gives the centre.
    return replace(prior, mean=alphas[0])


def measured_alphas(sums: Sums, at_threshold: ThresholdSums, mixing: Mixing) -> AlphaPrior | None:
    """Return the alphas that the SNRs give, with their sampling covariance, if there are enough."""
    if at_threshold.measured is None or sums.events < MIN_EVENTS_WITH_SNRS:
        return None
    matrix = _per_unit_scale(sums, mixing)
    term = matrix @ at_threshold.measured
    # One more typical event's variance, so that finding none at the threshold is no certainty.
    products = at_threshold.measured_products + _KERNEL_VARIANCE * sums.means.products
    covariance = matrix @ products @ matrix.T - np.outer(term, term) / sums.events
    return AlphaPrior(mixing.estimators, 1 + term, 1 + term, covariance)
