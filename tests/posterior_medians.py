"""Neutron stars whose distances are posterior medians, from a simulator that shares nothing with
the package. Every source is detected, and the kinematics are the paper's."""

from functools import cache

import numpy as np
from scipy import stats

ERROR = 0.175  # of ln d
# Each star's mass, given a generator and a size.
MASSES = {
    "narrow": lambda random, size: random.normal(1.33, 0.09, size),
    "two peaks": lambda random, size: np.where(
        random.random(size) < 0.65, random.normal(1.34, 0.07, size), random.normal(1.8, 0.21, size)
    ),
    "uniform": lambda random, size: random.uniform(1, 2.5, size),
}
SAFE_PRIORS = ("d^2", "comoving volume", "merger history")


@cache
def _universe():
    """Return a grid of ln d, its redshifts, and the log density in ln d of each safe prior."""
    from astropy.cosmology import FlatLambdaCDM

    cosmology, redshift = FlatLambdaCDM(67, 0.308), np.geomspace(1e-3, 40, 3000)
    log_distance = np.log(cosmology.luminosity_distance(redshift).value)
    volume = cosmology.differential_comoving_volume(redshift).value
    volume = volume * np.gradient(redshift, log_distance)
    history = (1 + redshift) ** 1.7 / (1 + ((1 + redshift) / 3) ** 5.7)
    densities = (3 * log_distance, np.log(volume), np.log(volume * history))
    return log_distance, redshift, dict(zip(SAFE_PRIORS, densities, strict=True))


def _log_chirp_masses(masses, random, size):
    first, second = MASSES[masses](random, (2, size))
    return 0.6 * np.log(first * second) - 0.2 * np.log(first + second)


@cache
def _mass_prior(masses):
    draws = _log_chirp_masses(masses, np.random.default_rng(0), 1_000_000)
    counts, edges = np.histogram(draws, 150, density=True)
    return (edges[1:] + edges[:-1]) / 2, np.log(counts + 1e-9)


def catalogue(masses, prior, events, velocity, seed):
    """Return a table of medians under one of the `SAFE_PRIORS`, or under ``"population"``."""
    random = np.random.default_rng(seed)
    grid, redshifts, priors = _universe()
    cumulative = np.cumsum(np.exp(priors["merger history"]) * np.gradient(grid))
    log_distance = np.interp(random.random(events), cumulative / cumulative[-1], grid)
    log_mass = _log_chirp_masses(masses, random, events)
    log_mass += np.log1p(np.interp(log_distance, grid, redshifts))

    direction = stats.uniform_direction(3).rvs(events, random_state=random)
    along = direction @ velocity
    direction += velocity - along[:, None] * direction
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    log_mass += -along + 0.002 * random.standard_normal(events)
    observed = log_distance - along + ERROR * random.standard_normal(events)

    blocks = np.array_split(np.arange(events), events // 20_000 + 1)
    medians = [_medians(observed[rows], log_mass[rows], masses, prior) for rows in blocks]
    return {
        "ra": np.arctan2(direction[:, 1], direction[:, 0]) % (2 * np.pi),
        "dec": np.arcsin(direction[:, 2]),
        "luminosity_distance": np.exp(np.concatenate(medians)),
        "chirp_mass": np.exp(log_mass),
        "population": np.full(events, "bns"),
    }


def _medians(observed, log_mass, masses, prior):
    grid, redshifts, priors = _universe()
    offsets, step = np.linspace(-5 * ERROR, 5 * ERROR, 101, retstep=True)
    trials = observed[:, None] + offsets
    log_posterior = np.interp(trials, grid, priors.get(prior, priors["merger history"]))
    log_posterior -= (offsets / ERROR) ** 2 / 2
    if prior == "population":
        source = log_mass[:, None] - np.log1p(np.interp(trials, grid, redshifts))
        log_posterior += np.interp(source, *_mass_prior(masses), left=-30, right=-30)
    chance = np.exp(log_posterior - log_posterior.max(axis=1, keepdims=True))
    chance /= chance.sum(axis=1, keepdims=True)
    # Each trial stands for a bin, and this is the part of each bin that lies below the median.
    below = np.clip((0.5 - (np.cumsum(chance, axis=1) - chance)) / (chance + 1e-300), 0, 1)
    return observed + offsets[0] - step / 2 + step * below.sum(axis=1)
