"""The frequentist tools of Grimm et al. (2023)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dipole_infer._support import progress
from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError, require_choice, require_count
from dipole_infer.catalogue import read_catalogue
from dipole_infer.catalogue.events import Reading
from dipole_infer.config.hypotheses import Intrinsic
from dipole_infer.estimators import forms, isotropy
from dipole_infer.estimators.measure import streamed
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.estimators.sums import accumulate, paper_features
from dipole_infer.inference.likelihood import Likelihood
from dipole_infer.physics import sky
from dipole_infer.physics.alpha import AlphaPrior

_BLOCK = 4096  # events shuffled at once


def estimator_map(vector: ArrayLike, *, nside: int = 16) -> Array:
    """Evaluate an estimator at every probe direction: a HEALPix map in RING order and ICRS.

    Args:
        vector: One estimator, shape ``(3,)``: a row of ``measurement.values``, or the result of
            `combined_estimator`. A stack ``(..., 3)`` gives a stack of maps.
        nside: The map's resolution.
    """
    import healpy

    require_choice("nside", nside, [2**order for order in range(11)])
    return np.asarray(vector) @ np.array(healpy.pix2vec(nside, np.arange(12 * nside**2)))


def combined_estimator(
    measurement: Measurement, alphas: Mapping[str, AlphaPrior]
) -> tuple[Array, Array]:
    """Return the unbiased combination of least variance, and its covariance.

    Each estimator is divided by the mean of its alpha (see `alpha_priors`).

    Returns:
        The velocity over c, in ICRS, shape ``(3,)``; and its covariance, shape ``(3, 3)``.
    """
    likelihood = Likelihood.of(measurement, alphas, Intrinsic())
    return likelihood.best_fit(), np.linalg.inv(likelihood.fisher)


def shuffled_estimators(
    source: Any, *, shuffles: int = 2000, seed: int = 0, **reading: Any
) -> dict[str, Array]:
    """Draw the null distribution by giving every event a new, isotropic direction.

    That null holds for uniform exposure alone, so other catalogues are refused; a fit's sign-flip
    test holds for any.

    Args:
        source: Anything that `read_catalogue` takes.
        shuffles: How many times.
        seed: The same seed repeats them.
        **reading: Options of `read_catalogue`.

    Returns:
        For each of the paper's estimators, by ``"population:estimator"``, shape ``(shuffles, 3)``.
    """
    shuffles = require_count("shuffles", shuffles, 1)
    catalogue, random = read_catalogue(source, **reading), np.random.default_rng(seed)
    sums = streamed(catalogue)(lambda events: accumulate(events, paper_features(events)), Reading())
    if reason := isotropy.reason_for_empirical(sums):
        raise InputError(
            f"An isotropic shuffle is no null here, as {reason}. Use fit's sign flips."
        )
    totals = {name: np.zeros((shuffles, 3, 3)) for name in sums}
    with progress.task("Shuffling", sum(part.events for part in sums.values())) as advance:
        for events in filter(len, catalogue):
            for block in np.array_split(paper_features(events), len(events) // _BLOCK + 1, axis=1):
                for total in totals[events.population]:
                    total += block @ sky.isotropic_directions(random, block.shape[1]).T
                advance(block.shape[1])
    nulls = {}
    for name, part in sums.items():
        weighting = forms.paper_weighting(part)
        values = 3 / part.events * weighting.weight @ totals[name]
        for row, estimator in enumerate(weighting.estimators):
            if estimator == "count" or estimator in part.totals:
                nulls[f"{name}:{estimator}"] = values[:, row]
    return nulls


def detection_probability(
    measurement: Measurement,
    alphas: Mapping[str, AlphaPrior],
    velocity: ArrayLike,
    false_alarm: ArrayLike,
    *,
    known_direction: bool = True,
) -> Array:
    """Return the chance that the combined estimator exceeds the level that noise alone would.

    Args:
        measurement: Only its response and covariance matter; see `expected_measurement`. Use
            ``measurement.select`` for one estimator alone.
        alphas: By population; their means are taken as the truth.
        velocity: The true one over c: ICRS, shape ``(3,)``.
        false_alarm: The chances, between 0 and 1, that noise alone exceeds the level.
        known_direction: Test the size of the estimator along the true direction, as the paper
            does. Otherwise test the whole vector, which is to take the peak of its map.
    """
    from scipy.special import chdtri, chndtr

    false_alarm, velocity = np.asarray(false_alarm, dtype=float), np.asarray(velocity, dtype=float)
    if not ((false_alarm > 0) & (false_alarm <= 1)).all():
        raise InputError("false_alarm is a probability: give values above 0 and up to 1.")
    signal = velocity @ Likelihood.of(measurement, alphas, Intrinsic()).fisher @ velocity
    dof = 1 if known_direction else 3
    return 1 - chndtr(chdtri(dof, false_alarm), dof, signal)
