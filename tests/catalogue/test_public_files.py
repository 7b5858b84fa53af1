"""Other people's files, against values worked out here with other libraries."""

import json

import h5py
import healpy
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits

from dipole_infer._support.errors import InputError
from dipole_infer.catalogue import read_catalogue, write_catalogue


def chirp(first, second):
    return (first * second) ** 0.6 / (first + second) ** 0.2


def count_estimator(read):
    return 1.5 * read.direction.mean(axis=1)


def chi_squared(read):
    """The nine estimators against isotropy, with the empirical covariance."""
    weights = [1 - column / column.mean() for column in (read.distance, read.chirp_mass)]
    terms = np.concatenate([weight * read.direction for weight in (0.5, *weights)])
    total = terms.sum(axis=1)
    return total @ np.linalg.solve(terms @ terms.T, total)


def test_the_second_open_catalogue(shared_data, tmp_path, load):
    catalogue = read_catalogue(shared_data / "real/2-ogc", population="bbh")
    write_catalogue(catalogue, tmp_path / "collected.csv")
    for read in (load(catalogue), load(tmp_path / "collected.csv")):
        assert (len(read.name), read.warnings) == (30, {})
        np.testing.assert_allclose(count_estimator(read), [0.0758, 0.0831, -0.0264], atol=5e-5)
        assert chi_squared(read) == pytest.approx(15.42, abs=0.005)


def test_o3b_maps_joined_to_the_medians(shared_data, load):
    real = shared_data / "real"
    read = load(real / "gwtc4-medians.json", sky=real / "o3b-skymaps")
    np.testing.assert_allclose(count_estimator(read), [0.0039, 0.1060, 0.0650], atol=5e-5)
    assert chi_squared(read) == pytest.approx(9.88, abs=0.005)
    assert list(read.warnings) == ["events-unmatched"]
    assert "32 bbh, 4 nsbh" in read.notes


def test_medians_alone_are_doubted(shared_data, load):
    read = load(shared_data / "real/gwtc4-medians.json")
    np.testing.assert_allclose(count_estimator(read), [-0.434, 0.063, -0.011], atol=5e-4)
    assert list(read.warnings) == ["point-positions"]


@pytest.mark.parametrize("name", ["agn_3yr.parquet", "cmb_3yr.parquet", "small.csv"])
def test_reference_mocks_raise_no_guard(name, shared_data, load):
    read = load(shared_data / "reference-mocks" / name)
    assert (len(read.distance), read.warnings) == (400 if "csv" in name else 525_000, {})


@pytest.mark.parametrize(("name", "events"), [("event-versions.csv", 36), ("gw_events.xlsx", 35)])
def test_gwosc_lists_need_sky_maps(name, events, shared_data, load):
    path = shared_data / "wrong-input" / name
    with pytest.raises(InputError, match=r'no sky position.*sky="DIR"'):
        load(path)
    read = load(path, sky=shared_data / "real/o3b-skymaps")
    table = pd.read_csv(path) if "csv" in name else pd.read_excel(path)
    latest = table.sort_values("version").drop_duplicates("name", keep="last").set_index("name")
    rows = latest.loc[read.name]
    assert len(rows) == events
    np.testing.assert_allclose(read.distance, rows.luminosity_distance)
    np.testing.assert_allclose(read.chirp_mass, rows.chirp_mass_source * (1 + rows.redshift))
    assert ("GW200105_162426" in read.warnings["events-unmatched"]) == (events == 35)


@pytest.mark.parametrize(
    ("name", "ra", "dec", "length"),
    [("S190425z", 4.378, 0.089, 0.143), ("GW170817", 3.421, -0.3635, 0.9988)],
)
def test_maps_with_unsigned_tile_numbers(name, ra, dec, length, shared_data, load, vectors):
    read = load(shared_data / f"real/single-events/{name}_unsigned_uniq.fits")
    np.testing.assert_allclose(read.direction[:, 0], length * vectors(ra, dec), atol=1e-3)


def test_a_folder_of_mixed_files_counts_each_event_once(shared_data, load):
    read = load(shared_data / "real/single-events")
    assert sorted(read.name) == ["GW170608", "GW170817", "GW231223_032836", "S190425z"]


def test_a_metafile_of_something_else(shared_data, load):
    with pytest.raises(InputError, match=r"m, b, logf, with no sky position.*columns="):
        load(shared_data / "wrong-input/pesummary_line_fit.h5")


@pytest.mark.parametrize(
    "name", ["gwfish_BBH_pop_test.hdf5", "gwfish_BNS_data.txt", "Errors_ET_BNS_SNR8.txt"]
)
def test_gwfish(name, shared_data, load, assert_same):
    path = shared_data / "other-tools" / name
    if name.endswith("hdf5"):
        with h5py.File(path) as file:
            names = file["root/block0_items"].asstr()[()]
            table = pd.DataFrame(file["root/block0_values"][()], columns=names)
    else:
        table = pd.read_csv(path, sep=" ")
    with pytest.raises(InputError, match="mass_frame="):
        load(path)
    for frame, factor in [("source", 1 + table.redshift), ("detector", 1)]:
        read = load(path, mass_frame=frame)
        assert_same(read, table.assign(chirp_mass=chirp(table.mass_1, table.mass_2) * factor))
        assert list(read.warnings) == ["errors-unused" if "network_SNR" in table else "injections"]


def test_gwfast(shared_data, load, assert_same):
    path = shared_data / "other-tools/gwfast_BNS_100ev_pop.csv"
    table = pd.read_csv(path)
    expected = {"ra": table.phi, "dec": np.pi / 2 - table.theta, "population": ["bns"] * 100}
    expected["luminosity_distance"] = 1000 * table.dL
    expected["chirp_mass"] = chirp(table.m1_src, table.m2_src) * (1 + table.z)
    assert_same(load(path), expected)
    assert_same(load(table[["Mc", "eta", "dL", "theta", "phi", "Phicoal"]]), expected)


def test_observing_scenarios(shared_data, load, assert_same):
    path = shared_data / "other-tools/bns_O4_injections.dat"
    table = pd.read_csv(path, sep="\t")
    expected = {"ra": table.longitude, "dec": table.latitude, "population": ["bns"] * 2000}
    expected |= {"luminosity_distance": table.distance}
    assert_same(load(path), expected | {"chirp_mass": chirp(table.mass1, table.mass2)})


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("other-tools/posterior_samples.dat", None),
        ("other-tools/bilby_result.json", None),
        ("real/single-events/GW170608_GWTC-1.hdf5", "Overall_posterior"),
        ("real/single-events/GW170817_GWTC-1.hdf5", "IMRPhenomPv2NRT_lowSpin_posterior"),
    ],
)
def test_samples(name, part, shared_data, load, vectors):
    path = shared_data / name
    if part:
        with h5py.File(path) as file:
            rows = file[part][()]
        distance, ra, dec, first, second = (rows[key] for key in rows.dtype.names[1:6])
    elif name.endswith("json"):
        rows = pd.DataFrame(json.loads(path.read_text())["posterior"]["content"])
        distance, ra, dec = rows.luminosity_distance, rows.ra, rows.dec
        first, second = rows.mass_1, rows.mass_2
    else:
        rows = pd.read_csv(path, sep=r"\s+")
        distance, ra, dec, first, second = rows.distance, rows.ra, rows.dec, rows.m1, rows.m2
    read = load(path)
    np.testing.assert_allclose(read.direction, vectors(ra, dec).mean(axis=1)[:, None])
    np.testing.assert_allclose(read.distance, np.median(distance))
    np.testing.assert_allclose(read.chirp_mass, np.median(chirp(first, second)))
    assert read.inputs[0].get("analysis") == part


@pytest.mark.parametrize("event", ["GW170817", "S190425z", "GW231223_032836"])
def test_maps(event, shared_data, load):
    (path,) = (shared_data / "real/single-events").glob(f"*{event}*.fits.gz")
    with fits.open(path, decompress_in_memory=True) as file:
        data, header = file[1].data, file[1].header
    if "UNIQ" in data.names:
        nside = 2 ** (np.log2(data["UNIQ"] / 4) // 2).astype(int)
        pixels, weights = data["UNIQ"] - 4 * nside**2, data["PROBDENSITY"] / nside**2
    else:
        nside, pixels = header["NSIDE"], np.flatnonzero(data["PROB"])
        weights = data["PROB"][pixels]
    mean = np.average(healpy.pix2vec(nside, pixels, nest=True), axis=1, weights=weights)
    read = load(path)
    np.testing.assert_allclose(read.direction[:, 0], mean, atol=1e-9)
    assert abs(read.distance[0] - header["DISTMEAN"]) < 0.1 * header["DISTSTD"]
    assert list(read.name) == [event]
