"""A mock's times turn its events back to where they stood over the detectors."""

from dataclasses import replace

import erfa
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dipole_infer
from dipole_infer.physics.sites import SITES, rotation_angle
from dipole_infer.simulation.event_times import START, observing_days

YEAR = 365.25 * 86_400
GPS_ZERO = 2444244.5  # the Julian date of 1980-01-06


def chunk_and_truth(mock):
    """The first chunk of a mock, the sources behind it, and the generator after drawing them."""
    recipe = next(mock.scenario.chunks(mock.seed))
    random = np.random.Generator(np.random.SFC64(recipe.seed))
    return recipe.draw(), recipe.simulator.detections(random, recipe.events), random


def earth_fixed(direction, time):
    """Turn ICRS vectors by the IAU's full matrix, with precession and nutation."""
    days = time / 86_400
    matrices = erfa.c2t00b(GPS_ZERO, days + 51.184 / 86_400, GPS_ZERO, days - 18 / 86_400, 0, 0)
    return np.einsum("nij,jn->in", matrices, direction)


def test_a_time_is_when_the_source_stood_over_its_longitude():
    mock = dipole_infer.simulate(model="et-2l", events={"bbh": 3000}, velocity=0.05, seed=1)
    events, truth, _ = chunk_and_truth(mock)
    x, y, _ = truth.direction
    error = rotation_angle(events.extra["time"]) - (np.arctan2(y, x) - truth.longitude)
    assert np.abs(np.angle(np.exp(1j * error))).max() < 1e-8


def zenith_pulls(direction, time, site):
    """How far the directions crowd to a site's longitude, and to 90 degrees east of it.

    A pattern in (n.zenith)^2 has the term sin(dec) cos(dec) cos(longitude from the site's).
    """
    x, y, z = earth_fixed(direction, time)
    terms = z * (x + 1j * y) * np.exp(-1j * np.radians(SITES[site].longitude))
    return [part.mean() / stats.sem(part) for part in (terms.real, terms.imag)]


def test_the_times_bring_out_the_antenna_pattern():
    """A triangle hears best overhead and underfoot, and alike towards the east and the west."""
    events, truth, _ = chunk_and_truth(
        dipole_infer.simulate(model="et", events={"bns": 30_000}, seed=2)
    )
    towards, across = zenith_pulls(truth.direction, events.extra["time"], "sardinia")
    assert towards > 20  # so that an hour's error, of 15 degrees, would show across
    assert abs(across) < 3.5


def test_measured_directions_show_the_pattern_unless_the_times_are_shuffled():
    (events,) = dipole_infer.simulate(model="et-2l", events={"bns": 20_000}, seed=2)
    time = events.extra["time"]
    assert zenith_pulls(events.direction, time, "sardinia")[0] > 5
    shuffled = np.random.default_rng(0).permutation(time)
    assert np.abs(zenith_pulls(events.direction, shuffled, "sardinia")).max() < 3.5


def test_times_change_no_other_value():
    mock = dipole_infer.simulate(model="et-ce", events={"bbh": 500}, seed=3)
    events, truth, random = chunk_and_truth(mock)
    recipe = next(mock.scenario.chunks(3))
    longer = recipe._replace(simulator=replace(recipe.simulator, days=9999)).draw()
    for key, column in recipe.simulator.measure(random, truth).columns().items():
        np.testing.assert_array_equal(events.columns()[key], column)
        np.testing.assert_array_equal(longer.columns()[key], column)


def test_each_population_fills_the_years_evenly_from_2035():
    assert sum(erfa.cal2jd(2035, 1, 1)) == GPS_ZERO + (START - 18) / 86_400
    chunks = list(dipole_infer.simulate(model="et-2l", years=0.2, seed=4))
    assert len(chunks) == 2
    for events in chunks:
        share = (events.extra["time"] - START) / (0.2 * YEAR)
        assert share.min() >= 0
        assert 1 - 1 / 73 < share.max() < 1  # the last part of a day is lost
        assert stats.kstest(share / share.max(), "uniform").pvalue > 0.003


@pytest.mark.parametrize(
    ("events", "yearly", "days"),
    [(10, 1e5, 1), (100_000, 1e5, 366), (1, 0.6, 305), (10**9, 60.0, 36_624), (5, 0.0, 36_624)],
)
def test_the_days_are_at_least_one_and_at_most_a_century(events, yearly, days):
    assert observing_days(events, yearly) == days


def test_mocks_without_sites_have_no_times():
    assert "time" not in dipole_infer.simulate(events={"bbh": 10}, seed=0).to_pandas()


def test_mocks_of_one_day_are_not_taken_for_copies_samples_or_real_events(tmp_path):
    model = dipole_infer.load_model("et-2l")
    crowded = model.populations["bbh"].replace(local_rate=None, events_per_year=1e7)
    model = model.replace(populations={"bbh": crowded})
    for seed in range(3):
        table = dipole_infer.simulate(model=model, events={"bbh": 10_000}, seed=seed).to_pandas()
        assert np.ptp(table["time"]) < 86_400
        table.to_parquet(tmp_path / f"{seed}.parquet")
    reading = dipole_infer.catalogue.Reading()
    assert sum(map(len, dipole_infer.read_catalogue(tmp_path).stream(reading))) == 30_000
    assert not reading.warnings
    assert not any("real" in record for record in reading.inputs)

    # The same times at other positions are still known again.
    again = pd.read_parquet(tmp_path / "0.parquet")
    again.assign(dec=-again["dec"]).to_parquet(tmp_path / "3.parquet")
    with pytest.raises(dipole_infer.InputError, match="same events"):
        dipole_infer.read_catalogue(tmp_path)
