"""The ``dipole-infer`` command. Commands import what they need, so that ``--help`` is quick."""

import atexit
import gc
import shlex
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from dipole_infer._support.errors import InputError
from dipole_infer._support.version import __version__
from dipole_infer.cli import catalogue_commands, fit_commands, study_commands
from dipole_infer.cli.arguments import repeat_list_flags, spell_out_directions

app = typer.Typer(
    help="Measure our motion through the Universe from gravitational-wave catalogues.",
    epilog="Exit status: 0, done; 2, bad input; 3, written but not converged, or not calibrated.",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _command in (
    fit_commands.demo,
    fit_commands.fit,
    fit_commands.combine,
    fit_commands.compare,
    fit_commands.report,
    catalogue_commands.simulate,
    catalogue_commands.collect,
    catalogue_commands.fit_mock,
    study_commands.forecast,
    study_commands.calibrate,
    study_commands.alpha,
    study_commands.models,
):
    app.command()(_command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"dipole-infer {__version__}")
        raise typer.Exit


@app.callback()
def _start(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    from dipole_infer._support.progress import show_progress

    context.with_resource(show_progress())


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, and exit."""
    if arguments is None:
        arguments = sys.argv[1:]
        # Importing and tracing JAX makes a million objects that all stay alive. Searching them for
        # garbage again and again, and once more at exit, would add a tenth to a fit's time.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    try:
        # The context's object is the command as typed, for the provenance.
        app(
            repeat_list_flags(spell_out_directions(arguments)),
            "dipole-infer",
            obj=shlex.join(["dipole-infer", *arguments]),
        )
    except InputError as error:
        from dipole_infer.report.layout import printable

        print(f"Error: {printable(error.message.in_shell)}", file=sys.stderr)
        sys.exit(2)
