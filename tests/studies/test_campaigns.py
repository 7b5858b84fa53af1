import os
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import dipole_infer
from dipole_infer import InputError, Workers
from dipole_infer._support import campaign as campaigns
from dipole_infer._support.campaign import Campaign

FORECAST = {"events": {"bbh": 500, "bns": 500}, "event_level": True, "realisations": 6, "seed": 3}


def square_or_die(marker, index):
    if index == 3 and not Path(marker).exists():
        Path(marker).touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return index**2


def cluster_of(workers, **settings):
    from distributed import LocalCluster

    place = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    settings["dashboard"] = False
    return LocalCluster(n_workers=workers, threads_per_worker=1, scheduler_kwargs=settings, **place)


@pytest.fixture(scope="module")
def scheduler():
    with cluster_of(2) as cluster:
        yield cluster.scheduler_address


@pytest.fixture(scope="module")
def serial_forecast():
    return dipole_infer.forecast(workers=Workers(1), **FORECAST).summary


@pytest.mark.long
def test_local_workers_change_nothing(serial_forecast):
    assert dipole_infer.forecast(workers=Workers(3), **FORECAST).summary == serial_forecast


def test_a_dask_cluster_changes_nothing(serial_forecast, scheduler):
    assert (
        dipole_infer.forecast(workers=Workers(scheduler=scheduler), **FORECAST).summary
        == serial_forecast
    )


@pytest.mark.parametrize("place", ["local", "dask"])
def test_a_killed_worker_loses_nothing(tmp_path, request, place):
    workers = (
        Workers(2) if place == "local" else Workers(scheduler=request.getfixturevalue("scheduler"))
    )
    with Campaign(str(tmp_path), workers) as campaign:
        results = campaign.run("", partial(square_or_die, tmp_path / "died"), 8)
    assert (tmp_path / "died").exists()
    assert results == [index**2 for index in range(8)]


def run_on(address, task, checkpoint):
    with Campaign("key", Workers(scheduler=address, checkpoint=checkpoint)) as campaign:
        return campaign.run("", task, 8)


def test_a_cluster_without_workers_gets_a_message(tmp_path, monkeypatch):
    monkeypatch.setattr(campaigns, "_WORKER_PATIENCE", 0.1)
    with cluster_of(0) as cluster, pytest.raises(InputError, match=r"no workers.*resumes"):
        run_on(cluster.scheduler_address, abs, tmp_path)


@pytest.mark.long
def test_a_task_that_kills_every_worker_gets_a_message(tmp_path):
    def die(index):
        os.kill(os.getpid(), signal.SIGKILL)

    with (
        cluster_of(1, allowed_failures=0) as cluster,
        pytest.raises(InputError, match=r"killed every Dask worker.*resumes"),
    ):
        run_on(cluster.scheduler_address, die, tmp_path)


def test_a_task_s_own_fault_is_no_lost_scheduler(scheduler, tmp_path):
    def full_disk(index):
        raise OSError(28, "No space left on device")

    with pytest.raises(InputError, match=r"A task failed on .*No space left"):
        run_on(scheduler, full_disk, tmp_path)


def test_a_scheduler_without_the_package_is_named(scheduler, tmp_path, monkeypatch):
    monkeypatch.setattr("distributed.Client.run_on_scheduler", lambda *_: None)
    with pytest.raises(InputError, match="not installed for the scheduler"):
        run_on(scheduler, abs, tmp_path)


def test_a_lost_scheduler_gets_a_message_and_the_run_resumes(tmp_path):
    script = (
        "import distributed, sys\n"
        "cluster = distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, "
        "protocol='tcp', host='127.0.0.1', dashboard_address='127.0.0.1:0')\n"
        "print(cluster.scheduler_address, flush=True); sys.stdin.read()"
    )

    def end_the_cluster(index):
        if index == 7:
            while not any(tmp_path.iterdir()):
                time.sleep(0.05)
            os.kill(os.getpid(), signal.SIGKILL)
        return index

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        subprocess.Popen([sys.executable, "-c", script], **pipes) as process,
        pytest.raises(InputError, match=r"Lost the Dask scheduler.*resumes"),
    ):
        run_on(process.stdout.readline().strip(), end_the_cluster, tmp_path)
    with Campaign("key", Workers(1, checkpoint=tmp_path)) as campaign:
        assert max(campaign.run("", lambda index: -1, 8)) >= 0


def test_an_interrupted_campaign_resumes(tmp_path):
    calls, workers = [], Workers(1, checkpoint=tmp_path)

    def task(index):
        calls.append(index)
        if calls == [0, 1, 2, 3]:
            raise KeyboardInterrupt
        return index / 7

    with pytest.raises(KeyboardInterrupt), Campaign("key", workers) as campaign:
        campaign.run("", task, 5)
    (journal,) = tmp_path.iterdir()
    # Damage the second result, and tear the third as a kill would.
    journal.write_text(journal.read_text().replace("[1, 0.14", "[1, 0.15")[:-9])
    with Campaign("another key", workers) as campaign:
        assert campaign.run("", str, 2) == ["0", "1"]
    with Campaign("key", workers) as campaign:
        assert campaign.run("", task, 5) == [index / 7 for index in range(5)]
    assert calls[4:] == [1, 2, 3, 4]
    assert not list(tmp_path.iterdir())


@pytest.mark.long
@pytest.mark.parametrize(("events", "weights"), [(1.1e6, "paper"), (3000, "optimal")])
def test_a_mock_reduced_by_workers_is_the_same_mock(events, weights):
    mock = dipole_infer.simulate(events={"bbh": events, "bns": 2000}, seed=1)
    direct = dipole_infer.measure(mock, weights=weights)
    one, two = (
        dipole_infer.measure_mock(mock, weights=weights, workers=Workers(n)) for n in (1, 2)
    )
    assert one.to_dict() == two.to_dict()
    np.testing.assert_allclose(two.values, direct.values, atol=1e-12)
    assert two.p_sign_flip == direct.p_sign_flip
