import ast
import inspect
import json
import pickle
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas
import pytest
import surface
from astropy.table import QTable, Table

import dipole_infer
from dipole_infer import InputError
from dipole_infer._support.messages import keyword_of, option
from dipole_infer.catalogue import batches, saved_metadata
from dipole_infer.config.options import FitOptions
from support import AGN, APEX, ROOT, catalogue_of


@pytest.mark.parametrize(
    ("arguments", "in_shell", "in_python"),
    [
        (["--max-beta"], "--max-beta", "`max_beta`"),
        (["--kinematics", "full"], "--kinematics full", 'kinematics="full"'),
        (["--nside", 64], "--nside 64", "nside=64"),
        (["--nside", np.int64(64)], "--nside 64", "nside=64"),
        (["--overwrite", True], "--overwrite", "overwrite=True"),
        (["--cut", "snr>12"], '--cut "snr>12"', 'cuts="snr>12"'),
        (["--mask", Path("my maps/a.fits")], '--mask "my maps/a.fits"', 'mask="my maps/a.fits"'),
        (["--column", {"snr": None}], "--column snr=none", 'columns={"snr": None}'),
        (
            ["--column", {"ra": "x", "dec": "y"}],
            "--column ra=x --column dec=y",
            'columns={"ra": "x", "dec": "y"}',
        ),
    ],
)
def test_a_message_names_keywords_in_python_and_flags_in_a_shell(arguments, in_shell, in_python):
    text = f"Try {option(*arguments)}."
    error = pickle.loads(pickle.dumps(InputError(text)))  # as it comes back from a worker
    notice = dipole_infer.Notice("poor-fit", text)
    assert error.message.in_shell == notice.message == f"Try {in_shell}."
    assert str(error) == notice.message_in_python == f"Try {in_python}."
    assert InputError(f"Run 1: {error.message}").message.in_shell == f"Run 1: Try {in_shell}."


@pytest.mark.parametrize("text", ["--seed", "/data/run --seed 3/a.csv", "a⟦b", "a⟧¦", "⟦a⟧"])
def test_an_error_leaves_the_users_own_text_alone(text):
    error = InputError(f"{text} is bad. Try {option('--seed', 1)}.")
    assert str(error) == f"{text} is bad. Try seed=1."


def strings_in_the_code():
    """Every string outside the command line, less docstrings and those spelled for both readers."""
    for path in (ROOT / "dipole_infer").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        passed_over = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for call in (node for node in nodes if isinstance(node, ast.Call)):
            # A Rule's condition is for the manual alone.
            if ast.unparse(call.func) in ("Message", "Rule"):
                passed_over.update(ast.walk(call))
        for node in nodes if path.parent.name != "cli" else ():
            if isinstance(getattr(node, "value", None), str) and node not in passed_over:
                yield node.value


def test_no_message_spells_out_a_flag_and_every_option_has_a_real_keyword():
    ours = {flag for command in surface.flags().values() for flag in command}
    strings = set(strings_in_the_code())
    assert not [text for text in strings - ours if ours & set(re.findall(r"--[a-z-]+", text))]
    functions = ("fit", "read_catalogue", "simulate", "forecast", "calibrate", "write_catalogue")
    callables = [*(getattr(dipole_infer, name) for name in functions), dipole_infer.Fit.compare]
    keywords = {name for item in callables for name in inspect.signature(item).parameters}
    keywords |= {f"Workers.{name}" for name in inspect.signature(dipole_infer.Workers).parameters}
    named = {text for text in strings if re.fullmatch(r"--[a-z-]+", text)}
    assert len(named) > 30
    assert named <= ours
    assert set(map(keyword_of, named)) <= keywords


def test_a_forecast_stores_its_warnings_as_a_shell_reads_them():
    forecast = dipole_infer.forecast(velocity=0.03, max_beta=0.02, realisations=2)
    (warning,) = forecast.summary["warnings"]
    assert warning["message"].endswith("Raise --max-beta.")


@pytest.mark.parametrize("model", ["et-2ce", "lvk-o5"])
def test_a_catalogue_becomes_the_table_that_a_file_would_hold(model, tmp_path):
    mock = dipole_infer.simulate(
        model=model, events={"bbh": 60, "bns": 40}, kinematics="full", seed=0
    )
    dipole_infer.write_catalogue(mock, tmp_path / "mock.csv")
    frame = mock.to_pandas()
    pandas.testing.assert_frame_equal(frame, pandas.read_csv(tmp_path / "mock.csv"))
    assert tuple(saved_metadata.FACTS) == batches.FACT_COLUMNS
    assert QTable(mock)["ra"].to_value("deg") == pytest.approx(np.degrees(frame["ra"]))
    direct = dipole_infer.measure(mock, model=model)
    for table in (frame, Table(mock)):
        again = dipole_infer.measure(table, model=model)
        assert again.values == pytest.approx(direct.values)
        assert again.kinematics == "full"
    with pytest.raises(TypeError, match="to_pandas"):
        pandas.DataFrame(mock)


def test_a_column_that_some_events_lack_is_blank_for_them():
    bbh, bns = dipole_infer.simulate(events={"bbh": 3, "bns": 2}, seed=0)
    frame = catalogue_of(
        replace(bbh, snr=None), replace(bns, name=np.array(["a", "b"]))
    ).to_pandas()
    assert frame["snr"].isna().tolist() == [True, True, True, False, False]
    assert frame["name"].tolist() == ["", "", "", "a", "b"]


def test_a_new_hypothesis_is_weighed_as_a_refit_would(agn_fit):
    new = {
        "twin": dipole_infer.Hypothesis(speed=AGN, direction="cmb"),
        "wide": {"speed": {"log-uniform": [1e-4, 0.02]}, "intrinsic": {"sd": 0.01}},
    }
    comparison = agn_fit.compare(hypotheses=new, prior_odds={"twin": 3})
    refit = dipole_infer.fit(agn_fit.measurement, model=agn_fit.model.replace(hypotheses=new))
    assert comparison.ln_bayes == pytest.approx(refit.compare().ln_bayes)
    assert comparison.probability["twin"] == pytest.approx(3 * comparison.probability["agn"])
    assert comparison.tension["twin"] == pytest.approx(comparison.tension["agn"])
    assert "twin" not in agn_fit.summary["hypotheses"]
    for bad, message in [({"agn": {"speed": 0.1}}, "Rename"), ({"x": {"sped": 0.1}}, "sped")]:
        with pytest.raises(InputError, match=message):
            agn_fit.compare(hypotheses=bad)


def test_results_give_plain_values_and_print_briefly(agn_mock, agn_fit):
    forecast = dipole_infer.forecast(realisations=4)
    for result in (agn_fit, agn_fit.compare(), agn_fit.measurement, forecast):
        assert json.loads(json.dumps(result.to_dict()))
        assert len(repr(result).splitlines()) < 50
    assert f"{1e3 * agn_fit.measurement.values[4, 2]:.2f}" in repr(agn_fit.measurement)
    assert repr(agn_mock).startswith("<Mock of 750,000 bbh, 1,000,000 bns events.")
    agn_fit.to_dict()["beta"].clear()
    assert agn_fit.summary["beta"]


def test_the_cmb_apex_and_a_log_uniform_prior_have_every_spelling(agn_fit):
    mock = dipole_infer.simulate(
        velocity=0.01, direction="cmb", intrinsic=0.1, intrinsic_direction="cmb"
    )
    assert mock.scenario.velocity == pytest.approx(0.01 * APEX)
    assert mock.scenario.intrinsic == pytest.approx(0.1 * APEX)
    spellings = ("log-uniform", "log_uniform")
    first, second = (
        dipole_infer.forecast(direction="cmb", speed_prior=word, realisations=2).summary[
            "posterior"
        ]
        for word in spellings
    )
    assert first == second
    for word in spellings:
        prior = FitOptions(direction="cmb", speed_prior=word).applied_to(agn_fit.model).prior
        assert prior == dipole_infer.Hypothesis(speed={word: [1e-5, 0.05]}, direction="cmb")
