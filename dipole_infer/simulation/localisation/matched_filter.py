"""The matched-filter data of a simulated detection, in stationary Gaussian noise.

The masses are taken as known. Interferometer i then gives the complex series

    z_i(t) = A_i C_i(t - t_i) + noise,      C_i(t) = sum over f of p_i(f) exp(2 pi i f t)

where p_i is the share of its SNR^2 at each frequency, and the noise has the autocorrelation 2 C_i.
Times are from the signal's arrival at the Earth's centre.
"""

from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.physics import waveform
from dipole_infer.physics.network import Network
from dipole_infer.physics.sites import local_axes
from dipole_infer.simulation.detection.on_earth import LocatedDetections

SAMPLE_RATE = 8192  # Hz
SAMPLES = 2048  # centred on time 0
_TOP_FREQUENCY = 2048  # Hz; the spectrum has one bin for each


class Data(NamedTuple):
    """What ``k`` interferometers recorded of ``n`` events.

    Attributes:
        series: z_i(t), shape ``(n, k, SAMPLES)``.
        sigma: Each one's SNR for the binary overhead and face-on at 1 Mpc, shape ``(n, k)``. It is
            0 for one that was off.
    """

    series: Array
    sigma: Array


def _spectra(network: Network, cutoff: float, truth: LocatedDetections) -> Array:
    """Return p(f) for each detector, shape ``(n, detectors, frequencies)``."""
    edges = np.maximum(np.arange(_TOP_FREQUENCY + 1) - 0.5, 0.1)
    total = truth.total_mass[:, None]
    if network.waveform is None:
        square = np.clip(cutoff * waveform.ISCO_FREQUENCY / total - edges[:-1], 0, 1)
    else:
        middles, fraction = (edges[1:] + edges[:-1]) / 2, truth.chirp_mass[:, None] / total
        square = waveform.relative_amplitude(middles, total, fraction) ** 2
    bins = np.array([np.diff(detector.integral(np.log(edges))) for detector in network.detectors])
    power = square[:, None] * bins
    return (power / np.maximum(power.sum(axis=2, keepdims=True), 1e-300)).astype(np.float32)


def _in_phase(
    random: np.random.Generator, size: Array, on: Array, truth: LocatedDetections
) -> Array:
    """Share the observed SNR among the interferometers, given each one's optimal SNR ``size``."""
    along = size / np.maximum(np.linalg.norm(size, axis=1, keepdims=True), 1e-300)
    across = random.standard_normal(size.shape) * on
    across -= along * (across * along).sum(axis=1, keepdims=True)
    across /= np.maximum(np.linalg.norm(across, axis=1, keepdims=True), 1e-9)
    rest = np.sqrt(np.maximum(truth.snr**2 - truth.snr_along**2, 0))
    return truth.snr_along[:, None] * along + rest[:, None] * across


def record(
    random: np.random.Generator,
    network: Network,
    cutoff: float,
    truth: LocatedDetections,
    *,
    fresh_noise: bool = False,
) -> Data:
    """Simulate the data of some detections.

    The noise that made their observed SNR is kept: it is that in phase with each signal at its
    peak. With ``fresh_noise``, the data owe nothing to the observed SNR.
    """
    from scipy.fft import ifft

    geometry, orientation = network.interferometers, truth.orientation
    on = network.live_sets()[0][geometry.detector][:, truth.live].T
    sigma_squared = network.sensitivities(truth.chirp_mass, truth.total_mass, cutoff)
    sigma = np.sqrt(sigma_squared[geometry.detector].T) * on
    real, imaginary = geometry.response(orientation)
    amplitude = sigma * (real + 1j * imaginary).T / truth.distance[:, None]
    phase = np.angle(amplitude) + random.uniform(0, 2 * np.pi, (len(sigma), 1))
    delays = geometry.delays(local_axes(*orientation[:2])[0]).T + SAMPLES / SAMPLE_RATE / 2

    shares = _spectra(network, cutoff, truth)[:, geometry.detector]
    noise = random.standard_normal((*shares.shape, 2), np.float32).view(np.complex64)[..., 0]
    noise *= np.sqrt(shares)
    peak = np.abs(amplitude)
    if not fresh_noise:
        peak = _in_phase(random, peak, on, truth) - noise.real.sum(axis=2)
    turns = delays[..., None] * np.arange(_TOP_FREQUENCY) - phase[..., None] / (2 * np.pi)
    angle = (-2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    spectrum = (peak[..., None].astype(np.float32) * shares + noise) * on[..., None]
    spectrum *= np.cos(angle) + 1j * np.sin(angle)
    return Data(ifft(spectrum, SAMPLE_RATE, norm="forward")[..., :SAMPLES], sigma)
