import numpy as np
import pytest
from scipy import integrate, optimize, special, stats
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

import dipole_infer
from dipole_infer import Hypothesis
from dipole_infer.config.hypotheses import named_hypotheses
from dipole_infer.inference import quadrature
from dipole_infer.inference.likelihood import Likelihood
from dipole_infer.inference.peak import find_peak, least_chi_squared
from dipole_infer.inference.quadrature import posterior_on_grid
from dipole_infer.physics import sky
from support import AGN, APEX, CMB, best_fit, drawn_measurement

TURN = Rotation.from_rotvec([0.4, 0.9, -0.3]).as_matrix()
UNEVEN = TURN @ np.diag([0.4, 1.0, 1.6]) @ TURN.T
HYPOTHESES = named_hypotheses() | {
    "free": Hypothesis(speed={"uniform": (0, 0.01)}),
    "log-uniform": Hypothesis(speed={"log_uniform": (1e-5, 0.02)}),
    "fixed speed": Hypothesis(speed=4e-3),
    "fixed direction": Hypothesis(speed={"normal": (1e-3, 3e-3)}, direction="cmb"),
    "intrinsic alone": Hypothesis(speed=0, intrinsic={"sd": 0.005}),
    "both free": Hypothesis(
        speed={"uniform": (0, 0.01)},
        intrinsic={"amplitude": 0.002, "direction": {"ra": 0, "dec": 0}, "sd": 0.005},
    ),
}


def likelihood_of(measurement, hypothesis, **options):
    alphas = dipole_infer.make_priors(measurement, **options).alphas
    return Likelihood.of(measurement, alphas, hypothesis.intrinsic)


def brute_force(measurement, alphas, hypothesis, size=200_000):
    """Average the plain likelihood over the priors, which are drawn with SciPy."""
    random, speed, direction = np.random.default_rng(0), hypothesis.speed, hypothesis.direction
    if speed.fixed is not None:
        beta = np.full(size, speed.fixed)
    elif speed.normal:
        mean, sd = speed.normal
        beta = stats.truncnorm(-mean / sd, np.inf, mean, sd).rvs(size, random)
    else:
        beta = (stats.uniform if speed.uniform else stats.loguniform)(*speed.limits).rvs(
            size, random
        )
    if direction is None:
        unit = stats.uniform_direction(3).rvs(size, random)
    elif direction.sd:
        unit = stats.vonmises_fisher(direction.vector, np.radians(direction.sd) ** -2).rvs(
            size, random
        )
    else:
        unit = direction.vector
    lopsided = random.normal(hypothesis.intrinsic.mean, hypothesis.intrinsic.sd, (size, 3))
    log_ratio = 0
    for name, part in measurement.populations.items():
        alpha = random.multivariate_normal(alphas[name].mean, alphas[name].covariance, size)
        mean = alpha[:, :, None] * np.einsum("kab,nb->nka", part.response, beta[:, None] * unit)
        mean += np.einsum("kab,nb->nka", part.intrinsic_response, lopsided)
        normal = stats.multivariate_normal(part.values.ravel(), part.covariance)
        log_ratio += normal.logpdf(mean.reshape(size, -1)) - normal.logpdf(np.zeros(9))
    ratio = np.exp(log_ratio)
    return np.log(ratio.mean()), ratio.std() / ratio.mean() / np.sqrt(size)


@pytest.mark.parametrize("exposure", [None, UNEVEN], ids=["analytic", "empirical"])
@pytest.mark.parametrize("name", HYPOTHESES)
def test_evidences_against_brute_force(name, exposure):
    measurement, hypothesis = (
        drawn_measurement(2e4, AGN * APEX, 0, exposure=exposure),
        HYPOTHESES[name],
    )
    alphas = dipole_infer.make_priors(measurement, alpha_sigma=0.3).alphas
    ours, _ = quadrature.evidence(
        likelihood_of(measurement, hypothesis, alpha_sigma=0.3), hypothesis
    )
    theirs, error = brute_force(measurement, alphas, hypothesis)
    assert error < 0.03
    assert ours == pytest.approx(theirs, abs=3 * error + 1e-9)


@pytest.mark.parametrize("events", [30, 1e5, 1e7, 1e9, 1e11])
@pytest.mark.parametrize("beta", [0, CMB, AGN, 0.0501])
def test_the_free_evidence_against_its_closed_form_at_any_strength(events, beta):
    measurement, hypothesis = drawn_measurement(events, beta * APEX, 1), Hypothesis()
    likelihood = likelihood_of(measurement, hypothesis, alpha_sigma=0)
    information, speed = likelihood.fisher[0, 0], np.linalg.norm(likelihood.best_fit())
    sigma, centre = information**-0.5, min(speed, 0.05)

    def log_integrand(b):
        x = b * speed * information
        return -information * b * b / 2 + x + np.log(-np.expm1(-2 * x) / (2 * x) / 0.05)

    limits = max(centre - 12 * sigma, 0), min(centre + 12 * sigma, 0.05)
    area = integrate.quad(lambda b: np.exp(log_integrand(b) - log_integrand(centre)), *limits)[0]
    ours, error = quadrature.evidence(likelihood, hypothesis)
    assert ours == pytest.approx(np.log(area) + log_integrand(centre), abs=1e-3)
    assert error < 0.01


@pytest.mark.parametrize("name", ["free", "catwise"])
def test_a_sharp_uneven_posterior_against_laplace(name):
    """At 1e10 events the likelihood is a narrow Gaussian, across which the prior is smooth."""
    hypothesis = HYPOTHESES[name]
    measurement = drawn_measurement(1e10, 2.6e-3 * APEX, 2, exposure=UNEVEN)
    likelihood = likelihood_of(measurement, hypothesis, alpha_sigma=0)
    best, fisher = likelihood.best_fit(), likelihood.fisher
    draws = stats.multivariate_normal(best, np.linalg.inv(fisher)).rvs(200_000, 0)
    speeds = np.linalg.norm(draws, axis=1)
    prior = hypothesis.speed.log_density(speeds) + hypothesis.direction_log_density(
        draws.T / speeds
    )
    mean_prior = special.logsumexp(prior - 2 * np.log(speeds)) - np.log(len(draws))
    expected = (
        best @ fisher @ best / 2 - np.linalg.slogdet(fisher / (2 * np.pi))[1] / 2 + mean_prior
    )
    assert quadrature.evidence(likelihood, hypothesis)[0] == pytest.approx(expected, abs=0.003)


@pytest.mark.parametrize("events", [30, 1e6, 1e9])
@pytest.mark.parametrize("name", ["free", "catwise", "log-uniform", "fixed speed", "both free"])
def test_the_stated_error_bounds_the_change_on_a_much_finer_grid(events, name):
    measurement, hypothesis = (
        drawn_measurement(events, AGN * APEX, 3, exposure=UNEVEN).select("bns"),
        HYPOTHESES[name],
    )
    likelihood = likelihood_of(measurement, hypothesis, alpha_sigma=0.5)
    ours, error = quadrature.evidence(likelihood, hypothesis)
    peak = find_peak(likelihood, hypothesis)
    finer = quadrature.integrate(likelihood, hypothesis, peak, quadrature.Resolution(21, 15, 61))
    assert error < 0.01
    assert ours == pytest.approx(finer.ln_bayes, abs=0.01)


@pytest.mark.parametrize("events", [1e3, 1e5, 1e8])
def test_sky_areas_of_a_fixed_speed_are_those_of_a_von_mises_fisher(events):
    measurement, hypothesis = drawn_measurement(events, AGN * APEX, 0), Hypothesis(speed=AGN)
    likelihood = likelihood_of(measurement, hypothesis, alpha_sigma=0)
    concentration = AGN * np.linalg.norm(likelihood.fisher @ likelihood.best_fit())
    peak = find_peak(likelihood, hypothesis)
    for resolution, tolerance in ((quadrature.FINE, 0.01), (quadrature.COARSE, 0.04)):
        posterior = quadrature.integrate(likelihood, hypothesis, peak, resolution)
        for level in (0.5, 0.9):
            drop = -np.log1p(level * np.expm1(-2 * concentration)) / concentration
            area = 2 * np.pi * drop * sky.SQUARE_DEGREES_PER_STERADIAN
            assert posterior.sky_area(level) == pytest.approx(area, rel=tolerance)
            edge = (
                concentration
                * np.exp(-concentration * drop)
                / (-2 * np.pi * np.expm1(-2 * concentration))
            )
            assert posterior.sky_contour(level) == pytest.approx(edge, rel=3 * tolerance)


@pytest.mark.long
@pytest.mark.parametrize("exposure", [None, UNEVEN], ids=["analytic", "empirical"])
def test_the_90_percent_region_holds_90_percent_of_truths_from_the_prior(exposure):
    random, prior, size, inside = (
        np.random.default_rng(0),
        dipole_infer.alpha_priors()["bns"],
        300,
        0,
    )
    for seed in range(size):
        direction = stats.uniform_direction(3).rvs(random_state=random)
        alphas = {
            "bbh": np.ones(3),
            "bns": random.multivariate_normal(prior.mean, prior.covariance),
        }
        velocity = random.uniform(0, 0.05) * direction
        measurement = drawn_measurement(3000, velocity, seed, exposure=exposure, alphas=alphas)
        posterior = posterior_on_grid(measurement, dipole_infer.make_priors(measurement))
        inside += posterior.sky_density(direction[:, None])[0] > posterior.sky_contour(0.9)
    assert abs(inside / size - 0.9) < 3 * np.sqrt(0.09 / size)


@pytest.mark.parametrize("events", [30, 1e8])
def test_the_least_misfit_against_scipy(events):
    measurement, hypothesis = (
        drawn_measurement(events, AGN * APEX, 4, exposure=UNEVEN),
        Hypothesis(),
    )
    prior = dipole_infer.alpha_priors()["bns"]
    whiten = np.linalg.inv(
        np.linalg.cholesky(block_diag(*(p.covariance for p in measurement.populations.values())))
    )

    def residuals(x):
        alphas = np.r_[1, 1, 1, prior.mean + np.linalg.cholesky(prior.covariance) @ x[3:]]
        mean = np.outer(alphas, UNEVEN @ (x[0] * sky.unit_vector(x[1], x[2])))
        return np.r_[whiten @ (measurement.values - mean).ravel(), x[3:]]

    start = [AGN, *sky.angles(best_fit(measurement)[0]), 0, 0, 0]
    bounds = ([0] + [-np.inf] * 5, [0.05] + [np.inf] * 5)
    theirs = optimize.least_squares(residuals, start, bounds=bounds, x_scale="jac")
    ours, on_limit = least_chi_squared(likelihood_of(measurement, hypothesis), hypothesis)
    assert ours == pytest.approx(2 * theirs.cost, abs=0.05)
    assert on_limit == (events == 30)
