"""Tables as a forecaster's own code makes them. Nothing here uses the package."""

from functools import cache

import numpy as np
from astropy.cosmology import FlatLambdaCDM

COSMOLOGY = FlatLambdaCDM(67, 0.308)
LOCAL_RATE = 31.054248305  # that of the ready-made models' BNS


@cache
def _redshift_grid():
    redshift = np.linspace(1e-4, 10, 4000)
    volume = 4 * np.pi * COSMOLOGY.differential_comoving_volume(redshift).value / 1e9
    rate = (1 + 3**-5.7) * (1 + redshift) ** 2.7 / (1 + ((1 + redshift) / 3) ** 5.7)
    yearly = np.cumsum(LOCAL_RATE * rate * volume / (1 + redshift)) * np.diff(redshift)[0]
    return redshift, yearly, COSMOLOGY.luminosity_distance(redshift).value


def years_of(rows):
    """Return the time in which the ready-made models have so many BNS mergers."""
    return rows / _redshift_grid()[1][-1]


def sources(rows, seed):
    """Draw the ready-made models' BNS."""
    random, (grid, yearly, _) = np.random.default_rng(seed), _redshift_grid()
    lighter, heavier = np.sort(random.uniform(1, 2.5, (2, rows)), axis=0)
    redshift = np.interp(random.random(rows) * yearly[-1], yearly, grid)
    return {"redshift": redshift, "mass_1_source": heavier, "mass_2_source": lighter}


def isotropic(random, rows):
    return {"ra": random.uniform(0, 2 * np.pi, rows), "dec": np.arcsin(random.uniform(-1, 1, rows))}


def vectors(table):
    ra, dec = np.asarray(table["ra"]), np.asarray(table["dec"])
    return np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


def toy_snr(distance, chirp_mass, sin_declination, cos_inclination):
    """An inspiral in a network that hears the poles half as well again as the equator."""
    orientation = np.sqrt((1 + cos_inclination**2) ** 2 / 4 + cos_inclination**2)
    return 40_000 * chirp_mass ** (5 / 6) / distance * orientation * (1 + sin_declination**2 / 2)


def _at_rest(random, rows):
    table = sources(rows, random.integers(2**31))
    grid, _, distances = _redshift_grid()
    heavier, lighter, redshift = table["mass_1_source"], table["mass_2_source"], table["redshift"]
    return isotropic(random, rows) | {
        "luminosity_distance": np.interp(redshift, grid, distances),
        "chirp_mass": (1 + redshift) * (heavier * lighter) ** 0.6 / (heavier + lighter) ** 0.2,
        "mass_ratio": lighter / heavier,
    }


def detections(rows, seed, area_at_snr_10, distance_error_at_snr_10=0.3):
    """Return true values with SNRs and Fisher errors. Areas are 90% ones, in square degrees."""
    random = np.random.default_rng(seed)
    table = _at_rest(random, rows)
    distance, mass = table["luminosity_distance"], table["chirp_mass"]
    snr = toy_snr(distance, mass, np.sin(table["dec"]), random.random(rows))
    return table | {
        "snr": snr,
        "sky_area_90": area_at_snr_10 * (10 / snr) ** 2,
        "luminosity_distance_error": distance_error_at_snr_10 * distance * 10 / snr,
        "chirp_mass_error": 1e-3 * mass * 10 / snr,
    }


def observed(rows, seed, area_at_snr_10, velocity, threshold=9):
    """Return what a moving observer measures of the same sources, with best-fitting positions.

    Each source is aberrated, and only then meets the network. Its position is scattered by
    rejection, and its values by Gaussians.
    """
    random = np.random.default_rng(seed)
    table = _at_rest(random, rows)
    direction, velocity = vectors(table), np.asarray(velocity)
    beta = np.linalg.norm(velocity)
    cosine, gamma = velocity @ direction / beta, 1 / np.sqrt(1 - beta**2)
    doppler = gamma * (1 + beta * cosine)
    across = direction - np.outer(velocity / beta, cosine)
    seen = across / doppler + np.outer(velocity / beta, (cosine + beta) / (1 + beta * cosine))
    distance, mass = table["luminosity_distance"] / doppler, table["chirp_mass"] / doppler
    snr = toy_snr(distance, mass, seen[2], random.random(rows))
    kept = (snr > threshold) & (random.random(rows) * gamma * (1 + beta) < doppler)
    seen, distance, mass, snr = seen[:, kept], distance[kept], mass[kept], snr[kept]

    area = area_at_snr_10 * (10 / snr) ** 2
    x, y, z = _scattered(random, seen, 2 * np.log(10) * np.pi / (area * np.radians(1) ** 2))
    return {
        "ra": np.arctan2(y, x) % (2 * np.pi),
        "dec": np.arcsin(z),
        "luminosity_distance": distance * np.abs(1 + 3 / snr * random.standard_normal(len(snr))),
        "chirp_mass": mass * (1 + 0.01 / snr * random.standard_normal(len(snr))),
        "mass_ratio": table["mass_ratio"][kept] + 0.1 * random.standard_normal(len(snr)),
        "snr": snr,
        "sky_area_90": area,
        "population": np.full(len(snr), "bns"),
    }


def _scattered(random, direction, kappa):
    """Under a von Mises-Fisher distribution, 1 - cos(angle) is an exponential that ends at 2."""
    fall = (random.standard_exponential(len(kappa)) / kappa) % 2
    sideways = np.cross(direction, random.standard_normal(direction.shape), axis=0)
    sideways /= np.linalg.norm(sideways, axis=0)
    return np.clip((1 - fall) * direction + np.sqrt(fall * (2 - fall)) * sideways, -1, 1)
