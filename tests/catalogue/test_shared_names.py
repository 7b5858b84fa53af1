"""Names that several tools share, and columns that it would be wrong to pass over."""

import json

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.table import Table

from dipole_infer import Cosmology, InputError


@pytest.fixture
def events(make_events):
    return pd.DataFrame(make_events())


@pytest.mark.parametrize(
    "names",
    [
        {"luminosity_distance": "DL", "chirp_mass": "Mc", "spin": "chi1z"},  # gwbench
        {"luminosity_distance": "d_L", "chirp_mass": "M_c", "spin": "s1_z"},  # Jim
    ],
)
def test_only_gwfast_s_own_names_mean_gpc(events, load, assert_same, names):
    events["luminosity_distance"] /= 25
    table = events.assign(eta=0.24, spin=0.0).rename(columns=names)
    with pytest.raises(InputError, match="does not give the unit"):
        load(table)
    assert_same(load(table, distance_unit="Mpc"), events)
    assert load(table.assign(Phicoal=0.0)).distance.max() > 1e5
    with pytest.raises(InputError, match="does not give the unit"):
        load(table.assign(t_gps=1.2e9))  # which anyone may call a time


def test_a_longitude_beside_pycbc_s_names_has_no_frame(events, load):
    table = events.rename(columns={"ra": "longitude", "dec": "latitude"}).assign(spin1z=0.0)
    with pytest.raises(InputError, match="which frame"):
        load(table)
    assert len(load(table.assign(simulation_id=np.arange(60))).distance) == 60


def test_samples_that_may_be_in_gpc(make_samples, load, tmp_path):
    samples = make_samples()
    in_mpc = np.median(samples["luminosity_distance"])
    with h5py.File(tmp_path / "mock.h5", "w") as file:
        for name, column in samples.items():
            file[f"posterior/{name}"] = column / (1e3 if name == "luminosity_distance" else 1)
    with pytest.raises(InputError, match="does not give the unit"):
        load(tmp_path / "mock.h5")
    assert load(tmp_path / "mock.h5", distance_unit="Gpc").distance == pytest.approx(in_mpc)


def test_distant_samples_in_gpc_follow_the_near_ones(make_samples, load, tmp_path):
    def write(name, seed, distance):
        samples = make_samples(seed)
        samples["luminosity_distance"] *= distance / np.median(samples["luminosity_distance"])
        with h5py.File(tmp_path / name, "w") as file:
            file["posterior"] = pd.DataFrame(samples).to_records(index=False)
        return tmp_path / name

    far, near = write("event_0.h5", 0, 40), write("event_1.h5", 1, 3)
    assert sorted(load([far, near], distance_unit="Gpc").distance) == pytest.approx([3e3, 4e4])
    # Beside a table alone, the flag is the table's, and 40 is GW170817's distance in Mpc.
    table = {"ra": [1.0], "dec": [0.2], "dL": [2.0], "chirp_mass": [30.0], "name": ["a"]}
    assert sorted(load([far, table], distance_unit="Gpc").distance) == pytest.approx([40, 2e3])


def test_pycbc_s_masses_outside_its_files(make_samples, load):
    samples = pd.DataFrame(make_samples()).assign(loglikelihood=0.0, redshift=0.28)
    assert len(load(samples).distance) == 1
    with pytest.raises(InputError, match="source or the detector frame"):
        load(samples.rename(columns={"mass_1": "mass1", "mass_2": "mass2"}))


def test_lalinference_s_logw_is_no_weight(make_samples, load, tmp_path):
    samples = pd.DataFrame(make_samples()).assign(logL=0.0)
    samples["logw"] = samples.luminosity_distance / 200
    median = samples.luminosity_distance.median()
    assert load(samples.assign(deltalogL=0.0)).distance == pytest.approx(median)
    with pytest.raises(InputError, match="may have been drawn by 'logw' already"):
        load(samples)
    with pytest.raises(InputError, match="may have been drawn by 'logw' already"):
        load(samples.assign(logw=100 * samples.logw))
    with h5py.File(tmp_path / "raw.hdf5", "w") as file:
        file["lalinference/lalinference_nest/nested_samples"] = samples.to_records(index=False)
    with pytest.raises(InputError, match="raw points"):
        load(tmp_path / "raw.hdf5")


MEASURED = ["dL_obs", "measured distance [Mpc]", "dist_GW", "obs_luminosity_distance", "dL_noisy"]
MEASURED += ["dL_maxL", "d_obs", "ml_distance", "estimated_distance", "rec_dist", "noisy_dL"]
MEASURED += ["luminosity_distance_measured"]


@pytest.mark.parametrize("heading", MEASURED)
def test_a_measured_distance_beside_a_redshift(events, load, assert_same, heading):
    table = events.rename(columns={"luminosity_distance": heading})
    table["z"] = Cosmology().redshift(1.1 * events.luminosity_distance)
    options = {"mass_frame": "detector"}
    with pytest.raises(InputError, match="may be a measured distance"):
        load(table, **options)
    assert_same(load(table, columns={"luminosity_distance": heading}, **options), events)
    computed = load(table, columns={"luminosity_distance": None}, **options)
    assert computed.distance.sum() == pytest.approx(1.1 * events.luminosity_distance.sum())
    assert f"{heading!r} is not used" in load(events.assign(**{heading: 1.0})).notes


def test_other_distances_are_no_reason_to_stop(events, load):
    headings = ["dist_err", "distance_comoving", "dlogz", "eff_distance", "dlnL", "dL_max"]
    others = dict.fromkeys(
        [*headings, "dLambda_tilde", "luminosity_distance_min", "distance_to_host"], 1.0
    )
    table = events.drop(columns="luminosity_distance").assign(z=0.5, **others)
    assert len(load(table, mass_frame="detector").distance) == 60


def test_a_class_that_is_a_number(events, load):
    table = events.assign(type=np.where(events.population == "bbh", 3, 1), mz1=30.0, mz2=30.0)
    table = table.drop(columns=["population", "chirp_mass"])
    with pytest.raises(InputError, match="'type' has the values 1, 3, which may be classes"):
        load(table, population="bbh")
    read = load(table)
    assert "'type' has the values 1, 3" in read.notes
    assert read.chirp_mass == pytest.approx(30 * 2**-0.2)
    assert len(load(table.assign(type=3), population="bbh").distance) == 60


@pytest.mark.parametrize(
    "filler", [1e20, np.float32(1e20), 1e10, 99_999, 999_999, 2**31 - 1, 9.96921e36, 1e99]
)
@pytest.mark.parametrize("column", ["luminosity_distance", "mass_2_source"])
def test_fill_values_are_missing(events, load, column, filler):
    table = Table.from_pandas(events.drop(columns="chirp_mass"))
    table["mass_1_source"] = table["mass_2_source"] = 20.0
    table[column][[3, 4]] = filler
    read = load(table)
    assert len(read.distance) == 58
    assert "rows-dropped" in read.warnings


def test_a_distance_near_a_filler_is_kept(events, load):
    events.loc[:1, "luminosity_distance"] = 99_999.001, 1e5
    assert len(load(events).distance) == 60


def test_a_filled_snr_is_unknown(events, load):
    events["snr"] = [1e20] + [10.0] * 59
    assert np.isnan(load(events).snr).sum() == 1


def gwosc_page(events, **paging):
    def parameters(row):
        values = {"ra": row.ra, "dec": row.dec, "chirp_mass": row.chirp_mass}
        listed = [{"name": name, "best": value, "unit": ""} for name, value in values.items()]
        return [*listed, {"name": "distance", "best": row.luminosity_distance / 1e3, "unit": "Gpc"}]

    results = [
        {"name": f"event-{row.Index}", "detectors": ["H1"], "default_parameters": parameters(row)}
        for row in events.itertuples()
    ]
    return json.dumps({"next": None, "previous": None, "results": results} | paging)


def test_gwosc_s_second_api_and_its_pages(events, load, assert_same, tmp_path):
    events = events.drop(columns="population")
    (tmp_path / "all.json").write_text(gwosc_page(events))
    assert_same(load(tmp_path / "all.json"), events)

    paths, counts = (
        [tmp_path / "1.json", tmp_path / "2.json"],
        {"num_pages": 2, "results_count": 60},
    )
    paths[0].write_text(gwosc_page(events[:40], next="page=2", page_number=1, **counts))
    paths[1].write_text(gwosc_page(events[40:], previous="page=1", page_number=2, **counts))
    assert_same(load(paths), events)
    for path, message in zip(
        paths, ("1 of 2, with 40 of 60", "2 of 2, with 20 of 60"), strict=True
    ):
        with pytest.raises(InputError, match=f"page {message} events"):
            load(path)


@pytest.mark.parametrize("total", ["results_count", "count"])
def test_a_missing_middle_page_shows_in_the_total(events, load, tmp_path, total):
    events = events.drop(columns="population")
    links = [{"next": "2"}, {"next": "3", "previous": "1"}, {"previous": "2"}]
    paths = [tmp_path / f"{number}.json" for number in range(3)]
    for number, path in enumerate(paths):
        rows = events[20 * number : 20 * number + 20]
        path.write_text(gwosc_page(rows, **links[number], **{total: 60}))
    assert len(load(paths).distance) == 60
    with pytest.raises(InputError, match="one page of several, with 20 of 60 events"):
        load(paths[::2])
