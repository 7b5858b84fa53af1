"""Tests of isotropy: of the dipole by chi-squared, and of the exposure. See also `sign_flips`."""

from collections.abc import Mapping

import numpy as np

from dipole_infer.estimators.measurement import Measurement
from dipole_infer.estimators.response.directions import POINT, mean_square, second_moment
from dipole_infer.estimators.summing.sums import Sums

SIGNIFICANCE = 0.003  # the p-value below which anything is called a departure
_MAX_EXPOSURE_CONTRAST = 0.05


def chi_squared_p_value(chi_squared: float, degrees_of_freedom: int) -> float:
    """Return the chance of a larger value. With no degree of freedom there is nothing to test."""
    from scipy.special import chdtrc

    return float(chdtrc(degrees_of_freedom, max(chi_squared, 0))) if degrees_of_freedom > 0 else 1.0


def chi_squared_against_zero(measurement: Measurement) -> tuple[float, int]:
    """Return y^T Sigma^-1 y and its degrees of freedom."""
    total = sum(
        part.values.ravel() @ np.linalg.solve(part.covariance, part.values.ravel())
        for part in measurement.populations.values()
    )
    return float(total), measurement.values.size


def reason_for_empirical(sums: Mapping[str, Sums]) -> str | None:
    """Say why the analytic covariance would be wrong for these events, if it would.

    The sums are those of unwindowed weights. Bingham's statistic tests whether the exposure is
    uniform. If so, it is chi-squared with five degrees of freedom. With e the eigenvalues of
    3 <m m^T> - I, it is

        (15N/2) trace((<m m^T> - I/3)^2) = (5N/6) sum of e^2
    """
    for name, part in sums.items():
        if mean_square(part) < POINT:
            return "the directions are means of sky posteriors"
        departures = 3 * np.linalg.eigvalsh(second_moment(part)) - 1
        bingham = 5 / 6 * part.events * (departures**2).sum()
        contrast = np.abs(departures).max()
        if contrast > _MAX_EXPOSURE_CONTRAST and chi_squared_p_value(bingham, 5) < SIGNIFICANCE:
            return (
                f"the {name} exposure is not uniform (second moment {contrast:.0%} from isotropic)"
            )
    return None
