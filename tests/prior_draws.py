"""Events drawn from the localiser's own prior, and selected on their data alone."""

import numpy as np

from dipole_infer.physics.masses import chirp_mass
from dipole_infer.physics.sites import Orientation, local_axes
from dipole_infer.simulation.detection.on_earth import LocatedDetections
from dipole_infer.simulation.localisation.localiser import localise
from dipole_infer.simulation.localisation.matched_filter import Data, record


def binaries(orientation, distance, masses, live):
    """Return sources with these detector-frame masses. They have no observed SNR."""
    one = np.ones_like(distance)
    return LocatedDetections(
        local_axes(*orientation[:2])[0],
        distance,
        chirp_mass(*masses) * one,
        sum(masses) * one,
        masses[1] / masses[0] * one,
        np.nan * one,
        np.nan * one,
        np.full(len(one), live),
        np.nan * one,
        *orientation[1:],
    )


def localised_prior_draws(network, masses, events, snr, seed):
    """Return true directions and posteriors of events whose series' peaks add up to over ``snr``.

    Sources are uniform in volume. Those more than 4.5 below ``snr`` are too faint to pass.
    """
    random, geometry = np.random.default_rng(seed), network.interferometers
    sigma_squared = network.sensitivities(chirp_mass(*masses), sum(masses), 1)[geometry.detector]
    faintest, found = snr - 4.5, []
    threshold = snr**2 + 5 * network.size  # noise adds about this much to each peak
    while sum(len(distance) for _, distance, *_ in found) < events:
        orientation = Orientation.isotropic(random.random((4, 1500)))
        distance = np.sqrt(sigma_squared.sum()) / faintest * np.cbrt(random.random(1500))
        optimal = np.sqrt(sigma_squared @ geometry.power(orientation)) / distance
        truth = binaries(orientation, distance, masses, 2 ** len(network.detectors) - 1)
        truth = truth.select(np.flatnonzero(optimal > faintest))
        data = record(random, network, 1, truth, fresh_noise=True)
        kept = (abs(data.series).max(axis=2) ** 2).sum(axis=1) > threshold
        found.append((truth.direction.T[kept], truth.distance[kept], *(x[kept] for x in data)))
    direction, distance, *data = (np.concatenate(x)[:events] for x in zip(*found, strict=True))
    return direction.T, localise(geometry, Data(*data), distance)
