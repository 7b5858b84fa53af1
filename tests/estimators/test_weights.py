from dataclasses import replace

import numpy as np
import pytest

import dipole_infer
from cut_catalogues import held, speed_ratio
from dipole_infer.estimators.response import threshold_term
from dipole_infer.estimators.summing.passes import EventFilter
from dipole_infer.estimators.weights.optimal import folds
from dipole_infer.estimators.weights.optimal.arguments import sum_regressors
from dipole_infer.estimators.weights.optimal.learning import ScoreLearner
from dipole_infer.estimators.weights.paper import PaperWeights
from dipole_infer.estimators.weights.windows import InShells, Step, Windowed
from dipole_infer.physics import sky

MODEL = dipole_infer.load_model()
variables_of = EventFilter(MODEL.cosmology, MODEL.selections())
NEAR = dipole_infer.Weight("near", lambda events: np.exp(-events.distance / 8000))


def chunk_of(name, events, seed=0):
    return next(iter(dipole_infer.simulate(events={name: events}, seed=seed)))


def test_a_fourth_weight_has_the_covariance_and_responses_of_its_formula():
    events = chunk_of("bbh", 20_000)
    events = replace(events, direction=events.direction * np.linspace(0.2, 1, 20_000))
    part = dipole_infer.measure(held([events]), weights=[NEAR]).populations["bbh"]
    assert part.estimators == ("count", "distance", "chirp_mass", "near")
    m, scale, near = events.direction, 3 / len(events), np.exp(-events.distance / 8000)
    relative = [column / column.mean() for column in (events.distance, events.chirp_mass)]
    terms = (
        np.array([0.5 + 0 * near, 1 - relative[0], 1 - relative[1], near])[:, None] * m
    ).reshape(12, -1)
    np.testing.assert_allclose(part.values.ravel(), scale * terms.sum(axis=1), atol=1e-14)
    np.testing.assert_allclose(part.covariance, scale**2 * terms @ terms.T, atol=1e-17)
    np.testing.assert_allclose(part.intrinsic_response[3], scale * (near * m) @ m.T, atol=1e-13)
    response = scale * (near * (2 + events.distance / 8000) * m) @ m.T
    np.testing.assert_allclose(part.response[3] + part.fixed_response[3], response, atol=1e-8)


@pytest.mark.long
@pytest.mark.parametrize("kinematics", ["paper", "full"])
def test_a_fit_with_weights_of_ones_own_finds_the_truth(kinematics):
    faint = dipole_infer.Weight("faint", lambda events: (9 / events.snr) ** 2)
    mock = dipole_infer.simulate(events={"bns": 5e5}, velocity=0.06, kinematics=kinematics, seed=0)
    fit = dipole_infer.fit(mock, weights=[NEAR, faint], max_beta=0.1)
    assert not fit.warnings
    assert fit.summary["provenance"]["settings"]["weights"] == "custom"
    for name in ("near", "faint"):
        ratio, error = speed_ratio(fit.measurement.select(name), mock.scenario.velocity)
        assert abs(ratio - 1) < 3 * error < 0.15


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: [dipole_infer.Weight("count", len)], "cannot be called 'count'"),
        (lambda: [dipole_infer.Weight("size", len)], "one finite number for each event"),
        (lambda: [NEAR, NEAR], "same name"),
        (lambda: [len], "list of Weight"),
    ],
)
def test_bad_weights(make, message):
    with pytest.raises(dipole_infer.InputError, match=message):
        dipole_infer.measure(held([chunk_of("bbh", 100)]), weights=make())


def learner_for(events):
    return ScoreLearner.of(sum_regressors(variables_of(events)), with_ratio=True, with_snr=True)


def learned(learner, events):
    return learner.solve(learner.sum_chunk(variables_of(events), (), None))


def test_each_event_is_weighted_by_the_other_fold_alone():
    events = chunk_of("bbh", 6000)
    fold, learner = folds.fold_of(events), learner_for(events)
    fewer = events.select((fold == 1) | (np.arange(6000) < 3000))  # half of fold 0 is gone
    whole, partial = learned(learner, events), learned(learner, fewer)
    before, after = (score.features(variables_of(events)).value[1] for score in (whole, partial))
    np.testing.assert_allclose(after[fold == 0], before[fold == 0], atol=1e-9)
    assert np.abs(after - before)[fold == 1].mean() > 0.05


def test_every_kind_of_weight_changes_as_it_says_under_a_boost(monkeypatch):
    events = chunk_of("bbh", 5000)
    fold = folds.fold_of(events)
    steps = (Step("mass_2_source", 1.8, 0.4), Step("snr", 4.5, -0.5), Step("total_mass", 3.5, 0.3))
    kinds = [
        Windowed(InShells(PaperWeights((NEAR,)), (Step("distance", 9.3, 0.2),)), steps),
        Windowed(learned(learner_for(events), events), steps),
    ]
    monkeypatch.setattr(folds, "fold_of", lambda _: fold)  # a boosted event has another hash
    selection = MODEL.selections()["bbh"]
    slope = threshold_term.boost_slope(selection, events)

    def boosted(step):
        signal = (events.snr**2 - selection.network.size) * np.exp(-slope * step)
        stretched = {
            name: getattr(events, name) * np.exp(step) for name in ("distance", "chirp_mass")
        }
        return variables_of(
            replace(events, snr=np.sqrt(signal + selection.network.size), **stretched)
        )

    for weights in kinds:
        ahead, behind = (weights.features(boosted(step)).value for step in (1e-6, -1e-6))
        change = weights.features(variables_of(events)).change
        # The slope of the redshift table is that of its neighbours, and not of its own segment.
        assert (
            np.abs((ahead - behind) / 2e-6 - change).max(axis=1)
            <= 5e-3 * np.abs(change).max(axis=1)
        ).all()


def test_the_windows_of_shells_add_up_to_one():
    variables = variables_of(chunk_of("bbh", 2000))
    boundaries = tuple(Step("distance", edge, 0.2) for edge in (9.0, 9.1, 10.0))
    shells, whole = (
        InShells(PaperWeights(), boundaries).features(variables),
        PaperWeights().features(variables),
    )
    assert shells.value.min() >= 0
    np.testing.assert_allclose(shells.value.reshape(4, 3, -1).sum(axis=0), whole.value)
    np.testing.assert_allclose(shells.change.reshape(4, 3, -1).sum(axis=0), whole.change, atol=1e-9)


def test_the_pixel_form_weighs_each_pixel_by_its_own_count():
    """A pixel's mean has the variance of one event over its own count."""
    import healpy

    centres, counts = np.array(healpy.pix2vec(1, range(12))), np.tile([60, 140], 6)
    counts[4:8] = 100  # keeps the second moment isotropic
    events = replace(chunk_of("bbh", counts.sum()), direction=np.repeat(centres, counts, axis=1))
    part = dipole_infer.measure(held([events]), nside=1, covariance="analytic").populations["bbh"]
    scatter = np.var(events.distance / events.distance.mean())
    expected = sum(
        scatter / count * np.outer(n, n) for n, count in zip(centres.T, counts, strict=True)
    )
    np.testing.assert_allclose(part.covariance[3:6, 3:6], (3 / 12) ** 2 * expected, atol=1e-15)


def test_the_pixel_form_responds_to_a_density_dipole_as_it_says():
    dipole = 0.3 * sky.from_degrees(45, 35)
    mock = dipole_infer.simulate(events={"bbh": 2e5}, velocity=0, intrinsic=dipole, seed=0)
    part = dipole_infer.measure(mock, nside=1).populations["bbh"]
    assert (
        np.abs(part.values - part.intrinsic_response @ dipole) < 3.5 * part.sigma[:, None]
    ).all()


def test_uneven_exposure_is_called_at_binghams_own_level():
    """Events along the axes have the statistic (15N/2) sum (share - 1/3)^2, here 15 e^2 / N."""

    def covariance(excess):
        counts = np.array([1000 + excess, 1000 - excess, 1000]) // 2
        direction = np.repeat(np.hstack([np.eye(3), -np.eye(3)]), np.tile(counts, 2), axis=1)
        return dipole_infer.measure(
            held([replace(chunk_of("bbh", 3000), direction=direction)])
        ).covariance

    # Five degrees of freedom have p = 0.003 at 17.96, and these give 16.8 and 19.2.
    assert (covariance(58), covariance(62)) == ("analytic", "empirical")


def test_noise_in_the_snr_takes_no_part_in_a_boost():
    events = chunk_of("bns", 1000)
    selection, step = MODEL.selections()["bns"], 1e-6
    signal = (events.snr**2 - 5) * np.exp(-threshold_term.boost_slope(selection, events) * step)
    expected = np.log(np.sqrt(signal + 5) / events.snr) / step
    np.testing.assert_allclose(variables_of(events).change("snr"), expected, rtol=1e-5)


def test_events_with_no_direction_teach_the_weights_nothing():
    events = chunk_of("bbh", 6000)
    learner, placed = learner_for(events), events.distance < 15_000
    both = (replace(events, direction=events.direction * placed), events.select(placed))
    first, second = (learned(learner, e).coefficients for e in both)
    np.testing.assert_allclose(first, second, atol=1e-7)


def test_no_event_at_the_threshold_is_no_certainty_that_there_is_no_flow():
    events = chunk_of("bbh", 1200)
    part = dipole_infer.measure(held([events.select(events.snr > 11)])).populations["bbh"]
    # A single event at the threshold would have added about 3/N to the alpha of the counts.
    assert part.measured_alpha.mean[0] == 1
    assert 0.5 / part.events < part.measured_alpha.sd[0] < 3 / part.events
