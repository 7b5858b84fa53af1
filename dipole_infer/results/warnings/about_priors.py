"""Do the priors decide the answer? Each check yields a message for every doubt."""

from collections.abc import Iterator, Sequence

import numpy as np

from dipole_infer._support.messages import option
from dipole_infer.config.hypotheses import Speed, free_dipole
from dipole_infer.config.options import FitOptions
from dipole_infer.config.priors import Priors
from dipole_infer.inference.likelihood import Likelihood
from dipole_infer.results.warnings.findings import Findings

FIRST_ORDER_UP_TO = 0.1  # v/c


def reach(speed: Speed) -> float:
    """Return the largest v/c that a prior allows, taking three sigma for a Gaussian."""
    return speed.normal[0] + 3 * speed.normal[1] if speed.normal else speed.limits[1]


def prior_dominated(speed: Speed, sigma: float, *, of_density: bool = False) -> Iterator[str]:
    """Check the prior on the speed, or on the size of D, against the likelihood's width."""
    vector, size = ("the density dipole", "its size") if of_density else ("v/c", "the speed")
    if speed.fixed is None and sigma > reach(speed) / 2:
        yield (
            f"The data measure {vector} only to {sigma:.2g} on each axis, and the prior ends near "
            f"{reach(speed):.2g}. The posterior on {size} is mostly the prior."
        )


def prior_edge(speed: Speed, sigma: float, upper: float) -> Iterator[str]:
    """Check the speed's prior against the posterior's 95% limit."""
    limited = speed.kind.endswith("uniform") and upper > 0.9 * reach(speed)
    if limited and not any(prior_dominated(speed, sigma)):
        yield (
            f"The posterior reaches the prior's limit of v/c = {reach(speed):.3g}. "
            f"Raise {option('--max-beta')}."
        )


def unused_width(priors: Priors, options: FitOptions) -> Iterator[str]:
    """Check that ``--alpha-sigma`` has something to act on."""
    if options.alpha_sigma and not priors.thresholded:
        yield (
            f"{option('--alpha-sigma')} changes nothing, since the model fixes these alphas at 1. "
            'Set alpha = "latent" for the population in a copy of the model.'
        )


def _rms(sd: Sequence[float]) -> float:
    return float(np.sqrt(np.mean(np.square(sd))))


def _median(prior: Speed) -> float:
    return float(prior.quantile(np.array(0.5)))


def _sigma(found: Findings) -> float:
    return _rms(found.summary.best_fit.sd)


def mostly_prior(found: Findings) -> Iterator[str]:
    """Doubt a posterior that the prior on the speed, or on a density dipole, decides."""
    if (density := found.summary.density) is not None:
        size = free_dipole(found.priors.dipole).speed
        sigma = _rms(density.best_fit.sd)
        if messages := list(prior_dominated(size, sigma, of_density=True)):
            yield from messages
        elif size.log_uniform and not density.excludes_zero and sigma > _median(size):
            yield (
                f"The data measure the density dipole only to {sigma:.2g} on each axis, and half "
                f"of its log-uniform prior lies under {_median(size):.2g}. A limit would rest on "
                "the prior's lower end. Use a uniform prior for one."
            )
    elif messages := list(prior_dominated(found.priors.dipole.speed, _sigma(found))):
        yield from messages
    elif found.priors.dipole.intrinsic.sd > 0 and found.summary.counts_only:
        yield (
            "Counts alone cannot tell motion from a density dipole, so the priors decide how the "
            "signal is shared between them. Add distances or masses, or leave "
            f"{option('--intrinsic')} out."
        )
    elif found.summary.constraints and _rests_on_the_intrinsic_prior(found):
        yield (
            "These data can hardly tell motion from a density dipole, so the prior on that decides "
            f"the error on the velocity. Add data that can, or leave {option('--intrinsic')} out."
        )


def _rests_on_the_intrinsic_prior(found: Findings) -> bool:
    """Say whether doubling the width of D's prior would widen the velocity's error by half."""
    prior = found.priors.dipole.intrinsic
    wider = Likelihood(found.linear, prior.model_copy(update={"sd": 2 * prior.sd}))
    return bool(np.sqrt(np.trace(np.linalg.inv(wider.fisher)) / 3) > 1.5 * _sigma(found))


def at_prior_edge(found: Findings) -> Iterator[str]:
    """Doubt a posterior that the largest speed allowed, or the largest D, cuts short."""
    size, density = free_dipole(found.priors.dipole).speed, found.summary.density
    if density is None:
        yield from prior_edge(size, _sigma(found), found.summary.beta.upper)
        return
    can_be_raised = reach(size) < 1  # a larger dipole would make the density negative
    if can_be_raised and any(prior_edge(size, _rms(density.best_fit.sd), density.amplitude.upper)):
        yield (
            f"The posterior reaches the prior's limit of |D| = {reach(size):.3g}. Raise that "
            "limit, in intrinsic.amplitude under [prior] in the model file."
        )


def beyond_first_order(found: Findings) -> Iterator[str]:
    """Doubt a limit on the speed that lies where the linear response no longer holds."""
    if (upper := found.summary.beta.upper) > FIRST_ORDER_UP_TO:
        yield (
            f"The posterior reaches v/c = {upper:.2g}, and the estimators' response is worked out "
            f"only to first order in v/c. Beyond {FIRST_ORDER_UP_TO:g} the terms left out pass 1%, "
            "and grow as its square. Quote that limit as a first-order one."
        )
