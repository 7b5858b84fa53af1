"""The hypotheses of one fit side by side, and the tables that show them."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from dipole_infer._support.errors import Notice
from dipole_infer.report.html import html_template
from dipole_infer.report.layout import TextTable, ln_text, paragraph, probability, tables_text
from dipole_infer.report.sentences import kinematics_line
from dipole_infer.results.comparison import (
    alpha_sensitivity,
    amplitude_sensitivity,
    ln_bayes_under,
    new_hypotheses,
    probabilities,
    require_known,
    tensions,
)
from dipole_infer.results.fit import FitLike
from dipole_infer.results.summary import FORMAT, Summary
from dipole_infer.results.verdict import COUNTED_TWICE, strength


@dataclass(frozen=True, repr=False)
class Comparison:
    """The hypotheses of one fit, side by side. It prints as tables.

    Attributes:
        ln_bayes: The log evidence of each, over that of ``isotropic``.
        prior_probability: From the prior odds.
        probability: The posterior probability of each, if one of them is true.
        tension: For each hypothesis with a fixed velocity, its distance from the best fit, free
            of the speed and direction priors: the rise in chi-squared, as a two-sided Gaussian
            significance in sigma.
        amplitude_sensitivity: ln B of ``free`` under other priors on the speed.
        alpha_sensitivity: ln B of every hypothesis under other priors on the alphas.
        warnings: Those of the fit.
        kinematics: Those of the fit.
        constraints: The names of any that were fitted.
        hosts: The number of any that were fitted.

    Examples:
        >>> comparison = fit.compare()
        >>> comparison.probability["cmb"] < 1e-3
        True
    """

    ln_bayes: dict[str, float]
    prior_probability: dict[str, float]
    probability: dict[str, float]
    tension: dict[str, float]
    amplitude_sensitivity: dict[str, float]
    alpha_sensitivity: dict[str, dict[str, float]]
    warnings: list[Notice]
    kinematics: str = "paper"
    constraints: list[str] = field(default_factory=list)
    hosts: int = 0

    def between(self, first: str, second: str) -> float:
        """Return ln B of ``first`` over ``second``.

        Examples:
            >>> fit.compare().between("agn", "cmb") > 5
            True
        """
        require_known([first, second], self.ln_bayes)
        return self.ln_bayes[first] - self.ln_bayes[second]

    def to_dict(self) -> dict[str, Any]:
        """Return plain values, with ``pairs[a][b]``: ln B of a over b, and its strength.

        Examples:
            >>> fit.compare().to_dict()["pairs"]["agn"]["cmb"]["strength"]
            'strong'
        """
        pairs = {
            first: {
                second: {"ln_bayes": ours - theirs, "strength": strength(ours - theirs)}
                for second, theirs in self.ln_bayes.items()
                if second != first
            }
            for first, ours in self.ln_bayes.items()
        }
        return {"format": FORMAT} | asdict(self) | {"pairs": pairs}

    def tables(self) -> list[TextTable]:
        """Return the probabilities and tensions, every pair, and the sensitivity to the priors.

        Examples:
            >>> fit.compare().tables()[1].title
            'ln B of the row over the column'
        """
        return [_overview(self), _pairs(self), _by_speed_prior(self), _by_alpha_prior(self)]

    def __repr__(self) -> str:
        warnings = [paragraph(f"Warning [{w.code}]: {w.message}", "  ") for w in self.warnings]
        return "\n\n".join([comparison_text(self), *warnings])

    def _repr_html_(self) -> str:
        template = html_template("tables.html")
        note = _conditions(self)
        return template.render(items=self.tables(), note=note, warnings=self.warnings)


def compare(
    fit: FitLike, prior_odds: Mapping[str, float], hypotheses: Mapping[str, Any]
) -> Comparison:
    """Compare the fit's hypotheses and any others, as `Fit.compare` documents."""
    measurement, summary = fit.measurement, Summary.of(fit.summary)
    added = new_hypotheses(fit.priors.hypotheses, hypotheses)
    ln_bayes = summary.ln_bayes | ln_bayes_under(measurement, replace(fit.priors, hypotheses=added))
    prior_probability, posterior_probability = probabilities(ln_bayes, prior_odds)
    priors = replace(fit.priors, hypotheses={**fit.priors.hypotheses, **added})
    return Comparison(
        ln_bayes=ln_bayes,
        prior_probability=prior_probability,
        probability=posterior_probability,
        tension=tensions(measurement, priors),
        amplitude_sensitivity=amplitude_sensitivity(measurement, priors),
        alpha_sensitivity={"as fitted": dict(ln_bayes)} | alpha_sensitivity(measurement, priors),
        warnings=list(summary.warnings),
        kinematics=measurement.kinematics,
        constraints=list(summary.constraints),
        hosts=summary.hosts.events if summary.hosts else 0,
    )


def comparison_text(comparison: Comparison) -> str:
    """Return the tables, and the conditions behind them."""
    return "\n\n".join([tables_text(comparison.tables()), paragraph(_conditions(comparison))])


def _conditions(comparison: Comparison) -> str:
    text = kinematics_line(comparison.kinematics)
    if comparison.hosts:
        text += f" The data include {comparison.hosts:,} hosts."
    if comparison.constraints:
        text += f" Constraints: {', '.join(comparison.constraints)}. {COUNTED_TWICE}"
    return text


def _overview(comparison: Comparison) -> TextTable:
    best = max(comparison.ln_bayes, key=comparison.ln_bayes.__getitem__)
    rows = []
    for name, ln_bayes in comparison.ln_bayes.items():
        preference = "-" if name == best else strength(comparison.between(best, name))
        before, after = "0", "0"  # exactly, for a hypothesis that the odds exclude
        if comparison.prior_probability[name]:
            before = probability(comparison.prior_probability[name])
            after = probability(comparison.probability[name])
        tension = f"{comparison.tension[name]:.1f}" if name in comparison.tension else "-"
        rows.append([name, preference, ln_text(ln_bayes), before, after, tension])
    header = ["Hypothesis", f"Preference for {best}", "ln B", "Prior", "Posterior"]
    title = "Probabilities, if one of these is true"
    return TextTable(title, (*header, "Tension (sigma)"), rows, labels=2)


def _pairs(comparison: Comparison) -> TextTable:
    def cell(row: str, column: str) -> str:
        return "-" if row == column else ln_text(comparison.between(row, column))

    names = list(comparison.ln_bayes)
    rows = [[row, *(cell(row, column) for column in names)] for row in names]
    return TextTable("ln B of the row over the column", ["", *names], rows)


def _by_speed_prior(comparison: Comparison) -> TextTable:
    rows = [[prior, ln_text(value)] for prior, value in comparison.amplitude_sensitivity.items()]
    return TextTable("How ln B of free moves with the speed prior", ("Prior on v/c", "ln B"), rows)


def _by_alpha_prior(comparison: Comparison) -> TextTable:
    names = [name for name in comparison.ln_bayes if name != "isotropic"]
    rows = []
    for prior, ln_bayes in comparison.alpha_sensitivity.items():
        values = [*(ln_bayes[name] for name in names), ln_bayes["agn"] - ln_bayes["cmb"]]
        rows.append([prior, *map(ln_text, values)])
    header = ["Alphas", *names, "agn over cmb"]
    return TextTable("How ln B moves with the alpha prior", header, rows)
