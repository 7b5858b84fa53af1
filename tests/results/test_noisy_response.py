from dataclasses import replace

import numpy as np
import pytest

import dipole_infer
from cut_catalogues import BETA, held, judged, redshift_slices
from dipole_infer.api.refit import combined_runs
from dipole_infer.inference.linear import LinearModel
from dipole_infer.results.noisy_response import is_spoiled, response_noise
from support import APEX, assert_unit_pulls, best_fit, codes


@pytest.fixture(scope="module")
def mock():
    return dipole_infer.simulate(years=1, velocity=BETA, seed=3)


@pytest.fixture(scope="module")
def both(mock):
    return held(mock)


@pytest.fixture(scope="module")
def bbh(both):
    return held(chunk for chunk in both if chunk.population == "bbh")


def test_the_papers_weights_have_the_noise_of_two_events(bbh, mock):
    # Du is u less a constant for distance and mass, and zero for counts. So N I_0 is exactly 2.
    measurement = dipole_infer.measure(bbh)
    _, covariance = dipole_infer.combined_estimator(measurement, dipole_infer.alpha_priors())
    _, share, _, _ = judged(measurement, mock.scenario.velocity)
    assert share / covariance[0, 0] == pytest.approx(2 / 3)


@pytest.mark.long
@pytest.mark.parametrize("covariance", ["analytic", "empirical"])
def test_the_noise_is_the_scatter_of_the_response_between_catalogues(covariance):
    (events,) = dipole_infer.simulate(events={"bbh": 60_000}, seed=0)
    random, columns, claimed = np.random.default_rng(0), [], []
    for _ in range(100):
        drawn = held([events.select(random.integers(len(events), size=20_000))])
        measurement = dipole_infer.measure(
            drawn, cuts="10000<distance<11000", covariance=covariance
        )
        part = measurement.populations["bbh"]
        columns.append((part.response + part.fixed_response)[:, :, 0])
        claimed.append(np.diag(part.response_noise))
    scatter = np.var(columns, axis=0, ddof=1).sum(axis=1)
    assert scatter == pytest.approx(np.mean(claimed, axis=0), rel=3 * np.sqrt(2 / 99))


@pytest.mark.parametrize("cut", ["10000<distance<10100", "30<chirp_mass<33", "1<redshift<1.03"])
def test_a_narrow_cut_claims_nothing_and_says_what_to_do(bbh, cut):
    fit = dipole_infer.fit(bbh, cuts=cut)
    (warning,) = [warning for warning in fit.warnings if warning.code == "noisy-response"]
    assert "Widen the cuts" in warning.message
    assert not fit.summary["detected"]
    assert "noisy-response" in fit.verdict
    assert "The data favour" not in fit.verdict


def test_a_wide_cut_keeps_every_estimator(bbh):
    fit = dipole_infer.fit(bbh, cuts="10000<distance<14000")
    assert not {"noisy-response", "estimator-left-out"} & codes(fit.warnings)
    assert 0 < fit.summary["checks"]["response_noise"]["share"] < 0.1


def test_a_spoiled_population_is_left_out_and_the_other_gives_the_answer(both):
    fit = dipole_infer.fit(both, cuts="bbh:10000<distance<10020")
    assert "noisy-response" not in codes(fit.warnings)
    (warning,) = [warning for warning in fit.warnings if warning.code == "estimator-left-out"]
    assert "bbh:distance" in warning.message
    assert fit.measurement.select("bns").channels == ["bns:count", "bns:distance", "bns:chirp_mass"]
    alone = dipole_infer.measure(both, population="bns")
    velocity, _ = dipole_infer.combined_estimator(alone, dipole_infer.alpha_priors())
    best = fit.summary["best_fit"]
    assert best["velocity"] == pytest.approx(velocity, abs=best["sd"][0] / 2)
    assert fit.summary["detected"]


def test_a_rough_weight_of_the_users_is_left_out(bbh):
    rough = dipole_infer.Weight("rough", lambda events: np.sin(1000 * np.log(events.distance)))
    fit = dipole_infer.fit(bbh, weights=[rough])
    assert fit.measurement.channels == ["bbh:count", "bbh:distance", "bbh:chirp_mass"]
    assert codes(fit.warnings) == {"estimator-left-out"}


def test_optimal_weights_under_a_narrow_cut_are_flagged(bbh, mock):
    measurement = dipole_infer.measure(bbh, cuts="10000<distance<10400", weights="optimal")
    assert measurement.weights == "optimal"
    assert judged(measurement, mock.scenario.velocity)[0]


@pytest.mark.long
def test_thin_slices_combined_lose_their_noisy_estimators(bbh, mock):
    truth = mock.scenario.velocity
    joined, _ = combined_runs(redshift_slices(bbh), None, None)
    velocity, _ = dipole_infer.combined_estimator(joined, dipole_infer.make_priors(joined).alphas)
    flagged, share, speed, pulls = judged(joined, truth)
    assert not flagged
    assert share < 0.02
    assert np.abs(pulls).max() < 3
    assert speed > velocity @ truth / BETA**2


def test_shells_are_held_to_the_same_rule(bbh):
    shells = dipole_infer.fit(bbh, shells=4).summary["checks"]["shells"]
    assert [0 < noise["share"] < 0.1 for noise in shells["response_noise"]] == [True] * 4
    few = held([next(iter(bbh)).select(slice(600))])
    warnings = dipole_infer.fit(few, shells=12).warnings
    assert any(w.code == "noisy-response" and "--shells" in w.message for w in warnings)


def test_a_slice_from_a_release_that_kept_no_noise_must_be_measured_again(bbh):
    must_be = {"10000<distance<10100": True, "snr<40": True, "distance>10000": False}
    for cut, expected in must_be.items():
        measurement = dipole_infer.measure(bbh, cuts=cut)
        old = {"bbh": replace(measurement.populations["bbh"], response_noise=None)}
        fit = dipole_infer.fit(replace(measurement, populations=old))
        assert ("noisy-response" in codes(fit.warnings)) == expected


def test_a_few_dozen_uncut_events_mostly_keep_their_estimators_and_have_the_right_errors():
    model, pulls, shares = "et-2l", [], []
    for seed in range(40):
        mock = dipole_infer.simulate(model=model, events={"bbh": 24}, velocity=0.05, seed=seed)
        measurement = dipole_infer.measure(mock)
        priors = dipole_infer.make_priors(measurement)
        noise = response_noise(measurement, LinearModel.of(measurement, priors.alphas))
        shares.append(noise.share)
        if not is_spoiled(noise):
            velocity, sd = best_fit(measurement, model)
            pulls.append((velocity - 0.05 * APEX) / sd)
    assert 40 - len(pulls) < np.sum(np.array(shares) > 0.1) / 2  # which the share alone would flag
    assert_unit_pulls(pulls)
