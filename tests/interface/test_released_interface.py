"""What each release offered is still there: 0.1.0 (commit 158c495), 0.2.0 (148c473) and 0.3.0.

``tests/data/interface-VERSION.json`` is the output of `surface` in that release, and the folders
beside it hold files that the releases wrote. Never regenerate any of them.
"""

import json

import numpy as np
import pytest
import surface

import dipole_infer
from dipole_infer.estimators.hosts.measure import measure_hosts
from dipole_infer.results.summarise import evidences
from support import ROOT

DATA = ROOT / "tests" / "data"
RELEASES = {
    version: json.loads((DATA / f"interface-{version}.json").read_text())
    for version in ("0.1.0", "0.2.0", "0.3.0")
}
STORED = DATA / "release-0.2.0"


def positional(arguments):
    return [name for name, kind in arguments.items() if kind.startswith("POSITIONAL")]


@pytest.fixture(scope="module")
def names():
    return surface.python_names()


@pytest.fixture(scope="module")
def mock_and_fit():
    return surface.plain_fit()


@pytest.mark.parametrize(
    ("version", "name"), [(v, name) for v in RELEASES for name in RELEASES[v]["python"]]
)
def test_a_released_call_still_binds_in_the_same_way(names, version, name):
    for member, released in RELEASES[version]["python"][name].items():
        present = names[name][member]
        if (version, name) == ("0.1.0", "read_catalogue"):
            # None classifies as True did, and also lets a fit tell that the user made no choice.
            released = released | {"nsbh": "KEYWORD_ONLY None"}
        assert {argument: present.get(argument) for argument in released} == released, member
        assert positional(present)[: len(positional(released))] == positional(released), member
        added = [present[argument] for argument in present.keys() - released.keys()]
        assert not [kind for kind in added if "required" in kind and "VAR_" not in kind], member


@pytest.mark.parametrize("version", RELEASES)
def test_every_released_flag_is_there(version):
    present = surface.flags()
    for command, released in RELEASES[version]["flags"].items():
        assert released.items() <= present[command].items(), command


@pytest.mark.long
def test_every_released_json_key_is_there(mock_and_fit, short_calibration):
    present = surface.json_keys(*mock_and_fit)
    for release in RELEASES.values():
        for document, released in release["json"].items():
            # A key that was empty in the release may have gained keys of its own.
            paths = {
                "/".join(steps[:depth])
                for steps in (path.split("/") for path in present[document])
                for depth in range(len(steps) + 1)
            }
            # The causes of an alpha's error are labelled with digests of numbers, which are data.
            promised = {path.partition("/causes/")[0] for path in released}
            assert not promised - paths, document


def test_every_released_variable_site_setting_and_warning_is_there(mock_and_fit):
    present = surface.labels(mock_and_fit[1])
    for version in RELEASES.keys() - {"0.1.0"}:  # whose list has no labels
        for kind, released in RELEASES[version]["labels"].items():
            assert not set(released) - set(present[kind]), (version, kind)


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
    assert fit.measurement.survey.sky_counts.sum() == fit.measurement.events


def test_a_fit_of_the_second_release_opens_whole_and_can_be_saved_again(tmp_path):
    """It has sky posteriors, a density dipole, and a hypothesis of the user's own."""
    stored = json.loads((STORED / "summary.json").read_text())
    fit = dipole_infer.load(STORED)
    fit.save(tmp_path, report=False)
    again = dipole_infer.load(tmp_path)
    assert fit.summary == again.summary == stored
    assert again.model == fit.model == dipole_infer.load_model(STORED / "model.toml")
    for group, variables in fit.groups.items():
        for name, values in variables.items():
            np.testing.assert_array_equal(again.groups[group][name], values)
    assert stored["verdict"] in fit.to_html()
    for name, found in evidences(fit.measurement, fit.priors).items():
        assert found.ln_bayes == pytest.approx(stored["hypotheses"][name]["ln_bayes"], abs=1e-8)


@pytest.mark.parametrize("path", sorted(STORED.glob("events.*")), ids=lambda path: path.name)
def test_a_catalogue_of_the_second_release_gives_its_stored_result(path):
    stored = dipole_infer.load(STORED)
    measurement = dipole_infer.measure(path, model=STORED / "model.toml")
    assert measurement.kinematics == "full"
    assert measurement.values == pytest.approx(stored.measurement.values, abs=1e-8)
    alphas, released = dipole_infer.make_priors(measurement).alphas, stored.priors.alphas
    # The page of changes says that the distance's alpha alone was corrected, by up to 0.013.
    moved = alphas["bbh"].mean - released["bbh"].mean
    assert (abs(moved) < [1e-5, 0.013, 1e-5]).all()


def test_format_3_opens_whole():
    """It has events, a density dipole, and a constraint in Galactic axes with a nuisance."""
    fit = dipole_infer.load(DATA / "format-3" / "constrained.nc")
    assert "quasars" in repr(fit)
    assert fit.groups["posterior"]["nuisance_offset"].shape == (4, 25, 1)
    for key, found in evidences(fit.measurement, fit.priors).items():
        assert found.ln_bayes == pytest.approx(fit.summary["hypotheses"][key]["ln_bayes"], abs=1e-8)


def test_format_4_opens_whole():
    """It has `et-2l` events with times, and their calibration shift fitted."""
    fit = dipole_infer.load(DATA / "format-4" / "calibrated.nc")
    assert "Calibration shift" in repr(fit)
    assert fit.groups["posterior"]["calibration"].shape == (4, 25, 3, 3)
    for key, found in evidences(fit.measurement, fit.priors).items():
        assert found.ln_bayes == pytest.approx(fit.summary["hypotheses"][key]["ln_bayes"], abs=1e-8)


def test_format_5_opens_whole():
    """It has two named runs with their events, a cut on time, and a density dipole alone."""
    fit = dipole_infer.load(DATA / "format-5" / "density.nc")
    assert "Upper limit on |D|" in repr(fit)
    assert list(fit.summary["populations"]) == ["early/bbh", "late/bbh"]
    assert fit.measurement.select("count").p_sign_flip is not None
    for key, found in evidences(fit.measurement, fit.priors).items():
        assert found.ln_bayes == pytest.approx(fit.summary["hypotheses"][key]["ln_bayes"], abs=1e-8)


def test_format_6_opens_whole():
    """It has a small catalogue, and twelve hosts that were read from a table."""
    fit = dipole_infer.load(DATA / "format-6" / "hosts.nc")
    assert "Hosts: 12 simulated" in repr(fit)
    assert dipole_infer.plot_hosts(fit).axes
    hosts = fit.measurement.hosts
    again = measure_hosts(hosts.table, hosts.reading, hosts.cosmology, hosts.settings)
    assert again.fit.velocity == pytest.approx(fit.summary["hosts"]["velocity"], abs=1e-5)
    for key, found in evidences(fit.measurement, fit.priors).items():
        assert found.ln_bayes == pytest.approx(fit.summary["hypotheses"][key]["ln_bayes"], abs=1e-8)


def test_a_fit_and_a_mock_whose_models_hold_tables():
    fit = dipole_infer.load(DATA / "format-2-tables" / "fit.nc")
    for name, prior in dipole_infer.make_priors(fit.measurement).alphas.items():
        assert prior.mean == pytest.approx(fit.priors.alphas[name].mean, abs=0.01)
    assert fit.model.populations["bbh"].masses.peak_maximum == 100

    measurement = dipole_infer.measure(DATA / "format-2-tables" / "mock.csv.gz")
    assert (measurement.events, measurement.kinematics) == (300, "full")
    carried = dipole_infer.make_priors(measurement).alphas["bns"]
    assert carried.mean == pytest.approx(fit.priors.alphas["bns"].mean, abs=0.01)
