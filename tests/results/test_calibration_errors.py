from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import dipole_infer
from cut_catalogues import held
from dipole_infer.inference.quadrature import posterior_on_grid
from dipole_infer.physics.sites import rotation_angle
from dipole_infer.results.calibration_errors import (
    calibration_tests,
    what_is_safe,
    with_calibration,
)
from shifted_mocks import PAIRS, along_baseline, outcome, shifted, without_times
from support import APEX, assert_unit_pulls, codes

WARNING = "calibration-could-explain"


def mock(model="et-2l", events=60_000, velocity=0.0, seed=0):
    counts = {"bbh": events}
    return held(dipole_infer.simulate(model=model, events=counts, velocity=velocity, seed=seed))


@pytest.fixture(scope="module")
def faulty():
    return shifted(mock(), along_baseline("et-2l", 0.015))


@pytest.fixture(scope="module")
def measured(faulty):
    return dipole_infer.measure(faulty, model="et-2l")


@pytest.fixture(scope="module")
def cured(measured):
    return dipole_infer.fit(measured, calibration=True)


def message(fit):
    return " ".join(warning.message for warning in fit.warnings if warning.code == WARNING)


@pytest.mark.long
@pytest.mark.parametrize("model", PAIRS)
def test_the_test_is_uniform_without_a_shift_and_the_fit_is_right_with_one(model):
    p_values, fired, biased, pulls = [], [], [], []
    for seed in range(30):
        sound = mock(model, 20_000, 0.02, seed)
        p_values.append(outcome(sound, model, 0.02 * APEX)[0].no_shift.p_value)
        tests, without, with_shift = outcome(
            shifted(sound, along_baseline(model, 0.02)), model, 0.02 * APEX
        )
        fired.append(tests.no_shift.p_value < 0.003)
        biased.append(without[2])
        pulls.append(with_shift)
    assert stats.kstest(p_values, "uniform").pvalue > 0.003
    assert np.mean(fired) > 0.5
    assert abs(np.mean(biased)) > 1
    assert_unit_pulls(pulls)


def test_a_shift_blocks_the_false_detection_and_the_warning_names_the_cure(measured):
    fit = dipole_infer.fit(measured)
    assert fit.summary["isotropy"]["p_value"] < 0.003
    assert not fit.summary["detected"]
    assert "fixed in the Earth" in message(fit)
    assert "Pass --calibration" in message(fit)


def test_with_the_shift_fitted_nothing_is_detected_and_the_shift_is_found(cured):
    assert cured.warnings == []
    assert "consistent with isotropy" in cured.verdict
    assert "systematic error" in cured.verdict
    found = cured.summary["calibration"]["bbh:count"]
    assert found["mean"] == pytest.approx(along_baseline("et-2l", 0.015), abs=3 * max(found["sd"]))


def test_the_chains_agree_with_the_quadrature(cured):
    mean, sd = posterior_on_grid(cured.measurement, cured.priors).speed_moments()
    tolerance = 3 * sd / np.sqrt(cured.summary["diagnostics"]["min_ess"])
    assert cured.summary["beta"]["mean"] == pytest.approx(mean, abs=tolerance)


def test_a_fit_with_the_shift_is_saved_whole_and_a_refit_chooses_afresh(cured, tmp_path):
    cured.save(tmp_path, report=False)
    saved = dipole_infer.load(tmp_path)
    assert saved.summary == cured.summary
    evidences = {name: e["ln_bayes"] for name, e in cured.summary["hypotheses"].items()}
    assert saved.compare().between("agn", "cmb") == pytest.approx(
        evidences["agn"] - evidences["cmb"]
    )
    assert saved.to_arviz().posterior["calibration"].shape == (4, 1000, 3, 3)
    assert "Calibration shift" in str(saved)
    assert "Systematic" in saved.to_latex()
    assert WARNING in codes(dipole_infer.fit(saved).warnings)


def test_without_times_a_polar_detection_is_blocked_and_the_safe_part_named(faulty):
    measurement = dipole_infer.measure(without_times(faulty), model="et-2l")
    fit = dipole_infer.fit(measurement)
    assert "consistent with isotropy" in message(fit)
    assert "only the equatorial part" in message(fit)
    with pytest.raises(dipole_infer.InputError, match=r"GPS time.*only the equatorial part"):
        dipole_infer.fit(measurement, calibration=True)


def test_without_times_an_equatorial_detection_stands_and_the_safe_part_is_named():
    fit = dipole_infer.fit(without_times(mock(velocity=0.03)), model="et-2l")
    assert fit.summary["detected"]
    assert "only the equatorial part" in fit.verdict


def test_one_time_for_every_event_is_no_times(faulty):
    stopped = held(replace(e, extra={"time": np.full(len(e), 1.8e9)}) for e in faulty)
    with pytest.raises(dipole_infer.InputError, match="sidereal day"):
        dipole_infer.fit(stopped, model="et-2l", calibration=True)


def test_times_from_a_wrong_origin_are_caught(faulty):
    late = held(replace(e, extra={"time": e.extra["time"] + 6 * 3600}) for e in faulty)
    assert "not along the baselines" in message(
        dipole_infer.fit(late, model="et-2l", calibration=True)
    )


def test_events_from_part_of_the_day_leak_the_shift_into_the_equator_and_it_is_taken_out():
    sound = mock(events=200_000)
    by_day = held(e.select(rotation_angle(e.extra["time"]) < np.pi) for e in sound)
    _, without, with_shift = outcome(shifted(by_day, along_baseline("et-2l", 0.02)), "et-2l", 0)
    assert np.hypot(*without[:2]) > 4
    assert with_shift @ with_shift < stats.chi2.isf(0.003, 3)


def test_four_sites_cannot_give_the_polar_part(measured):
    sites = ("hanford", "livingston", "virgo", "kagra")
    for count, expected in ((3, None), (4, "span the Earth's axis")):
        detectors = [{"curve": "aplus", "site": site} for site in sites[:count]]
        model = dipole_infer.load_model("et-2l").replace(network={"detectors": detectors})
        safe = what_is_safe(calibration_tests(measured, model))
        assert (expected in safe) if expected else safe is None


def test_the_prior_costs_a_small_catalogue_next_to_nothing():
    model = dipole_infer.load_model("lvk-o3")
    measurement = dipole_infer.measure(mock("lvk-o3", 100), model=model)
    alphas = dipole_infer.make_priors(measurement).alphas
    plain, wider = (
        np.diag(dipole_infer.combined_estimator(chosen, alphas)[1]) ** 0.5
        for chosen in (measurement, with_calibration(measurement, model, fitted=True))
    )
    assert (plain <= wider).all()
    assert (wider < 1.05 * plain).all()


def test_a_model_without_sites_has_no_shift_to_fit(agn_fit):
    assert "calibration" not in agn_fit.summary["checks"]
    with pytest.raises(dipole_infer.InputError, match="two sites or more"):
        dipole_infer.fit(agn_fit, calibration=True)


@pytest.mark.parametrize("options", [{"cuts": "chirp_mass>20"}, {"weights": "optimal"}])
def test_other_weights_see_the_shift_too(faulty, options):
    model = dipole_infer.load_model("et-2l")
    tests = calibration_tests(dipole_infer.measure(faulty, model=model, **options), model)
    assert tests.no_shift.p_value < 0.003 < tests.along_baselines.p_value


@pytest.mark.long
def test_each_of_several_runs_has_its_own_shift(measured):
    idealised = dipole_infer.measure(
        dipole_infer.simulate(events={"bbh": 5000}, velocity=0, seed=1)
    )
    fit = dipole_infer.combine([idealised, measured], calibration=True)
    assert list(fit.summary["calibration"]) == [f"run2/{name}" for name in measured.channels]
    assert WARNING not in codes(fit.warnings)
    assert "consistent with isotropy" in fit.verdict


@pytest.mark.parametrize(("polar", "doubted"), [(0.0, False), (0.02, True), (0.15, False)])
def test_a_polar_velocity_that_the_shift_may_have_left_is_not_claimed(polar, doubted):
    """A real shift can have more of a polar part than its baseline gives it."""
    shift = along_baseline("et-2l", 0.03)
    moving = mock(velocity=polar * np.sign(shift[2]) * np.eye(3)[2] + [0.03, 0, 0])
    fit = dipole_infer.fit(shifted(moving, shift), model="et-2l", calibration=True, max_beta=0.3)
    assert ("could be all of the" in message(fit)) == doubted
    assert fit.summary["detected"] != doubted
