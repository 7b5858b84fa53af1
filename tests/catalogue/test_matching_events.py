"""Joining a table to sky posteriors by name, and counting each event once."""

import shutil

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from healpy import pix2vec

from dipole_infer._support.errors import InputError


def write_map(path, pixel, **header):
    path.parent.mkdir(exist_ok=True)
    Table({"PROB": np.eye(48)[pixel]}, meta={"ORDERING": "RING"} | header).write(path)


def table_of(names, **columns):
    distance = 1000.0 * np.arange(1, len(names) + 1)
    return {"name": names, "luminosity_distance": distance, "chirp_mass": distance / 20} | columns


@pytest.mark.parametrize(
    ("name", "file", "header"),
    [
        ("GW191103_012549", "IGWN-GWTC3p0-v1-GW191103_012549_PEDataRelease_C01:Mixed.fits", {}),
        ("gw191103_012549-v2", "GW191103_012549.fits.gz", {}),
        ("GW150914", "H1L1V1-POSTERIOR_150914_09H_50M_45UTC-0-1.fits", {}),
        ("GW190521_030229", "GW190521.fits", {}),
        ("GW200105", "GW200105_162426.fits", {}),
        ("GW190814_211039", "GW190814_211038.fits", {}),
        ("GW190425", "S190425z_bayestar.fits", {"DATE-OBS": "2019-04-25T08:18:05.017"}),
        ("S190425z", "S190425z/bayestar.multiorder.fits", {}),
        ("Event_1", "event_1_skymap.fits", {}),
        ("Event_1", "0.fits", {"OBJECT": "event_1"}),
        ("12", "12.fits", {}),
    ],
)
def test_names_that_mean_the_same_event(name, file, header, tmp_path, load):
    write_map(tmp_path / file, 5, **header)
    read = load(table_of(["GW190521_074359", "event_10", name]), sky=tmp_path)
    assert (list(read.name), list(read.distance)) == ([name], [3000])
    np.testing.assert_allclose(read.direction[:, 0], pix2vec(2, 5))
    assert read.inputs[0]["unmatched"] == ["GW190521_074359", "event_10"]


@pytest.mark.parametrize(
    ("names", "file"),
    [
        (["GW190521_074359"], "GW190521.fits"),
        (["GW191204_110529", "GW191204_171526"], "GW191204.fits"),
        (["GW200101_000001", "GW200101_000002"], "GW200101_000003.fits"),
        (["event_1"], "event_10.fits"),
    ],
)
def test_names_that_do_not(names, file, tmp_path, load):
    write_map(tmp_path / file, 5)
    with pytest.raises(InputError, match=r"No event in .* has a file"):
        load(table_of(names), sky=tmp_path)


def test_the_join_replaces_positions_and_lists_the_rest(tmp_path, load):
    names = ["GW191103_012549", "GW191105_143521", "GW191109_010717"]
    for pixel, name in enumerate([*names[:2], "GW200105_162426"]):
        write_map(tmp_path / f"{name}.fits", pixel)
    table = table_of(names, ra=[3.1, 3.2, 3.0], dec=[0.0, 0.1, 0.2])
    table["chirp_mass"][2] = np.nan
    pd.DataFrame(table).to_csv(tmp_path / "table.csv")
    read = load(tmp_path / "table.csv", sky=tmp_path)
    np.testing.assert_allclose(read.direction, pix2vec(2, [0, 1]))
    assert list(read.warnings) == ["events-unmatched"]
    assert all(name in read.warnings["events-unmatched"] for name in (names[2], "GW200105_162426"))
    with pytest.raises(InputError, match=r'columns={"name": "NAME"}'):
        load({"chirp_mass": [30.0]}, sky=tmp_path / f"{names[0]}.fits")


def test_samples_supply_what_the_table_lacks(tmp_path, make_samples, load):
    samples = make_samples()
    pd.DataFrame(samples).to_csv(tmp_path / "a_posterior_samples.dat", sep="\t")
    read = load({"name": ["a"]}, sky=tmp_path)
    np.testing.assert_allclose(read.distance, np.median(samples["luminosity_distance"]))
    assert list(read.population) == ["bbh"]
    assert list(load(table_of(["a"]), sky=tmp_path).distance) == [1000]
    with pytest.raises(InputError, match='angles="deg" applies to none'):
        load(table_of(["a"]), sky=tmp_path, angles="deg")


def test_the_latest_usable_version_is_kept(load):
    table = table_of(["GW150914", "GW150914_095045", "GW150914", "b"], version=[1, 2, 3, 1])
    table["chirp_mass"][2] = np.nan
    read = load(table | {"ra": np.ones(4), "dec": np.zeros(4)})
    assert list(read.distance) == [2000, 4000]
    assert "GW150914" in read.warnings["duplicate-events"]
    assert "rows-dropped" not in read.warnings


def test_the_best_file_of_an_event_is_kept(tmp_path, make_samples, load):
    for pixel, kind in enumerate(["IMRPhenomXPHM_cosmo", "Mixed_a_nocosmo", "Mixed_cosmo"]):
        write_map(tmp_path / f"GW191103_012549_{kind}.fits", pixel)
    np.testing.assert_allclose(load(tmp_path).direction[:, 0], pix2vec(2, 2))
    chosen = load(tmp_path, analysis="IMRPhenomXPHM")
    np.testing.assert_allclose(chosen.direction[:, 0], pix2vec(2, 0))
    pd.DataFrame(make_samples()).to_csv(tmp_path / "GW191103_012549_z.csv")
    read = load(tmp_path)
    assert [record["events"] for record in read.inputs] == [0, 0, 0, 1]
    assert list(read.warnings) == ["duplicate-events"]


def test_mocks_may_number_their_events_afresh(make_events, load):
    tables = [make_events(seed=seed) | {"name": np.arange(60)} for seed in (1, 2)]
    assert len(load(tables).name) == 120
    names = np.array([f"event {number}" for number in range(60)])
    tables = [make_events(seed=len(label)) | {"name": names, "population": [label] * 60}
              for label in ("bbh", "nsbh")]  # fmt: skip
    assert len(load(tables).name) == 120
    assert len(load([tables[0], tables[0]]).name) == 60


def test_a_table_given_twice_is_not_counted_twice(tmp_path, make_events, load):
    frame = pd.DataFrame(make_events())
    frame.to_csv(tmp_path / "a.csv")
    shutil.copy(tmp_path / "a.csv", tmp_path / "b.csv")
    for source in (tmp_path, [tmp_path / "a.csv"] * 2):
        read = load(source)
        assert (len(read.distance), list(read.warnings)) == (60, ["duplicate-events"])
    with pytest.raises(InputError, match="some of the same events"):
        load([tmp_path / "a.csv", frame[:30].round(5)])


def test_of_equally_good_rows_of_one_name_the_first_is_kept(make_events, load):
    events = pd.DataFrame(make_events(200)).assign(name=[f"run_{n}" for n in range(200)])
    distance = events["luminosity_distance"]
    versions = [events.assign(luminosity_distance=distance + shift) for shift in (0, 1, 2)]
    read = load(pd.concat(versions))
    assert sorted(read.distance) == sorted(distance)
    assert "Kept: the first" in read.warnings["duplicate-events"]
