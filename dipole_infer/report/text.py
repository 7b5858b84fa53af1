"""A fit as plain text."""

from dipole_infer.report import sentences, tables
from dipole_infer.report.layout import paragraph, tables_text
from dipole_infer.results.summary import Summary


def result_text(summary: Summary) -> str:
    """Return the short result that ``dipole-infer fit`` prints.

    The verdict comes last, where a terminal leaves it in view.
    """
    opening = filter(None, [sentences.mock_line(summary), *sentences.conditions(summary)])
    shown = [
        tables.answer(summary),
        tables.sources(summary),
        tables.nuisances(summary),
        tables.calibration(summary),
        tables.hypotheses(summary),
        tables.shells(summary),
    ]
    if tables.prior_dominated(summary):
        shown.append(tables.posterior(summary))
    closing = [sentences.convergence_line(summary)]
    if summary.warnings:
        closing.append(f"Warnings: {', '.join(summary.warning_codes)}.")
    return "\n\n".join(
        [
            "\n".join(map(paragraph, opening)),
            tables_text(filter(None, shown)),
            "\n".join(map(paragraph, closing)),
            paragraph(summary.verdict),
        ]
    )
