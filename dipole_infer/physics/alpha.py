"""The prior on the alpha coefficients, which scale each estimator's response to the velocity.

A population's hyperparameters are uncertain. Its alphas are computed at points spread over their
priors, and the Gaussian with the same mean and covariance is the prior of a fit.

Observing runs that are fitted together share some of that uncertainty. So a prior also records its
causes: independent unit normal variables, each with a name and an effect b on the alphas. Its
covariance is the sum of b b^T, and two runs covary through the names that both have. Saved fits
hold those names, so they must never be respelled.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.cache import cached, digest_of
from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer.physics.population import Hyperprior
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
    # Each cause's effect b, shape (k,), by name.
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
                f"{option('--alpha-sigma')} is a relative width from 0 to 1, not {width}. "
                "Use 0.1 for 10%."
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
        label = digest_of(other.to_dict())[:12]
        effects = zip(self.estimators, symmetric_root(other.covariance), strict=True)
        causes = {f"term {label} of {name}": effect for name, effect in effects}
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
    """Return the symmetric L with L L^T = covariance. Unlike Cholesky's, it may be singular.

    It has no negative eigenvalue, which makes it unique. Its rows b serve as the effects of causes,
    since the sum of b b^T is the covariance.
    """
    variances, axes = np.linalg.eigh(covariance)
    return (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T


def cross_covariance(first: AlphaPrior, second: AlphaPrior) -> Array:
    """Return the covariance of one run's alphas with another's, from the causes that they share."""
    total = np.zeros((len(first.mean), len(second.mean)))
    if _causes_add_up(first) and _causes_add_up(second):
        for name in sorted(first._causes.keys() & second._causes.keys()):
            total += np.outer(first._causes[name], second._causes[name])
    return total


def _causes_add_up(prior: AlphaPrior) -> bool:
    """Say whether the causes give the covariance. They do not, once a user has edited that."""
    total = sum(np.outer(effect, effect) for effect in prior._causes.values())
    return np.allclose(total, prior.covariance, atol=1e-10)


def hyperprior_points(selection: Selection, count: int) -> Array:
    """Spread ``count`` (a power of two) rows of quantiles evenly, for `Population.drawn`."""
    population = selection.population
    dimensions = len(population.hyperpriors) + (population.sampled is not None)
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
    If the points are samples of a hyperposterior or of a table, each has a rest of its own, which
    runs with the same point share.
    """
    population = selection.population
    prior = AlphaPrior.from_draws(estimators, fiducial, draws, population.alpha_floor)
    deviations = draws - draws.mean(axis=0)

    causes, unexplained = {}, deviations
    if population.hyperpriors:
        hyperpriors = dict(sorted(population.hyperpriors.items()))
        points = hyperprior_points(selection, len(draws))[:, -len(hyperpriors) :]
        scores = _standard_scores(list(hyperpriors.values()), points)
        # The scores are orthonormal, so these are the slopes of a least-squares fit.
        effects = scores @ deviations / len(draws)
        unexplained = deviations - scores.T @ effects
        for (key, hyperprior), effect in zip(hyperpriors.items(), effects, strict=True):
            causes[f"{key} {hyperprior}"] = effect

    network_label = digest_of(selection.network.model_dump(mode="json"))[:12]
    selection_label = digest_of(selection.key())[:12]
    floors = population.alpha_floor * np.eye(len(estimators))
    for name, floor in zip(estimators, floors, strict=True):
        causes[f"floor of {name} in {network_label}"] = floor
    if population.sampled is None:
        rests = symmetric_root(unexplained.T @ unexplained / len(draws))
        for name, rest in zip(estimators, rests, strict=True):
            causes[f"rest of {name} in {selection_label}"] = rest
    else:
        samples_label = population.sampled.key()["digest"][:12]
        for index, rest in enumerate(unexplained / np.sqrt(len(draws))):
            causes[f"point {index} of {len(draws)} in {samples_label}"] = rest
    return replace(prior, _causes=causes)


def _standard_scores(hyperpriors: Sequence[Hyperprior], points: Array) -> Array:
    """Return the hyperparameters with mean 0 and covariance 1, shape ``(hyperpriors, points)``.

    A finite set of points leaves them slightly correlated. Dividing by the symmetric root of that
    correlation removes it, and moves each as little as possible.
    """
    values = np.empty(points.T.shape)
    for row, hyperprior in enumerate(hyperpriors):
        values[row] = [hyperprior.quantile(probability) for probability in points[:, row]]
    values -= values.mean(axis=1, keepdims=True)
    values /= values.std(axis=1, keepdims=True)
    correlation = values @ values.T / len(points)
    return np.linalg.solve(symmetric_root(correlation), values)


def _points_for(selection: Selection) -> int:
    """Return how many points give a prior's widths to a few per cent.

    A full waveform makes each four times dearer, and 64 will do if they are spread evenly over
    hyperpriors. Samples are random, and need more. Runs must have the same ones, to share them.
    """
    return 64 if selection.network.waveform and selection.population.sampled is None else 256


def population_prior(selection: Selection) -> AlphaPrior:
    """Propagate a population's hyperpriors to the alphas of the paper's three estimators."""
    if selection.population.alpha == "unity":
        return AlphaPrior.fixed(PAPER_ESTIMATORS, np.ones(3))

    def compute() -> dict[str, Any]:
        draws = hyperprior_alphas(selection, _points_for(selection))
        prior = prior_from_hyperpriors(selection, PAPER_ESTIMATORS, selection.alphas(), draws)
        return prior.to_dict()

    return AlphaPrior.from_dict(cached("alpha", selection.key(), compute))
