"""The arrays of a result, in ArviZ's groups."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.config.hypotheses import Hypothesis, dipole_sites, free_dipole, is_intrinsic_only
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.blocks import CALIBRATION, INTRINSIC, shifts_of
from dipole_infer.inference.linear import LinearModel
from dipole_infer.physics import sky

Groups: TypeAlias = Mapping[str, Mapping[str, Array]]
ANGLES = ("ra", "dec", "l", "b")
_LEAST_ALPHA_SD = 1e-6  # of a combination of alphas, over the largest. Any less is rounding


def _parameters(
    sites: Mapping[str, Array], priors: Priors, linear: LinearModel
) -> dict[str, Array]:
    """Name what users plot. A fixed parameter is left out, since ArviZ cannot diagnose it."""
    prior, variables = priors.dipole, {}
    if prior.speed.fixed is None:
        variables["beta"] = sites["beta"]
        variables["speed_km_s"] = sky.SPEED_OF_LIGHT * sites["beta"]
    if prior.fixed_direction is None:
        variables |= _angles("", sites["direction"])
    if prior.fixed_velocity is None:
        variables["velocity"] = sites["beta"][..., None] * sites["direction"]
    if is_intrinsic_only(prior) or prior.intrinsic.sd > 0:
        variables |= _density_dipole(sites[INTRINSIC], prior)
    if priors.latent_channels.any():
        variables["alpha"] = sites["alpha"][..., priors.latent_channels]
    return variables | {name: sites[name] for name in linear.free_nuisances}


def _angles(prefix: str, vectors: Array) -> dict[str, Array]:
    """Return the four angles, in degrees, of ICRS vectors ``(..., 3)``."""
    by_axis = np.moveaxis(vectors, -1, 0)
    angles = np.degrees([*sky.angles(by_axis), *sky.angles(sky.to_galactic(by_axis))])
    return {prefix + name: values for name, values in zip(ANGLES, angles, strict=True)}


def _density_dipole(vectors: Array, prior: Hypothesis) -> dict[str, Array]:
    """Return D, with its size and its angles unless the prior fixes those."""
    free, variables = free_dipole(prior), {}
    is_gaussian = not is_intrinsic_only(prior)
    amplitude = np.linalg.norm(vectors, axis=-1)
    if is_gaussian or free.speed.fixed is None:
        variables["intrinsic_amplitude"] = amplitude
    if is_gaussian or free.fixed_direction is None:
        variables |= _angles("intrinsic_", vectors / amplitude[..., None])
    return variables | {INTRINSIC: vectors}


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
    if (fixed := priors.dipole.fixed_velocity) is None:
        velocity = parameters["velocity"]
    else:
        velocity = np.broadcast_to(fixed, parameters[INTRINSIC].shape)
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


def _log_prior(sites: Mapping[str, Array], priors: Priors, linear: LinearModel) -> dict[str, Array]:
    """Return the log density of each prior that is not fixed, with shape ``(chain, draw)``.

    They add up to the whole prior. A direction's is per steradian, and the alphas' is that of the
    standard normals behind them, since those of combined runs may have no density of their own.
    """
    from scipy.stats import norm

    free, densities = free_dipole(priors.dipole), {}
    size_site, direction_site = dipole_sites(is_intrinsic_only(priors.dipole))
    if free.speed.fixed is None:
        densities[size_site] = free.speed.log_density(sites[size_site])
    if free.fixed_direction is None:
        directions = sites[direction_site]
        flat = free.direction_log_density(directions.reshape(-1, 3).T)
        densities[direction_site] = flat.reshape(directions.shape[:-1])
    if linear.alpha_factor.size:
        whitening = np.linalg.pinv(linear.alpha_factor, rcond=_LEAST_ALPHA_SD)
        standard = (sites["alpha"] - linear.alpha_mean) @ whitening.T
        densities["alpha"] = norm.logpdf(standard).sum(axis=-1)
    for name in linear.free_nuisances:
        nuisance = linear.nuisances[name]
        densities[name] = norm.logpdf(sites[name], nuisance.mean, nuisance.sd).sum(axis=-1)
    return densities


def joint_log_likelihood(linear: LinearModel, expected: Array) -> Array:
    """Return the log density of all the values together, given their means ``(..., n)``."""
    root = np.linalg.cholesky(linear.covariance)
    pulls = (linear.values - expected) @ np.linalg.inv(root).T
    return -(pulls**2 + np.log(2 * np.pi)).sum(axis=-1) / 2 - np.log(np.diag(root)).sum()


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
    """Split ``(..., n)`` into ``estimators``, shape ``(..., c, 3)``, and the other kinds."""
    sizes = [measurement.values.size, sum(len(each.values) for each in measurement.constraints)]
    estimators, constraints, hosts = np.split(rows, np.cumsum(sizes), axis=-1)
    variables = {}
    if measurement.populations:
        variables["estimators"] = estimators.reshape(*rows.shape[:-1], -1, 3)
    if measurement.constraints:
        variables["constraints"] = constraints
    if measurement.hosts is not None:
        variables["hosts"] = hosts
    return variables


def assemble_groups(
    measurement: Measurement,
    priors: Priors,
    linear: LinearModel,
    sites: Mapping[str, Array],
    statistics: Mapping[str, Array],
    seed: int,
) -> Groups:
    """Add the prior, the predictive draws, and the prior's and the data's densities."""
    random = np.random.default_rng([seed, 1])
    posterior = _parameters(sites, priors, linear)
    prior = _parameters(_prior_sites(priors, linear, random, sites["beta"].size), priors, linear)
    expected = expected_values(linear, priors, posterior)
    replicas = expected + linear.noise(random, sites["beta"].shape)
    prior_noise = linear.noise(random, (1, sites["beta"].size))
    return {
        "posterior": posterior | _shifts(measurement, posterior),
        "prior": prior | _shifts(measurement, prior),
        "sample_stats": dict(statistics),
        "observed_data": _by_kind(measurement, linear.values),
        "posterior_predictive": _by_kind(measurement, replicas),
        "log_likelihood": _by_kind(measurement, _pointwise_log_likelihood(linear, expected)),
        "prior_predictive": _by_kind(
            measurement, expected_values(linear, priors, prior) + prior_noise
        ),
        "log_prior": _log_prior(sites, priors, linear),
    }
