"""Catalogues cut as a user would cut them, with a cosmology and formulas of their own."""

from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np

import dipole_infer
from dipole_infer.inference.linear import LinearModel
from dipole_infer.results.noisy_response import is_spoiled, response_noise, without_spoiled

BETA = 0.03


@cache
def _distances() -> tuple[np.ndarray, np.ndarray]:
    from astropy.cosmology import FlatLambdaCDM

    redshift = np.geomspace(1e-4, 100, 2000)
    return FlatLambdaCDM(67, 0.308).luminosity_distance(redshift).value, redshift


def source_chirp_mass(events) -> np.ndarray:
    return events.chirp_mass / (1 + np.interp(events.distance, *_distances()))


def heavier_mass(events) -> np.ndarray:
    ratio = np.clip(events.mass_ratio, 0.01, None)
    ratio = np.minimum(ratio, 1 / ratio)
    return events.chirp_mass * (1 + ratio) ** 0.2 / ratio**0.6


# The population, how --cut spells it, and which events it keeps.
CASES: list[tuple[str, list[str], Callable]] = [
    ("bbh", ["chirp_mass>20"], lambda e: e.chirp_mass > 20),
    ("bbh", ["chirp_mass>15"], lambda e: e.chirp_mass > 15),
    ("bbh", ["distance>10Gpc"], lambda e: e.distance > 10_000),
    ("bbh", ["distance<25Gpc"], lambda e: e.distance < 25_000),
    ("bbh", ["distance<6.8Gpc"], lambda e: e.distance < 6800),
    ("bbh", ["chirp_mass_source>10"], lambda e: source_chirp_mass(e) > 10),
    ("bbh", ["chirp_mass_source<8"], lambda e: source_chirp_mass(e) < 8),
    ("bbh", ["15<chirp_mass<30"], lambda e: (e.chirp_mass > 15) & (e.chirp_mass < 30)),
    (
        "bbh",
        ["chirp_mass>15", "distance<25Gpc"],
        lambda e: (e.chirp_mass > 15) & (e.distance < 25e3),
    ),
    ("bbh", ["mass_1>30"], lambda e: heavier_mass(e) > 30),
    ("bbh", ["snr>50"], lambda e: e.snr > 50),
    ("bns", ["chirp_mass>4"], lambda e: e.chirp_mass > 4),
    ("bns", ["distance>12Gpc"], lambda e: e.distance > 12_000),
    ("bns", ["chirp_mass_source<1.5"], lambda e: source_chirp_mass(e) < 1.5),
    ("bns", ["mass_ratio>0.8"], lambda e: e.mass_ratio > 0.8),
    ("bns", ["snr>15"], lambda e: e.snr > 15),
    ("bns", ["snr<15"], lambda e: e.snr < 15),
]


def held(chunks) -> dipole_infer.Catalogue:
    chunks = list(chunks)
    return dipole_infer.Catalogue(lambda _: iter(chunks))


def best_fit(measurement) -> tuple[np.ndarray, np.ndarray]:
    return dipole_infer.combined_estimator(
        measurement, dipole_infer.make_priors(measurement).alphas
    )


def speed_ratio(measurement, truth: np.ndarray) -> tuple[float, float]:
    """Return the best fit along the true velocity, over the true speed, with its error."""
    velocity, covariance = best_fit(measurement)
    along = truth / (truth @ truth)
    return float(velocity @ along), float(np.sqrt(along @ covariance @ along))


def pulls(kept: float, realisations: int) -> np.ndarray:
    """Return the pulls ``(realisations, 3)`` of about so many BBH above 20 solar masses."""
    share, keep = 0.745, CASES[0][2]
    rows = []
    for seed in range(realisations):
        mock = dipole_infer.simulate(events={"bbh": round(kept / share)}, velocity=BETA, seed=seed)
        velocity, covariance = best_fit(dipole_infer.measure(held(c.select(keep(c)) for c in mock)))
        rows.append((velocity - mock.scenario.velocity) / np.sqrt(np.diag(covariance)))
    return np.array(rows)


def judged(measurement, truth: np.ndarray) -> tuple[bool, float, float, np.ndarray]:
    """Fit as `fit` would. Return whether it is flagged, its noise's share, its speed and pulls."""
    measurement, priors = without_spoiled(measurement, dipole_infer.make_priors(measurement))
    noise = response_noise(measurement, LinearModel.of(measurement, priors.alphas))
    velocity, covariance = dipole_infer.combined_estimator(measurement, priors.alphas)
    pulls = (velocity - truth) / np.sqrt(np.diag(covariance))
    return is_spoiled(noise), noise.share, float(velocity @ truth / (truth @ truth)), pulls


def redshift_slices(catalogue, slices: int = 20, **options) -> list:
    """Measure slices of redshift with equal shares of the events, each by itself."""
    redshift = np.interp(np.concatenate([chunk.distance for chunk in catalogue]), *_distances())
    edges = np.quantile(redshift, np.linspace(0, 1, slices + 1)).round(4)
    edges[[0, -1]] = 1e-4, 100
    cuts = [f"{low}<redshift<{high}" for low, high in pairwise(edges)]
    return [dipole_infer.measure(catalogue, cuts=cut, **options) for cut in cuts]
