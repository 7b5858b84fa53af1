"""The prior on the alpha coefficients, which scale each estimator's response to the velocity."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.cache import cached, digest_of
from dipole_infer._support.errors import InputError
from dipole_infer.physics.selection import Selection

PAPER_ESTIMATORS = ("count", "distance", "chirp_mass")
UNKNOWN_POPULATION_WIDTH = 0.2  # of alphas that no model gives


@dataclass(frozen=True, eq=False)
class AlphaPrior:
    """A Gaussian prior on one population's alphas.

    Attributes:
        estimators: The names of the ``k`` estimators.
        fiducial: The alphas at the model's own hyperparameters, shape ``(k,)``.
        mean: Shape ``(k,)``.
        covariance: Shape ``(k, k)``. All zero for alphas that are fixed.

    Examples:
        >>> prior = dipole_infer.alpha_priors()["bns"]
        >>> prior.with_relative_width(0.1).select(["count"]).sd.round(2)
        array([0.11])
    """

    estimators: tuple[str, ...]
    fiducial: Array
    mean: Array
    covariance: Array
    # The covariance as a sum of b b^T over named, independent causes. Two observing runs whose
    # priors name the same cause have correlated alphas.
    _causes: Mapping[str, Array] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "estimators", tuple(self.estimators))
        size = len(self.estimators)
        for name, shape in (("fiducial", (size,)), ("mean", (size,)), ("covariance", (size, size))):
            values = np.array(getattr(self, name), dtype=float)
            if values.shape != shape or not np.isfinite(values).all():
                raise InputError(f"An AlphaPrior's {name} must be finite, with shape {shape}.")
            object.__setattr__(self, name, values)
        symmetric = np.allclose(self.covariance, self.covariance.T, atol=1e-12)
        if not symmetric or np.linalg.eigvalsh(self.covariance)[0] < -1e-12:
            raise InputError(
                "An AlphaPrior's covariance must be symmetric, with no negative variance."
            )

    @classmethod
    def fixed(cls, estimators: Sequence[str], values: Sequence[float] | Array) -> "AlphaPrior":
        """Return a prior with no freedom."""
        mean = np.array(values, dtype=float)
        return cls(tuple(estimators), mean, mean, np.zeros((len(mean), len(mean))))

    @classmethod
    def from_draws(
        cls, estimators: Sequence[str], fiducial: Array, draws: Array, floor: float
    ) -> "AlphaPrior":
        """Summarise alphas of shape ``(draws, k)``, and add an independent ``floor``."""
        covariance = np.cov(draws.T, bias=True) + floor**2 * np.eye(len(estimators))
        return cls(tuple(estimators), fiducial, draws.mean(axis=0), covariance)

    @property
    def sd(self) -> Array:
        """The standard deviations, shape ``(k,)``."""
        return np.sqrt(np.diag(self.covariance))

    @property
    def latent(self) -> bool:
        """Whether any alpha is free to vary."""
        return bool(self.covariance.any())

    def correlation(self) -> Array:
        """Return the correlation matrix, shape ``(k, k)``, with zeros for a fixed alpha."""
        scale = np.where(self.sd > 0, self.sd, np.inf)
        return self.covariance / np.outer(scale, scale)

    def with_relative_width(self, width: float) -> "AlphaPrior":
        """Return independent Gaussians about the fiducial values. A width of 0 fixes them."""
        if not 0 <= width <= 1:
            raise InputError(
                f"--alpha-sigma is a relative width from 0 to 1, not {width}. Use 0.1 for 10%."
            )
        spread = np.diag(width * self.fiducial)
        causes = {
            f"width of {name} about {alpha:.3f}": row
            for name, alpha, row in zip(self.estimators, self.fiducial, spread, strict=True)
        }
        return replace(self, mean=self.fiducial, covariance=spread**2, _causes=causes)

    def select(self, estimators: Sequence[str]) -> "AlphaPrior":
        """Return the marginal prior of some estimators."""
        rows = [self.estimators.index(name) for name in estimators]
        covariance = self.covariance[np.ix_(rows, rows)]
        causes = {name: effect[rows] for name, effect in self._causes.items()}
        return AlphaPrior(
            tuple(estimators), self.fiducial[rows], self.mean[rows], covariance, causes
        )

    def plus(self, other: "AlphaPrior") -> "AlphaPrior":
        """Return the prior of these alphas plus an independent term with the prior ``other``."""
        other = other.select(self.estimators)
        # Runs that add the very same term share its error.
        label, effects = digest_of(other.to_dict())[:12], symmetric_root(other.covariance)
        causes = {f"term {label} of {n}": e for n, e in zip(self.estimators, effects, strict=True)}
        return AlphaPrior(
            self.estimators,
            self.fiducial + other.fiducial,
            self.mean + other.mean,
            self.covariance + other.covariance,
            {**self._causes, **causes},
        )

    def factor(self) -> Array:
        """Return L, shape ``(k, k)`` or ``(k, 0)``: alpha = mean + L @ standard normal."""
        if not self.latent:
            return np.zeros((len(self.mean), 0))
        return symmetric_root(self.covariance)

    def by_estimator(self) -> dict[str, dict[str, Any]]:
        """Return each alpha's ``fiducial``, ``mean``, ``sd`` and ``correlation``."""
        return {
            name: {
                "fiducial": float(self.fiducial[row]),
                "mean": float(self.mean[row]),
                "sd": float(self.sd[row]),
                "correlation": dict(
                    zip(self.estimators, self.correlation()[row].tolist(), strict=True)
                ),
            }
            for row, name in enumerate(self.estimators)
        }

    def to_dict(self) -> dict[str, Any]:
        """Return plain lists, for JSON."""
        arrays = ("estimators", "fiducial", "mean", "covariance")
        values = {name: np.asarray(getattr(self, name)).tolist() for name in arrays}
        if self._causes:
            values["causes"] = {name: effect.tolist() for name, effect in self._causes.items()}
        return values

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "AlphaPrior":
        """Invert `to_dict`."""
        causes = {name: np.array(effect) for name, effect in values.get("causes", {}).items()}
        arrays = {name: array for name, array in values.items() if name != "causes"}
        return cls(**arrays, _causes=causes)


def symmetric_root(covariance: Array) -> Array:
    """Return L with L L^T = covariance. It exists for a singular one too, and is unique."""
    variances, axes = np.linalg.eigh(covariance)
    return (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T


def cross_covariance(first: AlphaPrior, second: AlphaPrior) -> Array:
    """Return the covariance of one run's alphas with another's, from the causes that they share."""

    def explained(prior: AlphaPrior) -> bool:  # not so, once a user has edited the covariance
        total = sum(np.outer(effect, effect) for effect in prior._causes.values())
        return np.allclose(total, prior.covariance, atol=1e-10)

    total = np.zeros((len(first.mean), len(second.mean)))
    if explained(first) and explained(second):
        for name in sorted(first._causes.keys() & second._causes.keys()):
            total += np.outer(first._causes[name], second._causes[name])
    return total


def hyperprior_points(selection: Selection, count: int) -> Array:
    """Spread ``count`` (a power of two) rows of quantiles evenly over the hyperpriors."""
    dimensions = len(selection.population.hyperpriors)
    if dimensions == 0:
        return np.zeros((1, 0))
    from scipy.stats import qmc

    # Moving the Sobol points to the middles of their strata keeps every margin symmetric.
    return qmc.Sobol(dimensions, scramble=False).random(count) + 0.5 / count


def hyperprior_alphas(selection: Selection, count: int) -> Array:
    """Return the alphas at each of the `hyperprior_points`, shape ``(points, 3)``."""
    return np.array(
        [selection.drawn(point).alphas() for point in hyperprior_points(selection, count)]
    )


def prior_from_hyperpriors(
    selection: Selection, estimators: Sequence[str], fiducial: Array, draws: Array
) -> AlphaPrior:
    """Summarise the alphas at the `hyperprior_points`, shape ``(points, k)``, and name the causes.

    Each hyperparameter's linear effect is shared with any run that has the same hyperprior. The
    floor is shared with runs of the same network, and the small rest with identical runs alone.
    """
    population = selection.population
    prior = AlphaPrior.from_draws(estimators, fiducial, draws, population.alpha_floor)
    causes, rest = {}, draws - draws.mean(axis=0)
    points = hyperprior_points(selection, len(draws))
    if population.hyperpriors:
        hyperpriors = sorted(population.hyperpriors.items())
        values = np.array(
            [[*map(h.quantile, p)] for (_, h), p in zip(hyperpriors, points.T, strict=True)]
        )
        values -= values.mean(axis=1, keepdims=True)
        values /= values.std(axis=1, keepdims=True)
        scores = np.linalg.solve(symmetric_root(values @ values.T / len(draws)), values)
        effects = scores @ rest / len(draws)
        causes = {
            f"{key} {h}": effect for (key, h), effect in zip(hyperpriors, effects, strict=True)
        }
        rest = rest - scores.T @ effects
    network, whole = (
        digest_of(selection.network.model_dump(mode="json")),
        digest_of(selection.key()),
    )
    floors = population.alpha_floor * np.eye(len(estimators))
    rests = symmetric_root(rest.T @ rest / len(draws))
    for name, floor, remainder in zip(estimators, floors, rests, strict=True):
        causes[f"floor of {name} in {network[:12]}"] = floor
        causes[f"rest of {name} in {whole[:12]}"] = remainder
    return replace(prior, _causes=causes)


def population_prior(selection: Selection) -> AlphaPrior:
    """Propagate a population's hyperpriors to the alphas of the paper's three estimators."""
    if selection.population.alpha == "unity":
        return AlphaPrior.fixed(PAPER_ESTIMATORS, np.ones(3))

    def compute() -> dict[str, Any]:
        # A full waveform makes each point four times dearer; 64 give the widths to a few per cent.
        draws = hyperprior_alphas(selection, 64 if selection.network.waveform else 256)
        prior = prior_from_hyperpriors(selection, PAPER_ESTIMATORS, selection.alphas(), draws)
        return prior.to_dict()

    return AlphaPrior.from_dict(cached("alpha", selection.key(), compute))
