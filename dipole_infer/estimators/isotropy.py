"""Tests of isotropy: of the dipole, by chi-squared and by sign flips, and of the exposure."""

import math
from collections.abc import Mapping

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.estimators.response.directions import POINT, mean_square, second_moment
from dipole_infer.estimators.summing.sums import Sums

SIGNIFICANCE = 0.003  # the p-value below which anything is called a departure
FLIPS = 20_000
_FLIPS_AT_ONCE = 200  # each holds a number for every event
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

    A detector is as sensitive at n as at -n, so this null holds for any exposure. Reversing an
    event changes the sign of its term in y, and leaves Sigma as it is. With Sigma = L L^T and the
    whitened terms t = L^-1 (3/N) u m, the statistic is |sum of +-t|^2, added over populations.

    Args:
        contributions: For each population, every event's term in the flattened estimators, shape
            ``(3k, n)``, and their covariance.
        seed: For the flips.
    """
    random = np.random.default_rng(seed)
    observed, flipped = 0.0, np.zeros(FLIPS)
    for terms, covariance in contributions:
        whitened = np.linalg.solve(np.linalg.cholesky(covariance), terms)
        total = whitened.sum(axis=1)
        observed += total @ total
        for start in range(0, FLIPS, _FLIPS_AT_ONCE):
            is_reversed = _coin_tosses(random, _FLIPS_AT_ONCE, whitened.shape[1])
            totals = total - 2 * (is_reversed @ whitened.T)
            flipped[start : start + _FLIPS_AT_ONCE] += (totals**2).sum(axis=1)
    # The margin counts the flips that reproduce the data, which rounding might not.
    as_large = (flipped >= observed * (1 - 1e-5)).sum()
    # The data are themselves one draw from the null, so p is never zero.
    return float((1 + as_large) / (1 + FLIPS))


def _coin_tosses(random: np.random.Generator, rows: int, columns: int) -> Array:
    """Return 0 or 1 at random, as floats. Each random byte gives eight."""
    octets = random.integers(0, 256, (rows, math.ceil(columns / 8)), dtype=np.uint8)
    return np.unpackbits(octets, axis=1, count=columns).astype(float)


def reason_for_empirical(sums: Mapping[str, Sums]) -> str | None:
    """Say why the analytic covariance would be wrong for these events, if it would.

    The sums are those of unwindowed weights. Bingham's statistic tests whether the exposure is
    uniform. If so, it is chi-squared with five degrees of freedom. With e the eigenvalues of
    3 <m m^T> - I, it is

        (15N/2) trace((<m m^T> - I/3)^2) = (5N/6) sum of e^2
    """
    for name, part in sums.items():
        if mean_square(part) < POINT:
            return "the directions are means of sky posteriors"
        departures = 3 * np.linalg.eigvalsh(second_moment(part)) - 1
        bingham = 5 / 6 * part.events * (departures**2).sum()
        contrast = np.abs(departures).max()
        if contrast > _MAX_EXPOSURE_CONTRAST and chi_squared_p_value(bingham, 5) < SIGNIFICANCE:
            return (
                f"the {name} exposure is not uniform (second moment {contrast:.0%} from isotropic)"
            )
    return None
