"""Detector networks, and the signal-to-noise ratio of a binary in them."""

from functools import lru_cache
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from dipole_infer._support.arrays import Array
from dipole_infer._support.settings import Settings
from dipole_infer._support.tables import EvenGrid, EvenTable
from dipole_infer.physics import waveform
from dipole_infer.physics.detectors import Detector
from dipole_infer.physics.sites import Interferometers
from dipole_infer.physics.waveform import ISCO_FREQUENCY, MEGAPARSEC, SOLAR_MASS

MEAN_ANTENNA_POWER = 0.2  # of F+^2, and of Fx^2, for a right-angled interferometer
# Per solar mass and per Mpc. The paper's prefactor, 5/96, belongs to an antenna factor 16 times
# larger than the one it uses; 5/6 goes with the mean antenna power of 0.2.
_SNR_SCALE = 5 / 6 * np.pi ** (-4 / 3) * SOLAR_MASS ** (5 / 3) / MEGAPARSEC**2
_LOG_BAND = (np.log(0.1), np.log(2e4))  # Hz
_LOG_MASSES = (np.log(0.1), np.log(1e5))  # total, in the detector frame
_HORIZON_OVER_RANGE = 2.2648  # from averaging the volume over the sky and the orientation
_MOST_LOCATED = 8  # the work doubles with each detector, since each may be on or off
_LOWEST_LOCATED_THRESHOLD = 6
# Closer than this, in light seconds (100 km), arrival times cannot tell n from -n.
_SHORTEST_BASELINE = 3.3e-4


class Network(Settings):
    """Detectors that observe together.

    In every method, masses are in the detector frame, in solar masses, and ``cutoff`` is where an
    inspiral ends, in units of the wave's frequency at the ISCO. A full waveform has no use for it.

    Attributes:
        detectors: All with a place on the Earth, or all averaged over the sky.
        snr_threshold: The observed network SNR above which an event is detected.
        waveform: ``"IMRPhenomD"`` for inspiral, merger and ringdown; by default the paper's
            Newtonian inspiral.
    """

    detectors: tuple[Detector, ...] = Field(min_length=1)
    snr_threshold: float = Field(default=9.0, ge=4, le=1000)
    waveform: Literal["IMRPhenomD"] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len({detector.place is None for detector in self.detectors}) > 1:
            raise ValueError("give every detector a site or coordinates, or none of them")
        if self.located and len(self.detectors) > _MOST_LOCATED:
            raise ValueError(f"at most {_MOST_LOCATED} detectors can have sites; drop the weakest")
        if self.located and self.snr_threshold < _LOWEST_LOCATED_THRESHOLD:
            raise ValueError(
                f"with sites, snr_threshold must be {_LOWEST_LOCATED_THRESHOLD} or more: fainter "
                "events cannot be localised, since noise alone has such peaks"
            )
        return self

    @property
    def size(self) -> int:
        """The number of interferometers, and so of degrees of freedom in the observed SNR^2."""
        return sum(detector.size for detector in self.detectors)

    @property
    def antenna_powers(self) -> Array:
        """Each detector's `Detector.antenna_power`, shape ``(detectors,)``."""
        return np.array([detector.antenna_power for detector in self.detectors])

    @property
    def located(self) -> bool:
        """Whether the detectors have places on the Earth."""
        return self.detectors[0].place is not None

    @property
    def interferometers(self) -> Interferometers:
        """The geometry of a located network."""
        return _interferometers(self.detectors)

    @property
    def one_site(self) -> bool:
        """Whether all the detectors are in one place, and so cannot tell n from -n."""
        if not self.located:
            return False
        positions = self.interferometers.positions
        return bool(np.linalg.norm(positions - positions[0], axis=1).max() < _SHORTEST_BASELINE)

    @property
    def several_sites(self) -> bool:
        """Whether the detectors have places, and more than one, so that they can localise."""
        return self.located and not self.one_site

    @property
    def baselines(self) -> Array:
        """Orthonormal axes that span the lines between the sites, as Earth-fixed columns.

        The shape is ``(3, 1)`` for two sites, ``(3, 2)`` for three, and mostly ``(3, 3)`` for more.
        """
        positions = np.unique(self.interferometers.positions, axis=0)
        axes, extents, _ = np.linalg.svd((positions - positions[0]).T, full_matrices=False)
        return axes[:, extents >= _SHORTEST_BASELINE]

    def live_sets(self) -> tuple[Array, Array]:
        """Return which detectors are on in each set, shape ``(detectors, sets)``, and its chance.

        A set's number has bit j set if detector j is on.
        """
        count = len(self.detectors)
        set_number, detector_number = np.arange(2**count), np.arange(count)[:, None]
        on = ((set_number >> detector_number) & 1).astype(bool)
        duty = np.array([[detector.duty_cycle or 1.0] for detector in self.detectors])
        return on, np.where(on, duty, 1 - duty).prod(axis=0)

    def sensitivities(self, chirp_mass: Array, total_mass: Array, cutoff: float) -> Array:
        """Return each detector's sigma^2 in Mpc^2, shape ``(detectors, ...)``.

            sigma^2 = (5/6) pi^(-4/3) c^-3 (G M)^(5/3)  integral of f^(-7/3) a^2 / S_n

        One of its interferometers sees SNR^2 = sigma^2 `Interferometers.power` / d^2.
        """
        if self.waveform is None:
            end = _log_final_frequency(total_mass, cutoff)
            integrals = np.array(
                [_inspiral_band((one,)).integral(end) / one.antenna_power for one in self.detectors]
            )
        else:
            table = _waveform_band(self.detectors).integral_by_detector
            integrals = table(np.log(total_mass), chirp_mass / total_mass)
        return _SNR_SCALE * chirp_mass ** (5 / 3) * integrals

    def snr_squared(
        self, distance: Array, chirp_mass: Array, total_mass: Array, cutoff: float
    ) -> Array:
        """Return the optimal SNR^2 at ``distance`` (Mpc), before its `inclination_factor`.

            rho^2 = 0.2 (5/6) pi^(-4/3) c^-3 (G M)^(5/3) d^-2  integral of f^(-7/3) a^2 / S_n

        These are the paper's Eqs. (5) to (7), with the prefactor mended. It is summed over all the
        interferometers, and averaged over the sky.
        """
        if self.waveform is None:
            end = _log_final_frequency(total_mass, cutoff)
            integral = _inspiral_band(self.detectors).integral(end)
        else:
            table = _waveform_band(self.detectors).integral
            (integral,) = table(np.log(total_mass), chirp_mass / total_mass)
        scale = _SNR_SCALE * MEAN_ANTENNA_POWER
        return scale * chirp_mass ** (5 / 3) * integral / (distance * distance)

    def boost_slope(self, chirp_mass: Array, total_mass: Array, cutoff: float) -> Array:
        """Return d ln(SNR^2) / d(n.v) = 1/3 + A.

        A boost divides the masses and the distance by 1 + n.v, so M^(5/3) / d^2 gives the 1/3.
        A = -d ln(integral) / d ln(total mass), which for an inspiral is the paper's Eq. (10).
        """
        if self.waveform is None:
            slope = _inspiral_band(self.detectors).slope(_log_final_frequency(total_mass, cutoff))
        else:
            table = _waveform_band(self.detectors).slope
            (slope,) = table(np.log(total_mass), chirp_mass / total_mass)
        return 1 / 3 + slope


def bns_range(detector: Detector) -> float:
    """Return the range in Mpc of one right-angled interferometer with a detector's noise.

    That is the radius of a sphere with the volume in which it sees two stars of 1.4 solar masses
    at an SNR of 8. As is usual, it takes the inspiral alone, and no redshift.
    """
    total_mass, chirp_mass = 2.8, 1.4 * 2**-0.2
    integral = detector.integral(np.log(ISCO_FREQUENCY / total_mass)) / detector.antenna_power
    horizon = np.sqrt(_SNR_SCALE * chirp_mass ** (5 / 3) * integral) / 8
    return float(horizon / _HORIZON_OVER_RANGE)


def inclination_factor(cos_inclination: Array) -> Array:
    """Return ((1 + cos^2 i)/2)^2 + cos^2 i, the factor on SNR^2 in the paper's Eq. (7)."""
    square = cos_inclination * cos_inclination
    return 0.25 * (1 + square) ** 2 + square


@lru_cache(maxsize=16)
def _interferometers(detectors: tuple[Detector, ...]) -> Interferometers:
    tensors, positions, detector_numbers = [], [], []
    for number, detector in enumerate(detectors):
        place = detector.place
        assert place is not None
        for corner in range(detector.size):  # a triangle's three are each turned by 120 degrees
            tensors.append(place.tensor(120.0 * corner, detector.opening_angle))
            positions.append(place.position())
            detector_numbers.append(number)
    return Interferometers(np.array(tensors), np.array(positions), np.array(detector_numbers))


def _log_final_frequency(total_mass: Array, cutoff: float) -> Array:
    """Return ln(f / Hz) at the end of an inspiral."""
    return np.log(cutoff * ISCO_FREQUENCY / total_mass)


class _InspiralBand(NamedTuple):
    """The integral of f^(-7/3) / S_n and its A, against the ln f at which the inspiral ends."""

    integral: EvenTable
    slope: EvenTable


@lru_cache(maxsize=32)
def _inspiral_band(detectors: tuple[Detector, ...]) -> _InspiralBand:
    log_frequency = np.linspace(*_LOG_BAND, 8192)
    integral = np.sum([detector.integral(log_frequency) for detector in detectors], axis=0)
    # The final frequency goes as 1 / mass, so A is the slope in ln f. Below the band it is 0.
    slope = np.gradient(integral, log_frequency) / np.where(integral > 0, integral, np.inf)
    return _InspiralBand(EvenTable(*_LOG_BAND, integral), EvenTable(*_LOG_BAND, slope))


class _WaveformBand(NamedTuple):
    """The integral of f^(-7/3) a^2 / S_n, against ln(total mass) and chirp over total mass."""

    integral_by_detector: EvenGrid  # for one right-angled interferometer with its noise
    integral: EvenGrid  # for the whole network
    slope: EvenGrid  # the network's A


@lru_cache(maxsize=16)
def _waveform_band(detectors: tuple[Detector, ...]) -> _WaveformBand:
    """Tabulate IMRPhenomD's integrals.

    The amplitude a depends on f and the total mass m only through ln f + ln m. Give both the same
    step, and let b_j be the integral of f^(-7/3) / S_n over bin j of frequency. Then

        integral at mass i = sum over j of a^2_(i + j) b_j

    which is a correlation, so one row of a^2 serves every mass.
    """
    log_mass, step = np.linspace(*_LOG_MASSES, 1536, retstep=True)
    bin_edges = np.arange(*_LOG_BAND, step)
    i_plus_j = np.arange((len(log_mass) - 1) + (len(bin_edges) - 1))
    frequency_times_mass = np.exp(bin_edges[0] + log_mass[0] + step * (i_plus_j + 0.5))
    chirp_fractions = np.linspace(*waveform.CHIRP_FRACTIONS, waveform.TABLE_SHAPE[1])[:, None]
    amplitudes = waveform.relative_amplitude(frequency_times_mass, np.ones(1), chirp_fractions)

    def integrals_of(detector: Detector) -> Array:
        bins = np.diff(detector.integral(bin_edges))
        return np.transpose([np.correlate(amplitude**2, bins) for amplitude in amplitudes])

    each = np.array([integrals_of(detector) for detector in detectors])
    total = each.sum(axis=0)
    slope = -np.gradient(total, step, axis=0) / np.where(total > 0, total, np.inf)
    antenna_powers = np.array([detector.antenna_power for detector in detectors])
    axes = _LOG_MASSES, waveform.CHIRP_FRACTIONS
    return _WaveformBand(
        integral_by_detector=EvenGrid(*axes, each / antenna_powers[:, None, None]),
        integral=EvenGrid(*axes, total[None]),
        slope=EvenGrid(*axes, slope[None]),
    )
