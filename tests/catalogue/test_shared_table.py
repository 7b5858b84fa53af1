"""One table that holds the posterior samples of many events."""

import numpy as np
import pandas as pd
import pytest

from dipole_infer import InputError
from dipole_infer.physics import sky


@pytest.fixture
def stacked(make_samples):
    def stack(heading, names, size=400):
        parts = [pd.DataFrame(make_samples(seed, size)) for seed in range(len(names))]
        named = (part.assign(**{heading: name}) for part, name in zip(parts, names, strict=True))
        return pd.concat(named, ignore_index=True)

    return stack


@pytest.mark.parametrize("names", [["GW150914", "GW170104", "GW170608"], ["a", "b", "c"]])
def test_many_events_samples_in_one_table(make_samples, load, tmp_path, names):
    parts = [pd.DataFrame(make_samples(seed)).assign(name=name) for seed, name in enumerate(names)]
    pd.concat(parts).sample(frac=1, random_state=0).to_csv(tmp_path / "draws.csv", index=False)
    read = load(tmp_path / "draws.csv")
    order = np.argsort(read.name)
    assert list(read.name[order]) == names
    assert read.distance[order] == pytest.approx([p.luminosity_distance.median() for p in parts])
    means = [sky.unit_vector(part.ra, part.dec).mean(axis=1) for part in parts]
    assert read.direction.T[order] == pytest.approx(np.array(means))


def test_a_second_event_far_down_such_a_table(make_samples, load):
    parts = [pd.DataFrame(make_samples(0, 270_000)), pd.DataFrame(make_samples(1))]
    table = pd.concat([parts[0].assign(name="GW150914"), parts[1].assign(name="GW170104")])
    assert len(load(table).name) == 2


def test_separate_events_under_a_few_names_are_no_samples(make_events, load):
    table = pd.DataFrame(make_events(600)).assign(name=["run1", "run2"] * 300)
    with pytest.raises(InputError, match="not plainly one event's"):
        load(table)


def test_every_event_is_read_in_the_same_units(stacked, load):
    table = stacked("name", ["a", "b", "c"])
    # In degrees, the first event lies where its values could be radians.
    is_first = table.name == "a"
    table.loc[~is_first, ["ra", "dec"]] = table[["ra", "dec"]] * 20 + [100, 40]
    # In Gpc, the last lies where its values could be Mpc.
    table["luminosity_distance"] /= np.where(table.name == "c", 50, 1000)
    read = load(table, distance_unit="Gpc")
    by_name = table.groupby("name")
    order = np.argsort(read.name)
    assert np.degrees(sky.angles(read.direction)[0])[order] == pytest.approx(
        by_name.ra.mean(), abs=0.1
    )
    assert read.distance[order] == pytest.approx(1e3 * by_name.luminosity_distance.median())


@pytest.mark.parametrize("heading", ["event_id", "sim_id", "id", "injection"])
@pytest.mark.parametrize("size", [20, 200])
def test_samples_under_an_identifier_are_not_counted_as_events(stacked, load, heading, size):
    table = stacked(heading, range(30), size)
    for given in (table, table.assign(log_likelihood=0.0)):
        with pytest.raises(InputError, match=f"share a value of {heading!r} lie together"):
            load(given)
    read = load(table, columns={"name": heading})
    medians = table.groupby(heading).luminosity_distance.median()
    assert np.sort(read.distance) == pytest.approx(np.sort(medians))


def test_an_identifier_that_groups_nothing_is_passed_over(make_events, make_samples, load):
    events = pd.DataFrame(make_events(600))
    for identifiers in (np.arange(600), np.arange(600) % 20, np.zeros(600)):
        assert len(load(events.assign(sim_id=identifiers)).distance) == 600
    samples = pd.DataFrame(make_samples()).assign(id=np.arange(400) // 100, log_likelihood=0.0)
    assert len(load(samples).distance) == 1


def test_an_identifier_can_be_declined(make_events, load):
    events = pd.DataFrame(make_events(600))
    events["source_id"] = (events.ra > np.pi).astype(int)
    with pytest.raises(InputError, match="lie together"):
        load(events)
    assert len(load(events, columns={"name": None}).distance) == 600


def test_the_reason_is_given_when_a_table_cannot_be_split(stacked, load):
    table = stacked("name", ["GW150914", "GW170104"])
    with pytest.raises(InputError, match="'GW150914' are from several analyses, by column 'wave"):
        load(table.assign(waveform=["IMRPhenom", "SEOBNR"] * 400))
    assert len(load(table.assign(waveform=["IMRPhenom"] * 400 + ["SEOBNR"] * 400)).name) == 2
    table.loc[7, "name"] = ""
    with pytest.raises(InputError, match="index 7: this sample has no event's name"):
        load(table)


def test_weights_on_different_scales_do_not_pass_for_unused_ones(stacked, load):
    table = stacked("name", ["GW150914", "GW170104"])
    table["logwt"] = np.where(table.name == "GW150914", 0, 100) + table.luminosity_distance / 200
    with pytest.raises(InputError, match="may have been drawn by 'logwt' already"):
        load(table)
    read = load(table, columns={"log_weight": None})
    assert read.distance == pytest.approx(table.groupby("name").luminosity_distance.median())
