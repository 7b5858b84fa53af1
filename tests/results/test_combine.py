from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import dipole_infer
import lopsided
from cut_catalogues import held
from dipole_infer.cli import main
from dipole_infer.estimators.combine import combined
from dipole_infer.estimators.measurement import Run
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


@pytest.mark.long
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


@pytest.mark.long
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
    with pytest.raises(dipole_infer.InputError, match="estimators are all but equal"):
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


def small_runs(random, dipole=(0, 0, 0)):
    """Return two runs of 60 and 40 events, and the whole."""
    means = lopsided.mean_vectors(random, 100, dipole)
    pieces = (means[:, :60], means[:, 60:], means)
    return [dipole_infer.measure(lopsided.table_of(piece)) for piece in pieces]


@pytest.mark.long
def test_named_runs_have_their_names_and_still_share_their_alphas(chunks, tmp_path):
    halves = [part_of(chunks, slice(start, 400, 2)) for start in (0, 1)]
    for name, half in zip("ab", halves, strict=True):
        dipole_infer.fit(half).save(tmp_path / name, report=False)
    words = [f"O3={tmp_path / 'a'}", f"O4a={tmp_path / 'b'}", "--out", str(tmp_path / "both")]
    with pytest.raises(SystemExit, match="0"):
        main(["combine", *words, "--no-report"])
    both = dipole_infer.load(tmp_path / "both")
    assert list(both.summary["populations"]) == ["O3/bbh", "O3/bns", "O4a/bbh", "O4a/bns"]
    assert "O4a BNS" in both.to_latex()
    assert both.summary["beta"] == dipole_infer.combine(halves).summary["beta"]
    draws = both.priors.draw_alphas(np.random.default_rng(0), 5)
    np.testing.assert_allclose(draws[:, 3:6], draws[:, 9:], atol=1e-6)
    assert both.measurement.select("bns:count").channels == ["O3/bns:count", "O4a/bns:count"]

    third = part_of(chunks, slice(400, 600))
    for sources, names in (
        ([both, third], "O3 O4a run3"),
        ({"x": both, "y": third}, "x.O3 x.O4a y"),
    ):
        again = dipole_infer.combine(sources, estimators=["bbh"])
        assert list(again.summary["populations"]) == [f"{name}/bbh" for name in names.split()]


def test_bad_names_are_refused(chunks, capsys):
    first, second, third = (part_of(chunks, slice(start, start + 50)) for start in (0, 50, 100))
    with pytest.raises(dipole_infer.InputError, match="cannot be called 'a/b'"):
        dipole_infer.combine({"a/b": first, "c": second})
    stars = dipole_infer.Constraint("stars", [0, 0, 0], 1e-6 * np.eye(3), frame="icrs")
    with pytest.raises(dipole_infer.InputError, match="Combine the runs first"):
        dipole_infer.combine({"a": first, "b": stars})
    named = dipole_infer.combine({"run3": first, "c": second})
    with pytest.raises(dipole_infer.InputError, match="Two runs are called run3"):
        dipole_infer.combine([named, third])
    with pytest.raises(SystemExit, match="2"):
        main(["combine", "O3=a", "b", "--out", "never"])
    assert "in the form O3=run-a, not 'b'" in capsys.readouterr().err


@pytest.mark.long
def test_a_choice_of_estimators_outlasts_another_combination(chunks):
    first, second, third = (part_of(chunks, slice(start, start + 50)) for start in (0, 50, 100))
    both = dipole_infer.combine([first, second], estimators=["run2/bbh:count", "run2/bns"])
    again = dipole_infer.combine([both, third.select("count")])
    assert again.measurement.channels == [
        *("run1/bbh:count", "run1/bns:count", "run1/bns:distance", "run1/bns:chirp_mass"),
        *("run2/bbh:count", "run2/bns:count"),
    ]


@pytest.mark.long
def test_small_runs_give_the_whole_ones_limit_and_each_note_once():
    *runs, whole = small_runs(np.random.default_rng(0), (0.2, 0, 0))
    both, whole = (dipole_infer.fit(source, intrinsic_only=True) for source in (runs, whole))
    limits = [fit.summary["intrinsic"]["amplitude"]["limit90"] for fit in (both, whole)]
    assert limits[0] == pytest.approx(limits[1], abs=0.03)
    assert "by sign flips" in both.verdict
    assert len(both.summary["checks"]["influence"]["events"]) == 100
    (note,) = [note for note in both.summary["provenance"]["notes"] if "empirical" in note]
    assert note.startswith("Runs 1, 2: ")


@pytest.mark.long
def test_the_sign_flips_of_combined_runs_are_uniform_under_isotropy():
    def p_value(random, dipole=(0, 0, 0)):
        *runs, _ = small_runs(random, dipole)
        return combined([Run(run, run.model) for run in runs]).p_sign_flip

    random = np.random.default_rng(0)
    assert stats.kstest([p_value(random) for _ in range(100)], "uniform").pvalue > 0.003
    # Along the pole, where the exposure is greatest, 99% of such catalogues have p < 0.01.
    assert np.median([p_value(random, (0, 0, 1)) for _ in range(5)]) < 0.01


@pytest.mark.long
def test_sign_flips_follow_a_later_choice_of_estimators(chunks):
    chosen_later = part_of(chunks, slice(50)).select("count")
    assert chosen_later.p_sign_flip == part_of(chunks, slice(50), estimators=["count"]).p_sign_flip
    of_an_earlier_release = ROOT / "tests/data/release-0.2.0"
    both = dipole_infer.combine([of_an_earlier_release, chosen_later])
    assert "no-sign-flips" in codes(both.warnings)
