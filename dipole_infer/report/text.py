"""Results as plain text, and as LaTeX."""

import re
import textwrap
from collections.abc import Iterable

from dipole_infer.report import tables
from dipole_infer.report.tables import Summary, Table

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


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


def table_text(table: Table) -> str:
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


def tables_text(items: Iterable[Table]) -> str:
    """Lay out several tables."""
    return "\n\n".join(map(table_text, items))


def result_text(summary: Summary) -> str:
    """Return the short result that ``dipole-infer fit`` prints."""
    parts = [
        paragraph(tables.events_line(summary)),
        tables_text([tables.headline(summary), tables.hypotheses(summary)]),
        tables.convergence_line(summary),
    ]
    if codes := dict.fromkeys(warning["code"] for warning in summary["warnings"]):
        parts[-1] += "\n" + paragraph(f"Warnings: {', '.join(codes)}.")
    return "\n\n".join([*parts, paragraph(summary["verdict"])])


def _latex(cell: str) -> str:
    escaped = "".join(_LATEX.get(character, character) for character in printable(cell))
    return re.sub(r"(?<![\w.])-(?=\d)", "$-$", escaped.replace(" +- ", r" $\pm$ "))


def latex_table(summary: Summary) -> str:
    """Return the velocity, the latent alphas and the Bayes factors as a ``tabular``."""
    alphas = [(f"alpha, {row[0]}", row[2]) for row in tables.alphas(summary).rows if row[2] != "-"]
    bayes = [
        (f"ln B, {row[0]} over isotropic", row[-1]) for row in tables.hypotheses(summary).rows[1:]
    ]
    codes = ", ".join(dict.fromkeys(warning["code"] for warning in summary["warnings"]))
    lines = [r"\begin{tabular}{ll}", r"\hline"]
    for block in (
        tables.headline(summary).rows,
        alphas,
        bayes,
        [("Warnings", codes)] * bool(codes),
    ):
        if block:
            lines += [" & ".join(map(_latex, row)) + r" \\" for row in block] + [r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])
