"""``report.html``, a fit's view in a notebook, and the files that ``report --export`` writes."""

import tempfile
from pathlib import Path
from typing import Any

from dipole_infer._support.files import check_folder, write_files
from dipole_infer.config.hypotheses import free_dipole
from dipole_infer.report import answer, sentences, tables
from dipole_infer.report.gallery import PLOTS, Images, draw_figures
from dipole_infer.report.html import html_template
from dipole_infer.report.latex import latex_file
from dipole_infer.report.sky_map import write_sky_map
from dipole_infer.results.fit import FitLike
from dipole_infer.results.summary import Summary
from dipole_infer.results.warnings.rules import blocking_warnings


def _context(fit: FitLike) -> dict[str, Any]:
    summary = Summary.of(fit.summary)
    blocking = blocking_warnings(summary)
    return {
        "summary": summary,
        "answer": answer,
        "tables": tables,
        "sentences": sentences,
        "blocking": blocking,
        "warnings": sorted(summary.warnings, key=lambda warning: warning.code not in blocking),
    }


def report_page(fit: FitLike, images: Images) -> str:
    """Return the whole report, with the PNG figures among ``images`` inside it."""
    return html_template("report.html").render(
        _context(fit),
        prior=str(fit.priors.dipole),
        plots=PLOTS,
        images=images,
    )


def notebook_view(fit: FitLike) -> str:
    """Return the verdict and the main tables, as a fragment that takes the notebook's style."""
    return html_template("notebook.html").render(_context(fit))


def export_files(fit: FitLike, folder: Path, *, overwrite: bool) -> str:
    """Write each figure as PNG and PDF, the LaTeX table and the sky map. Return the page."""
    kinds = ("png", "pdf")
    names = [f"{name}.{kind}" for name in PLOTS for kind in kinds]
    names += ["summary.tex", "direction.fits"]
    check_folder(folder, names, overwrite=overwrite)
    images = draw_figures(fit, kinds)
    page = report_page(fit, images)
    files = images | {"summary.tex": latex_file(Summary.of(fit.summary)).encode()}
    if free_dipole(fit.priors.dipole).fixed_direction is None:
        with tempfile.TemporaryDirectory() as scratch:  # healpy writes only to a path
            write_sky_map(fit, path := Path(scratch, "direction.fits"))
            files[path.name] = path.read_bytes()
    contents = {folder / name: data for name, data in files.items()}
    write_files(contents, overwrite=overwrite, family=[folder / name for name in names])
    return page
