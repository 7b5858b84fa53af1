"""Populations whose events have sky posteriors: which can be measured, and with what alphas."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dipole_infer._support.errors import InputError, Notice
from dipole_infer.estimators.measurement import PopulationMeasurement
from dipole_infer.estimators.plan import Plan, Remarks
from dipole_infer.estimators.population import Weighed
from dipole_infer.estimators.response.sky_posteriors import (
    ONE_SITE,
    can_localise,
    paper_posterior_response,
    posterior_response,
)
from dipole_infer.estimators.summing.sums import Sums
from dipole_infer.physics.alpha import UNKNOWN_POPULATION_WIDTH, AlphaPrior, population_prior
from dipole_infer.physics.network import Network

POINT = 1 - 1e-6  # the least mean of |m|^2 that point positions can have, after rounding
_NO_DIRECTION = 1e-12


def mean_square(sums: Sums) -> float:
    """Return the mean of |m|^2, from the sums of unwindowed weights, whose first feature is 1."""
    return float(np.trace(sums.value_tensor[0]) / sums.events)


def with_directions(sums: Mapping[str, Sums], network: Network) -> tuple[list[str], Remarks]:
    """Return the populations in which enough events have any direction: one site gives m = 0."""
    blind = [
        name
        for name, part in sums.items()
        if mean_square(part) < POINT
        and np.linalg.eigvalsh(part.value_tensor[0])[0] < _NO_DIRECTION * part.events
    ]
    reason = "too few events have a mean direction other than zero, as one site alone gives"
    if len(blind) == len(sums):
        cause = ONE_SITE if network.one_site else f"No dipole can be measured: {reason}."
        raise InputError(f"{cause} Use events that two sites or more have seen.")
    message = f"Left out, as {reason}: {', '.join(blind)}."
    remarks: Remarks = [Notice("population-left-out", message)] if blind else []
    return [name for name in sums if name not in blind], remarks


def with_localisation(
    part: PopulationMeasurement, square: float, plan: Plan, weighed: Weighed, covariance: str
) -> PopulationMeasurement:
    """Let the response and the alphas allow for the network's localisation, where they can.

    ``square`` is the catalogue's mean of |m|^2. Point positions keep the alphas of selection alone.
    """
    part, selection = replace(part, mean_square=square), plan.selection
    if square > POINT or covariance != "empirical" or not (selection and can_localise(selection)):
        return part
    if weighed.has_own_alphas:
        try:
            found = posterior_response(selection, weighed.weights)
        except KeyError:  # a user's weight needs a column that mocks lack; the fit warns of it
            return part
        unity = AlphaPrior.fixed(part.estimators, np.ones(len(part.estimators)))
        width = 0 if selection.population.alpha == "unity" else UNKNOWN_POPULATION_WIDTH
        prior = (part.weighted_alpha or unity.with_relative_width(width)).select(part.estimators)
        shift = found.shift(prior)
        part = replace(part, weighted_alpha=prior.plus(shift))
    else:
        found = paper_posterior_response(selection)
        shift = found.shift(population_prior(selection))
    measured = part.measured_alpha and part.measured_alpha.select(part.estimators).plus(shift)
    return replace(found.corrected(part), measured_alpha=measured)
