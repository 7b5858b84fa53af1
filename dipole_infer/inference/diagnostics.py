"""Convergence: the rank-normalised R-hat and bulk effective sample size of Vehtari et al. (2021).

They are computed here because importing ArviZ takes longer than the whole of a fit's sampling.
"""

from collections.abc import Iterable

import numpy as np

from dipole_infer._support.arrays import Array

MAX_RHAT = 1.01
MIN_ESS = 400


def _normal_scores(draws: Array) -> Array:
    from scipy.special import ndtri

    _, level, ties = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(ties) - (ties - 1) / 2
    return ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[level].reshape(draws.shape)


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
