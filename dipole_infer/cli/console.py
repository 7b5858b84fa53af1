"""What commands print: results on standard output, and all else on standard error."""

import json
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from dipole_infer._support.errors import Notice

if TYPE_CHECKING:
    from dipole_infer.api.values import Fit

UNRELIABLE = 3  # the exit status of a result that was written, but failed its own checks


def remark(message: str) -> None:
    """Print something that is not the result."""
    from dipole_infer.report.layout import paragraph

    print(paragraph(message, indent="  "), file=sys.stderr)


def print_json(value: Any) -> None:
    """Print a result for scripts."""
    print(json.dumps(value, indent=2))


def explain(notes: Iterable[str], warnings: Iterable[Notice]) -> None:
    """Say how the inputs were read, and what is doubtful."""
    for line in notes:
        remark(line)
    for warning in warnings:
        remark(f"Warning [{warning.code}]: {warning.message}")


def prepare_fit(context: typer.Context) -> Callable[["Fit"], None]:
    """Refuse a taken folder before the work, and get ready for the rest.

    Return the function that saves the fit, prints it, and sets the exit status.
    """
    from dipole_infer._support.cache import cache_compiled_code
    from dipole_infer._support.files import check_folder
    from dipole_infer.api.values import FIT_FILES

    folder, overwrite = Path(context.params["out"]), context.params["overwrite"]
    check_folder(folder, FIT_FILES, overwrite=overwrite)
    report = not context.params["no_report"]
    cache_compiled_code()

    def finish(result: "Fit") -> None:
        result.summary["provenance"]["command"] = context.obj  # as typed, not as a Python call
        result.save(folder, report=report, overwrite=overwrite)
        explain(result.summary["provenance"]["notes"], result.warnings)
        remark(f"Wrote {', '.join(FIT_FILES if report else FIT_FILES[:-1])} to {folder}.")
        print(result)
        if not result.converged:
            raise typer.Exit(UNRELIABLE)

    return finish
