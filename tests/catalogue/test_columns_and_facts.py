"""Nothing that is known of events is lost between a file, a catalogue and a file again."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from astropy.cosmology import LambdaCDM, Planck18

from dipole_infer import measure, shuffled_estimators, simulate
from dipole_infer._support.errors import InputError
from dipole_infer.catalogue import Catalogue, Events, headings, read_catalogue, write_catalogue
from dipole_infer.catalogue.columns import COLUMNS, Column
from dipole_infer.catalogue.events import CataloguePass
from dipole_infer.catalogue.read import read_for_model
from dipole_infer.physics.cosmology import Cosmology

SUFFIXES = ["parquet", "csv", "csv.gz", "txt", "ecsv", "feather", "hdf5", "fits", "npz"]


@pytest.fixture
def duration(monkeypatch):
    def longest(samples, weights):
        return samples.max()

    record = Column("signal_duration", "tau", "s", valid=(0, 1e4), reduce=longest)
    monkeypatch.setitem(COLUMNS, "duration", record)
    caches = (headings._known_spellings, headings.parse_heading)
    for cache in caches:
        cache.cache_clear()
    yield
    for cache in caches:
        cache.cache_clear()


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_new_column_is_one_record(suffix, duration, tmp_path, make_samples):
    minutes = np.append(np.linspace(1, 2, 399), 1e6)  # The last is out of range.
    for seed, extra in enumerate([{"Tau [min]": minutes}, {}, {"tau": minutes}]):
        pd.DataFrame(make_samples(seed) | extra).to_csv(tmp_path / f"posterior_{seed}.csv")
    write_catalogue(read_catalogue(tmp_path), tmp_path / f"out.{suffix}")
    (events,) = read_catalogue(tmp_path / f"out.{suffix}")
    np.testing.assert_array_equal(events.extra["duration"], [120, np.nan, 2])
    assert events.select(np.array([2])).columns()["duration"] == [2]


def test_a_column_without_a_record_is_not_dropped_in_silence(tmp_path):
    events = Events("bbh", np.eye(3), extra={"spin": np.zeros(3)})
    with pytest.raises(InputError, match="spin has no record"):
        write_catalogue(Catalogue(lambda reading: iter([events])), tmp_path / "a.csv")


def test_each_pass_returns_a_reading_of_its_own(make_events):
    def scan(catalogue):
        list(chunks := CataloguePass(catalogue))
        return chunks.reading

    for catalogue in (read_catalogue(make_events()), simulate(events={"bbh": 60}, seed=1)):
        first = scan(catalogue)
        first.inputs[0]["events"] += 1
        first.notes.clear()
        second = scan(catalogue)
        assert (second.inputs[0]["events"], len(second.notes)) == (60, 1)


def facts(load, source, **options):
    record = load(source, **options).inputs[0]
    return {key: record[key] for key in ("kinematics", "real", "classified") if key in record}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_facts_survive_two_copies(suffix, tmp_path, make_events, make_samples, load):
    unlabelled = make_events()
    del unlabelled["population"]
    pd.DataFrame(make_samples()).to_csv(tmp_path / "posterior.csv")
    names = [f"GW1911{day:02}_012549" for day in range(1, 21)]
    cases = [
        (simulate(events={"bbh": 30}, kinematics="full", seed=1), {"kinematics": "full"}),
        (unlabelled, {"classified": "chirp_mass"}),
        (tmp_path / "posterior.csv", {"real": True, "classified": "components"}),
        (make_events(20) | {"name": names}, {"real": True}),
        (make_events(), {}),
    ]
    for number, (source, expected) in enumerate(cases):
        assert facts(load, source) == expected
        for copy in "ab":
            write_catalogue(read_catalogue(source), tmp_path / f"{copy}{number}.{suffix}")
            source = tmp_path / f"{copy}{number}.{suffix}"
            assert facts(load, source) == expected


def test_plain_text_names_the_kinematics_unless_they_are_the_default(tmp_path, load):
    for model, named in [("et-2ce", False), ("et", True)]:
        mock = simulate(model=model, events={"bbh": 30}, kinematics="paper", seed=1)
        write_catalogue(mock, tmp_path / f"{model}.csv")
        assert ("kinematics" in pd.read_csv(tmp_path / f"{model}.csv")) == named


def test_stored_mocks_without_the_key_have_the_papers_kinematics(tmp_path, make_events, load):
    old = tmp_path / "a.parquet"
    write_catalogue(read_catalogue(make_events()), old, metadata={"simulator": "0.1.0"})
    assert facts(load, old) == {"kinematics": "paper"}
    write_catalogue(simulate(events={"bbh": 30}, kinematics="full", seed=1), tmp_path / "b.h5")
    with pytest.raises(InputError, match="different kinematics"):
        write_catalogue(read_catalogue(tmp_path), tmp_path / "both.csv")


@pytest.mark.parametrize("chosen", [{}, {"nsbh": True}, {"cosmology": Planck18}])
def test_a_catalogue_follows_the_model_unless_the_user_chose(chosen, make_events, load):
    table = make_events()
    table = {"mass_1_source": table.pop("chirp_mass"), "mass_2_source": np.full(60, 1.5)} | table
    del table["population"]
    model = SimpleNamespace(cosmology=Cosmology(hubble_constant=90), populations=["bbh", "bns"])
    direct = load(read_for_model(table, model, chosen))
    opened = read_catalogue(table, **chosen)
    later = load(read_for_model(opened, model, {}))
    np.testing.assert_array_equal(later.chirp_mass, direct.chirp_mass)
    assert list(later.population) == list(direct.population)
    assert ("nsbh" in later.population) == ("nsbh" in chosen)
    same = np.allclose(np.sort(later.chirp_mass), np.sort(load(opened).chirp_mass))
    assert same == ("cosmology" in chosen)
    selected = load(read_for_model(read_catalogue(opened, population="bns"), model, {}))
    np.testing.assert_array_equal(selected.chirp_mass, later.chirp_mass[later.population == "bns"])


def test_reading_first_changes_no_measurement(make_events):
    table = make_events(400) | {"mass_ratio": np.linspace(0.1, 1, 400)}
    table["chirp_mass"] *= 2
    del table["population"]
    opened = read_catalogue(table)
    assert "nsbh" in {events.population for events in opened}
    np.testing.assert_array_equal(measure(opened).values, measure(table).values)
    first, second = (shuffled_estimators(source, shuffles=2) for source in (opened, table))
    np.testing.assert_equal(first, second)
    assert not [name for name in first if "nsbh" in name]


def test_astropy_cosmologies_are_followed_exactly(load):
    redshift = np.geomspace(0.001, 30, 40)
    distance = Planck18.luminosity_distance(redshift).value
    table = {"ra": np.linspace(0, 6, 40), "dec": np.zeros(40), "mc_source": np.ones(40)}
    for given in ({"z": redshift}, {"distance": distance}):
        read = load(table | given, cosmology=Planck18)
        np.testing.assert_allclose(read.distance, distance, 1e-8)
        np.testing.assert_allclose(read.chirp_mass, 1 + redshift, 1e-8)
    with pytest.raises(InputError, match="does not rise with redshift"):
        load(table, cosmology=LambdaCDM(70, 0.3, 1.7))
    with pytest.raises(InputError, match="such as Planck18"):
        load(table, cosmology="Planck18")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_events_without_a_direction_survive(suffix, tmp_path, make_events, vectors, load):
    table = make_events(4000)
    direction = 0.9 * vectors(table["ra"], table["dec"]) * (np.arange(4000) % 20 == 0)
    events = Events("bbh", direction, table["luminosity_distance"], table["chirp_mass"])
    write_catalogue(Catalogue(lambda reading: iter([events])), tmp_path / f"a.{suffix}")
    read = load(tmp_path / f"a.{suffix}")
    np.testing.assert_allclose(read.direction, direction, rtol=1e-12)
    assert not read.warnings
    if suffix == "csv":
        unlabelled = load(pd.read_csv(tmp_path / "a.csv").drop(columns="population"))
        assert unlabelled.direction.shape == (3, 4000)
