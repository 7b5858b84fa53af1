"""The figures of a report. Matplotlib is imported only when one is drawn."""

import warnings
from collections.abc import Callable, Iterable
from importlib import import_module
from typing import Any, NamedTuple, TypeAlias

from dipole_infer._support import progress
from dipole_infer.results.fit import FitData, summary_of

# Rendered figures, by file name.
Images: TypeAlias = dict[str, bytes]
# Starts on a fit's figures in these formats, and returns the function that waits for them.
Painter: TypeAlias = Callable[[FitData, tuple[str, ...]], Callable[[], Images]]


class Plot(NamedTuple):
    """A figure: the module and the function that draw it, and what the page says of it."""

    module: str
    function: str
    caption: str
    dpi: int = 260  # 860 pixels across one column


_WIDE = 170  # dots per inch, for 1200 across a page
# The slowest stand first, which lets several painters finish together.
PLOTS = {
    "corner": Plot(
        "corner_figure",
        "plot_corner",
        "The joint posterior. It leaves out fixed parameters, and all but the three alphas that "
        "bear most on the velocity.",
        _WIDE,
    ),
    "events": Plot(
        "event_figure",
        "plot_events",
        "The events. Detectors see opposite directions equally well, so the even part of the map "
        "is the exposure. Motion makes the rest a dipole. An event with a sky posterior stands at "
        "its mean direction.",
    ),
    "sky": Plot(
        "sky_figure", "plot_sky", "The direction of our motion, beside the CMB and quasar dipoles."
    ),
    "speed": Plot(
        "speed_figure",
        "plot_speed",
        "The speed, with the hypotheses above it. The Fisher Gaussian sits on the best fit and "
        "takes the direction as known, so it overstates a weak dipole.",
    ),
    "chains": Plot(
        "chain_figure",
        "plot_chains",
        "The chains. If they mix well, their ranks are flat, and their steps in energy are as "
        "wide as the energy itself, for a BFMI over 0.3.",
    ),
    "estimators": Plot(
        "check_figures",
        "plot_estimators",
        "The velocity from each estimator alone, read as pure motion, with errors of one sigma: "
        "from the number of events, their distances and their chirp masses. Motion moves them all "
        "alike; an intrinsic dipole moves only the counts.",
        _WIDE,
    ),
    "shells": Plot(
        "check_figures",
        "plot_shells",
        "The velocity in shells of distance, with errors of one sigma. Motion is the same in all; "
        "nearby structure is not.",
        _WIDE,
    ),
    "predictive": Plot(
        "check_figures",
        "plot_predictive",
        "The estimators against replicas drawn from the posterior. About one point in ten should "
        "fall outside the pale bars.",
        _WIDE,
    ),
    "bayes-factors": Plot(
        "check_figures",
        "plot_bayes_factors",
        "Each hypothesis against isotropy, with the alphas marginalised. Evidence beyond the grey "
        "bands is strong.",
    ),
}


def figure_names(fit: FitData) -> list[str]:
    """List the figures that a fit has the data for."""
    needs = {
        "events": fit.measurement.survey.sky_counts,
        "shells": summary_of(fit).checks.shells,
    }
    return [name for name in PLOTS if name not in needs or needs[name] is not None]


def drawing_function(name: str) -> Callable[[FitData], Any]:
    """Import the function that draws a figure."""
    return getattr(import_module(f"{__package__}.{PLOTS[name].module}"), PLOTS[name].function)


def render(fit: FitData, name: str, kinds: Iterable[str]) -> Images:
    """Draw one figure, and save it in each format."""
    from dipole_infer.report.style import figure_bytes

    with warnings.catch_warnings():
        # A label in a script that the font lacks is drawn as boxes; the tables still have it.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = drawing_function(name)(fit)
        return {f"{name}.{kind}": figure_bytes(figure, kind, PLOTS[name].dpi) for kind in kinds}


def paint_here(fit: FitData, kinds: tuple[str, ...]) -> Callable[[], Images]:
    """A `Painter` that works in this process, when it is asked for its figures."""

    def finish() -> Images:
        images: Images = {}
        names = figure_names(fit)
        with progress.task("Drawing figures", len(names)) as advance:
            for name in names:
                images |= render(fit, name, kinds)
                advance(1)
        return images

    return finish
