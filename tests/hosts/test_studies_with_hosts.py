"""Forecasts and calibrations under a model that assumes a follow-up."""

import numpy as np
import pytest

import dipole_infer
from dipole_infer.physics.host_settings import HostSettings
from dipole_infer.studies import future_hosts
from dipole_infer.studies.future_hosts import FutureHosts
from hosts_support import COSMOLOGY, measured, mock_hosts, model_with


@pytest.fixture(autouse=True)
def small_skies(monkeypatch):
    monkeypatch.setattr(future_hosts, "_DRAWN", 400)


def rms(covariance):
    return np.sqrt(np.trace(covariance) / 3)


@pytest.mark.long
@pytest.mark.parametrize(
    ("count", "z_max", "error", "at_rest", "with_flows"),
    [
        (39, 0.1, 0.01, 1.8, 4.1),
        (30, 0.1, 0.02, 4.1, 5.9),
        (100, 0.1, 0.02, 2.1, 3.6),
        (1000, 0.1, 0.02, 0.64, 2.0),
        (100, 0.3, 0.1, 29, 30),
        (1000, 0.3, 0.1, 8.9, 9.0),
    ],
)
def test_the_errors_of_mocks(count, z_max, error, at_rest, with_flows):
    """Against an independent calculation, in units of 1e-4. One sky scatters by up to 20%."""
    seeds = range(30 if count < 1000 else 4)
    tables = [mock_hosts(count, "cmb", seed, z_max=z_max, distance_error=error) for seed in seeds]
    still = {"flows": False, "velocity_dispersion": 10}
    for settings, expected in ((still, at_rest), ({}, with_flows)):
        errors = [rms(measured(table, **settings).fit.covariance) for table in tables]
        assert 1e4 * np.median(errors) == pytest.approx(expected, rel=0.15)


def test_a_forecast_s_errors_do_not_fall_as_the_root_of_the_number():
    settings = HostSettings(per_year=12, z_max=0.1, distance_error=0.02)
    hosts = FutureHosts.of(COSMOLOGY, settings, seed=0)
    few, some, many = (np.median(list(map(rms, hosts.covariances(n)))) for n in (30, 100, 1000))
    assert 1e4 * np.array([few, some, many]) == pytest.approx([5.9, 3.6, 2.0], rel=0.15)
    assert hosts.covariances(5) == [None] * future_hosts.SKIES


@pytest.mark.long
def test_the_time_to_a_decision_holds_for_mocks():
    """At the forecast's time for an even chance, half of the mocks decide, with one site."""
    model = model_with(30, z_max=0.15, distance_error=0.05, model="et")
    forecast = dipole_infer.forecast(model=model, years=[0.1, 2], realisations=200)
    short, long = forecast.summary["sizes"]
    assert short["hosts"] == {"events": 3, "sd": None}
    assert [warning["code"] for warning in short["warnings"]] == ["one-site", "hosts-left-out"]
    assert "The hosts are an assumption: 30 a year" in " ".join(repr(forecast).split())
    assert long["posterior"]["sd_beta"] < 2 * long["hosts"]["sd"]

    count = round(30 * long["needed"]["median"]["years"])
    rivals = [dipole_infer.simulate(velocity=name).scenario.velocity for name in ("agn", "cmb")]
    decided = []
    for seed in range(200):
        fit = measured(mock_hosts(count, "cmb", seed, z_max=0.15, distance_error=0.05)).fit
        agn, cmb = (
            (fit.velocity - v) @ np.linalg.solve(fit.covariance, fit.velocity - v) for v in rivals
        )
        decided.append((agn - cmb) / 2 > 5)
    # 200 mocks, 200 realisations and 20 skies give errors of 0.035, 0.035 and about 0.05.
    assert np.mean(decided) == pytest.approx(0.5, abs=3 * 0.07)


@pytest.mark.long
def test_simulated_catalogues_agree_with_gaussian_draws():
    options = {"model": model_with(600), "years": 0.1, "velocity": "agn", "realisations": 20}
    drawn = dipole_infer.forecast(**options).summary
    workers = dipole_infer.Workers(1)
    simulated = dipole_infer.forecast(**options, event_level=True, workers=workers).summary
    # One sky's error scatters by 15%, so the two medians of 20 differ by 6%.
    assert simulated["posterior"]["sd_beta"] == pytest.approx(
        drawn["posterior"]["sd_beta"], rel=0.2
    )
    assert drawn["posterior"]["sd_beta"] < 6e-4  # the catalogue alone gives 4e-3


@pytest.mark.long
@pytest.mark.parametrize(("scale", "passes"), [(1, True), (0.1, False)])
def test_calibration_with_hosts_and_a_catalogue(short_calibration, scale, passes):
    calibration = dipole_infer.calibrate(
        model=model_with(per_year=1000),
        events={"bbh": 3000},
        realisations=40,
        covariance_scale=scale,
        workers=dipole_infer.Workers(1),
    )
    assert calibration.summary["with_hosts"] == 40
    assert calibration.passed == passes
