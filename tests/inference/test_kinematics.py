from dataclasses import replace

import numpy as np
import pytest

import dipole_infer
from cut_catalogues import held, speed_ratio
from support import APEX, best_fit, codes

BETA = 0.04


@pytest.fixture(scope="module")
def mocks():
    return {
        kinematics: dipole_infer.simulate(years=5, velocity=BETA, kinematics=kinematics, seed=0)
        for kinematics in ("paper", "full")
    }


@pytest.fixture(scope="module")
def measured(mocks):
    return {kinematics: dipole_infer.measure(mock) for kinematics, mock in mocks.items()}


def crossing_directions(beta, size):
    """Flashes from all around, steady in the CMB frame, as an observer moving along z meets them.

    Nothing but the Lorentz transformation is used.
    """
    random, gamma = np.random.default_rng(0), (1 - beta**2) ** -0.5
    cosine, passing = random.uniform(-1, 1, size), random.uniform(-2, 2, size)
    # A plane wave from that direction passes the origin at one time, and the observer at another.
    time = passing / (1 + beta * cosine)
    proper_time = gamma * (time - beta * (beta * time))
    energy, momentum = gamma * (1 + beta * cosine), gamma * (-cosine - beta)
    return (-momentum / energy)[np.abs(proper_time) < 1]


def test_the_simulator_agrees_with_counted_wavefronts():
    from scipy.stats import ks_2samp

    counted = crossing_directions(0.4, 100_000)
    for kinematics in ("full", "paper"):
        mock = dipole_infer.simulate(
            events={"bbh": 50_000}, velocity=0.4, kinematics=kinematics, seed=0
        )
        cosines = np.concatenate([APEX @ chunk.direction for chunk in mock])
        assert (ks_2samp(cosines, counted).pvalue > 0.003) == (kinematics == "full")
    slow = crossing_directions(0.05, 2_000_000)
    assert 3 * slow.mean() / 0.05 == pytest.approx(3, abs=3 * np.sqrt(3 / len(slow)) / 0.05)


@pytest.mark.parametrize(("kinematics", "extra"), [("paper", 0), ("full", 0.5)])
def test_only_the_counts_gain_half_the_velocity(measured, kinematics, extra):
    for name, alphas in {"bbh": (1, 1, 1), "bns": (1.084, 0.916, 0.962)}.items():
        part = measured[kinematics].populations[name]
        offset = part.values @ APEX - BETA * np.add(alphas, (extra, 0, 0))
        assert (np.abs(offset) < 3 * part.sigma).all()


def test_the_information_of_each_kinematics():
    errors = {}
    for kinematics, expected in (("paper", (6.34, 11.4)), ("full", (11.3, 16.7))):
        whole = dipole_infer.expected_measurement(kinematics=kinematics)
        parts = [whole.select(name) for name in ("bbh", "bns")]
        assert [3 / (p.events * best_fit(p)[1][0] ** 2) for p in parts] == pytest.approx(
            expected, rel=0.01
        )
        errors[kinematics] = dipole_infer.forecast(kinematics=kinematics, realisations=2).summary[
            "fisher"
        ]
    ratio = errors["full"]["sigma_beta_known_alphas"] / errors["paper"]["sigma_beta_known_alphas"]
    assert ratio**2 == pytest.approx(0.64, abs=0.01)


@pytest.mark.parametrize(
    "options", [{}, {"covariance": "empirical"}, {"nside": 1}, {"weights": "optimal"}]
)
def test_every_form_finds_the_speed_under_full_kinematics(mocks, options):
    mock = mocks["full"]
    measurement = dipole_infer.measure(held(list(mock)[3:8]), kinematics="full", **options)
    ratio, error = speed_ratio(measurement, mock.scenario.velocity)
    assert abs(ratio - 1) < 3 * error < 0.1


@pytest.mark.parametrize("truth", ["paper", "full"])
def test_the_wrong_kinematics_are_caught_and_block_the_claim(measured, truth):
    other = "full" if truth == "paper" else "paper"
    right, wrong = (
        dipole_infer.fit(measured[truth], kinematics=k, max_beta=0.1) for k in (None, other)
    )
    assert (right.summary["kinematics"], right.summary["detected"], right.warnings) == (
        truth,
        True,
        [],
    )
    assert (wrong.summary["kinematics"], wrong.summary["detected"]) == (other, False)
    assert "kinematics-mismatch" in codes(wrong.warnings)
    assert ("Real events arrive faster" in repr(right)) == (truth == "paper")
    assert right.summary["beta"]["mean"] == pytest.approx(BETA, abs=3 * right.summary["beta"]["sd"])
    if truth == "full":
        beta = wrong.summary["beta"]
        assert beta["mean"] == pytest.approx(1.23 * BETA, abs=3 * beta["sd"])


def test_a_fitted_density_dipole_is_allowed_for():
    mock = dipole_infer.simulate(years=5, velocity=0.02, intrinsic=0.02, seed=0)
    measurement = dipole_infer.measure(mock)  # exactly what full kinematics would give
    assert "kinematics-mismatch" in codes(dipole_infer.fit(measurement).warnings)
    assert not dipole_infer.fit(measurement, intrinsic=True).warnings


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_a_fit_follows_the_mocks_file_and_not_the_model(tmp_path, suffix):
    full = dipole_infer.load_model().replace(kinematics="full")
    mock = dipole_infer.simulate(model=full, events={"bbh": 100}, seed=0)
    dipole_infer.write_catalogue(mock, path := tmp_path / f"mock.{suffix}")
    assert dipole_infer.measure(path, model="et-2ce").kinematics == "full"
    assert dipole_infer.measure(path, kinematics="paper").kinematics == "paper"


def test_a_mock_stored_before_the_key_existed_is_the_papers():
    from support import ROOT

    folder, full = (
        ROOT / "tests/data/format-1",
        dipole_infer.load_model().replace(kinematics="full"),
    )
    assert dipole_infer.measure(folder / "events.parquet", model=full).kinematics == "paper"
    assert (
        dipole_infer.fit(dipole_infer.load(folder).measurement, model=full).summary["kinematics"]
        == "paper"
    )


def test_real_events_need_full_kinematics():
    chunk = next(iter(dipole_infer.simulate(events={"bbh": 200}, seed=0)))
    measurement = dipole_infer.measure(held([chunk]))
    real = replace(measurement, reading=replace(measurement.reading, inputs=[{"real": True}]))
    full = dipole_infer.load_model().replace(kinematics="full")
    assert "kinematics-mismatch" in codes(dipole_infer.fit(real).warnings)
    for options in ({"kinematics": "full"}, {"model": full}):
        assert "kinematics-mismatch" not in codes(dipole_infer.fit(real, **options).warnings)
