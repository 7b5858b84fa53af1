"""A density dipole of any size, fitted at a fixed velocity."""

import json
from dataclasses import replace

import numpy as np
import pandas
import pytest
from scipy import integrate, optimize, stats

import dipole_infer
import lopsided
from dipole_infer.cli import main
from dipole_infer.config.hypotheses import intrinsic_only
from dipole_infer.inference.diagnostics import rhat_and_ess
from dipole_infer.inference.likelihood import DensityLikelihood
from dipole_infer.inference.linear import LinearModel
from dipole_infer.inference.quadrature import posterior_on_grid
from dipole_infer.physics import sky
from dipole_infer.results.dipoles import density_beside_velocity, size_quantile
from support import APEX, CMB, ROOT, codes, drawn_measurement

MODEL = dipole_infer.load_model()
ALONE = MODEL.replace(prior=intrinsic_only())
TILT = sky.from_degrees(30, -60)


def with_prior(speed="cmb", **intrinsic):
    return MODEL.replace(prior={"speed": speed, "direction": "cmb", "intrinsic": intrinsic})


def limit_of(means):
    measurement = dipole_infer.measure(lopsided.table_of(means), model=ALONE)
    return size_quantile(posterior_on_grid(measurement, dipole_infer.make_priors(measurement)), 0.9)


def test_counts_under_uniform_exposure_give_the_closed_form():
    """With y = D/2 + v and a variance of 3/(4N), p(|D|) ~ exp(-F D^2 / 2) sinh(D b) / (D b)."""
    counts = drawn_measurement(200, CMB * APEX, 0, intrinsic=0.25 * TILT).select("bbh:count")
    fit = dipole_infer.fit(counts, intrinsic_only=True)
    fisher, y = 200 / 3, counts.values[0]
    best = 2 * (y - CMB * APEX)
    score = fisher * np.linalg.norm(best)

    def mass(upper):
        def density(size):
            return np.exp(-fisher * size**2 / 2) * np.sinh(size * score) / (size * score)

        return integrate.quad(density, 0, upper)[0]

    limit = optimize.brentq(lambda upper: mass(upper) - 0.9 * mass(1), 1e-3, 1)
    of_motion = fisher * (4 * y @ y - best @ best) / 2
    found = fit.summary["intrinsic"]
    assert found["amplitude"]["limit90"] == pytest.approx(limit, abs=1e-3)
    assert found["best_fit"]["dipole"] == pytest.approx(best, abs=1e-6)
    assert found["best_fit"]["sd"] == pytest.approx([fisher**-0.5] * 3)
    assert sky.from_degrees(found["direction"]["ra"], found["direction"]["dec"]) == pytest.approx(
        best / np.linalg.norm(best), abs=1e-3
    )
    ln_bayes = fit.summary["hypotheses"]["free-intrinsic"]["ln_bayes"]
    assert ln_bayes == pytest.approx(np.log(mass(1)) + of_motion, abs=1e-3)

    below = fit.groups["posterior"]["intrinsic_amplitude"] < limit
    assert abs(below.mean() - 0.9) < 3 * np.sqrt(0.09 / fit.summary["diagnostics"]["min_ess"])
    assert fit.converged
    assert fit.summary["beta"]["median"] == pytest.approx(CMB, rel=1e-4)
    assert not {"beta", "velocity", "ra"} & fit.groups["posterior"].keys()


@pytest.fixture(scope="module")
def fast_and_uneven():
    """So many events, at such a speed, that the alphas are measured and mix with the dipole."""
    exposure = np.diag([0.6, 1.0, 1.4])
    return drawn_measurement(3e7, 0.03 * APEX, 0, intrinsic=0.004 * TILT, exposure=exposure)


def test_the_alphas_are_integrated_out_exactly(fast_and_uneven):
    alphas = dipole_infer.make_priors(fast_and_uneven).alphas
    velocity, dipole, expected = 0.03 * APEX, 0.003 * TILT, 0.0
    for name, part in fast_and_uneven.populations.items():
        per_alpha = np.kron(np.eye(3), np.ones((3, 1))) * (part.response @ velocity).reshape(9, 1)
        mean = per_alpha @ alphas[name].mean + (part.intrinsic_response @ dipole).ravel()
        covariance = part.covariance + per_alpha @ alphas[name].covariance @ per_alpha.T
        expected += stats.multivariate_normal(mean, covariance).logpdf(part.values.ravel())
        expected -= stats.multivariate_normal(cov=part.covariance).logpdf(part.values.ravel())
    likelihood = DensityLikelihood(LinearModel.of(fast_and_uneven, alphas), velocity)
    assert likelihood.at(dipole) == pytest.approx(expected, abs=1e-5)


@pytest.mark.long
@pytest.mark.parametrize(
    "intrinsic",
    [
        {"amplitude": {"log_uniform": [1e-4, 0.5]}},
        {"amplitude": {"normal": [0.003, 0.001]}, "direction": {"ra": 30, "dec": -60}},
    ],
    ids=["log-uniform", "normal, direction known"],
)
def test_other_priors_are_sampled_as_quadrature_has_them(fast_and_uneven, intrinsic):
    fit = dipole_infer.fit(fast_and_uneven, model=with_prior(0.03, **intrinsic))
    draws, amplitude = (
        fit.groups["posterior"]["intrinsic_amplitude"],
        fit.summary["intrinsic"]["amplitude"],
    )
    assert abs(draws.mean() - amplitude["mean"]) < 3 * draws.std() / np.sqrt(
        rhat_and_ess([draws])[1]
    )
    assert abs(amplitude["median"] - 0.004) < 3 * amplitude["sd"]
    assert fit.summary["checks"]["narrowing"]["alpha bns:distance"] < 0.7
    assert not fit.warnings
    assert "does not account for it" in fit.verdict
    assert ("intrinsic_ra" in fit.groups["posterior"]) == ("direction" not in intrinsic)


def test_our_motion_alone_is_not_called_a_density_dipole():
    fit = dipole_infer.fit(drawn_measurement(1e8, CMB * APEX, 0), intrinsic_only=True)
    assert "Isotropy is rejected" in fit.verdict
    assert "need no density dipole" in fit.verdict
    assert "Upper limit on |D|" in repr(fit)
    against_motion = fit.compare().between("free-intrinsic", "cmb")
    assert against_motion < -5
    assert f"the velocity alone, that hypothesis has ln B = {against_motion:.1f}" in fit.verdict
    assert f"dipole / velocity alone & ${against_motion:.2f}$" in fit.to_latex()

    faster = dipole_infer.fit(drawn_measurement(1e8, 0.006 * APEX, 0), intrinsic_only=True)
    assert "poor-fit" in codes(faster.warnings)
    assert "nothing is claimed" in faster.verdict


def test_too_few_events_give_no_limit():
    means = lopsided.mean_vectors(np.random.default_rng(0), 10, [0, 0, 0])
    fit = dipole_infer.fit(lopsided.table_of(means), intrinsic_only=True)
    assert "prior-dominated" in codes(fit.warnings)
    assert "too few to limit" in fit.verdict
    assert "|D|$ & $<" not in fit.to_latex()
    assert "Upper limit" not in repr(fit)


def test_a_dipole_that_only_its_own_test_sees_is_no_null_result():
    """Chi-squared is 20 with no noise: p = 0.0002 for three numbers, and 0.3 for all eighteen."""
    drawn = drawn_measurement(10_000, [0, 0, 0], 0)
    priors = dipole_infer.make_priors(drawn)
    fisher = DensityLikelihood(LinearModel.of(drawn, priors.alphas), np.zeros(3)).fisher
    dipole = TILT * np.sqrt(20 / (TILT @ fisher @ TILT))
    parts = {
        name: replace(part, values=part.intrinsic_response @ dipole)
        for name, part in drawn.populations.items()
    }
    at_rest = with_prior(0, amplitude={"uniform": [0, 1]})
    fit = dipole_infer.fit(replace(drawn, populations=parts), model=at_rest)
    assert "best fit is away from zero" in fit.verdict
    assert "Its size is" in fit.verdict
    assert "detected" not in fit.verdict
    assert "Upper limit" not in repr(fit)


def test_a_limit_names_any_other_prior_and_never_rests_on_its_lower_end():
    few = drawn_measurement(100, [0, 0, 0], 0)
    assert "under the prior" not in dipole_infer.fit(few, intrinsic_only=True).verdict
    aimed = dipole_infer.fit(few, intrinsic_only=True, direction=(30, -60))
    assert "under the prior: uniform on [0, 1] towards (ra, dec) = (30.0, -60.0)" in aimed.verdict
    assert r"RA, Dec & $30.0^\circ$, $-60.0^\circ$" in aimed.to_latex()
    assert "& (fixed)" in aimed.to_latex()

    for lowest, has_limit in ((1e-6, False), (0.1, True)):
        fit = dipole_infer.fit(few, model=with_prior(amplitude={"log_uniform": [lowest, 1]}))
        assert ("limited to" in fit.verdict) == has_limit
        assert ("prior-dominated" in codes(fit.warnings)) != has_limit


@pytest.mark.long
def test_the_limit_covers_dipoles_from_the_prior():
    random, size = np.random.default_rng(0), 300
    sizes = random.random(size)
    dipoles = sizes[:, None] * stats.uniform_direction(3).rvs(size, random_state=random)
    limits = [limit_of(lopsided.mean_vectors(random, 100, dipole)) for dipole in dipoles]
    assert abs(np.mean(sizes < limits) - 0.9) < 3 * np.sqrt(0.09 / size)


@pytest.mark.parametrize(
    ("isi_only", "events", "dipole", "sd", "gaussian"),
    [
        (False, 88, (0.03, 0.26, -0.05), (0.27, 0.28, 0.26), 0.51),
        (True, 55, (-0.11, 0.09, -0.01), (0.31, 0.34, 0.33), 0.55),
    ],
)
def test_the_events_of_o1_to_o4a(shared_data, tmp_path, isi_only, events, dipole, sd, gaussian):
    folder = shared_data / "real" / "o1-o4a"
    table, vectors = (
        pandas.read_csv(folder / f"{name}.csv") for name in ("events", "mean-vectors")
    )
    choice = ["--cut", "far<1"]
    if isi_only:
        table, choice = table[table["name"].isin(vectors["name"][vectors["isi2023"]])], []
    table.to_csv(tmp_path / "events.csv", index=False)
    words = [tmp_path / "events.csv", "--sky", folder / "skymaps", "--out", tmp_path / "run"]
    with pytest.raises(SystemExit, match="0"):
        main(
            ["fit", *map(str, words), *choice, "--model=lvk-o3", "--intrinsic-only", "--no-report"]
        )
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert {name: part["events"] for name, part in summary["populations"].items()} == {
        "bbh": events
    }

    names = [event["name"] for event in summary["checks"]["influence"]["events"]]
    means = vectors.set_index("name").loc[names, ["mean_x", "mean_y", "mean_z"]].to_numpy().T
    exact, ln_bayes = lopsided.exact_limit_and_evidence(means)
    found = summary["intrinsic"]
    assert found["amplitude"]["limit90"] == pytest.approx(exact, abs=0.04)
    assert found["amplitude"]["limit90"] == pytest.approx(gaussian, abs=0.01)
    assert found["best_fit"]["dipole"] == pytest.approx(dipole, abs=0.01)
    assert found["best_fit"]["sd"] == pytest.approx(sd, abs=0.01)
    assert summary["hypotheses"]["free-intrinsic"]["ln_bayes"] == pytest.approx(ln_bayes, abs=0.1)


def test_a_model_file_says_the_same_as_the_flag_and_its_fit_is_saved_whole(tmp_path):
    text = (ROOT / "models" / "et-2ce.toml").read_text().partition("[prior]")[0]
    prior = 'speed = "cmb"\ndirection = "cmb"\nintrinsic = { amplitude = { uniform = [0, 1] } }'
    (tmp_path / "alone.toml").write_text(f"{text}[prior]\n{prior}\n")
    measurement = drawn_measurement(100, [0, 0, 0], 0)
    fit = dipole_infer.fit(measurement, model=tmp_path / "alone.toml")
    flagged = dipole_infer.fit(measurement, intrinsic_only=True)
    assert fit.summary["intrinsic"] == flagged.summary["intrinsic"]

    fit.save(tmp_path / "run", report=False)
    again = dipole_infer.load(tmp_path / "run")
    assert (again.priors.dipole, repr(again)) == (fit.priors.dipole, repr(fit))
    assert dipole_infer.fit(again).summary["intrinsic"] == fit.summary["intrinsic"]

    # As a hypothesis, it can be weighed after a fit of the velocity.
    added = {"lopsided": fit.priors.dipole}
    weighed = dipole_infer.fit(measurement).compare(hypotheses=added).ln_bayes["lopsided"]
    assert weighed == pytest.approx(fit.summary["hypotheses"]["free-intrinsic"]["ln_bayes"])


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"intrinsic": {"amplitude": {"uniform": [0, 1]}}}, "needs a fixed velocity"),
        ({"speed": 0, "intrinsic": {"amplitude": {"uniform": [0, 2]}}}, "upper <= 1"),
        ({"speed": 0, "intrinsic": {"amplitude": {"uniform": [0, 1]}, "sd": 0.1}}, "not both"),
        ({"speed": 0, "intrinsic": {"amplitude": 1.5, "direction": "cmb"}}, "under 1"),
    ],
)
def test_a_bad_prior_is_refused(prior, message):
    with pytest.raises(dipole_infer.InputError, match=message):
        MODEL.replace(prior=prior)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"intrinsic_only": True, "max_beta": 0.1}, "`max_beta` cannot apply"),
        ({"model": ALONE, "intrinsic": True}, "`intrinsic` cannot apply"),
        ({"model": with_prior(sd=0.3)}, "amplitude = { uniform"),
        ({"model": with_prior(amplitude={"fixed": 0.1}, direction="cmb")}, "nothing to fit"),
    ],
)
def test_what_cannot_be_fitted(options, message):
    with pytest.raises(dipole_infer.InputError, match=message):
        dipole_infer.fit(drawn_measurement(100, [0, 0, 0], 0), **options)


@pytest.mark.long
def test_a_forecast_refuses_the_prior_and_a_calibration_draws_from_it(short_calibration):
    with pytest.raises(dipole_infer.InputError, match="intrinsic_only=True"):
        dipole_infer.forecast(model=ALONE)
    result = dipole_infer.calibrate(
        events={"bbh": 300}, intrinsic_only=True, realisations=20, workers=dipole_infer.Workers(1)
    )
    assert list(result.ranks) == ["intrinsic_amplitude", "intrinsic_direction"]
    assert all(stats.kstest(ranks, "uniform").pvalue > 0.003 for ranks in result.ranks.values())


@pytest.mark.parametrize(
    ("size", "area90"), [(0, 0.9 * 4 * np.pi), (50, 2 * np.pi * np.log(10) / 50**2)]
)
def test_the_sky_area_of_a_gaussian_dipole(size, area90):
    """Noise alone could point anywhere, and a strong dipole is a Gaussian on a flat sky."""
    draws = np.random.default_rng(0).normal(size * TILT, 1, (4, 10_000, 3))
    direction = density_beside_velocity(1e-3 * draws).direction
    assert direction.area90 == pytest.approx(np.degrees(np.degrees(area90)), rel=0.03)
    if size:
        assert sky.from_degrees(direction.ra, direction.dec) == pytest.approx(TILT, abs=1e-3)
