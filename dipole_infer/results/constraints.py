"""What a fit with constraints adds to its summary: each source alone, and isotropy from all."""

from collections.abc import Sequence

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.config.constraints import Constraint
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.blocks import INTRINSIC, blocks_of, constraint_rows
from dipole_infer.inference.linear import LinearModel
from dipole_infer.results.agreement import Allowance, LeastSquares, fit_groups
from dipole_infer.results.checks import chi_squared_test, predictive_p_value
from dipole_infer.results.summary import (
    ChiSquared,
    ConstraintSummary,
    EventsAlone,
    Isotropy,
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
) -> tuple[dict[str, ConstraintSummary], EventsAlone | None, ChiSquared]:
    """Return what each constraint says alone, what the events do, and the test that all agree.

    Args:
        measurement: With its constraints.
        linear: Of all of it.
        allowance: That of its fit.
        expected: The mean of every row for each posterior draw, shape ``(..., n)``.
        events: The test of isotropy on the events.
    """
    rows = constraint_rows(measurement)
    if measurement.populations:
        rows[_EVENTS] = np.arange(measurement.values.size)
    fits, agreement = fit_groups(linear, rows, allowance)
    summaries = {
        constraint.name: ConstraintSummary(
            size=len(constraint.values),
            best_fit=fits.get(constraint.name),
            isotropy=constraint_isotropy([constraint]),
            predictive=predictive_p_value(linear, expected, rows[constraint.name]),
        )
        for constraint in measurement.constraints
    }
    if not measurement.populations:
        return summaries, None, agreement
    return summaries, EventsAlone(best_fit=fits.get(_EVENTS), isotropy=events), agreement
