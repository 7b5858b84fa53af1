"""The main entry points: `measure`, `fit` and `load`, and the `Fit` that users hold."""

import json
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from dipole_infer._support.errors import InputError
from dipole_infer._support.files import PathLike, check_folder, write_files
from dipole_infer.catalogue import read_catalogue
from dipole_infer.config.model import Model, ModelLike
from dipole_infer.estimators.measure import MeasureOptions, measure_events, streamed
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.assumptions import (
    AlphaChoice,
    make_priors,
    model_for,
    reading_defaults,
    with_prior_options,
)
from dipole_infer.report import text
from dipole_infer.results import storage
from dipole_infer.results.guards import unused_width
from dipole_infer.results.result import (
    DEFAULT_DRAWS,
    DEFAULT_WARMUP,
    Result,
    check_sampler_options,
    infer,
)

FIT_FILES = ("posterior.nc", "summary.json", "report.html")


class Fit(Result):
    """The result of `fit`. Printing it gives the short report, and a notebook shows it as HTML."""

    @property
    def model(self) -> Model:
        """The model, before any options changed its prior."""
        return model_for(self.measurement, None)

    def to_arviz(self) -> Any:
        """Return an ``InferenceData`` under ArviZ 0.x, or a ``DataTree`` under ArviZ 1.x."""
        return storage.to_arviz(self)

    def to_latex(self) -> str:
        """Return the summary as a LaTeX ``tabular``, which needs no package."""
        return text.latex_table(self.summary)

    def to_html(self) -> str:
        """Return the report: one page that needs no other file and no network."""
        from dipole_infer.report.page import report_page

        return report_page(self)

    def save(self, folder: PathLike, *, report: bool = True, overwrite: bool = False) -> None:
        """Write ``posterior.nc``, ``summary.json`` and, if ``report``, ``report.html``.

        An earlier result in the folder is replaced only with ``overwrite``, and only once every
        new file is safely on disk.
        """
        folder = Path(folder)
        check_folder(folder, FIT_FILES, overwrite=overwrite)
        contents = {
            folder / "posterior.nc": storage.to_netcdf(self),
            folder / "summary.json": (json.dumps(self.summary, indent=2) + "\n").encode(),
        }
        if report:
            contents[folder / "report.html"] = self.to_html().encode(errors="replace")
        write_files(contents, overwrite=overwrite)
        if not report:  # an earlier page would describe another fit
            (folder / "report.html").unlink(missing_ok=True)

    def __repr__(self) -> str:
        return text.result_text(self.summary)

    def _repr_html_(self) -> str:
        from dipole_infer.report.page import notebook_view

        return notebook_view(self)


def load(path: PathLike) -> Fit:
    """Open a saved fit, from its folder or its ``posterior.nc``."""
    return Fit(**vars(storage.read_result(Path(path))))


def measure(
    source: Any,
    *,
    model: ModelLike | None = None,
    covariance: str = "auto",
    nside: int | None = None,
    weights: str = "paper",
    estimators: Sequence[str] | None = None,
    **reading: Any,
) -> Measurement:
    """Reduce a catalogue to its dipole estimators, their response and their covariance.

    Args:
        source: Anything that `read_catalogue` takes: paths, a folder, a table, a `Catalogue`.
        model: A `Model`, the name of a ready-made one, or a path. By default it is ``et-2ce``,
            or a mock's own.
        covariance: ``"analytic"`` is the paper's, for uniform exposure and point positions.
            ``"empirical"`` holds for any. ``"auto"`` takes the second where the events need it.
        nside: Use the paper's HEALPix form at this resolution. By default there are no pixels.
        weights: ``"paper"``, or ``"optimal"`` to learn them from the catalogue.
        estimators: Keep only these, named as ``"count"``, ``"bns"`` or ``"bns:chirp_mass"``.
        **reading: Options of `read_catalogue`, such as ``population`` and ``sky``.
    """
    model = model_for(source, model)
    options = MeasureOptions(covariance, nside, weights, estimators)
    catalogue = read_catalogue(source, **reading_defaults(model) | reading)
    measurement = measure_events(streamed(catalogue), model.selections(), model.cosmology, options)
    return replace(measurement, model=model.to_dict())


def fit(
    source: Any,
    *,
    model: ModelLike | None = None,
    covariance: str = "auto",
    nside: int | None = None,
    weights: str = "paper",
    estimators: Sequence[str] | None = None,
    alpha_prior: AlphaChoice = "population",
    alpha_sigma: float | None = None,
    max_beta: float | None = None,
    speed_prior: str | None = None,
    direction: Sequence[float] | None = None,
    direction_sd: float | None = None,
    intrinsic: bool = False,
    seed: int = 0,
    draws: int = DEFAULT_DRAWS,
    warmup: int = DEFAULT_WARMUP,
    **reading: Any,
) -> Fit:
    """Sample the posterior of the observer's velocity, and compare the hypotheses.

    Args:
        source: A catalogue, as for `measure`, or a `Measurement`.
        model: As for `measure`. A Measurement brings its own.
        covariance: As for `measure`.
        nside: As for `measure`.
        weights: As for `measure`.
        estimators: As for `measure`.
        alpha_prior: ``"population"``, from the model's hyperpriors; ``"catalogue"``, measured from
            the events' SNRs; or an `AlphaPrior` for each population that should have your own.
        alpha_sigma: Give the latent alphas independent Gaussians of this relative width instead.
            0 fixes them.
        max_beta: The upper limit of v/c. The ready-made models have 0.05.
        speed_prior: ``"uniform"``, or ``"log-uniform"`` from 1e-5.
        direction: Centre the direction's prior on this ICRS (ra, dec), in degrees.
        direction_sd: That prior's width along each axis, in degrees. By default it has none.
        intrinsic: Fit a density dipole too, with a Gaussian prior of 0.02 along each axis.
        seed: The same seed repeats the run.
        draws: For each of the four chains.
        warmup: Steps of adaptation before those.
        **reading: Options of `read_catalogue`, such as ``population`` and ``sky``.

    Raises:
        InputError: If the input or an option cannot be used.
    """
    check_sampler_options(seed, draws, warmup)
    measuring: dict[str, Any] = {"covariance": covariance, "nside": nside, "weights": weights}
    assuming: dict[str, Any] = {
        "max_beta": max_beta,
        "speed_prior": speed_prior,
        "direction": direction,
        "direction_sd": direction_sd,
        "intrinsic": intrinsic,
    }
    for name in reading.keys() - (read_catalogue.__kwdefaults__ or {}):
        raise TypeError(f"fit() got an unexpected keyword argument {name!r}")
    base = model_for(source, model)
    chosen = with_prior_options(base, **assuming)
    if not isinstance(source, Measurement):
        measurement = measure(source, model=base, estimators=estimators, **measuring, **reading)
    elif reading or MeasureOptions(**measuring) != MeasureOptions():
        raise InputError(
            "A Measurement is already measured, so covariance, nside, weights and the reading "
            "options cannot apply. Pass them to measure(), or fit the catalogue."
        )
    else:
        measurement = source if estimators is None else source.select(estimators)
    priors = make_priors(
        measurement, model=chosen, alpha_prior=alpha_prior, alpha_sigma=alpha_sigma
    )
    warnings = [*measurement.reading.warnings, *unused_width(priors, alpha_sigma)]
    settings = assuming | reading | ({} if isinstance(source, Measurement) else measuring)
    settings |= {
        "estimators": estimators,
        "alpha_sigma": alpha_sigma,
        "draws": draws,
        "warmup": warmup,
    }
    settings["alpha_prior"] = alpha_prior if isinstance(alpha_prior, str) else "custom"
    settings = json.loads(json.dumps(settings, default=_plain))
    command = _python_call(source, model, settings | {"seed": int(seed)})
    result = infer(
        replace(measurement, model=base.to_dict()),
        priors,
        chosen,
        warnings,
        seed=int(seed),
        draws=int(draws),
        warmup=int(warmup),
        provenance={"settings": settings, "command": command},
    )
    return Fit(**vars(result))


def with_command(result: Fit, command: str) -> Fit:
    """Record the command line that made a fit."""
    provenance = result.summary["provenance"] | {"command": command}
    return replace(result, summary=result.summary | {"provenance": provenance})


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _python_call(source: Any, model: ModelLike | None, settings: dict[str, Any]) -> str:
    """Write the call that repeats a fit. Objects in memory appear as the names of variables."""

    def literal(value: Any, name: str) -> str:
        if isinstance(value, list | tuple):
            return f"[{', '.join(literal(item, name) for item in value)}]"
        return repr(os.fspath(value)) if isinstance(value, str | os.PathLike) else name

    defaults = fit.__kwdefaults__ or {}
    options = [f"{key}={value!r}" for key, value in settings.items() if value != defaults.get(key)]
    arguments = [
        literal(source, "source"),
        *[f"model={literal(model, 'model')}"] * (model is not None),
        *options,
    ]
    return f"dipole_infer.fit({', '.join(arguments)})"
