"""Each way to install gives the whole package, with the project's ``models/`` inside it."""

import os
import shutil
import subprocess

import pytest

from support import ROOT, run_python

# An editable install is a .pth file, which only a site folder runs. The test environment's own
# editable install would answer for anything that the new one lacks, so its finder is taken out.
USE_THE_NEW_INSTALL = """
import site, sys
sys.meta_path[:] = [finder for finder in sys.meta_path if "dipole_infer" not in repr(finder)]
for name in [name for name in sys.modules if "dipole_infer" in name]:
    del sys.modules[name]
sys.path.insert(0, sys.argv[1])
site.addsitedir(sys.argv[1])
"""
PRINT_THE_MODEL_FILES = """
from dipole_infer.config.model import load_model, model_names, model_path
for name in model_names():
    print(model_path(load_model(name).name))
"""
OFFLINE_DEMO = """
def refuse(event, details):
    if event in ("socket.connect", "socket.getaddrinfo"):
        raise RuntimeError("the demo reached for the network")
sys.addaudithook(refuse)
import importlib.metadata, dipole_infer
assert dipole_infer.__file__.startswith(sys.argv[1]), dipole_infer.__file__
(script,) = importlib.metadata.distribution("dipole-infer").entry_points
script.load()(["demo"])
"""


def files_in(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)) for path in paths if "__pycache__" not in path.parts}


def copy_of_the_project(source):
    for folder in ("dipole_infer", "models"):
        # Git on Windows turns a link into a text file, so nothing may depend on one.
        assert not [path for path in (ROOT / folder).rglob("*") if path.is_symlink()]
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    return source


def what_pip_is_given(route, source):
    if route == "editable":
        return ["--editable", source]
    if route == "git":
        author = "-c user.name=test -c user.email=test@example.org"
        for words in ("init -q", "add .", f"{author} commit -qm test"):
            subprocess.run(["git", *words.split()], cwd=source, check=True)
        return [f"git+{source.as_uri()}"]
    built = run_python("-m", "build", "--no-isolation", f"--{route}", source)
    assert built.returncode == 0, built.stderr
    return list((source / "dist").iterdir())


@pytest.mark.long
@pytest.mark.parametrize("route", ["wheel", "sdist", "editable", "git"])
def test_an_install_is_whole_and_works_outside_the_checkout(tmp_path, route):
    source, site = copy_of_the_project(tmp_path / "source"), tmp_path / "site"
    flags = ("--no-deps", "--no-index", "--no-build-isolation", "--target", site)
    installed = run_python("-m", "pip", "install", *flags, *what_pip_is_given(route, source))
    assert installed.returncode == 0, installed.stderr
    assert not (site / "models").exists()
    models = source / "models"
    if route != "editable":
        shutil.rmtree(source)
        assert files_in(ROOT / "dipole_infer") <= files_in(site / "dipole_infer")
        models = site / "dipole_infer" / "models"

    def run(script):
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        done = run_python("-c", USE_THE_NEW_INSTALL + script, site, cwd=tmp_path, env=environment)
        assert done.returncode == 0, done.stderr
        return done.stdout

    expected = {str(models / path.name) for path in (ROOT / "models").glob("*.toml")}
    assert set(run(PRINT_THE_MODEL_FILES).splitlines()) == expected
    if route == "wheel":
        assert "A dipole is detected" in run(OFFLINE_DEMO)
        assert (tmp_path / "demo" / "report.html").exists()
