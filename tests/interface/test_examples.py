import ast
import re

import nbformat
import numpy as np
import pandas
import pytest
from nbclient import NotebookClient

import dipole_infer
from dipole_infer.inference.quadrature import posterior_on_grid
from support import ROOT, codes, run_python, table_of

pytestmark = pytest.mark.long

EXAMPLES = ROOT / "examples"


def output_of(script, *words):
    result = run_python(EXAMPLES / script, *words)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_mock_to_verdict(tmp_path):
    assert "favour the AGN velocity" in output_of("mock_to_verdict.py", tmp_path)
    assert (tmp_path / "sky.pdf").exists()


def test_real_catalogue(shared_data):
    assert "consistent with isotropy" in output_of(
        "real_catalogue.py", shared_data / "real" / "2-ogc"
    )


def test_real_catalogue_on_made_up_posteriors(tmp_path):
    random = np.random.default_rng(0)
    table = pandas.DataFrame(
        table_of(dipole_infer.simulate(model="lvk-o3", events={"bbh": 25}, seed=0))
    )
    for day, event in enumerate(
        table[["ra", "dec", "luminosity_distance", "chirp_mass"]].to_numpy(), start=1
    ):
        samples = pandas.DataFrame(
            event * random.uniform(0.8, 1, (200, 4)), columns=["ra", "dec", "distance", "mc"]
        )
        samples.to_csv(tmp_path / f"GW2001{day:02}_posterior.csv", index=False)
    assert "25 bbh events; empirical covariance" in output_of("real_catalogue.py", tmp_path)


def test_custom_prior(agn_fit):
    mean, sd = map(float, re.findall(r"\d\.\d+", output_of("custom_prior.py")))
    posterior = posterior_on_grid(agn_fit.measurement, agn_fit.priors)
    weight = posterior.mass.sum(axis=1) * np.exp(-0.5 * (posterior.speeds / 2e-3) ** 2)
    assert mean == pytest.approx(np.average(posterior.speeds, weights=weight), abs=0.1 * sd)
    assert mean < agn_fit.summary["beta"]["mean"] - 0.3 * sd


def test_the_notebook(tmp_path):
    notebook = nbformat.read(EXAMPLES / "cmb_against_agn.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    shown, figure = (cell.outputs[-1].data for cell in notebook.cells[-2:])
    assert "<table>" in shown["text/html"]
    assert "image/png" in figure


def run_cells(name):
    """Run a notebook in this process, whose sampler is compiled. Return its variables."""
    variables = {}
    for cell in nbformat.read(EXAMPLES / name, as_version=4).cells:
        if cell.cell_type == "code":
            *statements, last = ast.parse(cell.source).body
            shown = isinstance(last, ast.Expr)
            body = statements if shown else [*statements, last]
            exec(compile(ast.Module(body, []), name, "exec"), variables)
            if shown:
                value = eval(ast.unparse(last), variables)
                assert getattr(value, "_repr_html_", value.__repr__)() != ""
    return variables


def test_the_notebook_of_real_events_on_its_stand_in(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = run_cells("real_events.ipynb")
    assert "A density dipole is limited to" in found["fit"].verdict
    assert "prior-dominated" in codes(found["motion"].warnings)
    assert found["events"]["localisation"].mean() < 0.95
    assert 1e5 < found["needed"] < 1e8


def test_the_notebook_that_checks_a_detection():
    found = run_cells("checking_a_detection.ipynb")
    checks = found["checks"]
    assert (abs(checks["v/c"] - 0.02) < 3 * checks["error"]).all()
    assert not checks["warnings"].any()
    assert found["fit"].summary["detected"]
    assert "may be an artefact" in found["spoiled"].verdict
    assert "consistent with isotropy" in found["mended"].verdict
    assert found["comparison"].between("free", "uneven") > 5


def test_the_notebook_of_ones_own_catalogue(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = run_cells("own_catalogue.ipynb")
    assert found["by_area"]["error on v/c"].is_monotonic_increasing
    beta = found["fit"].summary["beta"]
    assert abs(beta["median"] - 0.02) < 3 * beta["sd"]
    assert not found["fit"].warnings


def test_the_notebook_of_a_forecast():
    found = run_cells("network_forecast.ipynb")
    assert found["networks"]["error on v/c"].is_monotonic_decreasing
    assert found["fitted"] == pytest.approx(found["foreseen"], rel=0.1)
