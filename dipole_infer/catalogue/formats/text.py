"""Delimited text: CSV, TSV, columns between blanks, and ECSV.

Arrow parses each piece of the file that is regular. Any other piece goes through Python's `csv`,
which is slower but keeps track of each line.
"""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.formats import grids, limits
from dipole_infer.catalogue.formats.request import TableRequest
from dipole_infer.catalogue.formats.streams import open_text
from dipole_infer.catalogue.formats.table import Block, RawTable, astropy_header
from dipole_infer.catalogue.formats.text_layout import (
    MODEL_PREFIX,
    SEPARATORS,
    Layout,
    find_layout,
    is_comment,
)
from dipole_infer.catalogue.saved_metadata import METADATA_KEY, parse_metadata

METADATA_PREFIX = f"# {METADATA_KEY} "
_PIECE = limits.LINE_LENGTH  # characters that are parsed at once
# A line that is a comment, has only separators, or starts with a word such as "total".
_NOT_A_ROW = re.compile(
    rf'\n(?![0-9])[ \t]*(?:[#%`]|[,;|\t "]*\n|"?(?:{"|".join(grids.SUMMARY_WORDS)})\b)',
    re.IGNORECASE,
)


def open_delimited(path: Path, request: TableRequest) -> RawTable:
    """Open a text table."""
    layout = find_layout(path, request)

    def blocks(numbers: list[str], texts: list[str]) -> Iterator[Block]:
        for lines, piece in _pieces(path, layout):
            if piece.isspace():
                continue
            # The parsers take one character as the separator, so runs of blanks become one space.
            if layout.separator == " " and any(odd in piece for odd in ("  ", "\t", " \n", "\n ")):
                piece = "\n".join(" ".join(line.split()) for line in piece.split("\n"))
            block = _parse_regular(piece, lines, layout, numbers, texts)
            yield block or _parse_lines(path, piece, lines.start, layout, numbers + texts)

    table = RawTable(
        str(path), SEPARATORS[layout.separator], layout.names, blocks, dict(layout.units)
    )
    table.row_word, table.decimal = "line", layout.decimal
    if layout.preamble and layout.preamble[0].startswith("# %ECSV"):
        header = [line for line in layout.preamble[1:] if not line.startswith(("##", MODEL_PREFIX))]
        described = astropy_header([line[2:] for line in header])
        table.format, table.units = "ECSV", described["units"]
        table.saved_metadata = parse_metadata((described.get("meta") or {}).get(METADATA_KEY))
    else:
        _read_comments(table, layout.preamble)
    model = [line for line in layout.preamble if line.startswith(MODEL_PREFIX)]
    if model:
        word = "".join(line.removeprefix(MODEL_PREFIX).rstrip(",;\t ") for line in model)
        table.saved_metadata = (table.saved_metadata or parse_metadata("{}") or {}) | {
            "model": word
        }
    return table


def _read_comments(table: RawTable, lines: list[str]) -> None:
    """Take our own metadata from the lines above a header, and keep the others as remarks."""
    for line in lines:
        if line.startswith(METADATA_PREFIX):
            # A spreadsheet pads the line with separators when it saves the file again.
            table.saved_metadata = parse_metadata(
                line.removeprefix(METADATA_PREFIX).rstrip(",;\t ")
            )
        elif not line.startswith(MODEL_PREFIX):
            table.remarks += line + "\n"


def _pieces(path: Path, layout: Layout) -> Iterator[tuple[range, str]]:
    """Yield runs of whole rows, each with the numbers of its lines."""
    first_line, size = layout.skipped + 1, 0
    with open_text(path) as stream:
        for _ in range(layout.skipped):
            stream.readline()
        while piece := stream.read(_PIECE):
            piece += stream.readline(limits.LINE_LENGTH)
            # Only the last line of a piece can be longer than a piece.
            last_start = piece.rfind("\n", 0, -1) + 1
            last_line = first_line + piece.count("\n", 0, last_start)
            what = f"the length of line {last_line}"
            limits.enforce(str(path), what, len(piece) - last_start, limits.LINE_LENGTH)
            if '"' in piece and piece.count('"') % 2:
                piece += _rest_of_quotation(stream)
            size += len(piece)
            limits.enforce_expansion(path, size)
            piece = piece if piece.endswith("\n") else piece + "\n"
            lines = range(first_line, last_line + piece.count("\n", last_start))
            yield lines, piece
            first_line = lines.stop


def _rest_of_quotation(stream: TextIO) -> str:
    """Read on to the line that closes a quoted cell. Give up soon, as the mark may be a stray."""
    rest = ""
    while len(rest) < 10_000 and rest.count('"') % 2 == 0 and (line := stream.readline(_PIECE)):
        rest += line
    return rest


def _parse_regular(
    piece: str, lines: range, layout: Layout, numbers: list[str], texts: list[str]
) -> Block | None:
    """Parse a piece in which every line is a well-formed row, or return None."""
    import pyarrow as pa
    import pyarrow.csv

    if _NOT_A_ROW.search("\n" + piece):
        return None
    # Rows that end in a separator have one more field, which must be empty.
    separators = piece[: piece.index("\n")].count(layout.separator)
    ends_in_separator = separators == len(layout.names) and '"' not in piece
    width = len(layout.names) + ends_in_separator
    # Arrow knows the columns by their positions, since headings may be empty or repeat.
    keys = {name: str(layout.names.index(name)) for name in numbers + texts}
    types = {keys[name]: pa.string() if name in texts else pa.float64() for name in keys}
    if ends_in_separator:
        types[str(width - 1)] = pa.null()
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(piece.encode()),
            pyarrow.csv.ReadOptions(
                column_names=[str(index) for index in range(width)],
                use_threads=False,
                block_size=16 * _PIECE,
            ),
            pyarrow.csv.ParseOptions(delimiter=layout.separator),
            pyarrow.csv.ConvertOptions(
                column_types=types, include_columns=list(types), decimal_point=layout.decimal
            ),
        )
    except pa.ArrowInvalid:
        return None
    # Arrow would keep the quotes of a text that has a space before it.
    if len(table) != len(lines) or (layout.separator != " " and ' "' in piece):
        return None
    cells = {name: table.column(key).chunk(0) for name, key in keys.items()}
    return Block(cells, lines)


def _parse_lines(path: Path, piece: str, first: int, layout: Layout, wanted: list[str]) -> Block:
    """Parse any piece into cells of text, given the number of its ``first`` line."""
    # Comments are blanked and not removed, so that the lines keep their numbers.
    lines = ["\n" if is_comment(line) else line + "\n" for line in piece.split("\n")[:-1]]
    reader = csv.reader(lines, delimiter=layout.separator, skipinitialspace=True)
    width, indices = len(layout.names), [layout.names.index(name) for name in wanted]
    rows, line_numbers, ragged = [], [], []
    done = 0  # the lines parsed so far; a row with a quoted cell may take several
    try:
        for cells in reader:
            start, done = done, reader.line_num
            if done > start + 1 and _swallows_rows(cells, layout):
                raise csv.Error("a quotation mark is never closed")
            if grids.is_filler(cells, layout.names):
                continue
            # With a cell too few or too many, there is no knowing which column a value is in.
            whole = len(cells) >= width and not "".join(cells[width:]).strip()
            rows.append([cells[index] if whole else "" for index in indices])
            line_numbers.append(first + start)
            if not whole:
                ragged.append(first + start)
    except csv.Error as error:
        # The row at fault is the one that csv was still reading, or else the one just read.
        line = first + (done if reader.line_num > done else start)
        raise InputError(f"{path}, line {line}: {error}. Mend or remove that line.") from error
    columns = {name: [row[index] for row in rows] for index, name in enumerate(wanted)}
    return Block(columns, np.array(line_numbers), ragged)


def _swallows_rows(cells: list[str], layout: Layout) -> bool:
    """Say whether text that runs over several lines holds what look like rows of the table."""
    inner = (line.split(layout.separator) for cell in cells for line in cell.split("\n")[1:])
    return any(
        len(parts) >= len(layout.names) and sum(map(grids.is_number, parts)) > 1 for parts in inner
    )
