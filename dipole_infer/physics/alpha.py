"""The prior on the alpha coefficients, which scale each estimator's response to the velocity."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.cache import cached
from dipole_infer._support.errors import InputError
from dipole_infer.physics.selection import Selection

PAPER_ESTIMATORS = ("count", "distance", "chirp_mass")


@dataclass(frozen=True, eq=False)
class AlphaPrior:
    """A Gaussian prior on one population's alphas.

    Attributes:
        estimators: The names of the ``k`` estimators.
        fiducial: The alphas at the model's own hyperparameters, shape ``(k,)``.
        mean: Shape ``(k,)``.
        covariance: Shape ``(k, k)``. All zero for alphas that are fixed.
    """

    estimators: tuple[str, ...]
    fiducial: Array
    mean: Array
    covariance: Array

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
        return replace(self, mean=self.fiducial, covariance=np.diag((width * self.fiducial) ** 2))

    def select(self, estimators: Sequence[str]) -> "AlphaPrior":
        """Return the marginal prior of some estimators."""
        rows = [self.estimators.index(name) for name in estimators]
        covariance = self.covariance[np.ix_(rows, rows)]
        return AlphaPrior(tuple(estimators), self.fiducial[rows], self.mean[rows], covariance)

    def factor(self) -> Array:
        """Return L, shape ``(k, k)`` or ``(k, 0)``: alpha = mean + L @ standard normal."""
        if not self.latent:
            return np.zeros((len(self.mean), 0))
        variances, axes = np.linalg.eigh(self.covariance)
        # The symmetric root exists for a singular covariance too, and does not depend on the
        # signs of the eigenvectors.
        return (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T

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
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "AlphaPrior":
        """Invert `to_dict`."""
        return cls(**values)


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


def population_prior(selection: Selection) -> AlphaPrior:
    """Propagate a population's hyperpriors to the alphas of the paper's three estimators."""
    if selection.population.alpha == "unity":
        return AlphaPrior.fixed(PAPER_ESTIMATORS, np.ones(3))

    def compute() -> dict[str, Any]:
        alphas, floor = hyperprior_alphas(selection, 256), selection.population.alpha_floor
        return AlphaPrior.from_draws(PAPER_ESTIMATORS, selection.alphas(), alphas, floor).to_dict()

    return AlphaPrior.from_dict(cached("alpha", selection.key(), compute))
