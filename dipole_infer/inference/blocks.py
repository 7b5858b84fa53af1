"""Gaussian blocks: the one form in which any kind of data enters a fit.

A block is ``n`` values that are Gaussian, and linear in all that is fitted:

    y ~ Normal(alpha R v + E v + sum over nuisances of N theta, Sigma)

A population's estimators are one block, a `Constraint` is another, and the hosts are a third.
Blocks are independent of each other, given v and the nuisances. To add a kind of data, write the
function that makes its block and list it in `blocks_of`. Evidences, sampling and the checks then
serve it.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.config.constraints import Constraint, Nuisance
from dipole_infer.config.hypotheses import Intrinsic
from dipole_infer.estimators.measurement import Measurement, PopulationMeasurement
from dipole_infer.inference.calibration_shift import Shift, shift_of
from dipole_infer.physics import sky

# The density dipole D is the nuisance of this name. Its prior differs between hypotheses.
INTRINSIC = "intrinsic"
# A constraint's own nuisances start with this, which keeps them clear of every other variable.
OWN_NUISANCE = "nuisance_"
# The calibration shift of every population that has one, as the theta of `calibration_shift`.
CALIBRATION = "calibration_standard"


class Block(NamedTuple):
    """The terms of that equation, for ``k`` alphas. Vectors are ICRS, and v is in units of c."""

    values: Array  # y, (n,)
    covariance: Array  # Sigma, (n, n)
    response: Array  # R, (n, 3): the response to v that an alpha scales
    alpha_of_row: Array  # (n, k): a row has 1 in the column of its alpha, if it has one
    fixed_response: Array  # E, (n, 3): the response to v that none scales
    nuisances: Mapping[str, Nuisance]  # by name. Blocks that use one name share the parameters


def density_dipole(response: Array, prior: Intrinsic) -> Nuisance:
    """Return D as a nuisance, given the response Q to it, shape ``(n, 3)``."""
    return Nuisance(response, sd=np.full(3, prior.sd), mean=prior.mean)


def population_block(part: PopulationMeasurement) -> Block:
    """Return a population's estimators, with three rows and one alpha for each."""
    response = part.response.reshape(-1, 3)
    intrinsic_response = part.intrinsic_response.reshape(-1, 3)
    fixed_response = np.zeros_like(response)
    if part.fixed_response is not None:
        fixed_response += part.fixed_response.reshape(-1, 3)
    if part.kinematics == "full":
        # Events that arrive faster from ahead act as a density dipole D = v.
        fixed_response += intrinsic_response
    return Block(
        values=part.values.ravel(),
        covariance=part.covariance,
        response=response,
        alpha_of_row=np.eye(len(part.estimators)).repeat(3, axis=0),
        fixed_response=fixed_response,
        nuisances={INTRINSIC: density_dipole(intrinsic_response, Intrinsic())},
    )


def constraint_block(constraint: Constraint) -> Block:
    """Return a constraint, which has no alphas, with its responses turned to ICRS axes."""
    size = len(constraint.values)
    # R acts on vectors in the constraint's frame, so R @ rotation acts on those in ICRS.
    rotation = sky.to_galactic(np.eye(3)) if constraint.frame == "galactic" else np.eye(3)
    nuisances = {OWN_NUISANCE + name: own for name, own in constraint.nuisances.items()}
    nuisances[INTRINSIC] = density_dipole(constraint.intrinsic_response @ rotation, Intrinsic())
    return Block(
        values=constraint.values,
        covariance=constraint.covariance,
        response=np.zeros((size, 3)),
        alpha_of_row=np.zeros((size, 0)),
        fixed_response=constraint.response @ rotation,
        nuisances=nuisances,
    )


def shifts_of(measurement: Measurement) -> dict[str, Shift]:
    """Return the calibration shift of each population whose shift is fitted."""
    return {
        label: shift_of(part, part.baselines)
        for label, part in measurement.populations.items()
        if part.baselines is not None
    }


def _with_shifts(blocks: Mapping[str, Block], shifts: Mapping[str, Shift]) -> dict[str, Block]:
    """Give the blocks one nuisance, in which each population responds to its own parameters."""
    mean = np.concatenate([shift.nuisance.mean for shift in shifts.values()])
    changed, start = dict(blocks), 0
    for label, shift in shifts.items():
        block, size = blocks[label], len(shift.nuisance.mean)
        response = np.zeros((len(block.values), len(mean)))
        response[:, start : start + size] = shift.nuisance.response
        nuisance = Nuisance(response, sd=np.ones(len(mean)), mean=mean)
        changed[label] = block._replace(nuisances={**block.nuisances, CALIBRATION: nuisance})
        start += size
    return changed


def beside_events(measurement: Measurement) -> list[Constraint]:
    """Return the constraints, and last the Gaussian of any hosts."""
    hosts = [] if measurement.hosts is None else [measurement.hosts.as_constraint()]
    return [*measurement.constraints, *hosts]


def blocks_of(measurement: Measurement) -> list[Block]:
    """Return the block of each population, and then those `beside_events`."""
    populations = {name: population_block(part) for name, part in measurement.populations.items()}
    if shifts := shifts_of(measurement):
        populations = _with_shifts(populations, shifts)
    return [*populations.values(), *map(constraint_block, beside_events(measurement))]


def channel_rows(measurement: Measurement) -> dict[str, Array]:
    """Return the three rows that each estimator has among the stacked blocks."""
    return {name: 3 * index + np.arange(3) for index, name in enumerate(measurement.channels)}


def constraint_rows(measurement: Measurement) -> dict[str, Array]:
    """Return the rows that each constraint, and any hosts, have among the stacked blocks."""
    rows, start = {}, measurement.values.size
    for constraint in beside_events(measurement):
        rows[constraint.name] = start + np.arange(len(constraint.values))
        start += len(constraint.values)
    return rows
