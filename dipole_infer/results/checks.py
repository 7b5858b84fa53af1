"""Model checks: does the fit explain the data, and what did the data add?"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.config.hypotheses import Speed
from dipole_infer.config.model import Model
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.isotropy import chi_squared_p_value
from dipole_infer.estimators.kinematics import under_kinematics
from dipole_infer.estimators.measurement import Measurement, PopulationMeasurement, events_alone
from dipole_infer.inference.assumptions import modelled_prior, origins_of
from dipole_infer.inference.likelihood import Likelihood
from dipole_infer.inference.linear import LinearModel
from dipole_infer.inference.peak import least_chi_squared
from dipole_infer.inference.quadrature import Quadrature, evidence, posterior_on_grid
from dipole_infer.results.summary import ChiSquared, MeasuredAlphas, Scalar, SpeedPosterior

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


def predictive_p_value(linear: LinearModel, expected: Array, rows: Array) -> float:
    """Return the chance that a replica of these rows misfits a posterior draw more than the data.

    ``expected`` has every row's mean for each draw, shape ``(..., n)``. A replica's misfit is
    exactly chi-squared, so its tail is used and no replica is needed.
    """
    from scipy.special import chdtrc

    residuals = (linear.values - expected)[..., rows]
    precision = np.linalg.inv(linear.covariance[np.ix_(rows, rows)])
    misfits = ((residuals @ precision) * residuals).sum(axis=-1)
    return float(chdtrc(len(rows), misfits).mean())


def other_kinematics(measurement: Measurement, priors: Priors) -> float:
    """Return ln B of the other kinematics over those fitted, at any speed.

    It asks how the counts' dipole compares with that in distances and masses, so it leaves out any
    constraints and hosts. If they disagreed on the speed, that would pass for wrong kinematics.
    """
    swapped = {
        name: replace(part, kinematics="paper" if part.kinematics == "full" else "full")
        for name, part in measurement.populations.items()
    }
    # A limit on the speed that the data press against would favour the stronger response.
    wide = priors.dipole.replace(speed=Speed(uniform=(0, 1)))

    def ln_bayes(populations: Mapping[str, PopulationMeasurement]) -> float:
        events = replace(events_alone(measurement), populations=populations)
        likelihood = Likelihood.of(events, priors.alphas, wide.intrinsic)
        return evidence(likelihood, wide)[0]

    return ln_bayes(swapped) - ln_bayes(measurement.populations)


def speed_under_full_kinematics(measurement: Measurement, priors: Priors) -> SpeedPosterior:
    """Return the posterior of v/c that the same estimators give under the full kinematics."""
    from scipy.special import ndtri

    posterior = posterior_on_grid(under_kinematics(measurement, "full"), priors)
    lower, median, upper = posterior.speed_at_scores(ndtri([0.05, 0.5, 0.95]))
    mean, sd = posterior.speed_moments()
    return SpeedPosterior(median=median, lower=lower, upper=upper, mean=mean, sd=sd)


def information_gain(posterior: Quadrature) -> float:
    """Return the free dipole's Kullback-Leibler divergence, posterior from prior, in bits."""
    log_likelihood = posterior.likelihood.on_grid(posterior.speeds, posterior.directions)
    return max(
        float((posterior.mass * (log_likelihood - posterior.ln_bayes)).sum() / np.log(2)), 0.0
    )


def measured_alphas(
    measurement: Measurement, model: Model, priors: Priors
) -> dict[str, MeasuredAlphas]:
    """Set the alphas that the SNRs give beside the prior, where the catalogue has SNRs.

    A prior that itself came from the SNRs would always agree, so the model's stands in for it.
    """
    table, origins = {}, origins_of(measurement, model)
    for name, part in measurement.populations.items():
        if part.measured_alpha is None:
            continue
        measured, prior = part.measured_alpha.select(part.estimators), priors.alphas[name]
        if np.array_equal(prior.fiducial, measured.fiducial):
            prior = modelled_prior(part, origins[name]).select(part.estimators)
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
