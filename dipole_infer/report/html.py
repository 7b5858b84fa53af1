"""The HTML templates, and the filters that they use."""

import base64
from functools import cache
from pathlib import Path

import jinja2

from dipole_infer.report.layout import TextTable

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
def _environment() -> jinja2.Environment:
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


def html_template(name: str) -> jinja2.Template:
    """Return one of the files in ``templates/``."""
    return _environment().get_template(name)
