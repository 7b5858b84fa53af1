"""Small catalogues with a density dipole and sky posteriors, made with nothing from the package."""

import numpy as np
from scipy import stats


def mean_vectors(random, events: int, dipole) -> np.ndarray:
    """Return each event's m, shape ``(3, events)``, under an exposure that varies threefold.

    The posteriors are von Mises-Fisher. A true direction is drawn from each, and decides whether
    the dipole keeps the event, so they are right by construction.
    """
    size = 8 * events + 200
    peak = stats.uniform_direction(3).rvs(size, random_state=random).T
    kappa = 10 ** random.uniform(-0.3, 2, size)
    cosine = 1 + np.log1p(random.random(size) * np.expm1(-2 * kappa)) / kappa
    across = np.cross(peak.T, random.standard_normal((size, 3))).T
    true = cosine * peak + np.sqrt(1 - cosine**2) * across / np.linalg.norm(across, axis=0)
    chance = (1 + 2 * peak[2] ** 2) / 3 * (1 + np.asarray(dipole) @ true) / 2
    kept = np.flatnonzero(random.random(size) < chance)[:events]
    assert len(kept) == events
    return (peak * (1 / np.tanh(kappa) - 1 / kappa))[:, kept]


def table_of(means: np.ndarray) -> dict[str, np.ndarray]:
    """Return those as the columns that ``collect`` writes."""
    length = np.linalg.norm(means, axis=0)
    return {
        "ra": np.arctan2(means[1], means[0]) % (2 * np.pi),
        "dec": np.arcsin(means[2] / length),
        "localisation": length,
        "population": np.full(len(length), "bbh"),
    }


def exact_limit_and_evidence(means: np.ndarray) -> tuple[float, float]:
    """Return the 90% limit and ln B of the product of 1 + D.m, for |D| uniform on 0 to 1."""
    height = 1 - (2 * np.arange(2000) + 1) / 2000
    angle, radius = np.pi * (3 - np.sqrt(5)) * np.arange(2000), np.sqrt(1 - height**2)
    along = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height]) @ means
    edges = np.linspace(0, 1, 101)
    sizes = (edges[1:] + edges[:-1]) / 2
    likelihood = np.array([np.prod(1 + size * along, axis=1).mean() for size in sizes])
    below = np.r_[0, np.cumsum(likelihood)] / likelihood.sum()
    return float(np.interp(0.9, below, edges)), float(np.log(likelihood.mean()))
