"""A fit's tables, as plain text cells that the terminal, the page and LaTeX all share."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from dipole_infer.config.hypotheses import CMB_BETA
from dipole_infer.physics import sky
from dipole_infer.report.layout import TextTable, decimals, ln_text, probability, with_error
from dipole_infer.results.summary import ChiSquared, Summary, VelocityFit
from dipole_infer.results.verdict import isotropy_text, p_value_text, strength
from dipole_infer.results.warnings.rules import blocking_warnings

_WHOLE_SKY = 4 * math.pi * sky.SQUARE_DEGREES_PER_STERADIAN


def prior_dominated(summary: Summary) -> bool:
    """Say whether the posterior on the speed is mostly its prior."""
    return "prior-dominated" in summary.warning_codes


def _vector(mean: Sequence[float], sd: Sequence[float]) -> list[str]:
    return [with_error(1e3 * value, 1e3 * error) for value, error in zip(mean, sd, strict=True)]


def measured(summary: Summary) -> TextTable:
    """What the data say with no prior on the speed or the direction."""
    best = summary.best_fit
    sigma = float(np.sqrt(np.mean(np.square(best.sd))))
    rows = [("Isotropy", isotropy_text(summary.isotropy))]
    for axis, value, error in zip("xyz", best.velocity, best.sd, strict=True):
        rows.append((f"v/c along ICRS {axis}", with_error(value, error)))
    ratio = sigma / CMB_BETA
    rows.append(("Error, rms over axes", f"{ratio:.{decimals(ratio)}f} times the CMB speed"))
    title = "What the data measure" if summary.constraints else "What the events measure"
    if summary.intrinsic is not None:  # these errors may be little but that prior's width
        title += ", given the prior on the density dipole"
    return TextTable(title, (), rows, labels=2)


def speed_figures(summary: Summary, scale: float) -> tuple[str, str, str]:
    """Return the median of ``scale`` v/c and the ends of its 90% interval, rounded alike."""
    beta = summary.beta
    places = decimals(scale * (beta.sd if beta.upper > beta.lower else beta.mean / 10))
    median, lower, upper = (
        f"{scale * v:.{places}f}" for v in (beta.median, beta.lower, beta.upper)
    )
    return median, lower, upper


def angle_figures(summary: Summary) -> list[str]:
    """Return ra, dec, l and b of the peak, to a precision that suits its error."""
    peak = summary.direction
    places = max(1, decimals(math.sqrt(peak.area90) / 4, 3)) if peak.area90 else 1
    return [f"{angle:z.{places}f}" for angle in (peak.ra, peak.dec, peak.l, peak.b)]


def only_a_limit(summary: Summary) -> bool:
    """Say whether the events bound the speed from above, and do no more."""
    free = summary.beta.upper > summary.beta.lower
    return free and not summary.isotropy.rejected and not prior_dominated(summary)


def posterior(summary: Summary) -> TextTable:
    """The speed and the direction."""
    rows = []
    if only_a_limit(summary):
        limit = speed_figures(summary, sky.SPEED_OF_LIGHT)[-1]
        rows.append(("Upper limit (km/s)", f"{limit}  (95%; no dipole is detected)"))
    for label, scale in (("Speed (km/s)", sky.SPEED_OF_LIGHT), ("v/c", 1)):
        median, lower, upper = speed_figures(summary, scale)
        spread = f"90%: {lower} to {upper}" if summary.beta.upper > summary.beta.lower else "fixed"
        rows.append((label, f"{median}  ({spread})"))
    ra, dec, longitude, latitude = angle_figures(summary)
    area = summary.direction.area90
    share = 100 * area / _WHOLE_SKY
    extent = f"{area:.{decimals(area)}f}  ({share:.2g}% of the sky)" if area else "0  (fixed)"
    rows += [
        ("Direction, ICRS (deg)", f"ra {ra}, dec {dec}"),
        ("Direction, Galactic (deg)", f"l {longitude}, b {latitude}"),
        ("90% sky area (sq deg)", extent),
    ]
    if summary.intrinsic is not None:
        parts = map(with_error, summary.intrinsic.mean, summary.intrinsic.sd)
        rows.append(("Intrinsic dipole x, y, z", ", ".join(parts)))
    title = "Velocity, which may be an artefact" if blocking_warnings(summary) else "Velocity"
    if prior_dominated(summary):
        title = "Posterior, which mostly repeats the prior"
    return TextTable(title, (), rows, labels=2)


def answer(summary: Summary) -> TextTable:
    """The table to lead with."""
    return measured(summary) if prior_dominated(summary) else posterior(summary)


def hypotheses(summary: Summary, *, described: bool = False) -> TextTable:
    """Each hypothesis against isotropy."""
    header = ["Hypothesis", "Meaning"] if described else ["Hypothesis"]
    rows = []
    for name, entry in summary.hypotheses.items():
        word = strength(entry.ln_bayes)
        if name == "isotropic":
            word = "reference"
        elif word != "inconclusive":
            word += " for" if entry.ln_bayes > 0 else " against"
        labels = [name, entry.description] if described else [name]
        rows.append([*labels, word, ln_text(entry.ln_bayes)])
    header += ["Evidence", "ln B"]
    return TextTable("Hypotheses against isotropy", header, rows, labels=len(header) - 1)


def alphas(summary: Summary) -> TextTable:
    """The alphas: prior, posterior, and measured from the SNRs where that was possible."""
    from_snrs = summary.checks.measured_alpha
    header = ["Estimator", "Prior", "Posterior"]
    if from_snrs:
        header.append("From SNRs")
    rows = []
    for name, entries in summary.alpha.items():
        for estimator, entry in entries.items():
            row = [f"{name}:{estimator}", f"{entry.mean:.3f} (fixed)", "-"]
            if entry.prior_sd:
                row[1] = with_error(entry.prior_mean, entry.prior_sd)
                row[2] = with_error(entry.mean, entry.sd)
            if from_snrs:
                check = from_snrs[name].alpha.get(estimator) if name in from_snrs else None
                row.append(f"{check.mean:.3f} +- {check.sd:.3f}" if check else "-")
            rows.append(row)
    return TextTable("Alphas: each estimator's response to motion", header, rows)


def estimators(summary: Summary) -> TextTable:
    """The measured vectors, each with its predictive check."""
    rows = []
    for name, part in summary.populations.items():
        for estimator, vector in part.estimators.items():
            sigma, channel = 1e3 * part.sigma[estimator], f"{name}:{estimator}"
            numbers = [f"{v:z.{decimals(sigma)}f}" for v in (*np.multiply(vector, 1e3), sigma)]
            p_value = probability(summary.checks.predictive[channel])
            rows.append([channel, f"{part.events:,}", *numbers, p_value])
    header = ("Estimator", "Events", "x", "y", "z", "sigma", "Predictive p")
    return TextTable("Estimators (ICRS, in units of 0.001)", header, rows)


def velocities(summary: Summary) -> TextTable:
    """The velocity vector: posterior, best fit, and from each population and estimator alone."""
    checks = summary.checks
    fits = [
        ("best fit", summary.best_fit),
        *checks.by_population.items(),
        *checks.by_estimator.items(),
    ]
    rows = [["posterior", *_vector(summary.velocity.mean, summary.velocity.sd)]]
    rows += [[name, *_vector(fit.velocity, fit.sd)] for name, fit in fits]
    return TextTable("Velocity (ICRS, in units of 0.001 c)", ("From", "x", "y", "z"), rows)


def sources(summary: Summary) -> TextTable | None:
    """What the events and each constraint say alone, if the fit has constraints."""
    if (agreement := summary.checks.agreement.constraints) is None:
        return None

    def row(label: str, fit: VelocityFit | None, isotropy: str) -> list[str]:
        components = _vector(fit.velocity, fit.sd) if fit else ["-", "-", "-"]
        return [label, *components, isotropy]

    rows = []
    if (events := summary.events_alone) is not None:
        rows.append(row("the events", events.best_fit, isotropy_text(events.isotropy)))
    for name, constraint in summary.constraints.items():
        rows.append(row(name, constraint.best_fit, p_value_text(constraint.isotropy.p_value)))
    agreed = f"; agreement {p_value_text(agreement.p_value)}" if agreement.dof else ""
    title = f"Each alone, read as motion (ICRS, in units of 0.001 c{agreed})"
    return TextTable(title, ("From", "x", "y", "z", "Isotropy"), rows)


def nuisances(summary: Summary) -> TextTable | None:
    """The posterior of the constraints' own nuisances, if they have any."""
    rows = []
    for name, entry in summary.nuisances.items():
        for index, (mean, sd) in enumerate(zip(entry.mean, entry.sd, strict=True)):
            label = name if len(entry.mean) == 1 else f"{name}[{index}]"
            rows.append([label, with_error(mean, sd)])
    return TextTable("Nuisances", ("Parameter", "Posterior"), rows) if rows else None


def calibration(summary: Summary) -> TextTable | None:
    """The posterior of each estimator's calibration shift, if that was fitted."""
    rows = [[name, *_vector(shift.mean, shift.sd)] for name, shift in summary.calibration.items()]
    title = "Calibration shift of the positions (Earth-fixed axes, in milliradians)"
    return TextTable(title, ("Estimator", "x", "y", "z"), rows) if rows else None


def shells(summary: Summary) -> TextTable | None:
    """The velocity in each shell of distance, if the fit has shells."""
    if (test := summary.checks.shells) is None:
        return None
    rows = [
        [f"{near:,.0f} to {far:,.0f}", *_vector(velocity, sd)]
        for (near, far), velocity, sd in zip(
            pairwise(test.edges), test.velocity, test.sd, strict=True
        )
    ]
    title = (
        f"Velocity in shells (ICRS, in units of 0.001 c; agreement {p_value_text(test.p_value)})"
    )
    return TextTable(title, ("Distance (Mpc)", "x", "y", "z"), rows)


def tests(summary: Summary) -> TextTable:
    """Every test that has something to test."""
    checks = summary.checks
    named: dict[str, ChiSquared | float | None] = {
        "No dipole": summary.isotropy,
        "No dipole, by sign flips": summary.isotropy.p_sign_flip,
        "Best fit inside the prior": checks.goodness_of_fit,
        "Estimators agree": checks.agreement.estimators,
        "Populations agree": checks.agreement.populations,
        "Constraints agree": checks.agreement.constraints,
        "Shells agree": checks.shells,
        "Posterior predictive": checks.predictive["overall"],
    }
    if checks.calibration is not None:
        named["No calibration shift"] = checks.calibration.no_shift
        named["Any shift is along the baselines"] = checks.calibration.along_baselines
        if not summary.calibration:
            named["No dipole, with the shift free"] = checks.calibration.isotropy
    if checks.odd_structure is not None:
        named["No octupole"] = checks.odd_structure.p_octupole
        named["Patches match their antipodes"] = checks.odd_structure.p_patches
    rows = []
    for name, test in named.items():
        if isinstance(test, float):
            rows.append([name, "-", probability(test)])
        elif isinstance(test, ChiSquared) and test.dof > 0:
            rows.append([name, f"{test.chi2:.1f} / {test.dof}", probability(test.p_value)])
    return TextTable("Tests", ("Assumption", "χ² / dof", "p"), rows)


def narrowing(summary: Summary) -> TextTable:
    """How much the data added to the prior."""
    checks = summary.checks
    rows = [
        ["v/c" if name == "beta" else name, f"{ratio:#.2g}"]
        for name, ratio in checks.narrowing.items()
    ]
    title = (
        f"Posterior over prior width ({checks.information_bits:.1f} bits gained on the velocity)"
    )
    return TextTable(title, ("Parameter", "Ratio"), rows)
