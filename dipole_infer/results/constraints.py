"""What constraints and hosts add to a summary: each source alone, and isotropy from all."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.config.constraints import Constraint
from dipole_infer.estimators.hosts.measurement import HOSTS, HostMeasurement
from dipole_infer.estimators.hosts.regression import PARAMETERS
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.blocks import INTRINSIC, blocks_of, constraint_rows
from dipole_infer.inference.likelihood import Likelihood
from dipole_infer.inference.linear import LinearModel
from dipole_infer.results.agreement import Allowance, LeastSquares, fit_groups
from dipole_infer.results.checks import chi_squared_test, predictive_p_value
from dipole_infer.results.summary import (
    ChiSquared,
    ConstraintSummary,
    EventsAlone,
    HostsSummary,
    Isotropy,
    Outlier,
    Vector,
)

_EVENTS = ""  # the label of the estimators' rows, which no constraint can have as its name


def constraint_isotropy(constraints: Sequence[Constraint]) -> ChiSquared:
    """Test constraints against v = D = 0, in just the ways that v or D could move each one.

    A constraint of many values thus adds at most six degrees of freedom, and its scatter about a
    dipole is left to the goodness of fit.
    """
    from scipy.linalg import block_diag

    measurement = Measurement({}, constraints=tuple(constraints))
    linear = LinearModel.of(measurement, {})
    shift, covariance = linear.without_nuisances()
    responses = [
        np.hstack([block.fixed_response, block.nuisances[INTRINSIC].response])
        for block in blocks_of(measurement)
    ]
    dipoles = LeastSquares.of(block_diag(*responses), covariance)
    pulls = dipoles.solver @ (linear.values - shift) / dipoles.sd
    return chi_squared_test(float(pulls @ pulls), len(pulls))


def joint_isotropy(events: Isotropy, constraints: Sequence[Constraint]) -> Isotropy:
    """Add the chi-squared of the constraints to that of the events, which is independent of it.

    That of a few events is not chi-squared distributed. So where there are sign flips, it is
    replaced by the value that has their p.
    """
    from scipy.stats import chi2

    outside = constraint_isotropy(constraints)
    own = events.chi2 if events.p_sign_flip is None else chi2.isf(events.p_sign_flip, events.dof)
    joint = chi_squared_test(float(own) + outside.chi2, events.dof + outside.dof)
    return Isotropy(**joint.to_dict())


def sources_alone(
    measurement: Measurement,
    linear: LinearModel,
    allowance: Allowance,
    expected: Array,
    events: Isotropy,
) -> tuple[dict[str, Any], dict[str, ChiSquared]]:
    """Return what each constraint, the hosts and the events say alone, and whether they agree.

    Args:
        measurement: With its constraints or hosts.
        linear: Of all of it.
        allowance: That of its fit.
        expected: The mean of every row for each posterior draw, shape ``(..., n)``.
        events: The test of isotropy on the events.

    Returns:
        Entries of the `Summary`, and entries of its `Agreement`.
    """
    rows = constraint_rows(measurement)
    if measurement.populations:
        rows[_EVENTS] = np.arange(measurement.values.size)
    fits, all_agree = fit_groups(linear, rows, allowance)
    entries: dict[str, Any] = {"events_alone": None}
    agreement = {}
    if measurement.populations:
        entries["events_alone"] = EventsAlone(best_fit=fits.get(_EVENTS), isotropy=events)
    if measurement.constraints:
        agreement["constraints"] = all_agree
        entries["constraints"] = {
            constraint.name: ConstraintSummary(
                size=len(constraint.values),
                best_fit=fits.get(constraint.name),
                isotropy=constraint_isotropy([constraint]),
                predictive=predictive_p_value(linear, expected, rows[constraint.name]),
            )
            for constraint in measurement.constraints
        }
    if measurement.hosts is not None:
        entries["hosts"] = _hosts_alone(measurement.hosts, Likelihood(linear, allowance.intrinsic))
    if measurement.hosts is not None and measurement.populations:
        pair = {name: rows[name] for name in (_EVENTS, HOSTS)}
        _, agreement["hosts"] = fit_groups(linear, pair, allowance)
    return entries, agreement


def _hosts_alone(hosts: HostMeasurement, whole: Likelihood) -> HostsSummary:
    fit, used = hosts.fit, hosts.used
    worst = np.abs(fit.pulls).argmax()
    # The mean over the axes of the hosts' Fisher matrix, in units of the whole fit's.
    share = np.trace(np.linalg.inv(whole.fisher @ fit.covariance)) / 3
    return HostsSummary(
        events=len(used),
        simulated=int(used.simulated.sum()),
        velocity=fit.velocity.tolist(),
        sd=np.sqrt(np.diag(fit.covariance)).tolist(),
        covariance=fit.covariance.tolist(),
        **chi_squared_test(fit.chi_squared, len(used) - PARAMETERS).to_dict(),
        isotropy=constraint_isotropy([hosts.as_constraint()]),
        depth=fit.depth,
        information_share=min(share, 1.0),
        monopole=Vector(mean=fit.monopole.tolist(), sd=fit.monopole_sd.tolist()),
        worst=Outlier(name=str(used.label[worst]), pull=fit.pulls[worst]),
        settings=hosts.settings.model_dump(exclude_none=True),
        inputs=hosts.reading.inputs,
    )
