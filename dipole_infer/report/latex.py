"""A fit as a LaTeX table, which needs no package and fits one column of a journal."""

import re
import unicodedata

from dipole_infer.physics import sky
from dipole_infer.report import tables
from dipole_infer.report.labels import estimator_symbol, population_name
from dipole_infer.report.layout import decimals, ln_text, printable, with_error
from dipole_infer.report.sentences import cut_text
from dipole_infer.report.truth import simulated_inputs, truth_of
from dipole_infer.results.summary import Isotropy, Summary
from dipole_infer.results.verdict import isotropy_text, p_value_text
from dipole_infer.results.warnings.rules import blocking_warnings

Rows = list[tuple[str, str]]

_ESCAPES = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": "$<$",
    ">": "$>$",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_KINEMATICS = {
    "full": ["full"],
    "paper": ["Grimm et al.\\ (2023);", "real events need full"],
    "mixed": ["mixed;", "real events need full"],
    "none": [],
}
# LaTeX sets \@nodocument to \relax at \begin{document}.
_OPENING = r"""% \input this file in a paper, or run pdflatex on it alone.
\expandafter\ifx\csname @nodocument\endcsname\relax
  \def\dipoleinferend{}%
\else
  \documentclass{article}\pagestyle{empty}\def\dipoleinferend{\end{document}}\begin{document}
\fi"""


def _text(words: str) -> str:
    """Escape a user's text. Plain pdflatex stops at most characters outside ASCII."""
    letters = unicodedata.normalize("NFKD", printable(words))
    return "".join(
        _ESCAPES.get(c, c) if c.isascii() else f"U+{ord(c):04X}"
        for c in letters
        if not unicodedata.combining(c)
    )


def _maths(numbers: str) -> str:
    powers = re.sub(r"e(-?)\+?0*(\d+)", r" \\times 10^{\1\2}", numbers)
    return "$" + re.sub(r"(?<![\d.])1 \\times ", "", powers).replace("+-", r"\pm") + "$"


def _stacked(label: str, cells: list[str]) -> Rows:
    return [("" if row else label, cell) for row, cell in enumerate(cells)]


def _isotropy(label: str, test: Isotropy) -> tuple[str, str]:
    p_value, flips, _ = isotropy_text(test).partition(" by sign flips")
    return f"{label} (sign flips)" if flips else label, _maths(p_value)


def _tests(summary: Summary) -> Rows:
    rows = [_isotropy("Isotropy", summary.isotropy)]
    if summary.events_alone is not None:
        rows.append(_isotropy(r"\quad events alone", summary.events_alone.isotropy))
    agreements = {
        "Constraints agree": summary.checks.agreement.constraints,
        "Shells agree": summary.checks.shells,
    }
    for label, test in agreements.items():
        if test is not None and test.dof:
            rows.append((label, _maths(p_value_text(test.p_value))))
    return rows


def _measured(summary: Summary) -> Rows:
    best = zip("xyz", summary.best_fit.velocity, summary.best_fit.sd, strict=True)
    rows = [(f"$v_{axis}/c$ (ICRS)", _maths(with_error(v, sd))) for axis, v, sd in best]
    if summary.intrinsic is not None:
        rows.append(("", "given the prior on $D$"))
    return rows


def _speed(summary: Summary, scale: float) -> str:
    median, lower, upper = tables.speed_figures(summary, scale)
    if summary.beta.upper == summary.beta.lower:
        return f"${median}$ (fixed)"
    if tables.only_a_limit(summary):
        return rf"$< {upper}$ (95\%)"
    places = len(median.partition(".")[2])
    above, below = float(upper) - float(median), float(median) - float(lower)
    return rf"${median}^{{+{above:.{places}f}}}_{{-{below:.{places}f}}}$ (90\%)"


def _posterior(summary: Summary) -> Rows:
    ra, dec, longitude, latitude = tables.angle_figures(summary)
    area = summary.direction.area90
    rows = [
        (r"$v$ (km\,s$^{-1}$)", _speed(summary, sky.SPEED_OF_LIGHT)),
        ("$v/c$ ($10^{-3}$)", _speed(summary, 1e3)),
        ("RA, Dec (ICRS)", rf"${ra}^\circ$, ${dec}^\circ$"),
        ("$l$, $b$", rf"${longitude}^\circ$, ${latitude}^\circ$"),
        (r"90\% area (deg$^2$)", f"${area:.{decimals(area)}f}$" if area else "$0$ (fixed)"),
    ]
    if summary.intrinsic is not None:
        parts = zip("xyz", summary.intrinsic.mean, summary.intrinsic.sd, strict=True)
        rows += [(f"$D_{axis}$", _maths(with_error(mean, sd))) for axis, mean, sd in parts]
    return rows


def _alphas(summary: Summary) -> Rows:
    return [
        (
            "${}$, {}".format(estimator_symbol(r"\alpha", estimator), _text(population_name(name))),
            _maths(with_error(entry.mean, entry.sd)),
        )
        for name, entries in summary.alpha.items()
        for estimator, entry in entries.items()
        if entry.prior_sd
    ]


def _conditions(summary: Summary) -> Rows:
    counts = [
        f"{part.events:,} ".replace(",", r"\,") + _text(population_name(name))
        for name, part in summary.populations.items()
    ]
    rows = _stacked("Simulated events" if simulated_inputs(summary) else "Events", counts)
    if (truth := truth_of(summary)) is not None:
        rows.append(("True $v/c$ ($10^{-3}$)", _maths(f"{1e3 * truth.beta:.4g}")))
    rows += _stacked("Kinematics", _KINEMATICS[summary.kinematics])
    rows += _stacked("Constraints", list(map(_text, summary.constraints)))
    if summary.calibration:
        rows.append(("Calibration shift", "fitted"))
    if systematic := summary.polar_systematic:
        error = f"{sky.SPEED_OF_LIGHT * systematic:.0f}"
        rows.append((r"Systematic on $v_z$", rf"${error}$ km\,s$^{{-1}}$"))
    rows += _stacked("Cuts", [_text(cut_text(cut)) for cut in summary.cuts])
    if summary.sky_fraction < 1:
        rows.append(("Sky fraction", f"${summary.sky_fraction:.4f}$"))
    return rows


def latex_table(summary: Summary) -> str:
    """Return what was fitted, the velocity, the latent alphas and the Bayes factors.

    Where the posterior is mostly the prior, the likelihood's velocity stands in its place.
    """
    velocity = _measured(summary) if tables.prior_dominated(summary) else _posterior(summary)
    tests = _tests(summary)
    bayes = [
        (rf"$\ln B$, {_text(name)} / isotropic", _maths(ln_text(value)))
        for name, value in summary.ln_bayes.items()
        if name != "isotropic"
    ]
    if summary.constraints:
        bayes += _stacked(
            r"$\ln B$ is void if", ["its hypothesis came from", "a constraint's data"]
        )
    warnings = _stacked("Warnings", list(map(_text, summary.warning_codes)))
    if blocking_warnings(summary):
        warnings.append(("These values", "may be an artefact"))
    lines = [r"\begin{tabular}{ll}", r"\hline"]
    for block in (_conditions(summary), velocity, _alphas(summary), tests + bayes, warnings):
        if block:
            lines.append(r"\noalign{\smallskip}")  # or a superscript touches the rule
            lines += [rf"{label} & {cell} \\" for label, cell in block] + [r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def latex_file(summary: Summary) -> str:
    """Return ``summary.tex``: the table, in a form that also compiles by itself."""
    spaced = r"{\renewcommand{\arraystretch}{1.2}%" + "\n" + latex_table(summary).rstrip() + "}%"
    return "\n".join([_OPENING, spaced, r"\dipoleinferend", ""])
