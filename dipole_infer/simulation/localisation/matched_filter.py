"""The matched-filter data of a simulated detection, in stationary Gaussian noise.

The masses are taken as known, so the template is the signal's own waveform. Filtering cancels the
waveform's phase at every frequency, and interferometer j is left with the complex SNR series

    z_j(t) = A_j C_j(t - t_j) + noise,      C_j(t) = sum over f of p_j(f) exp(2 pi i f t)

Here A_j is the signal's complex amplitude, whose modulus is its optimal SNR, and t_j is its arrival
time. p_j(f) is the share of its SNR^2 at frequency f, so C_j(0) = 1. The noise went through the
same filter, and has the autocorrelation 2 C_j: unit variance in each of its two parts.

`true_signals` says what reaches each interferometer, and `add_noise` what it then records.
"""

from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.physics import waveform
from dipole_infer.physics.network import Network
from dipole_infer.physics.sites import local_axes
from dipole_infer.simulation.detection.on_earth import LocatedDetections

SAMPLE_RATE = 8192  # Hz
SAMPLES = 2048  # the middle one is at time 0, when the signal passes the Earth's centre
DURATION = SAMPLES / SAMPLE_RATE  # seconds
_FREQUENCIES = 2048  # bins of 1 Hz, centred on 0, 1, 2, ... Hz


class FilteredSignals(NamedTuple):
    """The signals of ``n`` events in ``k`` interferometers, without noise.

    Attributes:
        snr: |A_j|, shape ``(n, k)``.
        phase: The argument of A_j in radians, likewise.
        arrival: t_j in seconds, likewise.
        spectrum: p_j(f), shape ``(n, k, frequencies)``.
        sigma: As in `Data`.
        on: Whether each interferometer was observing, shape ``(n, k)``.
    """

    snr: Array
    phase: Array
    arrival: Array
    spectrum: Array
    sigma: Array
    on: Array


class Data(NamedTuple):
    """What ``k`` interferometers recorded of ``n`` events. It is all that the localiser is told.

    Attributes:
        series: z_j(t), shape ``(n, k, SAMPLES)``.
        sigma: The SNR of the binary overhead and face-on at 1 Mpc, in a right-angled
            interferometer with each one's noise, shape ``(n, k)``. The true angle between the arms
            is in the antenna patterns. It is 0 for one that was off.
    """

    series: Array
    sigma: Array


def record(
    random: np.random.Generator,
    network: Network,
    cutoff: float,
    truth: LocatedDetections,
    *,
    fresh_noise: bool = False,
) -> Data:
    """Simulate the data of some detections. ``cutoff`` ends an inspiral, as in `Network`.

    The noise that made their observed SNR is kept, unless ``fresh_noise`` is set.
    """
    signals = true_signals(random, network, cutoff, truth)
    return add_noise(random, signals, None if fresh_noise else truth)


def true_signals(
    random: np.random.Generator, network: Network, cutoff: float, truth: LocatedDetections
) -> FilteredSignals:
    """Return the signals of some sources, each with a random orbital phase phi.

        A_j = sigma_j [F+ (1 + cos^2 iota)/2 + i Fx cos iota] exp(i phi) / d,    t_j = -r_j.n / c

    Here iota is the inclination, and the position r_j and direction n are in Earth-fixed axes.
    """
    geometry, orientation = network.interferometers, truth.orientation
    detectors_on, _ = network.live_sets()
    on = detectors_on[geometry.detector][:, truth.live].T
    sigma_squared = network.sensitivities(truth.chirp_mass, truth.total_mass, cutoff)
    sigma = np.sqrt(sigma_squared[geometry.detector].T) * on

    real, imaginary = geometry.response(orientation)
    amplitude = sigma * (real + 1j * imaginary).T / truth.distance[:, None]
    orbital_phase = random.uniform(0, 2 * np.pi, (len(amplitude), 1))
    direction, _, _ = local_axes(orientation.sin_declination, orientation.longitude)
    return FilteredSignals(
        snr=np.abs(amplitude),
        phase=np.angle(amplitude) + orbital_phase,
        arrival=geometry.delays(direction).T,
        spectrum=_spectra(network, cutoff, truth)[:, geometry.detector],
        sigma=sigma,
        on=on,
    )


def _spectra(network: Network, cutoff: float, truth: LocatedDetections) -> Array:
    """Return p(f) for each detector, shape ``(n, detectors, frequencies)``.

    It is proportional to a^2 f^(-7/3) / S_n, where a is the waveform's amplitude over that of a
    Newtonian inspiral. a is smooth, but S_n has narrow lines, so the rest is integrated over a bin.
    """
    edges = np.maximum(np.arange(_FREQUENCIES + 1) - 0.5, 0.1)  # above 0, for the logarithm
    total_mass = truth.total_mass[:, None]
    if network.waveform is None:
        # a is 1 until the inspiral ends, so its mean square is the part of a bin below the end.
        last_frequency = cutoff * waveform.ISCO_FREQUENCY / total_mass
        amplitude_squared = np.clip(last_frequency - edges[:-1], 0, 1)
    else:
        middles = (edges[1:] + edges[:-1]) / 2
        chirp_fraction = truth.chirp_mass[:, None] / total_mass
        amplitude_squared = waveform.relative_amplitude(middles, total_mass, chirp_fraction) ** 2
    newtonian = np.array([np.diff(d.integral(np.log(edges))) for d in network.detectors])
    power = amplitude_squared[:, None] * newtonian
    return (power / np.maximum(power.sum(axis=2, keepdims=True), 1e-300)).astype(np.float32)


def add_noise(
    random: np.random.Generator, signals: FilteredSignals, detected: LocatedDetections | None
) -> Data:
    """Return the series of some signals in noise.

    Stationary noise is the same in law whatever its origin of time and phase. So it is drawn
    relative to each signal's arrival and phase, where the spectrum of z_j is simply

        |A_j| p_j(f) + sqrt(p_j(f)) (a unit normal + i times another)

    Args:
        random: The source of the noise.
        signals: From `true_signals`.
        detected: The same events, if the noise must agree with their observed SNRs. Without that,
            a faint source that lucky noise had raised over the threshold would lose its luck.
    """
    parts = random.standard_normal((*signals.spectrum.shape, 2), np.float32)
    noise = parts.view(np.complex64)[..., 0] * np.sqrt(signals.spectrum)
    height = signals.snr
    if detected is not None:
        # The noise's own real part at t_j is a unit normal, and brings a multiple of C_j with it.
        # What is left is independent of it, so another value can take its place.
        height = _in_phase_snrs(random, signals, detected) - noise.real.sum(axis=2)
    spectrum = height[..., None].astype(np.float32) * signals.spectrum + noise
    return Data(_time_series(spectrum * signals.on[..., None], signals), signals.sigma)


def _in_phase_snrs(
    random: np.random.Generator, signals: FilteredSignals, detected: LocatedDetections
) -> Array:
    """Return each |A_j| plus the noise in phase with it at t_j, shape ``(n, k)``.

    Over the interferometers that are on, these form a vector. Detection has already fixed its
    length, which is the observed SNR, and its component along the vector of the |A_j|. The rest
    of it is noise alone, and points anywhere across that vector.
    """
    along = signals.snr / np.maximum(np.linalg.norm(signals.snr, axis=1, keepdims=True), 1e-300)
    across = random.standard_normal(along.shape) * signals.on
    across -= along * (across * along).sum(axis=1, keepdims=True)
    across /= np.maximum(np.linalg.norm(across, axis=1, keepdims=True), 1e-9)  # 0 if only one is on
    snr_across = np.sqrt(np.maximum(detected.snr**2 - detected.snr_along**2, 0))
    return detected.snr_along[:, None] * along + snr_across[:, None] * across


def _time_series(spectrum: Array, signals: FilteredSignals) -> Array:
    """Give a spectrum ``(n, k, frequencies)`` each signal's phase and delay, and transform it."""
    from scipy.fft import ifft

    delay = signals.arrival + DURATION / 2  # after the first sample
    cycles = delay[..., None] * np.arange(_FREQUENCIES) - signals.phase[..., None] / (2 * np.pi)
    # Whole cycles are dropped first, since single precision could not hold hundreds of them.
    angle = (-2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    shift = np.cos(angle) + 1j * np.sin(angle)
    # Bins of 1 Hz give one second of data, of which only the start is needed.
    return ifft(spectrum * shift, SAMPLE_RATE, norm="forward")[..., :SAMPLES]
