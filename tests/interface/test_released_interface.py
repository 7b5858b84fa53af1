"""What release 0.1.0 (commit 158c495) offered is still there.

``tests/data/interface-0.1.0.json`` is `surface` run on that commit. Never regenerate it.
"""

import json

import pytest
import surface

import dipole_infer
from dipole_infer.estimators.measurement import survey_of
from dipole_infer.results.summarise import evidences
from support import ROOT

DATA = ROOT / "tests" / "data"
RELEASED = json.loads((DATA / "interface-0.1.0.json").read_text())


def positional(arguments):
    return [name for name, kind in arguments.items() if kind.startswith("POSITIONAL")]


@pytest.fixture(scope="module")
def names():
    return surface.python_names()


@pytest.mark.parametrize("name", RELEASED["python"])
def test_a_released_call_still_binds_in_the_same_way(names, name):
    for member, released in RELEASED["python"][name].items():
        present = names[name][member]
        if name == "read_catalogue":
            # None classifies as True did, and also lets a fit tell that the user made no choice.
            released = released | {"nsbh": "KEYWORD_ONLY None"}
        assert {argument: present.get(argument) for argument in released} == released, member
        assert positional(present)[: len(positional(released))] == positional(released), member
        added = [present[argument] for argument in present.keys() - released.keys()]
        assert not [kind for kind in added if "required" in kind and "VAR_" not in kind], member


def test_every_released_flag_is_there():
    present = surface.flags()
    for command, released in RELEASED["flags"].items():
        assert released.items() <= present[command].items(), command


def test_every_released_json_key_is_there(short_calibration):
    present = surface.json_keys()
    for document, released in RELEASED["json"].items():
        paths = {path[:end] for path in present[document] for end in range(len(path) + 1)}
        assert not set(released) - paths, document


def test_the_released_files_open():
    folder = DATA / "format-1"
    stored = json.loads((folder / "summary.json").read_text())
    fit = dipole_infer.load(folder)
    assert fit.summary == stored
    assert stored["verdict"] in " ".join(repr(fit).split())
    assert stored["verdict"] in fit.to_html()
    again = dipole_infer.measure(folder / "events.parquet", model=folder / "model.toml")
    assert again.values == pytest.approx(fit.measurement.values, rel=1e-9)


@pytest.mark.parametrize("name", ["checked", "combined"])
def test_format_2_opens_whole(name):
    """One has a cut, a mask and shells; the other adds a second run, with optimal weights."""
    fit = dipole_infer.load(DATA / "format-2" / f"{name}.nc")
    assert "chirp_mass > 15" in repr(fit)
    for key, found in evidences(fit.measurement, fit.priors).items():
        assert found.ln_bayes == pytest.approx(fit.summary["hypotheses"][key]["ln_bayes"], abs=1e-8)
    assert list(dipole_infer.make_priors(fit.measurement).alphas) == list(fit.priors.alphas)
    assert survey_of(fit.measurement).sky_counts.sum() == fit.measurement.events
