import json
import os
import shutil
import signal
from pathlib import Path

import arviz
import h5py
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import dipole_infer
from support import AGN, APEX, ROOT, drawn_measurement, run_python

GROUPS = (
    "posterior",
    "prior",
    "sample_stats",
    "observed_data",
    "posterior_predictive",
    "log_likelihood",
)
FORMAT_1 = ROOT / "tests" / "data" / "format-1"


def contents(folder):
    return {
        path.name: path.read_bytes()
        for path in folder.iterdir()
        if not path.name.endswith(".partial")
    }


def keys_of(value, prefix=""):
    if not isinstance(value, dict):
        return set()
    return {
        name
        for key, item in value.items()
        for name in {prefix + key} | keys_of(item, f"{prefix}{key}.")
    }


def test_a_saved_fit_comes_back_whole(agn_fit, saved_fit):
    loaded = dipole_infer.load(saved_fit)
    assert loaded.summary == agn_fit.summary == json.loads((saved_fit / "summary.json").read_text())
    assert loaded.compare() == agn_fit.compare()
    for group in GROUPS:
        assert list(loaded.groups[group]) == list(agn_fit.groups[group])
        for name, values in agn_fit.groups[group].items():
            np.testing.assert_array_equal(loaded.groups[group][name], values, strict=True)
    assert dipole_infer.fit(loaded.measurement).summary["beta"] == agn_fit.summary["beta"]


def test_format_1_still_opens(tmp_path):
    old, stored = dipole_infer.load(FORMAT_1), json.loads((FORMAT_1 / "summary.json").read_text())
    assert old.summary == stored
    assert old.groups["posterior"]["beta"].mean() == pytest.approx(stored["beta"]["mean"])
    assert old.to_arviz().posterior["intrinsic"].shape == (4, stored["diagnostics"]["draws"], 3)
    assert old.compare().amplitude_sensitivity["uniform on [0, 0.05]"] == pytest.approx(
        stored["hypotheses"]["free"]["ln_bayes"], abs=0.01
    )
    old.save(tmp_path)
    refit = dipole_infer.fit(old.measurement, intrinsic=True).summary
    assert refit["best_fit"]["velocity"] == pytest.approx(stored["best_fit"]["velocity"], abs=1e-5)
    new = dipole_infer.fit(
        FORMAT_1 / "events.parquet", model=FORMAT_1 / "model.toml", intrinsic=True
    )
    np.testing.assert_allclose(new.measurement.values, old.measurement.values, atol=1e-12)
    assert keys_of(stored) <= keys_of(new.summary)


@pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::PendingDeprecationWarning", "ignore::FutureWarning"
)
@pytest.mark.parametrize("route", ["file", "memory"])
def test_arviz_works_on_it(agn_fit, saved_fit, route, tmp_path):
    data = arviz.from_netcdf(saved_fit / "posterior.nc") if route == "file" else agn_fit.to_arviz()
    assert all(data[group].data_vars for group in GROUPS)
    assert data.posterior["alpha"].dims == ("chain", "draw", "coefficient")
    assert data.sample_stats["diverging"].dtype == bool
    assert (
        data.observed_data["estimators"].sel(channel="bns:count", axis="y")
        == agn_fit.measurement.values[3, 1]
    )
    if arviz.__version__.startswith("0."):
        again = arviz.from_json(data.to_json(str(tmp_path / "fit.json")))
        np.testing.assert_array_equal(again.posterior["beta"], data.posterior["beta"])
        assert len(data.to_dataframe()["posterior", "beta"].dropna()) == 4000
    assert dipole_infer.load(saved_fit).summary == agn_fit.summary  # while ArviZ has it open
    table = arviz.summary(data, round_to=8)
    assert table.loc["beta", "mean"] == pytest.approx(agn_fit.summary["beta"]["mean"], abs=1e-8)
    assert table["r_hat"].max() < 1.01
    for plot in (arviz.plot_trace, arviz.plot_rank):
        plot(data, var_names=["beta", "alpha"])
    arviz.plot_energy(data)
    assert len(pyplot.get_fignums()) == 3
    pyplot.close("all")


def test_the_pointwise_likelihood_is_each_number_given_the_others(agn_fit):
    part, draws = agn_fit.measurement.populations["bns"], agn_fit.groups["posterior"]
    residual = (part.values - np.outer(draws["alpha"][2, 7], draws["velocity"][2, 7])).ravel()
    others = np.arange(9) != 4
    joint = stats.multivariate_normal(cov=part.covariance).logpdf(residual)
    rest = stats.multivariate_normal(cov=part.covariance[np.ix_(others, others)]).logpdf(
        residual[others]
    )
    assert agn_fit.groups["log_likelihood"]["estimators"][2, 7, 4, 1] == pytest.approx(joint - rest)


def test_an_earlier_result_is_replaced_only_on_request(agn_fit, tmp_path):
    agn_fit.save(tmp_path, report=False)
    (tmp_path / "report.html").write_text("the earlier page")
    before, other = contents(tmp_path), dipole_infer.fit(drawn_measurement(1e4, AGN * APEX, 0))
    with pytest.raises(dipole_infer.InputError, match="overwrite=True"):
        other.save(tmp_path, report=False)
    assert contents(tmp_path) == before
    other.save(tmp_path, report=False, overwrite=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["posterior.nc", "summary.json"]
    assert dipole_infer.load(tmp_path).summary == other.summary


SABOTAGE = {
    "full disk": "resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))",
    "kill": "os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)",
    "ctrl-c": "os.fsync = lambda _: os.kill(os.getpid(), signal.SIGINT)",
}


@pytest.mark.long
@pytest.mark.parametrize("accident", SABOTAGE)
@pytest.mark.parametrize(
    "write",
    [
        "fit.save(folder, report=False, overwrite=True)",
        "write_catalogue(simulate(), folder / 'events.parquet', overwrite=True)",
    ],
    ids=["fit", "catalogue"],
)
def test_an_accident_leaves_the_earlier_result_whole(saved_fit, tmp_path, accident, write):
    folder = Path(shutil.copytree(FORMAT_1, tmp_path / "run"))
    before = contents(folder)
    script = (
        "import os, pathlib, resource, signal, sys\n"
        "from dipole_infer import load, simulate, write_catalogue\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"fit, folder = load(sys.argv[1]), pathlib.Path(sys.argv[2])\n{SABOTAGE[accident]}\n{write}"
    )
    result = run_python("-c", script, saved_fit, folder)
    expected = {"full disk": "the disk has room", "ctrl-c": "KeyboardInterrupt", "kill": ""}[
        accident
    ]
    assert result.returncode != 0
    assert expected in result.stderr
    assert contents(folder) == before
    assert bool(list(folder.glob(".*.partial"))) == (accident == "kill")


def test_ctrl_c_between_two_renames_waits_for_both(agn_fit, tmp_path, monkeypatch):
    folder, rename = Path(shutil.copytree(FORMAT_1, tmp_path / "run")), os.replace
    monkeypatch.setattr(
        os, "replace", lambda *paths: (rename(*paths), signal.raise_signal(signal.SIGINT))
    )
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            agn_fit.save(folder, report=False, overwrite=True)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert (
        dipole_infer.load(folder).summary
        == json.loads((folder / "summary.json").read_text())
        == agn_fit.summary
    )


def test_damaged_foreign_and_newer_files_get_a_message(saved_fit, tmp_path):
    path = tmp_path / "posterior.nc"
    with pytest.raises(dipole_infer.InputError, match="has no posterior"):
        dipole_infer.load(tmp_path)
    path.write_bytes((saved_fit / "posterior.nc").read_bytes()[:50_000])
    with pytest.raises(dipole_infer.InputError, match="damaged"):
        dipole_infer.load(tmp_path)
    with h5py.File(path, "w") as file:
        file.attrs["dipole_infer_format"] = "99"
    with pytest.raises(dipole_infer.InputError, match="Upgrade"):
        dipole_infer.load(path)


def test_damaged_draws_are_not_taken_for_real_ones(agn_fit, saved_fit, tmp_path):
    data = bytearray((saved_fit / "posterior.nc").read_bytes())
    start = data.index(agn_fit.groups["posterior"]["beta"][0, :4].tobytes())
    data[start : start + 8] = bytes(8)
    (tmp_path / "posterior.nc").write_bytes(data)
    with pytest.raises(dipole_infer.InputError, match="is damaged"):
        dipole_infer.load(tmp_path)
