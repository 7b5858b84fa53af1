"""Hypotheses compared: odds, tensions, and how the Bayes factors move with the priors."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from dipole_infer._support.errors import InputError, Notice
from dipole_infer.config.hypotheses import (
    INTRINSIC_SD,
    LOG_UNIFORM_MIN_BETA,
    Hypothesis,
    Intrinsic,
    Speed,
)
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.likelihood import Likelihood
from dipole_infer.inference.peak import least_chi_squared
from dipole_infer.results.fit import FitData, summary_of
from dipole_infer.results.summarise import evidences
from dipole_infer.results.summary import FORMAT
from dipole_infer.results.verdict import strength


@dataclass(frozen=True, repr=False)
class ComparisonData:
    """The hypotheses of one fit, side by side. The public `Comparison` adds their tables.

    Attributes:
        ln_bayes: The log evidence of each, over that of ``isotropic``.
        prior_probability: From the prior odds.
        probability: The posterior probability of each, if one of them is true.
        tension: For each hypothesis with a fixed velocity, its distance from the best fit, free
            of the speed and direction priors: the rise in chi-squared, as a two-sided Gaussian
            significance in sigma.
        amplitude_sensitivity: ln B of ``free`` under other priors on the speed.
        alpha_sensitivity: ln B of every hypothesis under other priors on the alphas.
        warnings: Those of the fit.
        kinematics: Those of the fit.
    """

    ln_bayes: dict[str, float]
    prior_probability: dict[str, float]
    probability: dict[str, float]
    tension: dict[str, float]
    amplitude_sensitivity: dict[str, float]
    alpha_sensitivity: dict[str, dict[str, float]]
    warnings: list[Notice]
    kinematics: str = "paper"

    def between(self, first: str, second: str) -> float:
        """Return ln B of ``first`` over ``second``.

        Examples:
            >>> fit.compare().between("agn", "cmb") > 5
            True
        """
        _require_known([first, second], self.ln_bayes)
        return self.ln_bayes[first] - self.ln_bayes[second]

    def to_dict(self) -> dict[str, Any]:
        """Return plain values, with ``pairs[a][b]``: ln B of a over b, and its strength.

        Examples:
            >>> fit.compare().to_dict()["pairs"]["agn"]["cmb"]["strength"]
            'strong'
        """
        pairs = {
            first: {
                second: {"ln_bayes": ours - theirs, "strength": strength(ours - theirs)}
                for second, theirs in self.ln_bayes.items()
                if second != first
            }
            for first, ours in self.ln_bayes.items()
        }
        return {"format": FORMAT} | asdict(self) | {"pairs": pairs}


def _require_known(names: list[str], known: Mapping[str, float]) -> None:
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"There is no hypothesis {unknown[0]!r}. Use {', '.join(known)}.")


def _added(known: Mapping[str, Hypothesis], given: Mapping[str, Any]) -> dict[str, Hypothesis]:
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


def compare(
    fit: FitData, prior_odds: Mapping[str, float], hypotheses: Mapping[str, Any] | None = None
) -> ComparisonData:
    """Compare the fit's hypotheses and any others. Those not in ``prior_odds`` have odds of 1."""
    measurement, added = fit.measurement, _added(fit.priors.hypotheses, hypotheses or {})
    priors = replace(fit.priors, hypotheses={**fit.priors.hypotheses, **added})

    def ln_bayes_under(other: Priors) -> dict[str, float]:
        return {name: entry.ln_bayes for name, entry in evidences(measurement, other).items()}

    ln_bayes = summary_of(fit).ln_bayes | ln_bayes_under(replace(priors, hypotheses=added))
    _require_known(list(prior_odds), ln_bayes)
    odds = np.array([prior_odds.get(name, 1.0) for name in ln_bayes], dtype=float)
    if not (np.isfinite(odds).all() and odds.min() >= 0 and odds.any()):
        raise InputError("--prior-odds must be finite and not negative, and not all zero.")
    log_weights = np.where(odds > 0, list(ln_bayes.values()), -np.inf)
    weights = odds * np.exp(log_weights - log_weights.max())

    free = priors.hypotheses["free"]
    speeds = [Speed(uniform=(0, upper)) for upper in (0.01, 0.02, 0.05, 0.1)]
    speeds += [Speed(log_uniform=(LOG_UNIFORM_MIN_BETA, 0.05)), free.speed]
    variants = {str(speed): free.replace(speed=speed) for speed in speeds}
    by_alpha = {"as fitted": dict(ln_bayes)}
    if priors.thresholded:
        for label, width in (("fixed", 0.0), ("10%", 0.1), ("20%", 0.2), ("50%", 0.5)):
            by_alpha[label] = ln_bayes_under(priors.with_alpha_width(width))
    return ComparisonData(
        dict(ln_bayes),
        dict(zip(ln_bayes, (odds / odds.sum()).tolist(), strict=True)),
        dict(zip(ln_bayes, (weights / weights.sum()).tolist(), strict=True)),
        {
            name: _tension(measurement, priors, hypothesis)
            for name, hypothesis in priors.hypotheses.items()
            if hypothesis.fixed_velocity is not None
        },
        ln_bayes_under(replace(priors, hypotheses=variants)),
        by_alpha,
        list(summary_of(fit).warnings),
        measurement.kinematics,
    )


def _tension(measurement: Measurement, priors: Priors, fixed: Hypothesis) -> float:
    def misfit(hypothesis: Hypothesis) -> float:
        likelihood = Likelihood.of(measurement, priors.alphas, hypothesis.intrinsic)
        return least_chi_squared(likelihood, hypothesis)[0]

    # The rival must contain the hypothesis: any velocity, and a density dipole if that has one.
    rival = priors.dipole.replace(speed=Speed(uniform=(0, 1)), direction=None)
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
