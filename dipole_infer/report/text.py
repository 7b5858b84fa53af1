"""Results as plain text, and as LaTeX."""

import re

from dipole_infer.report import tables
from dipole_infer.report.layout import paragraph, printable, tables_text
from dipole_infer.report.tables import Summary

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


def result_text(summary: Summary) -> str:
    """Return the short result that ``dipole-infer fit`` prints."""
    kinematics = tables.kinematics_line(summary.get("kinematics", "paper"))
    opening = [tables.events_line(summary), kinematics, *tables.selection_lines(summary)]
    parts = [
        "\n".join(map(paragraph, opening)),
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
