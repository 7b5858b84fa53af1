"""The figures of a report."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

from matplotlib.figure import Figure

from dipole_infer._support import progress
from dipole_infer.report.amplitude_figure import plot_amplitude
from dipole_infer.report.answer import hypotheses_differ
from dipole_infer.report.chain_figure import plot_chains
from dipole_infer.report.check_figures import (
    plot_bayes_factors,
    plot_estimators,
    plot_predictive,
    plot_shells,
)
from dipole_infer.report.corner_figure import plot_corner
from dipole_infer.report.event_figure import plot_events
from dipole_infer.report.host_figure import plot_hosts
from dipole_infer.report.sky_figure import plot_sky
from dipole_infer.report.speed_figure import plot_speed
from dipole_infer.report.style import figure_bytes
from dipole_infer.results.fit import FitLike
from dipole_infer.results.summary import Summary

# Rendered figures, by file name.
Images: TypeAlias = dict[str, bytes]


class Plot(NamedTuple):
    """A figure: the function that draws it, and what the page says of it."""

    draw: Callable[[FitLike], Figure]
    caption: str
    dpi: int = 260  # 860 pixels across one column


_WIDE = 170  # dots per inch, for 1200 across a page
PLOTS = {
    "corner": Plot(
        plot_corner,
        "The joint posterior. It leaves out fixed parameters, and all but the three alphas that "
        "bear most on a fitted velocity.",
        _WIDE,
    ),
    "events": Plot(
        plot_events,
        "The events; one with a sky posterior stands at its mean direction. Detectors see some "
        "directions better than others, but opposite ones equally well, so a dipole shows only as "
        "a difference between the two sides of the sky.",
    ),
    "sky": Plot(plot_sky, "The fitted dipole's direction, beside the CMB and quasar dipoles."),
    "speed": Plot(
        plot_speed,
        "The speed, with the hypotheses above it. The Fisher Gaussian sits on the best fit and "
        "takes the direction as known, so it overstates a weak dipole.",
    ),
    "amplitude": Plot(plot_amplitude, "The size of the density dipole."),
    "chains": Plot(
        plot_chains,
        "The chains. If they mix well, their ranks are flat, and their steps in energy are as "
        "wide as the energy itself, for a BFMI over 0.3.",
    ),
    "estimators": Plot(
        plot_estimators,
        "The velocity from each estimator alone, read as pure motion, with errors of one sigma: "
        "from the number of events, their distances and their chirp masses. Motion moves them all "
        "alike; an intrinsic dipole moves only the counts.",
        _WIDE,
    ),
    "hosts": Plot(
        plot_hosts,
        "Each host's residual from the Hubble relation of an observer at rest, as the speed "
        "towards it that would explain it. Our motion makes a cosine. The errors are one sigma and "
        "include the flows, which make neighbouring points move together.",
        _WIDE,
    ),
    "shells": Plot(
        plot_shells,
        "The velocity in shells of distance, with errors of one sigma. Motion is the same in all; "
        "nearby structure is not.",
        _WIDE,
    ),
    "predictive": Plot(
        plot_predictive,
        "The estimators against replicas drawn from the posterior. About one point in ten should "
        "fall outside the pale bars.",
        _WIDE,
    ),
    "bayes-factors": Plot(
        plot_bayes_factors,
        "Each hypothesis against isotropy, with the alphas marginalised. Evidence beyond the grey "
        "bands is strong.",
    ),
}


def figure_names(fit: FitLike) -> list[str]:
    """List the figures that a fit has the data for, and that would show something."""
    summary = Summary.of(fit.summary)
    constraint_fits = (constraint.best_fit for constraint in summary.constraints.values())
    possible = {
        "speed": summary.density is None,
        "amplitude": summary.density is not None and summary.density.amplitude.sd > 0,
        "bayes-factors": hypotheses_differ(summary),
        "events": fit.measurement.survey.sky_counts is not None,
        "estimators": bool(summary.populations) or any(constraint_fits),
        "hosts": summary.hosts is not None,
        "shells": summary.checks.shells is not None,
        "predictive": bool(summary.populations),
    }
    return [name for name in PLOTS if possible.get(name, True)]


def draw_figures(fit: FitLike, kinds: Iterable[str] = ("png",)) -> Images:
    """Draw each of a fit's figures once, and render it in every format."""
    images, names = {}, figure_names(fit)
    with progress.task("Drawing figures", len(names)) as advance:
        for name in names:
            figure = PLOTS[name].draw(fit)
            for kind in kinds:
                images[f"{name}.{kind}"] = figure_bytes(figure, kind, PLOTS[name].dpi)
            advance(1)
    return images
