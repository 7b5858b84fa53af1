"""Everything that a fit assumes before it sees the estimators."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.config.hypotheses import Hypothesis
from dipole_infer.physics.alpha import AlphaPrior, cross_covariance, symmetric_root


@dataclass(frozen=True, eq=False)
class Priors:
    """The priors of one fit.

    Attributes:
        dipole: The prior on the velocity, and on an intrinsic dipole, that is sampled.
        alphas: For each population of the Measurement, in its order and with its estimators.
        hypotheses: The rival priors whose evidences are compared.
        thresholded: The populations whose alphas are not fixed at 1 by the model.
        own: The populations whose alphas the user gave.
        runs: Private. The names of any combined runs, which their populations' labels start with.

    Examples:
        >>> print(fit.priors.dipole)
        v/c uniform on [0, 0.05], any direction
    """

    dipole: Hypothesis
    alphas: Mapping[str, AlphaPrior]
    hypotheses: Mapping[str, Hypothesis]
    thresholded: tuple[str, ...] = ()
    own: tuple[str, ...] = ()
    runs: tuple[str, ...] = ()

    @property
    def latent_channels(self) -> Array:
        """Which alphas are free to vary, as a mask over the Measurement's channels."""
        return np.array([sd > 0 for prior in self.alphas.values() for sd in prior.sd], dtype=bool)

    def draw_alphas(self, random: np.random.Generator, size: int) -> Array:
        """Draw every channel's alpha, shape ``(size, channels)``."""
        mean, factor = stacked_alphas(self.alphas, self.runs)
        return mean + random.standard_normal((size, factor.shape[1])) @ factor.T

    def with_alpha_width(self, width: float) -> "Priors":
        """Give the `thresholded` alphas independent Gaussians of this relative width."""
        alphas = {
            name: prior.with_relative_width(width) if name in self.thresholded else prior
            for name, prior in self.alphas.items()
        }
        return replace(self, alphas=alphas)

    def to_dict(self) -> dict[str, Any]:
        """Return plain values, for JSON."""
        return {
            "dipole": self.dipole.model_dump(mode="json", exclude_none=True),
            "thresholded": list(self.thresholded),
            "own": list(self.own),
            "runs": list(self.runs),
            "alphas": {name: prior.to_dict() for name, prior in self.alphas.items()},
            "hypotheses": {
                name: hypothesis.model_dump(mode="json", exclude_none=True)
                for name, hypothesis in self.hypotheses.items()
            },
        }

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Priors":
        """Invert `to_dict`."""
        return cls(
            Hypothesis.model_validate(values["dipole"]),
            {name: AlphaPrior.from_dict(prior) for name, prior in values["alphas"].items()},
            {name: Hypothesis.model_validate(item) for name, item in values["hypotheses"].items()},
            tuple(values["thresholded"]),
            tuple(values.get("own", ())),
            tuple(values.get("runs", ())),
        )


def run_label(run: str, population: str) -> str:
    """Name a population of one of several observing runs that are fitted together."""
    return f"{run}/{population}"


def population_of(label: str, runs: Collection[str]) -> str:
    """Invert `run_label`, given the runs' names. Any other label is the population itself."""
    run, slash, population = label.partition("/")
    is_of_a_run = slash and (run in runs or re.fullmatch(r"run\d+", run))
    return population if is_of_a_run else label


def stacked_alphas(alphas: Mapping[str, AlphaPrior], runs: Collection[str]) -> tuple[Array, Array]:
    """Return the mean ``(channels,)`` and L ``(channels, p)``: alpha = mean + L @ normal.

    Populations are independent. One population's alphas are correlated between observing runs.
    """

    def block(first: str, second: str) -> Array:
        if first == second:
            return alphas[first].covariance
        if population_of(first, runs) == population_of(second, runs):
            return cross_covariance(alphas[first], alphas[second])
        return np.zeros((len(alphas[first].mean), len(alphas[second].mean)))

    if not alphas:  # a fit of constraints alone
        return np.zeros(0), np.zeros((0, 0))
    mean = np.concatenate([prior.mean for prior in alphas.values()])
    covariance = np.block([[block(first, second) for second in alphas] for first in alphas])
    free = np.diag(covariance) > 0
    factor = np.zeros((len(mean), free.sum()))
    factor[free] = symmetric_root(covariance[np.ix_(free, free)])
    return mean, factor
