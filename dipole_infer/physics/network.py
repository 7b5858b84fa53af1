"""Detector networks: the signal-to-noise ratio of a binary, and its chance of detection."""

from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from dipole_infer._support.arrays import Array
from dipole_infer._support.cache import digest_of
from dipole_infer._support.settings import Settings
from dipole_infer._support.tables import EvenTable, gauss_legendre, running_integral
from dipole_infer.physics.noise_curves import CURVE_NAMES, built_in_curve, read_curve

SOLAR_MASS = 4.925490947641267e-6  # G M_sun / c^3, in seconds
MEGAPARSEC = 1.0292712505433899e14  # in light seconds

# Per solar mass and per Mpc. The paper's prefactor, 5/96, belongs to an antenna factor 16 times
# larger than the one it uses; 5/6 goes with the mean antenna power of 0.2.
_SNR_SCALE = 5 / 6 * np.pi ** (-4 / 3) * SOLAR_MASS ** (5 / 3) / MEGAPARSEC**2 * 0.2
_ISCO_FREQUENCY = 1 / (6**1.5 * np.pi * SOLAR_MASS)  # of the wave, for one solar mass
_LOG_BAND = (np.log(0.1), np.log(2e4))


class Detector(Settings):
    """One or more identical interferometers.

    Attributes:
        curve: The name of a built-in noise curve. Give this, ``asd_file`` or ``psd_file``.
        asd_file: A text file of frequency (Hz) and amplitude spectral density.
        psd_file: A text file of frequency (Hz) and power spectral density.
        count: How many such interferometers the network has.
        opening_angle: Between the arms, in degrees. It scales SNR^2 by its sine squared.
    """

    curve: str | None = None
    asd_file: str | None = None
    psd_file: str | None = None
    count: int = Field(default=1, ge=1, le=100)
    opening_angle: float = Field(default=90.0, gt=0, lt=180)
    # A file is read once. Its digest keys the caches and identifies it in the provenance.
    file_rows: tuple[tuple[float, float], ...] = Field(default=(), exclude=True, repr=False)
    file_digest: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _read_file(cls, values: Any) -> Any:
        name = isinstance(values, dict) and (values.get("asd_file") or values.get("psd_file"))
        if not isinstance(name, str):
            return values
        rows = (
            values.get("file_rows")
            or read_curve(Path(name), power=not values.get("asd_file")).tolist()
        )
        return values | {"file_rows": rows, "file_digest": digest_of(rows)}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(bool(given) for given in (self.curve, self.asd_file, self.psd_file)) != 1:
            raise ValueError("give exactly one of curve, asd_file and psd_file")
        if self.curve and self.curve not in CURVE_NAMES:
            raise ValueError(f"no curve is named {self.curve!r}; use {', '.join(CURVE_NAMES)}")
        return self

    def replace(self, **changes: Any) -> Self:
        """Return a validated copy. Another source of noise is read afresh."""
        if changes.keys() & {"curve", "asd_file", "psd_file"}:
            changes |= {"file_rows": (), "file_digest": None}
        return super().replace(**changes)

    def integral(self, log_frequency: Array) -> Array:
        """Integrate f^(-7/3)/S_n from the start of the band, summed over the interferometers."""
        knots, noise = np.log(built_in_curve(self.curve) if self.curve else self.file_rows).T
        grid = np.union1d(knots, np.linspace(knots[0], knots[-1], 4096))
        integrand = np.exp(-4 / 3 * grid - 2 * np.interp(grid, knots, noise))
        scale = self.count * np.sin(np.radians(self.opening_angle)) ** 2
        return scale * np.interp(log_frequency, grid, running_integral(integrand, grid))


class Network(Settings):
    """Detectors that observe together, each with its antenna power averaged over the sky.

    In every method, ``snr_squared`` is the optimal network SNR^2 of an inspiral before its
    `inclination_factor`, and masses are in the detector frame, in solar masses.

    Attributes:
        detectors: The interferometers.
        snr_threshold: The observed network SNR above which an event is detected.
    """

    detectors: tuple[Detector, ...] = Field(min_length=1)
    snr_threshold: float = Field(default=9.0, ge=4, le=1000)

    @property
    def size(self) -> int:
        """The number of interferometers, and so of degrees of freedom in the observed SNR^2."""
        return sum(detector.count for detector in self.detectors)

    def snr_squared(
        self, distance: Array, chirp_mass: Array, total_mass: Array, cutoff: float
    ) -> Array:
        """Return SNR^2 at ``distance`` (Mpc), up to ``cutoff`` times the ISCO frequency.

            rho^2 = 0.2 (5/6) pi^(-4/3) c^-3 (G M)^(5/3) d^-2  integral of f^(-7/3) / S_n

        These are the paper's Eqs. (5) to (7), with the prefactor mended.
        """
        integral = _band(self)[0](np.log(cutoff * _ISCO_FREQUENCY / total_mass))
        return _SNR_SCALE * chirp_mass ** (5 / 3) * integral / (distance * distance)

    def boost_slope(self, total_mass: Array, cutoff: float) -> Array:
        """Return d ln(SNR^2) / d(n.v) = 1/3 + A, with A from the cutoff: the paper's Eq. (10)."""
        return 1 / 3 + _band(self)[1](np.log(cutoff * _ISCO_FREQUENCY / total_mass))

    def detection(self, snr_squared: Array) -> tuple[Array, Array]:
        """Return P(detected) and dP / d ln(snr_squared), each averaged over inclination."""
        probability, slope = _detection(self.size, self.snr_threshold)
        log_snr_squared = np.log(np.maximum(snr_squared, 1e-300))
        return probability(log_snr_squared), slope(log_snr_squared)


def inclination_factor(cos_inclination: Array) -> Array:
    """Return ((1 + cos^2 i)/2)^2 + cos^2 i, the factor on SNR^2 in the paper's Eq. (7)."""
    square = cos_inclination * cos_inclination
    return 0.25 * (1 + square) ** 2 + square


@lru_cache(maxsize=16)
def _band(network: Network) -> tuple[EvenTable, EvenTable]:
    """Tabulate the network's integral, and its logarithmic slope, against ln f."""
    log_frequency = np.linspace(*_LOG_BAND, 8192)
    integral = np.sum([detector.integral(log_frequency) for detector in network.detectors], axis=0)
    slope = np.gradient(integral, log_frequency) / np.where(integral > 0, integral, np.inf)
    return EvenTable(*_LOG_BAND, integral), EvenTable(*_LOG_BAND, slope)


@lru_cache(maxsize=16)
def _detection(size: int, threshold: float) -> tuple[EvenTable, EvenTable]:
    from scipy.special import chndtr

    start, stop = np.log(1e-3 * threshold**2), np.log(4 * (threshold + 8) ** 2)
    cosine, weight = gauss_legendre(48)
    optimal = np.exp(np.linspace(start, stop, 768))[:, None] * inclination_factor(cosine)
    missed = chndtr(threshold**2, size, optimal)
    # The derivative of a non-central chi-squared CDF is a difference of two such CDFs.
    slope = optimal * (missed - chndtr(threshold**2, size + 2, optimal)) / 2
    return EvenTable(start, stop, (1 - missed) @ weight), EvenTable(start, stop, slope @ weight)
