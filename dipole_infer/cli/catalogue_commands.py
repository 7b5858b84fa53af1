"""Commands that make catalogues."""

from typing import TYPE_CHECKING

from typer import Context

import dipole_infer
from dipole_infer.cli import arguments, console, options

if TYPE_CHECKING:
    from dipole_infer.simulation.mock import Mock


def _mock(context: Context) -> "Mock":
    given = {
        k: context.params[k]
        for k in ("model", "years", "direction", "intrinsic", "intrinsic_direction", "seed")
    }
    events, velocity = context.params["events"], context.params["velocity"]
    mock = dipole_infer.simulate(
        events=arguments.events(events), velocity=arguments.velocity(velocity), **given
    )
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
    seed: options.FreshSeed = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Simulate a catalogue, and write it to a file."""
    mock = _mock(context)
    # In plain text the truth would be a comment line, over which most other programs trip.
    plain = {".csv", ".tsv", ".txt"} & {suffix.lower() for suffix in out.suffixes}
    dipole_infer.write_catalogue(
        mock, out, overwrite=overwrite, metadata=None if plain else mock.truth()
    )
    counts = ", ".join(f"{count:,} {name}" for name, count in mock.scenario.events.items())
    print(f"Wrote {counts} events to {out}.")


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
    weights: options.Weights = "paper",
    alpha_sigma: options.AlphaSigma = None,
    seed: options.Seed = 0,
    processes: options.Processes = None,
    scheduler: options.Scheduler = None,
    checkpoint: options.Checkpoint = None,
    no_report: options.NoReport = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Simulate and fit a mock of any size, without storing its events.

    If a density dipole is injected, one is fitted too.
    """
    console.prepare_fit(out, overwrite)
    mock, workers = _mock(context), dipole_infer.Workers(processes, scheduler, checkpoint)
    measurement = dipole_infer.measure_mock(mock, weights=weights, workers=workers)
    lopsided = bool(mock.scenario.intrinsic.any())
    result = dipole_infer.fit(
        measurement, model=model, alpha_sigma=alpha_sigma, intrinsic=lopsided, seed=seed
    )
    console.finish_fit(result, context.obj, out, report=not no_report, overwrite=overwrite)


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
    overwrite: options.Overwrite = False,
) -> None:
    """Reduce many large files to one small table that fits to the same result."""
    from dipole_infer.catalogue.write import write_and_describe
    from dipole_infer.inference.assumptions import reading_defaults

    given = reading_defaults(dipole_infer.load_model(model)) | arguments.reading(context.params)
    catalogue = dipole_infer.read_catalogue(inputs, **given)
    count, reading = write_and_describe(catalogue, out, overwrite)
    console.explain(reading.notes, reading.warnings)
    print(f"Wrote {count:,} events to {out}.")
