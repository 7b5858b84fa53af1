"""The NumPyro model.

The priors and the likelihood are the plain ones. They are written in coordinates in which the
posterior is close to a standard normal, whether the dipole is undetected or measured to 0.1%. Each
change of variables is exact: its density is divided out again, so that a poor guess costs speed
and never correctness.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array as JaxArray
from jax.typing import ArrayLike

from dipole_infer._support.arrays import Array
from dipole_infer.config.hypotheses import Hypothesis
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.likelihood import Likelihood
from dipole_infer.inference.peak import Peak, find_peak
from dipole_infer.physics import sky


class Structure(NamedTuple):
    """What decides the model's code. Fits that share it and their shapes share a compilation."""

    speed: str
    free_direction: bool
    free_intrinsic: bool

    @classmethod
    def of(cls, prior: Hypothesis) -> "Structure":
        """Read the structure off a prior."""
        return cls(prior.speed.kind, prior.fixed_direction is None, prior.intrinsic.sd > 0)


class Inputs(NamedTuple):
    """Every number that the model reads. Estimators are whitened: their covariance is 1."""

    observed: Array  # (3c,)
    response: Array  # (3c, c, 3)
    intrinsic_response: Array  # (3c, 3)
    speed_parameters: Array  # (2,)
    direction_pull: Array  # (3,)
    alpha_mean: Array  # (c,)
    alpha_factor: Array  # (c, p), in the basis in which the alphas decouple
    intrinsic_mean: Array  # (3,)
    intrinsic_sd: Array
    # The rest only guides the changes of variables.
    frame: Array  # (3, 3), around the peak
    signal: Array
    pull: Array  # (p,)
    drag: Array  # (p,)
    stiffness: Array  # (p,)
    intrinsic_gain: Array  # (3, 3c)
    intrinsic_factor: Array  # (3, 3)

    @classmethod
    def of(cls, likelihood: Likelihood, values: Array, prior: Hypothesis, peak: Peak) -> "Inputs":
        """Prepare the model's numbers."""
        linear = likelihood.linear
        whiten = np.linalg.inv(np.linalg.cholesky(linear.covariance))
        response = np.einsum("nca,cab->ncb", whiten.reshape(len(whiten), -1, 3), linear.response)
        lopsided = whiten @ linear.intrinsic_response
        spread = prior.intrinsic.sd * lopsided
        remaining = np.linalg.inv(np.eye(3) + spread.T @ spread)
        ray = likelihood.along(peak.direction[:, None])
        return cls(
            whiten @ values.ravel(),
            response,
            lopsided,
            np.array(prior.speed.normal or prior.speed.limits),
            prior.direction_pull,
            linear.alpha_mean,
            linear.alpha_factor @ ray.rotation[0],
            prior.intrinsic.mean,
            np.array(prior.intrinsic.sd),
            sky.frame_around(peak.direction),
            np.array(ray.signal[0]),
            ray.pull[0],
            ray.drag[0],
            ray.stiffness[0],
            remaining @ spread.T,
            np.linalg.cholesky(remaining),
        )


def dipole_model(
    measurement: Measurement,
    priors: Priors,
    *,
    speed: dist.Distribution | None = None,
    direction_log_prior: Callable[[JaxArray], JaxArray] | None = None,
) -> None:
    """The model that `fit` samples, as a plain NumPyro function for any sampler.

    Its sites include ``beta`` (v/c), ``direction`` and ``velocity`` (ICRS, shape ``(3,)``),
    ``alpha`` (one for each of ``measurement.channels``) and ``intrinsic``. Sites that end in
    ``_latent`` are the sampled coordinates. Run it in float64 (``jax.enable_x64``).

    Args:
        measurement: From `measure`, or ``fit.measurement``.
        priors: From `make_priors`, or ``fit.priors``.
        speed: Any NumPyro distribution, to replace the prior on v/c.
        direction_log_prior: A function of the ICRS unit vector, added to the log prior.
    """
    prior = priors.dipole
    likelihood = Likelihood.of(measurement, priors.alphas, prior.intrinsic)
    inputs = Inputs.of(likelihood, measurement.values, prior, find_peak(likelihood, prior))
    direction = prepared_model(inputs, Structure.of(prior), speed)
    if direction_log_prior is not None:
        numpyro.factor("direction_log_prior", direction_log_prior(direction))


def prepared_model(
    inputs: Inputs, structure: Structure, speed: dist.Distribution | None = None
) -> JaxArray:
    """The model as a function of arrays alone, so that it can be compiled once for all data."""
    speed = _speed_prior(structure.speed, *inputs.speed_parameters) if speed is None else speed
    if speed is None:
        beta: Any = numpyro.deterministic("beta", jnp.asarray(inputs.speed_parameters[0]))
    else:
        beta = numpyro.sample("beta", speed)

    # Given the speed, the alphas are nearly Gaussian, and the direction von Mises-Fisher.
    precision = 1 + beta**2 * inputs.stiffness
    centre = beta * (inputs.pull - beta * inputs.drag) / precision
    direction = jnp.asarray(inputs.frame[:, 2])
    if structure.free_direction:
        signal = beta * (inputs.signal + centre @ inputs.pull) + inputs.direction_pull @ direction
        direction = _direction(inputs, jnp.sqrt(signal**2 + 1e-4))
    numpyro.deterministic("direction", direction)
    velocity = numpyro.deterministic("velocity", beta * direction)

    alpha = jnp.asarray(inputs.alpha_mean)
    if inputs.pull.size:
        latent = _free_vector("alpha_latent", inputs.pull.size)
        standard = centre + latent / jnp.sqrt(precision)
        numpyro.factor("alpha_prior", -(standard @ standard + jnp.log(precision).sum()) / 2)
        alpha += inputs.alpha_factor @ standard
    numpyro.deterministic("alpha", alpha)
    mean = (inputs.response * alpha[:, None] * velocity).sum(axis=(1, 2))

    intrinsic = jnp.asarray(inputs.intrinsic_mean)
    if structure.free_intrinsic:
        residual = inputs.observed - mean - inputs.intrinsic_response @ intrinsic
        latent = _free_vector("intrinsic_latent", 3)
        standard = inputs.intrinsic_gain @ residual + inputs.intrinsic_factor @ latent
        numpyro.factor("intrinsic_prior", -standard @ standard / 2)
        intrinsic += inputs.intrinsic_sd * standard
    numpyro.deterministic("intrinsic", intrinsic)
    mean += inputs.intrinsic_response @ intrinsic

    numpyro.sample("estimators", dist.Normal(mean, 1.0).to_event(1), obs=inputs.observed)
    return direction


def _speed_prior(kind: str, first: ArrayLike, second: ArrayLike) -> dist.Distribution | None:
    if kind == "uniform":
        return dist.Uniform(first, second)
    if kind == "log_uniform":
        return dist.LogUniform(first, second)
    return dist.TruncatedNormal(first, second, low=0.0, high=1.0) if kind == "normal" else None


def _free_vector(name: str, size: int) -> JaxArray:
    """Declare a coordinate whose prior comes from a factor. Samplers start it at a normal draw."""
    return jnp.asarray(
        numpyro.sample(name, dist.Normal(0, 1).expand([size]).to_event(1).mask(False))
    )


def _direction(inputs: Inputs, concentration: JaxArray) -> JaxArray:
    """Carry a standard normal 2-vector onto the sphere by the inverse CDF of a von Mises-Fisher."""
    latent = jnp.asarray(
        numpyro.sample("direction_latent", dist.Normal(0, 1).expand([2]).to_event(1))
    )
    square = latent @ latent + 1e-30
    # exp(-square/2) is uniform on (0, 1), and `drop` is 1 - cos(polar angle).
    antipode = jnp.log(-jnp.expm1(-square / 2)) - 2 * concentration
    drop = -jnp.logaddexp(-square / 2, antipode) / concentration
    across = latent * jnp.sqrt(jnp.maximum(drop * (2 - drop), 1e-30) / square)
    direction = inputs.frame[:, :2] @ across + inputs.frame[:, 2] * (1 - drop)
    log_map = jnp.log(concentration / -jnp.expm1(-2 * concentration)) - concentration * drop
    numpyro.factor("direction_prior", inputs.direction_pull @ direction - log_map)
    return direction
