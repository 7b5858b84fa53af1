"""The arrays of a result, in ArviZ's groups."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.blocks import CALIBRATION, INTRINSIC, shifts_of
from dipole_infer.inference.linear import LinearModel
from dipole_infer.physics import sky

Groups: TypeAlias = Mapping[str, Mapping[str, Array]]


def _parameters(
    sites: Mapping[str, Array], priors: Priors, linear: LinearModel
) -> dict[str, Array]:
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
    return variables | {name: sites[name] for name in linear.free_nuisances}


def shifted_channels(measurement: Measurement) -> list[str]:
    """Name the channels whose calibration shift is fitted."""
    parts = measurement.populations.items()
    shifted = {label: part for label, part in parts if part.baselines is not None}
    return Measurement(shifted).channels


def _shifts(measurement: Measurement, parameters: Mapping[str, Array]) -> dict[str, Array]:
    """Return any ``calibration``: each s in Earth-fixed axes, shape ``(chain, draw, c, 3)``."""
    from scipy.linalg import block_diag

    if CALIBRATION not in parameters:
        return {}
    standard = parameters[CALIBRATION]
    vectors = block_diag(*(shift.vectors for shift in shifts_of(measurement).values()))
    return {"calibration": (standard @ vectors.T).reshape(*standard.shape[:-1], -1, 3)}


def expected_values(linear: LinearModel, priors: Priors, parameters: Mapping[str, Array]) -> Array:
    """Return the mean of every row, shape ``(chain, draw, n)``, for a group's parameters."""
    velocity = parameters["velocity"]
    alpha = np.tile(linear.alpha_mean, (*velocity.shape[:-1], 1))
    if "alpha" in parameters:
        alpha[..., priors.latent_channels] = parameters["alpha"]
    return linear.mean(alpha, velocity, parameters)


def _prior_sites(
    priors: Priors, linear: LinearModel, random: np.random.Generator, size: int
) -> dict[str, Array]:
    """Draw from the priors, as one chain."""
    beta, direction, intrinsic = priors.dipole.draw(random, size)
    sites = {"beta": beta, "direction": direction, INTRINSIC: intrinsic}
    sites["alpha"] = priors.draw_alphas(random, size)
    for name, nuisance in linear.nuisances.items():
        if name not in sites:
            sites[name] = random.normal(nuisance.mean, nuisance.sd, (size, len(nuisance.sd)))
    return {name: values[None] for name, values in sites.items()}


def _pointwise_log_likelihood(linear: LinearModel, expected: Array) -> Array:
    """Return the log density of each value, given all the others.

    The values are correlated, so that is what leave-one-out needs (Buerkner, Gabry & Vehtari 2021).
    These terms do not add up to the joint likelihood.
    """
    precision = np.linalg.inv(linear.covariance)
    diagonal = np.diag(precision)
    pulls = (linear.values - expected) @ precision
    return (np.log(diagonal / (2 * np.pi)) - pulls**2 / diagonal) / 2


def _by_kind(measurement: Measurement, rows: Array) -> dict[str, Array]:
    """Split ``(..., n)`` into ``estimators``, shape ``(..., c, 3)``, and ``constraints``."""
    estimators, constraints = np.split(rows, [measurement.values.size], axis=-1)
    variables = {}
    if measurement.populations:
        variables["estimators"] = estimators.reshape(*rows.shape[:-1], -1, 3)
    if measurement.constraints:
        variables["constraints"] = constraints
    return variables


def assemble_groups(
    measurement: Measurement,
    priors: Priors,
    linear: LinearModel,
    sites: Mapping[str, Array],
    statistics: Mapping[str, Array],
    seed: int,
) -> Groups:
    """Add the prior, the predictive draws and the pointwise likelihood to the chains."""
    random = np.random.default_rng([seed, 1])
    posterior = _parameters(sites, priors, linear)
    prior = _parameters(_prior_sites(priors, linear, random, sites["beta"].size), priors, linear)
    expected = expected_values(linear, priors, posterior)
    replicas = expected + linear.noise(random, sites["beta"].shape)
    return {
        "posterior": posterior | _shifts(measurement, posterior),
        "prior": prior | _shifts(measurement, prior),
        "sample_stats": dict(statistics),
        "observed_data": _by_kind(measurement, linear.values),
        "posterior_predictive": _by_kind(measurement, replicas),
        "log_likelihood": _by_kind(measurement, _pointwise_log_likelihood(linear, expected)),
    }
