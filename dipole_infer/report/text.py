"""A fit as plain text."""

from dipole_infer.report import answer, sentences, tables
from dipole_infer.report.layout import paragraph, tables_text
from dipole_infer.results.summary import Summary


def result_text(summary: Summary) -> str:
    """Return the short result that ``dipole-infer fit`` prints.

    The verdict comes last, where a terminal leaves it in view.
    """
    opening = [sentences.mock_line(summary), *sentences.conditions(summary)]
    shown = [
        answer.lead(summary),
        tables.sources(summary),
        tables.nuisances(summary),
        tables.calibration(summary),
        tables.hypotheses(summary) if answer.shows_hypotheses(summary) else None,
        tables.shells(summary),
    ]
    closing = [sentences.influence_line(summary), sentences.convergence_line(summary)]
    if summary.warnings:
        closing.append(f"Warnings: {', '.join(summary.warning_codes)}.")
    blocks = [
        "\n".join(map(paragraph, filter(None, opening))),
        tables_text(filter(None, shown)),
        "\n".join(map(paragraph, filter(None, closing))),
        paragraph(sentences.next_step(summary) or ""),
        paragraph(summary.verdict),
    ]
    return "\n\n".join(filter(None, blocks))
