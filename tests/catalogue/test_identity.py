"""Different events are never merged, and no event counts twice."""

import shutil

import h5py
import healpy
import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from astropy.time import Time

from dipole_infer._support.errors import InputError
from dipole_infer.catalogue import read_catalogue, write_catalogue

PIXELS = np.array(healpy.pix2vec(8, np.arange(768)))
AXES = np.array(healpy.pix2vec(1, np.arange(12))).T
NAMES = ["S190421ar", "GW190425_081805", "S240413p", "GW230529_181500", "S240615dg"]
TIMES = ["2019-04-21T21:38:56", "2019-04-25T08:18:05", "2024-04-13T02:20:19"]
TIMES += ["2023-05-29T18:15:00", "2024-06-15T11:36:20"]
GENERIC = ["LALInference.fits", "Bilby.offline0.multiorder.fits", "bayestar.fits,1", "out.fits"]


def write_map(path, event, sharpness=200, time=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    header = {"ORDERING": "RING"} | ({"DATE-OBS": time} if time else {})
    probability = np.exp(sharpness * (AXES[event] @ PIXELS - 1))
    Table({"PROB": probability}, meta=header).write(path, format="fits")


def events_in(read):
    return sorted((AXES @ read.direction).argmax(axis=0))


@pytest.mark.parametrize("seed", range(40))
def test_renaming_copying_and_nesting_never_change_the_events_in_silence(seed, tmp_path, load):
    random = np.random.default_rng(seed)
    root, timed = tmp_path / "maps", seed % 2

    def place(event):
        generic, name = random.choice(GENERIC), NAMES[event]
        forms = [f"{name}.fits", f"{name}/{generic}", f"O4/{name}/files/samples/{generic}"]
        forms += [f"run{random.integers(99)}/samples/{generic}", f"{random.integers(9)}.fits"]
        forms += [f"{random.choice(NAMES)}/{generic}"] if seed % 4 == 3 else []
        while (path := root / f"part{random.integers(3)}" / random.choice(forms)).exists():
            pass
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    for event in range(5):
        write_map(path := place(event), event, time=TIMES[event] if timed else None)
        if random.random() < 0.4:
            shutil.copy(path, place(event))
        if timed and random.random() < 0.4:
            write_map(place(event), event, 100, TIMES[event])
    try:
        read = load(root)
    except InputError as error:
        # Only a file under another event's name, or two under one name, is cause to stop.
        refusal = str(error)
    else:
        assert len(set(events_in(read))) == len(read.name) == len(set(read.name))
        assert events_in(read) == [0, 1, 2, 3, 4] or "not read" in read.notes
        assert ("duplicate-events" in read.warnings) == (len(read.inputs) > len(read.name))
        return
    assert "If they are one event" in refusal
    assert seed % 4 == 3 or "disagree" in refusal


@pytest.mark.parametrize("layout", ["{name}/{generic}", "{n}/{generic}", "{n}/samples/{generic}"])
@pytest.mark.parametrize("generic", GENERIC)
def test_generic_file_names_do_not_merge_events(layout, generic, tmp_path, load):
    for event, name in enumerate(NAMES):
        write_map(
            tmp_path / "maps" / layout.format(name=name, n=f"e{event}", generic=generic), event
        )
    (tmp_path / "maps" / "distances.dat").write_text("# a helper\n100 0.022\n200 0.044\n")
    write_catalogue(read_catalogue(tmp_path / "maps"), tmp_path / "a.csv")
    for read in (load(tmp_path / "maps"), load(tmp_path / "a.csv")):
        assert (events_in(read), read.warnings) == ([0, 1, 2, 3, 4], {})
    listed = NAMES if "name" in layout else [f"e{event}" for event in range(5)]
    joined = load({"name": listed, "distance": 1000.0 + np.arange(5)}, sky=tmp_path / "maps")
    np.testing.assert_array_equal((AXES @ joined.direction).argmax(axis=0), joined.distance - 1000)


def test_the_latest_and_fullest_map_of_an_alert_is_kept(tmp_path, load):
    files = ["bayestar.fits,2", "Bilby.multiorder.fits,0", "Bilby.multiorder.fits,10"]
    for sharpness, file in enumerate(files):
        write_map(tmp_path / "S190425z" / file, 0, 50 + sharpness, "2019-04-25T08:18:05.017")
    (tmp_path / "S190425z" / "p_astro.json").write_text('{"BNS": 0.99}')
    assert [record["events"] for record in load(tmp_path).inputs] == [0, 1, 0]
    write_map(tmp_path / "GW190425.fits", 0)
    assert list(load(tmp_path).name) == ["GW190425"]


def test_samples_and_a_map_are_matched_by_time(tmp_path, make_samples, load, vectors):
    samples = make_samples() | {"geocent_time": np.full(400, Time(TIMES[2]).gps)}
    pd.DataFrame(samples).to_csv(tmp_path / "posterior_7.csv")
    nearest = (AXES @ vectors(samples["ra"], samples["dec"]).mean(axis=1)).argmax()
    write_map(tmp_path / "S240413p.fits", nearest, 10, TIMES[2])
    read = load(tmp_path)
    assert (list(read.name), read.distance is None) == (["S240413p"], False)


@pytest.mark.parametrize(
    ("first", "second", "doubt"),
    [
        (("GW190412.fits", 0), ("GW190814.fits", 0), "same contents"),
        (("GW190412_study/0.fits", 0), ("GW190412_study/1.fits", 6), "but disagree"),
        (("a.fits", 0, 200, TIMES[0]), ("b.fits", 6, 200, TIMES[0]), "same time"),
        (("a/GW190412.fits", 0, 200, TIMES[0]), ("b/GW190412.fits", 0, 90, TIMES[1]), "in time"),
        (("a/7.fits", 0, 1), ("b/7.fits", 1, 1), "no real event's"),
    ],
)
def test_doubt_about_identity_stops_the_reading(first, second, doubt, tmp_path, load):
    for name, *contents in (first, second):
        write_map(tmp_path / name, *contents)
    with pytest.raises(InputError, match=doubt):
        load(tmp_path)
    if doubt == "same time":
        assert events_in(load(tmp_path, columns={"time": "none"})) == [0, 6]


@pytest.mark.parametrize("layout", ["one file", "maps", "table"])
@pytest.mark.parametrize(("alert", "place"), [("S190814bv", 0), ("S190814bv", 6), ("S190815a", 0)])
def test_an_alert_without_a_time_is_not_counted_beside_its_event(
    layout, alert, place, tmp_path, load
):
    random = np.random.default_rng(0)
    ra, dec = np.radians(healpy.vec2ang(AXES, lonlat=True))
    places = {"GW190814": 0, alert: place}
    if layout == "table":
        rows = [(name, ra[at] + 0.01 * n, dec[at]) for n, (name, at) in enumerate(places.items())]
        pd.DataFrame(rows, columns=["name", "ra_rad", "dec_rad"]).to_csv(tmp_path / "events.csv")
    for sharpness, (name, at) in enumerate(places.items(), start=100):
        if layout == "maps":
            write_map(tmp_path / f"{name}.fits", at, sharpness)
        elif layout == "one file":
            with h5py.File(tmp_path / "events.h5", "a") as file:
                file[f"{name}/samples/ra"] = random.normal(ra[at], 0.05, 400)
                file[f"{name}/samples/dec"] = random.normal(dec[at], 0.05, 400)
    if (alert, place) == ("S190814bv", 0):
        with pytest.raises(InputError, match=r"GW190814 .* S190814bv .* no time tells them apart"):
            load(tmp_path)
    else:
        assert events_in(load(tmp_path)) == [0, place]


def test_times_tell_an_alert_from_a_like_event_of_its_day(tmp_path, load):
    write_map(tmp_path / "GW190828_063405.fits", 0)
    write_map(tmp_path / "S190828l.fits", 0, 100, "2019-08-28T06:55:09")
    assert events_in(load(tmp_path)) == [0, 0]


def test_injections_may_all_have_one_time(tmp_path, load):
    for event in range(12):
        write_map(tmp_path / f"{event}.fits", event, time=TIMES[0])
    assert events_in(load(tmp_path)) == list(range(12))


def test_a_local_name_holds_within_its_folder(tmp_path, load):
    for event in range(12):
        for sharpness, kind in enumerate(["maps/{}_bayestar.fits", "results/{}.fits"], start=99):
            name = f"{'ab'[event // 6]}/{kind.format(event % 6)}"
            write_map(tmp_path / name, event, sharpness, TIMES[0])
    assert events_in(load(tmp_path)) == list(range(12))


def test_sky_maps_may_lie_below_the_table_or_beside_samples(tmp_path, make_samples, load):
    for event, name in enumerate(["GW190412", "first"]):
        write_map(tmp_path / "data" / "sky" / f"{name}.fits", event)
        (tmp_path / "pe").mkdir(exist_ok=True)
        pd.DataFrame(make_samples(event)).assign(logl=0).to_csv(tmp_path / "pe" / f"{name}.csv")
    (tmp_path / "data" / "events.csv").write_text("name,distance\nGW190412,740\nfirst,900\n")
    for source in ("data", "pe"):
        assert events_in(load(tmp_path / source, sky=tmp_path / "data" / "sky")) == [0, 1]


def test_numbered_events_in_one_file_are_not_analyses_of_one(tmp_path, make_samples, load):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for seed in range(3):
            file[f"event_{seed}/posterior_samples"] = Table(make_samples(seed)).as_array()
    assert list(load(tmp_path).name) == ["event_0", "event_1", "event_2"]


@pytest.mark.parametrize(("labels", "events"), [(2, 1), (6, 6)])
def test_a_few_bare_numbers_label_analyses_of_one_event(
    tmp_path, make_samples, load, labels, events
):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for seed in range(labels):
            file[f"{seed}/posterior_samples"] = Table(make_samples(seed)).as_array()
    assert len(load(tmp_path).distance) == events


def test_names_of_mocks_count_only_if_the_rows_agree(make_events, load):
    names = {"name": [f"event {number}" for number in range(60)]}
    first, other = make_events(seed=1) | names, make_events(seed=2) | names
    again = first | {"ra": first["ra"] * 0.99}
    assert (len(load([first, other]).name), len(load([first, again]).name)) == (120, 60)
    assert len(load(first | {"name": ["a", "b", "None"] * 20}).name) == 60


def test_the_same_sources_under_two_networks_are_not_pooled(make_events, load):
    times = np.random.default_rng(0).uniform(1.7e9, 1.8e9, 400)
    table = pd.DataFrame(make_events(400)).assign(geocent_time=times)
    remeasured = table.assign(ra=table["ra"] * 0.9)
    for subset in (table[100::7].drop(columns="geocent_time"), remeasured[::-9]):
        with pytest.raises(InputError, match="some of the same events"):
            load([table, subset])
    assert len(load([table, remeasured], columns={"time": "none"}).distance) == 800
    coarse = [pd.DataFrame(make_events(9000, seed))[["ra", "dec"]].round(1) for seed in (1, 2)]
    assert load(coarse, max_dropped=1).direction.shape[1] > 17_000
    assert "repeat the position" in load(pd.concat([table, table])).warnings["duplicate-events"]


def test_of_one_row_an_analysis_the_mixed_one_is_kept(load):
    table = {"Event": ["GW230712_090405"] * 3, "ra": np.ones(3), "dec": np.zeros(3)}
    table["Waveform"] = ["C00:SEOBNRv5PHM", "C00:Mixed+XO4a", "C00:Mixed"]
    table["distance"] = [1000.0, 2000.0, 3000.0]
    assert list(load(table).distance) == [3000]
    assert "Kept: the mixed" in load(table).warnings["duplicate-events"]
    assert list(load(table, analysis="SEOBNRv5PHM").distance) == [1000]
    assert (
        "Kept: the first" in load(table, columns={"analysis": "none"}).warnings["duplicate-events"]
    )


@pytest.mark.parametrize(
    "layout", ["{event}/{analysis}/skyloc", "{event}_{analysis}/posterior_samples"]
)
def test_many_events_in_one_file(layout, tmp_path, make_samples, load):
    medians = {}
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for seed, (event, analysis) in enumerate((e, a) for e in NAMES for a in ("IMR", "Mixed")):
            samples = make_samples(seed)
            file[layout.format(event=event, analysis=analysis)] = Table(samples).as_array()
            medians[event] = np.median(samples["luminosity_distance"])
    read = load(tmp_path / "a.h5")
    assert dict(zip(read.name, read.distance, strict=True)) == pytest.approx(medians)


@pytest.mark.parametrize("kind", ["csv", "parquet", "json", "memory"])
def test_an_index_without_a_name_may_hold_the_events_names(kind, tmp_path, make_events, load):
    source = pd.DataFrame(make_events(5), index=NAMES)
    if kind != "memory":
        getattr(source, f"to_{kind}")(tmp_path / f"a.{kind}")
    assert sorted(load(source if kind == "memory" else tmp_path).name) == sorted(NAMES)


@pytest.mark.parametrize(
    ("layout", "sharpness"),
    [
        ("inj_{}.fits", 1),
        ("label_data{}_analysis.fits", 1),
        ("GW150914_like/event{}_skymap.fits", 1),
        ("250312_141500/{}.fits", 200),
        ("posterior_{}.fits", 200),
    ],
)
def test_a_few_numbered_injections_may_share_a_time(layout, sharpness, tmp_path, load):
    for event in range(4):
        write_map(tmp_path / layout.format(event), event, sharpness, TIMES[0])
    read = load(tmp_path)
    assert (events_in(read), read.warnings) == ([0, 1, 2, 3], {})


@pytest.mark.parametrize("times", [np.full(60, 1126259462.4), np.linspace(1.9e9, 1.93e9, 60)])
def test_different_mocks_may_share_a_grid_of_times(times, make_events, load):
    tables = [make_events(seed=seed) | {"geocent_time": times} for seed in (1, 2)]
    assert len(load(tables).distance) == 120


def test_a_folder_with_a_catalogue_is_not_searched_for_more_events(tmp_path, make_events, load):
    pd.DataFrame(make_events()).to_csv(tmp_path / "events.csv")
    write_map(tmp_path / "checks" / "GW190412.fits", 0)
    read = load(tmp_path)
    assert len(read.distance) == 60
    assert "not read (checks)" in read.notes
