"""The size and the direction of a fitted dipole, whether it is the velocity or a density dipole."""

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.config.hypotheses import Hypothesis, Intrinsic
from dipole_infer.inference.likelihood import likelihood_under
from dipole_infer.inference.quadrature import Quadrature, evidence
from dipole_infer.physics import sky
from dipole_infer.results.checks import chi_squared_test
from dipole_infer.results.summary import (
    AmplitudePosterior,
    DipoleFit,
    DirectionPosterior,
    IntrinsicPosterior,
    Vector,
)

_QUANTILES = {"lower": 0.05, "median": 0.5, "limit90": 0.9, "upper": 0.95}


def vector_of(draws: Array) -> Vector:
    """Return the mean and the width of draws with shape ``(chain, draw, size)``."""
    return Vector(mean=draws.mean(axis=(0, 1)).tolist(), sd=draws.std(axis=(0, 1)).tolist())


def direction_at(peak: Array, area50: float, area90: float) -> DirectionPosterior:
    """Return the direction that peaks at an ICRS unit vector. Areas are in square degrees."""
    ra, dec = sky.degrees(peak)
    longitude, latitude = sky.degrees(sky.to_galactic(peak))
    return DirectionPosterior(ra=ra, dec=dec, l=longitude, b=latitude, area50=area50, area90=area90)


def direction_of(posterior: Quadrature) -> DirectionPosterior:
    """Return the direction of the dipole that a quadrature runs over."""
    return direction_at(posterior.peak.direction, posterior.sky_area(0.5), posterior.sky_area(0.9))


def size_quantile(posterior: Quadrature, probability: float) -> float:
    """Return the size of that dipole below which the posterior has this probability."""
    from scipy.special import ndtri

    return float(posterior.speed_at_scores(ndtri(probability)))


def density_alone(prior: Hypothesis, posterior: Quadrature, draws: Array) -> IntrinsicPosterior:
    """Describe a density dipole that was fitted at a fixed velocity.

    Its limit comes from the quadrature, since that of 4000 draws would move by 0.01 with the seed.
    """
    quantiles = {name: size_quantile(posterior, level) for name, level in _QUANTILES.items()}
    mean, sd = posterior.speed_moments()
    best, fisher = posterior.likelihood.best_fit(), posterior.likelihood.fisher
    without = prior.replace(intrinsic=Intrinsic())
    ln_bayes, _ = evidence(likelihood_under(posterior.likelihood.linear, without), without)
    return IntrinsicPosterior(
        **vector_of(draws).to_dict(),
        amplitude=AmplitudePosterior(mean=mean, sd=sd, **quantiles),
        direction=direction_of(posterior),
        best_fit=DipoleFit(
            dipole=best.tolist(),
            sd=np.sqrt(np.diag(np.linalg.inv(fisher))).tolist(),
            p_value=chi_squared_test(float(best @ fisher @ best), 3).p_value,
        ),
        ln_bayes_without=ln_bayes,
    )


def density_beside_velocity(draws: Array) -> IntrinsicPosterior:
    """Describe a density dipole with a Gaussian prior, from its draws ``(chain, draw, 3)``.

    The area of a region is the mean of 1/p over the draws inside it, for the density p on the sky.
    That density is the one of a Gaussian with the draws' mean and covariance.
    """
    vectors = np.concatenate(draws)
    sizes = np.linalg.norm(vectors, axis=1)
    quantiles = {name: float(np.quantile(sizes, level)) for name, level in _QUANTILES.items()}
    directions = vectors / sizes[:, None]
    density = _sky_density(directions, vectors.mean(axis=0), np.cov(vectors.T))

    def area(level: float) -> float:
        inside = density >= np.quantile(density, 1 - level)
        return float((1 / density[inside]).sum() / len(density)) * sky.SQUARE_DEGREES_PER_STERADIAN

    return IntrinsicPosterior(
        **vector_of(draws).to_dict(),
        amplitude=AmplitudePosterior(mean=sizes.mean(), sd=sizes.std(), **quantiles),
        direction=direction_at(directions[density.argmax()], area(0.5), area(0.9)),
    )


def _sky_density(directions: Array, mean: Array, covariance: Array) -> Array:
    """Return the density per steradian of a Gaussian vector's direction, at unit vectors (n, 3).

    It is the integral of r^2 Normal(r n) over r. With the precision P, a = n.P.n and
    t = n.P.mean / sqrt(a), that is

        sqrt(det P) / (2 pi a^1.5) exp((t^2 - mean.P.mean) / 2) [(1 + t^2) Phi(t) + t phi(t)]
    """
    from scipy.stats import norm

    precision = np.linalg.inv(covariance)
    a = ((directions @ precision) * directions).sum(axis=1)
    t = directions @ precision @ mean / np.sqrt(a)
    across = np.exp((t**2 - mean @ precision @ mean) / 2)
    along = (1 + t**2) * norm.cdf(t) + t * norm.pdf(t)
    return np.sqrt(np.linalg.det(precision)) / (2 * np.pi * a**1.5) * across * along
