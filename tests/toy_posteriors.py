"""Catalogues with uneven exposure and exact sky posteriors, made with no detector model."""

from dataclasses import replace

import numpy as np

import dipole_infer
from dipole_infer.catalogue.events import Events

TRUTH = np.array([0.03, 0, 0.04])


def localised(events: Events, random: np.random.Generator, vague_snr: float) -> Events:
    """Blur each position, the more the fainter it is, and thin to a fourfold exposure contrast.

    The posterior is von Mises-Fisher with concentration (SNR / ``vague_snr``)^2. As in a real
    search the selection depends on the data alone, so each posterior is exact.
    """
    concentration = (events.snr / vague_snr) ** 2
    drop = -np.log1p(random.random(len(events)) * np.expm1(-2 * concentration)) / concentration
    across = np.cross(events.direction, random.standard_normal((3, len(events))), axis=0)
    across *= np.sqrt(drop * (2 - drop)) / np.linalg.norm(across, axis=0)
    observed = (1 - drop) * events.direction + across
    length = 1 / np.tanh(concentration) - 1 / concentration
    kept = random.random(len(events)) < (1 + 3 * observed[2] ** 2) / 4
    return replace(events, direction=length * observed).select(kept)


def best_fits(
    model: str, events: dict[str, int], vague_snr: float, catalogues: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the maximum-likelihood velocities and their errors, each of shape (catalogues, 3)."""
    random, alphas, rows = np.random.default_rng(0), dipole_infer.alpha_priors(model), []
    total = {name: count * catalogues for name, count in events.items()}
    chunks = [
        localised(c, random, vague_snr)
        for c in dipole_infer.simulate(model=model, events=total, velocity=TRUTH, seed=0)
    ]
    for start in range(catalogues):
        share = [chunk.select(slice(start, None, catalogues)) for chunk in chunks]
        measurement = dipole_infer.measure(
            dipole_infer.Catalogue(lambda _, share=share: iter(share)), model=model
        )
        velocity, covariance = dipole_infer.combined_estimator(measurement, alphas)
        rows.append([velocity, np.sqrt(np.diag(covariance))])
    return tuple(np.transpose(rows, (1, 0, 2)))
