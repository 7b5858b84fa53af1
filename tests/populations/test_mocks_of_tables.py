"""A mock of a table, and a fit of that, stand without the table."""

import json

import numpy as np
import pandas as pd
import pytest

import dipole_infer
import own_tables
from dipole_infer import InputError
from dipole_infer.cli import main
from dipole_infer.config.model import stored_model
from support import APEX, codes, table_of


@pytest.fixture(scope="module")
def mock():
    table = own_tables.detections(60_000, 0, 20_000)
    return dipole_infer.simulate(catalogue=table, velocity=0.03, seed=0)


def alphas_of(source):
    return dipole_infer.make_priors(dipole_infer.measure(source)).alphas["bns"].fiducial


@pytest.mark.long
@pytest.mark.parametrize("suffix", ["parquet", "csv", "txt", "csv.gz", "ecsv", "h5", "fits", "npz"])
def test_every_format_carries_the_model(mock, suffix, tmp_path):
    path = tmp_path / f"mock.{suffix}"
    dipole_infer.write_catalogue(mock, path)
    assert alphas_of(path).tolist() == alphas_of(mock).tolist()
    assert dipole_infer.measure(path).kinematics == "full"
    read = dipole_infer.read_catalogue(path).to_pandas()
    assert read["table_row"].tolist() == mock.to_pandas()["table_row"].tolist()


def test_other_libraries_read_the_text_files(mock, tmp_path):
    from astropy.table import Table

    for name in ("mock.csv", "mock.ecsv"):
        dipole_infer.write_catalogue(mock, tmp_path / name)
    events = mock.scenario.events["bns"]
    assert len(pd.read_csv(tmp_path / "mock.csv", comment="#")) == events
    assert len(Table.read(tmp_path / "mock.ecsv")) == events


def test_copies_keep_the_model_or_say_that_they_have_lost_it(mock, tmp_path):
    dipole_infer.write_catalogue(mock, tmp_path / "mock.csv")
    chosen = dipole_infer.read_catalogue(
        dipole_infer.read_catalogue(tmp_path / "mock.csv"), population="bns"
    )
    dipole_infer.write_catalogue(chosen, tmp_path / "copy.parquet")
    assert alphas_of(tmp_path / "copy.parquet").tolist() == alphas_of(mock).tolist()

    with pytest.raises(InputError, match="has lost the model"):
        dipole_infer.measure(mock.to_pandas())
    assert dipole_infer.measure(mock.to_pandas(), model=mock.scenario.model).kinematics == "full"
    lines = (tmp_path / "mock.csv").read_text().splitlines(keepends=True)
    (tmp_path / "damaged.csv").write_text("".join(lines[1:]))
    with pytest.raises(InputError, match=r"model .* is damaged"):
        dipole_infer.measure(tmp_path / "damaged.csv")


def test_mocks_of_different_tables_are_not_fitted_as_one(mock, tmp_path):
    other = dipole_infer.simulate(catalogue=own_tables.sources(2000, 0), seed=0)
    dipole_infer.write_catalogue(mock, tmp_path / "a.parquet")
    dipole_infer.write_catalogue(other, tmp_path / "b.parquet")
    with pytest.raises(InputError, match="different tables"):
        dipole_infer.measure(tmp_path)


def test_a_stored_model_follows_no_path(tmp_path):
    pd.DataFrame(own_tables.sources(2000, 0)).to_csv(tmp_path / "rows.csv", index=False)
    record = dipole_infer.load_model().to_dict()
    record["populations"] = {"bns": {"sources": str(tmp_path / "rows.csv"), "years": 1}}
    with pytest.raises(InputError, match="sources is not a known setting"):
        stored_model(record, "A file")


def run(*words):
    with pytest.raises(SystemExit) as ended:
        main([*map(str, words)])
    assert not ended.value.code


@pytest.mark.long
@pytest.mark.parametrize("kind", ["sources", "detections"])
def test_from_a_table_to_a_saved_fit_on_the_command_line(kind, tmp_path, capsys):
    rows = (
        own_tables.sources(200_000, 1)
        if kind == "sources"
        else own_tables.detections(300_000, 1, 3000)
    )
    table, events, folder = (tmp_path / name for name in ("table.parquet", "mock.csv", "run"))
    pd.DataFrame(rows).to_parquet(table)
    run("simulate", "--catalogue", table, "--velocity", 0.03, "--seed", 0, "--out", events)
    assert f"rows of {kind}" in " ".join(capsys.readouterr().err.split())
    table.unlink()
    run("fit", events, "--out", folder, "--no-report")
    events.unlink()

    fit = dipole_infer.load(folder)
    best = fit.summary["best_fit"]
    assert (abs(best["velocity"] - 0.03 * APEX) < 3 * np.array(best["sd"])).all()
    assert fit.summary["detected"]
    assert not fit.warnings
    assert len(json.dumps(fit.summary)) < 30_000
    assert dipole_infer.fit(fit).summary["hypotheses"] == fit.summary["hypotheses"]
    assert dipole_infer.simulate(model=fit.model, events={"bns": 10}).to_pandas().shape[0] == 10
    assert "From the model" in fit.to_html()


def test_a_forecast_on_the_command_line(tmp_path, capsys):
    table = pd.DataFrame(own_tables.sources(3000, 0)).set_axis(["z", "m1", "m2"], axis=1)
    table.to_csv(tmp_path / "table.csv", index=False)
    run(
        *("forecast", "--catalogue", tmp_path / "table.csv", "--mass-frame", "source"),
        *("--catalogue-years", own_tables.years_of(3000), "--realisations", 2, "--json"),
    )
    summary = json.loads(capsys.readouterr().out)
    assert summary["kinematics"] == "full"
    assert summary["events"]["bns"] == pytest.approx(100_000, rel=3 * np.sqrt(0.29 / 0.71 / 3000))


def test_a_mock_of_ours_is_refused_as_a_catalogue(mock, tmp_path):
    dipole_infer.write_catalogue(mock, tmp_path / "mock.parquet", metadata=mock.truth())
    with pytest.raises(InputError, match="already has a dipole and measurement errors"):
        dipole_infer.simulate(catalogue=tmp_path / "mock.parquet")
    unmarked = table_of(dipole_infer.simulate(years=1, velocity=0.03, seed=0))
    with pytest.raises(InputError, match="already has a dipole of"):
        dipole_infer.simulate(catalogue=unmarked)


def test_a_campaign_observes_the_same_rows(mock):
    in_campaign = dipole_infer.measure_mock(mock, workers=dipole_infer.Workers(1))
    assert in_campaign.values == pytest.approx(dipole_infer.measure(mock).values)


def test_spaces_between_rows_are_no_gap_but_a_gap_that_is_cut_later_is():
    table = own_tables.detections(6000, 0, 5)
    table["chirp_mass"][np.argsort(-table["snr"])[:30]] = np.repeat([*np.arange(40, 50, 0.7)], 2)
    table["chirp_mass"][np.argmax(table["snr"])] = 90
    mock = dipole_infer.simulate(catalogue=table, population="bns", events={"bns": 200_000}, seed=0)
    events, model = mock.to_pandas(), mock.scenario.model

    def warns(source):
        return "uncorrected-cut" in codes(
            dipole_infer.measure(source, model=model).reading.warnings
        )

    assert warns(events.drop(columns="from_table"))
    assert not warns(events)
    assert warns(events[~events["chirp_mass"].between(3.5, 4.5)])
