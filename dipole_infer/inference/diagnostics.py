"""Convergence: the rank-normalised R-hat and bulk effective sample size of Vehtari et al. (2021).

NumPyro has both statistics, and they are applied here to ranks. ArviZ gives the same numbers, and a
test compares them. But release 0.23 writes to the user's cache folder when it is imported, which
fails where that is read-only, and a fit must run there.
"""

from collections.abc import Iterable

import numpy as np

from dipole_infer._support.arrays import Array

MAX_RHAT = 1.01
MIN_ESS = 400


def _normal_scores(draws: Array) -> Array:
    """Replace each draw by the normal quantile of its rank among all the chains."""
    from scipy.stats import norm, rankdata

    ranks = rankdata(draws, axis=None).reshape(draws.shape)
    return norm.ppf((ranks - 3 / 8) / (draws.size + 1 / 4))


def rhat_and_ess(variables: Iterable[Array]) -> tuple[float, float]:
    """Return the largest R-hat and the smallest ESS among variables of shape (chain, draw)."""
    from numpyro.diagnostics import effective_sample_size, gelman_rubin

    rhat, ess = [], []
    for draws in variables:
        half = draws.shape[1] // 2
        split = np.concatenate([draws[:, :half], draws[:, -half:]])
        bulk, tails = _normal_scores(split), _normal_scores(np.abs(split - np.median(split)))
        rhat += [gelman_rubin(bulk), gelman_rubin(tails)]
        # Noise can make a short chain's autocorrelation time negative. ArviZ has this floor too.
        time = max(split.size / effective_sample_size(bulk), 1 / np.log10(split.size))
        ess.append(split.size / time)
    return float(np.max(rhat)), float(np.min(ess))
