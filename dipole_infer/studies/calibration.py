"""Simulation-based calibration of the whole chain: priors, events, estimators, NUTS."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.cache import cached
from dipole_infer._support.campaign import Campaign, Workers
from dipole_infer._support.errors import InputError, require_count
from dipole_infer._support.messages import option
from dipole_infer.config.hypotheses import dipole_sites, free_dipole, is_intrinsic_only
from dipole_infer.config.model import Model
from dipole_infer.config.options import DEFAULT_DRAWS, DEFAULT_WARMUP, FitOptions
from dipole_infer.estimators.isotropy import SIGNIFICANCE
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.estimators.response.sky_posteriors import ONE_SITE, posterior_prior
from dipole_infer.inference.assumptions import make_priors
from dipole_infer.inference.quadrature import posterior_on_grid
from dipole_infer.physics.alpha import (
    PAPER_ESTIMATORS,
    AlphaPrior,
    hyperprior_alphas,
    hyperprior_points,
    population_prior,
)
from dipole_infer.physics.population import Population
from dipole_infer.physics.selection import Selection
from dipole_infer.results.fit import versions
from dipole_infer.results.summary import FORMAT
from dipole_infer.simulation.hosts import follow_up, host_count
from dipole_infer.simulation.localisation.bank_store import prepare_banks
from dipole_infer.simulation.mock import Scenario, event_counts
from dipole_infer.studies.mocks import measure_realisation, realisation_seed, with_mock_hosts

LEVELS = (0.5, 0.9)
_THINNING = 4
_POOL = 1024


def credible_levels(quantity: str, ranks: Array) -> Array:
    """Return the smallest credible level whose interval, or region, holds each truth."""
    return ranks if quantity.endswith("direction") else np.abs(2 * ranks - 1)


@dataclass(frozen=True, eq=False)
class _Pool:
    """Populations spread over the hyperpriors, from which truths are drawn.

    Calibration needs truths from the very prior that the fits use, which is Gaussian in the alphas.
    The hyperpriors' own alphas have that mean and covariance but a flatter top, so the alphas are
    drawn first, and then the population that comes nearest to them.
    """

    selection: Selection
    prior: AlphaPrior
    points: Array
    alphas: Array
    shift: Array  # what sky posteriors add to the alphas

    @classmethod
    def of(cls, selection: Selection) -> "_Pool":
        alphas = cached(
            "pool", selection.key(), lambda: hyperprior_alphas(selection, _POOL).tolist()
        )
        points = hyperprior_points(selection, _POOL)
        prior = population_prior(selection)
        shift = posterior_prior(selection).fiducial - prior.fiducial
        return cls(selection, prior, points, np.array(alphas), shift)

    def fitted_prior(self) -> AlphaPrior:
        """Return the fits' prior, without the bank's error: like the floor, it is never drawn."""
        return self.prior.plus(AlphaPrior.fixed(PAPER_ESTIMATORS, self.shift))

    def draw(self, random: np.random.Generator) -> Population:
        index = random.integers(len(self.points))
        if self.prior.latent:
            wanted = self.prior.mean + self.prior.factor() @ random.standard_normal(3)
            index = (((self.alphas - wanted) / self.prior.sd) ** 2).sum(axis=1).argmin()
        return self.selection.population.drawn(self.points[index])


@dataclass(frozen=True, eq=False)
class _Trial:
    model: Model
    pools: Mapping[str, _Pool]
    events: Mapping[str, int]
    covariance_scale: float
    seed: int

    def __call__(self, index: int) -> dict[str, Any]:
        from dipole_infer.inference.sampler import sample

        seed = realisation_seed(self.seed, index)
        random, prior = np.random.default_rng(seed), self.model.prior
        beta, direction, intrinsic = (values[0] for values in prior.draw(random, 1))
        populations = {name: pool.draw(random) for name, pool in self.pools.items()}
        universe = self.model.model_copy(update={"populations": populations})
        scenario = Scenario(universe, self.events, beta * direction, intrinsic, self.model)
        measurement = measure_realisation(scenario, seed, self.model, "paper")
        measurement = self._distorted(with_mock_hosts(measurement, scenario, seed, self.model))
        alphas = {name: self.pools[name].fitted_prior() for name in measurement.populations}
        priors = make_priors(measurement, model=self.model, alpha_prior=alphas)
        posterior = posterior_on_grid(measurement, priors)
        sites, statistics = sample(
            posterior.likelihood,
            prior,
            posterior.peak,
            seed=seed,
            warmup=DEFAULT_WARMUP,
            draws=DEFAULT_DRAWS,
            threads=1,
        )
        draws = {name: np.concatenate(chains[:, ::_THINNING]) for name, chains in sites.items()}

        ranks = {}
        size_site, direction_site = dipole_sites(is_intrinsic_only(prior))
        true_size, true_direction = beta, direction
        if is_intrinsic_only(prior):
            true_size = np.linalg.norm(intrinsic)
            true_direction = intrinsic / true_size
        if posterior.hypothesis.speed.fixed is None:
            ranks[size_site] = (draws[size_site] < true_size).mean()
        if posterior.hypothesis.fixed_direction is None:
            density = posterior.sky_density(np.vstack([true_direction, draws[direction_site]]).T)
            ranks[direction_site] = (density[1:] > density[0]).mean()
        selections = universe.selections()
        for column in np.flatnonzero(priors.latent_channels):
            name, estimator = measurement.channels[column].split(":")
            true_alpha = (selections[name].alphas() + self.pools[name].shift)[
                PAPER_ESTIMATORS.index(estimator)
            ]
            ranks[f"alpha {name}:{estimator}"] = (draws["alpha"][:, column] < true_alpha).mean()
        if prior.intrinsic.sd > 0:
            shares = (draws["intrinsic"] < intrinsic).mean(axis=0)
            ranks |= {f"intrinsic {axis}": share for axis, share in zip("xyz", shares, strict=True)}
        divergences = int(statistics["diverging"].sum())
        return {"ranks": ranks, "divergences": divergences, "hosts": measurement.hosts is not None}

    def _distorted(self, measurement: Measurement) -> Measurement:
        populations = {
            name: replace(part, covariance=self.covariance_scale * part.covariance)
            for name, part in measurement.populations.items()
        }
        if (hosts := measurement.hosts) is not None:
            covariance = self.covariance_scale * hosts.fit.covariance
            hosts = replace(hosts, fit=hosts.fit._replace(covariance=covariance))
        return replace(measurement, populations=populations, hosts=hosts)


def run_calibration(
    model: Model,
    options: FitOptions,
    years: float | None,
    events: Mapping[str, float] | None,
    realisations: int,
    covariance_scale: float,
    workers: Workers | None,
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Run the calibration that `calibrate` documents. Return its summary and its ranks."""
    count, seed = require_count("--realisations", realisations, 20), options.seed
    if not 0 < covariance_scale < math.inf:
        raise InputError(
            f"{option('--covariance-scale')} must be positive, not {covariance_scale}."
        )
    model = options.applied_to(model)
    if model.network.one_site:
        raise InputError(f"{ONE_SITE} So there is nothing to calibrate; add a detector elsewhere.")
    if free_dipole(model.prior).fixed_velocity is not None:
        raise InputError("The prior fixes the velocity, so there is nothing to calibrate. Free it.")
    floorless = {name: part.replace(alpha_floor=0.0) for name, part in model.populations.items()}
    model = model.replace(populations=floorless)
    counts = event_counts(model, years, events)
    prepare_banks(model, counts, workers)
    pools = {name: _Pool.of(s) for name, s in model.selections().items() if name in counts}
    settings: dict[str, Any] = {
        "events": counts,
        "realisations": count,
        "covariance_scale": covariance_scale,
        "seed": seed,
    }
    if (assumed := follow_up(model)) is not None:
        host_count(model, counts)  # refuses too many before the campaign starts
        settings["hosts"] = assumed.model_dump()
    with Campaign(["calibrate", settings, model.model_dump(mode="json")], workers) as campaign:
        trials = campaign.run(
            "Calibrating", _Trial(model, pools, counts, covariance_scale, seed), count
        )
    ranks = {
        name: np.array([trial["ranks"][name] for trial in trials]) for name in trials[0]["ranks"]
    }
    divergences = sum(trial["divergences"] for trial in trials)
    summary = {
        "format": FORMAT,
        "kinematics": model.kinematics,
        **judge(ranks),
        "divergences": divergences,
        "settings": {"model": model.name} | settings,
        "provenance": {"versions": versions()},
    }
    if assumed is not None:
        summary["with_hosts"] = sum(trial["hosts"] for trial in trials)
    return summary, ranks


def judge(ranks: Mapping[str, Array]) -> dict[str, Any]:
    """Test each quantity's coverage, and the uniformity of its ranks."""
    from scipy.stats import kstest

    quantities, failures = {}, []
    for name, values in ranks.items():
        entry = {"rank_p_value": float(kstest(values, "uniform").pvalue)}
        if entry["rank_p_value"] < SIGNIFICANCE / len(ranks):
            failures.append(f"the ranks of {name} are not uniform")
        for level in LEVELS:
            covered = float((credible_levels(name, values) < level).mean())
            error = math.sqrt(level * (1 - level) / len(values))
            entry |= {f"coverage{100 * level:.0f}": covered, f"error{100 * level:.0f}": error}
            if abs(covered - level) > 3 * error:
                failures.append(f"the {level:.0%} interval of {name} covers {covered:.0%}")
        quantities[name] = entry
    return {"passed": not failures, "failures": failures, "quantities": quantities}
