"""Model checks: does one velocity explain every estimator, and what did the data add?"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.config.hypotheses import Speed
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.isotropy import chi_squared_p_value
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.likelihood import Likelihood
from dipole_infer.inference.linear import LinearModel
from dipole_infer.inference.peak import least_chi_squared
from dipole_infer.inference.quadrature import Quadrature, evidence
from dipole_infer.results.summary import Agreement, ChiSquared, MeasuredAlphas, Scalar, VelocityFit

# The kernel and the SNR model behind the alphas that SNRs give are good to about this much.
_MEASURED_ALPHA_FLOOR = 0.01


def chi_squared_test(chi_squared: float, dof: int) -> ChiSquared:
    """Return a statistic with its p-value."""
    return ChiSquared(chi2=chi_squared, dof=dof, p_value=chi_squared_p_value(chi_squared, dof))


def goodness_of_fit(posterior: Quadrature) -> ChiSquared:
    """Test the best fit inside the prior."""
    prior = posterior.hypothesis
    chi_squared, on_limit = least_chi_squared(posterior.likelihood, prior)
    fitted = (prior.speed.fixed is None) + 2 * (prior.fixed_direction is None)
    # A velocity held at a limit of the prior absorbs little, so nothing is deducted for it. That
    # errs towards passing: the best fit is never worse than the truth.
    dof = len(posterior.likelihood.linear.covariance) - (0 if on_limit else fitted)
    return chi_squared_test(chi_squared, dof)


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


def fit_groups(
    linear: LinearModel, labels: Sequence[str], posterior: Quadrature
) -> tuple[dict[str, VelocityFit], ChiSquared]:
    """Fit the velocity to each group of estimators alone, and test that the groups agree.

    The fits are generalised least squares, v = (T^T C^-1 T)^-1 T^T C^-1 y, free of the speed prior,
    and read each dipole as pure motion. C includes the alphas' uncertainty at the joint best fit.
    The test also allows for an intrinsic dipole, if the fit has one.
    """
    design, intrinsic = linear.design(), posterior.hypothesis.intrinsic
    spread = design[:, 1:] @ posterior.likelihood.best_fit()
    covariance = linear.covariance + spread @ spread.T
    fits, solvers, rows = {}, [], np.repeat(labels, 3)
    for label in dict.fromkeys(labels):
        own = rows == label
        weighted = np.linalg.solve(covariance[np.ix_(own, own)], design[own, 0]).T
        error = np.linalg.inv(weighted @ design[own, 0])
        solvers.append(error @ weighted @ np.eye(len(rows))[own])
        fits[label] = VelocityFit(
            velocity=(solvers[-1] @ linear.values).tolist(),
            sd=np.sqrt(np.diag(error)).tolist(),
            covariance=error.tolist(),
        )
    # Differences from the first group vanish on average, whatever the velocity.
    contrast = np.reshape([solver - solvers[0] for solver in solvers[1:]], (-1, len(rows)))
    differences = contrast @ (linear.values - linear.intrinsic_response @ intrinsic.mean)
    spread = intrinsic.sd * linear.intrinsic_response
    allowed = contrast @ (covariance + spread @ spread.T) @ contrast.T
    chi_squared = float(differences @ np.linalg.solve(allowed, differences))
    return fits, chi_squared_test(chi_squared, len(differences))


def separate_velocities(
    measurement: Measurement, posterior: Quadrature
) -> tuple[dict[str, VelocityFit], dict[str, VelocityFit], Agreement]:
    """Return the velocity from each estimator alone, from each population, and their agreement."""
    linear, channels = posterior.likelihood.linear, measurement.channels
    by_estimator, estimators = fit_groups(linear, channels, posterior)
    labels = [name.rsplit(":", 1)[0] for name in channels]
    by_population, populations = fit_groups(linear, labels, posterior)
    return by_estimator, by_population, Agreement(estimators=estimators, populations=populations)


def other_kinematics(measurement: Measurement, priors: Priors, posterior: Quadrature) -> float:
    """Return ln B of the other kinematics over those fitted, at any speed."""
    swapped = {
        name: replace(part, kinematics="paper" if part.kinematics == "full" else "full")
        for name, part in measurement.populations.items()
    }
    other = Likelihood.of(Measurement(swapped), priors.alphas, priors.dipole.intrinsic)
    # A limit on the speed that the data press against would favour the stronger response.
    wide = priors.dipole.replace(speed=Speed(uniform=(0, 1)))
    return evidence(other, wide)[0] - evidence(posterior.likelihood, wide)[0]


def information_gain(posterior: Quadrature) -> float:
    """Return the velocity's Kullback-Leibler divergence, posterior from prior, in bits."""
    log_likelihood = posterior.likelihood.on_grid(posterior.speeds, posterior.directions)
    return max(
        float((posterior.mass * (log_likelihood - posterior.ln_bayes)).sum() / np.log(2)), 0.0
    )


def measured_alphas(measurement: Measurement, priors: Priors) -> dict[str, MeasuredAlphas]:
    """Set the alphas that the SNRs give beside the prior, where the catalogue has SNRs."""
    table = {}
    for name, part in measurement.populations.items():
        if part.measured_alpha is None:
            continue
        measured, prior = part.measured_alpha.select(part.estimators), priors.alphas[name]
        offset = measured.mean - prior.mean
        covariance = (
            measured.covariance + prior.covariance + _MEASURED_ALPHA_FLOOR**2 * np.eye(len(offset))
        )
        chi_squared = float(offset @ np.linalg.solve(covariance, offset))
        values = zip(part.estimators, measured.mean.tolist(), measured.sd.tolist(), strict=True)
        table[name] = MeasuredAlphas(
            alpha={estimator: Scalar(mean=mean, sd=sd) for estimator, mean, sd in values},
            p_value=chi_squared_p_value(chi_squared, len(offset)),
        )
    return table
