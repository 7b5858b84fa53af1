import numpy as np
import pytest

import dipole_infer
from dipole_infer.physics import sky
from dipole_infer.simulation.mock import Mock
from support import APEX, CMB, assert_unit_pulls, best_fit, table_of, without_sites


def test_a_seed_repeats_a_mock_on_any_number_of_threads():
    mock = dipole_infer.simulate(events={"bbh": 70_000, "bns": 10}, seed=5)
    first, again = table_of(mock), table_of(Mock.of(mock.scenario, 5, threads=1))
    assert all(np.array_equal(first[name], again[name]) for name in first)
    assert len(np.unique(first["ra"])) == 70_010
    assert not np.isin(table_of(Mock.of(mock.scenario, 6))["ra"], first["ra"]).any()


def test_without_a_seed_each_mock_is_new():
    assert dipole_infer.simulate().seed != dipole_infer.simulate().seed


@pytest.mark.parametrize("direction", [(0, 90), (0, 0), (250, -40)])
def test_the_velocity_comes_back_in_any_direction(direction):
    scenario = dipole_infer.simulate(years=0.1, velocity=0.04, direction=direction).scenario
    fits = [best_fit(dipole_infer.measure(Mock.of(scenario, seed))) for seed in range(40)]
    assert_unit_pulls(
        [(velocity - 0.04 * sky.from_degrees(*direction)) / sd for velocity, sd in fits]
    )


def test_aberration_is_the_relativistic_one():
    simulator = next(
        dipole_infer.simulate(velocity=0.3, events={"bbh": 1}).scenario.chunks(0)
    ).simulator
    direction = simulator.detections(np.random.default_rng(0), 200_000).direction
    np.testing.assert_allclose(np.linalg.norm(direction, axis=0), 1, atol=1e-12)
    # The sources of the forward hemisphere crowd into cos(angle) > v/c.
    assert abs((APEX @ direction > 0.3).mean() - 0.5) < 3 * 0.5 / np.sqrt(200_000)


def test_an_intrinsic_dipole_moves_the_counts_alone():
    mock = dipole_infer.simulate(
        events={"bns": 5e5}, velocity=0, intrinsic=0.1, intrinsic_direction=(90, 0), seed=0
    )
    part = dipole_infer.measure(mock).populations["bns"]
    expected = np.array([[0, 0.05, 0], [0, 0, 0], [0, 0, 0]])
    assert (np.abs(part.values - expected) < 3 * part.sigma[:, None]).all()


def test_measurement_errors_have_their_stated_sizes():
    simulator = next(dipole_infer.simulate(events={"bbh": 1}).scenario.chunks(0)).simulator
    random = np.random.default_rng(0)
    truth = simulator.detections(random, 100_000)
    events = simulator.measure(random, truth)
    offset = np.degrees(np.arccos((events.direction * truth.direction).sum(axis=0)))
    assert np.sqrt(np.mean(offset**2) / 2) == pytest.approx(3, rel=0.015)
    assert np.std(events.distance / truth.distance) == pytest.approx(0.2, rel=0.01)
    assert np.std(events.chirp_mass / truth.chirp_mass) == pytest.approx(0.1, rel=0.01)
    assert np.std(events.mass_ratio - truth.mass_ratio) == pytest.approx(0.1, rel=0.01)
    assert events.snr.min() > 9


@pytest.mark.parametrize("name", ["bbh", "bns", "nsbh"])
def test_skipping_hopeless_sources_loses_no_detections(name):
    """The quadrature covers all sources, so it would see a horizon that was drawn too close."""
    mock = dipole_infer.simulate(
        model=without_sites("lvk-o3"), events={name: 20_000}, velocity=0, seed=0
    )
    distance, selection = (
        table_of(mock)["luminosity_distance"],
        mock.scenario.model.selections()[name],
    )
    grid = selection._grid
    expected = np.average(grid.distance, weights=grid.detections)
    assert abs(distance.mean() - expected) < 3 * distance.std() / np.sqrt(len(distance))


def test_a_hypothesis_brings_its_intrinsic_dipole():
    scenario = dipole_infer.simulate(velocity="agn-intrinsic").scenario
    np.testing.assert_allclose(scenario.velocity, CMB * APEX, rtol=1e-4)
    np.testing.assert_allclose(scenario.velocity + scenario.intrinsic / 2, 6e-3 * APEX)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"velocity": 370}, "no unit"),
        ({"velocity": "free"}, "one of isotropic"),
        ({"velocity": (0, 0, 0.01), "direction": (0, 0)}, "one 3-vector"),
        ({"direction": (10, 100)}, "dec"),
        ({"years": -1}, "positive"),
        ({"years": 1, "events": {"bbh": 5}}, "not both"),
        ({"events": {"imbh": 5}}, "no population 'imbh'"),
        ({"events": {"bbh": 2.5}}, "whole number"),
        ({"events": {"bbh": 0}}, "no events"),
        ({"intrinsic_direction": (0, 0)}, "needs an amplitude"),
        ({"seed": -1}, "`seed`"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(dipole_infer.InputError, match=message):
        dipole_infer.simulate(**options)
