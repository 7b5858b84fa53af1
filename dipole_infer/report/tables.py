"""The tables that follow a fit's `answer`, as text cells that the terminal and the page share."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from dipole_infer.report.answer import only_a_limit
from dipole_infer.report.labels import event_name
from dipole_infer.report.layout import TextTable, decimals, ln_text, probability, with_error
from dipole_infer.results.summary import ChiSquared, Summary, VelocityFit
from dipole_infer.results.verdict import isotropy_text, p_value_text, strength

_MOST_INFLUENTIAL = 5


def _vector(mean: Sequence[float], sd: Sequence[float]) -> list[str]:
    return [with_error(1e3 * value, 1e3 * error) for value, error in zip(mean, sd, strict=True)]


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
    rows = [[name, *_vector(fit.velocity, fit.sd)] for name, fit in fits]
    title = "Velocity, if the dipole were motion alone"
    if summary.density is None:
        title = "Velocity"
        rows.insert(0, ["posterior", *_vector(summary.velocity.mean, summary.velocity.sd)])
    return TextTable(f"{title} (ICRS, in units of 0.001 c)", ("From", "x", "y", "z"), rows)


def sources(summary: Summary) -> TextTable | None:
    """What the events, the hosts and each constraint say alone, if there are more than events."""
    if summary.events_only:
        return None

    def row(label: str, fit: VelocityFit | None, isotropy: str) -> list[str]:
        components = _vector(fit.velocity, fit.sd) if fit else ["-", "-", "-"]
        return [label, *components, isotropy]

    rows = []
    if (events := summary.events_alone) is not None:
        label = "the events" if summary.hosts is None else "the catalogue"
        rows.append(row(label, events.best_fit, isotropy_text(events.isotropy)))
    if (hosts := summary.hosts) is not None:
        rows.append(row("the hosts", hosts, p_value_text(hosts.isotropy.p_value)))
    for name, constraint in summary.constraints.items():
        rows.append(row(name, constraint.best_fit, p_value_text(constraint.isotropy.p_value)))
    test = summary.checks.agreement.constraints or summary.checks.agreement.hosts
    agreed = f"; agreement {p_value_text(test.p_value)}" if test and test.dof else ""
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


def influence(summary: Summary) -> TextTable | None:
    """The events that move the best fit most when they are left out, in a small catalogue."""
    if (check := summary.checks.influence) is None:
        return None
    header = ["Without", "Best fit moves by (sigma)"]
    rows = [[event_name(event), f"{event.shift:.2f}"] for event in check.events]
    if only_a_limit(summary):
        header.append(f"{check.level:.0%} limit on {'|D|' if summary.density else 'v/c'}")
        for row, event in zip(rows, check.events, strict=True):
            row.append(f"{event.limit:#.2g}")
    return TextTable("The events that matter most", header, rows[:_MOST_INFLUENTIAL])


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
        "Hosts follow a Hubble relation": summary.hosts,
        "Hosts and catalogue agree": checks.agreement.hosts,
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
    dipole = "velocity" if summary.density is None else "density dipole"
    bits = f"{checks.information_bits:.1f} bits gained on the {dipole}"
    title = f"Posterior over prior width ({bits})"
    return TextTable(title, ("Parameter", "Ratio"), rows)
