from dataclasses import replace

import healpy
import numpy as np
import pytest
from scipy import stats

import dipole_infer
import published
from dipole_infer.studies.mocks import measure_realisation
from dipole_infer.studies.realisations import Realisations
from support import AGN, APEX, CMB, catalogue_of, drawn_measurement


def test_all_78_entries_of_the_papers_error_tables():
    known, uncertain = published.error_tables(published.MOMENTS, published.ALPHAS)
    assert known.size + uncertain.size == 78
    np.testing.assert_allclose(known, published.KNOWN, atol=1)
    np.testing.assert_allclose(uncertain, published.UNCERTAIN, atol=1)


def test_our_own_model_gives_106_per_cent():
    summary = dipole_infer.forecast(
        events={"bbh": 1e5, "bns": 1e5}, velocity=1.23e-3, realisations=2
    ).summary
    assert summary["fisher"]["sigma_beta_known_alphas"] / 1.23e-3 == pytest.approx(1.06, abs=0.02)


@pytest.mark.parametrize("alpha_sigma", [None, 0, 0.1, 0.5])
def test_a_strong_posterior_has_the_fisher_width(alpha_sigma):
    summary = dipole_infer.forecast(
        events={"bbh": 1e7, "bns": 1e7}, velocity="agn", alpha_sigma=alpha_sigma, realisations=100
    ).summary
    assert summary["posterior"]["sd_beta"] == pytest.approx(
        summary["fisher"]["sigma_beta"], rel=0.05
    )


def test_ln_bayes_and_the_years_needed_against_their_closed_forms():
    """Between fixed hypotheses, ln B is Gaussian with mean s^2/2 and width s."""
    size = 2000
    summary = dipole_infer.forecast(
        velocity="agn", alpha_sigma=0, realisations=size, known_direction=True
    ).summary
    separation = (AGN - CMB) / summary["fisher"]["sigma_beta"]
    normal = stats.norm(separation**2 / 2, separation)
    assert summary["ln_bayes"]["median"] == pytest.approx(
        normal.mean(), abs=3 * 1.25 * separation / np.sqrt(size)
    )
    assert summary["ln_bayes"]["chance_above"] == pytest.approx(
        normal.sf(5), abs=3 * 0.5 / np.sqrt(size)
    )
    assert summary["needed"]["favoured"] == "agn"
    for name, chance in (("median", 0.5), ("chance90", 0.9)):
        needed = separation * np.sqrt(summary["needed"][name]["years"])
        error = 3 * np.sqrt(chance * (1 - chance) / size) + 0.005
        assert stats.norm(needed**2 / 2, needed).sf(5) == pytest.approx(chance, abs=error)
    assert summary["posterior"]["area90"] == 0


def test_a_threshold_can_be_out_of_reach():
    """Counts alone cannot tell the AGN velocity from the lopsided Universe that mimics it."""
    options = {"velocity": "agn", "hypotheses": ("agn", "agn-intrinsic"), "realisations": 20}
    assert (
        dipole_infer.forecast(estimators=["bbh:count"], **options).summary["needed"]["median"]
        is None
    )
    assert dipole_infer.forecast(**options).summary["needed"]["median"]["years"] < 10


def test_a_winner_that_is_not_the_truth_is_called_misleading():
    assert "mislead" not in repr(dipole_infer.forecast(velocity="agn", realisations=10))
    assert "mislead" in repr(dipole_infer.forecast(velocity="agn-intrinsic", realisations=10))
    assert "mislead" in repr(
        dipole_infer.forecast(velocity="agn", direction=np.array([-10, 7]), realisations=10)
    )


def test_a_list_of_sizes_and_a_hypothesis_that_needs_quadrature():
    result = dipole_infer.forecast(
        years=[1, 100], hypotheses=("free", "isotropic"), realisations=20
    )
    first, last = result.summary["sizes"]
    assert first["fisher"]["sigma_beta_known_alphas"] == pytest.approx(
        10 * last["fisher"]["sigma_beta_known_alphas"]
    )
    assert first["ln_bayes"]["median"] < 0 < 5 < last["ln_bayes"]["lower"]
    assert result.summary["fisher"] == first["fisher"]


def test_a_realisation_reports_what_a_fit_does():
    measurement = drawn_measurement(5e5, CMB * APEX, 0)
    fit = dipole_infer.fit(measurement)
    outcome = Realisations.of(measurement, fit.priors).outcomes(
        fit.priors, ["agn", "catwise", "free"]
    )
    beta = fit.summary["beta"]
    assert outcome["sd_beta"] == pytest.approx(beta["sd"], rel=0.06)
    assert outcome["median_beta"] == pytest.approx(beta["median"], abs=0.1 * beta["sd"])
    assert outcome["area90"] == pytest.approx(fit.summary["direction"]["area90"], rel=0.04)
    for name in ("agn", "catwise", "free"):
        assert outcome[f"ln_bayes_{name}"] == pytest.approx(
            fit.summary["hypotheses"][name]["ln_bayes"], abs=0.01
        )


@pytest.mark.long
@pytest.mark.parametrize(("weights", "count"), [("paper", 200), ("optimal", 80)])
def test_gaussian_draws_agree_with_simulated_events(weights, count):
    options = {"events": {"bbh": 4000, "bns": 6000}, "velocity": 0.015, "weights": weights}
    (drawn,) = dipole_infer.forecast(realisations=800, **options).realisations
    (simulated,) = dipole_infer.forecast(
        realisations=count, event_level=True, workers=dipole_infer.Workers(1), **options
    ).realisations
    for name in ("median_beta", "area90", "ln_bayes_agn"):
        assert stats.ks_2samp(drawn[name], simulated[name]).pvalue > 0.003
    assert np.median(simulated["sd_beta"]) == pytest.approx(np.median(drawn["sd_beta"]), rel=0.03)


def test_shuffled_variances_and_correlations_are_the_analytic_ones():
    mock = dipole_infer.simulate(events={"bbh": 3000, "bns": 9000}, velocity=0.05, seed=0)
    nulls, measurement = dipole_infer.shuffled_estimators(mock), dipole_infer.measure(mock)
    assert list(nulls) == measurement.channels
    for name, part in measurement.populations.items():
        draws = np.array([nulls[f"{name}:{estimator}"].ravel() for estimator in part.estimators])
        analytic = part.covariance[::3, ::3]
        error = np.sqrt((np.outer(part.sigma, part.sigma) ** 2 + analytic**2) / draws.shape[1])
        assert (np.abs(draws @ draws.T / draws.shape[1] - analytic) < 3 * error).all()


def test_shuffling_refuses_sky_posteriors():
    (chunk,) = dipole_infer.simulate(events={"bbh": 100}, seed=0)
    with pytest.raises(dipole_infer.InputError, match="sign flips"):
        dipole_infer.shuffled_estimators(
            catalogue_of(replace(chunk, direction=chunk.direction / 2))
        )


def test_the_map_is_a_pure_dipole():
    monopole, dipole = healpy.fit_dipole(dipole_infer.estimator_map(AGN * APEX, nside=8))
    np.testing.assert_allclose([monopole, *dipole], [0, *(AGN * APEX)], atol=1e-12)


def test_the_combined_estimator_is_the_papers_weighted_mean_of_decorrelated_ones():
    measurement = drawn_measurement(1e5, AGN * APEX, 0).select("bbh")
    covariance, values = measurement.populations["bbh"].covariance[::3, ::3], measurement.values
    gap, cross = covariance[1, 1] - covariance[2, 2], covariance[1, 2]
    ratios = (gap + np.array([1, -1]) * np.hypot(gap, 2 * cross)) / (2 * cross)
    mixing = np.array([[1, 0, 0]] + [[0, x / (1 + x), 1 / (1 + x)] for x in ratios])
    weights = 1 / np.diag(mixing @ covariance @ mixing.T)
    velocity, error = dipole_infer.combined_estimator(measurement, dipole_infer.alpha_priors())
    np.testing.assert_allclose(velocity, np.average(mixing @ values, axis=0, weights=weights))
    np.testing.assert_allclose(error, np.eye(3) / weights.sum(), atol=1e-20)


@pytest.mark.long
def test_detection_probability_against_simulated_events():
    model, alphas, size = dipole_infer.load_model(), dipole_infer.alpha_priors(), 300
    scenario = dipole_infer.simulate(events={"bns": 1000}, velocity=0.03).scenario
    fits = [
        dipole_infer.combined_estimator(measure_realisation(scenario, s, model, "paper"), alphas)
        for s in range(size)
    ]
    scores = np.array([velocity / np.sqrt(covariance[0, 0]) for velocity, covariance in fits])
    expected = dipole_infer.expected_measurement(events={"bns": 1000})
    for known, statistic, dof in (
        (True, (scores @ APEX) ** 2, 1),
        (False, (scores**2).sum(axis=1), 3),
    ):
        chance = dipole_infer.detection_probability(
            expected, alphas, scenario.velocity, 0.05, known_direction=known
        )
        assert (statistic > stats.chi2(dof).isf(0.05)).mean() == pytest.approx(
            chance, abs=3 * 0.5 / np.sqrt(size)
        )
    assert dipole_infer.detection_probability(expected, alphas, np.zeros(3), 0.3) == pytest.approx(
        0.3
    )


@pytest.mark.parametrize(("name", "years"), [("radio", 3), ("catwise", 12), ("catwise", 40)])
def test_shared_nodes_give_the_evidences_of_the_full_quadrature(name, years):
    expected = dipole_infer.expected_measurement(years=years)
    priors = dipole_infer.make_priors(expected)
    linear = Realisations.of(expected, priors).linear
    mean = linear.mean(linear.alpha_mean, CMB * APEX, {})
    drawn = Realisations(linear, mean + linear.noise(np.random.default_rng(0), (40,)))
    quick, exact = (f(priors.hypotheses[name]) for f in (drawn.ln_bayes_if_narrow, drawn.ln_bayes))
    np.testing.assert_allclose(quick, exact, atol=0.05)


def test_a_forecast_times_cmb_against_every_rival():
    result = dipole_infer.forecast(hypotheses=("cmb", "radio"), realisations=40)
    against = result.summary["needed_cmb_against"]
    years = [against[name]["median"]["years"] for name in ("agn", "radio", "catwise")]
    assert years == sorted(years)
    assert years[1] == pytest.approx(result.summary["needed"]["median"]["years"], rel=0.02)
    assert "catwise" in repr(result)
