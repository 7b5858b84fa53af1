import json
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from dipole_infer._support import cache
from support import ROOT, run_python


@pytest.fixture
def lookup(monkeypatch):
    """Look a key up as a new process would, and say whether the value was computed."""

    def lookup(folder, key="key"):
        monkeypatch.setenv("DIPOLE_INFER_CACHE", str(folder))
        monkeypatch.setattr(cache, "_remembered", {})
        computed = []
        assert cache.cached("test", key, lambda: computed.append(1) or [0.1, key]) == [0.1, key]
        return bool(computed)

    return lookup


def test_values_are_keyed_on_their_inputs_and_on_the_code(lookup, tmp_path, monkeypatch):
    assert [lookup(tmp_path), lookup(tmp_path), lookup(tmp_path, "other")] == [True, False, True]
    monkeypatch.setattr(cache, "code_digest", lambda: "another release")
    assert lookup(tmp_path)


@pytest.mark.parametrize(
    "damage", [lambda text: "", lambda text: "[]", lambda text: text.replace("0.1", "0.2")]
)
def test_a_damaged_entry_is_replaced(lookup, tmp_path, damage):
    lookup(tmp_path)
    (entry,) = tmp_path.iterdir()
    entry.write_text(damage(entry.read_text()))
    assert [lookup(tmp_path), lookup(tmp_path)] == [True, False]


def test_a_cache_that_is_off_or_unwritable_only_costs_time(lookup, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    assert all(lookup(folder) for folder in ("off", "off", "file/cache", "file/cache"))
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


@pytest.mark.long
def test_compiled_code_survives_sharing_and_damage(tmp_path):
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    environment |= {"DIPOLE_INFER_CACHE": str(tmp_path / "cache"), "JAX_LOG_COMPILES": "1"}

    def fit(name):
        words = (
            "fit",
            ROOT / "tests/data/format-1/events.parquet",
            "--out",
            tmp_path / name,
            "--no-report",
        )
        result = run_python(
            "-m", "dipole_infer", *words, "--estimators", "bbh:count", env=environment
        )
        assert result.returncode == 0, result.stderr
        assert "UserWarning" not in result.stderr
        beta = json.loads((tmp_path / name / "summary.json").read_text())["beta"]
        return beta, "cache hit for 'jit__chain'" in result.stderr

    with ThreadPoolExecutor() as pool:
        (first, _), (second, _) = pool.map(fit, ["first", "second"])
    assert first == second
    for entry in (tmp_path / "cache" / "jax").iterdir():
        entry.write_bytes(entry.read_bytes()[:1000])
    assert [fit("damaged"), fit("mended")] == [(first, False), (first, True)]
