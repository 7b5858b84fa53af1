"""What `write_catalogue` writes reads back the same, here and in other libraries."""

import csv
import tracemalloc

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.table import Table

from dipole_infer._support.errors import InputError, Notice
from dipole_infer.catalogue import Catalogue, Events, read_catalogue, write_catalogue

SUFFIXES = ["parquet", "csv", "csv.gz", "tsv", "txt", "ecsv", "feather", "hdf5", "fits", "npz"]
NAMES = ["=SUM(A1:A9)", "-2+3", "@cell", "'=quoted", "it's", 'say "a, b"', "#7", "Total", "é☉" * 30]


def catalogue_of(*chunks):
    return Catalogue(lambda reading: iter(chunks))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_everything_survives(suffix, tmp_path, load, vectors):
    random = np.random.default_rng(3)
    direction = vectors(random.uniform(0, 6, 9), random.uniform(-1, 1, 9)) * np.linspace(0, 1, 9)
    numbers = random.uniform(1.1, 9, (4, 9))
    numbers[3, 2] = np.nan
    chunks = [
        Events("=bbh", direction, *numbers, np.array(NAMES)),
        Events("bns", direction[:, 5:], distance=numbers[0, 5:]),
        Events("all", direction[:, 7:]),
    ]
    truth = {"velocity": [1e-3, -2e-3], "remark": "it's, =1+1 " * 20}
    path = tmp_path / f"a.{suffix}"
    assert write_catalogue(catalogue_of(*chunks), path, metadata=truth) == 15
    read = load(path)
    assert (read.inputs[0]["metadata"], read.warnings) == (truth, {})
    assert list(read.chunks[0].name) == NAMES
    for ours, theirs in zip(read.chunks, chunks, strict=True):
        assert ours.population == theirs.population
        np.testing.assert_allclose(ours.direction, theirs.direction, atol=1e-15)
        np.testing.assert_array_equal(ours.distance, theirs.distance)
        np.testing.assert_array_equal(ours.chirp_mass, theirs.chirp_mass)
    np.testing.assert_array_equal([read.chunks[0].mass_ratio, read.chunks[0].snr], numbers[2:])


def test_other_libraries_read_it(tmp_path, make_events):
    table = make_events()

    def from_hdf5(path):
        with h5py.File(path) as file:
            assert file["ra"].attrs["unit"] == "rad"
            return {name: file[name][()] for name in file}

    def from_astropy(path):
        read = Table.read(path)
        assert (read["luminosity_distance"].unit, read["chirp_mass"].unit) == ("Mpc", "solMass")
        return read

    def from_numpy(path):
        with np.load(path) as archive:
            return dict(archive)

    readers = {"parquet": pd.read_parquet, "csv.gz": pd.read_csv, "feather": pd.read_feather}
    readers |= {"h5": from_hdf5, "fits": from_astropy, "ecsv": from_astropy, "npz": from_numpy}
    for suffix, reader in readers.items():
        write_catalogue(read_catalogue(table), tmp_path / f"a.{suffix}")
        read = reader(tmp_path / f"a.{suffix}")
        for key in list(table)[:4]:
            np.testing.assert_allclose(np.sort(np.asarray(read[key])), np.sort(table[key]))


def test_events_written_without_a_class_can_be_labelled_later(tmp_path, load):
    write_catalogue(read_catalogue({"ra": [1.0, 2.0], "dec": [0.0, 0.5]}), tmp_path / "a.csv")
    assert list(load(tmp_path / "a.csv", population="bbh").population) == ["bbh", "bbh"]


def test_no_cell_is_a_formula_to_a_spreadsheet(tmp_path):
    events = Events("+bbh", np.full((3, 9), 3**-0.5), name=np.array(NAMES))
    write_catalogue(catalogue_of(events), tmp_path / "a.csv", metadata={"path": "x,=cmd(),@a"})
    with (tmp_path / "a.csv").open(encoding="utf-8") as file:
        cells = [cell.strip() for row in csv.reader(file) for cell in row]
    assert not [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_doubts_are_not_laundered(suffix, tmp_path, make_events, load):
    wide = {"ra_lower": -np.ones(60), "ra_upper": np.ones(60), "detected": np.zeros(60)}
    source = make_events() | wide
    doubts = load(source).warnings
    assert set(doubts) == {"point-positions", "injections"}
    for generation in "ab":
        write_catalogue(read_catalogue(source), tmp_path / f"{generation}.{suffix}")
        source = tmp_path / f"{generation}.{suffix}"
        assert load(source).warnings == doubts


@pytest.mark.parametrize("suffix", ["parquet", "hdf5"])
def test_what_only_the_last_chunk_shows_is_kept(suffix, tmp_path, load, vectors):
    points = vectors(np.linspace(0, 6, 140_000), np.zeros(140_000))

    def stream(reading):
        yield Events("bbh", points)
        yield Events("a rather long label", points[:, :2] / 2, distance=np.array([5.0, 6.0]))
        reading.warnings.append(Notice("point-positions", "found late"))

    assert write_catalogue(Catalogue(stream), tmp_path / f"a.{suffix}") == 140_002
    read = load(tmp_path / f"a.{suffix}")
    np.testing.assert_allclose(read.direction, np.hstack([points, points[:, :2] / 2]), atol=1e-15)
    assert (read.chunks[-1].population, list(read.chunks[-1].distance)) == (
        "a rather long label",
        [5, 6],
    )
    assert read.warnings == {"point-positions": "found late"}


def test_memory_does_not_grow_with_the_catalogue(tmp_path, make_events):
    chunks = list(read_catalogue(make_events(50_000)))
    peaks = []
    for repeats in (6, 30):
        tracemalloc.start()
        write_catalogue(catalogue_of(*chunks * repeats), tmp_path / "a.parquet", overwrite=True)
        assert sum(map(len, read_catalogue(tmp_path / "a.parquet"))) == 50_000 * repeats
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_a_failed_write_leaves_things_as_they_were(tmp_path):
    def failing(reading):
        yield Events("bbh", np.ones((3, 140_000)) / 2)
        raise RuntimeError("drawn")

    (tmp_path / "a.parquet").write_text("earlier")
    with pytest.raises(InputError, match=r"\.parquet, \.csv"):
        write_catalogue(Catalogue(failing), tmp_path / "a.doc")
    with pytest.raises(InputError, match="overwrite=True"):
        write_catalogue(Catalogue(failing), tmp_path / "a.parquet")
    with pytest.raises(InputError, match="no events"):
        write_catalogue(catalogue_of(), tmp_path / "a.csv")
    with pytest.raises(RuntimeError, match="drawn"):
        write_catalogue(Catalogue(failing), tmp_path / "a.parquet", overwrite=True)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [
        ("a.parquet", "earlier")
    ]
