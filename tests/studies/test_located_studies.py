"""Fits, forecasts and alphas under networks with sites."""

import json
from dataclasses import replace

import numpy as np
import pytest

import dipole_infer
from dipole_infer.cli.study_commands import alpha
from dipole_infer.estimators.response.sky_posteriors import (
    paper_posterior_response,
    posterior_response,
)
from dipole_infer.estimators.weights.paper import PaperWeights
from dipole_infer.inference.linear import LinearModel
from dipole_infer.results.odd_structure import odd_structure
from dipole_infer.results.warnings import about_positions
from dipole_infer.simulation.localisation import bank_store
from dipole_infer.simulation.mock import Scenario
from dipole_infer.simulation.reference_mock import simulate_reference
from support import catalogue_of, codes, without_sites

TWO_LS = dipole_infer.load_model("et-2l")
BETA = 0.08  # terms beyond the first order are then under 1%


def pulls(measurement, velocity, intrinsic=(0, 0, 0), alphas=None):
    """Each estimator's offset from what the fit's model expects, over its standard deviation."""
    alphas = alphas or dipole_infer.make_priors(measurement).alphas
    linear = LinearModel.of(measurement, alphas)
    fiducial = np.concatenate([alphas[name].fiducial for name in measurement.populations])
    mean = linear.mean(fiducial, np.array(velocity), {"intrinsic": np.array(intrinsic)})
    return (linear.values - mean) / np.sqrt(np.diag(linear.covariance))


def consistent(offsets):
    """No pull is beyond the level that three standard errors have for a single one."""
    from scipy.stats import norm

    return np.abs(offsets).max() < norm.isf(0.00135 / len(offsets))


@pytest.fixture(scope="module")
def moving():
    """Two L's, moving towards the pole, where their localisation is least like its average."""
    velocity = (0, 0, BETA)
    mock = dipole_infer.simulate(model=TWO_LS, events={"bbh": 1.5e6}, velocity=velocity, seed=0)
    return catalogue_of(*mock), velocity


def test_the_response_with_posteriors_is_right_and_that_without_is_not(moving):
    catalogue, velocity = moving
    measurement = dipole_infer.measure(catalogue, model=TWO_LS)
    assert consistent(pulls(measurement, velocity))
    assert all(part.model_mean_square for part in measurement.populations.values())
    naive = dipole_infer.measure(catalogue, model=without_sites("et-2l"), kinematics="full")
    assert not consistent(pulls(naive, velocity, alphas=dipole_infer.alpha_priors(TWO_LS)))
    again = dipole_infer.Measurement.from_dict(json.loads(json.dumps(measurement.to_dict())))
    np.testing.assert_array_equal(pulls(again, velocity), pulls(measurement, velocity))
    # Events that one site saw lie nowhere, and are no patch of the sky.
    test = odd_structure(measurement.survey.sky_counts)
    assert min(test.p_octupole, test.p_patches) > 0.0015


def test_a_forecast_expects_what_a_mock_gives(moving):
    part = dipole_infer.measure(moving[0], model=TWO_LS).populations["bbh"]
    expected = dipole_infer.expected_measurement(model=TWO_LS, events={"bbh": part.events})
    expected = expected.populations["bbh"]
    np.testing.assert_allclose(expected.response, part.response, atol=0.01)
    np.testing.assert_allclose(np.diag(expected.covariance), np.diag(part.covariance), rtol=0.05)


@pytest.mark.parametrize(
    "options", [{"weights": "optimal"}, {"cuts": "chirp_mass>20"}, {"cuts": "snr>30"}]
)
def test_it_is_right_for_other_weights(moving, options):
    catalogue, velocity = moving
    half = catalogue_of(*list(catalogue)[:8])
    assert consistent(pulls(dipole_infer.measure(half, model=TWO_LS, **options), velocity))


def test_a_density_dipole_moves_the_estimators_by_the_corrected_q():
    dipole = (0, 0, 0.6)
    mock = dipole_infer.simulate(
        model=TWO_LS, events={"bbh": 2e5}, velocity=0, intrinsic=dipole, seed=0
    )
    assert consistent(pulls(dipole_infer.measure(mock), (0, 0, 0), dipole))


def test_the_shipped_answer_is_what_the_code_gives():
    """If this fails after the simulator or the weights were changed, run `make banks`."""
    selection = TWO_LS.selections()["bns"]
    shipped = paper_posterior_response(selection)
    fresh = posterior_response(selection, PaperWeights(), simulate_reference(selection, 100_000, 2))
    assert (
        np.abs(fresh.alpha - shipped.alpha) < 3 * np.sqrt(np.diag(fresh.alpha_covariance))
    ).all()
    assert fresh.mean_alignment == pytest.approx(
        shipped.mean_alignment, abs=3 * 0.4 / np.sqrt(100_000)
    )
    np.testing.assert_allclose(fresh.response, shipped.response, rtol=0.03)


def test_the_prior_has_the_scatter_that_other_banks_would_give(monkeypatch):
    """Eighths of the bank scatter as the error that each of them claims."""
    selection = TWO_LS.selections()["bbh"]
    whole, found = bank_store.bank_of(selection), []
    for start in range(8):
        part = replace(whole, table=whole.table[:, start::8])
        monkeypatch.setitem(bank_store._banks, bank_store.bank_name(selection), part)
        found.append(
            posterior_response(
                selection, PaperWeights(), simulate_reference(selection, 30_000, start)
            )
        )
    scatter = np.var([f.alpha for f in found], axis=0, ddof=1)
    claimed = np.mean([np.diag(f.alpha_covariance) for f in found], axis=0)
    assert abs(np.sqrt(np.mean(scatter / claimed)) - 1) < 3 / np.sqrt(2 * 7 * 3)


@pytest.mark.long
def test_points_keep_the_alphas_of_selection_alone_and_are_doubted():
    ideal = dipole_infer.simulate(
        model=without_sites("et-2l"), events={"bbh": 500, "bns": 500}, seed=0
    )
    points = catalogue_of(*ideal)
    measurement = dipole_infer.measure(points, model=TWO_LS)
    prior = dipole_infer.make_priors(measurement).alphas["bbh"]
    np.testing.assert_array_equal(prior.mean, dipole_infer.alpha_priors(TWO_LS)["bbh"].mean)
    message, _ = about_positions.unmeasurable_points(measurement, TWO_LS)
    assert "could not have measured them" in message
    assert not list(
        about_positions.unmeasurable_points(measurement, dipole_infer.load_model("et-2ce-sites"))
    )
    assert "one-site" in codes(dipole_infer.fit(points, model="et").warnings)


def test_a_located_mock_fits_without_a_doubt_and_another_network_is_noticed():
    mock = dipole_infer.simulate(model="et-2l", years=1, velocity=0.02, seed=0)
    fit = dipole_infer.fit(mock)
    assert not fit.warnings
    assert fit.summary["kinematics"] == "full"
    sharp = dipole_infer.load_model("et-2ce-sites")
    messages = about_positions.uncorrected_posteriors(
        dipole_infer.measure(mock, model=sharp), sharp
    )
    assert "Check the model's sites" in next(messages)


def test_one_site_says_that_it_cannot_measure_the_dipole():
    sentence = "one site cannot measure the dipole"
    forecast = dipole_infer.forecast(model="et", years=100, realisations=4)
    assert sentence in " ".join(repr(forecast).split())
    summary = json.loads(json.dumps(forecast.summary, allow_nan=False))
    assert summary["localisation"] == {"bbh": 0, "bns": 0}
    assert summary["needed"]["median"] is None
    assert summary["fisher"]["sigma_beta"] is None
    assert summary["ln_bayes"]["upper"] == pytest.approx(0, abs=1e-6)
    with pytest.raises(dipole_infer.InputError, match=sentence):
        dipole_infer.fit(dipole_infer.simulate(model="et", events={"bbh": 100}))
    with pytest.raises(dipole_infer.InputError, match=sentence):
        dipole_infer.calibrate(model="et")


def test_a_population_that_one_site_saw_is_left_out():
    bbh, bns = dipole_infer.simulate(model=TWO_LS, events={"bbh": 100, "bns": 8}, seed=0)
    blind = replace(bns, direction=0 * bns.direction)
    measurement = dipole_infer.measure(catalogue_of(bbh, blind), model=TWO_LS)
    assert list(measurement.populations) == ["bbh"]
    assert "population-left-out" in codes(measurement.reading.warnings)


def test_forecasts_say_where_their_positions_come_from():
    ideal, real = (dipole_infer.forecast(model=m, realisations=4) for m in ("et-2ce", "et-2l"))
    assert "position errors are assumed" in repr(ideal)
    assert "assumed" not in repr(real)
    # Both sites are on for 0.85^2 of the time, and one alone for most of the rest.
    both = 0.85**2 / (1 - 0.15**2)
    assert both * 0.44 < real.summary["localisation"]["bbh"] < 0.44


def test_the_alpha_command_adds_those_with_posteriors(capsys):
    alpha(model="lvk-o3", json=True)
    entry = json.loads(capsys.readouterr().out)["bbh"]["distance"]
    assert entry["fiducial"] == pytest.approx(0.53, abs=0.02)
    assert entry["with_posteriors"].keys() == entry.keys() - {"with_posteriors"}
    assert entry["with_posteriors"]["fiducial"] > entry["fiducial"] + 0.1
    assert entry["with_posteriors"]["sd"] > entry["sd"]


def test_a_universe_drawn_from_the_hyperpriors_borrows_the_models_bank(monkeypatch):
    monkeypatch.setattr(bank_store, "build_table", None)
    drawn = {"bbh": TWO_LS.populations["bbh"].drawn(np.full(6, 0.9))}
    universe = TWO_LS.replace(populations=drawn)
    scenario = Scenario(universe, {"bbh": 50}, np.zeros(3), np.zeros(3), TWO_LS)
    assert len(next(scenario.chunks(0)).draw()) == 50
