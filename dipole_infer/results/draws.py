"""The arrays of a result, in ArviZ's groups."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.linear import LinearModel
from dipole_infer.physics import sky

Groups: TypeAlias = Mapping[str, Mapping[str, Array]]


def _parameters(sites: Mapping[str, Array], priors: Priors) -> dict[str, Array]:
    """Name what users plot. A fixed parameter is left out, since ArviZ cannot diagnose it."""
    prior, variables = priors.dipole, {}
    if prior.speed.fixed is None:
        variables["beta"] = sites["beta"]
    if prior.fixed_direction is None:
        vectors = np.moveaxis(sites["direction"], -1, 0)
        angles = np.degrees([*sky.angles(vectors), *sky.angles(sky.to_galactic(vectors))])
        variables |= dict(zip(("ra", "dec", "l", "b"), angles, strict=True))
    variables["velocity"] = sites["beta"][..., None] * sites["direction"]
    if priors.latent_channels.any():
        variables["alpha"] = sites["alpha"][..., priors.latent_channels]
    if prior.intrinsic.sd > 0:
        variables["intrinsic"] = sites["intrinsic"]
    return variables


def expected_estimators(
    linear: LinearModel, priors: Priors, parameters: Mapping[str, Array]
) -> Array:
    """Return the estimators' flat means ``(chain, draw, 3c)`` for a group's parameters."""
    velocity = parameters["velocity"]
    alpha = np.tile(linear.alpha_mean, (*velocity.shape[:-1], 1))
    if "alpha" in parameters:
        alpha[..., priors.latent_channels] = parameters["alpha"]
    return linear.mean(alpha, velocity, parameters.get("intrinsic", priors.dipole.intrinsic.mean))


def assemble_groups(
    measurement: Measurement,
    priors: Priors,
    sites: Mapping[str, Array],
    statistics: Mapping[str, Array],
    seed: int,
) -> Groups:
    """Add the prior, the predictive draws and the pointwise likelihood to the chains."""
    random = np.random.default_rng([seed, 1])
    linear = LinearModel.of(measurement, priors.alphas)
    posterior, shape = _parameters(sites, priors), sites["beta"].shape
    size = sites["beta"].size
    drawn = (*priors.dipole.draw(random, size), priors.draw_alphas(random, size))
    names = ("beta", "direction", "intrinsic", "alpha")
    prior = {name: values[None] for name, values in zip(names, drawn, strict=True)}
    expected = expected_estimators(linear, priors, posterior)
    # The numbers are correlated, so leave-one-out needs each one's density given all the others
    # (Buerkner, Gabry & Vehtari 2021). These terms do not add up to the joint likelihood.
    precision = np.linalg.inv(linear.covariance)
    diagonal = np.diag(precision)
    pulls = (measurement.values.ravel() - expected) @ precision
    conditional = (np.log(diagonal / (2 * np.pi)) - pulls**2 / diagonal) / 2
    replicas = expected + linear.noise(random, shape)
    return {
        "posterior": posterior,
        "prior": _parameters(prior, priors),
        "sample_stats": dict(statistics),
        "observed_data": {"estimators": measurement.values},
        "posterior_predictive": {"estimators": replicas.reshape(*shape, -1, 3)},
        "log_likelihood": {"estimators": conditional.reshape(*shape, -1, 3)},
    }
