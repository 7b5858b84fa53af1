import numpy as np
import pytest
from scipy import stats

import dipole_infer
from dipole_infer.estimators.response.sky_posteriors import shipped_file
from dipole_infer.physics.sites import local_axes
from dipole_infer.simulation.detection.on_earth import LocatedPopulation
from dipole_infer.simulation.localisation import bank, bank_store
from dipole_infer.simulation.mock import Mock
from dipole_infer.simulation.simulator import Simulator
from support import table_of

O3 = dipole_infer.load_model("lvk-o3")
LOCATED = [
    (model, name, selection)
    for model in dipole_infer.model_names()
    for name, selection in dipole_infer.load_model(model).selections().items()
    if selection.network.located
]


def at_rest(selection, events, seed=0):
    simulator = Simulator("", selection, np.zeros(3), np.zeros(3))
    return simulator.detections(np.random.default_rng(seed), events)


def test_the_shipped_banks_are_those_of_the_ready_made_models():
    """If this fails after a model was edited, run `make banks`."""
    assert len(LOCATED) == 17
    wanted = {f"{bank_store.bank_name(selection)}.npy" for *_, selection in LOCATED}
    wanted |= {
        shipped_file(selection).name for *_, selection in LOCATED if selection.network.several_sites
    }
    assert wanted == {path.name for path in bank_store.SHIPPED_BANKS.iterdir()}


def test_a_bank_is_tied_to_what_it_depends_on():
    def name(network=O3.network, **changes):
        populations = {"bbh": O3.populations["bbh"].replace(**changes)}
        return bank_store.bank_name(
            O3.replace(network=network, populations=populations).selections()["bbh"]
        )

    def edited(**changes):
        first, *others = O3.network.detectors
        return O3.network.replace(detectors=[first.replace(**changes), *others])

    drawn = O3.selections()["bbh"].drawn(np.full(6, 0.9))
    same = [name(local_rate=3), name(alpha_floor=0), name(O3.network.replace(snr_threshold=20))]
    assert {*same, bank_store.bank_name(drawn)} == {name()}
    others = [
        edited(duty_cycle=0.5),
        edited(curve="aplus"),
        edited(azimuth=3),
        edited(opening_angle=80),
    ]
    others += [O3.network.replace(snr_threshold=t) for t in (8, 40)] + [
        O3.network.replace(waveform=None)
    ]
    names = [
        *map(name, others),
        name(rate={"gamma": 1}),
        name(masses={"model": "power-law-peak", "slope": 2}),
        name(),
    ]
    assert len(set(names)) == len(names)


@pytest.mark.long
def test_a_new_network_builds_its_bank_once(monkeypatch):
    monkeypatch.setattr(bank_store, "_TASKS", (1.0, 3.0))
    monkeypatch.setattr(bank_store, "_banks", {})
    first, *others = O3.network.detectors
    network = O3.network.replace(detectors=[first.replace(site="india"), *others])
    selection = O3.replace(network=network).selections()["bbh"]
    table = bank_store.bank_of(selection, dipole_infer.Workers(1)).table
    assert np.exp(table[1, :128]).min() < 10 < 27 <= np.exp(table[1, 128:]).min() + 0.01
    assert table[5, 128:].mean() > table[5, :128].mean() > 0.3
    monkeypatch.setattr(bank_store, "_banks", {})
    monkeypatch.setattr(bank_store, "build_table", None)
    np.testing.assert_array_equal(bank_store.bank_of(selection).table, table)


@pytest.mark.parametrize(
    ("model", "name"), [("lvk-o3", "bbh"), ("lvk-o5", "nsbh"), ("et-ce", "bns")]
)
def test_simulated_detections_follow_the_quadrature(model, name):
    """The quadrature covers all sources, so it would see a horizon that was drawn too close."""
    selection = dipole_infer.load_model(model).selections()[name]
    truth, grid = at_rest(selection, 30_000), selection._grid
    for simulated, nodes in ((truth.distance, grid.distance), (truth.chirp_mass, grid.chirp_mass)):
        assert abs(simulated.mean() - np.average(nodes, weights=grid.detections)) < 3 * stats.sem(
            simulated
        )
    # The first few are as good as any: the order of the strata is undone.
    assert stats.ks_2samp(truth.chirp_mass[:300], truth.chirp_mass[300:]).pvalue > 0.003


def test_a_doppler_shift_brings_in_the_events_that_the_count_alpha_says():
    selection = O3.selections()["bbh"]
    dopplers = np.exp([0, 0.05, -0.05])
    _, (rest, ahead, behind) = LocatedPopulation(selection, 0.05).at_rest(
        np.random.default_rng(0), 40_000, dopplers
    )
    error = np.sqrt(len(np.setxor1d(ahead, behind))) / len(rest) / 0.2
    assert abs(1 + (len(ahead) - len(behind)) / len(rest) / 0.2 - selection.alphas()[0]) < 3 * error


def test_errors_survive_the_earths_turning():
    """Borrowing its own errors gives an event its own posterior, turned to its right ascension."""
    truth, random = at_rest(O3.selections()["bbh"], 50), np.random.default_rng(0)
    mean = random.uniform(-0.5, 0.5, (3, 50))
    errors = bank.entries(truth, mean, 2 * truth.distance)[bank.ERROR_ROWS]
    direction, distance = bank.measured(truth, errors)
    turn = np.exp(1j * (np.arctan2(truth.direction[1], truth.direction[0]) - truth.longitude))
    turned = (mean[0] + 1j * mean[1]) * turn
    np.testing.assert_allclose(direction, [turned.real, turned.imag, mean[2]], atol=1e-5)
    np.testing.assert_allclose(distance, 2 * truth.distance)


def test_the_antipode_borrows_the_mirrored_posterior():
    selection = O3.selections()["bbh"]
    truth, uniform = at_rest(selection, 500), np.random.default_rng(0).random(500)
    here, there = (
        bank.measured(t, bank_store.bank_of(selection).lend(t, uniform)[0])[0]
        for t in (truth, truth._replace(direction=-truth.direction))
    )
    np.testing.assert_allclose(here, -there, atol=1e-12)


def test_a_distances_error_is_moved_from_the_lenders_projection_to_the_borrowers():
    """In this bank the error is exactly linear in ln(projection), so any lender gives the line."""
    selection, slope = O3.selections()["bbh"], -0.3
    lenders, borrowers = (at_rest(selection, 400, seed) for seed in (0, 1))
    lenders = lenders._replace(live=np.full(400, 0b111))
    distance = lenders.distance * lenders.projection**slope
    table = bank.entries(lenders, np.zeros((3, 400)), distance)
    linear = bank.Bank(table, bank_store.bank_of(selection).sites)
    errors, lender = linear.lend(borrowers, np.random.default_rng(0).random(400))
    near = abs(np.log(borrowers.projection / lenders.projection[lender])) < 2  # it goes no further
    assert near.mean() > 0.9
    expected = slope * np.log(borrowers.projection)
    np.testing.assert_allclose(
        errors[bank.ERRORS.index("log_distance"), near], expected[near], atol=1e-5
    )


def test_badly_placed_sources_borrow_distances_as_wrong_as_their_own_would_be():
    """The worst 2% are put about twice too far. Without the slope they borrow a factor of 1.55."""
    selection = O3.selections()["bbh"]
    shipped, truth = bank_store.bank_of(selection), at_rest(selection, 20_000)
    worst = np.quantile(truth.projection, 0.02)
    errors, _ = shipped.lend(truth, np.random.default_rng(0).random(20_000))
    borrowed = errors[bank.ERRORS.index("log_distance"), truth.projection < worst]
    at_threshold = np.arange(shipped.table.shape[1]) < 4608  # the rest were chosen to be loud
    own = shipped.row("log_distance")[
        at_threshold & (shipped.row("log_projection") < np.log(worst))
    ]
    assert abs(borrowed.mean() - own.mean()) < 3 * np.hypot(stats.sem(borrowed), stats.sem(own))


@pytest.mark.parametrize("threshold", [9, 20])
def test_borrowed_errors_are_like_an_events_own(threshold):
    model = O3.replace(network=O3.network.replace(snr_threshold=threshold))
    selection, random = model.selections()["bbh"], np.random.default_rng(1)
    truth = at_rest(selection, 384, seed=threshold)
    own = bank_store.own_entries(random, selection, truth)[bank.ERROR_ROWS]
    borrowed, _ = bank_store.bank_of(selection).lend(truth, random.random(384))
    for statistic in (
        lambda e: e[0],
        lambda e: (e[:3] ** 2).sum(axis=0),
        lambda e: e[3],
        lambda e: e[3] ** 2,
    ):
        difference = statistic(own) - statistic(borrowed)
        assert abs(difference.mean()) < 3 * stats.sem(difference)
    # They follow the event: its live detectors and SNR, and its projection.
    assert min(np.corrcoef(own[row], borrowed[row])[0, 1] for row in (0, 3)) > 0.25


def test_a_located_mock_repeats_on_any_number_of_threads():
    mock = dipole_infer.simulate(model="et-2l", events={"bbh": 70_000}, seed=5)
    first, again = table_of(mock), table_of(Mock.of(mock.scenario, 5, threads=1))
    assert all(np.array_equal(first[name], again[name]) for name in first)


def test_a_located_mock_survives_a_file(tmp_path):
    """Its mean vectors run from zero, for one site alone, to just short of unit length."""
    mock = dipole_infer.simulate(model="et-2ce-sites", events={"bbh": 2000}, seed=0)
    dipole_infer.write_catalogue(mock, tmp_path / "mock.parquet")
    (written,), (read,) = mock, dipole_infer.read_catalogue(tmp_path / "mock.parquet")
    assert not written.direction.any(axis=0).all()
    np.testing.assert_allclose(read.direction, written.direction, atol=1e-12)


def test_the_shipped_o3_bank_is_on_average_as_sharp_as_a_table_of_bayestars(shared_data):
    """A coarse check of a shipped file, good to about 0.12. It does not run the localiser.

    The table holds other events than the bank, in other noise, and two of its loudest are
    confident misses. Split by SNR, it disagrees with the bank at p = 0.005, so only the overall
    means are held here. benchmarks/against_bayestar.py compares the two on the same data.
    """
    theirs = np.genfromtxt(
        shared_data / "other-tools" / "bayestar_o3_bbh.csv", delimiter=",", names=True
    )
    their_vector = np.array([theirs[f"mean_{axis}"] for axis in "xyz"])
    true_direction = local_axes(np.sin(theirs["true_dec"]), theirs["true_ra"])[0]

    shipped = bank_store.bank_of(O3.selections()["bbh"])
    at_threshold = np.arange(shipped.table.shape[1]) < 4608  # the rest were chosen to be loud
    alike = at_threshold & (shipped.row("live") == 0b111) & (shipped.row("log_snr") > np.log(9.2))
    our_vector = shipped.table[bank.VECTOR_ROWS, alike]
    for mine, other in (
        (shipped.row("along")[alike], (their_vector * true_direction).sum(axis=0)),
        ((our_vector**2).sum(axis=0), (their_vector**2).sum(axis=0)),
    ):
        # The values are skewed, so their scatter is taken from the larger sample.
        error = mine.std() * np.sqrt(1 / len(mine) + 1 / len(other))
        assert abs(mine.mean() - other.mean()) < 3 * error
