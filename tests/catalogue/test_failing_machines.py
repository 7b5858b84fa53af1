"""A full disk or a kill gives one message at most, and leaves nothing behind."""

import shutil
import signal

import pytest

from dipole_infer import InputError, simulate, write_catalogue
from dipole_infer.catalogue.formats.writers import WRITERS
from support import run_python

PREAMBLE = """
import os, resource, signal, sys
import numpy as np
from dipole_infer import InputError
from dipole_infer.catalogue import Catalogue, Events, write_catalogue
events = Events("bbh", np.random.default_rng(0).uniform(-0.5, 0.5, (3, 140_000)))
"""


@pytest.mark.parametrize("room", [100, 200_000])
def test_every_writer_survives_a_full_disk(room, tmp_path):
    script = f"""
resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))
for suffix in {list(WRITERS)}:
    try:
        write_catalogue(Catalogue(lambda _: iter([events] * 2)), f"{{sys.argv[1]}}/new/a{{suffix}}")
    except InputError as error:
        print(error)
"""
    result = run_python("-c", PREAMBLE + script, tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.count("the disk has room") == len(WRITERS)
    assert not list(tmp_path.iterdir())


@pytest.mark.long
@pytest.mark.parametrize("suffix", ["parquet", "hdf5", "npz"])
def test_sigterm_leaves_no_partial_file(suffix, tmp_path):
    script = """
def stream(reading):
    yield from [events] * 2
    os.kill(os.getpid(), signal.SIGTERM)
    yield events
write_catalogue(Catalogue(stream), sys.argv[1])
"""
    result = run_python("-c", PREAMBLE + script, tmp_path / "new" / f"a.{suffix}")
    assert (result.returncode, result.stderr) == (-signal.SIGTERM, "")
    assert not list(tmp_path.iterdir())


def test_a_mock_too_large_is_refused_at_once(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="Lower `years`"):
        simulate(years=1e12)
    usage = shutil.disk_usage(tmp_path)._replace(free=10**9)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    with pytest.raises(InputError, match=r"need at least .* 1,000 MB free"):
        write_catalogue(simulate(events={"bbh": 1e8}), tmp_path / "a.parquet")
    assert not list(tmp_path.iterdir())
