"""Edges inside a distribution, which no window covers."""

import re
from dataclasses import replace

import numpy as np
import pytest

import dipole_infer
from cut_catalogues import held, source_chirp_mass, speed_ratio
from support import codes

VALUES = {
    "chirp_mass": lambda events: events.chirp_mass,
    "distance": lambda events: events.distance,
    "chirp_mass_source": source_chirp_mass,
}


@pytest.fixture(scope="module")
def mock():
    drawn = dipole_infer.simulate(events={"bbh": 6e5}, velocity=0.06, seed=0)
    return list(drawn), drawn.scenario.velocity


def without(chunks, variable, low, high, strays=0):
    def kept(chunk):
        gone = (VALUES[variable](chunk) > low) & (VALUES[variable](chunk) < high)
        gone[np.flatnonzero(gone)[:strays]] = False
        return chunk.select(~gone)

    return held(map(kept, chunks))


def doubt(catalogue, **options):
    warnings = dipole_infer.measure(catalogue, **options).reading.warnings
    return " ".join(warning.message for warning in warnings if warning.code == "uncorrected-cut")


@pytest.mark.parametrize(
    ("variable", "low", "high"),
    [("chirp_mass", 20, 40), ("distance", 1e4, 1.15e4), ("chirp_mass_source", 10, 20)],
)
def test_both_edges_of_a_gap_are_named_from_just_inside(mock, variable, low, high):
    message = doubt(without(mock[0], variable, low, high))
    limits = re.findall(r"(\w+) ([<>]) ([\d.]+)", message)
    assert [limit[:2] for limit in limits] == [(variable, "<"), (variable, ">")]
    assert 0.95 * low < float(limits[0][2]) < low
    assert high < float(limits[1][2]) < 1.05 * high


def test_a_gap_blocks_the_claim_and_its_two_sides_give_the_true_speed(mock):
    catalogue, truth = without(mock[0], "chirp_mass", 20, 40), mock[1]
    fit = dipole_infer.fit(catalogue, max_beta=0.2)
    assert "uncorrected-cut" in codes(fit.warnings)
    assert not fit.summary["detected"]
    ratio, error = speed_ratio(fit.measurement, truth)
    assert ratio > 1 + 5 * error
    (advised,) = re.findall(r'--cut "(.+?)"', doubt(catalogue))
    sides = [dipole_infer.measure(catalogue, cuts=cut) for cut in (advised, "chirp_mass>40")]
    both = dipole_infer.fit(sides, max_beta=0.2)
    assert "uncorrected-cut" not in codes(both.warnings)
    ratio, error = speed_ratio(both.measurement, truth)
    assert abs(ratio - 1) < 3 * error < 0.15


def test_a_cut_with_stray_events_beyond_it_is_noticed(mock):
    catalogue = without(mock[0], "chirp_mass", 0, 20, strays=10)
    assert "chirp_mass > 20." in doubt(catalogue)
    assert not doubt(catalogue, cuts="chirp_mass>20")
    assert not doubt(without(mock[0], "chirp_mass", 0, 20))


@pytest.mark.parametrize("digits", [1, 2, 3])
def test_rounded_values_have_no_gap(mock, digits):
    def rounded(values):
        unit = 10 ** (np.floor(np.log10(values)) + 1 - digits)
        return np.round(values / unit) * unit

    chunk = mock[0][0]
    chunk = replace(chunk, distance=rounded(chunk.distance), chirp_mass=rounded(chunk.chirp_mass))
    assert not doubt(held([chunk]))


@pytest.mark.parametrize("width", [0.005, 0.01, 0.02, 0.03, 0.05, 0.1])
def test_two_narrow_peaks_have_no_gap(mock, width):
    chunk, random = mock[0][0], np.random.default_rng(0)
    masses = random.choice([1.2, 30], len(chunk)) * random.lognormal(0, width, len(chunk))
    assert not doubt(held([replace(chunk, chirp_mass=masses)]))


@pytest.mark.parametrize("name", ["et-2ce", "et-2ce-narrow", "lvk-o3", "lvk-o4"])
def test_the_natural_ends_of_the_neutron_stars_masses_are_no_gap(name):
    """Black holes under the same label lie beyond them."""
    chunks = dipole_infer.simulate(model=name, events={"bns": 1e5, "bbh": 1000}, seed=0)
    assert not doubt(held(replace(chunk, population="bns") for chunk in chunks), model=name)


def test_the_edge_that_a_windowed_cut_makes_in_another_mass_is_no_gap(mock):
    chunk, random = mock[0][0], np.random.default_rng(0)
    ratio = np.where(random.random(len(chunk)) < 0.01, 0.3, 1.0)
    assert not doubt(held([replace(chunk, mass_ratio=ratio)]), cuts="total_mass>50")
