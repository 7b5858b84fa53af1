"""Figures that compare: estimators, shells, hypotheses, and the data with replicas."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer.config.hypotheses import AGN_BETA, CMB_BETA, cmb_apex
from dipole_infer.report import style
from dipole_infer.report.labels import channel_label, literal, population_name
from dipole_infer.report.parameters import Unit
from dipole_infer.report.truth import truth_of
from dipole_infer.results.fit import FitLike
from dipole_infer.results.summary import Summary, VelocityFit
from dipole_infer.results.verdict import MODERATE, STRONG, WEAK, p_value_text

_ROW = 0.2  # inches
_RESOLVED = 0.02  # the share of an axis by which two lines must differ, to be told apart


class _Row(NamedTuple):
    label: str
    fit: VelocityFit
    combined: bool = False


def _row_panels(labels: Sequence[str], width: float, columns: int) -> tuple[Figure, list[Axes]]:
    """Return panels side by side, with one labelled row across them for each label."""
    height, gap = _ROW * (len(labels) + 0.6), 0.24 if columns > 1 else 0.12
    figure, margin = style.sized_figure(width, height + 0.64), style.margin_for(labels)
    step = (width - margin + gap - 0.14) / columns
    panels = [
        style.panel(figure, margin + i * step, 0.42, step - gap, height) for i in range(columns)
    ]
    for axes in panels:
        axes.set_ylim(len(labels) - 0.2, -0.8)
        axes.locator_params(axis="x", nbins=4)
        axes.yaxis.set_visible(axes is panels[0])
    panels[0].set_yticks(range(len(labels)), labels)
    return figure, panels


def _velocity_rows(fit: FitLike, rows: Sequence[_Row]) -> Figure:
    """Draw velocities with their errors, along the CMB apex and across it."""
    apex, truth = cmb_apex().vector, truth_of(Summary.of(fit.summary))
    east = np.cross([0, 0, 1], apex) / np.hypot(*apex[:2])
    directions = {
        "Towards the CMB apex": apex,
        "Across it, east": east,
        "Across it, north": np.cross(apex, east),
    }
    figure, panels = _row_panels([row.label for row in rows], style.PAGE, 3)
    velocities = np.array([row.fit.velocity for row in rows])
    covariances = np.array([row.fit.covariance for row in rows])
    places, combined = np.arange(len(rows)), np.array([row.combined for row in rows])
    scale, suffix = Unit.for_values(np.abs(velocities) + [row.fit.sd for row in rows])
    for axes, (title, direction) in zip(panels, directions.items(), strict=True):
        values = scale * velocities @ direction
        errors = scale * np.sqrt(covariances @ direction @ direction)
        for kept, marker, colour in ((~combined, "o", style.BLUE), (combined, "s", "black")):
            axes.hlines(places[kept], (values - errors)[kept], (values + errors)[kept], colour)
            axes.plot(values[kept], places[kept], marker, color=colour)
        axes.axvline(0, color=style.GREY, linewidth=0.6, linestyle=":")
        if truth is not None:
            axes.axvline(scale * truth.velocity @ direction, zorder=1.8, **style.TRUTH_LINE)
        _stop_at_light_speed(axes, values, scale)
        axes.set_title(title)
        axes.set_xlabel(f"$v/c${suffix}")
    left, right = panels[0].get_xlim()
    if scale * AGN_BETA > _RESOLVED * (right - left):  # or both would lie on the line at zero
        _mark_rivals(panels[0], scale)
    if handles := panels[0].get_legend_handles_labels()[0]:
        style.legend_below(figure, handles, 4)
    return figure


def _stop_at_light_speed(axes: Axes, values: Array, light_speed: float) -> None:
    """End the axis at -c and c, and point to any value that lies beyond."""
    left, right = axes.get_xlim()
    axes.set_xlim(max(left, -light_speed), min(right, light_speed))
    for sign, marker in ((-1, "<"), (1, ">")):
        rows = np.flatnonzero(sign * values > light_speed)
        edge = np.full(len(rows), sign * light_speed)
        axes.plot(edge, rows, marker, color=style.BLUE, markerfacecolor="white", clip_on=False)


def _mark_rivals(axes: Axes, scale: float) -> None:
    for name, beta, colour, dashes in (
        ("cmb", CMB_BETA, style.GREEN, "--"),
        ("agn", AGN_BETA, style.VERMILION, "-."),
    ):
        axes.axvline(
            scale * beta, color=colour, linestyle=dashes, label=name, linewidth=1.6, zorder=1
        )


@style.journal()
def plot_estimators(fit: FitLike) -> Figure:
    """Draw the velocity from each estimator, population and constraint, and any hosts, alone.

    It is resolved along the CMB apex and across it. The axes end at the speed of light, and an
    open arrow there stands for a value beyond it, which noise can give to a few events.

    Returns:
        A figure a page wide, with errors of one sigma. A mock's has its truth.

    Examples:
        >>> dipole_infer.plot_estimators(fit).savefig("estimators.pdf")
    """
    summary, rows = Summary.of(fit.summary), []
    for name, part in summary.populations.items():
        channels = [f"{name}:{estimator}" for estimator in part.estimators]
        rows += [
            _Row(channel_label(r"\hat{v}", c), summary.checks.by_estimator[c]) for c in channels
        ]
        if len(channels) > 1:
            label = f"{literal(population_name(name))}, all"
            rows.append(_Row(label, summary.checks.by_population[name], combined=True))
    if summary.hosts is not None:
        rows.append(_Row("Hosts", summary.hosts, combined=True))
    for name, constraint in summary.constraints.items():
        if constraint.best_fit is not None:
            rows.append(_Row(literal(name), constraint.best_fit, combined=True))
    if not rows:
        raise InputError("No part of this fit measures the velocity alone, so none can be drawn.")
    return _velocity_rows(fit, rows)


@style.journal()
def plot_shells(fit: FitLike) -> Figure:
    """Draw the velocity in each shell of distance. Motion is the same in all; structure is not.

    Args:
        fit: One that was made with ``shells``.

    Returns:
        A figure a page wide, with errors of one sigma. A mock's has its truth.

    Examples:
        >>> dipole_infer.plot_shells(dipole_infer.fit(mock, shells=3)).savefig("shells.pdf")
    """
    summary = Summary.of(fit.summary)
    if (shells := summary.checks.shells) is None:
        raise InputError(
            f"This fit has no shells. Fit the catalogue again with {option('--shells', 4)}."
        )
    parts = zip(pairwise(shells.edges), shells.velocity, shells.sd, shells.covariance, strict=True)
    rows = [
        _Row(
            f"{near:,.0f}\N{EN DASH}{far:,.0f} Mpc",
            VelocityFit(velocity=velocity, sd=sd, covariance=covariance),
        )
        for (near, far), velocity, sd, covariance in parts
    ]
    figure = _velocity_rows(fit, rows)
    agreement = f"Agreement: $\\chi^2$ = {shells.chi2:.1f} / {shells.dof}, "
    figure.text(
        0.98,
        0.07 / figure.get_figheight(),
        agreement + p_value_text(shells.p_value),
        ha="right",
        size=8,
    )
    return figure


@style.journal()
def plot_bayes_factors(fit: FitLike) -> Figure:
    """Draw ln B of each hypothesis against isotropy, over the bands of Jeffreys' scale.

    Returns:
        A figure one column wide.

    Examples:
        >>> dipole_infer.plot_bayes_factors(fit).savefig("bayes-factors.pdf")
    """
    entries = {
        n: value for n, value in Summary.of(fit.summary).ln_bayes.items() if n != "isotropic"
    }
    values = np.array(list(entries.values()))
    figure, (axes,) = _row_panels(list(map(literal, entries)), style.COLUMN, 1)
    bands: list[Patch] = []
    for limit, shade, word in (
        (STRONG, "0.94", "moderate"),
        (MODERATE, "0.86", "weak"),
        (WEAK, "0.76", "inconclusive"),
    ):
        axes.axvspan(-limit, limit, color=shade, linewidth=0)
        bands.insert(0, Patch(color=shade, label=word))
    bars = axes.barh(
        range(len(values)), values, 0.6, color=np.where(values > 0, style.BLUE, style.VERMILION)
    )
    labels = [f"{v:,.0f}" if abs(v) >= 100 else f"{v:z.2f}" for v in values]
    axes.bar_label(
        bars, [text.replace("-", "\N{MINUS SIGN}") for text in labels], padding=2, size=8
    )
    axes.axvline(0, color="black", linewidth=0.6)
    lowest, highest = min(values.min(), -STRONG), max(values.max(), STRONG)
    margin = 0.05 * max(map(len, labels)) * (highest - lowest)
    axes.set_xlim(lowest - (margin if values.min() < 0 else margin / 4), highest + margin)
    axes.set_xlabel(r"$\ln B$ against isotropy")
    style.legend_below(figure, bands, 3)
    return figure


@style.journal()
def plot_predictive(fit: FitLike) -> Figure:
    """Draw each measured component against the spread of its posterior predictive replicas.

    Returns:
        A figure a page wide.

    Examples:
        >>> dipole_infer.plot_predictive(fit).savefig("predictive.pdf")
    """
    if not (channels := fit.measurement.channels):
        raise InputError(
            "This fit has no events. The replicas of its other data are in `to_arviz()`."
        )
    replicas = np.concatenate(fit.groups["posterior_predictive"]["estimators"])
    scale, suffix = Unit.for_values(replicas)
    replicas = scale * replicas
    bounds, rows = np.quantile(replicas, [0.05, 0.25, 0.75, 0.95], axis=0), np.arange(len(channels))
    figure, panels = _row_panels([channel_label(r"\hat{v}", c) for c in channels], style.PAGE, 3)
    for index, axes in enumerate(panels):
        lowest, lower, upper, highest = bounds[:, :, index]
        axes.hlines(rows, lowest, highest, style.PALE, linewidth=8, label="90% of replicas")
        axes.hlines(rows, lower, upper, style.SKY, linewidth=8, label="50% of replicas")
        measured = scale * fit.measurement.values[:, index]
        axes.plot(measured, rows, "o", color="black", label="measured")
        axes.set_xlabel(f"ICRS ${'xyz'[index]}${suffix}")
    style.legend_below(figure, panels[0].get_legend_handles_labels()[0], 3)
    return figure
