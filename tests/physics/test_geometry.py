import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM

from dipole_infer.config.hypotheses import cmb_apex
from dipole_infer.physics import sky
from dipole_infer.physics.cosmology import Cosmology


def test_vectors_and_the_galactic_frame_match_astropy():
    random = np.random.default_rng(0)
    ra = np.r_[random.uniform(0, 2 * np.pi, 500), 0, np.pi, 2 * np.pi]
    dec = np.r_[np.arcsin(random.uniform(-1, 1, 500)), np.pi / 2, 0, -np.pi / 2]
    coordinates, vectors = SkyCoord(ra, dec, unit="rad"), sky.unit_vector(ra, dec)
    assert np.abs(vectors - coordinates.cartesian.xyz.value).max() < 1e-15
    assert np.abs(sky.to_galactic(vectors) - coordinates.galactic.cartesian.xyz.value).max() < 2e-7
    np.testing.assert_allclose(sky.angles(vectors[:, :500]), [ra[:500], dec[:500]], atol=1e-13)


@pytest.mark.filterwarnings("error")
def test_an_angle_that_is_missing_gives_a_vector_that_is():
    assert np.isnan(sky.unit_vector([np.nan, np.inf, -np.inf], np.zeros(3))[:2]).all()


def test_the_cmb_apex_in_both_frames():
    assert sky.degrees(cmb_apex().vector) == pytest.approx((167.942, -6.944), abs=1e-3)


@pytest.mark.parametrize("axis", [(0, 0, 0), (0, 0, -2), (1, 1, 1), (1e-30, 0, 0)])
def test_frames_are_right_handed_and_orthonormal(axis):
    frame = sky.frame_around(np.array(axis, dtype=float))
    np.testing.assert_allclose(frame.T @ frame, np.eye(3), atol=1e-15)
    assert np.linalg.det(frame) == pytest.approx(1)
    assert frame[:, 2] @ axis == pytest.approx(np.linalg.norm(axis))


def test_cosmology_matches_astropy():
    ours, theirs = Cosmology(hubble_constant=70, matter_density=0.3), FlatLambdaCDM(70, 0.3)
    redshift = np.geomspace(1e-4, 50, 40)
    distance = theirs.luminosity_distance(redshift).value
    np.testing.assert_allclose(ours.luminosity_distance(redshift), distance, rtol=1e-6)
    np.testing.assert_allclose(ours.redshift(distance), redshift, rtol=1e-6)
    volume = 4 * np.pi * theirs.differential_comoving_volume(redshift).value
    np.testing.assert_allclose(ours.comoving_volume_element(redshift), volume, rtol=1e-5)
