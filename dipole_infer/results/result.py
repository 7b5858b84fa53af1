"""The outcome of a fit, and the step that makes it from a Measurement and priors."""

import platform
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from dipole_infer._support import progress
from dipole_infer._support.errors import InputError, Notice, require_count
from dipole_infer._support.version import __version__
from dipole_infer.config.model import Model
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.likelihood import Likelihood
from dipole_infer.inference.peak import Peak, find_peak
from dipole_infer.inference.quadrature import FINE, Quadrature, integrate
from dipole_infer.results import guards
from dipole_infer.results.comparison import Comparison, compare
from dipole_infer.results.draws import Groups, assemble_groups
from dipole_infer.results.summary import summarise
from dipole_infer.results.verdict import blocking_warnings, isotropy_rejected, verdict

DEFAULT_DRAWS = 1000
DEFAULT_WARMUP = 500


def posterior_on_grid(measurement: Measurement, priors: Priors) -> tuple[Quadrature, Peak]:
    """Return the posterior that NUTS samples, by quadrature, and its peak."""
    likelihood = Likelihood.of(measurement, priors.alphas, priors.dipole.intrinsic)
    peak = find_peak(likelihood, priors.dipole)
    return integrate(likelihood, priors.dipole, peak, FINE), peak


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A posterior, with everything behind it.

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

    @property
    def verdict(self) -> str:
        """What the data do and do not show."""
        return self.summary["verdict"]

    @property
    def warnings(self) -> list[Notice]:
        """Every doubt about the input, the model and the fit."""
        return [Notice(**warning) for warning in self.summary["warnings"]]

    @property
    def converged(self) -> bool:
        """Whether the chains passed their diagnostics."""
        return all(warning.code != "not-converged" for warning in self.warnings)

    @cached_property
    def _quadrature(self) -> Quadrature:
        return posterior_on_grid(self.measurement, self.priors)[0]

    def compare(self, *, prior_odds: Mapping[str, float] | None = None) -> Comparison:
        """Compare the hypotheses.

        Args:
            prior_odds: Relative prior weights by name. Those left out have 1; 0 excludes one.
        """
        ln_bayes = {name: entry["ln_bayes"] for name, entry in self.summary["hypotheses"].items()}
        return compare(self.measurement, self.priors, ln_bayes, prior_odds or {}, self.warnings)


def quadrature_of(result: Result) -> Quadrature:
    """Return a result's posterior as smooth densities, for figures and sky maps."""
    return result._quadrature


def check_sampler_options(seed: int, draws: int, warmup: int) -> None:
    """Refuse bad options before any long work."""
    require_count("--seed", seed, 0)
    require_count("--draws", draws, 10)
    require_count("--warmup", warmup, 0)


def infer(
    measurement: Measurement,
    priors: Priors,
    model: Model,
    earlier_warnings: Iterable[Notice],
    *,
    seed: int,
    draws: int,
    warmup: int,
    provenance: Mapping[str, Any],
) -> Result:
    """Sample the posterior, weigh the hypotheses, and check it all."""
    if priors.dipole.fixed_velocity is not None:
        raise InputError(
            "The prior fixes both the speed and the direction, so there is no velocity to fit. "
            "Free one of them, and list the fixed velocity under [hypotheses] instead."
        )
    posterior, peak = posterior_on_grid(measurement, priors)
    with progress.task("Sampling"):
        from dipole_infer.inference.sampler import sample

        sites, statistics = sample(
            posterior.likelihood,
            measurement.values,
            priors.dipole,
            peak,
            seed=seed,
            warmup=warmup,
            draws=draws,
        )
    groups = assemble_groups(measurement, priors, sites, statistics, seed)
    summary = summarise(measurement, priors, groups, posterior, peak.direction)
    warnings = [
        *earlier_warnings,
        *guards.model_warnings(measurement, model),
        *guards.result_warnings(summary, measurement, priors),
    ]
    summary["warnings"] = [{"code": item.code, "message": item.message} for item in warnings]
    summary["detected"] = isotropy_rejected(summary) and not blocking_warnings(summary)
    summary["verdict"] = verdict(summary)
    summary["provenance"] = {
        "versions": versions(),
        "seed": seed,
        **provenance,
        "model": model.model_dump(mode="json", exclude_none=True),
        "inputs": measurement.reading.inputs,
        "notes": measurement.reading.notes,
    }
    return Result(measurement, priors, groups, summary)


def versions() -> dict[str, str]:
    """Return the versions of the code that results depend on."""
    from importlib.metadata import version

    libraries = {name: version(name) for name in ("numpy", "scipy", "jax", "numpyro")}
    return {"dipole-infer": __version__, "python": platform.python_version()} | libraries
