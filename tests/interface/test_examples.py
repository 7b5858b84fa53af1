import re

import nbformat
import numpy as np
import pandas
import pytest
from nbclient import NotebookClient

import dipole_infer
from dipole_infer.results.fit import quadrature_of
from support import ROOT, run_python, table_of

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
    posterior = quadrature_of(agn_fit)
    weight = posterior.mass.sum(axis=1) * np.exp(-0.5 * (posterior.speeds / 2e-3) ** 2)
    assert mean == pytest.approx(np.average(posterior.speeds, weights=weight), abs=0.1 * sd)
    assert mean < agn_fit.summary["beta"]["mean"] - 0.3 * sd


def test_the_notebook(tmp_path):
    notebook = nbformat.read(EXAMPLES / "cmb_against_agn.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    shown, figure = (cell.outputs[-1].data for cell in notebook.cells[-2:])
    assert "<table>" in shown["text/html"]
    assert "image/png" in figure
