"""Commands that make catalogues."""

from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Option

import dipole_infer
from dipole_infer.cli import arguments, console, options

if TYPE_CHECKING:
    from dipole_infer.simulation.mock import Mock


def _mock(context: Context) -> "Mock":
    given = {
        k: context.params[k]
        for k in (
            "model",
            "catalogue",
            "catalogue_years",
            "years",
            "direction",
            "intrinsic",
            "intrinsic_direction",
            "kinematics",
            "seed",
        )
    }
    events, velocity = context.params["events"], context.params["velocity"]
    given |= arguments.reading(context.params)
    mock = dipole_infer.simulate(
        events=arguments.events(events), velocity=arguments.velocity(velocity), **given
    )
    if not events:
        from dipole_infer.results.warnings.about_model import implausible_rates

        doubts = implausible_rates(mock.scenario.model)
        console.explain([], [dipole_infer.Notice("implausible-rate", text) for text in doubts])
    console.remark(f"The mock's seed is {mock.seed}.")
    return mock


def simulate(
    context: Context,
    out: options.OutFile,
    model: options.Model = options.DEFAULT_MODEL,
    years: options.Years = None,
    events: options.Events = None,
    velocity: options.Velocity = "cmb",
    direction: options.Direction = None,
    intrinsic: options.InjectIntrinsic = None,
    intrinsic_direction: options.IntrinsicDirection = None,
    kinematics: options.Kinematics = None,
    seed: options.FreshSeed = None,
    catalogue: options.Catalogue = None,
    catalogue_years: options.CatalogueYears = None,
    population: options.Population = None,
    column: options.Column = None,
    mass_frame: options.MassFrame = None,
    angles: options.Angles = None,
    distance_unit: options.DistanceUnit = None,
    analysis: options.Analysis = None,
    max_dropped: options.MaxDropped = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Simulate a catalogue, and write it to a file.

    If the model has hosts, they go beside it, in NAME-hosts.csv.
    """
    from dipole_infer._support.files import refuse_to_replace, write_text
    from dipole_infer.config.model import has_tables, model_notes
    from dipole_infer.simulation.hosts import assumptions_text, host_count
    from dipole_infer.simulation.mock import notes_on_rows

    mock = _mock(context)
    console.explain([*model_notes(mock.scenario.model), *notes_on_rows(mock.scenario)], [])
    hosts = host_count(mock.scenario.model, mock.scenario.events)
    hosts_path = out.with_name(f"{Path(out.name.removesuffix('.gz')).stem}-hosts.csv")
    if hosts:
        refuse_to_replace(hosts_path, overwrite=overwrite)
    # In plain text the truth would be a comment line, over which most other programs trip.
    plain = {".csv", ".tsv", ".txt"} & {suffix.lower() for suffix in out.suffixes}
    needs_comments = has_tables(mock.scenario.model)
    metadata = None if plain and not needs_comments else mock.truth()
    dipole_infer.write_catalogue(mock, out, overwrite=overwrite, metadata=metadata)
    if plain and needs_comments:
        console.remark(
            "The file starts with comment lines, which hold its model for fit. Give pandas "
            'comment="#", or write Parquet.'
        )
    counts = ", ".join(f"{count:,} {name}" for name, count in mock.scenario.events.items())
    print(f"Wrote {counts} events to {out}.")
    if hosts:
        write_text(hosts_path, mock.hosts().to_csv(index=False), overwrite=overwrite)
        console.remark(assumptions_text(mock.truth()["model"]["hosts"]))
        print(f"Wrote {hosts:,} hosts to {hosts_path}. Give that to fit, as --hosts.")


def fit_mock(
    context: Context,
    out: options.OutFolder,
    model: options.Model = options.DEFAULT_MODEL,
    years: options.Years = None,
    events: options.Events = None,
    velocity: options.Velocity = "cmb",
    direction: options.Direction = None,
    intrinsic: options.InjectIntrinsic = None,
    intrinsic_direction: options.IntrinsicDirection = None,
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
    known_direction: options.KnownDirection = False,
    direction_sd: options.DirectionSd = None,
    fit_intrinsic: Annotated[
        bool, Option("--fit-intrinsic", help="Fit a density dipole, even if none is injected.")
    ] = False,
    intrinsic_only: options.IntrinsicOnly = False,
    calibration: options.FitCalibration = False,
    seed: options.Seed = 0,
    draws: options.Draws = 1000,
    warmup: options.Warmup = 500,
    catalogue: options.Catalogue = None,
    catalogue_years: options.CatalogueYears = None,
    population: options.Population = None,
    column: options.Column = None,
    mass_frame: options.MassFrame = None,
    angles: options.Angles = None,
    distance_unit: options.DistanceUnit = None,
    analysis: options.Analysis = None,
    max_dropped: options.MaxDropped = None,
    processes: options.Processes = None,
    scheduler: options.Scheduler = None,
    checkpoint: options.Checkpoint = None,
    no_report: options.NoReport = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Simulate and fit a mock of any size, without storing its events.

    If a density dipole is injected, one is fitted too.
    """
    from dipole_infer.config.hypotheses import is_intrinsic_only
    from dipole_infer.config.options import FitOptions, MeasureOptions
    from dipole_infer.physics import sky

    finish = console.prepare_fit(context)
    mock, workers = _mock(context), dipole_infer.Workers(processes, scheduler, checkpoint)
    # Here --direction and --intrinsic are the truth, so the priors of those names follow from it.
    known = known_direction or direction_sd is not None
    alone = intrinsic_only or is_intrinsic_only(mock.scenario.model.prior)
    truth = mock.scenario.intrinsic if alone else mock.scenario.velocity
    apex = sky.degrees(truth) if truth.any() else direction
    chosen: dict[str, Any] = arguments.fit_options(context.params) | {
        "direction": (apex or "cmb") if known else None,
        "intrinsic": fit_intrinsic or (bool(mock.scenario.intrinsic.any()) and not alone),
    }
    FitOptions(**chosen).applied_to(mock.scenario.model)  # refuses a bad one before the long work
    measuring = {field.name: chosen.pop(field.name) for field in fields(MeasureOptions)}
    result = dipole_infer.fit(
        dipole_infer.measure_mock(mock, workers=workers, **measuring), **chosen
    )
    finish(result)


def collect(
    context: Context,
    inputs: options.Inputs,
    out: options.OutFile,
    model: options.Model = options.DEFAULT_MODEL,
    population: options.Population = None,
    sky: options.Sky = None,
    column: options.Column = None,
    mass_frame: options.MassFrame = None,
    angles: options.Angles = None,
    distance_unit: options.DistanceUnit = None,
    analysis: options.Analysis = None,
    max_dropped: options.MaxDropped = None,
    measured_positions: options.MeasuredPositions = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Reduce many large files to one small table that fits to the same result."""
    from dipole_infer.catalogue.read import read_for_model
    from dipole_infer.catalogue.write import write_and_describe

    catalogue = read_for_model(
        inputs, dipole_infer.load_model(model), arguments.reading(context.params)
    )
    count, reading = write_and_describe(catalogue, out, overwrite)
    console.explain(reading.notes, reading.warnings)
    print(f"Wrote {count:,} events to {out}.")
