from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import dipole_infer
from dipole_infer.inference.blocks import channel_rows
from dipole_infer.inference.quadrature import posterior_on_grid
from dipole_infer.results import checks
from dipole_infer.results.agreement import Allowance, fit_groups, population_rows
from dipole_infer.results.comparison import significance
from support import (
    AGN,
    APEX,
    CMB,
    ROOT,
    catalogue_of,
    codes,
    drawn_measurement,
    table_of,
    truth_p_value,
    without_sites,
)
from toy_posteriors import localised


def test_a_clean_detection(agn_fit):
    assert not agn_fit.warnings
    assert agn_fit.summary["detected"]
    assert "A dipole is detected" in agn_fit.verdict
    assert "favour the AGN velocity over the CMB one, with strong evidence" in agn_fit.verdict


def test_a_null_result():
    fit = dipole_infer.fit(drawn_measurement(1e3, CMB * APEX, 0))
    assert not fit.summary["detected"]
    assert "consistent with isotropy" in fit.verdict
    assert "cannot tell CMB from AGN" in fit.verdict


def test_a_dipole_elsewhere_is_credited_to_neither():
    fit = dipole_infer.fit(drawn_measurement(1e7, -AGN * APEX, 0))
    assert "Neither the CMB nor the AGN velocity" in fit.verdict


@pytest.mark.parametrize(
    ("events", "beta", "options", "expected"),
    [
        (30, 0, {}, {"prior-dominated"}),
        (1e6, AGN, {"max_beta": 0.0065}, {"prior-edge"}),
        (1e7, AGN, {"max_beta": 0.002}, {"prior-edge", "poor-fit"}),
        (1e6, AGN, {"draws": 20, "warmup": 5}, {"not-converged"}),
    ],
)
def test_guards(events, beta, options, expected):
    fit = dipole_infer.fit(drawn_measurement(events, beta * APEX, 0), **options)
    assert codes(fit.warnings) == expected
    assert fit.summary["detected"] == (events > 30 and "poor-fit" not in expected)
    assert ("speed should not be quoted" in fit.verdict) == ("not-converged" in expected)


def test_a_cut_on_the_sky_is_a_poor_fit_and_no_detection(agn_mock):
    fit = dipole_infer.fit(
        catalogue_of(*(chunk.select(chunk.direction[2] > -0.9) for chunk in agn_mock))
    )
    assert "poor-fit" in codes(fit.warnings)
    assert "detected" not in fit.verdict
    assert "should not be quoted" in fit.verdict


@pytest.mark.long
def test_the_wrong_model_is_noticed_and_a_better_one_named():
    mock = dipole_infer.simulate(
        model="lvk-o5", events={"bbh": 3000, "bns": 3000}, velocity=0.04, seed=0
    )
    assert dipole_infer.make_priors(dipole_infer.measure(mock)).thresholded == ("bbh", "bns")
    fit = dipole_infer.fit(mock, model="et-2ce")
    (mismatch,) = [warning for warning in fit.warnings if warning.code == "model-mismatch"]
    assert "Try --model lvk-o5" in mismatch.message
    assert "alpha-mismatch" in codes(fit.warnings)
    assert not fit.summary["detected"]


def test_an_unknown_population_gets_wide_alphas_and_a_warning():
    mock = dipole_infer.simulate(events={"bbh": 20_000, "bns": 20_000}, seed=0)
    fit = dipole_infer.fit(
        catalogue_of(*(replace(c, population=c.population.replace("bns", "other")) for c in mock))
    )
    assert codes(fit.warnings) == {"unknown-population"}
    assert fit.summary["alpha"]["other"]["count"]["prior_sd"] == pytest.approx(0.2)


@pytest.mark.parametrize("truth", ["agn", "agn-intrinsic"])
def test_ten_years_tell_motion_from_a_lopsided_universe(truth):
    mock = dipole_infer.simulate(years=10, velocity=truth, seed=0)
    fit = dipole_infer.fit(mock, intrinsic=True)
    assert truth_p_value(fit, mock.scenario) > 0.003
    assert fit.summary["diagnostics"]["divergences"] == 0
    rival = "agn" if truth == "agn-intrinsic" else "agn-intrinsic"
    assert fit.compare().between(truth, rival) > 5
    assert ("lopsided Universe (agn-intrinsic)" in fit.verdict) == (truth == "agn-intrinsic")


@pytest.mark.long
def test_counts_alone_claim_no_more_than_they_show():
    measurement = drawn_measurement(1e7, AGN * APEX, 0).select("bbh:count")
    fit = dipole_infer.fit(measurement, intrinsic=True, alpha_sigma=0.1)
    assert "any cut on the sky would mimic" in fit.verdict
    assert "cannot tell that motion from the CMB velocity in a lopsided" in fit.verdict
    assert codes(fit.warnings) == {"prior-dominated", "alpha-sigma-unused"}


def test_vague_positions_near_the_threshold_are_flagged():
    mock, random = (
        dipole_infer.simulate(model=without_sites("lvk-o3"), events={"bbh": 25_000}, seed=0),
        np.random.default_rng(0),
    )
    fit = dipole_infer.fit(
        catalogue_of(*(localised(chunk, random, 12) for chunk in mock)),
        model=without_sites("lvk-o3"),
        max_beta=0.2,
    )
    assert codes(fit.warnings) == {"vague-positions"}


def test_tensions_and_sensitivities_do_not_depend_on_a_restricted_prior(agn_fit):
    free = agn_fit.compare()
    restricted = dipole_infer.fit(agn_fit.measurement, max_beta=0.002, alpha_sigma=0).compare()
    assert restricted.tension == pytest.approx(free.tension, abs=0.3)
    assert restricted.alpha_sensitivity["20%"]["agn"] == pytest.approx(
        free.alpha_sensitivity["20%"]["agn"]
    )
    assert "poor-fit" in repr(restricted)
    assert restricted.to_dict()["warnings"]


def test_a_refit_keeps_its_model_and_says_what_it_loses():
    mock = dipole_infer.simulate(model=without_sites("et"), events={"bbh": 2000}, seed=0)
    measurement = dipole_infer.measure(mock, weights="optimal")
    assert dipole_infer.make_priors(measurement).alphas["bbh"].latent
    with pytest.raises(dipole_infer.InputError, match="belong to the model that measured it"):
        dipole_infer.make_priors(measurement, model="et-2l")
    of_an_earlier_release = dipole_infer.load(ROOT / "tests/data/release-0.2.0").measurement
    assert "no-sign-flips" in codes(of_an_earlier_release.select("count").reading.warnings)
    with pytest.raises(TypeError, match="max_bta"):
        dipole_infer.fit(measurement, max_bta=0.1)


def test_an_alpha_prior_of_ones_own():
    names, measurement = ["count", "distance", "chirp_mass"], drawn_measurement(1e9, AGN * APEX, 0)
    own = dipole_infer.AlphaPrior(names, [1, 1, 1], [1, 1, 1], np.diag([0.04, 0.04, 0.04]).tolist())
    alphas = dipole_infer.fit(measurement, alpha_prior={"bns": own}).summary["alpha"]["bns"]
    for name, truth in zip(names, dipole_infer.alpha_priors()["bns"].fiducial, strict=True):
        assert abs(alphas[name]["mean"] - truth) < 3 * alphas[name]["sd"] < 0.03
    with pytest.raises(dipole_infer.InputError, match="negative variance"):
        dipole_infer.AlphaPrior(names, [1, 1, 1], [1, 1, 1], -np.eye(3))


@pytest.mark.long
def test_unlabelled_events_fall_into_the_models_own_classes():
    table = table_of(dipole_infer.simulate(events={"bbh": 5000, "bns": 5000}, seed=0))
    del table["population"]
    counts = {name: part.events for name, part in dipole_infer.measure(table).populations.items()}
    assert counts == pytest.approx({"bbh": 5000, "bns": 5000}, abs=25)
    assert "nsbh" in dipole_infer.measure(table, model="lvk-o5").populations


@pytest.mark.long
def test_the_checks_have_uniform_p_values_when_the_model_is_true():
    prior, random, p_values = dipole_infer.alpha_priors()["bns"], np.random.default_rng(1), []
    for seed in range(150):
        alphas = {
            "bbh": np.ones(3),
            "bns": random.multivariate_normal(prior.mean, prior.covariance),
        }
        measurement = drawn_measurement(1e8, AGN * APEX, seed, alphas=alphas)
        posterior = posterior_on_grid(measurement, dipole_infer.make_priors(measurement))
        linear = posterior.likelihood.linear
        allowance = Allowance.of(posterior.hypothesis, posterior.likelihood)
        tests = [
            checks.goodness_of_fit(posterior),
            fit_groups(linear, channel_rows(measurement), allowance)[1],
            fit_groups(linear, population_rows(measurement), allowance)[1],
        ]
        p_values.append([test.p_value for test in tests])
    assert stats.kstest(p_values, "uniform").pvalue.min() > 0.003 / 3


def test_the_estimators_agree_once_a_density_dipole_is_fitted():
    measurement = drawn_measurement(1e6, AGN * APEX, 0, intrinsic=(0, 0, 0.02))
    p_values = {}
    for intrinsic in (False, True):
        checks = dipole_infer.fit(measurement, intrinsic=intrinsic).summary["checks"]
        p_values[intrinsic] = checks["agreement"]["estimators"]["p_value"]
    assert p_values[False] < 0.003 < p_values[True]


@pytest.mark.parametrize(("beta", "p_sign_flip"), [(AGN, 0.2), (0, 0.001)])
def test_sign_flips_decide_on_isotropy_where_chi_squared_differs(beta, p_sign_flip):
    measurement = replace(drawn_measurement(1e6, beta * APEX, 0), p_sign_flip=p_sign_flip)
    fit = dipole_infer.fit(measurement)
    assert (fit.summary["isotropy"]["p_value"] < 0.003) == (beta > 0)
    assert fit.summary["detected"] == (p_sign_flip < 0.003)
    assert f"p = {p_sign_flip} by sign flips" in fit.verdict


def test_the_checks_point_at_the_estimator_that_is_wrong():
    measurement = drawn_measurement(1e6, AGN * APEX, 0)
    part = measurement.populations["bbh"]
    spoiled = replace(part, values=part.values + np.outer([1, 0, 0], [0, 0, 0.007]))
    summary = dipole_infer.fit(
        replace(measurement, populations={**measurement.populations, "bbh": spoiled})
    ).summary
    predictive = summary["checks"]["predictive"]
    assert min(measurement.channels, key=predictive.get) == "bbh:count"
    assert (
        max(predictive["overall"], summary["checks"]["agreement"]["estimators"]["p_value"]) < 0.003
    )
    np.testing.assert_allclose(
        summary["checks"]["by_estimator"]["bbh:count"]["velocity"], spoiled.values[0]
    )


def test_predictive_p_values_against_the_stored_replicas(agn_fit):
    draws, replicas = (
        agn_fit.groups["posterior"],
        agn_fit.groups["posterior_predictive"]["estimators"],
    )
    mean = draws["alpha"][..., :1] * draws["velocity"]
    ours, theirs = (
        ((values[..., 3, :] - mean) ** 2).sum(-1)
        for values in (agn_fit.measurement.values, replicas)
    )
    p_value = agn_fit.summary["checks"]["predictive"]["bns:count"]
    assert (theirs > ours).mean() == pytest.approx(p_value, abs=3 * 0.5 / np.sqrt(4000))


def test_the_information_gained_is_that_of_a_gaussian():
    summary = dipole_infer.fit(drawn_measurement(1e8, AGN * APEX, 0), alpha_sigma=0).summary
    sigma, beta = summary["best_fit"]["sd"][0], summary["beta"]["mean"]
    volume = 0.05 * 4 * np.pi * beta**2 / (2 * np.pi * np.e * sigma**2) ** 1.5
    assert summary["checks"]["information_bits"] == pytest.approx(np.log2(volume), abs=0.01)
    assert summary["checks"]["narrowing"]["beta"] == pytest.approx(
        sigma * np.sqrt(12) / 0.05, rel=0.05
    )


def test_comparison(agn_fit):
    comparison = agn_fit.compare(prior_odds={"cmb": 1000, "free": 0})
    odds = comparison.probability["cmb"] / comparison.probability["agn"]
    assert np.log(odds / 1000) == pytest.approx(comparison.between("cmb", "agn"))
    assert comparison.probability["free"] == 0
    assert sum(comparison.probability.values()) == pytest.approx(1)
    # Once the posterior is well inside it, doubling the prior's range halves the evidence.
    amplitude = comparison.amplitude_sensitivity
    assert amplitude["uniform on [0, 0.05]"] - amplitude["uniform on [0, 0.1]"] == pytest.approx(
        np.log(2), abs=1e-3
    )
    refit = dipole_infer.fit(agn_fit.measurement, alpha_sigma=0.2)
    assert comparison.alpha_sensitivity["20%"] == pytest.approx(refit.compare().ln_bayes)
    best = agn_fit.summary["best_fit"]
    chi_squared = (((best["velocity"] - CMB * APEX) / best["sd"]) ** 2).sum()
    assert comparison.tension["cmb"] == pytest.approx(
        stats.norm.isf(stats.chi2(3).sf(chi_squared) / 2), abs=0.1
    )
    for odds in ({"quasar": 1}, {"cmb": -1}, {"cmb": np.nan}):
        with pytest.raises(dipole_infer.InputError):
            agn_fit.compare(prior_odds=odds)


@pytest.mark.parametrize("sigma", [0, 2, 30, 1000])
def test_one_degree_of_freedom_is_its_own_significance(sigma):
    assert significance(sigma**2, 1) == pytest.approx(sigma, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha_sigma": 20}, "0.1 for 10%"),
        ({"max_beta": 370}, "units of c"),
        ({"max_beta": 0}, "max_beta=0"),
        ({"speed_prior": "flat"}, "uniform, log-uniform"),
        ({"direction_sd": 3}, "needs a centre"),
        ({"alpha_prior": "catalogue"}, "cannot measure"),
        ({"alpha_prior": {"nsbh": None}}, "catalogue lacks"),
        ({"nside": 2}, "already measured"),
        ({"draws": 1}, "`draws`"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(dipole_infer.InputError, match=message):
        dipole_infer.fit(drawn_measurement(100, 0 * APEX, 0), **options)
