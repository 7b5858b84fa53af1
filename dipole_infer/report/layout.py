"""Tables and paragraphs as plain text."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import NamedTuple


class TextTable(NamedTuple):
    """Text cells. The first ``labels`` columns are words, and the rest numbers."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1


def decimals(error: float, most: int = 7) -> int:
    """Return the decimal places that show two digits of an error."""
    return min(most, max(0, 1 - math.floor(math.log10(error)))) if error > 0 else most


def with_error(value: float, error: float) -> str:
    """Write value +- error, to two digits of the error."""
    places = decimals(error)
    return f"{value:z.{places}f} +- {error:.{places}f}"


def probability(value: float) -> str:
    """Write a probability without pretending to know a vanishing tail."""
    return f"{value:.2g}" if value >= 1e-30 else "< 1e-30"


def ln_text(value: float) -> str:
    """Write a log Bayes factor."""
    return f"{value:z.2f}"


def printable(text: str) -> str:
    """Blank out control characters, so that a name from a file cannot drive the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def paragraph(text: str, indent: str = "") -> str:
    """Wrap text for a terminal."""
    return textwrap.fill(
        printable(text),
        96,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def table_text(table: TextTable) -> str:
    """Lay a table out in columns."""
    rows = [[printable(cell) for cell in row] for row in (table.header, *table.rows) if row]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if index < table.labels else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    ]
    return "\n".join([printable(table.title), *(f"  {line}".rstrip() for line in lines)])


def tables_text(items: Iterable[TextTable]) -> str:
    """Lay out several tables."""
    return "\n\n".join(map(table_text, items))
