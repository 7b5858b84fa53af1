"""The frequentist tools of Grimm et al. (2023)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dipole_infer._support import progress
from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError, require_choice, require_count
from dipole_infer.catalogue.read import read_for_model
from dipole_infer.config.hypotheses import Intrinsic
from dipole_infer.estimators import isotropy
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.estimators.summing.passes import EventFilter, FirstPass
from dipole_infer.estimators.summing.totals import streamed
from dipole_infer.estimators.weights.paper import PaperWeights
from dipole_infer.inference.assumptions import model_for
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

    Returns:
        The vector's component towards each pixel, shape ``(12 nside^2,)``.

    Examples:
        >>> dipole_infer.estimator_map(fit.measurement.values[0], nside=4).shape
        (192,)
    """
    import healpy

    require_choice("nside", nside, [2**order for order in range(11)])
    return np.asarray(vector) @ np.array(healpy.pix2vec(nside, np.arange(12 * nside**2)))


def combined_estimator(
    measurement: Measurement, alphas: Mapping[str, AlphaPrior]
) -> tuple[Array, Array]:
    """Return the unbiased combination of least variance, and its covariance: the paper's Eq. (50).

    Each estimator is divided by the mean of its alpha (see `make_priors`).

    Returns:
        The velocity over c, in ICRS, shape ``(3,)``; and its covariance, shape ``(3, 3)``.

    Examples:
        >>> velocity, _ = dipole_infer.combined_estimator(fit.measurement, fit.priors.alphas)
        >>> np.allclose(velocity, fit.summary["best_fit"]["velocity"])
        True
    """
    likelihood = Likelihood.of(measurement, alphas, Intrinsic())
    likelihood.require_every_axis()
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

    Examples:
        >>> dipole_infer.shuffled_estimators(mock, shuffles=20)["bns:count"].shape
        (20, 3)
    """
    shuffles, model = require_count("shuffles", shuffles, 1), model_for(source, None)
    catalogue, random = read_for_model(source, model, reading), np.random.default_rng(seed)
    event_filter, weights = EventFilter(model.cosmology, {}), PaperWeights()
    totals, _ = streamed(catalogue)(FirstPass(event_filter))
    sums = {name: population["sums"] for name, population in totals.items()}
    if reason := isotropy.reason_for_empirical(sums):
        raise InputError(
            f"An isotropic shuffle is no null here, as {reason}. Use fit's sign flips."
        )
    # For each shuffle, the sum of every feature times the events' new directions.
    dipoles = {name: np.zeros((shuffles, 3, 3)) for name in sums}
    with progress.task("Shuffling", sum(part.events for part in sums.values())) as advance:
        for events in filter(len, catalogue):
            features = weights.features(event_filter(events)).value
            for block in np.array_split(features, len(events) // _BLOCK + 1, axis=1):
                for dipole in dipoles[events.population]:
                    dipole += block @ sky.isotropic_directions(random, block.shape[1]).T
                advance(block.shape[1])
    nulls = {}
    for name, part in sums.items():
        mixing = weights.mixing(part.means)
        values = 3 / part.events * mixing.weight @ dipoles[name]
        for row, estimator in enumerate(mixing.estimators):
            if estimator == "count" or totals[name]["statistics"].has(estimator):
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
            ``measurement.select`` for one estimator alone. Any constraints in it count too.
        alphas: By population; their means are taken as the truth.
        velocity: The true one over c: ICRS, shape ``(3,)``.
        false_alarm: The chances, between 0 and 1, that noise alone exceeds the level.
        known_direction: Test the size of the estimator along the true direction, as the paper
            does. Otherwise test the whole vector, which is to take the peak of its map.

    Returns:
        One chance for each of ``false_alarm``, in its shape.

    Examples:
        >>> truth, alphas = mock.scenario.velocity, fit.priors.alphas
        >>> dipole_infer.detection_probability(fit.measurement, alphas, truth, [0.003]).round(2)
        array([1.])
    """
    from scipy.special import chdtri, chndtr

    false_alarm, velocity = np.asarray(false_alarm, dtype=float), np.asarray(velocity, dtype=float)
    if not ((false_alarm > 0) & (false_alarm <= 1)).all():
        raise InputError("false_alarm is a probability: give values above 0 and up to 1.")
    signal = velocity @ Likelihood.of(measurement, alphas, Intrinsic()).fisher @ velocity
    dof = 1 if known_direction else 3
    return 1 - chndtr(chdtri(dof, false_alarm), dof, signal)
