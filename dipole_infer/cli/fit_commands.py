"""Commands that make a fit, or work on a saved one."""

from pathlib import Path
from typing import Annotated

from typer import Context, Option

import dipole_infer
from dipole_infer.cli import arguments, console, options


def demo(
    context: Context,
    out: options.OutFolder = Path("demo"),
    no_report: options.NoReport = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Simulate ten years of ET + 2 CE at the AGN velocity, and fit them."""
    console.prepare_fit(out, overwrite)
    result = dipole_infer.fit(dipole_infer.simulate(years=10, velocity="agn", seed=1))
    console.finish_fit(result, context.obj, out, report=not no_report, overwrite=overwrite)


def fit(
    context: Context,
    inputs: options.Inputs,
    out: options.OutFolder,
    model: options.Model = options.DEFAULT_MODEL,
    population: options.Population = None,
    sky: options.Sky = None,
    column: options.Column = None,
    mass_frame: options.MassFrame = None,
    angles: options.Angles = None,
    distance_unit: options.DistanceUnit = None,
    analysis: options.Analysis = None,
    max_dropped: options.MaxDropped = None,
    covariance: options.Covariance = "auto",
    nside: options.Nside = None,
    weights: options.Weights = "paper",
    estimators: options.Estimators = None,
    alpha_prior: Annotated[
        str,
        Option(metavar="population|catalogue", help="From the model, or from the events' SNRs."),
    ] = "population",
    alpha_sigma: options.AlphaSigma = None,
    max_beta: options.MaxBeta = None,
    speed_prior: options.SpeedPrior = None,
    direction: Annotated[
        tuple[float, float] | None,
        Option(metavar="RA DEC", help="Take the direction as known, in degrees."),
    ] = None,
    direction_sd: Annotated[
        float | None, Option(metavar="DEG", help="Its uncertainty on each axis.")
    ] = None,
    intrinsic: options.FitIntrinsic = False,
    seed: options.Seed = 0,
    draws: Annotated[int, Option(metavar="N", help="Draws in each of four chains.")] = 1000,
    warmup: Annotated[int, Option(metavar="N", help="Steps of adaptation before them.")] = 500,
    no_report: options.NoReport = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Fit a catalogue: the velocity's posterior, and CMB against AGN."""
    console.prepare_fit(out, overwrite)
    result = dipole_infer.fit(
        inputs,
        model=model,
        covariance=covariance,
        nside=nside,
        weights=weights,
        estimators=arguments.names(estimators),
        alpha_prior=alpha_prior,
        alpha_sigma=alpha_sigma,
        max_beta=max_beta,
        speed_prior=speed_prior,
        direction=direction,
        direction_sd=direction_sd,
        intrinsic=intrinsic,
        seed=seed,
        draws=draws,
        warmup=warmup,
        **arguments.reading(context.params),
    )
    console.finish_fit(result, context.obj, out, report=not no_report, overwrite=overwrite)


def compare(
    folder: options.FitFolder,
    prior_odds: Annotated[
        list[str] | None,
        Option(metavar="NAME=ODDS ...", help="Relative prior weights; 1 if not given."),
    ] = None,
    json: options.Json = False,
) -> None:
    """Compare the hypotheses of a saved fit."""
    from dipole_infer._support.layout import paragraph, tables_text

    result = dipole_infer.load(folder)
    comparison = result.compare(
        prior_odds=arguments.number_pairs("--prior-odds", prior_odds, "cmb=10")
    )
    console.explain([], result.warnings)
    if json:
        console.print_json(comparison.to_dict())
    else:
        print(
            tables_text(comparison.tables()),
            paragraph(result.verdict),
            sep="\n\n",
        )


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
    if export is not None:
        export_files(result, export, overwrite=overwrite)
        console.remark(f"Wrote the figures and tables to {export}.")
    # The page holds nothing that posterior.nc does not, so replacing it loses nothing.
    page = (folder if folder.is_dir() else folder.parent) / "report.html"
    write_text(page, result.to_html(), overwrite=True)
    print(page)
