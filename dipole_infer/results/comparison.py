"""Hypotheses compared: odds, tensions, and how the Bayes factors move with the priors."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer.config.hypotheses import (
    INTRINSIC_SD,
    LOG_UNIFORM_MIN_BETA,
    Hypothesis,
    Intrinsic,
    Speed,
    is_intrinsic_only,
)
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.likelihood import Likelihood
from dipole_infer.inference.peak import least_chi_squared
from dipole_infer.results.summarise import evidences

_ALPHA_WIDTHS = {"fixed": 0.0, "10%": 0.1, "20%": 0.2, "50%": 0.5}


def require_known(names: Iterable[str], known: Mapping[str, float]) -> None:
    """Raise an InputError at the first name that is not one of the hypotheses."""
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"There is no hypothesis {unknown[0]!r}. Use {', '.join(known)}.")


def new_hypotheses(
    known: Mapping[str, Hypothesis], given: Mapping[str, Any]
) -> dict[str, Hypothesis]:
    """Check the hypotheses that are given, and return those that the fit has not yet weighed."""
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError('hypotheses maps names to hypotheses, as in {"mine": {"speed": 0.003}}.')
    added = {}
    for name, value in given.items():
        hypothesis = Hypothesis.checked(value, f"The hypothesis {name!r}")
        if name not in known:
            added[name] = hypothesis
        elif hypothesis != known[name]:
            raise InputError(f"The fit already has another hypothesis {name!r}. Rename yours.")
    return added


def ln_bayes_under(measurement: Measurement, priors: Priors) -> dict[str, float]:
    """Return ln B against isotropy, for each of the hypotheses in ``priors``."""
    return {name: entry.ln_bayes for name, entry in evidences(measurement, priors).items()}


def probabilities(
    ln_bayes: Mapping[str, float], prior_odds: Mapping[str, float]
) -> tuple[dict[str, float], dict[str, float]]:
    """Return each hypothesis's prior and posterior probability, if one of them is true.

    Those that are not in ``prior_odds`` have odds of 1.
    """
    require_known(prior_odds, ln_bayes)
    odds = np.array([prior_odds.get(name, 1.0) for name in ln_bayes], dtype=float)
    if not (np.isfinite(odds).all() and odds.min() >= 0 and odds.any()):
        raise InputError(
            f"{option('--prior-odds')} must be finite and not negative, and not all zero."
        )
    # Scaled by the best of those allowed, so that one with odds of 0 cannot underflow the rest.
    allowed = np.where(odds > 0, list(ln_bayes.values()), -np.inf)
    weights = odds * np.exp(allowed - allowed.max())
    before = dict(zip(ln_bayes, (odds / odds.sum()).tolist(), strict=True))
    after = dict(zip(ln_bayes, (weights / weights.sum()).tolist(), strict=True))
    return before, after


def amplitude_sensitivity(measurement: Measurement, priors: Priors) -> dict[str, float]:
    """Return ln B of the hypothesis ``free``, under its own prior on the speed and others."""
    free = priors.hypotheses["free"]
    speeds = [Speed(uniform=(0, upper)) for upper in (0.01, 0.02, 0.05, 0.1)]
    speeds += [Speed(log_uniform=(LOG_UNIFORM_MIN_BETA, 0.05)), free.speed]
    variants = {str(speed): free.replace(speed=speed) for speed in speeds}
    return ln_bayes_under(measurement, replace(priors, hypotheses=variants))


def alpha_sensitivity(measurement: Measurement, priors: Priors) -> dict[str, dict[str, float]]:
    """Return ln B of every hypothesis under other widths of the alphas, if any are latent."""
    if not priors.thresholded:
        return {}
    return {
        label: ln_bayes_under(measurement, priors.with_alpha_width(width))
        for label, width in _ALPHA_WIDTHS.items()
    }


def tensions(measurement: Measurement, priors: Priors) -> dict[str, float]:
    """Return how far each hypothesis with a fixed velocity lies from the best fit, in sigma."""
    return {
        name: _tension(measurement, priors, hypothesis)
        for name, hypothesis in priors.hypotheses.items()
        if hypothesis.fixed_velocity is not None and not is_intrinsic_only(hypothesis)
    }


def _tension(measurement: Measurement, priors: Priors, fixed: Hypothesis) -> float:
    def misfit(hypothesis: Hypothesis) -> float:
        likelihood = Likelihood.of(measurement, priors.alphas, hypothesis.intrinsic)
        return least_chi_squared(likelihood, hypothesis)[0]

    # The rival must contain the hypothesis: any velocity, and a density dipole if that has one.
    fitted = Intrinsic() if is_intrinsic_only(priors.dipole) else priors.dipole.intrinsic
    rival = Hypothesis(speed=Speed(uniform=(0, 1)), intrinsic=fitted)
    if fixed.intrinsic != rival.intrinsic and rival.intrinsic.sd == 0:
        rival = rival.replace(intrinsic=Intrinsic(sd=INTRINSIC_SD))
    dof = 6 if rival.intrinsic.sd > 0 and fixed.intrinsic.sd == 0 else 3
    return significance(misfit(fixed) - misfit(rival), dof)


def significance(chi_squared: float, dof: int) -> float:
    """Turn a chi-squared into the two-sided Gaussian sigma of the same tail probability."""
    from scipy.special import chdtrc, ndtri_exp

    tail = float(chdtrc(dof, max(chi_squared, 0)))
    if tail > 1e-290:
        log_tail = math.log(tail)
    else:  # the leading term of the tail, which is all of it this far out
        half = chi_squared / 2
        log_tail = (dof / 2 - 1) * math.log(half) - half - math.lgamma(dof / 2)
    return abs(float(ndtri_exp(log_tail - math.log(2))))
