"""Geometry, waveforms and selection of located networks, against LALSuite and reference values."""

import numpy as np
import pytest

import dipole_infer
from dipole_infer.physics.masses import chirp_mass
from dipole_infer.physics.network import Detector, Network
from dipole_infer.physics.noise_curves import built_in_curve
from dipole_infer.physics.sites import Orientation, local_axes
from dipole_infer.physics.waveform import relative_amplitude
from support import always_on

lal = pytest.importorskip("lal")
lalsimulation = pytest.importorskip("lalsimulation")

PREFIXES = {"hanford": "H1", "livingston": "L1", "virgo": "V1", "kagra": "K1", "india": "I1"}
ORIENTATIONS = Orientation.isotropic(np.random.default_rng(0).random((4, 50)))
TIME = lal.LIGOTimeGPS(1_300_000_000)
SIDEREAL_TIME = lal.GreenwichMeanSiderealTime(TIME)


def lal_geometry(site):
    """F+, Fx and the delay for each of the orientations."""
    detector, rows = lal.cached_detector_by_prefix[PREFIXES[site]], []
    for sine, longitude, _, angle in zip(*ORIENTATIONS, strict=True):
        place = longitude + SIDEREAL_TIME, np.arcsin(sine)
        patterns = lal.ComputeDetAMResponse(detector.response, *place, angle, SIDEREAL_TIME)
        rows.append([*patterns, lal.TimeDelayFromEarthCenter(detector.location, *place, TIME)])
    return np.transpose(rows)


def lal_strain(masses, distance, inclination, step):
    kilograms = (mass * lal.MSUN_SI for mass in masses)
    return lalsimulation.SimInspiralChooseFDWaveform(
        *kilograms, *[0] * 6, distance * 1e6 * lal.PC_SI, inclination, 0, 0, 0, 0,
        step, 1, 4096, 20, None, lalsimulation.IMRPhenomD,
    )  # fmt: skip


@pytest.mark.parametrize("site", PREFIXES)
def test_antenna_patterns_and_delays_are_lalsuites(site):
    geometry = Network(detectors=[Detector(curve="aplus", site=site)]).interferometers
    plus, cross, delay = lal_geometry(site)
    # LALSuite has the arms' tilts, up to 3e-3 radians, and heights of up to 440 m.
    np.testing.assert_allclose(np.vstack(geometry.patterns(ORIENTATIONS)), [plus, cross], atol=5e-3)
    direction = local_axes(*ORIENTATIONS[:2])[0]
    np.testing.assert_allclose(geometry.delays(direction)[0], delay, atol=2e-6)


@pytest.mark.parametrize("masses", [(1.5, 1.3), (12, 1.4), (36, 29), (150, 40), (400, 380)])
@pytest.mark.parametrize("curve", ["et-d", "aplus"])
def test_snrs_are_lalsuites(masses, curve):
    network = Network(detectors=[Detector(curve=curve, site="virgo")], waveform="IMRPhenomD")
    sigma_squared = network.sensitivities(chirp_mass(*masses), sum(masses), 1)[0]
    ours = np.sqrt(sigma_squared * network.interferometers.power(ORIENTATIONS)[0, :3]) / 1000
    step, (knots, noise) = 1 / 16, np.log(built_in_curve(curve)).T
    for snr, plus, cross, cosine in zip(
        ours, *lal_geometry("virgo")[:2], ORIENTATIONS[2], strict=False
    ):
        first, second = lal_strain(masses, 1000, np.arccos(cosine), step)
        strain = (plus * first.data.data + cross * second.data.data)[1:]
        frequency = step * np.arange(1, len(strain) + 1)
        power = np.exp(2 * np.interp(np.log(frequency), knots, noise, left=np.inf))
        assert snr == pytest.approx(np.sqrt(4 * step * (abs(strain) ** 2 / power).sum()), rel=4e-3)


def test_the_amplitude_starts_as_the_newtonian_one_and_ends():
    assert relative_amplitude(np.array([1.0, 2e4]), 3.0, 0.43) == pytest.approx([1, 0], abs=2e-3)


def test_a_triangle_has_a_null_stream_and_no_blind_spot():
    triangle = Detector(curve="et-d", site="sardinia", shape="triangle")
    geometry = Network(detectors=[triangle]).interferometers
    np.testing.assert_allclose(geometry.tensors.sum(axis=0), 0, atol=1e-15)
    many = Orientation.isotropic(np.random.default_rng(0).random((4, 200_000)))
    power = (np.array(geometry.patterns(many)) ** 2).sum(axis=(0, 1))
    assert power.mean() == pytest.approx(3 * 0.75 * 0.4, rel=0.005)
    # In its own plane it sees an eighth of the power that it sees overhead, which is 9/4.
    assert power.min() == pytest.approx(9 / 32, rel=0.005)


def test_coordinates_give_the_same_detector_as_a_site():
    by_name = Detector(curve="aplus", site="virgo", azimuth=10)
    by_place = Detector(curve="aplus", latitude=43.6314, longitude=10.5045, azimuth=10)
    assert by_name.place == by_place.place


@pytest.mark.parametrize(
    ("model", "name", "count", "alphas"),
    [
        ("lvk-o3", "bbh", 82, (1.41, 0.53, 0.75)),
        ("lvk-o5", "bbh", 1710, (1.40, 0.60, 0.78)),
        ("et", "bbh", 64_000, (1.047, 0.944, 0.998)),
        ("et", "bns", 18_800, (1.235, 0.825, 0.927)),
        ("et-2l", "bbh", 68_500, (1.031, 0.958, 0.997)),
        ("et-2l", "bns", 30_600, (1.204, 0.851, 0.936)),
        ("et-ce", "bbh", 73_400, (1.009, 0.984, 0.998)),
        ("et-ce", "bns", 63_400, (1.141, 0.881, 0.948)),
        ("et-2ce-sites", "bbh", 74_400, (1.004, 0.991, 0.999)),
        ("et-2ce-sites", "bns", 86_700, (1.097, 0.913, 0.961)),
    ],
)
def test_reference_counts_and_alphas(model, name, count, alphas):
    selection = always_on(model).selections()[name]
    assert selection.events_per_year() == pytest.approx(count, rel=0.02)
    assert selection.alphas() == pytest.approx(alphas, abs=0.02 if "lvk" in model else 0.01)


def test_down_time_costs_events():
    assert dipole_infer.load_model("lvk-o3").selections()["bbh"].events_per_year() == pytest.approx(
        59, rel=0.02
    )
    partly = dipole_infer.load_model("et").selections()["bns"].events_per_year()
    assert partly == pytest.approx(0.85 * always_on("et").selections()["bns"].events_per_year())


def test_noise_peaks_cannot_be_localised():
    with pytest.raises(dipole_infer.InputError, match="snr_threshold must be 6 or more"):
        always_on("lvk-o3").network.replace(snr_threshold=5)


def test_a_full_waveform_needs_no_sites():
    model = always_on("et")
    averaged = Network(detectors=[{"curve": "et-d", "shape": "triangle"}], waveform="IMRPhenomD")
    source = 9000.0, 600.0, 1400.0, 1  # the inspiral ends at 3 Hz
    assert averaged.snr_squared(*source) == model.network.snr_squared(*source)
    assert averaged.snr_squared(*source) > 2 * averaged.replace(waveform=None).snr_squared(*source)


@pytest.mark.parametrize(
    ("detectors", "message"),
    [
        ([{"site": "geneva"}], "no site is named 'geneva'; use hanford"),
        ([{"site": "virgo", "latitude": 3}], "either site, or latitude"),
        ([{"latitude": 3, "longitude": 4}], "azimuth together"),
        ([{"latitude": 120, "longitude": 4, "azimuth": 0}], "latitude"),
        ([{"duty_cycle": 0.5}], "duty_cycle needs a place"),
        ([{"site": "virgo", "duty_cycle": 70}], "duty_cycle"),
        ([{"site": "virgo", "count": 3}], 'shape = "triangle"'),
        ([{"shape": "triangle", "opening_angle": 90}], "60 degrees"),
        ([{"site": "virgo"}, {}], "every detector a site"),
        ([{"site": "virgo"}] * 9, "at most 8"),
    ],
)
def test_mistakes_are_named(detectors, message):
    with pytest.raises(dipole_infer.InputError, match=message):
        Network.checked({"detectors": [{"curve": "aplus"} | d for d in detectors]}, "model")
