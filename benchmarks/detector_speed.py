"""The speed of located networks, as ratios of CPU time in one run. It fails if a target is missed.

Name some of localiser, mocks, forecasts and bank to run those alone.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import logging
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from types import SimpleNamespace

import healpy
import numpy as np

import dipole_infer
from dipole_infer.physics.noise_curves import built_in_curve
from dipole_infer.simulation.localisation import bank_store, matched_filter
from dipole_infer.simulation.mock import Mock
from dipole_infer.simulation.simulator import Simulator

THINNING = 8  # BAYESTAR gets 1 kHz series, with which it is four times quicker than with 8 kHz
SAME_MEAN_VECTOR = 0.1


def timed(function, *arguments):
    start = time.process_time()
    result = function(*arguments)
    return time.process_time() - start, result


def bayestar(network, series, masses):
    """Return BAYESTAR's mean vector, in Earth-fixed axes, and mean distance, from our series."""
    import lal
    from ligo.skymap import moc
    from ligo.skymap.bayestar import localize

    logging.disable(logging.WARNING)  # of the ends of the noise curves
    start, step = lal.LIGOTimeGPS(1_260_000_000), THINNING / matched_filter.SAMPLE_RATE
    series, half, singles = series[:, ::THINNING], 60, []
    # A search would centre a faint detector's series on the time of the loudest one.
    loudest = int(abs(series).max(axis=0).argmax())
    for prefix, detector, z in zip(("H1", "L1", "V1"), network.detectors, series, strict=True):
        peak = int(abs(z).argmax()) if abs(z).max() > 5 else loudest
        snr = lal.CreateCOMPLEX8TimeSeries(
            "", start + (peak - half) * step, 0, step, lal.DimensionlessUnit, 2 * half + 1
        )
        snr.data.data = z[peak - half : peak + half + 1]
        psd = lal.CreateREAL8FrequencySeries("", 0, 10, 0.25, lal.SecondUnit, 8192)
        curve = np.log(built_in_curve(detector.curve)).T
        psd.data.data = np.exp(2 * np.interp(np.log(10 + 0.25 * np.arange(8192)), *curve))
        singles.append(
            SimpleNamespace(
                detector=prefix, snr=abs(z[peak]), time=start + peak * step, psd=psd, snr_series=snr
            )
        )
    event = SimpleNamespace(singles=singles, template_args={"mass1": masses[0], "mass2": masses[1]})
    sky = localize(event, "IMRPhenomD", f_low=10, rescale_loglikelihood=1)

    order, pixel = moc.uniq2nest(sky["UNIQ"])
    vectors = np.array(healpy.pix2vec(2 ** order.astype(int), pixel, nest=True))
    x, y, z = vectors @ (sky["PROBDENSITY"] * moc.uniq2pixarea(sky["UNIQ"]))
    turned = (x + 1j * y) * np.exp(-1j * lal.GreenwichMeanSiderealTime(start))
    return np.array([turned.real, turned.imag, z]), sky.meta["distmean"]


def localiser():
    from dipole_infer.simulation.localisation.localiser import BATCH, localise

    selection, random = (
        dipole_infer.load_model("lvk-o3").selections()["bbh"],
        np.random.default_rng(0),
    )
    network = selection.network
    truth = Simulator("", selection, np.zeros(3), np.zeros(3)).detections(random, 400)
    truth = truth.select(np.flatnonzero(truth.live == 7)[: 8 * BATCH])
    data = matched_filter.record(random, network, 1, truth)
    localise(network.interferometers, data, truth.distance)  # compiles
    ours, posteriors = timed(localise, network.interferometers, data, truth.distance)
    ours /= len(truth.snr)
    for index in range(3):
        primary = truth.total_mass[index] / (1 + truth.mass_ratio[index])
        masses = primary, primary * truth.mass_ratio[index]
        theirs, (vector, distance) = timed(bayestar, network, data.series[index], masses)
        mine = posteriors.direction[:, index]
        print(
            f"  SNR {truth.snr[index]:.1f}: {1e3 * ours:.1f} ms against {theirs:.1f} s; m = "
            f"{mine.round(3)} against {vector.round(3)}; median distance "
            f"{posteriors.distance[index]:.0f} against a mean of {distance:.0f} Mpc"
        )
        yield "BAYESTAR's time over ours", theirs / ours, theirs / ours >= 100
        offset = np.linalg.norm(mine - vector)
        yield "Distance between the mean vectors", offset, offset < SAME_MEAN_VECTOR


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
