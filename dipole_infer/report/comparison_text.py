"""A comparison of hypotheses, as tables and as plain text."""

from dipole_infer.report.layout import TextTable, ln_text, paragraph, probability, tables_text
from dipole_infer.report.sentences import kinematics_line
from dipole_infer.results.comparison import ComparisonData
from dipole_infer.results.verdict import strength


def comparison_tables(comparison: ComparisonData) -> list[TextTable]:
    """Return the probabilities and tensions, every pair, and the sensitivity to the priors."""
    names = list(comparison.ln_bayes)
    best = max(names, key=comparison.ln_bayes.__getitem__)
    overview = [
        [
            name,
            "-" if name == best else strength(comparison.between(best, name)),
            ln_text(comparison.ln_bayes[name]),
            probability(comparison.prior_probability[name])
            if comparison.prior_probability[name]
            else "0",
            probability(comparison.probability[name])
            if comparison.prior_probability[name]
            else "0",
            f"{comparison.tension[name]:.1f}" if name in comparison.tension else "-",
        ]
        for name in names
    ]
    pairs = [
        [a, *("-" if a == b else ln_text(comparison.between(a, b)) for b in names)] for a in names
    ]
    amplitude = [
        [prior, ln_text(value)] for prior, value in comparison.amplitude_sensitivity.items()
    ]
    alpha = [
        [
            prior,
            *(ln_text(values[name]) for name in names[1:]),
            ln_text(values["agn"] - values["cmb"]),
        ]
        for prior, values in comparison.alpha_sensitivity.items()
    ]
    header = (
        "Hypothesis",
        f"Preference for {best}",
        "ln B",
        "Prior",
        "Posterior",
        "Tension (sigma)",
    )
    return [
        TextTable("Probabilities, if one of these is true", header, overview, labels=2),
        TextTable("ln B of the row over the column", ["", *names], pairs),
        TextTable(
            "How ln B of free moves with the speed prior", ("Prior on v/c", "ln B"), amplitude
        ),
        TextTable(
            "How ln B moves with the alpha prior", ["Alphas", *names[1:], "agn over cmb"], alpha
        ),
    ]


def comparison_text(comparison: ComparisonData, *, with_warnings: bool = True) -> str:
    """Return the tables, and the kinematics behind them."""
    parts = [
        tables_text(comparison_tables(comparison)),
        paragraph(kinematics_line(comparison.kinematics)),
    ]
    if with_warnings:
        parts += [paragraph(f"Warning [{w.code}]: {w.message}", "  ") for w in comparison.warnings]
    return "\n\n".join(parts)
