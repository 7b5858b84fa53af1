"""A forecast under a fit's options has the errors that such a fit finds."""

import numpy as np
import pytest

import dipole_infer
from support import APEX, best_fit

EVENTS = {"bbh": 150_000, "bns": 150_000}


def forecast(**options):
    return dipole_infer.forecast(
        **{"events": EVENTS, "velocity": 0.02, "realisations": 10} | options
    )


def codes(result):
    return {warning["code"] for warning in result.summary["warnings"]}


@pytest.fixture(scope="module")
def mock():
    return dipole_infer.simulate(events=EVENTS, velocity=0.02, seed=5)


@pytest.mark.long
@pytest.mark.parametrize(
    "cuts", ["snr>20", ["bbh:chirp_mass>20", "distance<25Gpc"], "chirp_mass>12"]
)
def test_cuts(mock, cuts):
    measurement = dipole_infer.measure(mock, cuts=cuts)
    result = forecast(cuts=cuts)
    kept = {name: part.events for name, part in measurement.populations.items()}
    assert result.summary["events_kept"] == pytest.approx(kept, abs=5 * np.sqrt(max(kept.values())))
    _, error = best_fit(measurement)
    assert result.summary["fisher"]["sigma_beta_known_alphas"] == pytest.approx(
        error.mean(), rel=0.03
    )
    assert "After the cuts" in str(result)
    assert not codes(result)


def test_a_cut_that_a_fit_would_flag_is_flagged():
    assert "noisy-response" in codes(forecast(cuts="10000<distance<10100"))
    with pytest.raises(dipole_infer.InputError, match="loosen"):
        forecast(cuts="chirp_mass>5000")
    with pytest.raises(dipole_infer.InputError, match="names the population 'nsbh'"):
        forecast(cuts="nsbh:snr>12")


def test_simulated_catalogues_are_cut_too():
    options = {
        "cuts": "snr>40",
        "events": {"bbh": 30_000},
        "realisations": 3,
        "known_direction": True,
    }
    drawn = forecast(**options).summary
    simulated = forecast(**options, event_level=True, workers=dipole_infer.Workers(1)).summary
    assert simulated["posterior"]["sd_beta"] == pytest.approx(
        drawn["posterior"]["sd_beta"], rel=0.05
    )


def test_a_fitted_density_dipole(mock):
    fit = dipole_infer.fit(mock, intrinsic=True)
    result = forecast(intrinsic=True).summary
    error = (fit.groups["posterior"]["velocity"] @ APEX).std()
    assert result["posterior"]["sd_beta"] == pytest.approx(error, rel=0.06)
    assert result["fisher"]["sigma_beta"] == pytest.approx(error, rel=0.06)
    assert error > 1.3 * forecast().summary["fisher"]["sigma_beta"]


def test_alphas_from_the_snrs_or_of_ones_own(mock):
    measurement = dipole_infer.measure(mock)
    for choice in (
        "catalogue",
        {"bns": dipole_infer.alpha_priors()["bns"].with_relative_width(0.3)},
    ):
        alphas = dipole_infer.make_priors(measurement, alpha_prior=choice).alphas
        expected = dipole_infer.fisher_sigma(measurement, alphas, 0.3 * APEX)
        found = forecast(alpha_prior=choice, velocity=0.3, max_beta=0.5).summary["fisher"]
        assert found["sigma_beta"] == pytest.approx(expected, rel=0.03)
    with pytest.raises(dipole_infer.InputError, match="1000 or more events"):
        forecast(alpha_prior="catalogue", events={"bns": 500})
