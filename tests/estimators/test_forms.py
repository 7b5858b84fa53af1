import itertools
from dataclasses import replace

import healpy
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import dipole_infer
import toy_posteriors
from dipole_infer.catalogue.events import Events
from dipole_infer.config.options import MeasureOptions
from dipole_infer.estimators.measure import measure_events
from dipole_infer.estimators.sign_flips import FLIPS
from dipole_infer.estimators.summing.totals import streamed
from dipole_infer.physics import sky
from support import APEX, assert_unit_pulls, best_fit, catalogue_of, codes, table_of


def random_events(size, seed=0, population="bbh"):
    random = np.random.default_rng(seed)
    distance = random.lognormal(9, 0.5, size)
    mass = distance**0.4 * random.lognormal(0, 0.3, size)
    return Events(population, sky.isotropic_directions(random, size), distance, mass)


def weights(events):
    relative = [column / column.mean() for column in (events.distance, events.chirp_mass)]
    return np.array([np.full(len(events), 0.5), 1 - relative[0], 1 - relative[1]])


def measured(*chunks, **options):
    return dipole_infer.measure(catalogue_of(*chunks), **options)


def test_sums_give_what_the_formulas_give_event_by_event():
    events = random_events(20_000)
    events = replace(events, direction=events.direction * np.linspace(0.1, 1, 20_000))
    u, m, scale = weights(events), events.direction, 3 / len(events)
    terms = (u[:, None] * m).reshape(9, -1)
    analytic = measured(events, covariance="analytic").populations["bbh"]
    np.testing.assert_allclose(analytic.values, scale * u @ m.T, atol=1e-14)
    np.testing.assert_allclose(
        analytic.covariance, np.kron(scale * u @ u.T / len(events), np.eye(3)), atol=1e-17
    )
    empirical = measured(events).populations["bbh"]
    g = u + np.array([[0.5], [1], [1]])
    np.testing.assert_allclose(empirical.covariance, scale**2 * terms @ terms.T, atol=1e-17)
    np.testing.assert_allclose(
        empirical.response, scale * np.einsum("kn,an,bn->kab", g, m, m), atol=1e-13
    )
    np.testing.assert_allclose(
        empirical.intrinsic_response, scale * np.einsum("kn,an,bn->kab", u, m, m), atol=1e-13
    )


@pytest.mark.parametrize("options", [{}, {"covariance": "empirical"}, {"weights": "optimal"}])
def test_rotating_the_sky_rotates_the_answer(options):
    events, rotation = random_events(5000), Rotation.from_rotvec([0.3, -1.1, 2.0]).as_matrix()
    before = measured(events, **options)
    after = measured(replace(events, direction=rotation @ events.direction), **options)
    np.testing.assert_allclose(after.values, before.values @ rotation.T, atol=1e-12)
    np.testing.assert_allclose(best_fit(after)[0], rotation @ best_fit(before)[0], atol=1e-12)
    assert after.p_sign_flip == before.p_sign_flip


@pytest.mark.parametrize("options", [{}, {"nside": 2}, {"weights": "optimal"}])
def test_shuffling_rows_and_splitting_files_changes_nothing(tmp_path, options):
    import pandas

    table = pandas.DataFrame(
        table_of(dipole_infer.simulate(events={"bbh": 3000, "bns": 6000}, seed=0))
    )
    shuffled = table.sample(frac=1, random_state=0)
    shuffled[:1234].to_csv(tmp_path / "one.csv", index=False)
    shuffled[1234:].to_parquet(tmp_path / "two.parquet", index=False)
    whole = dipole_infer.measure(table, **options)
    split = dipole_infer.measure([tmp_path / "two.parquet", tmp_path / "one.csv"], **options)
    assert (split.channels, split.p_sign_flip) == (whole.channels, whole.p_sign_flip)
    np.testing.assert_allclose(split.values, whole.values, atol=1e-9)
    np.testing.assert_allclose(best_fit(split), best_fit(whole), atol=1e-9)


def test_the_pixel_form_is_the_papers_mean_of_pixel_means():
    events = random_events(3000)
    pixel, centres = healpy.vec2pix(2, *events.direction), np.array(healpy.pix2vec(2, range(48)))
    means = np.array([events.distance[pixel == index].mean() for index in range(48)])
    values = measured(events, nside=2).values
    np.testing.assert_allclose(values[0], 1.5 * centres[:, pixel].mean(axis=1), atol=1e-14)
    np.testing.assert_allclose(values[1], -3 * centres @ means / means.sum(), atol=1e-14)


def test_the_pixel_window_removes_the_bias_of_coarse_pixels():
    mock = dipole_infer.simulate(events={"bbh": 3e6}, velocity=0.05, direction=(45, 35), seed=0)
    measurement = dipole_infer.measure(mock, nside=1)
    velocity, sd = best_fit(measurement)
    assert (np.abs(velocity - mock.scenario.velocity) < 3 * sd).all()
    loss = 1 - np.diag(measurement.populations["bbh"].response[0])
    assert (loss.min(), loss.max()) == pytest.approx((0.06, 0.15), abs=0.01)


@pytest.mark.long
def test_the_pixel_covariance_holds_for_sparse_pixels():
    options, model = MeasureOptions("analytic", nside=1), dipole_infer.load_model()
    pulls = []
    for seed in range(300):
        reduce = streamed(catalogue_of(random_events(200, seed)))
        part = measure_events(reduce, model, options, sign_flips=False).populations["bbh"]
        pulls.append(np.linalg.solve(np.linalg.cholesky(part.covariance), part.values.ravel()))
    assert_unit_pulls(np.reshape(pulls, (-1, 1)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nside": 8}, "leaves .* of 768 pixels"),
        ({"nside": 3}, "`nside` cannot be 3"),
        ({"nside": 1, "weights": "optimal"}, "Leave it out"),
        ({"covariance": "best"}, "auto, analytic, empirical"),
        ({"estimators": ["mass"]}, "no estimator 'mass'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(dipole_infer.InputError, match=message):
        measured(random_events(500), **options)


def test_auto_goes_empirical_for_uneven_exposure_and_says_so():
    events = random_events(20_000)
    assert measured(events).covariance == "analytic"
    uneven = events.select(
        np.random.default_rng(1).random(20_000) < 0.5 + events.direction[2] ** 2 / 2
    )
    measurement = measured(uneven)
    assert measurement.covariance == "empirical"
    assert any("exposure is not uniform" in note for note in measurement.reading.notes)
    assert "wrong-covariance" in codes(measured(uneven, covariance="analytic").reading.warnings)


def test_small_populations_fall_back_to_counts_or_are_left_out():
    measurement = measured(
        *(random_events(n, 1, name) for name, n in (("bbh", 20), ("bns", 19), ("nsbh", 4)))
    )
    assert measurement.channels == ["bbh:count", "bbh:distance", "bbh:chirp_mass", "bns:count"]
    assert codes(measurement.reading.warnings) == {"counts-only", "population-left-out"}
    with pytest.raises(dipole_infer.InputError, match="at least 5 events"):
        measured(random_events(4))


def test_missing_constant_and_copied_columns_are_left_out():
    events = random_events(500)
    assert measured(Events("bbh", events.direction)).channels == ["bbh:count"]
    for chunks in (
        [replace(events, chirp_mass=np.full(500, 1.2))],
        [replace(events, chirp_mass=events.distance / 7)],
        [events, replace(events, chirp_mass=None)],
    ):
        measurement = measured(*chunks)
        assert measurement.channels == ["bbh:count", "bbh:distance"]
        assert "estimator-left-out" in codes(measurement.reading.warnings)
    with pytest.raises(dipole_infer.InputError, match="at one point"):
        measured(replace(events, direction=np.tile(APEX[:, None], 500)))


def test_any_subset_of_estimators():
    both = measured(random_events(100), random_events(100, 1, "bns"))
    assert both.select(["count", "bns:chirp_mass"]).channels == [
        "bbh:count",
        "bns:count",
        "bns:chirp_mass",
    ]
    np.testing.assert_array_equal(both.select("bns").values, both.values[3:])


def test_sign_flips_against_full_enumeration():
    direction = random_events(12).direction * 0.8 + 0.15 * APEX[:, None]
    precision = np.linalg.inv(direction @ direction.T)
    totals = np.array(list(itertools.product((1, -1), repeat=12))) @ direction.T
    statistic = np.einsum("na,ab,nb->n", totals, precision, totals)
    exact = (statistic >= statistic[0] - 1e-9).mean()
    p_value = measured(Events("bbh", direction)).p_sign_flip
    assert abs(p_value - exact) < 3 * np.sqrt(exact * (1 - exact) / FLIPS)
    assert measured(random_events(10_001)).p_sign_flip is None


def test_sign_flips_cover_every_population_that_is_fitted():
    """No flip of 200 events puts them all in one half of the sky, so p is the least possible."""
    bbh, bns = random_events(200), random_events(200, 1, "bns")
    assert measured(bbh, bns).p_sign_flip > 0.003
    northern = replace(bns, direction=bns.direction * np.sign(bns.direction[2]))
    assert measured(bbh, northern).p_sign_flip == 1 / (1 + FLIPS)
    assert measured(bbh, northern, estimators=["bbh"]).p_sign_flip == measured(bbh).p_sign_flip


def test_medians_come_from_the_histogram():
    events = random_events(50_001)
    lower, median, upper = measured(events).populations["bbh"].medians["distance"]
    assert median == pytest.approx(np.median(events.distance), rel=1e-3)
    assert upper / lower == pytest.approx(np.exp(6 * 1.2533 * 0.5 / np.sqrt(50_001)), abs=2e-3)


@pytest.mark.long
def test_uneven_exposure_and_wide_posteriors_leave_the_velocity_unbiased():
    velocities, errors = toy_posteriors.best_fits("et-2ce", {"bbh": 12_000, "bns": 16_000}, 12, 150)
    truth = toy_posteriors.TRUTH
    assert np.linalg.norm(velocities.mean(axis=0) - truth) < 0.05 * np.linalg.norm(truth)
    pulls = (velocities - truth) / errors
    assert abs(pulls.std() - 1) < 3 / np.sqrt(2 * pulls.size)
