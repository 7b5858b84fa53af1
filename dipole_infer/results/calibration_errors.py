"""Could a calibration error have made the dipole? The tests, and the fit that allows for one.

`inference.calibration_shift` has the model: a shift s of every position, fixed in the Earth.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer.config.constraints import widened
from dipole_infer.config.model import Model
from dipole_infer.estimators.measurement import Measurement, PopulationMeasurement
from dipole_infer.inference.assumptions import origins_of
from dipole_infer.inference.calibration_shift import earth_fixed_residuals, shift_of
from dipole_infer.inference.likelihood import Likelihood
from dipole_infer.results.checks import chi_squared_test
from dipole_infer.results.summary import CalibrationTests, ChiSquared

# If the span of the baselines comes this near the pole, the polar part of s can be ten times its
# equatorial part, which then says next to nothing of it.
_LARGEST_POLAR_SQUARE = 0.99
# A real shift lies only roughly along the baselines. In the localiser's own data, the false dipole
# that a fit leaves is up to this share of what it takes out: by the dimensions of their span.
_LEFT_OVER = {1: 0.6, 2: 0.2, 3: 0.0}
_STILL_SAFE = "only the equatorial part of a dipole (ICRS x and y) is safe from a calibration error"


class _Statistic(NamedTuple):
    chi_squared: float
    dof: float


def baselines_by_population(measurement: Measurement, model: Model) -> dict[str, Array]:
    """Return the `Network.baselines` of each population whose network has two sites or more."""
    origins = origins_of(measurement, model).items()
    networks = {label: origin.model.network for label, origin in origins}
    return {label: each.baselines for label, each in networks.items() if each.several_sites}


def with_calibration(measurement: Measurement, model: Model, *, fitted: bool) -> Measurement:
    """Return the same estimators, with their calibration shift to be fitted, or to be zero."""
    baselines = baselines_by_population(measurement, model) if fitted else {}
    if fitted:
        _require_sites_and_times(measurement, baselines)

    def marked(parts: Mapping[str, PopulationMeasurement]) -> dict[str, PopulationMeasurement]:
        return {name: replace(part, baselines=baselines.get(name)) for name, part in parts.items()}

    survey = replace(measurement.survey, shells=marked(measurement.survey.shells))
    return replace(measurement, populations=marked(measurement.populations), survey=survey)


def _require_sites_and_times(measurement: Measurement, baselines: Mapping[str, Array]) -> None:
    if not baselines:
        raise InputError(
            f"{option('--calibration', True)} needs events, and a model whose detectors have two "
            f"sites or more. Choose one with {option('--model')}, or leave the option out."
        )
    if not any(earth_fixed_residuals(measurement.populations[label]) for label in baselines):
        raise InputError(
            f"{option('--calibration', True)} needs the GPS time of every event, spread over the "
            "sidereal day. Name that column with "
            f"{option('--column', {'time': 'NAME'})}; a saved fit or a Measurement must have been "
            "made with times, under a model with sites. Or leave the option out: without times, "
            f"{_STILL_SAFE}."
        )


def calibration_tests(measurement: Measurement, model: Model) -> CalibrationTests | None:
    """Test that s is zero, and test isotropy with s free. Without sites there is no s."""
    baselines = baselines_by_population(measurement, model)
    if not baselines:
        return None
    no_shift, off_baselines, has_times = [], [], True
    for label, axes in baselines.items():
        part = measurement.populations[label]
        residuals = earth_fixed_residuals(part)
        if residuals is None:
            has_times = False
            continue
        no_shift.append(
            _Statistic(float(residuals.values @ residuals.values), len(residuals.values))
        )
        in_span = residuals.response @ np.kron(np.eye(len(part.estimators)), axes)
        off_baselines.append(_misfit(residuals.values, in_span))
    polar_squares = [axes[2] @ axes[2] for axes in baselines.values()]
    parts = measurement.populations.items()
    return CalibrationTests(
        no_shift=_added(no_shift),
        along_baselines=_added(off_baselines),
        isotropy=_added([_isotropy(part, baselines.get(label)) for label, part in parts]),
        has_times=has_times,
        sites_give_polar_part=bool(max(polar_squares) < _LARGEST_POLAR_SQUARE),
    )


def _misfit(values: Array, response: Array) -> _Statistic:
    """Return the chi-squared that a least-squares fit leaves, and its degrees of freedom."""
    solution, _, rank, _ = np.linalg.lstsq(response, values, rcond=1e-9)
    left = values - response @ solution
    return _Statistic(float(left @ left), len(values) - int(rank))


def _isotropy(part: PopulationMeasurement, baselines: Array | None) -> _Statistic:
    """Return the chi-squared of one population against zero with s free, and its mean at rest.

    That mean is the number of values, less those that a wide prior on s has taken up: the polar
    ones of a large catalogue without times. It stands for the degrees of freedom.
    """
    values = part.values.ravel()
    if baselines is None:
        return _Statistic(float(values @ np.linalg.solve(part.covariance, values)), len(values))
    nuisance, _, from_noise = shift_of(part, baselines)
    expected, covariance = widened(part.covariance, [nuisance])
    covariance = covariance + np.diag(_left_over(part, baselines) ** 2)
    left = values - expected
    scatter = part.covariance + nuisance.response @ from_noise @ nuisance.response.T
    chi_squared = float(left @ np.linalg.solve(covariance, left))
    return _Statistic(chi_squared, float(np.trace(np.linalg.solve(covariance, scatter))))


def _left_over(part: PopulationMeasurement, baselines: Array) -> Array:
    """Return how much of a real shift the fitted one may leave in each value, shape ``(3k,)``."""
    nuisance = shift_of(part, baselines).nuisance
    return _LEFT_OVER[baselines.shape[1]] * nuisance.response @ nuisance.mean


def polar_error(measurement: Measurement, likelihood: Likelihood) -> float:
    """Return the systematic error on v_z / c of a fit with the shift: what that may leave over."""
    left_over = [
        np.zeros(part.values.size) if part.baselines is None else _left_over(part, part.baselines)
        for part in measurement.populations.values()
    ]
    values = likelihood.linear.values.copy()
    values[: measurement.values.size] += np.concatenate(left_over)
    return float(abs(likelihood.observing(values).best_fit() - likelihood.best_fit())[2])


def _added(independent: list[_Statistic]) -> ChiSquared:
    chi_squared = sum(each.chi_squared for each in independent)
    return chi_squared_test(chi_squared, round(sum(each.dof for each in independent)))


def what_is_safe(tests: CalibrationTests) -> str | None:
    """Say what can be trusted, if the polar part of s cannot be measured."""
    if not tests.sites_give_polar_part:
        return f"The sites' baselines span the Earth's axis, so {_STILL_SAFE}."
    if not tests.has_times:
        return f"Without every event's time, spread over the sidereal day, {_STILL_SAFE}."
    return None


def shift_matters(without_shift: ChiSquared, with_shift: ChiSquared) -> bool:
    """Say whether freeing s weakens the case against isotropy. For few events it cannot."""
    return with_shift.p_value > 2 * without_shift.p_value
