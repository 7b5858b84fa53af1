import arviz
import jax
import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

import dipole_infer
from dipole_infer.inference import sampler
from dipole_infer.inference.diagnostics import rhat_and_ess
from dipole_infer.inference.quadrature import posterior_on_grid
from dipole_infer.physics import sky
from support import AGN, APEX, CMB, drawn_measurement

POLE, RA_ZERO = np.array([0, 0, 1.0]), np.array([1.0, 0, 0])


def assert_converged(fit):
    diagnostics = fit.summary["diagnostics"]
    assert diagnostics["divergences"] == 0
    assert diagnostics["max_rhat"] < 1.01
    assert diagnostics["min_ess"] > 1000


def assert_mean(draws, expected):
    assert abs(draws.mean() - expected) < 3.5 * draws.std() / np.sqrt(rhat_and_ess([draws])[1])


@pytest.mark.long
@pytest.mark.parametrize("direction", [POLE, RA_ZERO], ids=["pole", "ra=0"])
@pytest.mark.parametrize("beta", [0, CMB, AGN])
@pytest.mark.parametrize("events", [30, 1e4, 1e6, 1e9])
def test_convergence_at_default_settings(events, beta, direction):
    assert_converged(dipole_infer.fit(drawn_measurement(events, beta * direction, 0)))


@pytest.mark.parametrize(("events", "beta"), [(30, CMB), (1e5, 0), (1e6, CMB), (1e9, AGN)])
def test_nuts_against_the_closed_form(events, beta):
    measurement = drawn_measurement(events, beta * APEX, 1)
    fit = dipole_infer.fit(measurement, alpha_sigma=0)
    score, information = np.zeros(3), 0
    for name, part in measurement.populations.items():
        alpha = dipole_infer.alpha_priors()[name].fiducial
        weights = np.linalg.solve(part.covariance[::3, ::3], alpha)
        score, information = score + weights @ part.values, information + weights @ alpha
    speeds = np.linspace(1e-9, 0.05, 400_001)
    x = speeds * np.linalg.norm(score)
    log_density = -information * speeds**2 / 2 + x + np.log(-np.expm1(-2 * x) / x)
    below = cumulative_trapezoid(np.exp(log_density - log_density.max()), speeds, initial=0)

    # Under the exact posterior both of these are uniform.
    draws = fit.groups["posterior"]
    speed_rank = np.interp(draws["beta"], speeds, below / below[-1])
    concentration = draws["beta"] * np.linalg.norm(score)
    angle_rank = np.expm1(draws["velocity"] @ score - concentration) / np.expm1(-2 * concentration)
    for rank in (speed_rank, angle_rank):
        assert_mean(rank, 1 / 2)
        assert_mean((rank - 0.5) ** 2, 1 / 12)


@pytest.mark.long
@pytest.mark.parametrize(
    ("options", "events"),
    [
        ({"alpha_sigma": 0.2}, 1e7),
        ({"speed_prior": "log-uniform"}, 1e6),
        ({"direction": (150, 10), "direction_sd": 8}, 1e6),
        ({"direction": (168, -7)}, 1e6),
        ({"max_beta": 0.001}, 1e8),
        ({"intrinsic": True}, 1e7),
    ],
)
def test_nuts_against_quadrature_under_other_priors(options, events):
    measurement = drawn_measurement(events, 1.5 * CMB * APEX, 2, exposure=np.diag([0.5, 1.0, 1.5]))
    fit = dipole_infer.fit(measurement, **options)
    assert_converged(fit)
    posterior, draws = posterior_on_grid(fit.measurement, fit.priors), fit.groups["posterior"]
    mean, sd = posterior.speed_moments()
    assert_mean(draws["beta"], mean)
    assert_mean((draws["beta"] - mean) ** 2, sd**2)
    for axis, value in enumerate(posterior.directions @ (posterior.speeds @ posterior.mass)):
        assert_mean(draws["velocity"][..., axis], value)


def test_the_alphas_and_the_intrinsic_dipole_against_importance_sampling():
    measurement = drawn_measurement(2e5, 0.02 * APEX, 3, intrinsic=(0.01, 0, 0))
    fit = dipole_infer.fit(measurement, intrinsic=True, alpha_sigma=0.1)
    draws, prior = fit.groups["posterior"], fit.priors.alphas["bns"]
    chain = np.concatenate([draws[name] for name in ("velocity", "alpha", "intrinsic")], axis=-1)
    flat, random = chain.reshape(-1, 9), np.random.default_rng(0)
    normal = random.standard_normal((200_000, 9))
    points = flat.mean(axis=0) + 1.3 * normal @ np.linalg.cholesky(np.cov(flat.T)).T
    velocity, alpha, lopsided = np.split(points, 3, axis=1)
    log_weight = (normal**2).sum(axis=1) / 2 - np.log((velocity**2).sum(axis=1))
    log_weight -= (((alpha - prior.mean) / prior.sd) ** 2 + (lopsided / 0.02) ** 2).sum(axis=1) / 2
    for part, factor in zip(measurement.populations.values(), (1 + 0 * alpha, alpha), strict=True):
        residual = part.values - factor[:, :, None] * velocity[:, None]
        residual[:, 0] -= lopsided / 2
        residual = residual.reshape(-1, 9)
        log_weight -= ((residual @ np.linalg.inv(part.covariance)) * residual).sum(axis=1) / 2
    weight = np.exp(log_weight - log_weight.max())
    mean = np.average(points, axis=0, weights=weight)
    for index, variance in enumerate(np.average((points - mean) ** 2, axis=0, weights=weight)):
        assert_mean(chain[..., index], mean[index])
        assert_mean((chain[..., index] - mean[index]) ** 2, variance)


@pytest.mark.parametrize(("beta", "amplitude"), [(0, 0), (0, 0.01), (AGN, 0)])
@pytest.mark.parametrize("events", [1e6, 1e9])
def test_no_divergences_with_either_dipole_at_zero(events, beta, amplitude):
    measurement = drawn_measurement(events, beta * APEX, 0, intrinsic=amplitude * POLE)
    assert_converged(dipole_infer.fit(measurement, intrinsic=True))


def test_a_seed_repeats_a_run_and_new_data_need_no_compilation():
    measurement = drawn_measurement(1e5, AGN * APEX, 0)
    first = dipole_infer.fit(measurement, seed=3)
    compiled = sampler._chain._cache_size()
    assert dipole_infer.fit(measurement, seed=3).summary == first.summary
    assert dipole_infer.fit(measurement, seed=4).summary["beta"] != first.summary["beta"]
    dipole_infer.fit(drawn_measurement(50, CMB * POLE, 1), max_beta=0.2, alpha_sigma=0.1)
    assert sampler._chain._cache_size() == compiled
    assert not jax.config.jax_enable_x64


def test_the_reported_direction_is_the_best_fits():
    measurement = drawn_measurement(1e7, AGN * RA_ZERO, 0)
    summary = dipole_infer.fit(measurement, alpha_sigma=0).summary
    direction = summary["direction"]
    assert (direction["ra"], direction["dec"]) == pytest.approx(
        sky.degrees(summary["best_fit"]["velocity"])
    )


def test_diagnostics_match_arviz():
    random = np.random.default_rng(0)
    draws = random.standard_normal((4, 1000))
    for step in range(1, 1000):
        draws[:, step] += 0.6 * draws[:, step - 1]
    draws = np.exp(draws + np.array([[0], [0], [0], [0.1]]))
    rhat, ess = rhat_and_ess([draws])
    assert rhat == pytest.approx(float(arviz.rhat(draws)), abs=1e-6)
    assert ess == pytest.approx(float(arviz.ess(draws)), rel=0.05)
