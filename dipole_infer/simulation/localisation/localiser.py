"""The posterior of an event's direction and distance, with all its modes, by importance sampling.

The model is that of BAYESTAR: known masses, isotropic directions and orbits, a uniform phase and
arrival time, and a d^2 prior on the distance. BAYESTAR itself takes many seconds for a map, and a
bank needs thousands of posteriors, but only a few moments of each. This takes milliseconds.
benchmarks/against_bayestar.py compares the two.

Of the seven unknowns, `directions` samples the direction and time, and `polarisations` the
inclination and polarisation angle. The phase and distance are integrated out here. Let s be a
sample's optimal SNR at unit distance, so that rho = s / d at a distance d. Let Z be the SNR with
which it matches the data. Then, for a phase phi from the best one, the likelihood has

    ln Lambda = rho Z cos(phi) - rho^2 / 2

Its mean over phi is exp(-rho^2 / 2) I_0(rho Z), and I_0(x) is near exp(x) / sqrt(2 pi x). The
prior is d^2 dd = s^3 rho^-4 d(rho). So the posterior is proportional to

    s^3 Z^(-1/2) exp(Z^2 / 2)  rho^(-9/2) exp(-(rho - Z)^2 / 2)

Expand ln(rho) to first order about Z. Then rho is a unit normal about Z - 4.5 / Z, and integrating
over it leaves the sample's weight:

    d = s / (Z - 4.5 / Z + a unit normal),      weight = s^3 Z^-5 exp(Z^2 / 2)

That weight is then multiplied by the prior over the proposal, for each of the two sampling steps.

Evenly spread points stand in for random numbers, the same for every event, so a posterior depends
on its data alone. It is all in single precision. A change in the last bit may alter which trials
are resampled, and so move a result by some part of its sampling error.
"""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.physics.sites import Interferometers
from dipole_infer.simulation.localisation.directions import DirectionPoints, sample_directions
from dipole_infer.simulation.localisation.likelihood import LEAST_SNR, Event
from dipole_infer.simulation.localisation.matched_filter import Data
from dipole_infer.simulation.localisation.polarisations import (
    PolarisationPoints,
    sample_polarisations,
)

BATCH = 8  # events in one call, so that one compilation serves any number
_BISECTIONS = 13  # they find a median to about 1e-4 of the standard deviation


class Posteriors(NamedTuple):
    """Summaries of ``n`` posteriors.

    Attributes:
        direction: The mean of the unit vector in Earth-fixed axes, shape ``(3, n)``.
        distance: The median in Mpc.
        distance_sd: The standard deviation in Mpc.
        rank: The probability that the distance is below `localise`'s ``distance_to_rank``.
        effective_trials: The effective number of directions that were sampled.
    """

    direction: Array
    distance: Array
    distance_sd: Array
    rank: Array
    effective_trials: Array


class _Points(NamedTuple):
    directions: DirectionPoints
    polarisations: PolarisationPoints


class _Samples(NamedTuple):
    """One posterior: directions ``(3, trials)``, and distances and weights ``(states, trials)``.

    A trial is a direction and a time, and each has its own polarisation states. The weights add up
    to 1, and the distances are in the unit of `Event.sigma`.
    """

    direction: jax.Array
    distance: jax.Array
    weight: jax.Array


def localise(geometry: Interferometers, data: Data, distance_to_rank: Array) -> Posteriors:
    """Return the posteriors of ``n`` events.

    Args:
        geometry: The interferometers that took the data.
        data: Their series and sensitivities.
        distance_to_rank: In Mpc, shape ``(n,)``. It affects only `Posteriors.rank`, which is
            uniform for true distances that were drawn from the prior.
    """
    # Each event has its largest sigma as its unit of distance, to keep s^3 in single precision.
    unit = data.sigma.max(axis=1)
    sigma = (data.sigma / unit[:, None]).astype(np.float32)
    to_rank = (distance_to_rank / unit).astype(np.float32)
    tensors, positions = geometry.tensors.astype(np.float32), geometry.positions.astype(np.float32)

    events, batches = len(unit), []
    with jax.enable_x64(False):
        for start in range(0, events, BATCH):
            rows = np.arange(start, start + BATCH) % events  # repeats fill up the last batch
            batch = data.series[rows], sigma[rows], to_rank[rows]
            batches.append(_summarise_batch(batch, tensors, positions, _points()))
    direction, median, sd, rank, effective_trials = (
        np.concatenate(column).astype(float)[:events] for column in zip(*batches, strict=True)
    )
    # One site sees the same from the mirrored source at the antipode, so the mean is exactly zero.
    direction[_seen_from_one_site(geometry, data)] = 0
    return Posteriors(direction.T, median * unit, sd * unit, rank, effective_trials)


def _seen_from_one_site(geometry: Interferometers, data: Data) -> Array:
    """Say for each event whether all the interferometers that were on stand in one place."""
    sites = np.where(data.sigma > 0, geometry.site, np.nan)
    return np.nanmin(sites, axis=1) == np.nanmax(sites, axis=1)


@cache
def _points() -> _Points:
    return _Points(DirectionPoints.spread(), PolarisationPoints.spread())


@jax.jit
def _summarise_batch(
    batch: tuple[jax.Array, ...], tensors: jax.Array, positions: jax.Array, points: _Points
) -> tuple[jax.Array, ...]:
    """Localise each event of a batch in turn. Return the fields of `Posteriors`, events first."""

    def summarise_event(row: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        series, sigma, distance_to_rank = row
        samples = _sample_posterior(Event(series, sigma, tensors, positions), points)
        return _summarise(samples, distance_to_rank)

    return jax.lax.map(summarise_event, batch)


def _sample_posterior(event: Event, points: _Points) -> _Samples:
    """Return weighted samples of one event's posterior, by the two formulas of this module."""
    sky = sample_directions(event, points.directions)
    states = sample_polarisations(sky.trials, sky.ridge, points.polarisations)
    snr = jnp.maximum(jnp.sqrt(states.snr_squared), LEAST_SNR)
    distance = states.unit_snr / (snr - 4.5 / snr + points.polarisations.normal)

    exponent = states.snr_squared / 2 + sky.log_prior_ratio
    weight = jnp.exp(exponent - exponent.max()) * states.prior_ratio * states.unit_snr**3 / snr**5
    return _Samples(sky.trials.direction, distance, weight / weight.sum())


def _summarise(samples: _Samples, distance_to_rank: jax.Array) -> tuple[jax.Array, ...]:
    """Return the fields of `Posteriors` for one event."""
    mean = (samples.weight * samples.distance).sum()
    sd = jnp.sqrt((samples.weight * (samples.distance - mean) ** 2).sum())
    # A median always lies within a standard deviation of the mean.
    median = _median_distance(samples, mean - sd, mean + sd)
    rank = _probability_below(samples, distance_to_rank)
    trial_weight = samples.weight.sum(axis=0)
    effective_trials = 1 / (trial_weight @ trial_weight)  # Kish's formula
    return samples.direction @ trial_weight, median, sd, rank, effective_trials


def _probability_below(samples: _Samples, distance: jax.Array) -> jax.Array:
    return jnp.where(samples.distance < distance, samples.weight, 0).sum()


def _median_distance(samples: _Samples, low: jax.Array, high: jax.Array) -> jax.Array:
    """Find the median between two bounds by bisection, which is quicker in JAX than a sort."""

    def bisect(_: int, bounds: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        low, high = bounds
        middle = (low + high) / 2
        too_near = _probability_below(samples, middle) < 0.5
        return jnp.where(too_near, middle, low), jnp.where(too_near, high, middle)

    low, high = jax.lax.fori_loop(0, _BISECTIONS, bisect, (low, high))
    return (low + high) / 2
