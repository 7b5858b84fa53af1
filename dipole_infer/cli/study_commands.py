"""Commands about models and future catalogues."""

from json import dumps
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Exit, Option

import dipole_infer
from dipole_infer.cli import arguments, console, options

Realisations = Annotated[int, Option(metavar="N", help="How many catalogues to draw.")]


def forecast(
    context: Context,
    model: options.Model = options.DEFAULT_MODEL,
    years: Annotated[
        list[str] | None, Option(metavar="Y ...", help="Years of observing; 1 by default.")
    ] = None,
    events: Annotated[
        list[str] | None, Option(metavar="POP=N[,N] ...", help="Detections, instead of years.")
    ] = None,
    velocity: options.Velocity = "cmb",
    direction: options.Direction = None,
    known_direction: options.KnownDirection = False,
    kinematics: options.Kinematics = None,
    weights: options.Weights = "paper",
    estimators: options.Estimators = None,
    cuts: options.Cuts = None,
    alpha_prior: options.AlphaPrior = "population",
    alpha_sigma: options.AlphaSigma = None,
    max_beta: options.MaxBeta = None,
    speed_prior: options.SpeedPrior = None,
    intrinsic: options.FitIntrinsic = False,
    catalogue: options.Catalogue = None,
    catalogue_years: options.CatalogueYears = None,
    population: options.Population = None,
    column: options.Column = None,
    mass_frame: options.MassFrame = None,
    angles: options.Angles = None,
    distance_unit: options.DistanceUnit = None,
    analysis: options.Analysis = None,
    max_dropped: options.MaxDropped = None,
    hypotheses: Annotated[
        tuple[str, str], Option(metavar="A B", help="Forecast ln B of A over B.")
    ] = ("agn", "cmb"),
    threshold: Annotated[
        float, Option(metavar="LN_B", help="The size of ln B that decides.")
    ] = 5.0,
    realisations: Realisations = 400,
    event_level: Annotated[bool, Option("--event-level", help="Simulate every event.")] = False,
    seed: options.Seed = 0,
    processes: options.Processes = None,
    scheduler: options.Scheduler = None,
    checkpoint: options.Checkpoint = None,
    json: options.Json = False,
) -> None:
    """Forecast the posterior and the Bayes factors, beside the Fisher figure."""
    result = dipole_infer.forecast(
        model=model,
        catalogue=catalogue,
        catalogue_years=catalogue_years,
        years=arguments.numbers("--years", ",".join(years)) if years else None,
        events=arguments.event_lists(events),
        velocity=arguments.velocity(velocity),
        direction=direction,
        known_direction=known_direction,
        kinematics=kinematics,
        weights=weights,
        estimators=arguments.names(estimators),
        cuts=cuts or None,
        alpha_prior=alpha_prior,
        alpha_sigma=alpha_sigma,
        max_beta=max_beta,
        speed_prior=speed_prior,
        intrinsic=intrinsic,
        hypotheses=hypotheses,
        threshold=threshold,
        realisations=realisations,
        event_level=event_level,
        seed=seed,
        workers=dipole_infer.Workers(processes, scheduler, checkpoint),
        **arguments.reading(context.params),
    )
    warnings = [item for size in result.summary["sizes"] for item in size["warnings"]]
    if not json and "hosts" not in result.summary:  # the text itself is that sentence
        warnings = [item for item in warnings if item["code"] != "one-site"]
    notes = result.summary["provenance"]["notes"]
    console.explain(notes, [dipole_infer.Notice(**item) for item in warnings])
    if json:
        console.print_json(result.summary)
    else:
        print(result)


def calibrate(
    out: options.OutFolder = Path("calibration"),
    model: options.Model = options.DEFAULT_MODEL,
    years: options.Years = None,
    events: options.Events = None,
    kinematics: options.Kinematics = None,
    max_beta: options.MaxBeta = None,
    intrinsic: Annotated[
        bool, Option("--intrinsic", help="Draw and fit a density dipole too.")
    ] = False,
    intrinsic_only: options.IntrinsicOnly = False,
    realisations: Realisations = 500,
    covariance_scale: Annotated[
        float, Option(metavar="X", help="Spoil the covariance, to see it caught.")
    ] = 1.0,
    seed: options.Seed = 0,
    processes: options.Processes = None,
    scheduler: options.Scheduler = None,
    checkpoint: options.Checkpoint = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Check that posteriors cover the truth as often as they claim."""
    from dipole_infer._support.cache import cache_compiled_code
    from dipole_infer._support.files import check_folder, write_files
    from dipole_infer.report.style import figure_bytes

    names = ("calibration.json", "calibration.png")
    check_folder(out, names, overwrite=overwrite)
    cache_compiled_code()
    result = dipole_infer.calibrate(
        model=model,
        years=years,
        events=arguments.events(events),
        kinematics=kinematics,
        max_beta=max_beta,
        intrinsic=intrinsic,
        intrinsic_only=intrinsic_only,
        realisations=realisations,
        covariance_scale=covariance_scale,
        seed=seed,
        workers=dipole_infer.Workers(processes, scheduler, checkpoint),
    )
    contents = (
        dumps(result.to_dict(), indent=2).encode(),
        figure_bytes(dipole_infer.plot_calibration(result), "png", 120),
    )
    write_files(
        {out / name: data for name, data in zip(names, contents, strict=True)}, overwrite=overwrite
    )
    console.remark(f"Wrote {' and '.join(names)} to {out}.")
    print(result)
    if not result.passed:
        raise Exit(console.UNRELIABLE)


def alpha(model: options.Model = options.DEFAULT_MODEL, json: options.Json = False) -> None:
    """Print a model's alphas, and their population-model prior."""
    from dipole_infer.config.model import model_notes
    from dipole_infer.estimators.response.sky_posteriors import posterior_prior
    from dipole_infer.report.study_text import alpha_text

    loaded = dipole_infer.load_model(model)
    console.explain(model_notes(loaded), [])
    priors, selections = dipole_infer.alpha_priors(loaded), loaded.selections().items()
    with_posteriors = {
        name: posterior_prior(each) for name, each in selections if each.has_posteriors
    }
    if json:
        tables = {name: prior.by_estimator() for name, prior in priors.items()}
        for name, prior in with_posteriors.items():
            for estimator, entry in prior.by_estimator().items():
                tables[name][estimator]["with_posteriors"] = entry
        console.print_json(tables)
    else:
        labelled = {f"{name}, with sky posteriors": p for name, p in with_posteriors.items()}
        print(alpha_text(priors | labelled))


def models(
    name: Annotated[str | None, Argument(help="Print this model, to copy and edit.")] = None,
) -> None:
    """List the ready-made models, or print one."""
    from dipole_infer.config.model import model_path
    from dipole_infer.report.layout import TextTable, table_text

    if name is not None:
        dipole_infer.load_model(name)
        print(model_path(name).read_text(encoding="utf-8", errors="replace"), end="")
        return
    rows = []
    for model in map(dipole_infer.load_model, dipole_infer.model_names()):
        counts = [
            f"{part.events_per_year():,.0f} {label}" for label, part in model.selections().items()
        ]
        rows.append([model.name, model.description, ", ".join(counts)])
    print(
        table_text(
            TextTable("Ready-made models", ("Name", "Set-up", "Detections a year"), rows, labels=3)
        )
    )
