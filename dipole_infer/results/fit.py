"""The step from a Measurement, a model and options to the parts of a fit."""

import platform
from typing import Any, Protocol

from dipole_infer._support import progress
from dipole_infer._support.errors import InputError
from dipole_infer._support.version import __version__
from dipole_infer.config.hypotheses import Hypothesis, free_dipole, is_intrinsic_only
from dipole_infer.config.model import Model, model_record
from dipole_infer.config.options import FitOptions
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.assumptions import make_priors
from dipole_infer.inference.quadrature import posterior_on_grid
from dipole_infer.results.calibration_errors import with_calibration
from dipole_infer.results.draws import Groups, assemble_groups
from dipole_infer.results.noisy_response import without_spoiled
from dipole_infer.results.notes import notes_for
from dipole_infer.results.summarise import summarise
from dipole_infer.results.summary import Provenance, Summary
from dipole_infer.results.verdict import verdict
from dipole_infer.results.warnings.findings import Findings
from dipole_infer.results.warnings.rules import blocking_warnings, warnings_for


class FitLike(Protocol):
    """What figures, pages and files read of a `Fit`, which documents each part.

    The class itself stands above them in ``api/``, since its methods call them.
    """

    @property
    def measurement(self) -> Measurement: ...
    @property
    def priors(self) -> Priors: ...
    @property
    def groups(self) -> Groups: ...
    @property
    def summary(self) -> dict[str, Any]: ...


def infer(
    measurement: Measurement,
    model: Model,
    options: FitOptions,
    *,
    settings: dict[str, Any],
    command: str,
) -> tuple[Measurement, Priors, Groups, Summary]:
    """Sample the posterior, weigh the hypotheses, and check it all.

    ``settings`` and ``command`` say how to repeat the fit, and are only recorded. The measurement
    comes back as it was fitted: with any calibration shift, and without what would spoil the fit.
    """
    chosen = options.applied_to(model)
    require_free_dipole(chosen.prior)
    measurement = with_calibration(measurement, chosen, fitted=options.calibration)
    priors = make_priors(
        measurement, model=chosen, alpha_prior=options.alpha_prior, alpha_sigma=options.alpha_sigma
    )
    if not is_intrinsic_only(priors.dipole):  # the noise is in the response to motion alone
        measurement, priors = without_spoiled(measurement, priors)
    posterior = posterior_on_grid(measurement, priors)
    with progress.task("Sampling"):
        from dipole_infer.inference.sampler import sample

        sites, statistics = sample(
            posterior.likelihood,
            priors.dipole,
            posterior.peak,
            seed=options.seed,
            warmup=options.warmup,
            draws=options.draws,
        )
    linear = posterior.likelihood.linear
    groups = assemble_groups(measurement, priors, linear, sites, statistics, options.seed)
    provenance = Provenance(
        versions=versions(),
        seed=options.seed,
        settings=settings,
        command=command,
        model=model_record(chosen),
        inputs=measurement.reading.inputs,
        notes=measurement.reading.notes,
    )
    summary = summarise(measurement, chosen, priors, groups, posterior, provenance)
    found = Findings(summary, measurement, priors, chosen, options, linear)
    return measurement, priors, groups, _judged(found)


def require_free_dipole(prior: Hypothesis) -> None:
    """Refuse a prior that leaves no size or direction to be found."""
    if free_dipole(prior).fixed_velocity is None:
        return
    if is_intrinsic_only(prior):
        raise InputError(
            "The prior fixes both the velocity and the density dipole, so there is nothing to fit. "
            "Free the dipole's amplitude or its direction, or list it under [hypotheses] instead."
        )
    raise InputError(
        "The prior fixes both the speed and the direction, so there is no velocity to fit. Free "
        "one of them, and list the fixed velocity under [hypotheses] instead. Or, to fit a density "
        "dipole at that velocity, set intrinsic = { amplitude = { uniform = [0, 1] } }."
    )


def _judged(found: Findings) -> Summary:
    """Give a summary its warnings, and then what follows from them: its notes and its verdict."""
    summary = found.summary.model_copy(update={"warnings": warnings_for(found)})
    notes = notes_for(found._replace(summary=summary))
    return summary.model_copy(
        update={
            "provenance": summary.provenance.model_copy(update={"notes": notes}),
            "detected": summary.isotropy.rejected and not blocking_warnings(summary),
            "verdict": verdict(summary),
        }
    )


def versions() -> dict[str, str]:
    """Return the versions of the code that results depend on."""
    from importlib.metadata import version

    libraries = {name: version(name) for name in ("numpy", "scipy", "jax", "numpyro")}
    return {"dipole-infer": __version__, "python": platform.python_version()} | libraries
