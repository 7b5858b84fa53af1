"""How far the result of a small catalogue moves as each of its events is left out.

An event's terms come off the sums of `response.forms`, and what is left is scaled to N - 1 events.
The weights keep the means of the whole catalogue. Centring them again would only mix the estimators
with each other, which leaves their likelihood nearly as it is.
"""

from dataclasses import replace

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.config.hypotheses import is_intrinsic_only
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.event_terms import EventTerms
from dipole_infer.estimators.measurement import Measurement, PopulationMeasurement
from dipole_infer.inference.likelihood import likelihood_under
from dipole_infer.inference.linear import LinearModel
from dipole_infer.inference.quadrature import COARSE, Quadrature, integrate
from dipole_infer.physics import sky
from dipole_infer.results.dipoles import size_quantile
from dipole_infer.results.summary import EventInfluence, Influence

# Beyond this, no event moves a result by over about a fifth of its error, and each costs 2 ms.
MOST_EVENTS = 500
_LEAST_VARIANCE_LEFT = 1e-6


def influence(measurement: Measurement, priors: Priors, posterior: Quadrature) -> Influence | None:
    """Leave out each event in turn, if they are few, were kept, and are not summed in pixels."""
    parts = measurement.populations
    terms = {label: part.event_terms for label, part in parts.items() if part.event_terms}
    if not 0 < measurement.events <= MOST_EVENTS or len(terms) < len(parts):
        return None
    if any(run.nside for run in (measurement, *(run.measurement for run in measurement.runs))):
        return None
    if not all(map(_survives_any_loss, terms.values())):
        return None

    level = 0.9 if is_intrinsic_only(priors.dipole) else 0.95  # the limits that a fit quotes
    whole = posterior.likelihood

    def coarse_limit(linear: LinearModel) -> tuple[Array, float]:
        likelihood = likelihood_under(linear, priors.dipole)
        grid = integrate(likelihood, posterior.hypothesis, posterior.peak, COARSE)
        return likelihood.best_fit(), size_quantile(grid, level)

    # The coarse grid errs by nearly the same with and without an event, so that error is taken off.
    limit = size_quantile(posterior, level)
    best_fit, coarse = coarse_limit(whole.linear)
    events = []
    for label, own in terms.items():
        for index, name in enumerate(own.names):
            reduced = {**parts, label: without_event(parts[label], own, index)}
            linear = LinearModel.of(replace(measurement, populations=reduced), priors.alphas)
            moved, moved_limit = coarse_limit(linear)
            step = moved - best_fit
            ra, dec = sky.degrees(own.direction[:, index])
            events.append(
                EventInfluence(
                    name=str(name) or None,
                    population=label,
                    ra=ra,
                    dec=dec,
                    shift=float(np.sqrt(step @ whole.fisher @ step)),
                    limit=limit + moved_limit - coarse,
                )
            )
    events.sort(key=lambda event: -event.shift)
    limits = [event.limit for event in events]
    return Influence(
        level=level,
        limit=limit,
        lowest_limit=min(limits),
        highest_limit=max(limits),
        most_influential=events[0],
        events=events,
    )


def _survives_any_loss(terms: EventTerms) -> bool:
    """Say whether Sigma stays positive without any one event, whose t^T Sigma^-1 t is then < 1."""
    values = terms.values()
    leverage = (values * np.linalg.solve(terms.covariance(), values)).sum(axis=0)
    # The analytic form spreads an event over three axes, and so loses a third as much along each.
    return bool(leverage.max() / (1 if terms.empirical else 3) < 1 - _LEAST_VARIANCE_LEFT)


def without_event(
    part: PopulationMeasurement, terms: EventTerms, index: int
) -> PopulationMeasurement:
    """Return the estimators of all a population's events but one.

    The small corrections for sky posteriors, in E and Q, stay as they are for the whole.
    """
    norm, rescale = 3 / part.events, part.events / (part.events - 1)
    weight, scaled = terms.weight[:, index], terms.scaled_response[:, index]
    tensor = terms.tensors()[index]

    def less(total: Array | float, factors: Array) -> Array:
        return rescale * (total - norm * np.multiply.outer(factors, tensor))

    fixed_response = 0.0 if part.fixed_response is None else part.fixed_response
    own_covariance = norm**2 * np.kron(np.outer(weight, weight), tensor)
    return replace(
        part,
        events=part.events - 1,
        values=rescale * (part.values - norm * np.outer(weight, terms.direction[:, index])),
        response=less(part.response, scaled),
        fixed_response=less(fixed_response, 2 * weight - terms.change[:, index] - scaled),
        intrinsic_response=less(part.intrinsic_response, weight),
        covariance=rescale**2 * (part.covariance - own_covariance),
        event_terms=None,
    )
