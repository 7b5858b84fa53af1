"""Fits of catalogues with uneven exposure and sky posteriors: toy ones, and real networks'."""

import sys

import numpy as np

import dipole_infer
from toy_posteriors import TRUTH, best_fits

APEXES = {"equator": np.array([1.0, 0, 0]), "pole": np.array([0, 0, 1.0])}


def located_row(model: str, events: dict[str, int], apex: str, catalogues: int, **options) -> bool:
    """Fit mocks of a network with sites, and say whether the speed and the pulls are right."""
    truth, rows = 0.05 * APEXES[apex], []
    for seed in range(catalogues):
        mock = dipole_infer.simulate(model=model, events=events, velocity=truth, seed=seed)
        chunks = list(mock)
        catalogue = dipole_infer.Catalogue(lambda _, chunks=chunks: iter(chunks))
        measurement = dipole_infer.measure(catalogue, model=model, **options)
        priors = dipole_infer.make_priors(measurement).alphas
        alphas = {name: prior.with_relative_width(0) for name, prior in priors.items()}
        velocity, covariance = dipole_infer.combined_estimator(measurement, alphas)
        rows.append([velocity, np.sqrt(np.diag(covariance))])
    velocities, errors = np.transpose(rows, (1, 0, 2))
    ratio = (velocities @ truth / (truth @ truth)).mean()
    error = np.linalg.norm(errors.mean(axis=0) * truth) / (truth @ truth) / np.sqrt(catalogues)
    width = np.sqrt((((velocities - truth) / errors) ** 2).mean())
    chosen = " ".join(map(str, options.values())) or "paper"
    print(f"| {model} | {chosen} | {apex} | {ratio:.3f} +- {error:.3f} | {width:.2f} |", flush=True)
    return abs(ratio - 1) < 0.03 and abs(width - 1) < 3 / np.sqrt(2 * velocities.size)


if __name__ == "__main__":
    print("| Model | SNR of a vague event | Recovered speed over true | Width of the pulls |")
    print("|---|---|---|---|")
    for vague_snr in (6, 12):
        velocities, errors = best_fits("et-2ce", {"bbh": 12_000, "bns": 16_000}, vague_snr, 150)
        ratio = velocities @ TRUTH / (TRUTH @ TRUTH)
        speed = f"{ratio.mean():.3f} +- {ratio.std() / np.sqrt(len(ratio)):.3f}"
        width = ((velocities - TRUTH) / errors).std()
        print(f"| et-2ce | {vague_snr} | {speed} | {width:.2f} |", flush=True)

    print("\n| Model | Weights or cut | Apex | Recovered speed over true | Width of the pulls |")
    print("|---|---|---|---|---|")
    mix, many = {"bbh": 60_000, "bns": 30_000}, {"bbh": 300_000, "bns": 150_000}
    passed = [
        located_row(model, events, apex, 80)
        for model, events in (("lvk-o3", {"bbh": 40_000}), ("et-2l", mix), ("et-2ce-sites", mix))
        for apex in APEXES
    ]
    passed += [
        located_row("lvk-o3", {"bbh": 200_000}, "equator", 15, weights="optimal"),
        located_row("lvk-o3", {"bbh": 200_000}, "equator", 25, cuts="snr>12"),
        located_row("et-2l", many, "equator", 15, weights="optimal"),
        located_row("et-2l", {"bbh": 1_000_000}, "equator", 25, cuts="chirp_mass>20"),
        located_row("et-2ce-sites", many, "equator", 10, weights="optimal"),
    ]
    sys.exit(not all(passed))
