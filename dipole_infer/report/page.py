"""``report.html``, the notebook view, and the files that ``report --export`` writes."""

import base64
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from dipole_infer._support import progress
from dipole_infer._support.files import check_folder, write_files
from dipole_infer.report import style, tables
from dipole_infer.report.check_figures import plot_bayes_factors, plot_estimators, plot_predictive
from dipole_infer.report.comparison_text import comparison_tables
from dipole_infer.report.posterior_figures import plot_corner, plot_speed
from dipole_infer.report.sky_figure import plot_sky
from dipole_infer.report.sky_map import write_sky_map
from dipole_infer.report.text import latex_table
from dipole_infer.results.comparison import compare
from dipole_infer.results.fit import FitData, summary_of
from dipole_infer.results.warnings import blocking_warnings


class _Plot(NamedTuple):
    draw: Callable[[FitData], Figure]
    caption: str


_FIGURES = {
    "speed": _Plot(
        plot_speed,
        "The speed. The Fisher Gaussian sits on the best fit and takes the direction as known, so "
        "it overstates a weak dipole.",
    ),
    "sky": _Plot(plot_sky, "The direction of our motion, beside the CMB and quasar dipoles."),
    "bayes-factors": _Plot(
        plot_bayes_factors, "Each hypothesis against isotropy, with the alphas marginalised."
    ),
    "estimators": _Plot(
        plot_estimators,
        "The velocity from each estimator alone, read as pure motion. Motion moves them all alike; "
        "a lopsided Universe moves only the counts.",
    ),
    "predictive": _Plot(
        plot_predictive,
        "The estimators against replicas drawn from the posterior. About one point in ten should "
        "fall outside the pale bars.",
    ),
    "corner": _Plot(plot_corner, "The joint posterior. Fixed parameters are left out."),
}


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(Path(__file__).parent / "templates")
    environment = jinja2.Environment(
        loader=loader,
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["signs"] = lambda cell: cell.replace(" +- ", " ± ")
    return environment


def _rendered_figures(fit: FitData, kinds: tuple[str, ...], dpi: int) -> dict[str, bytes]:
    """Return every figure in each format, by file name."""
    files: dict[str, bytes] = {}
    with progress.task("Drawing figures", len(_FIGURES)) as advance, warnings.catch_warnings():
        # A label in a script that the font lacks is drawn as boxes; the tables still have it.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        for name, plot in _FIGURES.items():
            figure = plot.draw(fit)
            files |= {f"{name}.{kind}": style.figure_bytes(figure, kind, dpi) for kind in kinds}
            advance(1)
    return files


def _context(fit: FitData) -> dict[str, Any]:
    return {
        "summary": fit.summary,
        "tables": tables,
        "blocking": blocking_warnings(summary_of(fit)),
    }


def report_page(fit: FitData) -> str:
    """Return the whole report, with its figures inside it."""
    images = _rendered_figures(fit, ("png",), dpi=140)
    return (
        _templates()
        .get_template("report.html")
        .render(
            _context(fit),
            figures={
                name: {
                    "data": base64.b64encode(images[f"{name}.png"]).decode(),
                    "caption": plot.caption,
                }
                for name, plot in _FIGURES.items()
            },
            comparison=comparison_tables(compare(fit, {})),
            prior=str(fit.priors.dipole),
        )
    )


def notebook_view(fit: FitData) -> str:
    """Return the verdict and the main tables, as a fragment that takes the notebook's style."""
    return _templates().get_template("notebook.html").render(_context(fit))


def export_files(fit: FitData, folder: Path, *, overwrite: bool) -> None:
    """Write what a paper needs: each figure as PNG and PDF, the LaTeX table and the sky map."""
    check_folder(folder, ["summary.tex", "direction.fits"], overwrite=overwrite)
    files = _rendered_figures(fit, ("png", "pdf"), dpi=200)
    files["summary.tex"] = latex_table(fit.summary).encode()
    write_files({folder / name: data for name, data in files.items()}, overwrite=overwrite)
    if fit.priors.dipole.fixed_direction is None:
        write_sky_map(fit, folder / "direction.fits", overwrite=overwrite)
