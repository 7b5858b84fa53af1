from dataclasses import replace

import numpy as np
import pytest

import dipole_infer
from cut_catalogues import held
from dipole_infer.physics.alpha import hyperprior_alphas
from support import ROOT, codes

MODEL = dipole_infer.load_model()
DEAFER = MODEL.replace(
    name="deafer", kinematics="full", network=MODEL.network.replace(snr_threshold=14.0)
)


@pytest.fixture(scope="module")
def chunks():
    return list(dipole_infer.simulate(years=2, velocity=0.03, seed=0))


def part_of(chunks, rows, **options):
    return dipole_infer.measure(held(chunk.select(rows) for chunk in chunks), **options)


@pytest.mark.parametrize("options", [{}, {"alpha_sigma": 0.2}])
def test_two_halves_give_the_whole(chunks, options):
    halves = [part_of(chunks, slice(start, None, 2)) for start in (0, 1)]
    whole, both = (dipole_infer.fit(source, **options) for source in (held(chunks), halves))
    assert list(both.summary["populations"]) == ["run1/bbh", "run1/bns", "run2/bbh", "run2/bns"]
    ours, theirs = both.summary, whole.summary
    # Each half centres its weights on its own means, which is all that differs.
    assert ours["best_fit"]["velocity"] == pytest.approx(
        theirs["best_fit"]["velocity"], abs=0.05 * theirs["best_fit"]["sd"][0]
    )
    assert ours["direction"]["area90"] == pytest.approx(theirs["direction"]["area90"], rel=0.01)
    assert ours["hypotheses"]["free"]["ln_bayes"] == pytest.approx(
        theirs["hypotheses"]["free"]["ln_bayes"], rel=0.003
    )
    assert ours["beta"]["sd"] == pytest.approx(theirs["beta"]["sd"], rel=0.06)
    alphas = both.groups["posterior"]["alpha"]
    np.testing.assert_allclose(alphas[..., :3], alphas[..., 3:], atol=1e-6)


def test_runs_keep_their_own_models_and_share_hyperpriors(chunks, tmp_path):
    later = dipole_infer.simulate(model=DEAFER, years=2, velocity=0.03, seed=1)
    for name, source in (("a", held(chunks)), ("b", later)):
        dipole_infer.fit(source).save(tmp_path / name, report=False)
    both = dipole_infer.combine([tmp_path / "a", tmp_path / "b"])
    assert not both.warnings
    assert both.summary["kinematics"] == "mixed"
    beta = both.summary["beta"]
    assert abs(beta["mean"] - 0.03) < 3 * beta["sd"]

    draws = both.priors.draw_alphas(np.random.default_rng(0), 200_000)[:, [3, 4, 5, 9, 10, 11]]
    exact = np.hstack([hyperprior_alphas(m.selections()["bns"], 256) for m in (MODEL, DEAFER)])
    expected = np.cov(exact.T) + 0.02**2 * np.eye(6)
    np.testing.assert_allclose(
        np.cov(draws.T), expected, atol=0.05 * np.abs(expected[:3, 3:]).max()
    )

    both.save(tmp_path / "both", report=False)
    again = dipole_infer.fit(dipole_infer.load(tmp_path / "both").measurement)
    assert again.summary["beta"] == beta
    with pytest.raises(dipole_infer.InputError, match="Runs 2 and 3 hold the same events"):
        dipole_infer.combine([tmp_path / "both", tmp_path / "b"])


@pytest.mark.parametrize("second", [{}, {"weights": "optimal"}, {"cuts": "chirp_mass>30"}])
def test_the_same_events_twice_are_refused(chunks, second):
    overlapping = [
        part_of(chunks, slice(0, 20_000)),
        part_of(chunks, slice(15_000, 35_000), **second),
    ]
    with pytest.raises(dipole_infer.InputError, match="hold the same events"):
        dipole_infer.fit(overlapping)


def test_a_real_event_is_known_by_its_name_and_an_old_fit_by_its_estimators(chunks):
    def named(rows, first):
        names = np.array([f"GW{first + index}" for index in range(30)])
        return dipole_infer.measure(held([replace(chunks[0].select(rows), name=names)]))

    with pytest.raises(dipole_infer.InputError, match="GW190429 is in both"):
        dipole_infer.fit([named(slice(30), 190400), named(slice(30, 60), 190429)])
    with pytest.raises(dipole_infer.InputError, match="estimators are equal"):
        dipole_infer.combine([ROOT / "tests/data/format-1"] * 2)


def test_what_cannot_be_combined(chunks):
    measurement = part_of(chunks, slice(100))
    with pytest.raises(dipole_infer.InputError, match="two or more"):
        dipole_infer.combine([measurement])
    with pytest.raises(dipole_infer.InputError, match="Pass each catalogue to measure"):
        dipole_infer.fit([measurement, held(chunks)])
    with pytest.raises(dipole_infer.InputError, match="already measured, so cuts"):
        dipole_infer.fit(measurement, cuts="snr>12")


def test_a_refit_leaves_the_measurements_model_alone(chunks, tmp_path):
    measurement = part_of(chunks, slice(5000))
    refit = dipole_infer.fit(measurement, model=DEAFER)
    assert "threshold-mismatch" in codes(refit.warnings)
    refit.save(tmp_path, report=False)
    for fit in (refit, dipole_infer.load(tmp_path)):
        assert (fit.measurement.model, fit.model) == (measurement.model, DEAFER)
        with pytest.raises(dipole_infer.InputError, match="belong to the model that measured it"):
            dipole_infer.fit(fit.measurement, model=DEAFER, alpha_prior="catalogue")
