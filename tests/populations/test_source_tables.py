"""Tables of sources, which the model's network detects."""

import numpy as np
import pandas as pd
import pytest

import dipole_infer
import own_tables
from dipole_infer import InputError
from dipole_infer.config.model import model_notes
from dipole_infer.physics.alpha import cross_covariance
from dipole_infer.physics.population_table import SAMPLE_ROWS
from dipole_infer.physics.sources import SourceTable
from dipole_infer.simulation.simulator import Simulator
from support import APEX, ROOT, best_fit, without_sites

ROWS = 200_000


def with_table(model, table, **settings):
    entry = {"sources": table, "years": own_tables.years_of(len(table["redshift"]))} | settings
    return dipole_infer.load_model(model).replace(populations={"bns": entry})


@pytest.fixture(scope="module")
def table():
    return own_tables.sources(ROWS, seed=0)


@pytest.fixture(scope="module")
def model(table):
    return with_table("et-2ce", table, errors={"chirp_mass": 0.01})


def test_a_table_of_the_papers_neutron_stars_has_their_alphas_and_their_forecast(model):
    prior = dipole_infer.alpha_priors(model)["bns"]
    assert prior.fiducial == pytest.approx([1.084, 0.916, 0.962], abs=0.01)
    formula = dipole_infer.load_model()
    formula = formula.replace(populations={"bns": formula.populations["bns"]})
    ours, theirs = (
        dipole_infer.forecast(model=each, years=10, velocity="agn", realisations=20).summary
        for each in (model, formula)
    )
    assert ours["events"]["bns"] == pytest.approx(theirs["events"]["bns"], rel=0.03)
    for part, key in (("fisher", "sigma_beta"), ("posterior", "sd_beta"), ("ln_bayes", "median")):
        assert ours[part][key] == pytest.approx(theirs[part][key], rel=0.03)


def test_the_same_holds_for_the_selection_of_a_network_with_sites(table):
    ours, theirs = (
        each.selections()["bns"]
        for each in (with_table("et-2l", table), dipole_infer.load_model("et-2l"))
    )
    assert ours.alphas() == pytest.approx(theirs.alphas(), abs=0.01)
    assert ours.events_per_year() == pytest.approx(theirs.events_per_year(), rel=0.03)


@pytest.mark.parametrize("threshold", [9, 30, 100])
def test_the_stored_sample_has_the_alphas_of_all_the_rows(model, table, threshold):
    """At the highest threshold, one row in 500 is detected."""
    sampled = model.replace(network=model.network.replace(snr_threshold=threshold))
    whole = sampled.replace(populations={"bns": {"own_sources": SourceTable(*table.values())}})
    assert len(sampled.populations["bns"].table.sample.weight) <= SAMPLE_ROWS
    ours, theirs = (each.selections()["bns"] for each in (sampled, whole))
    assert ours.alphas() == pytest.approx(theirs.alphas(), abs=0.01)
    assert ours.detected_fraction() == pytest.approx(theirs.detected_fraction(), rel=0.01)


@pytest.mark.long
def test_the_prior_is_as_wide_as_tables_differ():
    priors = [
        dipole_infer.alpha_priors(
            with_table("et-2ce", own_tables.sources(1500, seed), alpha_floor=0)
        )
        for seed in range(40)
    ]
    scatter = np.std([prior["bns"].fiducial for prior in priors], axis=0, ddof=1)
    claimed = np.mean([prior["bns"].sd for prior in priors], axis=0)
    assert scatter / claimed == pytest.approx(1, abs=3 / np.sqrt(2 * 39))


def test_runs_share_the_error_of_one_table_and_not_of_two():
    def prior(seed, threshold):
        model = with_table("et-2ce", own_tables.sources(3000, seed), alpha_floor=0)
        louder = model.replace(network=model.network.replace(snr_threshold=threshold))
        return dipole_infer.alpha_priors(louder)["bns"]

    first, same_table, other_table = prior(0, 9), prior(0, 9.2), prior(1, 9.2)
    assert (np.diag(cross_covariance(first, same_table)) > 0.9 * first.sd * same_table.sd).all()
    assert not cross_covariance(first, other_table).any()


@pytest.mark.parametrize("logarithm", [False, True])
def test_weights_undo_a_table_that_favours_near_sources(table, model, logarithm):
    chance = np.exp(-table["redshift"] / 3)
    kept = np.random.default_rng(1).random(ROWS) < chance
    weights = {"log_weight": -np.log(chance)} if logarithm else {"weight": 1 / chance}
    thinned = {name: column[kept] for name, column in (table | weights).items()}
    ours = with_table("et-2ce", thinned, years=own_tables.years_of(ROWS)).selections()["bns"]
    theirs = model.selections()["bns"]
    assert ours.alphas() == pytest.approx(theirs.alphas(), abs=0.01)
    assert ours.events_per_year() == pytest.approx(theirs.events_per_year(), rel=0.01)


def test_each_row_is_observed_once_and_boosted_where_it_is(table):
    table = table | own_tables.isotropic(np.random.default_rng(1), ROWS)
    exact = dipole_infer.load_model()
    errors = dict.fromkeys(("sky", "distance", "chirp_mass"), 0)
    exact = exact.replace(populations={"bns": exact.populations["bns"].replace(errors=errors)})
    beta = 0.05
    mock = dipole_infer.simulate(model=exact, catalogue=table, velocity=[0, 0, beta], seed=0)
    events = mock.to_pandas()
    row = events["table_row"].to_numpy().astype(int)
    assert len(set(row)) == len(row) == mock.scenario.events["bns"]
    assert set(events["kinematics"]) == {"full"}
    # 71% are loud enough, and of those the rate of arrival keeps 1 / (1 + beta).
    assert len(row) / ROWS == pytest.approx(0.71 / (1 + beta), abs=0.01)

    cosine = np.sin(table["dec"][row])
    doppler = (1 + beta * cosine) / np.sqrt(1 - beta**2)
    distance = own_tables.COSMOLOGY.luminosity_distance(table["redshift"][row]).value
    np.testing.assert_allclose(
        np.sin(events["dec"]), (cosine + beta) / (1 + beta * cosine), atol=1e-9
    )
    np.testing.assert_allclose(events["ra"], table["ra"][row], atol=1e-9)
    np.testing.assert_allclose(events["luminosity_distance"], distance / doppler, rtol=1e-5)
    velocity, error = best_fit(dipole_infer.measure(mock), mock.scenario.model)
    assert (abs(velocity - [0, 0, beta]) < 3 * error).all()


def test_rows_of_unequal_weight_are_taken_in_proportion():
    table = own_tables.sources(20_000, seed=1) | {"weight": np.tile([8.0, 2.0], 10_000)}
    row = dipole_infer.simulate(catalogue=table, seed=0).to_pandas()["table_row"]
    assert np.mean(row % 2) == pytest.approx(0.2, abs=3 * np.sqrt(0.16 / len(row)))


def test_observing_each_row_in_a_network_with_sites_agrees_with_the_integral(table):
    """The integral has the time when every detector is off, and so must the rows."""
    selection = with_table("et-2l", table).selections()["bns"]
    simulator = Simulator("bns", selection, np.zeros(3), np.zeros(3))
    _, kept = simulator.detect_each(np.random.default_rng(0), selection.table.all_rows)
    expected = selection.detected_fraction() * ROWS
    assert abs(len(kept) - expected) < 3 * np.sqrt(expected)


def test_a_density_dipole_goes_into_rows_that_are_observed_once(table):
    mock = dipole_infer.simulate(catalogue=table, velocity=0, intrinsic=[0.1, 0, 0], seed=0)
    direction = np.hstack([chunk.direction for chunk in mock])
    error = np.sqrt(3 / direction.shape[1])
    assert 3 * direction.mean(axis=1) == pytest.approx([0.1, 0, 0], abs=3 * error)


@pytest.mark.parametrize("options", [{"weights": "optimal"}, {"cuts": "distance>12Gpc"}])
def test_cuts_and_optimal_weights_take_a_table(model, options):
    mock = dipole_infer.simulate(model=model, events={"bns": 400_000}, velocity=0.04, seed=1)
    velocity, error = best_fit(dipole_infer.measure(mock, **options), model)
    assert (abs(velocity - 0.04 * APEX) < 3 * error).all()
    assert error.max() < 0.002


@pytest.mark.long
@pytest.mark.usefixtures("short_calibration")
def test_calibration_draws_other_tables():
    model = with_table("et-2ce", own_tables.sources(2000, seed=0))
    result = dipole_infer.calibrate(
        model=model, events={"bns": 2000}, realisations=20, workers=dipole_infer.Workers(1)
    )
    assert 0.2 < result.ranks["alpha bns:count"].std() < 0.4  # a uniform rank has 0.29


def model_file(folder, lines):
    network = (ROOT / "models" / "et-2ce.toml").read_text().split("[populations.")[0]
    (folder / "mine.toml").write_text(f"{network}[populations.mine]\n{lines}\n")
    return folder / "mine.toml"


def test_a_model_file_names_its_table_by_a_relative_path(tmp_path):
    table = own_tables.sources(3000, seed=0)
    names = {"redshift": "z", "mass_1_source": "m1", "mass_2_source": "m2"}
    pd.DataFrame(table).rename(columns=names).to_csv(tmp_path / "rows.csv", index=False)
    with pytest.raises(InputError, match=r'mass_frame="source".* goes beside sources'):
        dipole_infer.load_model(model_file(tmp_path, 'sources = "rows.csv"\nyears = 2'))
    path = model_file(tmp_path, 'sources = "rows.csv"\nyears = 2\nmass_frame = "source"')
    model = dipole_infer.load_model(path)
    in_memory = with_table("et-2ce", table, years=1).selections()["bns"]
    assert model.selections()["mine"].alphas() == pytest.approx(in_memory.alphas())
    assert model.selections()["mine"].events_per_year() == pytest.approx(
        in_memory.events_per_year() / 2
    )
    assert any("3,000 rows of sources" in note for note in model_notes(model))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ('sources = "rows.csv"', "give years"),
        ('sources = "rows.csv"\nyears = -1', "positive number of years"),
        ('sources = "absent.csv"\nyears = 1', "does not exist"),
        ("sources = 3\nyears = 1", "must be a path"),
        ('sources = "rows.csv"\nyears = 1\nlocal_rate = 3', "take the place of local_rate"),
        ('sources = "rows.csv"\ndetections = "rows.csv"\nyears = 1', "Keep one"),
        ('detections = "rows.csv"\nyears = 1', "has no SNRs"),
        ('sources = "rows.csv"\nyears = 1\nyaers = 1', "yaers is not a known setting"),
        ('sources = "rows.csv"\nyears = 1\nangles = "deg"', "applies to none"),
    ],
)
def test_faults_in_a_model_file(lines, message, tmp_path):
    pd.DataFrame(own_tables.sources(1000, seed=0)).to_csv(tmp_path / "rows.csv", index=False)
    with pytest.raises(InputError, match=message):
        dipole_infer.load_model(model_file(tmp_path, lines))


def test_labels_choose_a_populations_rows():
    table = own_tables.sources(4000, seed=0) | {"population": np.tile(["bns", "other"], 2000)}
    assert len(with_table("et-2ce", table).populations["bns"].table.sample.weight) == 2000
    with pytest.raises(InputError, match="labels its rows bns, other"):
        dipole_infer.load_model().replace(populations={"mine": {"sources": table, "years": 1}})


def test_an_unlabelled_table_is_shared_out_by_mass():
    table = own_tables.sources(4000, seed=0)
    for column in ("mass_1_source", "mass_2_source"):
        table[column][:1000] *= 15

    def rows(*names):
        entries = {name: {"sources": table, "years": 1} for name in names}
        populations = dipole_infer.load_model().replace(populations=entries).populations
        return [len(each.table.sample.weight) for each in populations.values()]

    assert rows("bbh", "bns") == [1000, 3000]
    assert rows("mine") == [4000]
    with pytest.raises(InputError, match="classes its rows bbh, bns"):
        rows("nsbh")


def test_the_scale_of_the_weights_sets_only_the_rate():
    table = own_tables.sources(2000, seed=0)
    plain, tiny = (
        with_table("et-2ce", table | {"log_weight": np.full(2000, value)}).selections()["bns"]
        for value in (0.0, -120.0)
    )
    assert tiny.alphas() == pytest.approx(plain.alphas())
    assert np.log(tiny.events_per_year() / plain.events_per_year()) == pytest.approx(-120)
    with pytest.raises(InputError, match="shift their logarithms"):
        with_table("et-2ce", table | {"log_weight": np.full(2000, -900.0)})


def test_too_few_detected_rows_are_refused():
    table = own_tables.sources(3000, seed=0)
    with pytest.raises(InputError, match=r"too few detected bns rows.* Give more sources"):
        with_table(without_sites("lvk-o5"), table)
    loud = dipole_infer.load_model()
    loud = loud.replace(network=loud.network.replace(snr_threshold=40))
    with pytest.raises(InputError, match=r"alpha only to .* alpha_floor = "):
        with_table(loud, table)
    assert dipole_infer.alpha_priors(with_table(loud, table, alpha_floor=0.1))["bns"].sd.max() > 0.1


def test_a_catalogue_is_classified_and_a_tiny_class_is_left_out():
    table = own_tables.sources(4000, seed=0)
    table["mass_1_source"][:1000] *= 15
    table["mass_2_source"][:990] *= 15
    model = dipole_infer.simulate(catalogue=table, seed=0).scenario.model
    assert list(model.populations) == ["bbh", "bns"]
    assert model.populations["bbh"].cutoff == 2  # as in the default model
    assert any("too few detected nsbh rows" in note for note in model_notes(model))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mass_1_source": None}, "gives no chirp_mass"),
        ({"redshift": None}, "gives no .*luminosity_distance"),
        ({"weight": -np.ones(1000)}, "weight that is missing or negative"),
        ({"redshift": np.full(1000, 200.0)}, "a redshift over 100"),
        ({"ra": np.linspace(0, 3, 1000), "dec": np.sin(np.arange(1000))}, "already has a dipole"),
    ],
)
def test_faults_in_a_table(change, message):
    table = own_tables.sources(1000, seed=0) | change
    with pytest.raises(InputError, match=message):
        dipole_infer.simulate(catalogue={k: v for k, v in table.items() if v is not None})


def test_positions_that_mean_nothing_can_be_declined():
    table = own_tables.sources(1000, seed=0) | {"ra": np.ones(1000), "dec": np.zeros(1000)}
    mock = dipole_infer.simulate(catalogue=table, columns={"ra": None}, seed=0)
    assert mock.to_pandas()["dec"].std() > 0.6


def test_the_masses_of_sources_must_say_their_frame():
    table = {"luminosity_distance": np.linspace(1e3, 3e4, 999), "chirp_mass": np.full(999, 3.0)}
    with pytest.raises(InputError, match="tables of sources come in either"):
        dipole_infer.simulate(catalogue=table)


def test_years_need_the_time_that_a_catalogue_stands_for():
    table = own_tables.sources(2000, seed=0)
    with pytest.raises(InputError, match="catalogue_years"):
        dipole_infer.simulate(catalogue=table, years=3)
    with pytest.raises(InputError, match=r"`mass_frame` describes a table"):
        dipole_infer.forecast(mass_frame="source")
    as_it_is = dipole_infer.forecast(catalogue=table, realisations=2).summary
    longer = dipole_infer.forecast(catalogue=table, catalogue_years=0.5, years=3, realisations=2)
    assert as_it_is["years"] is None
    assert longer.summary["events"]["bns"] == pytest.approx(6 * as_it_is["events"]["bns"], abs=6)


def test_a_dipole_in_the_weights_is_one_in_the_table():
    random = np.random.default_rng(1)
    table = own_tables.sources(20_000, seed=0) | own_tables.isotropic(random, 20_000)
    dipole_infer.simulate(catalogue=table | {"weight": 1 + 0.9 * np.sin(table["dec"]) ** 2})
    with pytest.raises(InputError, match=r"already has a dipole of 0\.3"):
        dipole_infer.simulate(catalogue=table | {"weight": 1 + 0.33 * np.sin(table["dec"])})
