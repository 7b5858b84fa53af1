"""Model checks: does one velocity explain every estimator, and what did the data add?"""

from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.isotropy import chi_squared_p_value
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.peak import least_chi_squared
from dipole_infer.inference.quadrature import Quadrature


def goodness_of_fit(posterior: Quadrature) -> dict[str, Any]:
    """Test the best fit inside the prior."""
    prior = posterior.hypothesis
    chi_squared, on_limit = least_chi_squared(posterior.likelihood, prior)
    fitted = (prior.speed.fixed is None) + 2 * (prior.fixed_direction is None)
    # A velocity held at a limit of the prior absorbs little, so nothing is deducted for it. That
    # errs towards passing: the best fit is never worse than the truth.
    dof = len(posterior.likelihood.linear.covariance) - (0 if on_limit else fitted)
    return {"chi2": chi_squared, "dof": dof, "p_value": chi_squared_p_value(chi_squared, dof)}


def discrepancies(values: Array, expected: Array, covariance: Array) -> tuple[Array, Array]:
    """Return the chi-squared of each channel ``(..., c)`` and of all together ``(...)``.

    Values and their means are flat, with shapes that broadcast to ``(..., 3c)``.
    """
    residual = values - expected
    channels = len(covariance) // 3
    blocks = np.einsum("cacb->cab", covariance.reshape(channels, 3, channels, 3))
    vectors = residual.reshape(*residual.shape[:-1], channels, 3)
    each = np.einsum(
        "...ca,cab,...cb->...c", vectors, np.linalg.inv(blocks), vectors, optimize=True
    )
    return each, ((residual @ np.linalg.inv(covariance)) * residual).sum(axis=-1)


def predictive_p_values(
    measurement: Measurement, expected: Array, covariance: Array
) -> dict[str, float]:
    """Return the chance that a replica misfits more than the data, by channel and ``overall``.

    A replica's misfit is exactly chi-squared, so its tail is used and no replica is needed.
    """
    from scipy.special import chdtrc

    each, overall = discrepancies(measurement.values.ravel(), expected, covariance)
    by_channel = chdtrc(3, each).reshape(-1, each.shape[-1]).mean(axis=0).tolist()
    p_values = dict(zip(measurement.channels, by_channel, strict=True))
    return p_values | {"overall": float(chdtrc(len(covariance), overall).mean())}


def separate_velocities(measurement: Measurement, posterior: Quadrature) -> dict[str, Any]:
    """Fit the velocity to each estimator and each population alone, and test their agreement.

    The fits are generalised least squares, free of the speed prior, and read each dipole as pure
    motion. The alphas' uncertainty, at the joint best fit, is added to the covariance. The tests of
    agreement also allow for an intrinsic dipole, if the fit has one.
    """
    likelihood, intrinsic = posterior.likelihood, posterior.hypothesis.intrinsic
    linear, values = likelihood.linear, measurement.values.ravel()
    design, lopsided = linear.design(), linear.intrinsic_response
    spread = design[:, 1:] @ likelihood.best_fit()
    covariance = linear.covariance + spread @ spread.T
    allowed = covariance + intrinsic.sd**2 * lopsided @ lopsided.T

    def fit_groups(labels: list[str]) -> tuple[dict[str, Any], dict[str, Any]]:
        fits, gains, rows = {}, [], np.repeat(labels, 3)
        for label in dict.fromkeys(labels):
            mask = rows == label
            response = design[mask, 0]
            weighted = np.linalg.solve(covariance[np.ix_(mask, mask)], response).T
            error = np.linalg.inv(weighted @ response)
            gains.append(error @ weighted @ np.eye(len(rows))[mask])
            fits[label] = {
                "velocity": (gains[-1] @ values).tolist(),
                "sd": np.sqrt(np.diag(error)).tolist(),
                "covariance": error.tolist(),
            }
        # Differences from the first group vanish on average, whatever the velocity.
        contrast = np.reshape([gain - gains[0] for gain in gains[1:]], (-1, len(rows)))
        differences = contrast @ (values - lopsided @ intrinsic.mean)
        chi_squared = float(
            differences @ np.linalg.solve(contrast @ allowed @ contrast.T, differences)
        )
        p_value = chi_squared_p_value(chi_squared, len(differences))
        return fits, {"chi2": chi_squared, "dof": len(differences), "p_value": p_value}

    channels = measurement.channels
    by_estimator, estimators_agree = fit_groups(channels)
    by_population, populations_agree = fit_groups([name.rsplit(":", 1)[0] for name in channels])
    return {
        "by_estimator": by_estimator,
        "by_population": by_population,
        "agreement": {"estimators": estimators_agree, "populations": populations_agree},
    }


def information_gain(posterior: Quadrature) -> float:
    """Return the velocity's Kullback-Leibler divergence, posterior from prior, in bits."""
    log_likelihood = posterior.likelihood.on_grid(posterior.speeds, posterior.directions)
    return max(
        float((posterior.mass * (log_likelihood - posterior.ln_bayes)).sum() / np.log(2)), 0.0
    )


def measured_alphas(measurement: Measurement, priors: Priors) -> dict[str, Any]:
    """Set the alphas that the SNRs give beside the prior, where the catalogue has SNRs."""
    table = {}
    for name, part in measurement.populations.items():
        if part.measured_alpha is None:
            continue
        measured, prior = part.measured_alpha.select(part.estimators), priors.alphas[name]
        offset = measured.mean - prior.mean
        # The kernel and the SNR model behind the measurement are good to about this much.
        covariance = measured.covariance + prior.covariance + 0.01**2 * np.eye(len(offset))
        chi_squared = float(offset @ np.linalg.solve(covariance, offset))
        values = zip(part.estimators, measured.mean.tolist(), measured.sd.tolist(), strict=True)
        table[name] = {
            "alpha": {estimator: {"mean": mean, "sd": sd} for estimator, mean, sd in values},
            "p_value": chi_squared_p_value(chi_squared, len(offset)),
        }
    return table
