"""Figures that compare: estimators with each other, hypotheses, and the data with replicas."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dipole_infer.config.hypotheses import AGN_BETA, CMB_BETA, cmb_apex
from dipole_infer.report import style
from dipole_infer.results.fit import FitData
from dipole_infer.results.verdict import MODERATE, STRONG


def plot_estimators(fit: FitData) -> Figure:
    """Draw the velocity from each estimator and population alone, along the CMB apex and across."""
    checks, apex = fit.summary["checks"], cmb_apex().vector
    east = np.cross([0, 0, 1], apex) / np.hypot(*apex[:2])
    directions = {
        "Towards the CMB apex": apex,
        "Across it, east": east,
        "Across it, north": np.cross(apex, east),
    }
    rows: dict[str, tuple[Any, str]] = {}
    for population, whole in checks["by_population"].items():
        own = {k: v for k, v in checks["by_estimator"].items() if k.rsplit(":", 1)[0] == population}
        rows |= {name: (entry, "o") for name, entry in own.items()}
        if len(own) > 1:
            rows[f"{population}, combined"] = (whole, "s")
    figure = style.new_figure(8, 1.6 + 0.33 * len(rows))
    panels = figure.subplots(1, 3, sharey=True, width_ratios=[1.5, 1, 1])
    for axes, (title, direction) in zip(panels, directions.items(), strict=True):
        for row, (entry, marker) in enumerate(rows.values()):
            error = np.sqrt(direction @ np.array(entry["covariance"]) @ direction)
            colour = style.BLUE if marker == "o" else "black"
            axes.errorbar(
                1e3 * direction @ entry["velocity"],
                row,
                xerr=1e3 * error,
                fmt=marker,
                color=colour,
                capsize=2,
            )
        axes.axvline(0, color=style.GREY, linewidth=0.8, linestyle=":")
        axes.set_title(title, fontsize="medium")
        axes.set_xlabel("v/c  (10⁻³), ±1\N{GREEK SMALL LETTER SIGMA}")
        axes.locator_params(axis="x", nbins=4)
    panels[0].axvline(1e3 * CMB_BETA, color=style.GREEN, label="cmb")
    panels[0].axvline(1e3 * AGN_BETA, color=style.VERMILION, linestyle="-.", label="agn")
    panels[0].set_yticks(range(len(rows)), list(rows), **style.LITERAL)
    panels[0].set_ylim(len(rows) - 0.4, -0.6)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def plot_bayes_factors(fit: FitData) -> Figure:
    """Draw ln B of each hypothesis against isotropy."""
    entries = {n: e["ln_bayes"] for n, e in fit.summary["hypotheses"].items() if n != "isotropic"}
    values = np.array(list(entries.values()))
    figure = style.new_figure(7, 1.5 + 0.36 * len(values))
    axes = figure.subplots()
    for limit, shade, word in (
        (STRONG, "0.94", "moderate"),
        (MODERATE, "0.87", "weak"),
        (1, "0.78", "inconclusive"),
    ):
        axes.axvspan(-limit, limit, color=shade, linewidth=0, label=f"{word} (under {limit:g})")
    bars = axes.barh(
        range(len(values)), values, 0.6, color=np.where(values > 0, style.BLUE, style.VERMILION)
    )
    axes.bar_label(
        bars,
        [f"{v:,.0f}" if abs(v) >= 100 else f"{v:z.2f}" for v in values],
        padding=3,
    )
    axes.axvline(0, color="black", linewidth=0.8)
    lowest, highest = min(values.min(), -STRONG), max(values.max(), STRONG)
    margin = 0.15 * (highest - lowest)
    axes.set_xlim(lowest - margin, highest + margin)
    axes.set_yticks(range(len(values)), list(entries), **style.LITERAL)
    axes.invert_yaxis()
    axes.set_xlabel("ln B against isotropy (positive favours the hypothesis)")
    figure.legend(loc="outside lower center", ncols=3, frameon=False, reverse=True)
    return figure


def plot_predictive(fit: FitData) -> Figure:
    """Draw each measured component against the spread of its posterior predictive replicas."""
    channels, p_values = fit.measurement.channels, fit.summary["checks"]["predictive"]
    replicas = 1e3 * np.concatenate(fit.groups["posterior_predictive"]["estimators"])
    bounds, rows = np.quantile(replicas, [0.05, 0.25, 0.75, 0.95], axis=0), np.arange(len(channels))
    figure = style.new_figure(8, 1.4 + 0.36 * len(channels))
    panels = figure.subplots(1, 3, sharey=True)
    for index, axes in enumerate(panels):
        lowest, lower, upper, highest = bounds[:, :, index]
        axes.barh(rows, highest - lowest, 0.55, lowest, color=style.PALE, label="90% of replicas")
        axes.barh(rows, upper - lower, 0.55, lower, color=style.SKY, label="50% of replicas")
        axes.plot(
            1e3 * fit.measurement.values[:, index], rows, "o", color="black", label="measured"
        )
        axes.set_xlabel(f"ICRS {'xyz'[index]}  (10⁻³)")
        axes.use_sticky_edges = False
        axes.locator_params(axis="x", nbins=4)
    panels[0].set_yticks(
        rows, [f"{name}  (p = {p_values[name]:.2g})" for name in channels], **style.LITERAL
    )
    panels[0].set_ylim(len(rows) - 0.4, -0.6)
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return figure
