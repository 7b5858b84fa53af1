import re

import healpy
import numpy as np
import pytest
from scipy import stats

import dipole_infer
import sound_mocks
from cut_catalogues import held, speed_ratio
from dipole_infer.estimators.summing import sky_grid
from dipole_infer.physics import sky
from dipole_infer.results.odd_structure import odd_structure
from support import codes

CENTRE = sky.from_degrees(60, 25)
HOLES = {
    "0.19%": lambda direction: CENTRE @ direction < 1 - 2 * 0.0019,
    "10%": lambda direction: CENTRE @ direction < 1 - 2 * 0.1,
    "south": lambda direction: direction[2] > -0.5,
}


@pytest.fixture(scope="module")
def mock():
    drawn = dipole_infer.simulate(years=3, velocity=0.02, seed=0)
    return held(drawn), drawn.scenario.velocity


def without(catalogue, keeps):
    return held(chunk.select(keeps(chunk.direction)) for chunk in catalogue)


def test_cells_face_each_other_and_have_their_stated_areas():
    directions, (centres, areas) = sky.even_directions(2_000_000), sky_grid.cells()
    cell = sky_grid.cell_of(directions)
    assert (sky_grid.cell_of(-0.3 * directions) == sky_grid.CELLS - 1 - cell).mean() > 0.9999
    assert (centres[:, cell] * directions).sum(axis=0).min() > np.cos(np.radians(3))
    assert areas.sum() == pytest.approx(4 * np.pi, rel=2e-3)
    share = np.bincount(cell) / len(cell) * 4 * np.pi / areas
    assert np.median(np.abs(share - 1)) < 0.01


@pytest.mark.long
@pytest.mark.parametrize("hole", HOLES)
def test_a_hole_is_caught_and_its_mask_gives_the_true_velocity(mock, hole, tmp_path):
    holed = without(mock[0], HOLES[hole])
    fit = dipole_infer.fit(holed)
    assert "odd-structure" in codes(fit.warnings)
    assert not fit.summary["detected"]
    patch = fit.summary["checks"]["odd_structure"]["worst_patch"]
    assert patch["events"] < 0.5 * patch["opposite"]
    assert not HOLES[hole](sky.from_degrees(patch["ra"], patch["dec"]))

    # In Galactic, NESTED pixels: each is kept only if all its corners are.
    corners = healpy.boundaries(64, np.arange(12 * 64**2), nest=True).transpose(1, 0, 2)
    kept = HOLES[hole](sky.from_galactic(corners.reshape(3, -1))).reshape(-1, 4).all(axis=1)
    healpy.write_map(tmp_path / "mask.fits", kept.astype(float), nest=True, coord="G", dtype=float)
    masked = dipole_infer.fit(holed, mask=tmp_path / "mask.fits")
    assert masked.summary["detected"]
    assert not masked.warnings
    assert masked.summary["sky_fraction"] == pytest.approx(2 * kept.mean() - 1, abs=1e-3)
    best = masked.summary["best_fit"]
    assert (np.abs(best["velocity"] - mock[1]) < 3 * np.array(best["sd"])).all()


def test_the_suggested_mask_covers_a_small_hole(mock):
    holed = without(mock[0], HOLES["0.19%"])
    (warning,) = (w for w in dipole_infer.fit(holed).warnings if w.code == "odd-structure")
    (disc,) = re.findall(r"--mask (\S+,\S+,\d+)", warning.message)
    assert not dipole_infer.fit(holed, mask=disc).warnings


def test_a_galactic_cut(mock):
    measurement = dipole_infer.measure(mock[0], galactic_cut=30)
    assert measurement.covariance == "empirical"
    assert any("leaves 50.00%" in note for note in measurement.reading.notes)
    ratio, error = speed_ratio(measurement, mock[1])
    assert abs(ratio - 1) < 3 * error


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mask": "absent.fits"}, "no such file"),
        ({"mask": "10,20,95"}, "radius must lie"),
        ({"mask": "frameless.fits"}, "frame is unknown"),
        ({"mask": "text.fits"}, "not a HEALPix FITS map"),
        ({"mask": "north.fits"}, "Loosen `cuts` or the mask"),
        ({"galactic_cut": 90}, "between 0 and 90"),
        ({"shells": 1}, "at least 2"),
        ({"shells": 12}, "fewer shells"),
    ],
)
def test_bad_masks_and_shells(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    healpy.write_map("frameless.fits", np.ones(12), dtype=float)
    healpy.write_map("north.fits", 1.0 * (np.arange(12) < 4), coord="C", dtype=float)
    (tmp_path / "text.fits").write_text("ra dec")
    with pytest.raises(dipole_infer.InputError, match=message):
        dipole_infer.measure(dipole_infer.simulate(events={"bbh": 100}, seed=0), **options)


@pytest.mark.parametrize("dipole", [0, 0.09])
def test_the_null_distribution_under_uneven_exposure(dipole):
    (centres, areas), random = sky_grid.cells(), np.random.default_rng(0)
    rate = (
        2e4
        * areas
        / (4 * np.pi)
        * (0.25 + 2.25 * centres[0] ** 2)
        * (1 + dipole * CENTRE @ centres)
    )
    tests = [odd_structure(random.poisson(rate)) for _ in range(300)]
    assert stats.kstest([test.p_octupole for test in tests], "uniform").pvalue > 0.003
    assert np.mean([test.p_patches < 0.1 for test in tests]) < 0.1


def test_a_pure_octupole_is_caught():
    centres, areas = sky_grid.cells()
    rate = 1e5 * areas / (4 * np.pi) * (1 + 0.2 * centres.prod(axis=0))
    # The harmonic sqrt(105) xyz has a mean square of 1, so chi-squared is N 0.2^2 / 105.
    assert stats.chi2(7).isf(odd_structure(rate).p_octupole) == pytest.approx(
        1e5 * 0.04 / 105, rel=0.02
    )


def test_shells_agree_under_motion(mock):
    fit = dipole_infer.fit(mock[0], shells=3)
    shells = fit.summary["checks"]["shells"]
    assert (len(shells["edges"]), shells["dof"], fit.warnings) == (4, 6, [])
    assert (np.abs(shells["velocity"] - mock[1]) < 3.5 * np.array(shells["sd"])).all()
    distances = np.concatenate([chunk.distance for chunk in mock[0]])
    assert shells["edges"][1:3] == pytest.approx(np.quantile(distances, [1 / 3, 2 / 3]), rel=1e-3)
    np.testing.assert_array_equal(fit.measurement.values, dipole_infer.measure(mock[0]).values)


def test_shells_disagree_when_the_near_one_is_lopsided(mock):
    random = np.random.default_rng(0)

    def thinned(chunk):
        density = 1 + 0.15 * (CENTRE @ chunk.direction) * (chunk.distance < 8000)
        return chunk.select(1.15 * random.random(len(chunk)) < density)

    fit = dipole_infer.fit(held(map(thinned, mock[0])), shells=3)
    assert "shells-disagree" in codes(fit.warnings)
    shells = fit.summary["checks"]["shells"]
    pulls = np.abs(shells["velocity"] - mock[1]) / shells["sd"]
    assert pulls[0].max() > 4 > pulls[2].max()


@pytest.mark.long
def test_the_shells_test_has_uniform_p_values():
    p_values = [sound_mocks.p_values(8000, 0.03, False, seed)["shells"] for seed in range(40)]
    assert stats.kstest(p_values, "uniform").pvalue > 0.003


def test_a_dipole_whose_strength_follows_the_exposure_is_no_odd_structure():
    """A billion events, whose count dipole is 10% weaker where the detectors see furthest."""
    centres, areas = sky_grid.cells()
    strength = 0.09 * (1 - 0.1 * centres[2] ** 2)
    rate = 1e9 * areas / (4 * np.pi) * (1 + centres[2] ** 2) * (1 + strength * (CENTRE @ centres))
    test = odd_structure(rate)
    assert min(test.p_octupole, test.p_patches) > 0.1
