import os
import shutil
import tempfile
from importlib.metadata import version
from pathlib import Path

import pytest

import dipole_infer


def pytest_configure(config):
    # One empty cache for the whole run, shared with workers and subprocesses, never the user's.
    if "PYTEST_XDIST_WORKER" not in os.environ:
        folder = tempfile.mkdtemp(prefix="dipole-infer-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
        os.environ["DIPOLE_INFER_CACHE"] = folder
        os.environ["JAX_COMPILATION_CACHE_DIR"] = os.path.join(folder, "jax")
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
        if version("jaxlib").startswith("0.10."):
            # Its older code generator compiles twice as fast. Later releases lack the flag.
            os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")
        os.environ["MPLBACKEND"] = "agg"
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def agn_mock():
    return dipole_infer.simulate(years=10, velocity="agn", seed=1)


@pytest.fixture(scope="session")
def agn_fit(agn_mock):
    return dipole_infer.fit(agn_mock)


@pytest.fixture(scope="session")
def saved_fit(agn_fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    agn_fit.save(folder, report=False)
    return folder


@pytest.fixture
def short_calibration(monkeypatch):
    """Short chains, for tests of a calibration that do not ask it to pass."""
    monkeypatch.setattr("dipole_infer.studies.calibration.DEFAULT_WARMUP", 100)
    monkeypatch.setattr("dipole_infer.studies.calibration.DEFAULT_DRAWS", 100)


@pytest.fixture(scope="session")
def shared_data():
    """Other people's files, which are not part of the project."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("DIPOLE_INFER_DATA", default))
    if not folder.is_dir():
        pytest.skip("the external test data are absent; set DIPOLE_INFER_DATA to their folder")
    return folder
