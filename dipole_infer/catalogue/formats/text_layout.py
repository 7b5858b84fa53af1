"""Work out from the top of a text table where its header is, and how its fields are separated."""

import csv
import re
from collections.abc import Iterator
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
# Starts each line of the model that a mock carries. The second mark hides it from ECSV's YAML.
MODEL_PREFIX = "# # dipole_infer_model "
_TOP_LINES = 1000
_TOP_CHARACTERS = 200_000
_ROWS_EXAMINED = 30
# A spreadsheet's errors, such as #N/A and #DIV/0!, are cells and not comments.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]{3,6}[!?])|%|```)")
# The blanks inside a heading such as "ra [deg]", which do not separate two columns.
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


@dataclass(frozen=True)
class _Header:
    """A line that may be the header, when it is split at some separator.

    Attributes:
        line: Its index among the file's lines.
        known: How many of its ``names`` the caller recognises.
        below: The first rows of data under it, split alike.
    """

    line: int
    separator: str
    names: list[str]
    known: int
    below: list[list[str]]

    def merit(self) -> tuple[bool, bool, int, int]:
        """Rank it by these, in order. Higher is better."""
        fitting = sum(_fits(self.names, cells) for cells in self.below)
        most_rows_fit = bool(self.below) and 2 * fitting >= len(self.below)
        # Of lines with known headings the last is nearest the data. Of others, take the first.
        position = self.line if self.known else -self.line
        return self.known > 0, most_rows_fit, self.known, position


def find_layout(path: Path, request: TableRequest) -> Layout:
    """Choose the line and the separator that give the most known headings."""
    lines = _top(path)
    header = max(_possible_headers(path, lines, request), key=_Header.merit, default=None)
    if header is None:
        raise NoTableError(
            f"{path} has no header line; it begins {listing(lines[:1])[:60]!r}. Put the column "
            "names, such as ra,dec,luminosity_distance,chirp_mass, on a line above the values."
        )
    units = _units_under(header, lines)
    return Layout(
        names=_all_names(path, header, lines[header.line]),
        separator=header.separator,
        skipped=header.line + (2 if units else 1),
        preamble=lines[: header.line],
        decimal=grids.decimal_mark(header.below),
        units=units,
    )


def _possible_headers(path: Path, lines: list[str], request: TableRequest) -> Iterator[_Header]:
    data_lines = [number for number, line in enumerate(lines) if _is_data(line)]
    # Numbers in a title can pass for a row of data, so look a little further than the first.
    searched = lines[: data_lines[:_ROWS_EXAMINED][-1] + 1] if data_lines else lines
    for separator in SEPARATORS:
        rows = {at: split(lines[at], separator) for at in data_lines[: 2 * _ROWS_EXAMINED]}
        for number, line in enumerate(searched):
            if is_comment(line) and (lines[0].startswith("# %ECSV") or MODEL_PREFIX in line):
                continue
            names = _names(line, separator)
            limits.enforce(str(path), "the number of columns", len(names), limits.COLUMNS)
            known = grids.header_score(names, request)
            # With no known heading, a header needs several words and no number.
            if known < 0 or (known == 0 and (len(names) < 2 or _is_data(line))):
                continue
            # A header that is repeated further down must not cut off the rows above it.
            above = [cells for at, cells in rows.items() if at < number]
            if any(_fits(names, cells) and sum(map(grids.is_number, cells)) > 1 for cells in above):
                continue
            below = [cells for at, cells in rows.items() if at > number]
            yield _Header(number, separator, names, known, below)


def _units_under(header: _Header, lines: list[str]) -> dict[str, str]:
    """Return the units by heading, if the line under the header holds them."""
    if header.line + 1 == len(lines):
        return {}
    cells = _names(lines[header.line + 1], header.separator)
    # Where blanks separate the fields, a missing unit would shift the others.
    if header.separator == " " and len(cells) != len(header.names):
        return {}
    return grids.units_row(header.names, cells)


def _all_names(path: Path, header: _Header, line: str) -> list[str]:
    """Return a heading for each field of the rows. A column without one gets an empty one."""
    names, below = header.names, header.below
    if not below:
        return names
    width = len(split(line, header.separator))
    if header.separator != " " and all(len(cells) == width for cells in below):
        # The last columns may have values and no heading.
        return names + [""] * (width - len(names))
    if all(_has_index(names, cells) for cells in below):
        return ["", *names]
    if not any(_fits(names, cells) for cells in below):
        error = InputError if header.known else NoTableError
        raise error(
            f"{path}, line {header.line + 1}: the header has {len(names)} fields, but the rows "
            f"below have {len(below[0])}. Give every column one heading, and use one separator "
            "that appears in no heading or number, as a thousands comma would."
        )
    return names


def _top(path: Path) -> list[str]:
    """Return enough of the first lines to hold the header and some rows of data."""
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
            size += 0 if line.startswith(MODEL_PREFIX) else len(line)
            if size > _TOP_CHARACTERS and (rows > 1 or size > 5 * limits.LINE_LENGTH):
                break
    return lines


def _is_data(line: str) -> bool:
    return not is_comment(line) and any(map(grids.is_number, re.split(r'[\s,;|"]+', line)))


def _names(line: str, separator: str) -> list[str]:
    """Return the headings that a line would give as the header, even if it is a comment."""
    if is_comment(line):
        line = line.lstrip().lstrip("#%").lstrip(" ")
        # numpy.savetxt writes its header as given, whatever separates the values.
        separator = separator if separator in line else " "
    if separator == " ":
        line = _DETACHED_UNIT.sub("", line) if not line.lstrip().startswith(("[", "(")) else line
    return grids.headings(split(line, separator))


def _fits(names: list[str], cells: list[str]) -> bool:
    """Say whether a row has a cell for each heading, and besides only empty ones or an index."""
    extra = any(cell.strip() for cell in cells[len(names) :])
    return (len(cells) >= len(names) and not extra) or _has_index(names, cells)


def _has_index(names: list[str], cells: list[str]) -> bool:
    """R, and pandas when it prints, number the rows in a column that has no heading."""
    return len(cells) == len(names) + 1 and cells[0].isdigit() and bool(cells[-1].strip())
