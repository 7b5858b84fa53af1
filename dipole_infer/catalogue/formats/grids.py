"""Tables that a person laid out, under titles and above a row of units: xlsx and LaTeX.

A grid is a list of rows, each a list of cells, among which the header is yet to be found. The
tests of a row that are here serve delimited text too.
"""

import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from dipole_infer.catalogue.formats import limits
from dipole_infer.catalogue.formats.cells import clean_text
from dipole_infer.catalogue.formats.choices import choose_table
from dipole_infer.catalogue.formats.request import TableRequest
from dipole_infer.catalogue.formats.streams import read_text
from dipole_infer.catalogue.formats.table import Block, NoTableError, RawTable
from dipole_infer.catalogue.headings import known_unit

SUMMARY_WORDS = ("total", "totals", "sum", "mean", "average")
_NUMBER = re.compile(r"[+\-\N{MINUS SIGN}]?(?=[.,]?\d)\d*[.,]?\d*([eED][+-]?\d+)?")
_SHOWS_DECIMAL_MARK = re.compile(
    r"\W?"  # a sign
    r"(?![1-9]\d{0,2}[.,]\d{3}$)"  # not 1,234 or 1.234, whose mark may separate thousands
    r"(?:\d{1,3}(?:\W\d{3})+|\d*)"  # the whole part, in groups of three or not
    r"([.,])\d+"  # the mark, and the fraction
    r"([eED][+-]?\d+)?"
)
_ROWS_SEARCHED = 100
_EXCEL_ROWS = 2**20
_LATEX_TABLE = re.compile(r"\\begin\{((?:deluxe|long)table|tabular)\*?\}(.*?)\\end\{\1", re.DOTALL)
# Markup, and the plain text to put in its place, in this order. "\0" stands for the end of a row.
_LATEX = {
    # Comments, the formats of the columns, and the marks of footnotes.
    r"(?<!\\)%.*|\A\s*(\[\w\])?\{.*?\}(?=\s|\\)|\\tablenotemark\{\w*\}": "",
    # AASTeX's head is a row of its own.
    r"\\tablehead|\\startdata": r"\\\\",
    r"\\circ|\\arcdeg": "deg",
    r"\\odot": "sun",
    r"\\times *10\^\{?([-+]?\d+)": r"e\1",
    # Error bars, as in 1.2^{+0.3}_{-0.4} or 1.2 \pm 0.3.
    r"(?<=\d)\}?([_^]\{ *[-+][^{}]*\}){2}|\\pm *[\d.]+": "",
    r"\\\\(\[.*?\])?": "\0",
    # Fonts, rules, spaces and braces.
    r"\\(mathrm|rm|text\w*|colhead|[a-z]*rule|[a-z]*line|ph[a-z]*)\b|\\[,;! ]|[${}^\\]": "",
}


def is_number(cell: Any) -> bool:
    """Say whether a cell looks like a plain number."""
    if isinstance(cell, str):
        return len(cell) < 100 and _NUMBER.fullmatch(cell.strip()) is not None
    return isinstance(cell, int | float)


def headings(cells: Sequence[Any]) -> list[str]:
    """Return a row as text, without the empty cells at its end."""
    names = [clean_text(cell) for cell in cells]
    while names and not names[-1]:
        names.pop()
    return names


def header_score(cells: Sequence[str], request: TableRequest) -> int:
    """Count the known headings in a row. A row that is mostly numbers scores -1."""
    if not cells or 2 * sum(map(is_number, cells)) >= len(cells):
        return -1
    return request.count_known(cells)


def units_row(names: Sequence[str], cells: Sequence[Any]) -> dict[str, str]:
    """Return the units by heading, if the row holds units and no data."""
    units = [clean_text(cell).strip("[]()") for cell in cells]
    if any(map(is_number, cells)) or not any(map(known_unit, units)):
        return {}
    return {name: unit for name, unit in zip(names, units, strict=False) if unit.strip("-")}


def is_filler(cells: Sequence[Any], names: list[str]) -> bool:
    """Say whether a row is blank, a rule, a line of totals or the header again."""
    texts = (clean_text(cell).strip("-=`:") for cell in cells)  # A rule's cells become empty.
    first = next(filter(None, texts), None)
    if first is not None and first.lower() in SUMMARY_WORDS:
        # With a population label beside it, the word is only an event's name.
        return sum(bool(clean_text(cell)) and not is_number(cell) for cell in cells) == 1
    return first is None or (first in names and headings(cells) == names)


def decimal_mark(rows: Iterable[Sequence[Any]]) -> str:
    """Return the mark that most numbers stored as text use. One such as 1,234 has no say."""
    cells = (cell.strip() for row in rows for cell in row if isinstance(cell, str))
    matches = (_SHOWS_DECIMAL_MARK.fullmatch(cell) for cell in cells if len(cell) < 100)
    marks = [match[1] for match in matches if match]
    return "," if marks.count(",") > marks.count(".") else "."


def open_workbook(path: Path, request: TableRequest) -> RawTable:
    """Open an Excel workbook. A formula has the value that was saved with it."""
    import openpyxl

    # openpyxl warns of styles and extensions that it would lose on saving.
    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        for sheet in book.worksheets:
            # Some programs record the size of a sheet wrongly, which would cut the table short.
            sheet.reset_dimensions()
        grids = {s.title: list(islice(s.values, _EXCEL_ROWS + 1)) for s in book.worksheets}
    limits.enforce(str(path), "the number of rows", max(map(len, grids.values())), _EXCEL_ROWS)
    return _best_grid(str(path), "xlsx", grids, request)


def open_latex(path: Path, request: TableRequest) -> RawTable:
    """Open an AASTeX or LaTeX table. astropy cannot read back its own, if they have units."""
    grids = {}
    for number, (_, text) in enumerate(_LATEX_TABLE.findall(read_text(path)), start=1):
        text = text.split(r"\enddata")[0]
        for markup, plain in _LATEX.items():
            text = re.sub(markup, plain, text)
        grids[str(number)] = [row.split("&") for row in text.split("\0")]
    return _best_grid(str(path), "LaTeX", grids, request)


def _best_grid(label: str, kind: str, grids: dict[str, Any], request: TableRequest) -> RawTable:
    """Choose among a file's grids, given by title, and return the table under its header."""
    header_at = {}
    for title, rows in grids.items():
        scores = [header_score(headings(row), request) for row in rows[:_ROWS_SEARCHED]]
        if max(scores, default=-1) >= 0:
            header_at[title] = scores.index(max(scores))
    if not header_at:
        raise NoTableError(f"{label} has no header row. Put the column names above the values.")
    headers = {title: headings(grids[title][at]) for title, at in header_at.items()}
    title, choice = choose_table(label, headers, request)

    rows, names = grids[title], headers[title]
    below = header_at[title] + 1
    units = units_row(names, rows[below]) if below < len(rows) else {}
    first = below + 1 if units else below
    kept = [at for at in range(first, len(rows)) if not is_filler(rows[at], names)]

    def column(name: str) -> list[Any]:
        index = names.index(name)
        return [rows[at][index] if index < len(rows[at]) else None for at in kept]

    def blocks(numbers: list[str], texts: list[str]) -> Iterator[Block]:
        yield Block({name: column(name) for name in numbers + texts}, np.array(kept) + 1)

    remarks = " ".join(cell for row in rows[: header_at[title]] for cell in headings(row))
    decimal = decimal_mark(rows[at] for at in kept[:_ROWS_SEARCHED])
    return RawTable(label, kind, names, blocks, units, remarks=remarks, decimal=decimal, **choice)
