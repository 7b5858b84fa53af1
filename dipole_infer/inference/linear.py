"""The linear Gaussian model of all the data, which samplers, evidences and forecasts all read."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.config.constraints import Nuisance, widened
from dipole_infer.config.hypotheses import Intrinsic
from dipole_infer.config.priors import stacked_alphas
from dipole_infer.estimators.measurement import Measurement, run_names
from dipole_infer.inference.blocks import INTRINSIC, OWN_NUISANCE, Block, blocks_of, density_dipole
from dipole_infer.physics.alpha import AlphaPrior


class LinearModel(NamedTuple):
    """The ``n`` rows of every `Block`, stacked, with the priors of their alphas and nuisances.

        y ~ Normal(alpha R v + E v + sum of N theta, Sigma)
        alpha = mean + L a,     a ~ Normal(0, 1),     theta ~ Normal(its mean, its sd)

    There are ``c`` alphas, one for each channel, and ``p`` of them are free. Vectors are ICRS, and
    v is in units of c. It holds only arrays, so compiled code can take it as an argument.
    """

    values: Array  # y, (n,)
    covariance: Array  # Sigma, (n, n)
    response: Array  # R, (n, 3)
    alpha_of_row: Array  # (n, c), of zeros and ones
    fixed_response: Array  # E, (n, 3)
    nuisances: dict[str, Nuisance]  # each with its response N, (n, q), and its prior
    alpha_mean: Array  # (c,)
    alpha_factor: Array  # L, (c, p)

    @classmethod
    def of(cls, measurement: Measurement, alphas: Mapping[str, AlphaPrior]) -> "LinearModel":
        """Stack a measurement's blocks. The density dipole is zero until `under` frees it."""
        from scipy.linalg import block_diag

        priors = {}
        for name, part in measurement.populations.items():
            if name not in alphas or not set(part.estimators) <= set(alphas[name].estimators):
                raise InputError(f"Give an alpha prior for {name}: {', '.join(part.estimators)}.")
            priors[name] = alphas[name].select(part.estimators)
        alpha_mean, alpha_factor = stacked_alphas(priors, run_names(measurement.runs))
        if not (blocks := blocks_of(measurement)):
            raise InputError("This Measurement is empty. Give it a population or a constraint.")
        names = sorted({name for block in blocks for name in block.nuisances})
        return cls(
            values=np.concatenate([block.values for block in blocks]),
            covariance=block_diag(*(block.covariance for block in blocks)),
            response=np.vstack([block.response for block in blocks]),
            alpha_of_row=block_diag(*(block.alpha_of_row for block in blocks)),
            fixed_response=np.vstack([block.fixed_response for block in blocks]),
            nuisances={name: _stacked_nuisance(name, blocks) for name in names},
            alpha_mean=alpha_mean,
            alpha_factor=alpha_factor,
        )

    def under(self, intrinsic: Intrinsic) -> "LinearModel":
        """Return the model with a hypothesis's prior on the density dipole."""
        dipole = density_dipole(self.nuisances[INTRINSIC].response, intrinsic)
        return self._replace(nuisances=self.nuisances | {INTRINSIC: dipole})

    @property
    def free_nuisances(self) -> tuple[str, ...]:
        """The names of those whose priors have a width, in the order that they are sampled."""
        return tuple(name for name in sorted(self.nuisances) if self.nuisances[name].sd.any())

    def mean(self, alpha: Any, velocity: Any, nuisances: Mapping[str, Any]) -> Any:
        """Return alpha R v + E v + sum of N theta, shape ``(..., n)``, for NumPy or JAX arrays.

        Args:
            alpha: Shape ``(..., c)``.
            velocity: Shape ``(..., 3)``.
            nuisances: By name, each of shape ``(..., q)``. One that is absent takes its prior mean.
        """
        mean = (alpha @ self.alpha_of_row.T) * (velocity @ self.response.T)
        mean = mean + velocity @ self.fixed_response.T
        for name, nuisance in self.nuisances.items():
            mean = mean + nuisances.get(name, nuisance.mean) @ nuisance.response.T
        return mean

    def without_nuisances(self) -> tuple[Array, Array]:
        """Return the values' shift ``(n,)`` and covariance, with the nuisances integrated out."""
        return widened(self.covariance, self.nuisances.values())

    def design(self) -> Array:
        """Return T, shape ``(n, 1 + p, 3)``: nuisances apart, the mean is (T @ v) @ (1, a).

        So T[:, 0] is the response to v at the mean alphas, and the rest is its change with each a.
        """
        alpha_terms = self.alpha_of_row @ np.column_stack([self.alpha_mean, self.alpha_factor])
        design = alpha_terms[:, :, None] * self.response[:, None, :]
        design[:, 0] += self.fixed_response
        return design

    def noise(self, random: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Draw the scatter of the values about their mean, shape ``(*shape, n)``."""
        normal = random.standard_normal((*shape, len(self.covariance)))
        return normal @ np.linalg.cholesky(self.covariance).T


def _stacked_nuisance(name: str, blocks: Sequence[Block]) -> Nuisance:
    """Return one nuisance's prior, and the response of every row to it."""
    first, *others = (block.nuisances[name] for block in blocks if name in block.nuisances)
    for other in others:
        if not (np.array_equal(other.mean, first.mean) and np.array_equal(other.sd, first.sd)):
            raise InputError(
                f"The nuisance {name.removeprefix(OWN_NUISANCE)!r} has two different priors. Give "
                "it the same one wherever it is shared, or rename one."
            )
    responses = []
    for block in blocks:
        if name in block.nuisances:
            responses.append(block.nuisances[name].response)
        else:
            responses.append(np.zeros((len(block.values), len(first.sd))))
    return first._replace(response=np.vstack(responses))
