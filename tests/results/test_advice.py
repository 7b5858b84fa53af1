"""Warnings about the model pass what is right, and their advice works."""

import numpy as np
import pytest

import dipole_infer
from support import codes, table_of

EVENTS = {"bbh": 9000, "bns": 12_000}


def with_rate(**rate):
    model = dipole_infer.load_model()
    populations = {n: p.replace(rate=p.rate.replace(**rate)) for n, p in model.populations.items()}
    return model.replace(populations=populations)


def table(model="et-2ce", events=EVENTS, velocity=0.03, without=()):
    columns = table_of(dipole_infer.simulate(model=model, events=events, velocity=velocity, seed=0))
    return {name: column for name, column in columns.items() if name not in without}


def said(fit, code):
    return " ".join(warning.message for warning in fit.warnings if warning.code == code)


def notes(fit):
    return " ".join(fit.summary["provenance"]["notes"])


@pytest.mark.parametrize("without", [(), ("snr",)])
@pytest.mark.parametrize("z_peak", [0.7, 4.0])
def test_another_merger_history_is_noted_and_not_blocked(z_peak, without):
    fit = dipole_infer.fit(table(with_rate(z_peak=z_peak), without=without))
    assert fit.summary["detected"]
    assert "The events differ from the model's" in notes(fit)


@pytest.mark.long
@pytest.mark.parametrize("without", [(), ("snr",)])
def test_a_weaker_network_is_blocked(without):
    model = dipole_infer.load_model()
    weaker = model.replace(network=model.network.replace(snr_threshold=72))
    columns = table(weaker, {"bbh": 20_000}, without=without)
    if "snr" in columns:  # as if its noise were eight times the model's
        columns["snr"] = columns["snr"] / 8
    assert "may put the speed off" in said(dipole_infer.fit(columns), "model-mismatch")


def misread(mistake):
    columns = table()
    one_plus_z = 1 + dipole_infer.Cosmology().redshift(columns["luminosity_distance"])
    name, factor = {
        "Gpc": ("luminosity_distance", 1e-3),
        "comoving": ("luminosity_distance", 1 / one_plus_z),
        "source frame": ("chirp_mass", 1 / one_plus_z),
        "redshifted twice": ("chirp_mass", one_plus_z),
    }[mistake]
    return dipole_infer.measure(columns | {name: factor * columns[name]}, distance_unit="Mpc")


@pytest.mark.long
@pytest.mark.parametrize("mistake", ["Gpc", "comoving", "source frame", "redshifted twice"])
def test_wrong_units_and_frames_are_blocked(mistake):
    measurement = misread(mistake)
    # With a user's own alphas, nearer events may just be those of other detectors.
    own = [] if mistake == "comoving" else [dipole_infer.alpha_priors()]
    for alphas in ("population", *own):
        fit = dipole_infer.fit(measurement, alpha_prior=alphas)
        assert "wrong unit or mass frame" in said(fit, "model-mismatch")


@pytest.mark.long
def test_a_users_own_alphas_are_not_blocked_alone_or_combined():
    own = {"bbh": dipole_infer.alpha_priors("lvk-o5")["bbh"]}
    mock = dipole_infer.simulate(model="lvk-o5", events={"bbh": 3000}, seed=0)
    measurement = dipole_infer.measure(mock, model="et-2ce")
    assert "model-mismatch" in codes(dipole_infer.fit(measurement).warnings)
    fit = dipole_infer.fit(measurement, alpha_prior=own)
    assert "model-mismatch" not in codes(fit.warnings)
    other = dipole_infer.measure(table(events={"bns": 3000}))
    assert "model-mismatch" not in codes(dipole_infer.combine([fit, other]).warnings)


def test_only_the_models_alphas_are_said_to_allow_for_localisation():
    measurement = dipole_infer.measure(dipole_infer.simulate(model="et-2l", events=EVENTS, seed=0))
    assert "The alphas allow for how the network of et-2l" in notes(dipole_infer.fit(measurement))
    own = dipole_infer.alpha_priors("et-2l")
    assert "allow for how" not in notes(dipole_infer.fit(measurement, alpha_prior=own))
    mixed = notes(dipole_infer.fit(measurement, alpha_prior={"bns": own["bns"]}))
    assert "The bbh alphas allow for how" in mixed
    assert "Your own alphas for bns" in mixed


def test_noise_triggers_are_named_and_neither_hidden_nor_left_by_the_advice():
    columns, random = table(events={"bns": 100_000}), np.random.default_rng(0)
    triggers = np.flatnonzero(random.random(100_000) < 0.1)
    columns["snr"][triggers] = np.sqrt(81 + random.exponential(6, len(triggers)))
    measurement = dipole_infer.measure(columns)
    for alphas in ("population", "catalogue"):
        message = said(dipole_infer.fit(measurement, alpha_prior=alphas), "alpha-mismatch")
        assert "Noise triggers" in message
        assert '--cut "snr>11"' in message
        assert "--alpha-prior" not in message
    assert "alpha-mismatch" not in codes(dipole_infer.fit(columns, cuts="snr>11").warnings)


def test_a_detection_under_kinematics_that_nobody_chose_gives_the_speed_under_the_full_ones():
    columns = table()
    fit, full = dipole_infer.fit(columns), dipole_infer.fit(columns, kinematics="full")
    stated, beta = fit.summary["checks"]["beta_full_kinematics"], full.summary["beta"]
    tolerance = 3 * beta["sd"] / np.sqrt(full.summary["diagnostics"]["min_ess"])
    assert stated["mean"] == pytest.approx(beta["mean"], abs=tolerance)
    assert f"the speed is {299_792.458 * stated['median']:.0f} km/s" in fit.verdict
    mock = dipole_infer.simulate(events=EVENTS, velocity=0.03, seed=0)
    chosen = [dipole_infer.fit(fit, kinematics="paper"), dipole_infer.fit(mock), full]
    assert not any("Real events need" in each.verdict for each in chosen)


def test_a_limit_beyond_first_order_is_marked():
    measurement = dipole_infer.measure(table(events={"bbh": 60}))
    assert "beyond-first-order" in codes(dipole_infer.fit(measurement, max_beta=0.9).warnings)
    assert "beyond-first-order" not in codes(dipole_infer.fit(measurement).warnings)


@pytest.mark.parametrize(("true_threshold", "expected"), [(7, "fainter"), (9, ""), (12, "louder")])
def test_the_threshold_of_tens_of_events_is_checked(true_threshold, expected):
    model = dipole_infer.load_model("lvk-o3")
    # SNRs above a threshold go as its inverse cube, so scaling them moves the threshold alone.
    columns = table(model, {"bbh": 40}, velocity=0)
    columns["snr"] = columns["snr"] * true_threshold / 9
    warnings = dipole_infer.measure(columns, model=model).reading.warnings
    found = " ".join(
        warning.message for warning in warnings if warning.code == "threshold-mismatch"
    )
    assert (expected in found) if expected else not found
