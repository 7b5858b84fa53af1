import json
import pickle

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from scipy.stats import qmc

import dipole_infer
from dipole_infer._support.cache import digest_of
from dipole_infer.config.model import model_record, stored_model
from dipole_infer.physics.sources import Rows, Sources, SourceTable
from dipole_infer.simulation.detection.horizons import MergersInReach
from dipole_infer.simulation.localisation.bank_store import bank_name
from dipole_infer.simulation.reference_mock import reference_key
from dipole_infer.simulation.simulator import Simulator
from support import APEX, without_sites


class HeavierWhenEarlier(Sources):
    """Neutron stars whose mass grows with redshift, which no model file can describe."""

    def rows(self):
        redshift, ratio = np.mgrid[0.02:10:500j, 0.7:1:7j].reshape(2, -1)
        primary = 1.3 + 0.1 * redshift
        return Rows(redshift, primary, ratio * primary, 200 * redshift**2 * np.exp(-redshift / 1.5))


@pytest.fixture(scope="module")
def outside_fit():
    populations = {"bns": {"own_sources": HeavierWhenEarlier()}}
    model = dipole_infer.load_model().replace(populations=populations)
    return model, dipole_infer.fit(dipole_infer.simulate(model=model, velocity=0.03, seed=0))


def test_a_population_from_outside_the_package(outside_fit):
    model, fit = outside_fit
    alphas = dipole_infer.alpha_priors(model)["bns"].fiducial
    # The threshold cuts deeper than for the formula's 1.08, and the mock's own SNRs agree.
    measured = fit.measurement.populations["bns"].measured_alpha
    assert alphas[0] > 1.15
    assert (abs(measured.mean - alphas) < 3 * measured.sd).all()
    velocity = fit.groups["posterior"]["velocity"].reshape(-1, 3)
    assert (abs(velocity.mean(axis=0) - 0.03 * APEX) < 3 * velocity.std(axis=0)).all()
    assert velocity.std(axis=0).max() < 0.003
    assert not fit.warnings


def with_sources(model, sources, **settings):
    model = dipole_infer.load_model(model)
    population = model.populations["bns"].replace(own_sources=sources, **settings)
    return model.replace(populations={"bns": population})


def selection_of(model, sources, **settings):
    return with_sources(model, sources, **settings).selections()["bns"]


def test_a_fit_under_outside_sources_saves_loads_and_refits(outside_fit, tmp_path):
    model, fit = outside_fit
    fit.save(tmp_path, report=False)
    loaded = dipole_infer.load(tmp_path)
    assert loaded.model == model
    assert dipole_infer.fit(loaded).summary["hypotheses"] == fit.summary["hypotheses"]
    assert (tmp_path / "summary.json").stat().st_size < 30_000  # the rows are not in it


def test_a_model_with_outside_sources_is_stored_as_its_rows():
    model = with_sources("et-2l", HeavierWhenEarlier())
    stored = stored_model(json.loads(json.dumps(model.to_dict())), "stored")
    for copy in (stored, pickle.loads(pickle.dumps(stored)), pickle.loads(pickle.dumps(model))):
        selection = copy.selections()["bns"]
        np.testing.assert_array_equal(selection.sources.rows(), HeavierWhenEarlier().rows())
        assert selection.key() == model.selections()["bns"].key()
    with pytest.raises(dipole_infer.InputError, match="lacks the rows"):
        stored_model(model_record(model), "a summary")


@pytest.mark.parametrize("column", Rows._fields)
def test_other_rows_share_no_cache_and_no_bank(column):
    rows = {"redshift": [0.1, 0.2], "primary": [2, 2], "secondary": [1, 1], "weight": [1, 1]}
    changed = rows | {column: np.multiply(rows[column], [1, 1.01])}
    first, second = (selection_of("et-2l", SourceTable(**values)) for values in (rows, changed))
    assert first.key() != second.key()
    assert bank_name(first) != bank_name(second)
    assert reference_key(first) != reference_key(second)


def test_a_formula_has_the_key_of_the_second_release():
    """Saved fits are correlated with new ones through labels that hold it."""
    assert digest_of(dipole_infer.load_model().selections()["bns"].key())[:12] == "1e8bf69e601b"


def test_forecasts_and_optimal_weights_take_outside_sources():
    model = with_sources("et-2ce", HeavierWhenEarlier())
    mock = dipole_infer.simulate(model=model, events={"bns": 20_000}, velocity=0, seed=0)
    expected = dipole_infer.expected_measurement(model=model, events={"bns": 20_000})
    measured = dipole_infer.measure(mock).populations["bns"]
    # A standard deviation from 20,000 events is good to about 1%.
    assert measured.sigma == pytest.approx(expected.populations["bns"].sigma, rel=0.03)
    optimal = dipole_infer.measure(mock, weights="optimal")
    assert optimal.populations["bns"].weighted_alpha is not None


def neutron_star_table(size, seed):
    """Draw the ready-made models' BNS with none of our code, as a year's mergers at their rate.

    Redshifts are uniform in their logarithm, and weights do the rest. Scrambled Sobol points are
    random, but leave a sampling error far below that of independent ones.
    """
    depth, *masses = qmc.Sobol(3, seed=seed).random(size).T
    redshift = 10 * 1e-4**depth
    width = redshift * np.log(1e4) / size
    volume = 4 * np.pi * FlatLambdaCDM(67, 0.308).differential_comoving_volume(redshift).value
    rate = 31.054248305 * (1 + 3**-5.7) * (1 + redshift) ** 2.7 / (1 + ((1 + redshift) / 3) ** 5.7)
    secondary, primary = 1 + 1.5 * np.sort(masses, axis=0)
    return Rows(redshift, primary, secondary, rate * volume / 1e9 / (1 + redshift) * width)


@pytest.mark.parametrize("model", ["et-2ce", "et-2l"])
def test_a_table_drawn_from_a_formula_has_its_alphas_and_its_count(model):
    def results(selection):
        return np.array([*selection.alphas(), selection.events_per_year()])

    tables = [SourceTable(*neutron_star_table(4096, seed)) for seed in range(16)]
    each = np.array([results(selection_of(model, table)) for table in tables])
    error = each.std(axis=0, ddof=1) / np.sqrt(len(tables))
    formula = results(dipole_infer.load_model(model).selections()["bns"])
    # Student's t, with 15 degrees of freedom, passes 4 once in a thousand.
    assert (abs(each.mean(axis=0) - formula) < 4 * error).all()
    assert error[:3].max() < 1e-3


@pytest.mark.parametrize("model", [without_sites("lvk-o3"), "lvk-o3"], ids=["averaged", "located"])
def test_draws_follow_the_weights_and_lose_no_faint_rows(model):
    """These networks see 1e-5 of the weight. The sums over rows know nothing of horizons."""
    selection = selection_of(model, SourceTable(*neutron_star_table(4096, seed=0)))
    simulator = Simulator("bns", selection, np.zeros(3), np.zeros(3))
    truth, grid = simulator.detections(np.random.default_rng(0), 20_000), selection._grid
    for drawn, rows in ((truth.distance, grid.distance), (truth.chirp_mass, grid.chirp_mass)):
        assert abs(drawn.mean() - grid.mean(rows)) < 3 * drawn.std() / np.sqrt(len(drawn))


@pytest.mark.parametrize("model", ["et-2ce", "lvk-o3"])
@pytest.mark.parametrize("mass", [1.4, 30, 300])
@pytest.mark.parametrize("beta", [0.01, 0.5])
def test_horizons_allow_for_the_observers_motion(model, mass, beta):
    selection = selection_of(model, SourceTable([0.25], [mass], [mass]))
    doppler = np.sqrt((1 + beta) / (1 - beta)) ** np.array([1, 0, -1])  # ahead, at rest, behind
    distance, seen = selection.cosmology.luminosity_distance(0.25) / doppler, 1.25 * mass / doppler
    snr_squared = selection.network.snr_squared(distance, seen / 2**0.2, 2 * seen, cutoff=1)
    assert (MergersInReach(selection, beta).horizons(snr_squared) == 1).all()


def test_sources_that_are_all_out_of_reach_are_refused():
    model = with_sources("et-2ce", SourceTable([50], [5000], [5000]))
    with pytest.raises(dipole_infer.InputError, match="can detect none"):
        list(dipole_infer.simulate(model=model, events={"bns": 10}))


def test_a_count_overrides_the_weights():
    selection = selection_of("et-2ce", HeavierWhenEarlier(), events_per_year=5)
    assert selection.events_per_year() == 5
    assert selection.implausible_rate() is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"redshift": [1]}, "of one length"),
        ({"redshift": [1, np.nan]}, "finite values.*index 1"),
        ({"redshift": [0, 1]}, "above 0.*index 0"),
        ({"redshift": [1, 6000]}, "at most 100"),
        ({"secondary": [1, -1]}, "positive masses"),
        ({"secondary": [1, 3]}, "heavier mass"),
        ({"weight": [1, -1]}, "weight of 0 or more"),
        ({"weight": 0}, "at least one row"),
    ],
)
def test_rows_that_cannot_be_mergers_are_refused(changes, message):
    with pytest.raises(dipole_infer.InputError, match=message):
        SourceTable(**{"redshift": [1, 2], "primary": [2, 2], "secondary": [1, 1]} | changes)


def test_a_subclass_is_checked_as_a_table_is():
    class Swapped(Sources):
        def rows(self):
            return Rows(*np.array([[1.0], [1.0], [2.0], [1.0]]))

    with pytest.raises(dipole_infer.InputError, match="heavier mass"):
        with_sources("et-2ce", Swapped())


@pytest.mark.parametrize("setting", [{"rate": {"gamma": 1}}, {"local_rate": 30}])
def test_settings_of_the_formula_are_never_ignored(setting):
    with pytest.raises(dipole_infer.InputError, match="take the place of"):
        with_sources("et-2ce", HeavierWhenEarlier(), **setting)
