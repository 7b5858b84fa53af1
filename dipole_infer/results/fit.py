"""All that a fit holds, and the step that makes it from a Measurement, a model and options."""

import platform
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from dipole_infer._support import progress
from dipole_infer._support.errors import InputError
from dipole_infer._support.version import __version__
from dipole_infer.config.model import Model, model_record
from dipole_infer.config.options import FitOptions
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.assumptions import make_priors
from dipole_infer.inference.quadrature import Quadrature, posterior_on_grid
from dipole_infer.results.draws import Groups, assemble_groups
from dipole_infer.results.summarise import summarise
from dipole_infer.results.summary import Provenance, Summary
from dipole_infer.results.verdict import isotropy_rejected, verdict
from dipole_infer.results.warnings import Findings, blocking_warnings, warnings_for


@dataclass(frozen=True, eq=False, repr=False)
class FitData:
    """A posterior, with everything behind it. The public `Fit` adds the ways to show and save it.

    Attributes:
        measurement: The estimators. Pass it to `fit` to refit without the catalogue.
        priors: What was assumed.
        groups: The arrays of ``posterior.nc``, by ArviZ group and variable.
        summary: The contents of ``summary.json``.
    """

    measurement: Measurement
    priors: Priors
    groups: Groups
    summary: dict[str, Any]
    # The settings of the model that it was fitted under. None means the Measurement's own.
    _model: dict[str, Any] | None = field(default=None)

    @cached_property
    def _summary(self) -> Summary:
        return Summary.model_validate(self.summary)

    @cached_property
    def _quadrature(self) -> Quadrature:
        return posterior_on_grid(self.measurement, self.priors)[0]


def summary_of(fit: FitData) -> Summary:
    """Return a fit's summary, with types."""
    return fit._summary


def quadrature_of(fit: FitData) -> Quadrature:
    """Return a fit's posterior as smooth densities, for figures and sky maps."""
    return fit._quadrature


def model_settings(fit: FitData) -> dict[str, Any] | None:
    """Return the settings of the model that a fit was made under."""
    return fit._model or fit.measurement.model


def infer(
    measurement: Measurement,
    model: Model,
    options: FitOptions,
    *,
    settings: dict[str, Any],
    command: str,
) -> FitData:
    """Sample the posterior, weigh the hypotheses, and check it all.

    ``settings`` and ``command`` say how to repeat the fit, and are only recorded.
    """
    chosen = options.applied_to(model)
    if chosen.prior.fixed_velocity is not None:
        raise InputError(
            "The prior fixes both the speed and the direction, so there is no velocity to fit. "
            "Free one of them, and list the fixed velocity under [hypotheses] instead."
        )
    priors = make_priors(
        measurement, model=chosen, alpha_prior=options.alpha_prior, alpha_sigma=options.alpha_sigma
    )
    posterior, peak = posterior_on_grid(measurement, priors)
    with progress.task("Sampling"):
        from dipole_infer.inference.sampler import sample

        sites, statistics = sample(
            posterior.likelihood,
            priors.dipole,
            peak,
            seed=options.seed,
            warmup=options.warmup,
            draws=options.draws,
        )
    groups = assemble_groups(measurement, priors, sites, statistics, options.seed)
    provenance = Provenance(
        versions=versions(),
        seed=options.seed,
        settings=settings,
        command=command,
        model=model_record(chosen),
        inputs=measurement.reading.inputs,
        notes=measurement.reading.notes,
    )
    summary = summarise(measurement, priors, groups, posterior, peak.direction, provenance)
    warnings = warnings_for(Findings(summary, measurement, priors, chosen, options))
    summary = summary.model_copy(update={"warnings": warnings})
    detected = isotropy_rejected(summary) and not blocking_warnings(summary)
    summary = summary.model_copy(update={"detected": detected, "verdict": verdict(summary)})
    return FitData(measurement, priors, groups, summary.to_dict(), model.to_dict())


def versions() -> dict[str, str]:
    """Return the versions of the code that results depend on."""
    from importlib.metadata import version

    libraries = {name: version(name) for name in ("numpy", "scipy", "jax", "numpyro")}
    return {"dipole-infer": __version__, "python": platform.python_version()} | libraries
