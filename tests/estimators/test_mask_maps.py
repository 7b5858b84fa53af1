"""Masks as HEALPix files: whole or partial, with one column or several."""

import healpy
import numpy as np
import pytest
from astropy.io import fits

import dipole_infer
from dipole_infer.estimators.cuts.mask_maps import read_mask
from dipole_infer.physics import sky

PROBES = sky.even_directions(5000)


@pytest.mark.parametrize("partial", [False, True])
@pytest.mark.parametrize("nest", [False, True])
def test_a_mask_is_what_healpy_reads(tmp_path, partial, nest):
    values = np.random.default_rng(0).choice([0, 1, 0.5, healpy.UNSEEN], 12 * 16**2)
    path = tmp_path / "mask.fits.gz"
    healpy.write_map(path, values, nest=nest, partial=partial, coord="C", dtype=np.float32)
    expected = healpy.read_map(path)[healpy.vec2pix(16, *PROBES)] > 0
    assert np.array_equal(read_mask(path, None)(PROBES), expected)


def test_a_partial_mask_takes_the_memory_of_its_rows(tmp_path):
    pixels = healpy.vec2pix(8192, *PROBES[:, :100])
    columns = [fits.Column("PIXEL", "K", array=pixels), fits.Column("T", "E", array=np.ones(100))]
    table = fits.BinTableHDU.from_columns(columns)
    table.header.update(ORDERING="RING", COORDSYS="C", NSIDE=8192, INDXSCHM="EXPLICIT")
    table.writeto(tmp_path / "mask.fits")
    mask = read_mask(tmp_path / "mask.fits", None)
    assert mask.kept.nbytes < 1000
    assert np.flatnonzero(mask(PROBES)).tolist() == list(range(100))


def test_a_column_can_be_chosen(tmp_path):
    height = np.abs(healpy.pix2vec(32, np.arange(12 * 32**2))[2])
    path, maps = tmp_path / "masks.fits", [height > 0.8, height > 0.3]
    healpy.write_map(path, maps, coord="C", column_names=["GAL020", "GAL070"], dtype=np.uint8)
    mock = dipole_infer.simulate(events={"bbh": 500}, seed=0)
    first, second = (dipole_infer.measure(mock, mask=given) for given in (path, f"{path}:gal070"))
    fractions = [each.survey.sky_fraction for each in (first, second)]
    assert fractions == pytest.approx([0.2, 0.7], abs=0.02)
    assert any("GAL020, GAL070, and the first is used" in note for note in first.reading.notes)
    with pytest.raises(dipole_infer.InputError, match="Use one of GAL020, GAL070"):
        dipole_infer.measure(mock, mask=f"{path}:GAL099")


def test_a_whole_map_may_call_its_only_column_pixel(tmp_path):
    values = healpy.pix2vec(16, np.arange(12 * 16**2))[2] > 0
    path = tmp_path / "mask.fits"
    healpy.write_map(path, values, coord="C", column_names=["PIXEL"], dtype=np.uint8)
    assert np.array_equal(read_mask(path, None)(PROBES), values[healpy.vec2pix(16, *PROBES)])
