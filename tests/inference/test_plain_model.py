import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro.infer import MCMC, NUTS, Predictive
from numpyro.infer.util import log_density
from scipy import stats

import dipole_infer
from dipole_infer.inference.diagnostics import rhat_and_ess
from dipole_infer.physics import sky
from support import AGN, APEX, drawn_measurement

MEASUREMENT = drawn_measurement(3e5, AGN * APEX, 0, exposure=np.diag([0.6, 1.0, 1.4]))
MODEL = dipole_infer.load_model()
AIMED = dipole_infer.Hypothesis(
    speed={"log-uniform": [1e-4, 0.02]},
    direction={"ra": 150, "dec": 10, "sd": 30},
    intrinsic={"sd": 0.02},
)


def priors_of(prior):
    return dipole_infer.make_priors(MEASUREMENT, model=MODEL.replace(prior=prior))


@pytest.fixture(autouse=True)
def _double_precision():
    with jax.enable_x64(True):
        yield


def test_the_plain_model_is_the_density_of_the_method_page():
    priors, direction = priors_of(AIMED), sky.from_degrees(170, -5)
    standard, dipole, beta = np.array([0.3, -1.0, 0.5]), np.array([0.002, 0, -0.001]), 0.005
    point = {"beta": beta, "direction": direction, "alpha_standard": standard, "intrinsic": dipole}
    ours, sites = log_density(dipole_infer.plain_model, (MEASUREMENT, priors), {}, point)
    expected = stats.loguniform(1e-4, 0.02).logpdf(beta) + stats.norm.logpdf(standard).sum()
    expected += stats.vonmises_fisher(sky.from_degrees(150, 10), np.radians(30) ** -2).logpdf(
        direction
    )
    expected += stats.norm(0, 0.02).logpdf(dipole).sum()
    alphas = np.split(np.asarray(sites["alpha"]["value"]), 2)
    for part, alpha in zip(MEASUREMENT.populations.values(), alphas, strict=True):
        mean = (
            alpha[:, None] * (part.response @ (beta * direction)) + part.intrinsic_response @ dipole
        )
        expected += stats.multivariate_normal(mean.ravel(), part.covariance).logpdf(
            part.values.ravel()
        )
    assert float(ours) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("prior", [MODEL.prior, AIMED], ids=["default", "aimed"])
def test_the_fast_model_is_the_plain_one_times_a_jacobian(prior):
    arguments = (MEASUREMENT, priors_of(prior))
    sizes = {"direction_latent": 2, "alpha_latent": 3} | (
        {"intrinsic_latent": 3} if prior.intrinsic.sd else {}
    )
    names = ["direction", "alpha_standard", "intrinsic"][: len(sizes)]

    def fast(point):
        parts = jnp.split(point[1:], np.cumsum([*sizes.values()])[:-1])
        latent = {"beta": point[0]} | dict(zip(sizes, parts, strict=True))
        density, sites = log_density(dipole_infer.dipole_model, arguments, {}, latent)
        return density, {name: sites[name]["value"] for name in ("beta", *names)}

    def flat(point):
        return jnp.concatenate([jnp.atleast_1d(value) for value in fast(point)[1].values()])

    jacobian, both = jax.jit(jax.jacfwd(flat)), jax.jit(fast)
    random = np.random.default_rng(0)
    for beta in (2e-4, 0.006, 0.015):
        point = np.r_[beta, random.standard_normal(sum(sizes.values()))]
        density, sites = both(point)
        plain, _ = log_density(dipole_infer.plain_model, arguments, {}, sites)
        # The direction has three components and two degrees of freedom, so this is a volume.
        log_volume = np.log(np.linalg.svd(jacobian(point), compute_uv=False)).sum()
        assert float(density) == pytest.approx(float(plain) + log_volume, abs=1e-7)


@pytest.mark.parametrize("prior", [MODEL.prior, AIMED], ids=["default", "aimed"])
def test_prior_draws_and_replicas(prior):
    priors, size = priors_of(prior), 4000
    predictive = Predictive(dipole_infer.plain_model, num_samples=size, parallel=True)
    draws = jax.device_get(predictive(jax.random.key(0), MEASUREMENT, priors, observed=False))
    if prior is AIMED:
        speed, axis = stats.loguniform(1e-4, 0.02), sky.from_degrees(150, 10)
        reference = stats.vonmises_fisher(axis, np.radians(30) ** -2).rvs(size, random_state=0)
    else:
        speed, reference = (
            stats.uniform(0, 0.05),
            stats.uniform_direction(3).rvs(size, random_state=0),
        )
    alpha = priors.alphas["bns"]
    whitened = np.linalg.solve(
        np.linalg.cholesky(alpha.covariance), (draws["alpha"][:, 3:] - alpha.mean).T
    )
    part = MEASUREMENT.populations["bbh"]
    mean = (
        draws["velocity"] @ part.response.reshape(9, 3).T
        + draws["intrinsic"] @ part.intrinsic_response.reshape(9, 3).T
    )
    noise = np.linalg.solve(
        np.linalg.cholesky(part.covariance), (draws["estimators"][:, :9] - mean).T
    )
    p_values = [stats.kstest(draws["beta"], speed.cdf).pvalue]
    p_values += [
        stats.ks_2samp(a, b).pvalue for a, b in zip(draws["direction"].T, reference.T, strict=True)
    ]
    p_values += [stats.kstest(row, "norm").pvalue for row in (*whitened, *noise)]
    assert min(p_values) > 0.003 / len(p_values)
    assert (draws["alpha"][:, :3] == 1).all()


@pytest.mark.long
def test_nuts_on_the_plain_model_gives_the_fits_posterior():
    fit = dipole_infer.fit(MEASUREMENT)
    sampler = MCMC(
        NUTS(dipole_infer.plain_model, target_accept_prob=0.9),
        num_warmup=500,
        num_samples=2000,
        progress_bar=False,
    )
    sampler.run(jax.random.key(0), fit.measurement, fit.priors)
    plain, fast = jax.device_get(sampler.get_samples(group_by_chain=True)), fit.groups["posterior"]
    pairs = [(plain["beta"], fast["beta"]), (plain["alpha"][..., 3], fast["alpha"][..., 0])]
    pairs += [(plain["velocity"][..., axis], fast["velocity"][..., axis]) for axis in range(3)]
    for ours, theirs in pairs:
        for power in (1, 2):
            a, b = ((draws - theirs.mean()) ** power for draws in (ours, theirs))
            error = np.sqrt(sum(d.var() / rhat_and_ess([d])[1] for d in (a, b)))
            assert abs(a.mean() - b.mean()) < 3.5 * error


def test_fixed_parameters_are_recorded_and_not_sampled():
    fixed = dipole_infer.Hypothesis(speed={"uniform": [0, 0.01]}, direction="cmb")
    priors = dipole_infer.make_priors(MEASUREMENT, model=MODEL.replace(prior=fixed), alpha_sigma=0)
    sites = numpyro.handlers.trace(numpyro.handlers.seed(dipole_infer.plain_model, 0)).get_trace(
        MEASUREMENT, priors
    )
    assert [name for name, site in sites.items() if site["type"] == "sample"] == [
        "beta",
        "estimators",
    ]
    np.testing.assert_allclose(sites["direction"]["value"], APEX)


@pytest.mark.long
def test_at_a_fixed_velocity_the_fast_model_is_the_plain_one_times_a_jacobian():
    lopsided = {"amplitude": {"normal": [0.01, 0.02]}, "direction": {"ra": 9, "dec": 0, "sd": 40}}
    prior = dipole_infer.Hypothesis(speed=AGN, direction="cmb", intrinsic=lopsided)
    arguments = (MEASUREMENT, priors_of(prior))
    names = ("intrinsic_amplitude", "intrinsic_direction", "alpha_standard")

    def fast(point):
        latent = {"intrinsic_direction_latent": point[1:3], "alpha_latent": point[3:]}
        latent["intrinsic_amplitude"] = point[0]
        density, sites = log_density(dipole_infer.dipole_model, arguments, {}, latent)
        return density, {name: sites[name]["value"] for name in names}

    def flat(point):
        return jnp.concatenate([jnp.atleast_1d(value) for value in fast(point)[1].values()])

    point = np.r_[0.008, np.random.default_rng(0).standard_normal(5)]
    density, sites = fast(point)
    plain, trace = log_density(dipole_infer.plain_model, arguments, {}, sites)
    log_volume = np.log(np.linalg.svd(jax.jacfwd(flat)(point), compute_uv=False)).sum()
    assert float(density) == pytest.approx(float(plain) + log_volume, abs=1e-7)
    np.testing.assert_allclose(trace["velocity"]["value"], AGN * APEX)
    np.testing.assert_allclose(trace["intrinsic"]["value"], 0.008 * sites["intrinsic_direction"])
