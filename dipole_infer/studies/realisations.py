"""Posteriors and Bayes factors of many realisations, by the quadrature that `fit` uses."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.config.hypotheses import Hypothesis
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.likelihood import Likelihood
from dipole_infer.inference.linear import LinearModel
from dipole_infer.inference.peak import estimate_peak, find_peak
from dipole_infer.inference.quadrature import COARSE, FINE, Quadrature, integrate
from dipole_infer.physics import sky

_SCORES = np.array([-1.6448536, 0, 1.6448536])
_HERMITE_NODES = 5  # on each axis


@dataclass(frozen=True, eq=False)
class Realisations:
    """The ``values`` of every row of one linear model, shape ``(realisations, n)``."""

    linear: LinearModel
    values: Array
    is_round: bool = True  # whether the error is about the same along every axis. Few hosts' is not

    @classmethod
    def of(cls, measurement: Measurement, priors: Priors) -> "Realisations":
        """Return the one realisation that a measurement is."""
        linear = LinearModel.of(measurement, priors.alphas)
        return cls(linear, linear.values[None], is_round=measurement.hosts is None)

    def _posteriors(self, hypothesis: Hypothesis) -> Iterable[Quadrature]:
        # Forecasts have nearly uniform exposure, for which the coarse grid about the estimated peak
        # is good to 0.03 in ln B at worst.
        locate, resolution = (estimate_peak, COARSE) if self.is_round else (find_peak, FINE)
        shared = Likelihood(self.linear, hypothesis.intrinsic)
        for likelihood in map(shared.observing, self.values):
            yield integrate(likelihood, hypothesis, locate(likelihood, hypothesis), resolution)

    def ln_bayes(self, hypothesis: Hypothesis) -> Array:
        """Return ln B against isotropy, for each realisation."""
        if (velocity := hypothesis.fixed_velocity) is not None:
            return Likelihood(self.linear, hypothesis.intrinsic).observing(self.values).at(velocity)
        return np.array([posterior.ln_bayes for posterior in self._posteriors(hypothesis)])

    def ln_bayes_if_narrow(self, hypothesis: Hypothesis) -> Array:
        """Return ln B of a prior that is a small blob in velocity, for all realisations at once.

        Their posteriors are then nearly one Gaussian, shifted by about its own width, so they can
        share Gauss-Hermite nodes. Any other prior gets `ln_bayes`.
        """
        speed, direction = hypothesis.speed.normal, hypothesis.direction
        if not (speed and direction and 0 < direction.sd <= 10 and speed[0] > 5 * speed[1]):
            return self.ln_bayes(hypothesis)
        shared = Likelihood(self.linear, hypothesis.intrinsic)
        frame, across = sky.frame_around(direction.vector), speed[0] * np.radians(direction.sd)
        precision = frame / np.array([across, across, speed[1]]) ** 2 @ frame.T
        covariance = np.linalg.inv(precision + shared.fisher)
        typical = shared.observing(self.values.mean(axis=0)).best_fit()
        centre = covariance @ (precision @ (speed[0] * direction.vector) + shared.fisher @ typical)
        factor = np.linalg.cholesky(covariance)

        nodes, weights = np.polynomial.hermite_e.hermegauss(_HERMITE_NODES)
        index = np.indices((_HERMITE_NODES,) * 3).reshape(3, -1)
        velocities = centre[:, None] + factor @ nodes[index]
        beta = np.linalg.norm(velocities, axis=0)
        log_weights = (np.log(weights) + nodes**2 / 2)[index].sum(axis=0) + np.linalg.slogdet(
            factor
        )[1]
        log_weights += hypothesis.speed.log_density(beta) - 2 * np.log(beta)
        log_weights += hypothesis.direction_log_density(velocities / beta)
        likelihood = shared.observing(self.values)
        return np.logaddexp.reduce([likelihood.at(v) for v in velocities.T] + log_weights[:, None])

    def outcomes(self, priors: Priors, hypotheses: Iterable[str]) -> dict[str, Array]:
        """Return what a fit of each realisation would report."""
        rows = [
            (
                p.speed_moments()[1],
                *p.speed_at_scores(_SCORES),
                p.sky_area(0.9),
                *p.likelihood.best_fit(),
            )
            for p in self._posteriors(priors.dipole)
        ]
        columns = np.array(rows)
        names = ("sd_beta", "lower_beta", "median_beta", "upper_beta", "area90")
        results = dict(zip(names, columns[:, :5].T, strict=True)) | {"best_fit": columns[:, 5:]}
        return results | {f"ln_bayes_{n}": self.ln_bayes(priors.hypotheses[n]) for n in hypotheses}
