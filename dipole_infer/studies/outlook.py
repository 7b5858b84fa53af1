"""Gaussian realisations of a future catalogue and its hosts, for any length of observing."""

from dataclasses import dataclass, replace

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.config.constraints import Constraint
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.hosts.measurement import HOSTS
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.blocks import INTRINSIC
from dipole_infer.inference.linear import LinearModel
from dipole_infer.simulation.hosts import expected_hosts
from dipole_infer.simulation.mock import Scenario
from dipole_infer.studies.expected import rescaled
from dipole_infer.studies.future_hosts import FutureHosts
from dipole_infer.studies.realisations import Realisations


@dataclass(frozen=True, eq=False)
class Outlook:
    """The luck of ``r`` realisations of a scenario, which stays as the scenario is lengthened.

    Attributes:
        expected: The response and covariance of its ``n`` estimator values.
        mean: Their true mean, shape ``(n,)``.
        noise: Their scatter about it, shape ``(r, n)``.
        hosts: The follow-up, if the model has one.
        host_count: The hosts that the scenario has.
        host_luck: Standard normals for the velocity from the hosts, shape ``(r, 3)``.
    """

    scenario: Scenario
    expected: Measurement
    priors: Priors
    mean: Array
    noise: Array
    hosts: FutureHosts | None
    host_count: float
    host_luck: Array

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        expected: Measurement,
        priors: Priors,
        hosts: FutureHosts | None,
        random: np.random.Generator,
        count: int,
    ) -> "Outlook":
        """Draw ``count`` realisations, with the alphas at their fiducial values."""
        linear = LinearModel.of(expected, priors.alphas)
        alphas = np.concatenate([prior.fiducial for prior in priors.alphas.values()])
        mean = linear.mean(alphas, scenario.velocity, {INTRINSIC: scenario.intrinsic})
        noise, host_luck = linear.noise(random, (count,)), random.standard_normal((count, 3))
        host_count = expected_hosts(scenario.model, scenario.events)
        return cls(scenario, expected, priors, mean, noise, hosts, host_count, host_luck)

    def without_noise(self) -> "Outlook":
        """Return the one realisation that has the true mean."""
        return replace(self, noise=0 * self.noise[:1], host_luck=0 * self.host_luck[:1])

    def host_covariances(self, factor: float = 1) -> list[Array | None]:
        """Return that of the hosts' velocity on each sky, or None where there are too few."""
        return [None] if self.hosts is None else self.hosts.covariances(factor * self.host_count)

    def after(self, factor: float) -> list[Realisations]:
        """Return the realisations after ``factor`` times the scenario, a group for each sky."""
        parts = {name: rescaled(part, factor) for name, part in self.expected.populations.items()}
        events = replace(self.expected, populations=parts)
        values = self.mean + self.noise / np.sqrt(factor)
        covariances, velocity = self.host_covariances(factor), self.scenario.velocity
        shares = np.array_split(np.arange(len(values)), len(covariances))

        groups = []
        for rows, covariance in zip(shares, covariances, strict=True):
            measurement, own = events, values[rows]
            if covariance is not None:
                hosts = Constraint(HOSTS, velocity, covariance, frame="icrs")
                measurement = replace(events, constraints=(hosts,))
                from_hosts = velocity + self.host_luck[rows] @ np.linalg.cholesky(covariance).T
                own = np.hstack([own, from_hosts])
            if len(rows):
                linear = LinearModel.of(measurement, self.priors.alphas)
                groups.append(Realisations(linear, own, is_round=covariance is None))
        return groups
