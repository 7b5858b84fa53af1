"""GPS times come through every kind of input, and no other kind of time is taken for one."""

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time

from dipole_infer import simulate
from dipole_infer._support.errors import InputError
from dipole_infer.catalogue import Catalogue, Events, read_catalogue, write_catalogue
from dipole_infer.catalogue.formats.writers import WRITERS

SIZE = 60
GPS = np.sort(np.random.default_rng(1).uniform(1.24e9, 1.27e9, SIZE))
# The published GPS time and UTC date of two events, before and after the leap second of 2017.
GW150914 = 1126259462.4, "2015-09-14T09:50:45.4"
GW170817 = 1187008882.4, "2017-08-17T12:41:04.4"


@pytest.fixture
def table(make_events):
    """One population, so that the rows keep their order."""
    return make_events(SIZE) | {"population": np.full(SIZE, "bbh")}


def times_of(chunks):
    found = [chunk.extra["time"] for chunk in chunks if "time" in chunk.extra]
    return np.concatenate(found) if found else None


def write_map(path, pixel=0, **header):
    path.parent.mkdir(exist_ok=True)
    Table({"PROB": np.eye(48)[pixel]}, meta={"ORDERING": "RING"} | header).write(path)


@pytest.mark.parametrize(
    "heading", ["time", "geocent_time", "GPS", "tc", "tGPS", "time [s]", "Time (GPS seconds)"]
)
def test_a_table_gives_its_times_and_says_so(heading, table, load):
    read = load(table | {heading: GPS})
    np.testing.assert_array_equal(times_of(read.chunks), GPS)
    assert read.inputs[0]["columns"]["time"] == f"{heading!r} as GPS seconds"
    assert f"time: {heading!r} as GPS seconds" in read.notes


def test_the_geocentre_comes_before_a_bare_time_unless_the_user_chooses(table, load):
    table |= {"time": GPS + 1, "Time": GPS + 2, "geocent_time": GPS, "when": GPS + 3}
    np.testing.assert_array_equal(times_of(load(table).chunks), GPS)
    np.testing.assert_array_equal(times_of(load(table, columns={"time": "when"}).chunks), GPS + 3)
    assert times_of(load(table, columns={"time": "none"}).chunks) is None
    del table["geocent_time"]  # which leaves two that are spelled alike
    np.testing.assert_array_equal(times_of(load(table).chunks), GPS + 1)


def test_single_precision_will_do(table, load):
    time = times_of(load(table | {"gps": GPS.astype(np.float32)}).chunks)
    assert time.dtype == np.float64
    np.testing.assert_allclose(time, GPS, atol=64, rtol=0)


DATES = pd.to_datetime(GPS + 315_964_782, unit="s")


@pytest.mark.parametrize(
    ("heading", "cells", "reason"),
    [
        ("time", 58_000 + GPS / 86_400 % 400, "too small"),  # MJD
        ("tc", np.linspace(0, 1, SIZE), "too small"),  # a fraction of a day
        ("tc", np.zeros(SIZE), "too small"),
        ("tc", np.linspace(1, 3e9, SIZE), "too small"),  # a century from a mock's start
        ("time", GPS * 1000, "too large"),
        ("time", DATES.astype(str).tolist(), "no plain numbers"),
        ("time", DATES.to_numpy("datetime64[ns]"), "too large"),
        ("time", pd.Series(DATES.tz_localize("UTC")), "no plain numbers"),
        ("time", Time(GPS, format="gps"), "no plain numbers"),
        ("time [d]", GPS, "is in 'd'"),
        ("time [ms]", GPS, "is in 'ms'"),
        ("time (Unix)", GPS, "is in 'Unix'"),
        ("time [fortnights]", GPS, "is in 'fortnights'"),
    ],
)
def test_other_kinds_of_time_give_none_and_cost_no_event(
    heading, cells, reason, table, load, assert_same
):
    read = load(table | {heading: cells})
    assert_same(read, table)
    assert times_of(read.chunks) is None
    assert "time" not in read.inputs[0]["columns"]
    assert read.notes.count("gives no event times") == 1
    assert reason in read.notes
    with pytest.raises(InputError, match=f"{reason}.*Convert it to GPS seconds"):
        load(table | {heading: cells}, columns={"time": heading})


def test_a_heading_that_names_another_clock_is_refused(table, load):
    with pytest.raises(InputError, match="another kind of time"):
        load(table | {"unix_time": GPS + 315_964_782}, columns={"time": "unix_time"})


def test_times_that_a_spreadsheet_rounded_need_the_users_word(table, load):
    table["gps"] = [f"{time:.5E}" for time in GPS]
    assert times_of((read := load(table)).chunks) is None
    assert "rounded to 10,000 s" in read.notes
    named = load(table, columns={"time": "gps"})
    np.testing.assert_array_equal(times_of(named.chunks), GPS.round(-4))


def test_a_missing_time_drops_no_row(table, load, tmp_path, assert_same):
    gaps = ["", "n/a", "0", "-1", "-99", "inf", "1,234", "1e30", "999"]
    cells = [*gaps, *map(str, GPS[len(gaps) :])]
    pd.DataFrame(table | {"gps": cells}).to_csv(tmp_path / "a.csv", index=False)
    read = load(tmp_path / "a.csv")
    assert_same(read, table)
    assert not read.warnings
    expected = np.where(np.arange(SIZE) < len(gaps), np.nan, GPS)
    np.testing.assert_array_equal(times_of(read.chunks), expected)


def test_samples_give_their_median_time(make_samples, load, tmp_path):
    offsets = np.random.default_rng(0).exponential(0.02, 400)  # skewed, unlike its mean
    for seed, time in enumerate([GPS[0] + offsets, offsets]):
        samples = pd.DataFrame(make_samples(seed) | {"geocent_time": time})
        samples.to_parquet(tmp_path / f"posterior_{seed}.parquet")
    read = load(tmp_path)
    expected = [GPS[0] + np.median(offsets), np.nan]
    np.testing.assert_allclose(times_of(read.chunks), expected, atol=1e-6, rtol=0)
    assert "posterior_1.parquet gives no event times" in read.notes


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ({"DATE-OBS": GW150914[1]}, GW150914[0]),
        ({"DATE-OBS": GW170817[1]}, GW170817[0]),
        ({"DATE-OBS": "2017-08-17", "MJD-OBS": 57982 + 45664.4 / 86_400}, GW170817[0]),
    ],
)
def test_a_maps_date_becomes_gps_seconds(header, expected, load, tmp_path):
    write_map(tmp_path / "a.fits", **header)
    read = load(tmp_path / "a.fits")
    np.testing.assert_allclose(times_of(read.chunks), [expected], atol=1e-5, rtol=0)
    assert read.inputs[0]["columns"]["time"].startswith(list(header)[-1])
    assert times_of(load(tmp_path / "a.fits", columns={"time": "none"}).chunks) is None


@pytest.mark.parametrize(
    "header",
    [{"DATE-OBS": "2017-08-17"}, {"DATE-OBS": "1980-01-06T00:00:10"}, {"MJD-OBS": 57982.0}],
)
def test_a_map_without_a_true_time_of_day_gives_none(header, load, tmp_path):
    write_map(tmp_path / "a.fits", **header)
    read = load(tmp_path / "a.fits")
    assert times_of(read.chunks) is None
    assert "gives no event time" in read.notes


@pytest.mark.parametrize(
    ("listed", "expected"),
    [
        ({"GPS": [GW150914[0] + 0.5, np.nan, np.nan]}, [GW150914[0] + 0.5, GW170817[0], np.nan]),
        ({}, [GW150914[0], GW170817[0], np.nan]),
        ({"time": [57279.4, 57982.5, 58000.0]}, [GW150914[0], GW170817[0], np.nan]),
    ],
)
def test_a_join_takes_the_tables_time_or_else_the_maps(listed, expected, load, tmp_path):
    write_map(tmp_path / "maps/GW150914.fits", 0, **{"DATE-OBS": GW150914[1]})
    write_map(tmp_path / "maps/GW170817.fits", 20, **{"DATE-OBS": GW170817[1]})
    write_map(tmp_path / "maps/GW190412.fits", 40)
    table = {"name": ["GW150914", "GW170817", "GW190412"], "distance": [440.0, 40.0, 700.0]}
    read = load(table | listed, sky=tmp_path / "maps")
    np.testing.assert_allclose(times_of(read.chunks), expected, atol=1e-5, rtol=0)
    assert "from the files of --sky" in read.inputs[0]["columns"]["time"]


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_keeps_every_bit(suffix, table, tmp_path):
    time = np.where(np.arange(SIZE) == 3, np.nan, GPS)
    write_catalogue(read_catalogue(table | {"gps": time}), tmp_path / f"a{suffix}")
    np.testing.assert_array_equal(times_of(read_catalogue(tmp_path / f"a{suffix}")), time)


def test_our_file_keeps_times_that_a_preview_would_miss(tmp_path):
    (many,) = simulate(events={"bbh": 60_000}, seed=0)
    timed = Events.of("bbh", many.select(slice(1)).columns() | {"time": GPS[:1]})
    catalogue = Catalogue(lambda _: iter([many] * 5 + [timed, many]))
    write_catalogue(catalogue, tmp_path / "a.feather")
    assert np.nanmax(times_of(read_catalogue(tmp_path / "a.feather"))) == GPS[0]


def test_a_mocks_times_go_to_pandas_and_astropy_and_back():
    mock = simulate(model="et-2l", events={"bbh": 50}, seed=0)
    assert mock.to_astropy()["time"].unit == "s"
    for held in (mock.to_pandas(), mock.to_astropy()):
        np.testing.assert_array_equal(times_of(read_catalogue(held)), times_of(mock))


def test_real_maps_agree_with_the_published_times(shared_data, load):
    maps, path = shared_data / "real/o3b-skymaps", shared_data / "wrong-input/event-versions.csv"
    listed = load(path, sky=maps, population="bbh")
    mapped = load(maps, population="bbh")
    assert "'gps' as GPS seconds" in listed.notes
    apart = np.abs(times_of(listed.chunks)[:, None] - times_of(mapped.chunks)).min(axis=1)
    assert apart.max() < 0.2  # the list gives tenths of a second
    header = fits.getheader(mapped.inputs[0]["path"], 1)
    gps = (header["MJD-OBS"] - 44_244) * 86_400 + 18
    assert times_of(mapped.chunks)[0] == pytest.approx(gps, abs=1e-3)
