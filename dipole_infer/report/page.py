"""``report.html``, the notebook views, and the files that ``report --export`` writes."""

import base64
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from dipole_infer._support.errors import Notice
from dipole_infer._support.files import check_folder, write_files
from dipole_infer.report import sentences, tables
from dipole_infer.report.comparison_text import comparison_tables
from dipole_infer.report.gallery import PLOTS, Images, Painter, figure_names
from dipole_infer.report.latex import latex_file
from dipole_infer.report.layout import TextTable
from dipole_infer.report.sky_map import write_sky_map
from dipole_infer.results.comparison import compare
from dipole_infer.results.fit import FitData, summary_of
from dipole_infer.results.warnings import blocking_warnings

# The characters across a table that fit a phone, a small tablet, and the page at its widest.
_FITS = {"phone": 40, "tablet": 72, "page": 108}
_WRAPPED = 14  # characters, to which a column of words may be squeezed


def _too_wide_for(table: TextTable) -> str | None:
    """Name the widest screen on which a table's rows must become cards, if any."""
    if not table.header:
        return None
    words = [max(map(len, cell.split()), default=0) for cell in table.header]
    cells = [max(map(len, column)) for column in zip(*table.rows, strict=True)] or words
    cells[: table.labels] = [min(width, _WRAPPED) for width in cells[: table.labels]]
    needed = sum(max(pair) + 2 for pair in zip(words, cells, strict=True))
    return next((name for name in reversed(_FITS) if needed > _FITS[name]), None)


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "signs": lambda cell: cell.replace(" +- ", "\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}"),
        "too_wide_for": _too_wide_for,
        "base64": lambda data: base64.b64encode(data).decode(),
    }
    return environment


def _context(fit: FitData) -> dict[str, Any]:
    summary = summary_of(fit)
    blocking = blocking_warnings(summary)
    return {
        "summary": summary,
        "tables": tables,
        "sentences": sentences,
        "blocking": blocking,
        "warnings": sorted(summary.warnings, key=lambda warning: warning.code not in blocking),
    }


def report_page(fit: FitData, drawing: Callable[[], Images]) -> str:
    """Return the whole report, with its figures inside it. ``drawing`` waits for those."""
    template = _templates().get_template("report.html")
    comparison = comparison_tables(compare(fit, {}))
    return template.render(
        _context(fit),
        comparison=comparison,
        prior=str(fit.priors.dipole),
        plots=PLOTS,
        images=drawing(),
    )


def notebook_view(fit: FitData) -> str:
    """Return the verdict and the main tables, as a fragment that takes the notebook's style."""
    return _templates().get_template("notebook.html").render(_context(fit))


def tables_view(items: Sequence[TextTable], note: str, warnings: Sequence[Notice]) -> str:
    """Return tables as such a fragment."""
    return (
        _templates().get_template("tables.html").render(items=items, note=note, warnings=warnings)
    )


def export_files(fit: FitData, folder: Path, painter: Painter, *, overwrite: bool) -> str:
    """Write each figure as PNG and PDF, the LaTeX table and the sky map. Return the page."""
    kinds = ("png", "pdf")
    names = [f"{name}.{kind}" for name in figure_names(fit) for kind in kinds]
    check_folder(folder, [*names, "summary.tex", "direction.fits"], overwrite=overwrite)
    drawing = cache(painter(fit, kinds))
    page = report_page(fit, drawing)
    files = drawing() | {"summary.tex": latex_file(summary_of(fit)).encode()}
    write_files({folder / name: data for name, data in files.items()}, overwrite=overwrite)
    if fit.priors.dipole.fixed_direction is None:
        write_sky_map(fit, folder / "direction.fits", overwrite=overwrite)
    return page
