"""The test of isotropy that holds for few events: reverse their directions at random."""

import math
from collections.abc import Iterable

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.estimators.event_terms import EventTerms

FLIPS = 20_000
_FLIPS_AT_ONCE = 200  # each holds a number for every event


def sign_flip_p_value(populations: Iterable[EventTerms]) -> float:
    """Return the chance that random reversals of the directions give a larger chi-squared.

    A detector is as sensitive at n as at -n, so this null holds for any exposure. Reversing an
    event changes the sign of its term in y, and leaves Sigma as it is. With Sigma = L L^T and the
    whitened terms t = L^-1 (3/N) u m, the statistic is |sum of +-t|^2, added over populations.

    Pixels are not sums over single events, so this always tests the form without them.
    """
    random = np.random.default_rng(0)
    observed, flipped = 0.0, np.zeros(FLIPS)
    for terms in populations:
        whitened = np.linalg.solve(np.linalg.cholesky(terms.covariance()), terms.values())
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
