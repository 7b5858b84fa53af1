"""Everything that a fit assumes before it sees the estimators."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.config.hypotheses import Hypothesis
from dipole_infer.physics.alpha import AlphaPrior


@dataclass(frozen=True, eq=False)
class Priors:
    """The priors of one fit.

    Attributes:
        dipole: The prior on the velocity, and on an intrinsic dipole, that is sampled.
        alphas: For each population of the Measurement, in its order and with its estimators.
        hypotheses: The rival priors whose evidences are compared.
        thresholded: The populations whose alphas are not fixed at 1 by the model.
    """

    dipole: Hypothesis
    alphas: Mapping[str, AlphaPrior]
    hypotheses: Mapping[str, Hypothesis]
    thresholded: tuple[str, ...] = ()

    @property
    def latent_channels(self) -> Array:
        """Which alphas are free to vary, as a mask over the Measurement's channels."""
        return np.concatenate([prior.sd > 0 for prior in self.alphas.values()])

    def draw_alphas(self, random: np.random.Generator, size: int) -> Array:
        """Draw every channel's alpha, shape ``(size, channels)``."""
        mean, factor = stacked_alphas(self.alphas)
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
        )


def block_diagonal(blocks: list[Array]) -> Array:
    """Join matrices, any of which may have no columns, along the diagonal."""
    return np.block(
        [
            [a if i == j else np.zeros((len(a), b.shape[1])) for j, b in enumerate(blocks)]
            for i, a in enumerate(blocks)
        ]
    )


def stacked_alphas(alphas: Mapping[str, AlphaPrior]) -> tuple[Array, Array]:
    """Return the mean ``(channels,)`` and L ``(channels, p)``: alpha = mean + L @ normal."""
    mean = np.concatenate([prior.mean for prior in alphas.values()])
    return mean, block_diagonal([prior.factor() for prior in alphas.values()])
