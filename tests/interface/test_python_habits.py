import inspect
import json
import pickle
import re
from dataclasses import replace

import numpy as np
import pandas
import pytest
import surface
from astropy.table import QTable, Table

import dipole_infer
from dipole_infer import InputError
from dipole_infer._support.keywords import FLAGS, keyword_of
from dipole_infer.catalogue import batches, saved_metadata
from dipole_infer.config.options import FitOptions
from support import AGN, APEX, ROOT, catalogue_of


@pytest.mark.parametrize(
    ("written", "in_python"),
    [
        ("Raise --max-beta.", "Raise `max_beta`."),
        ("Pass --kinematics full, or not.", 'Pass kinematics="full", or not.'),
        ("--nside 64 leaves gaps. Leave --nside out.", "nside=64 leaves gaps. Leave `nside` out."),
        ('Try --cut "snr>12".', 'Try cuts="snr>12".'),
        ("--cut distance < 6800 Mpc needs", 'cuts="distance < 6800 Mpc" needs'),
        ("or try --mask 40,-30,12.", 'or try mask="40,-30,12".'),
        ("--mask my maps/a.fits is not a map", "`mask` my maps/a.fits is not a map"),
        ("(--column snr=none does without)", '(columns={"snr": None} does without)'),
        (
            "Pass --column ra=sky x --column dec=sky y if so.",
            'Pass columns={"ra": "sky x", "dec": "sky y"} if so.',
        ),
        ("The model's and --seed's, the fit's", "The model's and `seed`'s, the fit's"),
    ],
)
def test_an_error_names_keywords_in_python_and_flags_in_a_shell(written, in_python):
    error = pickle.loads(pickle.dumps(InputError(written)))  # as it comes back from a worker
    assert (str(error), error.message.in_shell) == (in_python, written)


@pytest.mark.parametrize(
    "text",
    ["--mask.csv", "runs/--seed/a.csv", "a--seed", "/data/run --seed 3/a.csv", "'x --cut y'"],
)
def test_an_error_leaves_the_users_own_text_alone(text):
    assert str(InputError(f"{text} is bad. Try --seed 1.")) == f"{text} is bad. Try seed=1."


def test_every_flag_in_a_message_has_a_real_keyword():
    ours = {flag[2:] for command in surface.flags().values() for flag in command}
    sources = [p for p in (ROOT / "dipole_infer").rglob("*.py") if p.parent.name != "cli"]
    code = re.sub(r'(?s)""".*?"""|# [^\n]*', "", "".join(path.read_text() for path in sources))
    assert set(re.findall(r"--([a-z][a-z-]+)", code)) & ours <= FLAGS
    functions = ("fit", "read_catalogue", "simulate", "forecast", "calibrate", "write_catalogue")
    callables = [*(getattr(dipole_infer, name) for name in functions), dipole_infer.Fit.compare]
    keywords = {name for item in callables for name in inspect.signature(item).parameters}
    keywords |= {f"Workers.{name}" for name in inspect.signature(dipole_infer.Workers).parameters}
    assert set(map(keyword_of, FLAGS)) <= keywords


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
