"""The speed of located networks, as ratios of CPU time in one run. It fails if a target is missed.

Name some of localiser, mocks, forecasts and bank to run those alone.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc

import numpy as np

import dipole_infer
from dipole_infer.simulation.localisation import bank_store, matched_filter
from dipole_infer.simulation.mock import Mock
from dipole_infer.simulation.simulator import Simulator

THINNING = 8  # BAYESTAR gets 1 kHz series, with which it is four times quicker than with 8 kHz


def timed(function, *arguments):
    start = time.process_time()
    result = function(*arguments)
    return time.process_time() - start, result


def localiser():
    """Only the speed. against_bayestar.py asks whether the answers agree."""
    from against_bayestar import ALL_ON, O3, bayestar
    from dipole_infer.simulation.localisation.localiser import BATCH, localise

    random, geometry = np.random.default_rng(0), O3.network.interferometers
    truth = Simulator("", O3, np.zeros(3), np.zeros(3)).detections(random, 400)
    truth = truth.select(np.flatnonzero(truth.live == ALL_ON)[: 8 * BATCH])
    data = matched_filter.record(random, O3.network, 1, truth)
    localise(geometry, data, truth.distance)  # compiles
    ours = timed(localise, geometry, data, truth.distance)[0] / len(truth.snr)
    for row in range(3):
        theirs, _ = timed(bayestar, data, truth, row, THINNING)
        print(f"  SNR {truth.snr[row]:.1f}: {1e3 * ours:.1f} ms against {theirs:.1f} s")
        yield "BAYESTAR's time over ours", theirs / ours, theirs / ours >= 100


def draw(model, events):
    for _ in Mock.of(dipole_infer.simulate(model=model, events=events).scenario, 0, threads=1):
        pass


def without_sites(model):
    kept = ("curve", "shape")
    detectors = [{key: getattr(d, key) for key in kept} for d in model.network.detectors]
    return model.replace(network={"detectors": detectors})


def mocks():
    paper = dipole_infer.load_model("et-2ce")
    for name, events in (("et-2ce-sites", 1e6), ("et-2l", 1e6), ("lvk-o3", 1e5)):
        model = dipole_infer.load_model(name)
        ideal = paper if name == "et-2ce-sites" else without_sites(model)
        counts = {"bbh": events, "bns": events}
        draw(model, dict.fromkeys(counts, 10)), draw(ideal, dict.fromkeys(counts, 10))
        times = np.min([[timed(draw, m, counts)[0] for m in (model, ideal)] for _ in range(2)], 0)
        print(f"  {name}: {times[0] / 2e-6 / events:.2f} microseconds an event")
        ratio = times[0] / times[1]
        yield f"Mock of {name} over an idealised one", ratio, ratio <= 4
    peaks = []
    for events in (2e5, 2e6):
        tracemalloc.start()
        draw(dipole_infer.load_model("et-2ce-sites"), {"bns": events})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    yield "Peak memory for ten times the events", peaks[1] / peaks[0], peaks[1] < 1.2 * peaks[0]


def command(folder, *words):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    environment = os.environ | {"DIPOLE_INFER_CACHE": f"{folder}/cache"}
    subprocess.run(
        [sys.executable, "-m", "dipole_infer", *words],
        env=environment,
        check=True,
        capture_output=True,
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def forecasts():
    with tempfile.TemporaryDirectory() as folder:
        command(folder, "simulate", "--seed", "0", "--out", f"{folder}/mock.parquet")
        fit = (
            "fit",
            f"{folder}/mock.parquet",
            "--no-report",
            "--overwrite",
            "--out",
            f"{folder}/run",
        )
        fits = [command(folder, *fit) for _ in range(2)]
        for name in ("et-2ce-sites", "et-2l", "lvk-o5"):
            times = [command(folder, "forecast", "--model", name) for _ in range(2)]
            for cache, seconds, unit in zip(("empty", "warm"), times, fits, strict=True):
                print(f"  {seconds:.1f} s against {unit:.1f} s")
                yield (
                    f"Forecast of {name} over a fit, {cache} cache",
                    seconds / unit,
                    seconds <= 2 * unit,
                )


def bank():
    model = dipole_infer.load_model("et-2ce-sites")
    detectors = [detector.replace(duty_cycle=0.9) for detector in model.network.detectors]
    selections = model.replace(network=model.network.replace(detectors=detectors)).selections()
    seconds = sum(
        timed(bank_store.build_table, s, dipole_infer.Workers(1))[0] for s in selections.values()
    )
    yield "CPU minutes for a new network's two banks", seconds / 60, seconds <= 600


if __name__ == "__main__":
    parts = {part.__name__: part for part in (localiser, mocks, forecasts, bank)}
    missed = False
    for name in sys.argv[1:] or parts:
        for label, value, met in parts[name]():
            print(f"{label}: {value:.3g}{'' if met else '   MISSED'}", flush=True)
            missed |= not met
    sys.exit(missed)
