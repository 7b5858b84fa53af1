"""What a network detects of a population: counts, moments and alphas, all by quadrature."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.cache import cached
from dipole_infer._support.errors import InputError
from dipole_infer._support.tables import gauss_legendre
from dipole_infer.physics.cosmology import Cosmology
from dipole_infer.physics.detection import chance_of_detection
from dipole_infer.physics.masses import chirp_mass
from dipole_infer.physics.network import Network
from dipole_infer.physics.population import Population

# Local rates per Gpc^3 and year, by the number of black holes. They are our assumption, and far
# wider than today's measurements: the aim is to catch a count that belongs to another network.
_PLAUSIBLE_RATES = (
    ("binary neutron stars", 2, 3000),
    ("neutron star-black hole binaries", 1, 500),
    ("binary black holes", 3, 150),
)
_HEAVIEST_NEUTRON_STAR = 3.0  # solar masses
_HEAVIEST_STELLAR_BLACK_HOLE = 60.0  # heavier ones may be as rare as one likes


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
    """Nodes in (redshift, masses), with mergers a year per unit local rate as weights."""

    mergers: Array
    detections: Array
    detection_slope: Array  # the derivative of `detections` with respect to n.v
    distance: Array
    chirp_mass: Array


@cache
def _nodes() -> tuple[Array, Array, Array, Array, Array]:
    """Return z/z_max and its weights, then the two mass probabilities and their weights."""
    # Nodes crowd towards low redshift and high mass: that corner is all that today's detectors see.
    depth, depth_weight = gauss_legendre(96)
    first, first_weight = gauss_legendre(48)
    second, second_weight = gauss_legendre(5)
    weight = np.outer(2 * (1 - first) * first_weight, 2 * second * second_weight).ravel()
    first, second = np.repeat(1 - (1 - first) ** 2, 5), np.tile(second**2, 48)
    return depth**3, 3 * depth**2 * depth_weight, first, second, weight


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

    def key(self) -> list[Any]:
        """Return everything that results depend on, for caches."""
        parts = (self.population, self.network, self.cosmology)
        return [part.model_dump(mode="json") for part in parts]

    def drawn(self, probabilities: Array) -> "Selection":
        """Return the selection with the hyperparameters at these quantiles of their priors."""
        population = self.population.drawn(probabilities)
        return replace(self, population=population, origin=self.origin or self.population)

    def mergers_per_redshift(self, redshift: Array) -> Array:
        """Return mergers per observed year and unit redshift, for a local rate of 1/Gpc^3/yr.

        dN/dz = R(z) / (1 + z) dV_c/dz, the paper's Eq. (52).
        """
        volume = self.cosmology.comoving_volume_element(redshift) / 1e9
        return self.population.rate.relative(redshift) * volume / (1 + redshift)

    def detection(
        self, distance: Array, chirp_mass: Array, total_mass: Array
    ) -> tuple[Array, Array]:
        """Return P(detected) and dP/d(n.v), for distances in Mpc and detector-frame masses."""
        cutoff = self.population.cutoff
        return chance_of_detection(self.network, distance, chirp_mass, total_mass, cutoff)

    @cached_property
    def _grid(self) -> _Grid:
        population = self.population
        depth, depth_weight, first, second, mass_weight = _nodes()
        redshift = population.rate.z_max * depth[:, None]
        shell = self.mergers_per_redshift(redshift) * population.rate.z_max * depth_weight[:, None]
        primary, secondary = population.masses.pair(first, second)
        distance = self.cosmology.luminosity_distance(redshift)
        chirp = (1 + redshift) * chirp_mass(primary, secondary)
        total = (1 + redshift) * (primary + secondary)
        probability, slope = self.detection(distance, chirp, total)
        mergers = shell * mass_weight
        if (mergers * probability).sum() < 1e-9 * mergers.sum():
            raise InputError(
                "The network detects under 1e-9 of a population. Check its masses (solar masses) "
                "and the noise curves, or lower z_max."
            )
        distance = np.broadcast_to(distance, chirp.shape)
        return _Grid(mergers, mergers * probability, mergers * slope, distance, chirp)

    def detected_fraction(self) -> float:
        """Return the share of the mergers up to z_max that are detected."""
        return float(self._grid.detections.sum() / self._grid.mergers.sum())

    def events_per_year(self) -> float:
        """Return the detections in one year of observing."""
        if self.population.local_rate is not None:
            return float(self.population.local_rate * self._grid.detections.sum())
        assert self.population.events_per_year is not None
        return self.population.events_per_year

    def implausible_rate(self) -> str | None:
        """Return a message if a fixed ``events_per_year`` needs an implausible merger rate."""
        count = self.population.events_per_year
        if count is None:
            return None
        rate = count / self._grid.detections.sum()
        masses = np.array(self.population.masses.pair(np.array(0.5), np.array(0.5)))
        kind, low, high = _PLAUSIBLE_RATES[int((masses > _HEAVIEST_NEUTRON_STAR).sum())]
        if low <= rate <= high or (rate < low and masses[0] > _HEAVIEST_STELLAR_BLACK_HOLE):
            return None
        return (
            f"For this network to detect events_per_year = {count:,.0f}, {kind} must merge at "
            f"{rate:.3g} per Gpc^3 and year, where {low:g} to {high:g} is plausible. If the count "
            "was meant for another network, give local_rate in its place."
        )

    def alphas(self) -> Array:
        """Return the count, distance and chirp-mass alphas at these hyperparameters, shape (3,).

            alpha_count = 1 + <P'> / (2 <P>)                         the paper's Eq. (25)
            alpha_x = 1 - <P' (x/x0 - 1)> / <P>,   x = d, M          Eqs. (14) and (22)

        P is a source's chance of detection, P' its derivative with respect to n.v, and x0 the mean
        over detections. P'/P is the paper's s (1/3 + A), Eqs. (9) and (10).
        """
        grid = self._grid
        share = grid.detection_slope / grid.detections.sum()
        distance, chirp = self._relative()
        return 1 + np.array([share.sum() / 2, -(share * distance).sum(), -(share * chirp).sum()])

    def _relative(self) -> tuple[Array, Array]:
        """Return x/x0 - 1 at each node, for distance and chirp mass."""
        grid = self._grid
        distance = grid.distance / np.average(grid.distance, weights=grid.detections)
        chirp = grid.chirp_mass / np.average(grid.chirp_mass, weights=grid.detections)
        return distance - 1, chirp - 1

    def moments(self, *, measured: bool = True) -> Moments:
        """Return the scatter of the detections, with the measurement errors if ``measured``.

        Times 3/N, the variances are the paper's Eqs. (36) and (41), and the covariance Eq. (46).
        """
        distance, chirp = self._relative()
        products = np.array([distance**2, chirp**2, distance * chirp])
        *variances, covariance = np.average(
            products.reshape(3, -1), axis=1, weights=self._grid.detections.ravel()
        )
        if measured:
            errors = (self.population.errors.distance, self.population.errors.chirp_mass)
            variances = [
                (1 + variance) * _error_power(error) - 1
                for variance, error in zip(variances, errors, strict=True)
            ]
        scatter = np.sqrt(variances)
        return Moments(float(scatter[0]), float(scatter[1]), float(covariance / scatter.prod()))

    def medians(self) -> tuple[float, float]:
        """Return the detections' median distance (Mpc) and detector-frame chirp mass."""

        def median(values: Array) -> float:
            levels, level = np.unique(values.ravel(), return_inverse=True)
            weight = np.bincount(level, self._grid.detections.ravel())
            return float(np.interp(weight.sum() / 2, weight.cumsum() - weight / 2, levels))

        distance, chirp = cached(
            "medians",
            self.key(),
            lambda: [median(self._grid.distance), median(self._grid.chirp_mass)],
        )
        return distance, chirp


def _error_power(error: float) -> float:
    """Return <e^2>/<e>^2 for e = |1 + error * normal|, the factor that the simulator applies."""
    from scipy.stats import foldnorm

    # Below this the fold is 100 standard deviations away, and SciPy's skewness divides by zero.
    mean = 1.0 if error < 0.01 else float(foldnorm.mean(1 / error, scale=error))
    return (1 + error**2) / mean**2
