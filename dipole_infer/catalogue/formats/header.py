"""Find the header of a table that a person laid out, under titles and above a row of units."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from dipole_infer.catalogue.formats.cells import clean_text
from dipole_infer.catalogue.headings import known_unit
from dipole_infer.catalogue.options import Options

_NUMBER = re.compile(r"[+\-\N{MINUS SIGN}]?(?=[.,]?\d)\d*([.,]?)\d*([eED][+-]?\d+)?")
SUMMARY_WORDS = ("total", "totals", "sum", "mean", "average")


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


def header_score(cells: Sequence[str], options: Options) -> int:
    """Count the known headings in a row. A row that is mostly numbers scores -1."""
    if not cells or 2 * sum(map(is_number, cells)) >= len(cells):
        return -1
    return sum(map(options.recognises, cells))


def units_row(names: Sequence[str], cells: Sequence[Any]) -> dict[str, str] | None:
    """Return the units by heading, if the row holds units and no data."""
    units = [clean_text(cell).strip("[]()") for cell in cells]
    if any(map(is_number, cells)) or not any(map(known_unit, units)):
        return None
    return {name: unit for name, unit in zip(names, units, strict=False) if unit.strip("-")}


def is_filler(cells: Sequence[Any], names: list[str]) -> bool:
    """Say whether a row is blank, a rule, a line of totals or the header again."""
    first = next((text for cell in cells if (text := clean_text(cell).strip("-=`"))), None)
    if first is None:
        return True
    if first.lower().rstrip(":") in SUMMARY_WORDS:
        # With a population label beside it, the word is only an event's name.
        return sum(bool(clean_text(cell)) and not is_number(cell) for cell in cells) == 1
    return first in names and headings(cells) == names


def decimal_mark(rows: Iterable[Sequence[Any]]) -> str:
    """Return the mark that most numbers stored as text use."""
    cells = (cell.strip() for row in rows for cell in row if isinstance(cell, str))
    marks = [found[1] for cell in cells if len(cell) < 100 and (found := _NUMBER.fullmatch(cell))]
    return "," if marks.count(",") > marks.count(".") else "."
