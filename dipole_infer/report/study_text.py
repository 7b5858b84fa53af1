"""Alpha priors, forecasts and calibrations, as plain text."""

import math
from collections.abc import Mapping
from typing import Any

from dipole_infer.physics.alpha import AlphaPrior
from dipole_infer.report.layout import TextTable, paragraph, probability, table_text, tables_text
from dipole_infer.report.sentences import kinematics_line
from dipole_infer.simulation.hosts import assumptions_text

Summary = Mapping[str, Any]
_UNMEASURED = 1e3  # an error on v/c that only one site, with too few hosts, gives


def alpha_text(priors: Mapping[str, AlphaPrior]) -> str:
    """Show each population's alphas and their prior."""
    tables = []
    for name, prior in priors.items():
        rows = []
        for row, estimator in enumerate(prior.estimators):
            numbers = [f"{values[row]:.3f}" for values in (prior.fiducial, prior.mean, prior.sd)]
            if prior.latent:
                numbers += [f"{value:.2f}" for value in prior.correlation()[row]]
            rows.append([estimator, *numbers])
        correlations = [f"with {other}" for other in prior.estimators if prior.latent]
        title = (
            f"{name}: alphas, their prior and its correlations"
            if prior.latent
            else f"{name}: alphas fixed"
        )
        tables.append(
            TextTable(title, ["Estimator", "Fiducial", "Mean", "sd", *correlations], rows)
        )
    return tables_text(tables)


def _positions(summary: Summary) -> str:
    if summary["position_errors"] == "assumed":
        return paragraph(
            "The position errors are assumed, since the detectors have no sites, or a table of "
            "detections has no such errors. Give either, to learn how well the network localises."
        )
    means = ", ".join(f"{value:.2f} ({name})" for name, value in summary["localisation"].items())
    text = f"Localisation: the mean of m.n is {means}, where 1 is perfect."
    if summary["position_errors"] == "table":
        text += (
            " That is by the table's own errors. A Fisher matrix sees one mode of the sky, and so "
            "flatters a network of one or two sites."
        )
    return paragraph(text)


def forecast_text(summary: Summary) -> str:
    """Show a forecast, with a column for each catalogue size."""
    settings, sizes = summary["settings"], summary["sizes"]
    for warning in summary["warnings"]:
        if warning["code"] == "one-site" and "hosts" not in settings:
            return paragraph(f"Model {settings['model']}. {warning['message']}")
    beta, threshold = settings["true_beta"], settings["threshold"]
    first, second = settings["hypotheses"]

    def share(sigma: float) -> str:
        if sigma > _UNMEASURED:
            return "unmeasured"
        return (
            f"{sigma:.2e} ({sigma / beta:.{0 if sigma > 0.1 * beta else 1}%})"
            if beta
            else f"{sigma:.2e}"
        )

    def spread(entry: Summary, form: str) -> str:
        return "{:{f}} [{:{f}}, {:{f}}]".format(
            entry["median"], entry["lower"], entry["upper"], f=form
        )

    def column(size: Summary) -> dict[str, str]:
        posterior, area = size["posterior"]["spread"], size["posterior"]["area90"]
        counts = {"Events": size["events"]}
        if settings.get("cuts"):
            counts["After the cuts"] = size["events_kept"]
        cells = {label: f"{sum(each.values()):,}" for label, each in counts.items()}
        if hosts := size.get("hosts"):
            cells["Hosts"] = f"{hosts['events']:,}"
            cells["Their error on one axis"] = share(hosts["sd"]) if hosts["sd"] else "too few"
        return cells | {
            "Fisher sigma, known alphas": share(size["fisher"]["sigma_beta_known_alphas"]),
            "Fisher sigma": share(size["fisher"]["sigma_beta"]),
            "Posterior sd of v/c": share(size["posterior"]["sd_beta"]),
            "Posterior median (0.001)": spread(
                {k: 1e3 * v for k, v in posterior["median_beta"].items()}, ".2f"
            ),
            "90% sky area (sq deg)": spread(posterior["area90"], ".2f" if 0 < area < 10 else ".0f"),
            f"ln B, {first} over {second}": spread(size["ln_bayes"], ".1f"),
            f"Chance of ln B > {threshold:g}": f"{size['ln_bayes']['chance_above']:.0%}",
            f"Chance of ln B < -{threshold:g}": f"{size['ln_bayes']['chance_below']:.0%}",
        }

    def amount(needed: Summary | None) -> str:
        if needed is None:
            return "more than 1e11 events"
        events = f"{needed['events']:.2g} events"
        return f"{needed['years']:.3g} years ({events})" if needed["years"] else events

    columns = [column(size) for size in sizes]
    header = ["Years", *(f"{size['years']:g}" for size in sizes)] if sizes[0]["years"] else []
    title = (
        "Medians [5%, 95%] over the realisations; the Fisher figures take the direction as known"
    )
    rows = [[label, *(cells[label] for cells in columns)] for label in columns[0]]
    drawn = "simulated catalogues" if settings["event_level"] else "realisations"
    intrinsic = math.hypot(*settings["true_intrinsic"])
    truth = f"true v/c = {beta:.4g}" + (f" and density dipole {intrinsic:.3g}" if intrinsic else "")
    opening = (
        f"Model {settings['model']}, {truth}, direction "
        f"{'known' if settings['known_direction'] else 'free'}, {settings['weights']} weights, "
        f"{settings['realisations']} {drawn}."
    )
    if settings.get("cuts"):
        opening += f" Cuts: {', '.join(settings['cuts'])}."
    if settings.get("intrinsic"):
        opening += " A density dipole is fitted too."
    if settings.get("alpha_prior") == "catalogue":
        opening += " The alphas are measured from the SNRs."
    if "hosts" in settings:
        opening += f" {assumptions_text(settings['hosts'])}"
    needed = summary["needed"]
    closing = (
        f"To favour {needed['favoured']} by ln B > {threshold:g} takes {amount(needed['median'])} "
        f"for an even chance, and {amount(needed['chance90'])} for a 90% chance."
    )
    if not needed["true"]:
        closing += f" That would mislead: the truth is not {needed['favoured']}."
    decisions = [
        [
            name,
            entry["favoured"] + ("" if entry["true"] else ", wrongly"),
            *(amount(entry[chance]) for chance in ("median", "chance90")),
        ]
        for name, entry in summary["needed_cmb_against"].items()
    ]
    heading = ("Rival", "Favoured", "Even chance", "90% chance")
    rivals = TextTable(
        f"To decide between cmb and each rival, by ln B > {threshold:g}", heading, decisions, 2
    )
    return "\n\n".join(
        [
            f"{paragraph(opening)}\n{kinematics_line(summary['kinematics'])}\n{_positions(summary)}",
            table_text(TextTable(title, header, rows)),
            table_text(rivals),
            paragraph(closing),
        ]
    )


def calibration_text(summary: Summary) -> str:
    """Show each quantity's coverage, and the verdict."""
    rows = [
        [
            name,
            *(
                f"{entry[f'coverage{level}']:.3f} +- {entry[f'error{level}']:.3f}"
                for level in (50, 90)
            ),
            probability(entry["rank_p_value"]),
        ]
        for name, entry in summary["quantities"].items()
    ]
    title = (
        f"{summary['settings']['realisations']} realisations, {summary['divergences']} divergences"
    )
    table = TextTable(title, ("Quantity", "50% covers", "90% covers", "Uniform ranks, p"), rows)
    outcome = (
        "PASS: the posteriors are calibrated."
        if summary["passed"]
        else f"FAIL: {'; '.join(summary['failures'])}."
    )
    lines = [kinematics_line(summary["kinematics"]), paragraph(outcome)]
    if hosts := summary["settings"].get("hosts"):
        fitted = f"They could be fitted in {summary['with_hosts']} of the realisations."
        lines.insert(1, paragraph(f"{assumptions_text(hosts)} {fitted}"))
    return "\n".join([table_text(table), "", *lines])
