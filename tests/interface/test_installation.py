import os
import shutil
import subprocess

import pytest

from support import ROOT, run_python

OFFLINE_DEMO = """
import sys
def refuse(event, details):
    if event in ("socket.connect", "socket.getaddrinfo"):
        raise RuntimeError("the demo reached for the network")
sys.addaudithook(refuse)
import importlib.metadata, dipole_infer
assert dipole_infer.__file__.startswith(sys.argv[1]), dipole_infer.__file__
(script,) = importlib.metadata.distribution("dipole-infer").entry_points
script.load()(["demo", *sys.argv[2:]])
"""


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_installed_demo_runs_offline_outside_the_checkout(tmp_path, route):
    source, site = tmp_path / "source", tmp_path / "site"
    package = ROOT / "dipole_infer"
    # Git on Windows turns a link into a text file, so nothing may depend on one.
    assert not [path for path in package.rglob("*") if path.is_symlink()]
    shutil.copytree(package, source / package.name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    if route == "wheel":
        built = run_python("-m", "build", "--no-isolation", "--outdir", tmp_path, source)
        assert built.returncode == 0, built.stderr
        (target,) = tmp_path.glob("*.whl")
    else:
        for words in (
            "init -q",
            "add .",
            "-c user.name=test -c user.email=test@example.org commit -qm test",
        ):
            subprocess.run(["git", *words.split()], cwd=source, check=True)
        target = f"git+{source.as_uri()}"
    flags = ("--no-deps", "--no-index", "--no-build-isolation", "--target", site)
    installed = run_python("-m", "pip", "install", *flags, target)
    assert installed.returncode == 0, installed.stderr
    assert not (site / "models").exists()
    shutil.rmtree(source)

    extra = ["--no-report"] * (route == "git")
    demo = run_python(
        "-c", OFFLINE_DEMO, site, *extra, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}
    )
    assert demo.returncode == 0, demo.stderr
    assert "A dipole is detected" in demo.stdout
    assert (tmp_path / "demo" / "report.html").exists() == (route == "wheel")
