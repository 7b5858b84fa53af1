"""Hosts in a fit: alone, beside a catalogue, saved, combined and compared."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import dipole_infer
from dipole_infer import InputError
from dipole_infer.cli import main
from dipole_infer.physics.host_settings import HostSettings
from dipole_infer.physics.hosts import residual_covariance
from dipole_infer.physics.sky import SPEED_OF_LIGHT
from hosts_support import COSMOLOGY, measured, mock_hosts, model_with
from support import AGN, APEX, CMB, codes, drawn_measurement

DISTANCE, ERROR = "luminosity_distance_mpc", "luminosity_distance_error_mpc"


def misfits(fit):
    """The chi-squared of rest, and of the CMB and AGN velocities."""
    offsets = fit.velocity - np.outer([0, CMB, AGN], APEX)
    return (offsets @ np.linalg.inv(fit.covariance) * offsets).sum(axis=1)


@pytest.mark.parametrize(
    ("settings", "velocity", "sd", "chi_squared"),
    [
        ({}, [-332, 153, 213], [83, 99, 112], [24.6, 5.7, 297]),
        (
            {"flows": False, "velocity_dispersion": 300},
            [-220, 145, 129],
            [34, 44, 54],
            [55.6, 28.3, 2008],
        ),
    ],
)
def test_the_supernovae(shared_data, settings, velocity, sd, chi_squared):
    path = shared_data / "hosts" / "pantheon_plus.csv"
    hosts = measured(path, **settings)
    assert len(hosts.used) == 1459
    assert np.abs((SPEED_OF_LIGHT * hosts.fit.velocity - velocity) / sd).max() < 1 / 3
    assert SPEED_OF_LIGHT * np.sqrt(np.diag(hosts.fit.covariance)) == pytest.approx(sd, rel=0.1)
    assert misfits(hosts.fit) == pytest.approx(chi_squared, rel=0.2)
    turned_back = measured(pd.read_csv(path).drop(columns="z_helio"), **settings).fit
    # The redshifts are rounded to 3 km/s.
    assert SPEED_OF_LIGHT * np.abs(turned_back.velocity - hosts.fit.velocity).max() < 1


def test_the_best_fit_is_that_of_another_minimiser():
    """Which takes its own derivatives, of a relation that is written out again."""
    given = mock_hosts(80, velocity=0.02, z_max=0.08)
    tilt = given[DISTANCE] ** -0.2  # as a horizon gives, so that the monopole's slope matters
    hosts = measured(given.assign(**{name: given[name] * tilt * 3 for name in (DISTANCE, ERROR)}))
    table, fit = hosts.used, hosts.fit

    def rest_frame(velocity):
        doppler = np.sqrt(1 - velocity @ velocity) / (1 - velocity @ table.direction)
        return doppler, (1 + table.redshift) * doppler - 1

    covariance = residual_covariance(table, rest_frame(fit.velocity)[1], COSMOLOGY, HostSettings())
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))

    def pulls(x):
        doppler, redshift = rest_frame(x[:3])
        expected = x[3] + x[4] * np.log(COSMOLOGY.luminosity_distance(redshift))
        return whitening @ (np.log(table.distance * doppler) - expected)

    other = optimize.least_squares(pulls, [*0.02 * APEX, 0, 1], x_scale=[1e-3] * 3 + [1, 1])
    sd = np.sqrt(np.diag(np.linalg.inv(other.jac.T @ other.jac)))[:3]
    assert np.abs((fit.velocity - other.x[:3]) / sd).max() < 0.02
    assert np.sqrt(np.diag(fit.covariance)) == pytest.approx(sd, rel=0.01)
    assert fit.chi_squared == pytest.approx(2 * other.cost, rel=0.01)


def test_the_scale_of_the_distances_does_not_matter():
    table = mock_hosts()
    scaled = table.assign(**{DISTANCE: 1.3 * table[DISTANCE], ERROR: 1.3 * table[ERROR]})
    one, other = measured(table).fit, measured(scaled).fit
    assert other.velocity == pytest.approx(one.velocity, abs=1e-7)
    assert other.monopole[0] - one.monopole[0] == pytest.approx(np.log(1.3), abs=1e-4)


@pytest.mark.long
def test_the_misfit_and_the_pulls_of_mocks_have_their_distributions():
    fits = [measured(mock_hosts(12, seed=seed)).fit for seed in range(150)]
    p_values = [stats.chi2(len(fit.pulls) - 5).sf(fit.chi_squared) for fit in fits]
    assert stats.kstest(p_values, "uniform").pvalue > 0.003
    assert stats.kstest([fit.pulls[0] for fit in fits], "norm").pvalue > 0.003


@pytest.fixture(scope="module")
def mock():
    return dipole_infer.simulate(model=model_with(60), velocity="agn", seed=3)


@pytest.fixture(scope="module")
def both(mock):
    return dipole_infer.fit(mock)


@pytest.fixture(scope="module")
def catalogue(both):
    return dipole_infer.fit(both, hosts=False)


@pytest.fixture(scope="module")
def alone(mock):
    return dipole_infer.fit(None, hosts=mock.hosts())


def test_hosts_alone(alone):
    summary = alone.summary
    assert (summary["hosts"]["events"], summary["hosts"]["dof"], alone.warnings) == (60, 55, [])
    assert summary["best_fit"]["velocity"] == pytest.approx(summary["hosts"]["velocity"])
    assert summary["hosts"]["information_share"] == pytest.approx(1)
    offset = summary["hosts"]["velocity"] - CMB * APEX
    gaussian = stats.multivariate_normal(cov=summary["hosts"]["covariance"])
    ln_bayes = gaussian.logpdf(offset) - gaussian.logpdf(summary["hosts"]["velocity"])
    assert summary["hypotheses"]["cmb"]["ln_bayes"] == pytest.approx(ln_bayes, abs=0.01)
    assert "favour the AGN" in alone.verdict
    assert "not the far Universe" in alone.verdict
    assert "60 simulated" in repr(alone)


def test_the_joint_fit_is_the_product_of_the_two(both, catalogue, alone):
    def gaussian(fit):
        velocity, covariance = dipole_infer.combined_estimator(fit.measurement, fit.priors.alphas)
        return np.linalg.inv(covariance), np.linalg.solve(covariance, velocity)

    (first, first_score), (second, second_score) = gaussian(catalogue), gaussian(alone)
    expected = np.linalg.solve(first + second, first_score + second_score)
    assert both.summary["best_fit"]["velocity"] == pytest.approx(expected, abs=1e-8)
    share = np.trace(np.linalg.solve(first + second, second)) / 3
    assert both.summary["hosts"]["information_share"] == pytest.approx(share)
    ln_bayes = sum(fit.summary["hypotheses"]["agn"]["ln_bayes"] for fit in (catalogue, alone))
    assert both.summary["hypotheses"]["agn"]["ln_bayes"] == pytest.approx(ln_bayes, abs=1e-4)
    assert both.warnings == []
    assert "The two agree" in both.verdict
    assert "rests chiefly on them" in both.verdict


def test_hosts_change_no_event_and_no_estimator(both, catalogue):
    plain = dipole_infer.measure(dipole_infer.simulate(velocity="agn", seed=3))
    assert plain.hosts is None
    assert "hosts" not in catalogue.summary
    assert np.array_equal(both.measurement.values, plain.values)
    assert all(dipole_infer.load_model(name).hosts is None for name in dipole_infer.model_names())


def test_the_verdict_says_when_it_rests_on_the_catalogue(agn_fit):
    fit = dipole_infer.fit(agn_fit, hosts=mock_hosts(30, z_max=0.3, distance_error=0.1))
    assert fit.summary["hosts"]["information_share"] < 0.05  # errors of 5e-3 against 4e-4
    assert "chiefly on the catalogue" in fit.verdict


@pytest.mark.long
@pytest.mark.parametrize("intrinsic", [False, True])
def test_hosts_that_contradict_the_catalogue(agn_fit, intrinsic):
    """A density dipole can excuse the counts, but not the distances and masses."""
    fit = dipole_infer.fit(agn_fit, hosts=mock_hosts(velocity="cmb"), intrinsic=intrinsic)
    rise = fit.summary["checks"]["goodness_of_fit"]["chi2"]
    rise -= dipole_infer.fit(agn_fit, intrinsic=intrinsic).summary["checks"]["goodness_of_fit"][
        "chi2"
    ]
    assert fit.summary["checks"]["agreement"]["hosts"]["chi2"] == pytest.approx(rise, rel=0.05)
    assert "hosts-disagree" in codes(fit.warnings)
    assert not fit.summary["detected"]
    assert "The two disagree" in fit.verdict


def spoiled(table, column, factor, rows=slice(None)):
    table = table.copy()
    table.loc[rows, column] *= factor
    return table


def test_a_wrong_host_is_named_and_blocks(mock):
    fit = dipole_infer.fit(None, hosts=spoiled(mock.hosts(), "z_helio", 1.4, rows=7))
    [warning] = [each for each in fit.warnings if each.code == "host-outlier"]
    assert warning.message.startswith("mock-3-8 is")
    assert "too near" in warning.message
    assert not fit.summary["detected"]


def test_errors_that_are_too_small_block_and_too_large_are_noted(mock):
    assert "hosts-poor-fit" in codes(
        dipole_infer.fit(None, hosts=spoiled(mock.hosts(), ERROR, 0.4)).warnings
    )
    wide = dipole_infer.fit(None, hosts=spoiled(mock.hosts(), ERROR, 3))
    assert any("less than their errors" in note for note in wide.summary["provenance"]["notes"])


def test_true_redshifts_with_noisy_distances_are_too_quiet():
    table = mock_hosts(200, distance_error=0.01).drop(columns="simulated")
    noise = np.exp(0.01 * np.random.default_rng(0).standard_normal(200))
    table[DISTANCE] = COSMOLOGY.luminosity_distance(table.z_helio) * noise
    assert "hosts-too-quiet" in codes(dipole_infer.fit(None, hosts=table).warnings)


def test_few_rough_hosts_block_only_where_they_matter():
    rough = mock_hosts(7, z_max=0.05, distance_error=0.3, seed=1)
    assert "few-hosts" in codes(dipole_infer.fit(None, hosts=rough).warnings)
    sharp = drawn_measurement(1e8, AGN * APEX, seed=0)
    assert "few-hosts" not in codes(dipole_infer.fit(sharp, hosts=rough).warnings)


def test_real_hosts_need_their_flows(mock):
    model = dipole_infer.load_model().replace(hosts={"flows": False})
    real = mock.hosts().drop(columns="simulated")
    assert "flows-ignored" in codes(dipole_infer.fit(None, hosts=real, model=model).warnings)


def test_a_mock_with_too_few_hosts_is_fitted_without():
    measurement = dipole_infer.measure(dipole_infer.simulate(model=model_with(12), years=0.25))
    assert measurement.hosts is None
    assert codes(measurement.reading.warnings) == {"hosts-left-out"}
    with pytest.raises(InputError, match="24,000 hosts"):
        dipole_infer.simulate(model=model_with(12), years=2000)
    with pytest.raises(InputError, match="no hosts"):
        dipole_infer.simulate().hosts()
    with pytest.raises(InputError, match="needs z_max and distance_error"):
        dipole_infer.load_model().replace(hosts={"per_year": 12})


def test_saved_refitted_and_compared(both, tmp_path):
    both.save(tmp_path, report=False)
    again = dipole_infer.load(tmp_path)
    assert again.measurement.hosts.to_dict() == both.measurement.hosts.to_dict()
    assert dipole_infer.fit(again).summary["hosts"] == both.summary["hosts"]
    assert again.compare().between("agn", "cmb") == both.compare().between("agn", "cmb")
    assert "60 hosts" in repr(again.compare())
    assert again.to_arviz().observed_data["hosts"].dims == ("axis",)

    model = again.model.replace(hosts={"z_min": 0.06})
    further = dipole_infer.fit(again, model=model).summary["hosts"]
    assert further["events"] == (both.measurement.hosts.table.redshift >= 0.06).sum() < 60


def test_combined_hosts_are_fitted_as_one_table(mock, both, catalogue, alone):
    """They share their flows, so the product of two Gaussians would be too narrow."""
    table = mock.hosts()
    first = dipole_infer.fit(catalogue, hosts=table[:35])
    second = dipole_infer.fit(None, hosts=table[30:])
    for joined in ([first, second], {"early": first, "late": second}, [both, alone]):
        summary = dipole_infer.combine(joined).summary
        assert summary["hosts"]["events"] == 60
        for key in ("velocity", "sd"):
            assert summary["best_fit"][key] == pytest.approx(both.summary["best_fit"][key])

    with pytest.raises(InputError, match="given twice"):
        dipole_infer.fit(first, hosts=spoiled(table[30:], DISTANCE, 1.01))
    other = dipole_infer.fit(second, model=second.model.replace(hosts={"z_min": 0.02}))
    with pytest.raises(InputError, match=r"different \[hosts\] settings"):
        dipole_infer.combine([first, other])


@pytest.mark.long
def test_two_runs_each_with_hosts(both):
    later = dipole_infer.measure(
        dipole_infer.simulate(model=model_with(20), velocity="agn", seed=4)
    )
    fit = dipole_infer.combine({"O6": both, "O7": later})
    assert fit.summary["hosts"]["events"] == 80
    assert [run.measurement.hosts for run in fit.measurement.runs] == [None, None]


@pytest.mark.long
def test_beside_a_constraint(both):
    survey = dipole_infer.Constraint("survey", AGN * APEX, 1e-6 * np.eye(3), frame="icrs")
    fit = dipole_infer.fit([both, survey])
    agreement = fit.summary["checks"]["agreement"]
    assert (agreement["constraints"]["dof"], agreement["hosts"]["dof"]) == (6, 3)
    assert list(fit.summary["constraints"]) == ["survey"]
    assert fit.groups["observed_data"]["hosts"].tolist() == fit.summary["hosts"]["velocity"]
    with pytest.raises(InputError, match="cannot be called 'hosts'"):
        dipole_infer.fit([both, replace(survey, name="hosts")])


def test_the_figure_shows_a_cosine(both, catalogue):
    """The residuals against the relation at rest, worked out here to first order."""
    hosts = measured(mock_hosts(300, velocity="cmb", z_max=0.1))
    table = hosts.used
    at_rest = np.log(table.distance / COSMOLOGY.luminosity_distance(table.redshift))
    assert np.corrcoef(hosts.each.speed, at_rest * table.redshift)[0, 1] > 0.99
    curve = np.linalg.norm(hosts.fit.velocity) * np.cos(np.radians(hosts.binned.angle))
    assert np.abs((hosts.binned.speed - curve) / hosts.binned.sd).max() < 4

    [axes] = dipole_infer.plot_hosts(both).axes
    points = axes.containers[0].lines[0].get_ydata()
    assert sorted(points) == pytest.approx(
        sorted(SPEED_OF_LIGHT * both.measurement.hosts.each.speed)
    )
    assert r"$v_x$, hosts (km\,s$^{-1}$)" in both.to_latex()
    with pytest.raises(InputError, match="no hosts"):
        dipole_infer.plot_hosts(catalogue)


def run(*words):
    with pytest.raises(SystemExit) as stopped:
        main(list(map(str, words)))
    return stopped.value.code


@pytest.mark.long
def test_from_the_command_line(tmp_path, both, capsys):
    run("models", "et-2ce")
    model = tmp_path / "followed.toml"
    hosts = "[hosts]\nper_year = 60\nz_max = 0.1\ndistance_error = 0.02\n"
    model.write_text(capsys.readouterr().out + hosts)
    truth = ("--model", model, "--velocity", "agn", "--seed", 3)
    assert run("simulate", *truth, "--out", tmp_path / "mock.parquet") == 0

    # The flags that only the hosts need must not trouble the catalogue.
    table = pd.read_csv(tmp_path / "mock-hosts.csv")
    names = {"ra_deg": "alpha", "dec_deg": "dec", "z_helio": "z"}
    table.rename(columns=names).to_csv(tmp_path / "hosts.csv", index=False)
    flags = ("--column", "ra=alpha", "--angles", "deg", "--redshift-frame", "helio")
    inputs = (tmp_path / "mock.parquet", "--hosts", tmp_path / "hosts.csv")
    assert run("fit", *inputs, *flags, "--out", tmp_path / "files") == 0
    assert run("fit-mock", *truth, "--workers", 1, "--no-report", "--out", tmp_path / "direct") == 0
    for folder in ("files", "direct"):
        summary = json.loads((tmp_path / folder / "summary.json").read_text())
        assert summary["best_fit"]["velocity"] == pytest.approx(
            both.summary["best_fit"]["velocity"]
        )
    assert "against the angle from the apex" in (tmp_path / "files" / "report.html").read_text()
    assert run("fit", "--out", tmp_path / "nothing") == 2
