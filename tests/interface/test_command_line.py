import json
import shlex

import pytest

import dipole_infer
from dipole_infer.cli import main
from support import APEX, CMB, run_python


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        with pytest.raises(SystemExit) as stopped:
            main(shlex.split(line))
        printed = capsys.readouterr()
        assert stopped.value.code == status, printed.err
        return printed

    return run


def test_from_simulation_to_report(run, tmp_path):
    run(
        "simulate --out mock.csv --events bbh=2e4 bns=3e4 "
        "--velocity 0.03 --direction 30 -60 --seed 1"
    )
    assert (tmp_path / "mock.csv").read_text().startswith("ra,dec,")
    line = "fit mock.csv --out run --no-report --seed 2"
    printed = run(line)
    assert "Speed (km/s)" in printed.out
    assert "mock.csv" in printed.err
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert summary["provenance"]["command"] == f"dipole-infer {line}"
    assert (summary["direction"]["ra"], summary["direction"]["dec"]) == pytest.approx(
        (30, -60), abs=25
    )
    assert "--overwrite" in run(line, status=2).err

    run("collect mock.csv --out small.parquet")
    assert dipole_infer.measure("small.parquet").values[0].tolist() == pytest.approx(
        summary["populations"]["bbh"]["estimators"]["count"]
    )
    (tmp_path / "mock.csv").unlink()
    assert "Tension (sigma)" in run("compare run").out
    comparison = json.loads(run("compare run --prior-odds cmb=2 agn=3 --json").out)
    assert comparison["prior_probability"]["agn"] == pytest.approx(3 / 10)
    assert comparison["pairs"]["free"]["isotropic"]["strength"] == "strong"
    own = run("models et-2ce").out + '[hypotheses.own]\nspeed = 0.03\ndirection = "cmb"\n'
    (tmp_path / "own.toml").write_text(own)
    assert "own" in json.loads(run("compare run --model own.toml --json").out)["ln_bayes"]
    run("report run --export paper")
    assert line in (tmp_path / "run" / "report.html").read_text()
    assert {"sky.pdf", "corner.png", "summary.tex", "direction.fits"} <= {
        p.name for p in (tmp_path / "paper").iterdir()
    }


def test_reading_options_reach_the_reader(run, tmp_path):
    rows = "".join(f"{7 * i % 360},{i % 160 - 80}\n" for i in range(400))
    (tmp_path / "odd.csv").write_text("across,up\n" + rows)
    run(
        "collect odd.csv --column ra=across dec=up "
        "--angles deg --population bns --out plain.parquet"
    )
    assert dipole_infer.measure("plain.parquet").channels == ["bns:count"]


@pytest.mark.long
def test_unconverged_chains_are_written_and_exit_3(run, tmp_path):
    run("simulate --out mock.parquet --years 0.1 --seed 0")
    assert (
        "not-converged"
        in run("fit mock.parquet --out run --no-report --draws 20 --warmup 5", status=3).err
    )
    assert not dipole_infer.load(tmp_path / "run").converged


def test_fit_mock_is_simulate_then_fit(run):
    run("fit-mock --out run --years 0.2 --velocity agn --seed 4 --workers 1 --no-report")
    direct = dipole_infer.fit(dipole_infer.simulate(years=0.2, velocity="agn", seed=4), seed=4)
    assert dipole_infer.load("run").summary["best_fit"]["velocity"] == pytest.approx(
        direct.summary["best_fit"]["velocity"]
    )


def test_alpha_forecast_and_models(run, tmp_path):
    alphas = json.loads(run("alpha --json").out)
    assert set(alphas["bns"]["count"]) >= {"fiducial", "mean", "sd"}
    assert f"{alphas['bns']['distance']['fiducial']:.3f}" in run("alpha").out
    summary = json.loads(
        run("forecast --events bbh=1e6,1e7 bns=1e6,1e7 --velocity agn --realisations 20 --json").out
    )
    assert summary["posterior"]["sd_beta"] == pytest.approx(
        summary["fisher"]["sigma_beta"], rel=0.05
    )
    assert 0 < summary["ln_bayes_agn_vs_cmb"]["median"] < summary["sizes"][1]["ln_bayes"]["median"]
    assert "1,750,000" in run("forecast --years 1 10 --realisations 20").out
    assert "prior-dominated" in run("forecast --model lvk-o3 --realisations 20").err
    assert "lvk-o5" in run("models").out
    (tmp_path / "et.toml").write_text(run("models et").out)
    assert dipole_infer.load_model(tmp_path / "et.toml") == dipole_infer.load_model("et")


@pytest.mark.long
def test_a_failed_calibration_exits_3(run, tmp_path, short_calibration):
    printed = run(
        "calibrate --events bbh=3000 bns=3000 --realisations 20 "
        "--covariance-scale 0.02 --workers 1",
        status=3,
    )
    assert "FAIL" in printed.out
    assert (tmp_path / "calibration" / "calibration.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit nothing.csv --out run", "nothing.csv"),
        ("fit nothing.csv", "--out"),
        ("fit nothing.csv --out run --column ra", "ra=alpha"),
        ("fit nothing.csv --out run --weights best", "paper, optimal"),
        ("fit nothing.csv --out run --draws 1000000000", "at most 250,000"),
        ("fit-mock --out run --years 1e3 --max-beta 2", "--max-beta"),
        ("simulate --out mock.docx", "docx"),
        ("simulate --out mock.csv --events bbh=many", "one number"),
        ("simulate --out mock.csv --velocity nan", "--velocity"),
        ("forecast --events bbh=1,2e3 bns=3", "as many counts"),
        ("forecast --events bbh=100,000", "not 100,000"),
        ("forecast --hypotheses cmb cmb", "two different"),
        ("forecast --workers 2", "--event-level"),
        ("forecast --years 1e-9", "no events"),
        ("compare nowhere", "does not exist"),
        ("models nope", "et-2ce"),
    ],
)
def test_bad_input_gets_one_message_and_exit_2(run, tmp_path, line, message):
    printed = run(line, status=2)
    assert printed.out == ""
    assert printed.err.count("Error") == 1
    assert message in printed.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_imports_nothing_heavy(flag):
    result = run_python("-X", "importtime", "-m", "dipole_infer", flag)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "dipole-infer" in result.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "jax", "pydantic"}


def test_the_cmb_apex_can_be_named(run):
    run(
        "simulate --out m.h5 --events bbh=50 --direction cmb "
        "--intrinsic 0.1 --intrinsic-direction=cmb"
    )
    truth = dipole_infer.measure("m.h5").reading.inputs[0]["metadata"]
    assert truth["intrinsic"] == pytest.approx(0.1 * APEX)
    assert truth["velocity"] == pytest.approx(CMB * APEX, rel=1e-4)


@pytest.mark.long
def test_cuts_masks_shells_and_combining(run, tmp_path):
    run("simulate --out a.parquet --events bbh=2e4 bns=3e4 --kinematics full --seed 1")
    checked = '--cut "bbh:chirp_mass>15" --cut "snr>10" --shells 2 --mask 10,20,5 --galactic-cut 5'
    printed = run(f"fit a.parquet --out a --no-report {checked}")
    assert "chirp_mass > 15" in printed.out
    mock = "fit-mock --events bbh=2e4 bns=3e4 --kinematics full --no-report --workers 1"
    run(f"{mock} --seed 1 --out same {checked}")
    run(f"{mock} --seed 2 --out b")
    a, same = (dipole_infer.load(tmp_path / name).summary for name in ("a", "same"))
    assert (a["kinematics"], a["cuts"]) == ("full", same["cuts"])
    assert a["checks"]["shells"]["chi2"] == pytest.approx(
        same["checks"]["shells"]["chi2"], rel=1e-3
    )
    assert "same events" in run("combine a same --out both", status=2).err
    assert "run2/bns" in run("combine a b --out both --no-report").out


def test_fit_mock_has_every_option_of_a_fit():
    from dataclasses import fields

    import typer

    from dipole_infer.cli import app
    from dipole_infer.config.options import FitOptions

    commands = typer.main.get_command(app).commands
    for name in ("fit", "fit-mock"):
        offered = {parameter.name for parameter in commands[name].params}
        assert {field.name for field in fields(FitOptions)} <= offered


def test_fit_mock_takes_its_priors_from_the_truth(run, tmp_path):
    run(
        "fit-mock --events bbh=1e3 --direction 30 40 --direction-sd 5 --max-beta 0.2 "
        "--out run --no-report"
    )
    prior = dipole_infer.load(tmp_path / "run").priors.dipole
    assert (prior.direction.ra, prior.direction.dec, prior.direction.sd) == pytest.approx(
        (30, 40, 5)
    )
    assert prior.speed.limits == (0, 0.2)
