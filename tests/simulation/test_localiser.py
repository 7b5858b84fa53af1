import numpy as np
import pytest
from scipy import stats
from scipy.special import i0e

import dipole_infer
from dipole_infer.physics.sites import Orientation, local_axes
from dipole_infer.simulation.localisation import bank_store, matched_filter
from dipole_infer.simulation.localisation.bank import ROWS
from dipole_infer.simulation.localisation.localiser import localise
from dipole_infer.simulation.simulator import Simulator
from prior_draws import localised_prior_draws

O3 = dipole_infer.load_model("lvk-o3").selections()["bbh"]
GEOMETRY = O3.network.interferometers


@pytest.fixture(scope="module")
def detections():
    return Simulator("", O3, np.zeros(3), np.zeros(3)).detections(np.random.default_rng(0), 200)


def at_times(series, times):
    """Interpolate series (k, samples) linearly, at times (k, ...)."""
    axis = (
        np.arange(matched_filter.SAMPLES) - matched_filter.SAMPLES // 2
    ) / matched_filter.SAMPLE_RATE
    return np.array([np.interp(t, axis, z) for t, z in zip(times, series, strict=True)])


def test_the_data_keep_the_snr_that_was_detected(detections):
    data = matched_filter.record(np.random.default_rng(1), O3.network, 1, detections)
    delays = GEOMETRY.delays(local_axes(*detections.orientation[:2])[0]).T
    peaks = np.array([at_times(z, t) for z, t in zip(data.series, delays, strict=True)])
    live = (data.sigma > 0).sum(axis=1)
    # What is left is the noise out of phase: one degree of freedom for each detector that was on.
    rest = (abs(peaks) ** 2).sum(axis=1) - detections.snr**2
    assert (
        stats.kstest(stats.chi2(live).cdf(rest + 2e-3 * detections.snr**2), "uniform").pvalue
        > 0.003
    )
    assert not data.series[data.sigma == 0].any()
    assert np.mean(abs(data.series[data.sigma > 0][:, 0]) ** 2) == pytest.approx(2, rel=0.14)


def lalsuite_signals(signals, orientation, sigma):
    """Give O3's signals the amplitudes and arrival times that LALSuite finds for some sources."""
    lal = pytest.importorskip("lal")
    time = lal.LIGOTimeGPS(1_300_000_000)
    sidereal_time = lal.GreenwichMeanSiderealTime(time)
    amplitude, arrival = np.zeros(sigma.shape, complex), np.zeros(sigma.shape)
    for row, (sine, longitude, cosine, angle) in enumerate(zip(*orientation, strict=True)):
        place = float(longitude) + sidereal_time, float(np.arcsin(sine))
        for column, prefix in enumerate(("H1", "L1", "V1")):
            detector = lal.cached_detector_by_prefix[prefix]
            plus, cross = lal.ComputeDetAMResponse(
                detector.response, *place, float(angle), sidereal_time
            )
            amplitude[row, column] = plus * (1 + cosine**2) / 2 + 1j * cross * cosine
            arrival[row, column] = lal.TimeDelayFromEarthCenter(detector.location, *place, time)
    snr = sigma * abs(amplitude)
    snr *= 10 / snr.min(axis=1, keepdims=True)
    return signals._replace(snr=snr, phase=np.angle(amplitude), arrival=arrival)


def test_a_loud_source_is_found_where_lalsuite_puts_it_and_not_at_the_antipode(detections):
    """LALSuite places the signals, so a sign that our data and localiser share cannot cancel.

    With an SNR of 10 or more at each of three sites, timing gives the direction to a few degrees,
    and the amplitudes rule out its mirror image in the plane of the sites.
    """
    truth = detections.select(np.flatnonzero(detections.live == 0b111)[:8])
    random = np.random.default_rng(4)
    ours = matched_filter.true_signals(random, O3.network, 1, truth)
    signals = lalsuite_signals(ours, truth.orientation, ours.sigma)
    found = localise(GEOMETRY, matched_filter.add_noise(random, signals, None), truth.distance)
    along = (found.direction * local_axes(*truth.orientation[:2])[0]).sum(axis=0)
    assert along.min() > 0.9


def test_a_banks_entries_point_at_their_sources(detections):
    """The whole path from a source to a bank. For loud O3 events the mean of m.n is about 0.85."""
    loud = detections.select(np.flatnonzero((detections.live == 0b111) & (detections.snr > 14)))
    along = bank_store.own_entries(np.random.default_rng(5), O3, loud)[ROWS.index("along")]
    assert along.mean() > 0.85 - 3 * 0.3 / np.sqrt(len(along)) > 0.5


def brute_force(series, sigma, random, trials=1_000_000):
    """The mean vector and median distance, from draws of the prior alone."""
    orientation = Orientation.isotropic(random.random((4, trials)))
    direction = local_axes(*orientation[:2])[0]
    loudest = abs(series).max(axis=1).argmax()
    peak = (
        abs(series[loudest]).argmax() - matched_filter.SAMPLES // 2
    ) / matched_filter.SAMPLE_RATE
    delays = GEOMETRY.delays(direction)
    z = at_times(series, peak + random.uniform(-2e-3, 2e-3, trials) + delays - delays[loudest])
    real, imaginary = GEOMETRY.response(orientation)
    template = sigma[:, None] * (real + 1j * imaginary)
    size = np.linalg.norm(template, axis=0)
    snr = abs((template.conj() * z).sum(axis=0)) / size
    likely = snr**2 > snr.max() ** 2 - 30
    # The integrals over phase and distance, with no expansion: d = size / amplitude.
    amplitude, snr, size = np.linspace(3, 16, 131)[:, None], snr[likely], size[likely]
    weight = (
        i0e(amplitude * snr) * np.exp(amplitude * snr - amplitude**2 / 2) * size**3 / amplitude**4
    )
    median = np.quantile(size / amplitude, 0.5, weights=weight, method="inverted_cdf")
    weight = weight.sum(axis=0) / weight.sum()
    return direction[:, likely] @ weight, median, weight @ weight


@pytest.mark.long
def test_faint_posteriors_agree_with_brute_force(detections):
    faint = detections.select(
        np.flatnonzero((detections.snr < 9.6) & np.isin(detections.live, (3, 7)))[:2]
    )
    random = np.random.default_rng(2)
    data = matched_filter.record(random, O3.network, 1, faint)
    posteriors = localise(GEOMETRY, data, faint.distance)
    for row in range(2):
        mean, median, inverse_trials = brute_force(data.series[row], data.sigma[row], random)
        noise = np.sqrt(inverse_trials + 1 / posteriors.effective_trials[row])
        assert noise < 0.1
        assert np.linalg.norm(posteriors.direction[:, row] - mean) < 3 * noise * np.sqrt(
            1 - mean @ mean
        )
        assert (
            abs(posteriors.distance[row] - median) < 3 * 1.25 * noise * posteriors.distance_sd[row]
        )


@pytest.mark.parametrize(("masses", "snr"), [((35, 30), 10), ((3, 2), 25)])
def test_posteriors_are_calibrated_on_their_own_prior(masses, snr):
    truth, posteriors = localised_prior_draws(O3.network, masses, 240, snr, seed=0)
    along, square = (
        (posteriors.direction * other).sum(axis=0) for other in (truth, posteriors.direction)
    )
    assert abs((along - square).mean()) < 3 * stats.sem(along - square)
    assert along.mean() > 0.55
    assert stats.kstest(posteriors.rank, "uniform").pvalue > 0.003


def test_one_site_gives_no_direction(detections):
    data = matched_filter.record(
        np.random.default_rng(3), O3.network, 1, detections.select(np.arange(64))
    )
    posteriors = localise(GEOMETRY, data, detections.distance[:64])
    alone = (data.sigma > 0).sum(axis=1) == 1
    assert alone.any()
    assert (posteriors.direction.any(axis=0) == ~alone).all()
    assert np.median(posteriors.distance[alone] / detections.distance[:64][alone]) == pytest.approx(
        1, abs=0.4
    )
