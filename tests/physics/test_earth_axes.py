"""The Earth's angle of rotation, and the lines between a network's sites, against astropy."""

import erfa
import numpy as np
import pytest
from astropy.coordinates import EarthLocation

import dipole_infer
from dipole_infer.physics.sites import SIDEREAL_DAY, SITES, rotation_angle

GPS_ZERO = 2444244.5  # the Julian date of 1980-01-06


def wrapped(angle):
    return np.angle(np.exp(1j * angle))


def test_the_rotation_angle_is_that_of_the_iau():
    time = np.random.default_rng(0).uniform(1.17e9, 5e9, 1000)  # 2017 to 2138
    angle = rotation_angle(time)
    assert ((angle >= 0) & (angle < 2 * np.pi)).all()
    # Since 2017 UTC has been 18 s behind GPS time, and it stands for UT1 to a second.
    expected = erfa.era00(GPS_ZERO, (time - 18) / 86_400)
    assert np.abs(wrapped(angle - expected)).max() < 1e-8


def test_it_is_the_sidereal_time_of_gw150914_but_for_precession():
    date = erfa.dtf2d("UTC", 2015, 9, 14, 9, 50, 45.4)
    difference = wrapped(erfa.gmst82(*date) - rotation_angle(np.array(1126259462.4)))
    # The equinox moves by 46.1 arcseconds a year. The leap second of 2017 is 15 more.
    assert np.degrees(difference) * 3600 == pytest.approx(46.1 * 15.7 + 15, abs=3)


def test_the_earth_turns_once_in_a_sidereal_day():
    before, after = rotation_angle(1.3e9 + np.array([0, 1000.25 * SIDEREAL_DAY]))
    assert wrapped(after - before) == pytest.approx(np.pi / 2, abs=1e-8)


@pytest.mark.parametrize(
    ("sites", "dimensions"),
    [
        (["sardinia"], 0),
        (["sardinia", "meuse-rhine"], 1),
        (["hanford", "hanford", "virgo"], 1),
        (["sardinia", "hanford", "livingston"], 2),
        (["hanford", "livingston", "virgo", "kagra"], 3),
    ],
)
def test_the_baselines_span_the_lines_between_the_sites(sites, dimensions):
    detectors = [{"curve": "et-d", "site": site, "shape": "triangle"} for site in sites]
    network = dipole_infer.load_model("et-2l").network.replace(detectors=detectors)
    axes = network.baselines
    assert axes.shape == (3, dimensions)
    assert network.several_sites == (dimensions > 0)
    np.testing.assert_allclose(axes.T @ axes, np.eye(dimensions), atol=1e-12)

    places = [EarthLocation.from_geodetic(SITES[s].longitude, SITES[s].latitude) for s in sites]
    metres = np.array([[part.to_value("m") for part in place.geocentric] for place in places])
    lines = (metres - metres[0]).T
    np.testing.assert_allclose(axes @ axes.T @ lines, lines, atol=10)
