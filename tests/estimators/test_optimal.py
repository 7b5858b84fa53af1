from dataclasses import replace

import numpy as np
import pytest

import dipole_infer
from dipole_infer.catalogue.events import Events
from dipole_infer.physics import sky
from dipole_infer.studies.mocks import measure_realisation
from support import (
    APEX,
    assert_unit_pulls,
    best_fit,
    catalogue_of,
    codes,
    truth_p_value,
    without_sites,
)

MODEL = dipole_infer.load_model()


def information(measurement, model="et-2ce"):
    return 3 / (measurement.events * best_fit(measurement, model)[1][0] ** 2)


def test_the_information_of_a_lognormal_population_has_a_closed_form():
    random, size = np.random.default_rng(0), 200_000
    covariance = np.array([[0.5, 0.2], [0.2, 0.3]])
    distance, mass = np.exp(random.multivariate_normal([9, 3], covariance, size)).T
    events = Events("bbh", sky.isotropic_directions(random, size), distance, mass)
    limit = 4 + np.linalg.inv(covariance).sum()  # the mean square of the score, 2 + D ln f
    measurement = dipole_infer.measure(catalogue_of(events), weights="optimal")
    assert information(measurement) == pytest.approx(limit, rel=0.01)


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "name", "without", "least"),
    [("et-2ce", "bbh", 8.7, 9.1), ("et-2ce", "bns", 12.8, 14.6), ("et-2ce-narrow", "bns", 35, 35)],
)
def test_information_per_event(model, name, without, least):
    chunks = list(dipole_infer.simulate(model=model, events={name: 200_000}, seed=0))
    plain = [replace(chunk, mass_ratio=None) for chunk in chunks]
    for events, expected in ((plain, without), (chunks, least)):
        measurement = dipole_infer.measure(catalogue_of(*events), model=model, weights="optimal")
        assert information(measurement, model) > expected


@pytest.mark.long
def test_the_error_bars_are_true_even_under_a_wrong_model():
    truth = dipole_infer.simulate(
        model="et-2ce-narrow", events={"bbh": 2000, "bns": 3000}, velocity=0.03
    ).scenario
    fits = [best_fit(measure_realisation(truth, seed, MODEL, "optimal")) for seed in range(120)]
    assert_unit_pulls([(velocity - truth.velocity) / sd for velocity, sd in fits])


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "name", "events"), [("et-2ce", "bns", 2e6), (without_sites("lvk-o5"), "bbh", 3e5)]
)
def test_the_response_includes_the_threshold_term(model, name, events):
    chunks = list(dipole_infer.simulate(model=model, events={name: events}, velocity=0.05, seed=0))
    part = dipole_infer.measure(catalogue_of(*chunks), model=model, weights="optimal").populations[
        name
    ]
    assert (
        np.abs(part.values @ APEX / 0.05 - part.weighted_alpha.mean) < 3 * part.sigma / 0.05
    ).all()
    # The kernel reads a steep SNR distribution a few per cent high; the floor allows for that.
    offset = part.measured_alpha.mean - part.weighted_alpha.mean
    assert (np.abs(offset) < 2 * part.weighted_alpha.sd).all()


@pytest.mark.long
def test_weights_cannot_see_the_events_that_they_weigh():
    """Were they fitted to the same events, a small catalogue would claim more than a large one."""
    small = [
        information(
            measure_realisation(
                dipole_infer.simulate(events={"bbh": 1000}).scenario, seed, MODEL, "optimal"
            )
        )
        for seed in range(60)
    ]
    large = dipole_infer.measure(
        dipole_infer.simulate(events={"bbh": 2e5}, seed=0), weights="optimal"
    )
    assert 6.34 < np.mean(small) < information(large)


def test_too_few_events_keep_the_papers_estimators():
    mock = dipole_infer.simulate(events={"bbh": 999, "bns": 1000}, seed=0)
    measurement = dipole_infer.measure(mock, weights="optimal")
    assert measurement.channels == [
        "bbh:count",
        "bbh:distance",
        "bbh:chirp_mass",
        "bns:count",
        "bns:score",
    ]
    assert codes(measurement.reading.warnings) == {"paper-weights"}


@pytest.mark.long
def test_the_whole_fit_works_with_optimal_weights(tmp_path):
    mock = dipole_infer.simulate(
        years=3, velocity="agn", intrinsic=0.02, intrinsic_direction=(0, 90), seed=0
    )
    fit = dipole_infer.fit(mock, weights="optimal", covariance="empirical", intrinsic=True)
    assert truth_p_value(fit, mock.scenario) > 0.003
    fit.save(tmp_path)
    assert "bns:score" in (tmp_path / "report.html").read_text()
    refit = dipole_infer.fit(dipole_infer.load(tmp_path).measurement, intrinsic=True)
    assert refit.summary["beta"] == fit.summary["beta"]


def test_alphas_measured_from_snrs_need_no_population_model():
    mock = dipole_infer.simulate(model="et-2ce-narrow", events={"bns": 1e6}, seed=0)
    measurement = dipole_infer.measure(mock, model="et-2ce")
    prior = dipole_infer.make_priors(measurement, alpha_prior="catalogue").alphas["bns"]
    truth = mock.scenario.model.selections()["bns"].alphas()
    assert (np.abs(prior.mean - truth) < 3 * prior.sd).all()
    assert np.abs(dipole_infer.alpha_priors()["bns"].mean - truth).max() > 10 * prior.sd.max()


@pytest.mark.long
def test_the_sampling_error_of_measured_alphas():
    scenario = dipole_infer.simulate(events={"bns": 5000}).scenario
    measured = [
        measure_realisation(scenario, s, MODEL, "paper").populations["bns"].measured_alpha
        for s in range(200)
    ]
    scatter = np.std([prior.mean for prior in measured], axis=0)
    assert scatter == pytest.approx(
        np.mean([prior.sd for prior in measured], axis=0), rel=3 / np.sqrt(400)
    )


def test_snrs_under_the_models_threshold_are_noticed():
    chunks = list(dipole_infer.simulate(events={"bns": 20_000}, seed=0))
    model = MODEL.replace(network=MODEL.network.replace(snr_threshold=12))
    measurement = dipole_infer.measure(catalogue_of(*chunks), model=model)
    assert "threshold-mismatch" in codes(measurement.reading.warnings)
    with pytest.raises(dipole_infer.InputError, match="snr_threshold"):
        dipole_infer.make_priors(measurement, model=model, alpha_prior="catalogue")
