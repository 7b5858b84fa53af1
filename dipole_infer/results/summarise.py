"""From a posterior to the numbers of its `Summary`."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.config.hypotheses import Hypothesis, is_intrinsic_only
from dipole_infer.config.model import Model
from dipole_infer.config.priors import Priors
from dipole_infer.estimators import isotropy
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.estimators.sign_flips import FLIPS
from dipole_infer.inference.blocks import (
    CALIBRATION,
    INTRINSIC,
    OWN_NUISANCE,
    beside_events,
    channel_rows,
)
from dipole_infer.inference.diagnostics import rhat_and_ess
from dipole_infer.inference.likelihood import Likelihood, likelihood_under
from dipole_infer.inference.linear import LinearModel
from dipole_infer.inference.quadrature import Quadrature, evidence
from dipole_infer.results import checks, dipoles
from dipole_infer.results.agreement import Allowance, fit_groups, population_rows
from dipole_infer.results.calibration_errors import calibration_tests, polar_error, shift_matters
from dipole_infer.results.constraints import joint_isotropy, sources_alone
from dipole_infer.results.draws import Groups, expected_values, shifted_channels
from dipole_infer.results.influence import influence
from dipole_infer.results.noisy_response import response_noise
from dipole_infer.results.odd_structure import odd_structure
from dipole_infer.results.shells import shell_velocities
from dipole_infer.results.summary import (
    FORMAT,
    Agreement,
    AlphaPosterior,
    CalibrationTests,
    Checks,
    ChiSquared,
    CutSummary,
    Diagnostics,
    DirectionPosterior,
    Evidence,
    Isotropy,
    PopulationSummary,
    Provenance,
    SpeedPosterior,
    Summary,
    Vector,
    VelocityFit,
)


def evidences(measurement: Measurement, priors: Priors) -> dict[str, Evidence]:
    """Return each hypothesis's ln B against isotropy."""
    return _evidences(LinearModel.of(measurement, priors.alphas), priors.hypotheses)


def _evidences(linear: LinearModel, hypotheses: Mapping[str, Hypothesis]) -> dict[str, Evidence]:
    table = {}
    for name, hypothesis in hypotheses.items():
        ln_bayes, error = evidence(likelihood_under(linear, hypothesis), hypothesis)
        table[name] = Evidence(ln_bayes=ln_bayes + 0.0, error=error, description=str(hypothesis))
    return table


def summarise(
    measurement: Measurement,
    model: Model,
    priors: Priors,
    groups: Groups,
    posterior: Quadrature,
    provenance: Provenance,
) -> Summary:
    """Return every number of the summary, with the warnings and the verdict still to come."""
    draws, likelihood = groups["posterior"], posterior.likelihood
    beta = draws.get("beta", np.array([priors.dipole.speed.fixed])).ravel()
    lower, median, upper = np.quantile(beta, [0.05, 0.5, 0.95])
    velocity, direction = _velocity_and_direction(priors.dipole, posterior, draws)
    # If the velocity was fixed, its best fit reads the same data as pure motion instead.
    of_motion = Likelihood(likelihood.linear, priors.dipole.intrinsic)
    of_motion.require_every_axis()
    expected = expected_values(likelihood.linear, priors, draws)
    optional = _nuisances(measurement, draws)
    if is_intrinsic_only(priors.dipole):
        optional["intrinsic"] = dipoles.density_alone(priors.dipole, posterior, draws[INTRINSIC])
    elif INTRINSIC in draws:
        optional["intrinsic"] = dipoles.density_beside_velocity(draws[INTRINSIC])
    calibration = calibration_tests(measurement, model)
    if calibration is not None and shifted_channels(measurement):
        error = polar_error(measurement, likelihood)
        calibration = calibration.model_copy(update={"polar_error": error})
    isotropy_test = _isotropy(measurement, calibration)
    sources_agree: dict[str, ChiSquared] = {}
    if others := beside_events(measurement):
        allowance = Allowance.of(priors.dipole, likelihood)
        alone, sources_agree = sources_alone(
            measurement, likelihood.linear, allowance, expected, isotropy_test
        )
        optional |= alone
        isotropy_test = joint_isotropy(isotropy_test, others)
    return Summary(
        format=FORMAT,
        kinematics=measurement.kinematics,
        covariance=measurement.covariance,
        weights=measurement.weights,
        nside=measurement.nside,
        cuts=[
            CutSummary(**asdict(replace(cut, population=name)))
            for name, part in measurement.populations.items()
            for cut in (*part.trigger_cuts, *part.cuts)
        ],
        sky_fraction=measurement.survey.sky_fraction,
        populations={
            name: PopulationSummary(
                events=part.events,
                estimators=dict(zip(part.estimators, part.values.tolist(), strict=True)),
                sigma=dict(zip(part.estimators, part.sigma.tolist(), strict=True)),
                kinematics=part.kinematics,
            )
            for name, part in measurement.populations.items()
        },
        beta=SpeedPosterior(
            median=median, lower=lower, upper=upper, mean=beta.mean(), sd=beta.std()
        ),
        velocity=velocity,
        best_fit=VelocityFit(
            velocity=of_motion.best_fit().tolist(),
            sd=np.sqrt(np.diag(np.linalg.inv(of_motion.fisher))).tolist(),
        ),
        direction=direction,
        alpha=_alphas(priors, draws),
        isotropy=isotropy_test,
        hypotheses=_evidences(likelihood.linear, priors.hypotheses),
        diagnostics=_diagnostics(groups),
        checks=_checks(
            measurement, model, priors, groups, posterior, expected, sources_agree, calibration
        ),
        warnings=[],
        detected=False,
        verdict="",
        provenance=provenance,
        **optional,
    )


def _velocity_and_direction(
    prior: Hypothesis, posterior: Quadrature, draws: Mapping[str, Array]
) -> tuple[Vector, DirectionPosterior]:
    if prior.fixed_velocity is None:
        return dipoles.vector_of(draws["velocity"]), dipoles.direction_of(posterior)
    velocity = Vector(mean=prior.fixed_velocity.tolist(), sd=[0.0] * 3)
    return velocity, dipoles.direction_at(np.array(prior.fixed_direction), area50=0.0, area90=0.0)


def _nuisances(measurement: Measurement, draws: Mapping[str, Array]) -> dict[str, Any]:
    """Return the summary's ``calibration`` and ``nuisances``, where it has them."""
    entries: dict[str, Any] = {}
    if channels := shifted_channels(measurement):
        shifts = np.moveaxis(draws["calibration"], -2, 0)
        entries["calibration"] = dict(zip(channels, map(dipoles.vector_of, shifts), strict=True))
    if own := _own_nuisances(draws):
        entries["nuisances"] = {
            name.removeprefix(OWN_NUISANCE): dipoles.vector_of(draws[name]) for name in own
        }
    return entries


def _own_nuisances(draws: Mapping[str, Array]) -> list[str]:
    return [name for name in draws if name.startswith(OWN_NUISANCE)]


def _isotropy(measurement: Measurement, calibration: CalibrationTests | None) -> Isotropy:
    """Test the events against zero, or against the calibration shift alone if that is fitted."""
    test = checks.chi_squared_test(*isotropy.chi_squared_against_zero(measurement))
    p_sign_flip = measurement.p_sign_flip
    if calibration is not None and shifted_channels(measurement):
        if shift_matters(test, calibration.isotropy):
            p_sign_flip = None  # the flips know nothing of the shift
        test = calibration.isotropy
    if p_sign_flip is None:
        return Isotropy(**test.to_dict())
    return Isotropy(**test.to_dict(), p_sign_flip=p_sign_flip, sign_flips=FLIPS)


def _checks(
    measurement: Measurement,
    model: Model,
    priors: Priors,
    groups: Groups,
    posterior: Quadrature,
    expected: Array,
    sources_agree: Mapping[str, ChiSquared],
    calibration: CalibrationTests | None,
) -> Checks:
    """Run the checks. ``expected`` has every row's mean for each posterior draw."""
    linear, survey = posterior.likelihood.linear, measurement.survey
    channels = channel_rows(measurement)
    allowance = Allowance.of(priors.dipole, posterior.likelihood)
    by_estimator, estimators_agree = fit_groups(linear, channels, allowance)
    by_population, populations_agree = fit_groups(linear, population_rows(measurement), allowance)
    agreement = {"estimators": estimators_agree, "populations": populations_agree, **sources_agree}
    predictive = {
        name: checks.predictive_p_value(linear, expected, rows)
        for name, rows in (channels | {"overall": np.arange(len(linear.values))}).items()
    }
    optional: dict[str, Any] = {}
    # Both ask whether the response to motion is right, which says nothing of a density dipole.
    if measurement.populations and not is_intrinsic_only(priors.dipole):
        optional["ln_bayes_other_kinematics"] = checks.other_kinematics(measurement, priors)
        optional["response_noise"] = response_noise(measurement, linear)
    if survey.default_kinematics and priors.dipole.speed.fixed is None:
        optional["beta_full_kinematics"] = checks.speed_under_full_kinematics(measurement, priors)
    if calibration is not None:
        optional["calibration"] = calibration
    if survey.sky_counts is not None:
        optional["odd_structure"] = odd_structure(survey.sky_counts)
    if each_event := influence(measurement, priors, posterior):
        optional["influence"] = each_event
    if survey.shells:
        optional["shells"] = shell_velocities(measurement, allowance)
    return Checks(
        goodness_of_fit=checks.goodness_of_fit(posterior),
        predictive=predictive,
        by_estimator=by_estimator,
        by_population=by_population,
        agreement=Agreement(**agreement),
        narrowing=_narrowing(measurement, priors, groups),
        information_bits=checks.information_gain(posterior),
        measured_alpha=checks.measured_alphas(measurement, model, priors),
        **optional,
    )


def _alphas(priors: Priors, draws: Mapping[str, Array]) -> dict[str, dict[str, AlphaPosterior]]:
    columns = iter(_scalars(draws, ("alpha",)))
    table: dict[str, dict[str, AlphaPosterior]] = {name: {} for name in priors.alphas}
    for name, prior in priors.alphas.items():
        for estimator, mean, sd in zip(prior.estimators, prior.mean, prior.sd, strict=True):
            values = next(columns) if sd > 0 else np.array(mean)
            table[name][estimator] = AlphaPosterior(
                mean=values.mean(), sd=values.std(), prior_mean=mean, prior_sd=sd
            )
    return table


def _scalars(draws: Mapping[str, Array], names: tuple[str, ...]) -> list[Array]:
    present = (np.atleast_3d(draws[name]) for name in names if name in draws)
    return [scalar for values in present for scalar in np.moveaxis(values, -1, 0)]


def _diagnostics(groups: Groups) -> Diagnostics:
    # Vectors stand in for the angles, which wrap around.
    draws = groups["posterior"]
    nuisances = (INTRINSIC, CALIBRATION, *_own_nuisances(draws))
    scalars = _scalars(draws, ("beta", "velocity", "intrinsic_amplitude", "alpha", *nuisances))
    rhat, ess = rhat_and_ess(scalar for scalar in scalars if np.ptp(scalar) > 0)
    diverging = groups["sample_stats"]["diverging"]
    chains, length = diverging.shape
    return Diagnostics(
        divergences=int(diverging.sum()), max_rhat=rhat, min_ess=ess, chains=chains, draws=length
    )


def _narrowing(measurement: Measurement, priors: Priors, groups: Groups) -> dict[str, float]:
    """Return the posterior's standard deviation over the prior's."""
    names = ["beta"] if "beta" in groups["posterior"] else []
    names += [f"alpha {name}" for name in np.array(measurement.channels)[priors.latent_channels]]
    names += [f"intrinsic {axis}" for axis in "xyz" if "intrinsic" in groups["posterior"]]
    after, before = (
        _scalars(groups[g], ("beta", "alpha", "intrinsic")) for g in ("posterior", "prior")
    )
    # A dipole of known direction may have a component that is always zero.
    pairs = zip(names, after, before, strict=True)
    return {name: float(a.std() / b.std()) for name, a, b in pairs if b.std() > 0}
