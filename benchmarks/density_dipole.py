"""Is the limit on a density dipole right for a hundred events with sky posteriors?

Usage: python density_dipole.py [coverage] [exact] [runs]

Each part fixes its test beforehand: three binomial errors, 0.04, and 0.03 with p > 0.003.
"""

import sys

import numpy as np
from scipy import stats

import dipole_infer
import lopsided
from dipole_infer.api.refit import combined_runs
from dipole_infer.config.hypotheses import intrinsic_only
from dipole_infer.inference.quadrature import posterior_on_grid
from dipole_infer.results.dipoles import size_quantile

REALISATIONS = 500
EVENTS = {"bbh": 100}
MODEL = dipole_infer.load_model("lvk-o3").replace(prior=intrinsic_only())


def limit_of(measurement):
    priors = dipole_infer.make_priors(measurement, model=MODEL)
    return size_quantile(posterior_on_grid(measurement, priors), 0.9)


def coverage():
    """Draw dipoles from the prior, and sample each mock's posterior by NUTS."""
    result = dipole_infer.calibrate(model=MODEL, events=EVENTS, realisations=REALISATIONS)
    covered = np.mean(result.ranks["intrinsic_amplitude"] < 0.9)
    error = np.sqrt(0.09 / REALISATIONS)
    print(f"{result}\nThe 90% upper limit covers {covered:.3f} +- {error:.3f}.")
    return result.passed and abs(covered - 0.9) < 3 * error and not result.summary["divergences"]


def exact():
    """Set the limit beside that of the product of 1 + D.m, for isotropic events of other code."""
    random, excess = np.random.default_rng(0), []
    for _ in range(200):
        means = lopsided.mean_vectors(random, 100, np.zeros(3))
        ours = limit_of(dipole_infer.measure(lopsided.table_of(means), model=MODEL))
        excess.append(ours - lopsided.exact_limit_and_evidence(means)[0])
    within = np.mean(np.abs(excess) < 0.04)
    print(
        f"Our limit less the exact one: {np.mean(excess):.3f} +- {np.std(excess):.3f}; "
        f"{within:.0%} are within 0.04, and the worst is {np.abs(excess).max():.3f}."
    )
    return abs(np.mean(excess)) < 0.04


def runs():
    """Split isotropic mocks into two runs, of 65 and 35 events, and combine those."""
    differences, p_values = [], []
    for seed in range(REALISATIONS):
        table = dipole_infer.simulate(model=MODEL, events=EVENTS, velocity=0, seed=seed).to_pandas()
        *parts, whole = (
            dipole_infer.measure(rows, model=MODEL) for rows in (table[:65], table[65:], table)
        )
        both, _ = combined_runs(parts, None, None)
        differences.append(limit_of(both) - limit_of(whole))
        p_values.append(both.p_sign_flip)
    worst, uniform = np.abs(differences).max(), stats.kstest(p_values, "uniform").pvalue
    print(
        f"Two runs less the whole: {np.mean(differences):.4f} +- {np.std(differences):.4f}, at "
        f"worst {worst:.4f}. Their sign-flip p is uniform with p = {uniform:.2f}, and "
        f"{np.mean(np.less(p_values, 0.05)):.3f} of them are under 0.05."
    )
    return worst < 0.03 and uniform > 0.003


if __name__ == "__main__":
    parts = {"coverage": coverage, "exact": exact, "runs": runs}
    failed = [name for name in sys.argv[1:] or parts if not parts[name]()]
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
