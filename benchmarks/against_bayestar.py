"""Localise the same events with BAYESTAR and with our localiser. It fails if they differ.

The test, fixed before any of its events was localised
------------------------------------------------------
Events: `lvk-o3` black holes with all three detectors on, from seed 170817. They are the first 20
in each of three bins of SNR: 9 to 11, 11 to 14, and over 14.

Statistic: for each event, our m.n minus BAYESTAR's, where m is the posterior mean of the unit
vector and n the true direction. In each bin take the size of the mean, plus the standard error
times Student's one-sided 99% point. The statistic is the largest of the three.

Threshold: it must be under 0.05. A pass thus bounds the difference in every bin at 99% confidence,
and noisy results cannot earn one. The bins are kept apart because differences of opposite sign
would cancel in one mean. All else that is printed only describes.

What the two share
------------------
Both get the same noisy matched-filter series and the true masses, and both have isotropic
directions and axes, a uniform phase and time, and a d^2 prior. BAYESTAR's factor of 0.83 on the
SNR, which allows for the errors of a search, is set to 1. It takes its antenna patterns, delays
and horizons from LALSuite, so it checks ours. Its cross polarisation has the other sign, which
only relabels cos(inclination). Its maps are turned back by the sidereal time.

What they cannot share
----------------------
- BAYESTAR's prior needs a greatest distance. It is put where the best-placed source has SNR 3.
- It keeps about 30 ms on each side of a detector's trigger, where we search 81 ms.
- It sums over time at the samples of the series, and over a grid of 10 inclinations by 10
  polarisations. Both are coarse for a loud event. Its cost grows with the sample rate, so it gets
  every fourth sample: 2048 Hz, the least that holds the whole band.
- Its map keeps only the mean and variance of the distance in each pixel. Its median comes from a
  d^2 times a Gaussian with those moments, while ours is that of the samples.

BAYESTAR takes about 35 s an event. Its answers are cached until the package's code changes, so a
run can be resumed.
"""

import argparse
import hashlib
import logging
import sys
import warnings
from importlib.metadata import version
from types import SimpleNamespace

import healpy
import lal
import numpy as np
from ligo.skymap import distance, moc
from ligo.skymap.bayestar import localize
from scipy import stats

import dipole_infer
from dipole_infer._support.cache import cached
from dipole_infer.physics.noise_curves import built_in_curve
from dipole_infer.physics.sites import local_axes
from dipole_infer.simulation.localisation import matched_filter
from dipole_infer.simulation.localisation.localiser import localise
from dipole_infer.simulation.simulator import Simulator

SEED = 170817
SNR_BINS = ((9, 11), (11, 14), (14, np.inf))
EVENTS_PER_BIN = 20
CONFIDENCE = 0.99
MARGIN = 0.05

O3 = dipole_infer.load_model("lvk-o3").selections()["bbh"]
PREFIXES = ("H1", "L1", "V1")  # LALSuite's names for its detectors, in order
ALL_ON = 0b111
THINNING = 4
TRIGGER_SNR = 5.0
FAINTEST_SNR = 3.0
START = lal.LIGOTimeGPS(1_260_000_000)  # of every series; any time would do
LOWEST_FREQUENCY = 10.0  # Hz


def power_spectrum(detector):
    """Return a detector's noise curve as LAL's power spectral density, up to 2048 Hz."""
    step = 0.25
    frequency = np.arange(LOWEST_FREQUENCY, 2048, step)
    log_amplitude = np.interp(np.log(frequency), *np.log(built_in_curve(detector.curve)).T)
    spectrum = lal.CreateREAL8FrequencySeries(
        "", 0, LOWEST_FREQUENCY, step, lal.SecondUnit, len(frequency)
    )
    spectrum.data.data = np.exp(2 * log_amplitude)
    return spectrum


def triggers(series, thinning):
    """Return one event's series, shape (3, samples), as a search would hand them to BAYESTAR.

    A detector with a clear peak is centred on it. Any other has no SNR of its own, and is centred
    on the mean time of those peaks, so that its window holds every possible arrival.
    """
    series, step = series[:, ::thinning], thinning / matched_filter.SAMPLE_RATE
    peaks, snrs = abs(series).argmax(axis=1), abs(series).max(axis=1)
    clear = snrs >= min(TRIGGER_SNR, snrs.max())
    mean_peak = round(np.average(peaks[clear], weights=snrs[clear] ** 2))
    half = round(0.04 / step)  # more than BAYESTAR keeps
    singles = []
    for index, detector in enumerate(O3.network.detectors):
        centre = int(peaks[index]) if clear[index] else mean_peak
        window = lal.CreateCOMPLEX8TimeSeries(
            "", START + (centre - half) * step, 0, step, lal.DimensionlessUnit, 2 * half + 1
        )
        window.data.data = series[index, centre - half : centre + half + 1]
        singles.append(
            SimpleNamespace(
                detector=PREFIXES[index],
                snr=float(snrs[index]) if clear[index] else None,
                time=START + centre * step,
                psd=power_spectrum(detector),
                snr_series=window,
            )
        )
    return singles


def bayestar(data, truth, row, thinning=THINNING):
    """Return BAYESTAR's mean vector, in Earth-fixed axes, and distances in Mpc for one event."""
    logging.disable(logging.WARNING)  # of the ends of the noise curves
    warnings.filterwarnings("ignore", module="ligo.skymap|numpy.ma")  # of detectors with no SNR
    primary = truth.total_mass[row] / (1 + truth.mass_ratio[row])
    event = SimpleNamespace(
        singles=triggers(data.series[row], thinning),
        template_args={"mass1": primary, "mass2": primary * truth.mass_ratio[row]},
    )
    sky = localize(
        event,
        "IMRPhenomD",
        f_low=LOWEST_FREQUENCY,
        f_high_truncate=1,
        max_distance=np.linalg.norm(data.sigma[row]) / FAINTEST_SNR,
        prior_distance_power=2,
        rescale_loglikelihood=1,
    )
    order, pixel = moc.uniq2nest(sky["UNIQ"])
    probability = np.array(sky["PROBDENSITY"] * moc.uniq2pixarea(sky["UNIQ"]))
    x, y, z = np.array(healpy.pix2vec(2 ** order.astype(int), pixel, nest=True)) @ probability
    turned = (x + 1j * y) * np.exp(-1j * lal.GreenwichMeanSiderealTime(START))
    columns = (np.array(sky[name]) for name in ("DISTMU", "DISTSIGMA", "DISTNORM"))
    return {
        "direction": [turned.real, turned.imag, z],
        "median": float(distance.marginal_ppf(0.5, probability, *columns)),
        "mean": float(sky.meta["distmean"]),
        "sd": float(sky.meta["diststd"]),
    }


def cached_bayestar(data, truth, row):
    """Run BAYESTAR, unless it has seen these very data."""
    series = hashlib.sha256(data.series[row].tobytes()).hexdigest()
    key = [series, THINNING, TRIGGER_SNR, FAINTEST_SNR, version("ligo.skymap")]
    return cached("bayestar", key, lambda: bayestar(data, truth, row))


def simulate(seed, events_per_bin):
    """Return detections and their data. The bins take turns, so bin b has the rows b::3."""
    random = np.random.default_rng(seed)
    truth = Simulator("", O3, np.zeros(3), np.zeros(3)).detections(random, 2000)
    rows = [
        np.flatnonzero((truth.live == ALL_ON) & (low < truth.snr) & (truth.snr <= high))
        for low, high in SNR_BINS
    ]
    truth = truth.select(np.column_stack([part[:events_per_bin] for part in rows]).ravel())
    return truth, matched_filter.record(random, O3.network, O3.population.cutoff, truth)


def mean(values):
    return f"{values.mean():.3f} +- {stats.sem(values):.3f}"


def compare(seed, events_per_bin):
    """Print the comparison, and return the test's statistic."""
    truth, data = simulate(seed, events_per_bin)
    true_direction = local_axes(*truth.orientation[:2])[0]
    ours = localise(O3.network.interferometers, data, truth.distance)
    our_along = (ours.direction * true_direction).sum(axis=0)

    answers = []
    for row, snr in enumerate(truth.snr):
        answer = cached_bayestar(data, truth, row)
        answers.append(answer)
        print(
            f"Event {row}, SNR {snr:.1f}: m.n {our_along[row]:.3f} against BAYESTAR's "
            f"{true_direction[:, row] @ answer['direction']:.3f}; {ours.distance[row]:.0f} against "
            f"{answer['median']:.0f} Mpc",
            flush=True,
        )
    their_direction = np.array([answer["direction"] for answer in answers]).T
    their_along = (their_direction * true_direction).sum(axis=0)
    difference = our_along - their_along
    separation = np.linalg.norm(ours.direction - their_direction, axis=0)
    log_distance = np.log(ours.distance / [answer["median"] for answer in answers])

    print(
        "| SNR | Our m.n | BAYESTAR's | Difference | Its bound | Rms distance between the m's "
        "| ln of the ratio of distances |"
    )
    bounds = []
    for index, (low, high) in enumerate(SNR_BINS):
        rows = slice(index, None, len(SNR_BINS))
        allowance = stats.t.ppf(CONFIDENCE, events_per_bin - 1) * stats.sem(difference[rows])
        bounds.append(abs(difference[rows].mean()) + allowance)
        print(
            f"| {low} to {high} | {our_along[rows].mean():.3f} | {their_along[rows].mean():.3f} | "
            f"{mean(difference[rows])} | {bounds[-1]:.3f} | "
            f"{np.sqrt(np.mean(separation[rows] ** 2)):.3f} | {mean(log_distance[rows])} |"
        )
    print(f"All events: the difference in m.n is {mean(difference)}")
    return np.max(bounds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Only the defaults are the test.")
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--events-per-bin", type=int, default=EVENTS_PER_BIN)
    statistic = compare(**vars(parser.parse_args()))
    print(f"The statistic is {statistic:.3f}, and must be under {MARGIN}.")
    sys.exit(None if statistic < MARGIN else "The localisers differ.")
