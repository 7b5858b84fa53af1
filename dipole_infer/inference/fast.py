"""The plain model, in coordinates in which its posterior is close to a standard normal.

That holds whether the dipole is undetected or measured to 0.1%. Each change of variables is exact,
Jacobian included, so a poor guess at the posterior costs speed and never correctness.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array as JaxArray

from dipole_infer._support.arrays import Array
from dipole_infer.config.constraints import Nuisance, widened
from dipole_infer.config.hypotheses import Hypothesis, dipole_sites, free_dipole
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.likelihood import DensityLikelihood, Likelihood, Ray, likelihood_under
from dipole_infer.inference.linear import LinearModel
from dipole_infer.inference.peak import Peak, find_peak
from dipole_infer.inference.plain import (
    Distributions,
    PriorNumbers,
    Structure,
    independent_normal,
    statistical_model,
)
from dipole_infer.inference.sphere import onto_sphere
from dipole_infer.physics import sky

_LEAST_CONCENTRATION = 0.01  # keeps the map smooth where the signal passes through zero


class Conditional(NamedTuple):
    """A nuisance's posterior, given the velocity, the alphas and the nuisances sampled before it.

    That is exactly Gaussian. Let N be its response, s its prior widths, C the covariance with the
    later nuisances integrated out, and r the residual at the prior means of these. With
    A = N diag(s) and H = (1 + A^T C^-1 A)^-1, it has

        mean = prior mean + diag(s) H A^T C^-1 r,       covariance = diag(s) H diag(s)
    """

    gain: Array  # (q, n): the rise in that mean, per unit of r
    factor: Array  # (q, q): the Cholesky factor of that covariance

    @classmethod
    def of(cls, nuisance: Nuisance, linear: LinearModel, later: Sequence[str]) -> "Conditional":
        """Work it out, given the names of the model's nuisances that are sampled ``later``."""
        _, covariance = widened(linear.covariance, (linear.nuisances[other] for other in later))
        sd = nuisance.sd
        spread = nuisance.response * sd
        weighted = np.linalg.solve(covariance, spread).T
        shrinkage = np.linalg.inv(np.eye(len(sd)) + weighted @ spread)
        return cls(sd[:, None] * shrinkage @ weighted, sd[:, None] * np.linalg.cholesky(shrinkage))


class Guide(NamedTuple):
    """The shape of the posterior near its peak, which only guides the changes of variables."""

    frame: Array  # (3, 3), around the peak
    ray: Ray  # the likelihood towards the peak
    prior_concentration: Array  # of the direction's prior, towards the peak
    nuisances: dict[str, Conditional]  # of each free one
    alphas: Conditional | None  # at a fixed velocity, where they are a nuisance like those

    @classmethod
    def of(cls, likelihood: Likelihood, prior: Hypothesis, peak: Peak) -> "Guide":
        """Prepare the guide, given the prior on the `free_dipole`."""
        linear, alphas = likelihood.linear, None
        names = linear.free_nuisances
        nuisances = {
            name: Conditional.of(linear.nuisances[name], linear, later=names[place + 1 :])
            for place, name in enumerate(names)
        }
        if isinstance(likelihood, DensityLikelihood):
            alphas = Conditional.of(likelihood.alphas, linear, later=names)
        return cls(
            sky.frame_around(peak.direction),
            Ray(*(np.asarray(terms[0]) for terms in likelihood.along(peak.direction[:, None]))),
            np.asarray(prior.direction_concentration @ peak.direction),
            nuisances,
            alphas,
        )

    def alphas_given(self, beta: Any) -> tuple[Any, Any]:
        """Return h/S and S of `likelihood`: the mean and precision of the decoupled alphas."""
        precision = 1 + beta**2 * self.ray.alpha_fisher
        return beta * (self.ray.alpha_score - beta * self.ray.cross_fisher) / precision, precision


def dipole_model(
    measurement: Measurement,
    priors: Priors,
    *,
    speed: dist.Distribution | None = None,
    direction_log_prior: Callable[[JaxArray], JaxArray] | None = None,
) -> None:
    """The posterior of `plain_model` in fast coordinates, for your own sampler or your own priors.

    It is for sampling the posterior alone. Its coordinates are centred on the data, so under
    ``Predictive`` it does not draw the prior: use `plain_model` for that.

    It has the sites of `plain_model`. Those that end in ``_latent``, and ``beta``, are the sampled
    coordinates. Run it in float64 (``jax.enable_x64``). If the density dipole is fitted alone,
    ``intrinsic_amplitude`` takes the place of ``beta``, and the two priors below are the dipole's.

    Args:
        measurement: From `measure`, or ``fit.measurement``.
        priors: From `make_priors`, or ``fit.priors``.
        speed: Any NumPyro distribution, to replace the prior on v/c.
        direction_log_prior: A function of the ICRS unit vector, added to the log prior.

    Examples:
        >>> import jax, numpyro
        >>> with jax.enable_x64(True), numpyro.handlers.trace() as sites:
        ...     numpyro.handlers.seed(dipole_infer.dipole_model, 0)(fit.measurement, fit.priors)
        >>> sites["direction"]["value"].shape
        (3,)
    """
    hypothesis, free = priors.dipole, free_dipole(priors.dipole)
    likelihood = likelihood_under(LinearModel.of(measurement, priors.alphas), hypothesis)
    peak = find_peak(likelihood, free)
    numbers = PriorNumbers.of(hypothesis, peak.direction)
    structure = Structure.of(hypothesis, likelihood.linear)
    prior = Distributions.of(structure, numbers, likelihood.linear)
    if speed is not None and structure.intrinsic_only:
        prior = prior._replace(intrinsic_amplitude=speed)
    elif speed is not None:
        prior = prior._replace(speed=speed)
    sites = fast_model(likelihood.linear, prior, Guide.of(likelihood, free, peak))
    if direction_log_prior is not None:
        _, direction_site = dipole_sites(structure.intrinsic_only)
        numpyro.factor("direction_log_prior", direction_log_prior(sites[direction_site]))


def fast_model(linear: LinearModel, prior: Distributions, guide: Guide) -> dict[str, Any]:
    """Run the plain model with its sites computed from latent ones, and return their values."""
    size_site, direction_site = dipole_sites(prior.intrinsic_amplitude is not None)

    def direction(latent: JaxArray) -> tuple[Any, Any]:
        # Given the speed, it is nearly von Mises-Fisher about the peak.
        beta = value(size_site)
        score = guide.ray.score + guide.alphas_given(beta)[0] @ guide.ray.alpha_score
        concentration = beta * score + guide.prior_concentration
        return onto_sphere(latent, guide.frame, jnp.hypot(concentration, _LEAST_CONCENTRATION))

    def standard_alphas(latent: JaxArray) -> tuple[Any, Any]:
        if guide.alphas is not None:
            return given_the_rest(guide.alphas, 0.0, linear.alpha_mean, latent)
        # Given the speed, they are nearly Gaussian.
        centre, precision = guide.alphas_given(value("beta"))
        decoupled = centre + latent / jnp.sqrt(precision)
        return guide.ray.rotation @ decoupled, -jnp.log(precision).sum() / 2

    def nuisance(name: str, latent: JaxArray) -> tuple[Any, Any]:
        prior_mean = linear.nuisances[name].mean
        return given_the_rest(guide.nuisances[name], prior_mean, value("alpha"), latent)

    def given_the_rest(
        conditional: Conditional, prior_mean: Any, alpha: Any, latent: JaxArray
    ) -> tuple[Any, Any]:
        # The plain model draws the nuisances in turn, so `sites` holds those before this one.
        earlier = {other: value(other) for other in linear.nuisances if other in sites}
        residual = linear.values - linear.mean(alpha, value("velocity"), earlier)
        gain, factor = conditional
        return prior_mean + gain @ residual + factor @ latent, jnp.log(jnp.diag(factor)).sum()

    def value(name: str) -> Any:
        return sites[name]["value"]

    changes = {
        direction_site: _ChangeOfVariables(f"{direction_site}_latent", 2, direction),
        "alpha_standard": _ChangeOfVariables(
            "alpha_latent", linear.alpha_factor.shape[1], standard_alphas
        ),
    }
    for name, conditional in guide.nuisances.items():
        size = len(conditional.factor)
        changes[name] = _ChangeOfVariables(f"{name}_latent", size, partial(nuisance, name))
    with numpyro.handlers.trace() as sites, numpyro.handlers.reparam(config=changes):
        statistical_model(linear, prior)
    return {name: site["value"] for name, site in sites.items()}


class _ChangeOfVariables(NamedTuple):
    """Replaces a site x by a latent z, with p(z) = p(x(z)) |dx/dz|, for NumPyro's ``reparam``."""

    latent: str
    size: int
    transform: Callable[[JaxArray], tuple[Any, Any]]  # from z to x and ln |dx/dz|

    def __call__(self, name: str, prior: dist.Distribution, observed: None) -> tuple[None, Any]:
        # The normal has no density of its own here. It tells a sampler where to start.
        start = independent_normal(jnp.zeros(self.size), 1.0).mask(False)
        value, log_jacobian = self.transform(jnp.asarray(numpyro.sample(self.latent, start)))
        numpyro.factor(f"{name}_prior", prior.log_prob(value) + log_jacobian)
        return None, value
