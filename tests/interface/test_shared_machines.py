"""Other processes, signals, quotas and fonts."""

import signal
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import dipole_infer
from dipole_infer._support import files, threads
from dipole_infer.report import page
from support import catalogue_of, run_python


@pytest.mark.parametrize("overwrite", [False, True])
def test_two_writers_never_mix_their_files(tmp_path, monkeypatch, overwrite):
    """Each rename is slowed, so that without the lock the two would always overlap."""
    rename, outcomes = Path.replace, {}

    def slowly(self, target):
        time.sleep(0.1)
        return rename(self, target)

    def write(text, names):
        try:
            files.write_files({tmp_path / name: text for name in names}, overwrite=overwrite)
            outcomes[text] = "saved"
        except dipole_infer.InputError:
            outcomes[text] = "refused"

    monkeypatch.setattr(Path, "replace", slowly)
    writers = [threading.Thread(target=write, args=each) for each in ((b"1", "ab"), (b"2", "ba"))]
    for writer in writers:
        writer.start()
    for writer in writers:
        writer.join()
    assert sorted(outcomes.values()) == ["saved" if overwrite else "refused", "saved"]
    [kept] = {path.read_bytes() for path in tmp_path.iterdir()}
    assert outcomes[kept] == "saved"


def test_a_closed_terminal_leaves_no_partial_file(tmp_path):
    script = (
        "import signal, sys; from dipole_infer._support.files import atomic_write\n"
        "signal.signal(signal.SIGHUP, signal.SIG_DFL)\n"
        "with atomic_write(sys.argv[1], overwrite=False) as partial:\n"
        "    partial.write_text('half'); signal.raise_signal(signal.SIGHUP)"
    )
    assert run_python("-c", script, tmp_path / "events.csv").returncode == -signal.SIGHUP
    assert list(tmp_path.iterdir()) == []


def test_an_export_takes_another_fit_s_files_away(agn_fit, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "draw_figures", lambda *_: {"speed.png": b"new"})
    for name in ("shells.pdf", "direction.fits", "mine.txt"):
        (tmp_path / name).write_text("old")
    fixed = dipole_infer.fit(agn_fit, direction="cmb")
    with pytest.raises(dipole_infer.InputError, match="already exists"):
        page.export_files(fixed, tmp_path, overwrite=False)
    page.export_files(fixed, tmp_path, overwrite=True)
    assert {path.name for path in tmp_path.iterdir()} == {"speed.png", "summary.tex", "mine.txt"}


def test_the_cores_follow_a_container_s_quota(monkeypatch):
    """loky reads the quota, and this variable stands in for one."""
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert threads.usable_cores() == 1


def test_no_warning_of_healpy_comes_before_a_refusal():
    [chunk] = dipole_infer.simulate(events={"bbh": 100}, seed=0)
    unplaced = replace(chunk, direction=chunk.direction * (np.arange(100) > 5))
    with pytest.raises(dipole_infer.InputError, match="assumes point positions"):
        dipole_infer.measure(catalogue_of(unplaced), nside=1)


def test_no_warning_comes_from_a_label_in_another_script(tmp_path):
    """Any warning is an error here."""
    result = dipole_infer.Constraint("超新星", [1e-3, 0, 0], 1e-7 * np.eye(3), frame="icrs")
    dipole_infer.plot_estimators(dipole_infer.fit(result)).savefig(tmp_path / "figure.pdf")
    assert (tmp_path / "figure.pdf").stat().st_size > 1000
