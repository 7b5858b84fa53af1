"""Could an error of timing or phase at one site have made the dipole?"""

import math
from collections.abc import Iterator

from dipole_infer._support.messages import option
from dipole_infer.estimators.isotropy import SIGNIFICANCE
from dipole_infer.inference.blocks import beside_events
from dipole_infer.results.calibration_errors import shift_matters, what_is_safe
from dipole_infer.results.constraints import joint_isotropy
from dipole_infer.results.summary import CalibrationTests, Isotropy, Summary
from dipole_infer.results.warnings.findings import Findings, p_value_text

SURVIVES = 0.05  # the largest p of isotropy, with the shift free, at which a detection stands


def calibration_could_explain(found: Findings) -> Iterator[str]:
    """Doubt a fit that leaves out a shift which the events show, or which would explain them."""
    tests = found.summary.checks.calibration
    if tests is None:
        return
    if found.summary.calibration:
        if tests.along_baselines.p_value < SIGNIFICANCE:
            yield (
                "The positions are shifted in the Earth's axes, but not along the baselines "
                f"({p_value_text(tests.along_baselines.p_value)}), so the fitted shift may not "
                "take out the false dipole along the pole. Check that the times are GPS seconds, "
                "and that the model has the right sites."
            )
        else:
            yield from _left_over_could_explain(found.summary)
    elif tests.no_shift.p_value < SIGNIFICANCE:
        yield (
            "The positions are shifted along a vector that is fixed in the Earth "
            f"({p_value_text(tests.no_shift.p_value)}), as by an error of timing or phase at one "
            f"site. Its polar part makes a false dipole. {_advice(tests)}"
        )
    elif found.summary.isotropy.rejected and _is_explained(found, tests):
        yield (
            "An error of timing or phase at one site makes a false dipole along the Earth's axis. "
            "If one is allowed for, the data are consistent with isotropy "
            f"({p_value_text(_with_shift_free(found, tests).p_value)}). {_advice(tests)}"
        )


def _left_over_could_explain(summary: Summary) -> Iterator[str]:
    """Doubt a polar part that is not zero, and is no more than a fitted shift may have left."""
    if not (systematic := summary.polar_systematic):
        return
    polar, sd = summary.best_fit.velocity[2], summary.best_fit.sd[2]
    if summary.density is not None:
        polar, sd = summary.density.best_fit.dipole[2], summary.density.best_fit.sd[2]
    if systematic > sd and 2 * sd < abs(polar) < 3 * math.hypot(systematic, sd):
        yield (
            f"The fitted shift takes a calibration error out only roughly, and may leave "
            f"{systematic:.2g} along the Earth's axis. That could be all of the {polar:.2g} +- "
            f"{sd:.2g} that the fit finds there. Quote only the equatorial part (ICRS x and y), or "
            "mend the timing and phase at the detectors."
        )


def _with_shift_free(found: Findings, tests: CalibrationTests) -> Isotropy:
    events = Isotropy(**tests.isotropy.to_dict())
    others = beside_events(found.measurement)
    return joint_isotropy(events, others) if others else events


def _is_explained(found: Findings, tests: CalibrationTests) -> bool:
    with_shift = _with_shift_free(found, tests)
    return with_shift.p_value > SURVIVES and shift_matters(found.summary.isotropy, with_shift)


def _advice(tests: CalibrationTests) -> str:
    if safe := what_is_safe(tests):
        return safe
    return f"Pass {option('--calibration', True)}, to fit that shift beside the velocity."
