"""What a network detects of a population: counts, moments and alphas, as sums over its rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.cache import cached
from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer.physics.cosmology import Cosmology
from dipole_infer.physics.detection import chance_of_detection, chance_of_own_snr
from dipole_infer.physics.network import Network
from dipole_infer.physics.population import Population
from dipole_infer.physics.population_table import PopulationTable
from dipole_infer.physics.sources import Sources


@dataclass(frozen=True)
class Moments:
    """The scatter of measured values, which sets the estimators' covariance.

    Attributes:
        distance: Standard deviation of the luminosity distance, over its mean.
        chirp_mass: Standard deviation of the detector-frame chirp mass, over its mean.
        correlation: Between the two.

    Examples:
        >>> moments = dipole_infer.Moments(distance=0.8, chirp_mass=0.5, correlation=0.6)
        >>> dipole_infer.PopulationMeasurement.from_moments(30_000, moments).sigma
        array([0.005, 0.008, 0.005])
    """

    distance: float
    chirp_mass: float
    correlation: float


@dataclass(frozen=True, eq=False)
class _Grid:
    """The rows of a population's `Sources`, as the network sees them. All have shape ``(n,)``.

    Attributes:
        weight: The mergers that each row stands for, as in `Rows`.
        detections: Those times P, the chance of detection.
        detection_slope: Those times P', the derivative of P with respect to n.v.
        distance: The luminosity distance, in Mpc.
        chirp_mass: In the detector frame, in solar masses.
    """

    weight: Array
    detections: Array
    detection_slope: Array
    distance: Array
    chirp_mass: Array

    def mean(self, values: Array) -> float:
        """Average over the detections."""
        return float(np.average(values, weights=self.detections))

    def median(self, values: Array) -> float:
        """Return the detections' median. Rows that share a value count as one, at their middle."""
        levels, level_of_row = np.unique(values, return_inverse=True)
        weight = np.bincount(level_of_row, self.detections)
        return float(np.interp(weight.sum() / 2, weight.cumsum() - weight / 2, levels))

    def contrast(self, values: Array) -> Array:
        """Return x/x0 - 1, where x0 is the mean of x over the detections."""
        return values / self.mean(values) - 1


@dataclass(frozen=True, eq=False)
class Selection:
    """A population as one network sees it.

    Attributes:
        origin: The population that this one's hyperparameters were drawn about, if they were.
    """

    population: Population
    network: Network
    cosmology: Cosmology
    origin: Population | None = None

    @property
    def sources(self) -> Sources:
        """The population's mergers, detected or not."""
        return self.population.sources(self.cosmology)

    @property
    def table(self) -> PopulationTable | None:
        """The user's table, if the population is one."""
        return self.population.table

    @property
    def has_own_snrs(self) -> bool:
        """Whether it is a table of detections. The network then gives only the boost slope."""
        return self.table is not None and self.table.has_snrs

    @property
    def has_bank(self) -> bool:
        """Whether a network with sites detects it, and so lends it the errors of a bank."""
        return self.network.located and not self.has_own_snrs

    @property
    def has_posteriors(self) -> bool:
        """Whether the model says how well each event is localised, and so has a reference mock."""
        return self.network.several_sites or self.has_own_snrs

    @property
    def noise_in_snr(self) -> int:
        """What noise adds to the mean SNR^2: 1 for each interferometer, or none to a table's."""
        return 0 if self.has_own_snrs else self.network.size

    def key(self) -> list[Any]:
        """Return everything that results depend on, for caches."""
        parts = (self.population, self.network, self.cosmology)
        return [part.model_dump(mode="json") for part in parts]

    def drawn(self, probabilities: Array) -> "Selection":
        """Return the selection with the hyperparameters at these quantiles of their priors."""
        population = self.population.drawn(probabilities)
        return replace(self, population=population, origin=self.origin or self.population)

    def detection(
        self, distance: Array, chirp_mass: Array, total_mass: Array
    ) -> tuple[Array, Array]:
        """Return P(detected) and dP/d(n.v), for distances in Mpc and detector-frame masses."""
        cutoff = self.population.cutoff
        return chance_of_detection(self.network, distance, chirp_mass, total_mass, cutoff)

    @cached_property
    def _grid(self) -> _Grid:
        rows = self.sources.rows()
        distance, weight = self.cosmology.luminosity_distance(rows.redshift), rows.weight
        chirp, total = rows.mergers.detector_frame()
        if self.table is not None and self.table.sample.snr is not None:
            boost_slope = self.network.boost_slope(chirp, total, self.population.cutoff)
            snr, threshold = self.table.sample.snr, self.network.snr_threshold
            probability, slope = chance_of_own_snr(snr, threshold, boost_slope)
        else:
            probability, slope = self.detection(distance, chirp, total)
        if (weight * probability).sum() < 1e-9 * weight.sum():
            raise InputError(
                "The network detects under 1e-9 of a population. Check its masses (solar masses) "
                "and the noise curves, or lower z_max."
            )
        return _Grid(weight, weight * probability, weight * slope, distance, chirp)

    def detected_fraction(self) -> float:
        """Return the share of all the mergers that are detected."""
        return float(self._grid.detections.sum() / self._grid.weight.sum())

    def detected_rows(self) -> float:
        """Return how many equal rows the detections are worth: (sum of w P)^2 / sum of (w P)^2."""
        detections = self._grid.detections
        return float(detections.sum() ** 2 / (detections**2).sum())

    def rows_near(self, variable: str, value: float, reach: float) -> int:
        """Count the detectable rows in which a variable's logarithm is within ``reach``."""
        grid = self._grid
        values = {
            "distance": grid.distance,
            "chirp_mass": grid.chirp_mass,
            "chirp_mass_source": grid.chirp_mass / (1 + self.sources.rows().redshift),
        }
        near = np.abs(np.log(values[variable] / value)) < reach
        return int(np.count_nonzero(near & (grid.detections > 0)))

    @property
    def has_rate(self) -> bool:
        """Whether it is known how many events a year gives. A table may not say."""
        counted = self.population.events_per_year is not None
        return counted or self.table is None or self.table.years is not None

    def events_in_table(self) -> float:
        """Return the detections that a table's rows stand for."""
        assert self.table is not None
        return float(self._grid.detections.sum() * (self.table.years or 1))

    def events_per_year(self) -> float:
        """Return the detections in one year of observing."""
        if not self.has_rate:
            raise InputError(
                "The table does not say how long an observation it stands for. Give that with "
                f"{option('--catalogue-years')}, or give the size with {option('--events')}."
            )
        if self.population.events_per_year is not None:
            return self.population.events_per_year
        # Only a formula has a local rate. Other sources' weights are mergers a year already.
        return float((self.population.local_rate or 1) * self._grid.detections.sum())

    def implausible_rate(self) -> str | None:
        """Return a message if a fixed ``events_per_year`` needs an implausible merger rate."""
        count = self.population.events_per_year
        if count is None:
            return None
        return self.population.implausible_rate(count / self._grid.detections.sum())

    def alphas(self) -> Array:
        """Return the count, distance and chirp-mass alphas at these hyperparameters, shape (3,).

            alpha_count = 1 + <P'> / (2 <P>)                         the paper's Eq. (25)
            alpha_x = 1 - <P' (x/x0 - 1)> / <P>,   x = d, M          Eqs. (14) and (22)

        P is a source's chance of detection, P' its derivative with respect to n.v, and x0 the mean
        over detections. P'/P is the manual's threshold term s. The paper writes it as s (1/3 + A),
        with another s: see its Eqs. (9) and (10).
        """
        grid = self._grid
        gained = grid.detection_slope / grid.detections.sum()  # each row's share of <P'> / <P>
        count = 1 + gained.sum() / 2
        distance = 1 - (gained * grid.contrast(grid.distance)).sum()
        chirp = 1 - (gained * grid.contrast(grid.chirp_mass)).sum()
        return np.array([count, distance, chirp])

    def moments(self, *, measured: bool = True) -> Moments:
        """Return the scatter of the detections, with the measurement errors if ``measured``.

        Times 3/N, the variances are the paper's Eqs. (36) and (41), and the covariance Eq. (46).
        """
        grid, errors = self._grid, self.population.errors
        distance, chirp = grid.contrast(grid.distance), grid.contrast(grid.chirp_mass)
        distance_variance, chirp_variance = grid.mean(distance**2), grid.mean(chirp**2)
        if measured:
            # 1 + variance is <x^2>/<x>^2, which an independent factor on x multiplies by its own.
            # The two factors are independent of each other too, so the covariance stays.
            distance_variance = (1 + distance_variance) * _error_power(errors.distance) - 1
            chirp_variance = (1 + chirp_variance) * _error_power(errors.chirp_mass) - 1
        distance_sd, chirp_sd = np.sqrt(distance_variance), np.sqrt(chirp_variance)
        correlation = grid.mean(distance * chirp) / (distance_sd * chirp_sd)
        return Moments(float(distance_sd), float(chirp_sd), float(correlation))

    def medians(self) -> tuple[float, float]:
        """Return the detections' median distance (Mpc) and detector-frame chirp mass."""

        def compute() -> list[float]:
            grid = self._grid
            return [grid.median(grid.distance), grid.median(grid.chirp_mass)]

        distance, chirp = cached("medians", self.key(), compute)
        return distance, chirp


def _error_power(error: float) -> float:
    """Return <e^2>/<e>^2 for e = |1 + error * normal|, the factor that the simulator applies."""
    from scipy.stats import foldnorm

    # Below this the fold is 100 standard deviations away, and SciPy's skewness divides by zero.
    mean = 1.0 if error < 0.01 else float(foldnorm.mean(1 / error, scale=error))
    return (1 + error**2) / mean**2
