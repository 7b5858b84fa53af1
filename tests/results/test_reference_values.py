"""Figures from an independent prototype, on catalogues that other people made."""

import numpy as np
import pytest

import dipole_infer
from dipole_infer.results.summarise import evidences
from support import ROOT, codes

ESTIMATORS = {
    "bbh": [[-5.1352, 3.2486, 1.0612], [-9.4982, -2.4461, -4.5800], [-13.4440, -1.1994, -1.9649]],
    "bns": [[-7.6484, 2.7912, -1.3452], [-4.4510, -0.6037, 0.6612], [-4.4574, 0.8221, 1.2095]],
}
SIGMAS = {"bbh": (1.8257, 3.0062, 2.8969, 0.5190), "bns": (1.5811, 2.1906, 1.3309, 0.8461)}


@pytest.fixture
def mocks(shared_data):
    return shared_data / "reference-mocks"


def test_estimators_to_their_printed_digits(mocks):
    for name, part in dipole_infer.measure(mocks / "agn_3yr.parquet").populations.items():
        np.testing.assert_allclose(1e3 * part.values, ESTIMATORS[name], atol=5.01e-5)
        correlation = part.covariance[3, 6] / part.sigma[1:].prod()
        np.testing.assert_allclose([*(1e3 * part.sigma), correlation], SIGMAS[name], atol=5.01e-5)


@pytest.mark.parametrize(
    ("name", "quantiles", "ln_bayes", "chi_squared"),
    [
        ("agn", (4.93, 6.25, 7.57), (10.99, 30.91, 22.20, 23.79), 81.67),
        ("cmb", (1.53, 2.94, 4.29), (4.86, 1.04, 2.43, 1.34), 27.24),
    ],
)
def test_posteriors_and_evidences(mocks, name, quantiles, ln_bayes, chi_squared):
    fit = dipole_infer.fit(mocks / f"{name}_3yr.parquet", alpha_sigma=0)
    beta, hypotheses = fit.summary["beta"], fit.summary["hypotheses"]
    ours = [1e3 * beta[key] for key in ("lower", "median", "upper")]
    assert ours == pytest.approx(quantiles, abs=0.1 * 1e3 * beta["sd"])
    ours = [hypotheses[key]["ln_bayes"] for key in ("cmb", "agn", "agn-intrinsic", "free")]
    assert ours == pytest.approx(ln_bayes, abs=0.02)
    assert fit.summary["isotropy"]["chi2"] == pytest.approx(chi_squared, abs=0.005)
    assert not fit.warnings
    assert not dipole_infer.fit(fit.measurement).warnings


@pytest.mark.long
def test_optimal_weights_narrow_the_posterior_and_snrs_give_the_alphas(mocks):
    paper = dipole_infer.fit(mocks / "agn_3yr.parquet")
    optimal = dipole_infer.fit(mocks / "agn_3yr.parquet", weights="optimal")
    assert optimal.summary["beta"]["sd"] < 0.93 * paper.summary["beta"]["sd"]
    measured = dipole_infer.make_priors(paper.measurement, alpha_prior="catalogue").alphas["bns"]
    assert measured.mean == pytest.approx((1.084, 0.910, 0.959), abs=0.015)


@pytest.mark.parametrize(
    ("source", "sky", "model", "count", "chi_squared", "p_value"),
    [
        ("2-ogc", None, "et-2ce", (0.0758, 0.0831, -0.0264), 15.42, 0.02),
        ("gwtc4-medians.json", "o3b-skymaps", "lvk-o3", (0.0039, 0.1060, 0.0650), 9.88, 0.37),
    ],
)
def test_real_events(shared_data, source, sky, model, count, chi_squared, p_value):
    real = shared_data / "real"
    fit = dipole_infer.fit(real / source, sky=sky and real / sky, population="bbh", model=model)
    summary = fit.summary
    assert summary["covariance"] == "empirical"
    assert summary["populations"]["bbh"]["estimators"]["count"] == pytest.approx(count, abs=5e-5)
    assert summary["isotropy"]["chi2"] == pytest.approx(chi_squared, abs=0.005)
    sampling = np.sqrt(p_value * (1 - p_value) / summary["isotropy"]["sign_flips"])
    assert summary["isotropy"]["p_sign_flip"] == pytest.approx(p_value, abs=0.005 + 3 * sampling)
    assert "consistent with isotropy" in fit.verdict
    assert "cannot tell CMB from AGN" in fit.verdict
    assert "prior-dominated" in codes(fit.warnings)
    assert ("model-mismatch" in codes(fit.warnings)) == (model == "et-2ce")


def test_real_events_classify_themselves(shared_data):
    real = shared_data / "real"
    fit = dipole_infer.fit(real / "gwtc4-medians.json", sky=real / "o3b-skymaps", model="lvk-o3")
    assert list(fit.summary["populations"]) == ["bbh"]
    assert "population-left-out" in codes(fit.warnings)


def test_median_positions_are_no_detection(shared_data):
    fit = dipole_infer.fit(
        shared_data / "real" / "gwtc4-medians.json", population="bbh", model="lvk-o3"
    )
    assert fit.summary["isotropy"]["p_sign_flip"] < 0.003
    assert "point-positions" in codes(fit.warnings)
    assert not fit.summary["detected"]
    assert "nothing is claimed" in fit.verdict


# From release 0.1.0: the sum of the estimators' components, and ln B of cmb, agn and free.
RELEASED = {
    "reference-mocks/agn_3yr.parquet": (
        -0.046979741262,
        10.9901715432,
        30.9103239654,
        23.8014658965,
    ),
    "reference-mocks/cmb_3yr.parquet": (-0.021210427783, 4.8596587623, 1.1091978150, 1.3423529274),
    "real/2-ogc": (0.031302582527, 0.0108480355, 0.0521972025, 0.0010277016),
}


def estimators_and_evidences(measurement):
    found = evidences(measurement, dipole_infer.make_priors(measurement))
    return measurement.values.sum(), *(found[name].ln_bayes for name in ("cmb", "agn", "free"))


@pytest.mark.parametrize("name", RELEASED)
def test_the_results_of_the_first_release_stand(shared_data, name):
    options = {"population": "bbh"} if name.startswith("real") else {}
    measurement = dipole_infer.measure(shared_data / name, **options)
    assert not any(part.cuts for part in measurement.populations.values())
    assert estimators_and_evidences(measurement) == pytest.approx(RELEASED[name], abs=1e-8)


def test_the_first_releases_own_catalogue_gives_its_stored_evidences():
    folder = ROOT / "tests" / "data" / "format-1"
    stored = dipole_infer.load(folder)
    measurement = dipole_infer.measure(folder / "events.parquet", model=folder / "model.toml")
    for name, found in evidences(measurement, stored.priors).items():
        assert found.ln_bayes == pytest.approx(
            stored.summary["hypotheses"][name]["ln_bayes"], abs=1e-8
        )
    assert dipole_infer.make_priors(measurement).alphas["bns"].covariance == pytest.approx(
        stored.priors.alphas["bns"].covariance, abs=1e-12
    )
