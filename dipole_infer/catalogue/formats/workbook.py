"""Excel workbooks. Formulas are not evaluated: a cell has the value that was saved with it."""

import warnings
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.formats import header, limits
from dipole_infer.catalogue.formats.choices import choose_table
from dipole_infer.catalogue.formats.table import Block, Table
from dipole_infer.catalogue.options import Options

_ROWS_SEARCHED = 100
_EXCEL_ROWS = 2**20


def open_workbook(path: Path, options: Options) -> Table:
    """Open the sheet that holds the events."""
    import openpyxl

    with warnings.catch_warnings(), path.open("rb") as file:
        # openpyxl warns of styles and extensions that it would lose on saving.
        warnings.simplefilter("ignore", UserWarning)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        found = {sheet.title: _find_header(sheet, options) for sheet in book.worksheets}
        best = max(score for score, _ in found.values())
        if best < 0:
            raise InputError(f"{path} has no header row. Put the column names above the values.")
        sheets = [title for title, (score, _) in found.items() if score >= min(best, 2)]
        title = choose_table(str(path), sheets, options)
        rows = list(islice(book[title].values, _EXCEL_ROWS + 1))
    limits.enforce(str(path), "the number of rows", len(rows), _EXCEL_ROWS)
    top = found[title][1]
    names = header.headings(rows[top])
    units = header.units_row(names, rows[top + 1]) if len(rows) > top + 1 else None
    kept = [
        number
        for number in range(top + 1 + bool(units), len(rows))
        if not header.is_filler(rows[number], names)
    ]

    def blocks(numbers: list[str], texts: list[str]) -> Any:
        cells = {}
        for name in numbers + texts:
            index = names.index(name)
            cells[name] = [rows[row][index] if index < len(rows[row]) else None for row in kept]
        return iter([Block(cells, np.array(kept) + 1)])

    table = Table(str(path), "xlsx", names, blocks, units or {})
    table.decimal = header.decimal_mark(rows[row] for row in kept[:_ROWS_SEARCHED])
    table.remarks = " ".join(cell for row in rows[:top] for cell in header.headings(row))
    if len(found) > 1 or options.analysis == title:
        table.analysis, table.analyses = title, list(found)
    return table


def _find_header(sheet: Any, options: Options) -> tuple[int, int]:
    """Return the best score of a row near the top, and that row's index."""
    # Some programs record the size of a sheet wrongly, which would cut the table short.
    sheet.reset_dimensions()
    rows = islice(sheet.values, _ROWS_SEARCHED)
    scores = [header.header_score(header.headings(row), options) for row in rows] or [-1]
    return max(scores), scores.index(max(scores))
