"""The statistical model, written plainly. It is the definition: all else changes its variables."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from dipole_infer._support.arrays import Array
from dipole_infer.config.hypotheses import Hypothesis, free_dipole, is_intrinsic_only
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.blocks import INTRINSIC
from dipole_infer.inference.likelihood import likelihood_under
from dipole_infer.inference.linear import LinearModel
from dipole_infer.inference.sphere import VonMisesFisher
from dipole_infer.physics import sky


def statistical_model(linear: LinearModel, prior: "Distributions", observed: bool = True) -> None:
    """y ~ Normal(alpha R v + E v + sum of N theta, Sigma), with v = beta n."""
    beta = draw("beta", prior.speed)
    direction = draw("direction", prior.direction)
    velocity = numpyro.deterministic("velocity", beta * direction)
    nuisances = {}
    if prior.intrinsic_amplitude is not None:  # then D is a size and a direction, and no Gaussian
        amplitude = draw("intrinsic_amplitude", prior.intrinsic_amplitude)
        axis = draw("intrinsic_direction", prior.intrinsic_direction)
        nuisances["intrinsic"] = numpyro.deterministic("intrinsic", amplitude * axis)
    standard = draw("alpha_standard", prior.standard_alphas)
    alpha = numpyro.deterministic("alpha", linear.alpha_mean + linear.alpha_factor @ standard)
    nuisances |= {name: draw(name, prior.nuisances[name]) for name in sorted(prior.nuisances)}
    mean = linear.mean(alpha, velocity, nuisances)
    likelihood = dist.MultivariateNormal(mean, linear.covariance, validate_args=False)
    numpyro.sample("estimators", likelihood, obs=linear.values if observed else None)


def draw(name: str, prior: Any) -> Any:
    """Sample a site from its prior, or record it if the prior is one fixed value."""
    if isinstance(prior, dist.Distribution):
        return numpyro.sample(name, prior)
    # ArviZ cannot summarise a site with no elements, as when every alpha is fixed.
    return numpyro.deterministic(name, prior) if prior.size else prior


def independent_normal(mean: Any, sd: Any) -> dist.Distribution:
    """Return the distribution of a vector whose components are independent Gaussians."""
    return dist.Independent(dist.Normal(mean, sd, validate_args=False), 1, validate_args=False)


def plain_model(measurement: Measurement, priors: Priors, observed: bool = True) -> None:
    """The model that `fit` samples, as a generative NumPyro function.

    Its sites are ``beta`` (v/c); ``direction``, ``velocity`` and ``intrinsic`` (ICRS, shape
    ``(3,)``); ``alpha`` (one for each of ``measurement.channels``), made from the standard normal
    ``alpha_standard``; and ``estimators``, which is ``measurement.values`` flattened, followed by
    the values of any constraints and the velocity from any hosts. Each of the constraints'
    nuisances is a site ``nuisance_NAME``. If the density dipole is fitted alone, it is made from
    ``intrinsic_amplitude`` and ``intrinsic_direction``.

    Run it in float64 (``jax.enable_x64``). NUTS samples it as it stands, though `dipole_model` is
    the same posterior in coordinates that stay easy for a very strong dipole.

    Args:
        measurement: From `measure`, or ``fit.measurement``.
        priors: From `make_priors`, or ``fit.priors``.
        observed: Condition on the measured estimators. With False, ``Predictive`` draws replicas.

    Examples:
        >>> import jax, numpyro
        >>> model = numpyro.handlers.seed(dipole_infer.plain_model, 0)
        >>> with jax.enable_x64(True), numpyro.handlers.trace() as sites:
        ...     model(fit.measurement, fit.priors, observed=False)
        >>> sites["estimators"]["value"].shape
        (18,)
    """
    likelihood = likelihood_under(LinearModel.of(measurement, priors.alphas), priors.dipole)
    numbers = PriorNumbers.of(priors.dipole, likelihood.best_fit())
    linear = likelihood.linear
    prior = Distributions.of(Structure.of(priors.dipole, linear), numbers, linear)
    statistical_model(linear, prior, observed)


class Structure(NamedTuple):
    """What decides the model's code. Fits that share it and their shapes share a compilation.

    The speed's kind of prior and ``free_direction`` are those of the `free_dipole`.
    """

    speed: str
    free_direction: bool
    free_nuisances: tuple[str, ...]
    intrinsic_only: bool

    @classmethod
    def of(cls, prior: Hypothesis, linear: LinearModel) -> "Structure":
        """Read the structure off the prior, and the model's nuisances."""
        free = free_dipole(prior)
        is_turning = free.fixed_direction is None
        return cls(free.speed.kind, is_turning, linear.free_nuisances, is_intrinsic_only(prior))


class PriorNumbers(NamedTuple):
    """The rest of the prior on the `free_dipole`, as arrays that compiled code can take."""

    speed: Array  # its limits, or its mean and standard deviation
    frame: Array  # (3, 3), around the direction
    concentration: Array
    fixed_velocity: tuple[Array, Array] | None  # v/c and its direction, if the free dipole is D

    @classmethod
    def of(cls, prior: Hypothesis, pole: Array) -> "PriorNumbers":
        """An isotropic prior is the same about any ``pole``. Samplers like one near the peak."""
        free, fixed_velocity = free_dipole(prior), None
        if is_intrinsic_only(prior):
            fixed_velocity = np.array(prior.speed.fixed), np.array(prior.fixed_direction)
        return cls(
            np.array(free.speed.normal or free.speed.limits),
            sky.frame_around(pole if free.direction is None else free.direction.vector),
            np.array(np.linalg.norm(free.direction_concentration)),
            fixed_velocity,
        )


class Distributions(NamedTuple):
    """The priors, each a NumPyro distribution or a fixed value.

    The last two are None unless D is fitted alone. Otherwise it is one of the Gaussian nuisances.
    """

    speed: Any
    direction: Any
    standard_alphas: Any
    nuisances: dict[str, Any]
    intrinsic_amplitude: Any = None
    intrinsic_direction: Any = None

    @classmethod
    def of(
        cls, structure: Structure, numbers: PriorNumbers, linear: LinearModel
    ) -> "Distributions":
        """Build them. `Hypothesis` has checked the numbers; NumPyro's checks take a second."""
        first, second = numbers.speed
        size = {
            "fixed": lambda: jnp.asarray(first),
            "uniform": lambda: dist.Uniform(first, second, validate_args=False),
            "log_uniform": lambda: dist.LogUniform(first, second, validate_args=False),
            "normal": lambda: dist.TruncatedNormal(
                first, second, low=0.0, high=1.0, validate_args=False
            ),
        }[structure.speed]()
        direction: Any = jnp.asarray(numbers.frame[:, 2])
        if structure.free_direction:
            direction = VonMisesFisher(numbers.frame, numbers.concentration)
        alphas: Any = jnp.zeros(linear.alpha_factor.shape[1])
        if alphas.size:
            alphas = independent_normal(alphas, 1.0)
        nuisances: dict[str, Any] = {}
        for name, nuisance in linear.nuisances.items():
            nuisances[name] = jnp.asarray(nuisance.mean)
            if name in structure.free_nuisances:
                nuisances[name] = independent_normal(nuisances[name], nuisance.sd)
        if numbers.fixed_velocity is None:
            return cls(size, direction, alphas, nuisances)
        del nuisances[INTRINSIC]
        beta, apex = map(jnp.asarray, numbers.fixed_velocity)
        return cls(beta, apex, alphas, nuisances, size, direction)
