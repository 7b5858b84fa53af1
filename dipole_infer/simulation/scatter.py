"""From the true values of detected sources to measured events, for each kind of error."""

from typing import TypeAlias

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.events import Events
from dipole_infer.physics import fisher_errors
from dipole_infer.physics.population import MeasurementErrors
from dipole_infer.simulation.detection.from_table import TableDetections
from dipole_infer.simulation.detection.on_earth import LocatedDetections
from dipole_infer.simulation.detection.sky_averaged import Detections
from dipole_infer.simulation.localisation.bank import measured

AnyDetections: TypeAlias = Detections | LocatedDetections | TableDetections


def sky_averaged_events(
    name: str, errors: MeasurementErrors, truth: Detections, random: np.random.Generator
) -> Events:
    """Apply the population's Gaussian errors to every value."""
    size = len(truth.snr)
    # Noise on all three axes is, once the vector has length 1 again, noise on the sky's two.
    direction = truth.direction + np.radians(errors.sky) * random.standard_normal((3, size))
    direction /= np.sqrt(np.einsum("in,in->n", direction, direction))
    distance = _scattered(truth.distance, errors.distance, random.standard_normal(size))
    chirp_mass, mass_ratio = _measured_masses(errors, truth, random.standard_normal((2, size)))
    return Events(name, direction, distance, chirp_mass, mass_ratio, truth.snr)


def located_events(
    name: str, errors: MeasurementErrors, truth: LocatedDetections, borrowed: Array, noise: Array
) -> Events:
    """Apply a bank's errors, and unit normal ``noise`` of shape ``(2, n)`` for the two masses."""
    direction, distance = measured(truth, borrowed)
    chirp_mass, mass_ratio = _measured_masses(errors, truth, noise)
    return Events(name, direction, distance, chirp_mass, mass_ratio, truth.snr)


def fisher_events(
    name: str, errors: MeasurementErrors, truth: TableDetections, uniform: Array, noise: Array
) -> Events:
    """Apply each row's own errors, given ``uniform`` numbers ``(2, n)`` and normal ones ``(3, n)``.

    The direction is the mean of a von Mises-Fisher posterior about the scattered position. The
    mass ratio has the population's error.
    """
    kappa, (distance_noise, chirp_noise, ratio_noise) = truth.concentration, noise
    best_fit = fisher_errors.scattered_directions(truth.direction, kappa, uniform)
    return Events(
        name,
        direction=fisher_errors.mean_length(kappa) * best_fit,
        distance=fisher_errors.scattered_values(
            truth.distance, truth.distance_error, distance_noise
        ),
        chirp_mass=fisher_errors.scattered_values(
            truth.chirp_mass, truth.chirp_mass_error, chirp_noise
        ),
        mass_ratio=truth.mass_ratio + errors.mass_ratio * ratio_noise,
        snr=truth.snr,
    )


def _measured_masses(
    errors: MeasurementErrors, truth: AnyDetections, noise: Array
) -> tuple[Array, Array]:
    """Return the chirp mass and the mass ratio, given unit normal noise of shape ``(2, n)``."""
    chirp_noise, ratio_noise = noise
    return (
        _scattered(truth.chirp_mass, errors.chirp_mass, chirp_noise),
        truth.mass_ratio + errors.mass_ratio * ratio_noise,
    )


def _scattered(values: Array, fractional_error: float, noise: Array) -> Array:
    # The absolute value mends the one in 3.5 million that a 20% error makes negative.
    return values * np.abs(1 + fractional_error * noise)
