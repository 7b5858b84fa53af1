import numpy as np
import pytest
from astropy import constants, units
from scipy.integrate import cumulative_trapezoid

import dipole_infer
from dipole_infer.physics import waveform
from dipole_infer.physics.detection import chance_of_detection
from dipole_infer.physics.masses import chirp_mass
from dipole_infer.physics.network import Detector, Network, inclination_factor
from dipole_infer.simulation.simulator import Simulator
from support import without_sites

PAPER = dipole_infer.load_model().network


def test_constants_match_astropy():
    assert pytest.approx((constants.GM_sun / constants.c**3).value, rel=1e-9) == waveform.SOLAR_MASS
    assert pytest.approx((units.Mpc / constants.c).to_value("s"), rel=1e-9) == waveform.MEGAPARSEC


@pytest.mark.parametrize(
    ("mass", "distance", "cosine", "cutoff", "snr"),
    [(2.8, 6800, 1, 1, 30.7), (90, 15900, 0, 2, 73.1)],
)
def test_reference_snrs(mass, distance, cosine, cutoff, snr):
    snr_squared = PAPER.snr_squared(distance, chirp_mass(mass, mass), 2 * mass, cutoff)
    assert np.sqrt(snr_squared * inclination_factor(cosine)) == pytest.approx(snr, rel=0.005)


@pytest.mark.parametrize(
    ("curve", "file", "model"),
    [
        ("et-d", "et_d", "et"),
        ("et-15km", "et_15km", "et-2l"),
        ("ce-40km", "ce_40km", "et-2ce"),
        ("ce-20km", "ce_20km", "et-2ce"),
        ("aplus", "aplus", "lvk-o5"),
        ("o4-ligo", "o4_ligo", "lvk-o4"),
        ("o3-hanford", "o3_h1", "lvk-o3"),
        ("o3-livingston", "o3_l1", "lvk-o3"),
        ("o3-virgo", "o3_v1", "lvk-o3"),
    ],
)
def test_built_in_curves_follow_the_published_ones(shared_data, curve, file, model):
    """Up to the mass that 99.5% of the detected black-hole binaries lie below."""
    simulator = Simulator("", without_sites(model).selections()["bbh"], np.zeros(3), np.zeros(3))
    heaviest = np.quantile(simulator.detections(np.random.default_rng(0), 20_000).total_mass, 0.995)
    ends = np.geomspace(2 * 4397 / heaviest, 4397 / 2, 400)
    frequency, noise = np.loadtxt(shared_data / "noise-curves" / f"{file}.txt").T
    running = cumulative_trapezoid(frequency ** (-7 / 3) / noise**2, frequency, initial=0)
    ours = Detector(curve=curve).integral(np.log(ends))
    np.testing.assert_allclose(ours, np.interp(ends, frequency, running), rtol=0.01)


@pytest.mark.parametrize(("key", "level"), [("asd_file", 1e-23), ("psd_file", 1e-46)])
def test_a_flat_curve_from_a_file_has_its_closed_form_integral(tmp_path, key, level):
    path = tmp_path / "noise.txt"
    path.write_text(f"frequency, noise\r\n10, {level}\r\n\r\n1000, {level}  # end\r\n", "utf-16")
    detector = Detector(**{key: str(path)}, count=2, opening_angle=60)
    expected = 2 * 0.75 * 0.75 * (10 ** (-4 / 3) - 100 ** (-4 / 3)) / 1e-46
    assert detector.integral(np.log(100)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("10 1e-46\n100 1e-46\n", "name it with psd_file"),
        ("10 1e-23\n5 1e-23\n", "line 2: frequencies must increase"),
        ("10 1e-23\n20 -1\n", "line 2: expected"),
        ("10 1e-23\n20 1e-23 3\n", "line 2: expected"),
        ("f;asd\nn/a;1e-23\n20;1e-23\n30;1e-23\n", "line 2: expected"),
        ("nothing\n", "holds no curve"),
    ],
)
def test_bad_noise_files_are_refused(tmp_path, text, message):
    (tmp_path / "noise.txt").write_text(text)
    with pytest.raises(dipole_infer.InputError, match=message):
        Detector.checked({"asd_file": str(tmp_path / "noise.txt")}, "model")


def test_detection_probability_against_simulated_noise():
    three = Network(detectors=[Detector(curve="aplus", count=3)], snr_threshold=8)
    random, size = np.random.default_rng(0), 200_000
    masses = np.array([9.0, 21.0])
    for snr_squared in (20.0, 60.0, 200.0):
        signal = np.sqrt(snr_squared * inclination_factor(random.random(size)) / 3)
        found = (((signal + random.standard_normal((3, size))) ** 2).sum(axis=0) > 64).mean()
        source = np.array([np.sqrt(three.snr_squared(1, *masses, 1) / snr_squared), *masses])
        probability, slope = chance_of_detection(three, *source, 1)
        assert abs(probability - found) < 3 * np.sqrt(found * (1 - found) / size)
        ahead, behind = (
            chance_of_detection(three, *source * np.exp(-n), 1)[0] for n in (0.04, -0.04)
        )
        assert slope == pytest.approx((ahead - behind) / 0.08, rel=0.02)


def test_the_boost_slope_is_the_derivative_of_the_snr_squared():
    def snr_squared(along):
        return np.log(PAPER.snr_squared(*(np.array([9000.0, 90, 210]) * (1 - along)), 2))

    slope = (snr_squared(0.003) - snr_squared(-0.003)) / 0.006
    assert PAPER.boost_slope(90, 210, 2) == pytest.approx(slope, rel=0.01)
