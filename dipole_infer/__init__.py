"""Measure our motion through the Universe from gravitational-wave catalogues.

The names listed here are the public interface. Each is imported on first use, so that importing
the package is quick and does not start JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dipole_infer._support.version import __version__

if TYPE_CHECKING:
    from dipole_infer._support.campaign import Workers
    from dipole_infer._support.errors import InputError, Notice
    from dipole_infer._support.progress import show_progress
    from dipole_infer.api.fitting import Fit, fit, load, measure
    from dipole_infer.catalogue import Catalogue, read_catalogue, write_catalogue
    from dipole_infer.config.hypotheses import Hypothesis
    from dipole_infer.config.model import Model, load_model, model_names
    from dipole_infer.config.priors import Priors
    from dipole_infer.estimators.measurement import Measurement, PopulationMeasurement
    from dipole_infer.inference.assumptions import alpha_priors, make_priors
    from dipole_infer.inference.model import dipole_model
    from dipole_infer.physics.alpha import AlphaPrior
    from dipole_infer.physics.selection import Moments
    from dipole_infer.report.check_figures import (
        plot_bayes_factors,
        plot_estimators,
        plot_predictive,
    )
    from dipole_infer.report.posterior_figures import plot_corner, plot_speed
    from dipole_infer.report.sky_figure import plot_sky
    from dipole_infer.report.sky_map import write_sky_map
    from dipole_infer.report.study_figures import plot_calibration
    from dipole_infer.results.comparison import Comparison
    from dipole_infer.simulation.mock import Mock, simulate
    from dipole_infer.studies.calibration import Calibration, calibrate
    from dipole_infer.studies.expected import expected_measurement
    from dipole_infer.studies.fisher import fisher_sigma
    from dipole_infer.studies.forecasts import Forecast, forecast
    from dipole_infer.studies.frequentist import (
        combined_estimator,
        detection_probability,
        estimator_map,
        shuffled_estimators,
    )
    from dipole_infer.studies.mocks import measure_mock

_MODULES = {
    "inference.assumptions": "alpha_priors make_priors",
    "results.comparison": "Comparison",
    "config.model": "Model load_model model_names",
    "simulation.mock": "Mock simulate",
    "catalogue": "Catalogue read_catalogue write_catalogue",
    "_support.errors": "InputError Notice",
    "estimators.measurement": "Measurement PopulationMeasurement",
    "api.fitting": "Fit fit load measure",
    "config.hypotheses": "Hypothesis",
    "inference.model": "dipole_model",
    "config.priors": "Priors",
    "physics.alpha": "AlphaPrior",
    "physics.selection": "Moments",
    "_support.progress": "show_progress",
    "report.check_figures": "plot_bayes_factors plot_estimators plot_predictive",
    "report.posterior_figures": "plot_corner plot_speed",
    "report.sky_figure": "plot_sky",
    "report.sky_map": "write_sky_map",
    "report.study_figures": "plot_calibration",
    "studies.calibration": "Calibration calibrate",
    "_support.campaign": "Workers",
    "studies.expected": "expected_measurement",
    "studies.fisher": "fisher_sigma",
    "studies.forecasts": "Forecast forecast",
    "studies.frequentist": (
        "combined_estimator detection_probability estimator_map shuffled_estimators"
    ),
    "studies.mocks": "measure_mock",
}

__all__ = [
    "AlphaPrior",
    "Calibration",
    "Catalogue",
    "Comparison",
    "Fit",
    "Forecast",
    "Hypothesis",
    "InputError",
    "Measurement",
    "Mock",
    "Model",
    "Moments",
    "Notice",
    "PopulationMeasurement",
    "Priors",
    "Workers",
    "__version__",
    "alpha_priors",
    "calibrate",
    "combined_estimator",
    "detection_probability",
    "dipole_model",
    "estimator_map",
    "expected_measurement",
    "fisher_sigma",
    "fit",
    "forecast",
    "load",
    "load_model",
    "make_priors",
    "measure",
    "measure_mock",
    "model_names",
    "plot_bayes_factors",
    "plot_calibration",
    "plot_corner",
    "plot_estimators",
    "plot_predictive",
    "plot_sky",
    "plot_speed",
    "read_catalogue",
    "show_progress",
    "shuffled_estimators",
    "simulate",
    "write_catalogue",
    "write_sky_map",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names.split():
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
