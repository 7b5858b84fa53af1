"""Tests of isotropy: of the dipole, by chi-squared and by sign flips, and of the exposure."""

from collections.abc import Mapping

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.estimators.summing.sums import Sums

SIGNIFICANCE = 0.003  # the p-value below which anything is called a departure
FLIPS = 20_000
_MAX_EXPOSURE_CONTRAST = 0.05


def chi_squared_p_value(chi_squared: float, degrees_of_freedom: int) -> float:
    """Return the chance of a larger value. With no degree of freedom there is nothing to test."""
    from scipy.special import chdtrc

    return float(chdtrc(degrees_of_freedom, max(chi_squared, 0))) if degrees_of_freedom > 0 else 1.0


def chi_squared_against_zero(measurement: Measurement) -> tuple[float, int]:
    """Return y^T Sigma^-1 y and its degrees of freedom."""
    total = sum(
        part.values.ravel() @ np.linalg.solve(part.covariance, part.values.ravel())
        for part in measurement.populations.values()
    )
    return float(total), measurement.values.size


def sign_flip_p_value(contributions: list[tuple[Array, Array]], seed: int) -> float:
    """Return the chance that random reversals of the directions give a larger chi-squared.

    A detector is as sensitive at n as at -n, so this null holds for any exposure.

    Args:
        contributions: For each population, every event's term in the flattened estimators, shape
            ``(3k, n)``, and their covariance.
        seed: For the flips.
    """
    random = np.random.default_rng(seed)
    observed, flipped = 0.0, np.zeros(FLIPS)
    for terms, covariance in contributions:
        whitened = np.linalg.solve(np.linalg.cholesky(covariance), terms).T
        total, events = whitened.sum(axis=0), len(whitened)
        observed += total @ total
        single = whitened.astype(np.float32)
        for batch in flipped.reshape(-1, 200):
            bits = random.integers(0, 256, (len(batch), -(-events // 8)), dtype=np.uint8)
            reversed_events = np.unpackbits(bits, axis=1, count=events).astype(np.float32)
            batch += ((total - 2 * (reversed_events @ single)) ** 2).sum(axis=1)
    # The margin counts the flips that reproduce the data, which single precision might not.
    return float((1 + (flipped >= observed * (1 - 1e-5)).sum()) / (1 + FLIPS))


def reason_for_empirical(sums: Mapping[str, Sums]) -> str | None:
    """Say why the analytic covariance would be wrong for these events, if it would.

    The sums are those of unwindowed weights, whose first feature is 1. Uneven exposure shows in
    Bingham's statistic, (15N/2) trace((<m m^T> - I/3)^2), chi-squared with five degrees of freedom.
    """
    for name, part in sums.items():
        moment = part.value_tensor[0] / part.events
        if np.trace(moment) < 1 - 1e-6:
            return "the directions are means of sky posteriors"
        departures = 3 * np.linalg.eigvalsh(moment) - 1
        bingham = 5 / 6 * part.events * (departures**2).sum()
        contrast = np.abs(departures).max()
        if contrast > _MAX_EXPOSURE_CONTRAST and chi_squared_p_value(bingham, 5) < SIGNIFICANCE:
            return f"the {name} exposure is uneven (second moment {contrast:.0%} from isotropic)"
    return None
