from dataclasses import replace

import numpy as np
import pytest

import cut_catalogues
import dipole_infer
from cut_catalogues import held, speed_ratio
from dipole_infer.config.cuts import Cut, parse_cut
from dipole_infer.estimators.summing.event_statistics import _smallest
from dipole_infer.physics import sky
from support import assert_unit_pulls, codes, table_of

# Fast enough for a million events to show a bias of 5%, and slow enough for first order to hold.
BETA = 0.06


@pytest.fixture(scope="module")
def mocks():
    drawn = {
        n: dipole_infer.simulate(events={n: 6e5}, velocity=BETA, seed=0) for n in ("bbh", "bns")
    }
    return {name: held(mock) for name, mock in drawn.items()}, drawn["bbh"].scenario.velocity


def assert_true_speed(measurement, truth):
    ratio, error = speed_ratio(measurement, truth)
    assert abs(ratio - 1) < 3 * error < 0.5


@pytest.mark.parametrize(
    ("population", "spelled", "keep"),
    cut_catalogues.CASES,
    ids=lambda v: v[0] if isinstance(v, list) else "",
)
def test_a_cut_gives_the_true_speed_whether_or_not_it_is_declared(mocks, population, spelled, keep):
    whole, truth = mocks[0][population], mocks[1]
    declared = dipole_infer.measure(whole, cuts=spelled)
    found = dipole_infer.measure(held(chunk.select(keep(chunk)) for chunk in whole))
    assert_true_speed(declared, truth)
    assert_true_speed(found, truth)
    wanted, named = (sorted(m.populations[population].cuts, key=str) for m in (declared, found))
    assert [(c.variable, c.side, c.declared) for c in named] == [
        (c.variable, c.side, False) for c in wanted
    ]
    assert [c.value for c in named] == pytest.approx([c.value for c in wanted], rel=2e-3)


def test_without_its_window_a_cut_halves_the_speed(mocks):
    cut = held(chunk.select(chunk.chirp_mass > 20) for chunk in mocks[0]["bbh"])
    measurement = dipole_infer.measure(cut, nside=16)
    ratio, error = speed_ratio(measurement, mocks[1])
    assert ratio == pytest.approx(0.54, abs=3 * error)
    assert "uncorrected-cut" in codes(measurement.reading.warnings)


@pytest.mark.parametrize(
    ("population", "cut"), [("bbh", "chirp_mass>20"), ("bns", "snr<15"), ("bns", "distance>12000")]
)
def test_optimal_weights_under_a_window(mocks, population, cut):
    whole = held(list(mocks[0][population])[:4])
    paper, optimal = (
        dipole_infer.measure(whole, cuts=cut, weights=w) for w in ("paper", "optimal")
    )
    assert_true_speed(optimal, mocks[1])
    assert speed_ratio(optimal, mocks[1])[1] < speed_ratio(paper, mocks[1])[1]


@pytest.mark.parametrize(("population", "cut"), [("bbh", "40<snr<42"), ("bns", "snr<9.5")])
def test_a_narrow_range_of_snr_gives_the_true_speed_whatever_the_alphas(mocks, population, cut):
    measurement = dipole_infer.measure(mocks[0][population], cuts=cut)
    assert_true_speed(measurement, mocks[1])
    (prior,) = dipole_infer.make_priors(measurement).alphas.values()
    assert prior.mean == pytest.approx(1)


def test_a_window_under_full_kinematics_with_sky_posteriors():
    mock = dipole_infer.simulate(events={"bbh": 6e5}, velocity=BETA, kinematics="full", seed=1)
    random = np.random.default_rng(0)

    def blurred(
        chunk,
    ):  # a posterior with two opposite modes, of which the first is the more likely
        length = random.uniform(0.3, 1, len(chunk))
        sign = np.where(random.random(len(chunk)) < (1 + length) / 2, 1, -1)
        return replace(chunk, direction=chunk.direction * length * sign)

    measurement = dipole_infer.measure(
        held(map(blurred, mock)), cuts="chirp_mass>20", kinematics="full"
    )
    assert measurement.covariance == "empirical"
    assert_true_speed(measurement, mock.scenario.velocity)


def test_the_pulls_of_small_cut_catalogues():
    assert_unit_pulls(cut_catalogues.pulls(1.1e4, 60))


@pytest.mark.long
def test_the_demo_cut_at_twenty_solar_masses_does_not_favour_the_cmb(agn_mock):
    heavy = held(c.select(c.chirp_mass > 20) for c in agn_mock if c.population == "bbh")
    fit = dipole_infer.fit(heavy)
    assert "favour the CMB" not in fit.verdict
    assert not fit.warnings
    (cut,) = fit.summary["cuts"]
    assert cut == {
        "population": "bbh",
        "variable": "chirp_mass",
        "side": "lower",
        "value": pytest.approx(20, rel=1e-4),
        "declared": False,
    }
    assert "chirp_mass > 20" in repr(fit)


def test_the_alphas_follow_the_window(mocks):
    def prior(cut):
        measurement = dipole_infer.measure(held(list(mocks[0]["bns"])[:3]), cuts=cut)
        return dipole_infer.make_priors(measurement).alphas["bns"], measurement.populations["bns"]

    near, _ = prior("distance<2Gpc")
    assert near.mean == pytest.approx(1, abs=1e-3)  # nothing so near is missed
    far, part = prior("distance>20Gpc")
    assert far.mean[0] > 1.15
    # The SNRs give the same alphas with no population model.
    assert (np.abs(far.mean - part.measured_alpha.mean) < 3 * part.measured_alpha.sd + 0.01).all()


def test_an_snr_cut_gives_the_alphas_of_its_own_threshold(mocks):
    model = dipole_infer.load_model()
    raised = model.replace(network=model.network.replace(snr_threshold=15.0))
    loud = held(chunk.select(chunk.snr > 15) for chunk in mocks[0]["bns"])
    fit = dipole_infer.fit(loud)
    assert not {"threshold-mismatch", "alpha-mismatch", "model-mismatch"} & codes(fit.warnings)
    assert fit.priors.alphas["bns"].mean == pytest.approx(
        dipole_infer.alpha_priors(raised)["bns"].mean
    )


@pytest.mark.parametrize("declared", [True, False])
def test_an_snr_cut_gives_black_holes_the_alphas_that_a_boost_shows(mocks, declared):
    """The model's threshold leaves BBH whole, with alphas of 1. A higher one cuts through them.

    Each estimator is judged alone: the counts gain what the distances lose, so the speed that
    combines them is nearly right with the wrong alphas too.
    """
    whole, truth = mocks[0]["bbh"], mocks[1]
    if declared:
        measurement = dipole_infer.measure(whole, cuts="snr>50")
    else:
        measurement = dipole_infer.measure(held(chunk.select(chunk.snr > 50) for chunk in whole))
    part = measurement.populations["bbh"]
    shown, error = part.values @ truth / BETA**2, part.sigma / BETA
    assert shown[0] > 1 + 3 * error[0]  # the mock can tell the counts' alpha from 1
    alphas = dipole_infer.make_priors(measurement).alphas["bbh"].fiducial
    assert (np.abs(alphas - shown) < 3 * error).all()


def test_boundaries_between_classes_are_windowed():
    """Light black holes straddle the chirp mass that divides the classes."""
    model = dipole_infer.load_model()
    bbh = model.populations["bbh"]
    light = bbh.replace(masses=bbh.masses.replace(minimum=2.0, taper=2.0))
    whole = model.replace(populations={"bbh": light, "bns": light})
    mock = dipole_infer.simulate(model=whole, events={"bbh": 4e5}, velocity=BETA, seed=0)
    table = table_of(mock)
    del table["population"], table["snr"]
    measurement = dipole_infer.measure(table, model=whole, mass_frame="detector", angles="rad")
    for name, side in (("bbh", "lower"), ("bns", "upper")):
        assert measurement.populations[name].cuts == (
            Cut(name, "chirp_mass_source", side, 3.0, False),
        )
        assert_true_speed(measurement.select(name), mock.scenario.velocity)


@pytest.mark.parametrize("events", [300, 5000])
def test_natural_edges_are_left_alone(mocks, events):
    for name, catalogue in mocks[0].items():
        for chunk in catalogue:
            part = held([chunk.select(slice(events))])
            assert dipole_infer.measure(part, estimators=["count"]).populations[name].cuts == ()


def test_chunks_and_row_order_change_nothing(mocks):
    chunk = next(iter(mocks[0]["bns"]))
    chunk = chunk.select(chunk.chirp_mass > 4)
    pieces = [chunk.select(slice(start, None, 7)) for start in range(7)]
    whole, split = (dipole_infer.measure(held(parts)) for parts in ([chunk], pieces))
    assert whole.populations["bns"].cuts == split.populations["bns"].cuts != ()
    np.testing.assert_allclose(split.values, whole.values, atol=1e-12)
    again = dipole_infer.Measurement.from_dict(whole.to_dict())
    np.testing.assert_array_equal(
        cut_catalogues.best_fit(again)[0], cut_catalogues.best_fit(whole)[0]
    )


def test_a_campaign_applies_cuts_masks_and_shells_as_one_process_does():
    mock = dipole_infer.simulate(events={"bns": 70_000}, seed=0)
    options = {"cuts": "redshift>1", "galactic_cut": 10, "shells": 2}
    alone = dipole_infer.measure(mock, **options)
    together = dipole_infer.measure_mock(mock, workers=dipole_infer.Workers(1), **options)
    np.testing.assert_allclose(
        cut_catalogues.best_fit(together)[0], cut_catalogues.best_fit(alone)[0], atol=1e-12
    )
    edge = mock.scenario.model.cosmology.luminosity_distance(1)
    kept = [
        (c.distance > edge) & (np.abs(sky.to_galactic(c.direction)[2]) > np.sin(np.radians(10)))
        for c in mock
    ]
    assert together.events == np.concatenate(kept).sum()


def test_how_cuts_are_spelled():
    assert parse_cut("BNS: 1.5 <= mass_1_source < 2") == [
        Cut("bns", "mass_1_source", "lower", 1.5),
        Cut("bns", "mass_1_source", "upper", 2.0),
    ]
    assert parse_cut("6.8 Gpc > luminosity_distance") == [Cut(None, "distance", "upper", 6800.0)]


@pytest.mark.parametrize(
    ("cut", "message"),
    [
        ("chirp_mass", "in quotes"),
        ("chirp_mass=20", "in quotes"),
        ("mass>20", "no variable 'mass'"),
        ("chirp_mass>20kg", "only a distance takes a unit"),
        ("distance>0", "no possible distance"),
        ("nsbh:snr>10", "'nsbh', but there is only bbh"),
        ("chirp_mass>1e5", "Loosen `cuts`"),
        ("mass_2>5", "needs the chirp_mass and mass_ratio"),
    ],
)
def test_bad_cuts(mocks, cut, message):
    chunk = replace(next(iter(mocks[0]["bbh"])), mass_ratio=None)
    with pytest.raises(dipole_infer.InputError, match=message):
        dipole_infer.measure(held([chunk]), cuts=cut)


@pytest.mark.parametrize("size", [0, 40, 65, 3000, 50_000])
@pytest.mark.parametrize("layout", ["shuffled", "sorted", "tied", "periodic", "gaps"])
def test_the_outermost_events_are_those_that_a_sort_finds(size, layout):
    values, rows = np.random.default_rng(0).normal(size=size), np.arange(size)
    values = {
        "shuffled": values,
        "sorted": np.sort(values),
        "tied": values.round(),
        "periodic": values - 100 * (rows % 128 == 0),
        "gaps": np.where(rows % 50 == 1, values, np.nan),
    }[layout]
    np.testing.assert_array_equal(np.sort(values[_smallest(values, 64)]), np.sort(values)[:64])
