"""Posterior samples and sky maps, each reduced to one event."""

import json

import h5py
import healpy
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from scipy import integrate, optimize, stats

from dipole_infer._support.errors import InputError


def compound(samples):
    return np.rec.fromarrays(list(samples.values()), names=list(samples))


def hdf5(path, datasets, **attributes):
    with h5py.File(path, "w") as file:
        file.update(datasets)
        file.attrs.update(attributes)


def pycbc(path, samples, prior, **attributes):
    names = {"mass_1": "mass1", "mass_2": "mass2", "luminosity_distance": "distance"}
    datasets = {f"samples/{names.get(key, key)}": values for key, values in samples.items()}
    hdf5(path, datasets, **({"filetype": "posterior_file"} | attributes))


def pesummary(path, samples, prior):
    datasets = {f"C01:Mixed/priors/samples/{key}": values for key, values in prior.items()}
    datasets["C01:IMRPhenomXPHM/posterior_samples"] = compound(prior)
    hdf5(path, datasets | {"C01:Mixed/posterior_samples": compound(samples)})


def pesummary_chains(path, samples, prior):
    rows = compound(samples)
    hdf5(path, {"run/mcmc_chains/chain_0": rows[:150], "run/mcmc_chains/chain_1": rows[150:]})


def pesummary_early(path, samples, prior):
    group = "posterior_samples/run"
    names, matrix = np.array(list(samples), "S"), np.transpose(list(samples.values()))
    hdf5(path, {f"{group}/parameter_names": names, f"{group}/samples": matrix})


def pesummary_json(path, samples, prior):
    rows = np.transpose(list(samples.values())).tolist()
    part = {"posterior_samples": {"parameter_names": list(samples), "samples": rows}}
    path.write_text(json.dumps({"version": {}, "run": part}))


def gwtc1(path, samples, prior):
    names = ["right_ascension", "declination", "luminosity_distance_Mpc"]
    names += ["m1_detector_frame_Msun", "m2_detector_frame_Msun"]
    parts = {"Overall_posterior": samples, "IMRPhenomPv2_posterior": prior, "prior": prior}
    hdf5(path, {k: np.rec.fromarrays(list(v.values()), names=names) for k, v in parts.items()})


def bilby_hdf5(path, samples, prior):
    parts = {"posterior": samples, "nested_samples": prior}
    hdf5(path, {f"{k}/{key}": values for k, v in parts.items() for key, values in v.items()})


def bilby_json(path, samples, prior):
    parts = {"nested_samples": prior, "posterior": samples}
    content = {k: {"content": pd.DataFrame(v).to_dict("list")} for k, v in parts.items()}
    path.write_text(json.dumps(content))


def text(path, samples, prior):
    pd.DataFrame(samples).to_csv(path, sep=" ", index=False)


def chirp(samples):
    first, second = samples["mass_1"], samples["mass_2"]
    return (first * second) ** 0.6 / (first + second) ** 0.2


@pytest.mark.parametrize(
    "write",
    [
        *(pycbc, pesummary, pesummary_chains, pesummary_early, pesummary_json),
        *(gwtc1, bilby_hdf5, bilby_json, text),
    ],
)
def test_samples_become_one_event(write, tmp_path, make_samples, load, vectors):
    samples = make_samples()
    write(tmp_path / "first.dat", samples, make_samples(seed=1))
    read = load(tmp_path)
    mean = vectors(samples["ra"], samples["dec"]).mean(axis=1)
    np.testing.assert_allclose(read.direction, mean[:, None])
    np.testing.assert_allclose(read.distance, np.median(samples["luminosity_distance"]))
    np.testing.assert_allclose(read.chirp_mass, np.median(chirp(samples)))
    assert (list(read.name), list(read.population), read.warnings) == (["first"], ["bbh"], {})


def test_the_analysis_is_chosen_and_reported(tmp_path, make_samples, load):
    other = make_samples(seed=1)
    pesummary(tmp_path / "a.h5", make_samples(), other)
    assert "analysis C01:Mixed" in load(tmp_path).notes
    read = load(tmp_path, analysis="imrphenomxphm")
    assert read.inputs[0]["analysis"] == "C01:IMRPhenomXPHM"
    np.testing.assert_allclose(read.distance, np.median(other["luminosity_distance"]))
    with pytest.raises(InputError, match="C01:IMRPhenomXPHM, C01:Mixed"):
        load(tmp_path, analysis="SEOBNR")


def test_prior_samples_are_never_read(tmp_path, make_samples, load):
    samples = make_samples()
    gwtc1(tmp_path / "a.h5", samples, samples)
    hdf5(tmp_path / "b.h5", {"prior": compound(samples)})
    pycbc(tmp_path / "c.h5", samples, None, model="test_prior")
    np.save(tmp_path / "GW190412_prior.npy", compound(samples))
    with pytest.raises(InputError, match="no single posterior"):
        load(tmp_path / "a.h5", analysis="prior")
    for name in ("b.h5", "c.h5", "GW190412_prior.npy"):
        with pytest.raises(InputError, match=r"samples of (a|the) prior"):
            load(tmp_path / name)


def test_pycbc_masses_follow_their_remapping(tmp_path, make_samples, load):
    samples = make_samples() | {"redshift": np.full(400, 0.28)}
    for formula, factor in [("mass{}", 1), ("srcmass{}", 1.28), ("srcmass{}*(1+redshift)", 1)]:
        remapped = np.array([[formula.format(n), f"mass{n}"] for n in (1, 2)], "S")
        pycbc(tmp_path / "a.hdf", samples, None, remapped_params=remapped)
        np.testing.assert_allclose(load(tmp_path).chirp_mass, factor * np.median(chirp(samples)))
    pycbc(tmp_path / "a.hdf", samples, None, filetype="emcee_file")
    with pytest.raises(InputError, match="pycbc_inference_extract_samples"):
        load(tmp_path)


@pytest.mark.parametrize("column", ["weights", "log_weight", "logwt"])
def test_weights_act_as_repeats(column, tmp_path, make_samples, load, vectors):
    samples = make_samples()
    repeats = np.where(samples["ra"] > np.median(samples["ra"]), 9, 1)
    repeats *= np.where(samples["luminosity_distance"] > 1500, 4, 1)
    weights = repeats if column == "weights" else np.log(repeats) + 5000
    pycbc(tmp_path / "a.h5", samples | {"logwt": weights}, None, filetype="dynesty_file")
    if column != "logwt":
        pesummary(tmp_path / "a.h5", samples | {column: weights}, samples)
    read = load(tmp_path)
    repeated = {key: np.repeat(values, repeats) for key, values in samples.items()}
    mean = vectors(repeated["ra"], repeated["dec"]).mean(axis=1)
    np.testing.assert_allclose(read.direction[:, 0], mean)
    np.testing.assert_allclose(read.distance, np.median(repeated["luminosity_distance"]), 1e-3)


def test_extracted_pycbc_samples_are_not_weighted_twice(tmp_path, make_samples, load):
    samples = make_samples()
    pycbc(tmp_path / "a.h5", samples | {"logwt": samples["luminosity_distance"]}, None)
    np.testing.assert_allclose(load(tmp_path).distance, np.median(samples["luminosity_distance"]))


def test_unusable_samples_are_counted(tmp_path, make_samples, load):
    samples = make_samples()
    samples["ra"][:4] = np.nan
    pycbc(tmp_path / "a.h5", samples, None)
    assert "4 unusable samples" in load(tmp_path).warnings["rows-dropped"]
    with pytest.raises(InputError, match="4 of 400 samples"):
        load(tmp_path, max_dropped=0)


@pytest.mark.parametrize(
    ("name", "extra", "events"),
    [
        ("a.csv", {}, 400),
        ("a.csv", {"geocent_time": np.full(400, 1.2e9)}, 400),
        ("a.csv", {"logl": np.ones(400), "geocent_time": np.linspace(1.2e9, 1.3e9, 400)}, 400),
        ("a.csv", {"logl": np.ones(400)}, 1),
        ("a.csv", {"geocent_time": 1.2e9 + np.linspace(0, 0.04, 400)}, 1),
        ("GW190425.csv", {}, 1),
        ("posterior.csv", {}, 1),
    ],
)
def test_samples_spread_over_the_sky_are_told_from_events(
    name, extra, events, tmp_path, make_events, load
):
    pd.DataFrame(make_events(400) | extra).drop(columns="population").to_csv(tmp_path / name)
    assert len(load(tmp_path).distance) == events


def test_samples_are_not_mixed_up_with_catalogues(tmp_path, make_samples, make_events, load):
    pycbc(tmp_path / "a.h5", make_samples(), None)
    with pytest.raises(InputError, match="holds one event"):
        load([tmp_path, make_events()])


AXIS = np.array([0.36, -0.48, 0.8])
CONCENTRATION = 4.0
# The mean of a von Mises-Fisher distribution.
MEAN = AXIS * (1 / np.tanh(CONCENTRATION) - 1 / CONCENTRATION)


def density(nside, pixels, nest=True, axis=AXIS):
    return np.exp(CONCENTRATION * axis @ np.array(healpy.pix2vec(nside, pixels, nest)))


@pytest.mark.parametrize("nest", [False, True])
@pytest.mark.parametrize("frame", ["C", "G"])
def test_flat_maps(nest, frame, tmp_path, load):
    position = SkyCoord(*healpy.vec2ang(AXIS, lonlat=True), unit="deg")
    axis = position.galactic.cartesian.xyz.value[:, 0] if frame == "G" else AXIS
    probability = density(32, np.arange(12 * 32**2), nest, axis)
    healpy.write_map(tmp_path / "a.fits.gz", probability, nest=nest, coord=frame, dtype=np.float32)
    read = load(tmp_path)
    np.testing.assert_allclose(read.direction[:, 0], MEAN, atol=2e-4)
    assert (read.distance, list(read.population)) == (None, ["all"])


@pytest.mark.parametrize(("mu", "sigma"), [(900.0, 150.0), (-2000.0, 900.0)])
def test_multi_order_maps(mu, sigma, tmp_path, load):
    coarse, fine = np.arange(6 * 32**2), np.arange(6 * 64**2, 12 * 64**2)
    table = Table(
        {
            "UNIQ": np.concatenate([4 * 32**2 + coarse, 4 * 64**2 + fine]),
            "PROBDENSITY": np.concatenate([density(32, coarse), density(64, fine)]),
        },
        meta={"ORDERING": "NUNIQ", "OBJECT": "GW200129_065458"},
    )
    table["DISTMU"], table["DISTSIGMA"] = mu, sigma
    table["DISTMU"][:50] = np.inf
    table.write(tmp_path / "map_7.fits")
    read = load(tmp_path)

    def below(distance):
        return integrate.quad(lambda r: r**2 * stats.norm.pdf(r, mu, sigma), 0, distance)[0]

    median = optimize.brentq(lambda r: below(r) - below(5000) / 2, 1, 5000, xtol=0.1)
    np.testing.assert_allclose(read.direction[:, 0], MEAN, atol=2e-4)
    np.testing.assert_allclose(read.distance, median, 0.002)
    assert list(read.name) == ["GW200129_065458"]


@pytest.mark.parametrize(
    ("values", "header", "message"),
    [
        (np.ones(12), {}, "ORDERING"),
        (np.ones(12), {"ORDERING": "RING", "COORDSYS": "E"}, "COORDSYS"),
        (np.ones(13), {"ORDERING": "RING"}, "13 pixels"),
        (np.ones(12), {"ORDERING": "RING", "NSIDE": 2**20}, "NSIDE is over the limit"),
        (np.zeros(12), {"ORDERING": "RING"}, "no probability"),
        (np.linspace(-1, 1, 12), {"ORDERING": "RING"}, "negative"),
    ],
)
def test_bad_maps_get_a_message(values, header, message, tmp_path, load):
    Table({"PROB": values}, meta={"PIXTYPE": "HEALPIX"} | header).write(tmp_path / "a.fits")
    with pytest.raises(InputError, match=message):
        load(tmp_path)
