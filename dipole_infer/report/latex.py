"""A fit as a LaTeX table, which needs no package and fits one column of a journal."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from dipole_infer.config.hypotheses import free_dipole
from dipole_infer.physics import sky
from dipole_infer.report import answer
from dipole_infer.report.labels import estimator_symbol, population_name
from dipole_infer.report.layout import decimals, ln_text, printable, with_error
from dipole_infer.report.sentences import cut_texts
from dipole_infer.report.truth import simulated_inputs, truth_of
from dipole_infer.results.summary import (
    FREE_INTRINSIC,
    DensityAlone,
    DirectionPosterior,
    Isotropy,
    SpeedPosterior,
    Summary,
    VelocityFit,
)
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
        "Hosts and events agree": summary.checks.agreement.hosts,
        "Shells agree": summary.checks.shells,
    }
    for label, test in agreements.items():
        if test is not None and test.dof:
            rows.append((label, _maths(p_value_text(test.p_value))))
    return rows


def _components(label: str, values: Sequence[float], errors: Sequence[float]) -> Rows:
    """Return a row for each axis, whose name replaces the {} in ``label``."""
    cells = map(_maths, map(with_error, values, errors))
    return [(label.format(axis), cell) for axis, cell in zip("xyz", cells, strict=True)]


def _size(size: SpeedPosterior, scale: float = 1) -> str:
    median, lower, upper = answer.size_figures(size, scale)
    if size.upper == size.lower:
        return f"${median}$ (fixed)"
    places = len(median.partition(".")[2])
    above, below = float(upper) - float(median), float(median) - float(lower)
    return rf"${median}^{{+{above:.{places}f}}}_{{-{below:.{places}f}}}$ (90\%)"


def _speed(summary: Summary, scale: float) -> str:
    if answer.only_a_limit(summary):
        return rf"$< {answer.size_figures(summary.beta, scale)[-1]}$ (95\%)"
    return _size(summary.beta, scale)


def _direction(peak: DirectionPosterior) -> Rows:
    ra, dec, longitude, latitude = answer.angle_figures(peak)
    area = peak.area90
    return [
        ("RA, Dec (ICRS)", rf"${ra}^\circ$, ${dec}^\circ$"),
        ("$l$, $b$", rf"${longitude}^\circ$, ${latitude}^\circ$"),
        (r"90\% area (deg$^2$)", f"${area:.{decimals(area)}f}$" if area else "$0$ (fixed)"),
    ]


def _velocity(summary: Summary) -> Rows:
    """Where the posterior is mostly the prior, the likelihood's velocity stands in its place."""
    if not answer.prior_dominated(summary):
        return [
            (r"$v$ (km\,s$^{-1}$)", _speed(summary, sky.SPEED_OF_LIGHT)),
            ("$v/c$ ($10^{-3}$)", _speed(summary, 1e3)),
            *_direction(summary.direction),
        ]
    rows = _components("$v_{}/c$ (ICRS)", summary.best_fit.velocity, summary.best_fit.sd)
    if summary.intrinsic is not None:
        rows.append(("", "given the prior on $D$"))
    return rows


def _gaussian_dipole(summary: Summary) -> Rows:
    if summary.intrinsic is None:
        return []
    rows = _components("$D_{}$", summary.intrinsic.mean, summary.intrinsic.sd)
    prior = [rf"$\pm {summary.prior.intrinsic.sd:g}$ on each axis"]
    if answer.gaussian_dipole_is_prior(summary):
        prior.append("(it dominates)")
    return rows + _stacked("Prior on $D$", prior)


def _hosts(summary: Summary) -> Rows:
    """Return the hosts' own velocity and misfit, and beside them the catalogue's velocity."""
    if (hosts := summary.hosts) is None:
        return []
    fits: dict[str, VelocityFit | None] = {"hosts": hosts}
    if summary.events_alone is not None:
        fits["events"] = summary.events_alone.best_fit
    rows = []
    for name, fit in fits.items():
        if fit is not None:
            velocity, sd = (sky.SPEED_OF_LIGHT * np.array(each) for each in (fit.velocity, fit.sd))
            label = rf"$v_{{}}$, {name} (km\,s$^{{{{-1}}}}$)"
            rows += _components(label, velocity.tolist(), sd.tolist())
    return [*rows, (r"Hosts' $\chi^2$ / dof", f"${hosts.chi2:.1f}$ / ${hosts.dof}$")]


def _density(summary: Summary, density: DensityAlone) -> Rows:
    best_fit = _components("$D_{}$ (ICRS, best fit)", density.best_fit.dipole, density.best_fit.sd)
    if answer.prior_dominated(summary):
        return best_fit
    rows = [("$|D|$", _size(density.amplitude))]
    if answer.only_a_limit(summary):
        rows = [("$|D|$", _maths(f"< {density.amplitude.limit90:#.2g}") + r" (90\%)")]
        if (check := summary.checks.influence) is not None:
            ends = (_maths(f"{limit:#.2g}") for limit in (check.lowest_limit, check.highest_limit))
            rows.append((r"\quad less any one event", " to ".join(ends)))
    return rows + best_fit + _direction(density.direction)


def _bayes_factors(summary: Summary) -> Rows:
    """Return those of the hypotheses that the data can touch."""
    names = {}
    if answer.shows_hypotheses(summary):
        names = {name: _text(name) for name in summary.hypotheses if name != "isotropic"}
    if summary.density is not None:
        names.pop(FREE_INTRINSIC, None)  # it comes last, under a plainer name
    rows = [
        (rf"$\ln B$, {label} / isotropic", _maths(ln_text(summary.ln_bayes[name])))
        for name, label in names.items()
    ]
    if (density := summary.density) is not None:
        rival = "isotropic" if density.rival == "isotropy" else "velocity alone"
        rows.append((rf"$\ln B$, dipole / {rival}", _maths(ln_text(density.ln_bayes))))
    if rows and summary.constraints:
        rows += _stacked(r"$\ln B$ is void if", ["its hypothesis came from", "a constraint's data"])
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
        if summary.intrinsic is not None or truth.intrinsic.any():
            rows.append(("True $|D|$", _maths(f"{math.hypot(*truth.intrinsic):.3g}")))
    rows += _stacked("Kinematics", _KINEMATICS[summary.kinematics])
    if summary.density is not None:
        speed = f"{sky.SPEED_OF_LIGHT * summary.beta.mean:.0f}"
        rows.append((r"$v$ (km\,s$^{-1}$)", f"${speed}$ (fixed)"))
        size = str(free_dipole(summary.prior).speed)
        rows.append(("Prior on $|D|$", _text(size).replace("+-", r"$\pm$")))
        if (axis := summary.prior.intrinsic.direction) is not None:
            ra, dec = sky.degrees(axis.vector)
            spread = rf"$\pm {axis.sd:g}^\circ$" if axis.sd else "(fixed)"
            angles = rf"${ra:.1f}^\circ$, ${dec:.1f}^\circ$"
            rows += _stacked("Prior on its RA, Dec", [angles, spread])
    if (hosts := summary.hosts) is not None:
        count = f"{hosts.events:,}".replace(",", r"\,") + f", $z > {hosts.settings['z_min']:g}$"
        rows.append(("Simulated hosts" if hosts.simulated else "Hosts", count))
    rows += _stacked("Constraints", list(map(_text, summary.constraints)))
    if summary.calibration:
        rows.append(("Calibration shift", "fitted"))
    if (systematic := summary.polar_systematic) and summary.density is not None:
        rows.append(("Systematic on $D_z$", _maths(f"{systematic:.2g}")))
    elif systematic:
        error = f"{sky.SPEED_OF_LIGHT * systematic:.0f}"
        rows.append((r"Systematic on $v_z$", rf"${error}$ km\,s$^{{-1}}$"))
    rows += _stacked("Cuts", list(map(_text, cut_texts(summary))))
    if summary.sky_fraction < 1:
        rows.append(("Sky fraction", f"${summary.sky_fraction:.4f}$"))
    return rows


def latex_table(summary: Summary) -> str:
    """Return what was fitted, the dipoles, the latent alphas and the Bayes factors.

    What only repeats its prior is left out.
    """
    if summary.density is None:
        dipoles = [_velocity(summary), _gaussian_dipole(summary)]
    else:
        dipoles = [_density(summary, summary.density)]
    # The alphas multiply the velocity, so the data say nothing of them unless they measure that.
    alphas = [] if answer.prior_dominated(summary) or summary.density else _alphas(summary)
    tests = _tests(summary) + _bayes_factors(summary)
    warnings = _stacked("Warnings", list(map(_text, summary.warning_codes)))
    if blocking_warnings(summary):
        warnings.append(("These values", "may be an artefact"))
    lines = [r"\begin{tabular}{ll}", r"\hline"]
    for block in (_conditions(summary), *dipoles, _hosts(summary), alphas, tests, warnings):
        if block:
            lines.append(r"\noalign{\smallskip}")  # or a superscript touches the rule
            lines += [rf"{label} & {cell} \\" for label, cell in block] + [r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def latex_file(summary: Summary) -> str:
    """Return ``summary.tex``: the table, in a form that also compiles by itself."""
    spaced = r"{\renewcommand{\arraystretch}{1.2}%" + "\n" + latex_table(summary).rstrip() + "}%"
    return "\n".join([_OPENING, spaced, r"\dipoleinferend", ""])
