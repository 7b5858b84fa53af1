"""Commands that make a fit, or work on a saved one."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

import dipole_infer
from dipole_infer.cli import arguments, console, options


def demo(
    context: Context,
    out: options.OutFolder = Path("demo"),
    no_report: options.NoReport = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Simulate ten years of ET + 2 CE at the AGN velocity, and fit them."""
    finish = console.prepare_fit(context)
    result = dipole_infer.fit(dipole_infer.simulate(years=10, velocity="agn", seed=1))
    finish(result)


def fit(
    context: Context,
    out: options.OutFolder,
    inputs: options.OptionalInputs = None,
    model: options.FitModel = None,
    population: options.Population = None,
    sky: options.Sky = None,
    column: options.Column = None,
    mass_frame: options.MassFrame = None,
    angles: options.Angles = None,
    distance_unit: options.DistanceUnit = None,
    analysis: options.Analysis = None,
    max_dropped: options.MaxDropped = None,
    measured_positions: options.MeasuredPositions = False,
    hosts: options.Hosts = None,
    redshift_frame: options.RedshiftFrame = None,
    host_samples: options.HostSamples = None,
    covariance: options.Covariance = "auto",
    nside: options.Nside = None,
    weights: options.Weights = "paper",
    estimators: options.Estimators = None,
    kinematics: options.Kinematics = None,
    cuts: options.Cuts = None,
    shells: options.Shells = None,
    mask: options.Mask = None,
    galactic_cut: options.GalacticCut = None,
    alpha_prior: options.AlphaPrior = "population",
    alpha_sigma: options.AlphaSigma = None,
    max_beta: options.MaxBeta = None,
    speed_prior: options.SpeedPrior = None,
    direction: options.PriorDirection = None,
    direction_sd: options.DirectionSd = None,
    intrinsic: options.FitIntrinsic = False,
    intrinsic_only: options.IntrinsicOnly = False,
    calibration: options.FitCalibration = False,
    seed: options.Seed = 0,
    draws: options.Draws = 1000,
    warmup: options.Warmup = 500,
    no_report: options.NoReport = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Fit a catalogue, hosts or both: the velocity's posterior, and CMB against AGN."""
    finish = console.prepare_fit(context)
    chosen = arguments.fit_options(context.params) | arguments.reading(context.params)
    result = dipole_infer.fit(
        inputs or None,
        model=model,
        hosts=hosts or None,
        redshift_frame=redshift_frame,
        host_samples=host_samples,
        **chosen,
    )
    finish(result)


def combine(
    context: Context,
    runs: Annotated[
        list[str],
        Argument(metavar="[NAME=]RUN...", help="Folders that fit wrote, perhaps each with a name."),
    ],
    out: options.OutFolder,
    estimators: options.Estimators = None,
    kinematics: options.Kinematics = None,
    alpha_prior: options.AlphaPrior = "population",
    alpha_sigma: options.AlphaSigma = None,
    max_beta: options.MaxBeta = None,
    speed_prior: options.SpeedPrior = None,
    direction: options.PriorDirection = None,
    direction_sd: options.DirectionSd = None,
    intrinsic: options.FitIntrinsic = False,
    intrinsic_only: options.IntrinsicOnly = False,
    calibration: options.FitCalibration = False,
    seed: options.Seed = 0,
    draws: options.Draws = 1000,
    warmup: options.Warmup = 500,
    no_report: options.NoReport = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Fit one velocity to several saved fits, each under its own model."""
    finish = console.prepare_fit(context)
    result = dipole_infer.combine(arguments.runs(runs), **arguments.fit_options(context.params))
    finish(result)


def compare(
    folder: options.FitFolder,
    prior_odds: Annotated[
        list[str] | None,
        Option(metavar="NAME=ODDS ...", help="Relative prior weights; 1 if not given."),
    ] = None,
    model: Annotated[
        str | None,
        Option(metavar="M", help="Also weigh this model's hypotheses. Nothing else of it is used."),
    ] = None,
    json: options.Json = False,
) -> None:
    """Compare the hypotheses of a saved fit."""
    from dipole_infer.report.comparison import comparison_text
    from dipole_infer.report.layout import paragraph

    result = dipole_infer.load(folder)
    further = None if model is None else dipole_infer.load_model(model).hypotheses
    comparison = result.compare(
        prior_odds=arguments.number_pairs("--prior-odds", prior_odds, "cmb=10"), hypotheses=further
    )
    console.explain([], result.warnings)
    if json:
        console.print_json(comparison.to_dict())
    else:
        print(comparison_text(comparison), paragraph(result.verdict), sep="\n\n")


def report(
    folder: options.FitFolder,
    export: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="Also write the figures (PNG, PDF), the sky map and a LaTeX table here.",
        ),
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace earlier exported files.")
    ] = False,
) -> None:
    """Write report.html again, from a saved fit."""
    from dipole_infer._support.files import write_text
    from dipole_infer.report.page import export_files

    result = dipole_infer.load(folder)
    if export is None:
        page = result.to_html()
    else:
        page = export_files(result, export, overwrite=overwrite)
        console.remark(f"Wrote the figures and tables to {export}.")
    # The page holds nothing that posterior.nc does not, so replacing it loses nothing.
    path = (folder if folder.is_dir() else folder.parent) / "report.html"
    write_text(path, page, overwrite=True)
    print(path)
