"""Which alerts are events, which entry of an event is kept, and samples in less usual places."""

import json

import h5py
import healpy
import numpy as np
import pandas as pd
import pytest

import dipole_infer
from dipole_infer import InputError
from dipole_infer.physics import sky


def write_map(path, ra):
    path.parent.mkdir(parents=True, exist_ok=True)
    cosine = sky.unit_vector(ra, 0.0) @ np.array(healpy.pix2vec(8, np.arange(768)))
    healpy.write_map(path, np.exp(8 * cosine), column_names=["PROB"], dtype=float)


def right_ascensions(read):
    return dict(zip(read.name, sky.angles(read.direction)[0].round(1), strict=True))


def test_mock_test_and_retracted_alerts_are_left_out(load, tmp_path):
    for number, name in enumerate(["S230601a", "S230602b", "S230603c", "MS230604d", "TS230605e"]):
        write_map(tmp_path / name / "20230601T100100_preliminary" / "bayestar.fits", 1 + number)
    (tmp_path / "S230602b" / "20230602T103000_retraction").mkdir()
    (tmp_path / "S230603c" / "S230603c-2-Retraction.xml").touch()
    read = load(tmp_path)
    assert right_ascensions(read) == {"S230601a": 1.0}
    for said in ("S230602b (retracted)", "S230603c (retracted)", "MS230604d (a mock", "TS230605e"):
        assert said in read.warnings["alerts-left-out"]

    mocks = load(tmp_path / "MS230604d")
    assert (list(mocks.name), mocks.warnings) == (["MS230604d"], {})
    with pytest.raises(InputError, match="None of these alerts is an event"):
        load(tmp_path / "S230602b")


def test_a_retraction_in_a_flat_folder_is_of_one_alert(load, tmp_path):
    for ra, name in enumerate(["S230601a", "S230601ab"], start=1):
        write_map(tmp_path / f"{name}.fits", ra)
    (tmp_path / "S230601ab-retraction.json").write_text("{}")
    (tmp_path / "S230601a_not_retracted.md").touch()
    (tmp_path / "S230601a-unretracted.md").touch()
    assert right_ascensions(load(tmp_path)) == {"S230601a": 1.0}


@pytest.mark.parametrize(
    ("best", "other", "reason"),
    [
        ("20230601T113000_preliminary/bayestar", "20230601T100030_preliminary/bayestar", "notice"),
        ("update/bayestar", "initial/bayestar", "notice"),
        ("update/bayestar", "20230601T100030_preliminary/bayestar", "notice"),
        ("Bilby.multiorder", "combined-ext.multiorder", "waves alone"),
        ("bayestar.multiorder", "combined-ext.multiorder", "waves alone"),
        ("initial/Bilby", "update/bayestar", "full inference"),
    ],
)
def test_an_alert_s_best_map(load, tmp_path, best, other, reason):
    paths = [tmp_path / "S230601aa" / f"{name}.fits" for name in (other, best)]
    for path, ra in zip(paths, (2.3, 2.0), strict=True):
        write_map(path, ra)
    for given in (paths, paths[::-1]):
        read = load(given)
        assert right_ascensions(read) == {"S230601aa": 2.0}
        assert reason in read.warnings["duplicate-events"]


def test_gwtc_comes_before_a_later_reanalysis(load):
    catalogues = ["GWTC-2", "GWTC-2.1-confident", "IAS-O3a"]
    table = {"name": ["GW190719_215514"] * 3, "version": [1, 2, 3], "catalog": catalogues}
    table |= {"ra": [1.0] * 3, "dec": [0.5] * 3, "luminosity_distance": [3940.0, 3730, 6000]}
    assert load(table).distance.tolist() == [3730]


def test_samples_need_no_map(make_samples, load, tmp_path):
    own = {"GW170104_101158": make_samples(1), "GW170814_103043": make_samples(2)}
    for name, samples in own.items():
        pd.DataFrame(samples).to_csv(tmp_path / f"{name}.csv", index=False)
    listed = {"name": ["GW191103_012549", "GW191105_143521"], "distance": [990.0, 1150.0]}
    for name, ra in (("GW191103_012549", 1), ("GW170814_103043", 5)):
        write_map(tmp_path / "maps" / f"{name}.fits", ra)
    read = load([*sorted(tmp_path.glob("*.csv")), listed], sky=tmp_path / "maps", population="bbh")
    alone = round(np.median(own["GW170104_101158"]["ra"]), 1)
    expected = {"GW191103_012549": 1, "GW170814_103043": 5, "GW170104_101158": alone}
    assert right_ascensions(read) == pytest.approx(expected, abs=0.11)
    assert "GW170104" not in read.warnings["events-unmatched"]


def test_samples_whose_own_position_is_unclear_are_not_dropped(make_samples, load, tmp_path):
    samples = pd.DataFrame(make_samples()).rename(columns={"ra": "longitude", "dec": "latitude"})
    samples.to_csv(tmp_path / "GW170104_101158.csv", index=False)
    write_map(tmp_path / "maps" / "GW191103_012549.fits", 1)
    inputs = [tmp_path / "GW170104_101158.csv", {"name": ["GW191103_012549"], "distance": [990.0]}]
    with pytest.raises(InputError, match="which frame 'longitude'"):
        load(inputs, sky=tmp_path / "maps", population="bbh")
    write_map(tmp_path / "maps" / "GW170104_101158.fits", 2)
    assert len(load(inputs, sky=tmp_path / "maps", population="bbh").name) == 2


def test_an_analysis_is_found_by_its_waveform(make_samples, load, tmp_path):
    files = {
        "GW191215_223052": ["C01:IMRPhenomXPHM", "C01:Mixed"],
        "GW200115_042309": ["C01:IMRPhenomXPHM:LowSpin", "C01:IMRPhenomXPHM:HighSpin", "C01:Mixed"],
        "GW231123_135430": ["C00:IMRPhenomXPHM-SpinTaylor", "C00:IMRPhenomXO4a", "C00:Mixed"],
    }
    for seed, (name, labels) in enumerate(files.items()):
        with h5py.File(tmp_path / f"{name}.h5", "w") as file:
            for label in labels:
                samples = pd.DataFrame(make_samples(seed)).to_records(index=False)
                file[f"{label}/posterior_samples"] = samples
    read = load(tmp_path, analysis="IMRPhenomXPHM")
    assert [record["analysis"] for record in read.inputs] == [each[0] for each in files.values()]
    with pytest.raises(InputError, match="no single posterior"):
        load(tmp_path, analysis="IMRPhenomX")


def test_samples_of_no_weight_are_not_dropped_rows(make_samples, load):
    samples = pd.DataFrame(make_samples()).assign(weights=1.0, log_likelihood=0.0)
    samples.loc[:99, ["weights", "luminosity_distance"]] = 0, -5
    read = load(samples)
    assert read.distance == pytest.approx(samples.luminosity_distance[100:].median())
    assert read.warnings == {}


def test_what_is_not_read_is_named(load, saved_fit, tmp_path):
    notice = {"alert_type": "INITIAL", "superevent_id": "S230528ay", "event": {"far": 1, "time": 2}}
    (tmp_path / "S230528ay-initial.json").write_text(json.dumps(notice))
    with h5py.File(tmp_path / "mock.h5", "w") as file:
        file["ra"] = file["dec"] = np.zeros((20, 150))
    for path, message in (
        (tmp_path / "S230528ay-initial.json", r"alert notice.*event\.skymap"),
        (tmp_path / "mock.h5", "array of events by samples"),
        (saved_fit, "is a saved fit"),
        (saved_fit / "posterior.nc", "is a saved fit"),
        (saved_fit / "summary.json", "is a saved fit"),
    ):
        with pytest.raises(InputError, match=message):
            load(path)
    for path in (tmp_path / "mock.h5", tmp_path / "S230528ay-initial.json", tmp_path):
        with pytest.raises(InputError, match=r"not a saved fit.*fit it first"):
            dipole_infer.combine([saved_fit, path])


@pytest.mark.parametrize(
    ("size", "rows"), [(200, slice(None)), (200, slice(100)), (200_000, slice(None))]
)
def test_a_rounded_copy_is_not_combined(size, rows):
    table = dipole_infer.simulate(events={"bbh": size}, seed=0).to_pandas()
    rounded = table[rows].round({"ra": 3, "dec": 3, "luminosity_distance": 0, "chirp_mass": 1})
    with pytest.raises(InputError, match="hold the same events"):
        dipole_infer.combine([dipole_infer.measure(table), dipole_infer.measure(rounded)])
