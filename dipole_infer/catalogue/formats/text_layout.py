"""Work out from the top of a text table where its header is, and how its fields are separated."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.formats import grids, limits
from dipole_infer.catalogue.formats.request import TableRequest
from dipole_infer.catalogue.formats.streams import open_text
from dipole_infer.catalogue.formats.table import NoTableError
from dipole_infer.catalogue.wording import listing

# Each with the name of its format.
SEPARATORS = {",": "CSV", "\t": "TSV", ";": "CSV with semicolons", "|": "text", " ": "text"}
_TOP_LINES = 1000
_TOP_CHARACTERS = 200_000
_ROWS_EXAMINED = 30
# A spreadsheet's errors, such as #N/A and #DIV/0!, are cells and not comments.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]{3,6}[!?])|%|```)")
_DETACHED_UNIT = re.compile(r"(?<=\S) +(?=[\[(])")


@dataclass(frozen=True)
class Layout:
    """How a text table is laid out.

    Attributes:
        names: The headings. An unnamed index column has an empty one.
        separator: One character. A space stands for any run of white space.
        skipped: The number of lines above the first row.
        preamble: The lines above the header.
    """

    names: list[str]
    separator: str
    skipped: int
    preamble: list[str]
    decimal: str
    units: dict[str, str]


def split(line: str, separator: str) -> list[str]:
    """Split one line into cells."""
    if separator == " ":
        line = " ".join(line.split())
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:  # One enormous field: the wrong separator.
        return [line]


def is_comment(line: str) -> bool:
    """Say whether a line is a comment, or the fence of a pasted code block."""
    return bool(_COMMENT.match(line))


def find_layout(path: Path, request: TableRequest) -> Layout:
    """Choose the line and the separator that give the most known headings."""
    lines = _top(path)
    data = [number for number, line in enumerate(lines) if _is_data(line)]
    # Numbers in a title can pass for a row of data, so look a little further than the first.
    searched = lines[: data[:_ROWS_EXAMINED][-1] + 1] if data else lines
    best = None
    for separator in SEPARATORS:
        rows = {number: split(lines[number], separator) for number in data[: 2 * _ROWS_EXAMINED]}
        for number, line in enumerate(searched):
            if lines[0].startswith("# %ECSV") and is_comment(line):
                continue
            names = _names(line, separator)
            limits.enforce(str(path), "the number of columns", len(names), limits.COLUMNS)
            score = grids.header_score(names, request)
            if score < 0 or len(names) < 2 - score or (not score and _is_data(line)):
                continue
            below = [cells for place, cells in rows.items() if place > number]
            fitting = sum(_fits(names, cells) for cells in below)
            above = (cells for place, cells in rows.items() if place < number)
            # A header that is repeated further down must not cut off the rows above it.
            if any(_fits(names, cells) and sum(map(grids.is_number, cells)) > 1 for cells in above):
                continue
            rank = (score > 0, 2 * fitting >= len(below) > 0, score, number if score else -number)
            if best is None or rank > best[0]:
                best = (rank, number, separator, names, below)
    if best is None:
        raise NoTableError(
            f"{path} has no header line; it begins {listing(lines[:1])[:60]!r}. Put the column "
            "names, such as ra,dec,luminosity_distance,chirp_mass, on a line above the values."
        )
    _, number, separator, names, below = best
    units = {}
    skipped = number + 1
    for line in lines[skipped : skipped + 1]:
        cells = _names(line, separator)
        # Where blanks separate the fields, a missing unit would shift the others.
        if separator != " " or len(cells) == len(names):
            units = grids.units_row(names, cells)
            skipped += bool(units)
    width = len(split(lines[number], separator))
    if separator != " " and below and all(len(cells) == width for cells in below):
        # The last columns may have values and no heading.
        names += [""] * (width - len(names))
    elif below and all(_has_index(names, cells) for cells in below):
        names = ["", *names]
    elif below and not any(_fits(names, cells) for cells in below):
        error = InputError if any(map(request.recognises, names)) else NoTableError
        raise error(
            f"{path}, line {number + 1}: the header has {len(names)} fields, but the rows below "
            f"have {len(below[0])}. Give every column one heading, and use one separator that "
            "appears in no heading or number, as a thousands comma would."
        )
    return Layout(names, separator, skipped, lines[:number], grids.decimal_mark(below), units)


def _top(path: Path) -> list[str]:
    lines: list[str] = []
    size = rows = 0
    with open_text(path) as stream:
        while len(lines) < _TOP_LINES and rows < 2 * _ROWS_EXAMINED:
            line = stream.readline(limits.LINE_LENGTH + 1)
            what = f"the length of line {len(lines) + 1}"
            limits.enforce(str(path), what, len(line), limits.LINE_LENGTH)
            if not line:
                break
            lines.append(line.rstrip("\n"))
            rows += _is_data(line)
            size += len(line)
            if size > _TOP_CHARACTERS and (rows > 1 or size > 5 * limits.LINE_LENGTH):
                break
    return lines


def _is_data(line: str) -> bool:
    return not is_comment(line) and any(map(grids.is_number, re.split(r'[\s,;|"]+', line)))


def _names(line: str, separator: str) -> list[str]:
    if is_comment(line):
        line = line.lstrip().lstrip("#%").lstrip(" ")
        # numpy.savetxt writes its header as given, whatever separates the values.
        separator = separator if separator in line else " "
    if separator == " ":
        line = _DETACHED_UNIT.sub("", line) if not line.lstrip().startswith(("[", "(")) else line
    return grids.headings(split(line, separator))


def _fits(names: list[str], cells: list[str]) -> bool:
    extra = any(cell.strip() for cell in cells[len(names) :])
    return (len(cells) >= len(names) and not extra) or _has_index(names, cells)


def _has_index(names: list[str], cells: list[str]) -> bool:
    """R, and pandas when it prints, number the rows in a column that has no heading."""
    return len(cells) == len(names) + 1 and cells[0].isdigit() and bool(cells[-1].strip())
