"""The numbers of ``summary.json``. Its keys are a promise to users: add, but never rename."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.config.priors import Priors
from dipole_infer.estimators import isotropy
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.diagnostics import rhat_and_ess
from dipole_infer.inference.likelihood import Likelihood
from dipole_infer.inference.quadrature import Quadrature, evidence
from dipole_infer.physics import sky
from dipole_infer.results import checks
from dipole_infer.results.draws import Groups, expected_estimators

FORMAT = 1


def evidences(measurement: Measurement, priors: Priors) -> dict[str, dict[str, Any]]:
    """Return each hypothesis's ln B against isotropy, its numerical error and its description."""
    table = {}
    for name, hypothesis in priors.hypotheses.items():
        likelihood = Likelihood.of(measurement, priors.alphas, hypothesis.intrinsic)
        ln_bayes, error = evidence(likelihood, hypothesis)
        table[name] = {"ln_bayes": ln_bayes + 0.0, "error": error, "description": str(hypothesis)}
    return table


def summarise(
    measurement: Measurement, priors: Priors, groups: Groups, posterior: Quadrature, apex: Array
) -> dict[str, Any]:
    """Return every number of the summary. Warnings, the verdict and provenance come after."""
    draws, likelihood = groups["posterior"], posterior.likelihood
    beta = draws.get("beta", np.array([priors.dipole.speed.fixed]))
    lower, median, upper = np.quantile(beta, [0.05, 0.5, 0.95]).tolist()
    chi_squared, dof = isotropy.chi_squared_against_zero(measurement)
    angles = (*sky.degrees(apex), *sky.degrees(sky.to_galactic(apex)))
    summary: dict[str, Any] = {
        "format": FORMAT,
        "covariance": measurement.covariance,
        "weights": measurement.weights,
        "nside": measurement.nside,
        "populations": {
            name: {
                "events": part.events,
                "estimators": dict(zip(part.estimators, part.values.tolist(), strict=True)),
                "sigma": dict(zip(part.estimators, part.sigma.tolist(), strict=True)),
            }
            for name, part in measurement.populations.items()
        },
        "beta": {"median": median, "lower": lower, "upper": upper} | _moments(beta.ravel()),
        "velocity": _moments(draws["velocity"].reshape(-1, 3)),
        "best_fit": {
            "velocity": likelihood.best_fit().tolist(),
            "sd": np.sqrt(np.diag(np.linalg.inv(likelihood.fisher))).tolist(),
        },
        "direction": dict(zip(("ra", "dec", "l", "b"), angles, strict=True))
        | {"area50": posterior.sky_area(0.5), "area90": posterior.sky_area(0.9)},
        "alpha": _alphas(priors, draws),
        "isotropy": {
            "chi2": chi_squared,
            "dof": dof,
            "p_value": isotropy.chi_squared_p_value(chi_squared, dof),
        },
        "hypotheses": evidences(measurement, priors),
        "diagnostics": _diagnostics(groups),
    }
    if "intrinsic" in draws:
        summary["intrinsic"] = _moments(draws["intrinsic"].reshape(-1, 3))
    if measurement.p_sign_flip is not None:
        summary["isotropy"] |= {
            "p_sign_flip": measurement.p_sign_flip,
            "sign_flips": isotropy.FLIPS,
        }
    expected = expected_estimators(likelihood.linear, priors, draws)
    summary["checks"] = {
        "goodness_of_fit": checks.goodness_of_fit(posterior),
        "predictive": checks.predictive_p_values(
            measurement, expected, likelihood.linear.covariance
        ),
        **checks.separate_velocities(measurement, posterior),
        "narrowing": _narrowing(measurement, priors, groups),
        "information_bits": checks.information_gain(posterior),
        "measured_alpha": checks.measured_alphas(measurement, priors),
    }
    return summary


def _moments(draws: Array) -> dict[str, Any]:
    return {"mean": draws.mean(axis=0).tolist(), "sd": draws.std(axis=0).tolist()}


def _alphas(priors: Priors, draws: Mapping[str, Array]) -> dict[str, Any]:
    columns = iter(np.moveaxis(draws["alpha"], -1, 0) if "alpha" in draws else ())
    return {
        name: {
            estimator: (_moments(next(columns).ravel()) if sd > 0 else {"mean": mean, "sd": 0.0})
            | {"prior_mean": mean, "prior_sd": sd}
            for estimator, mean, sd in zip(
                prior.estimators, prior.mean.tolist(), prior.sd.tolist(), strict=True
            )
        }
        for name, prior in priors.alphas.items()
    }


def _scalars(draws: Mapping[str, Array], names: tuple[str, ...]) -> list[Array]:
    present = (np.atleast_3d(draws[name]) for name in names if name in draws)
    return [scalar for values in present for scalar in np.moveaxis(values, -1, 0)]


def _diagnostics(groups: Groups) -> dict[str, Any]:
    # Vectors stand in for the angles, which wrap around.
    scalars = _scalars(groups["posterior"], ("beta", "velocity", "alpha", "intrinsic"))
    rhat, ess = rhat_and_ess(scalar for scalar in scalars if np.ptp(scalar) > 0)
    diverging = groups["sample_stats"]["diverging"]
    return {
        "divergences": int(diverging.sum()),
        "max_rhat": rhat,
        "min_ess": ess,
        "chains": diverging.shape[0],
        "draws": diverging.shape[1],
    }


def _narrowing(measurement: Measurement, priors: Priors, groups: Groups) -> dict[str, float]:
    """Return the posterior's standard deviation over the prior's."""
    names = ["beta"] * ("beta" in groups["posterior"])
    names += [f"alpha {name}" for name in np.array(measurement.channels)[priors.latent_channels]]
    names += [f"intrinsic {axis}" for axis in "xyz" if "intrinsic" in groups["posterior"]]
    after, before = (
        _scalars(groups[g], ("beta", "alpha", "intrinsic")) for g in ("posterior", "prior")
    )
    return {n: float(a.std() / b.std()) for n, a, b in zip(names, after, before, strict=True)}
