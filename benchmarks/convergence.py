"""NUTS at default settings, on estimators drawn for catalogues of 30 to 1e9 events."""

import itertools
import sys
from dataclasses import replace
from typing import Any

import numpy as np

import dipole_infer

SIZES = (30, 1e3, 1e4, 1e5, 1e6, 1e7, 1e9)
SPEEDS = (0, 1.2336e-3, 6e-3)
DIRECTIONS = np.array([[0, 0, 1.0], [1.0, 0, 0], [0, 0, -1.0], [-0.6, 0.8, 0]])
CASES: dict[str, dict[str, Any]] = {
    "default": {},
    "log-uniform speed": {"speed_prior": "log-uniform"},
    "intrinsic dipole": {"intrinsic": True},
    "BNS alone": {"estimators": ["bns"]},
    "BNS alone, 50% alphas": {"estimators": ["bns"], "alpha_sigma": 0.5},
}
# Alphas that can pass through zero make a second, antipodal mode; see docs/method.md.
NOT_REQUIRED = "BNS alone, 50% alphas"


def drawn(events: float, velocity: np.ndarray, seed: int) -> dipole_infer.Measurement:
    expected = dipole_infer.expected_measurement(events={"bbh": events, "bns": events})
    random, alphas, parts = np.random.default_rng(seed), dipole_infer.alpha_priors(), {}
    for name, part in expected.populations.items():
        mean = np.outer(alphas[name].fiducial, velocity).ravel()
        parts[name] = replace(
            part, values=random.multivariate_normal(mean, part.covariance).reshape(3, 3)
        )
    return replace(expected, populations=parts)


def main() -> int:
    print("| Case | Fits | Divergences | Largest R-hat | Smallest ESS |\n|---|---|---|---|---|")
    passed = True
    for name, options in CASES.items():
        runs = [
            dipole_infer.fit(drawn(events, beta * direction, seed), seed=seed, **options).summary[
                "diagnostics"
            ]
            for seed, (events, beta, direction) in enumerate(
                itertools.product(SIZES, SPEEDS, DIRECTIONS)
            )
        ]
        divergences = sum(run["divergences"] for run in runs)
        rhat, ess = max(run["max_rhat"] for run in runs), min(run["min_ess"] for run in runs)
        print(f"| {name} | {len(runs)} | {divergences} | {rhat:.4f} | {ess:.0f} |", flush=True)
        passed &= name == NOT_REQUIRED or (divergences == 0 and rhat < 1.01 and ess > 1000)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
