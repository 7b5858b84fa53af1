"""The corner plot.

Only the contours are `corner`'s. Its grid has axes above the diagonal too, and ticks on every
panel, which overprint each other and take most of its time.
"""

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError, require_choice
from dipole_infer.report import style
from dipole_infer.report.parameters import Parameter, parameters, usual_parameters
from dipole_infer.results.fit import FitLike

_BINS = 28
_GAP = 0.05  # inches between panels
_TICK_INSET = 0.1  # the share of a panel, at each end, that has no tick


class _Scale(NamedTuple):
    limits: tuple[float, float]
    ticks: Array
    labels: list[str]


def _scale(parameter: Parameter, side: float) -> _Scale:
    """Return limits that hold the draws and the truth, and as many ticks as fit ``side`` inches."""
    lower, upper = np.quantile(parameter.draws, [0.001, 0.999])
    width = upper - lower
    if parameter.truth is not None and lower - width < parameter.truth < upper + width:
        lower = min(lower, parameter.truth - 0.04 * width)
        upper = max(upper, parameter.truth + 0.04 * width)
    inset = _TICK_INSET * (upper - lower)
    for bins in range(3, 9):
        offered = MaxNLocator(bins, steps=[1, 2, 4, 5, 10]).tick_values(
            lower + inset, upper - inset
        )
        ticks = np.array([tick for tick in offered if lower + inset <= tick <= upper - inset])
        if len(ticks) > 1:
            break
    if side < 0.7 and len(ticks) > 2:
        ticks = ticks[::2]
    shown = ticks % 360 if parameter.wraps else ticks
    places = next(n for n in range(12) if np.allclose(shown, shown.round(n), 0, 1e-4 * inset))
    labels = [f"{tick:z.{places}f}".replace("-", "\N{MINUS SIGN}") for tick in shown]
    return _Scale((lower, upper), ticks, labels)


def _label(axis: Axis, parameter: Parameter, scale: _Scale, rotation: float) -> None:
    axis.set_visible(True)
    axis.set_ticks(scale.ticks, scale.labels, rotation=rotation)
    axis.set_label_text(parameter.label, linespacing=1)


def _marginal(axes: Axes, parameter: Parameter, scale: _Scale) -> None:
    counts, edges = np.histogram(parameter.draws, _BINS, scale.limits)
    axes.stairs(counts, edges, color=style.BLUE)
    top = 1.1 * counts.max()
    quantiles = np.quantile(parameter.draws, [0.05, 0.5, 0.95])
    axes.vlines(quantiles, 0, top, color=style.BLUE, linestyle="--", linewidth=0.7)
    if parameter.truth is not None:
        axes.axvline(parameter.truth, **style.TRUTH_LINE)
    axes.set(xlim=scale.limits, ylim=(0, top))


def _import_corner() -> ModuleType:
    """Import corner, which imports ArviZ if it can. We use nothing of ArviZ through it."""
    # ArviZ 0.23 announces its successor on import, and notes that in the user's cache folder.
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        try:
            return import_module("corner")
        except OSError:  # the folder is read-only, as on many clusters
            sys.modules["arviz"] = None  # type: ignore[assignment]  # so it counts as absent
            try:
                return import_module("corner")
            finally:
                del sys.modules["arviz"]


def _joint(axes: Axes, pair: Sequence[Parameter], scales: Sequence[_Scale]) -> None:
    _import_corner().hist2d(
        *(parameter.draws.ravel() for parameter in pair),
        ax=axes,
        bins=_BINS,
        range=[scale.limits for scale in scales],
        smooth=1.0,
        levels=(0.5, 0.9),
        color=style.BLUE,
        plot_datapoints=False,
        plot_density=False,
        no_fill_contours=True,
        fill_contours=True,
        contourf_kwargs={"colors": ["none", style.PALE, style.SKY]},
        contour_kwargs={"linewidths": 0.6},
        quiet=True,
    )
    across, up = (parameter.truth for parameter in pair)
    if across is not None:
        axes.axvline(across, **style.TRUTH_LINE)
    if up is not None:
        axes.axhline(up, **style.TRUTH_LINE)
    axes.set(xlim=scales[0].limits, ylim=scales[1].limits)


@style.journal()
def plot_corner(fit: FitLike, *, variables: Sequence[str] | None = None) -> Figure:
    """Draw the joint posterior, with its 50% and 90% regions, and a mock's truth.

    Args:
        fit: From `fit` or `load`.
        variables: Names in the posterior. By default, those of ``beta``, ``ra``, ``dec`` and
            ``intrinsic`` that are not fixed, and the three alphas that bear most on the velocity.
            A density dipole that is fitted alone has its amplitude and its components.

    Returns:
        A figure one column wide for up to three parameters, and otherwise a page wide.

    Examples:
        >>> len(dipole_infer.plot_corner(fit, variables=["beta", "ra"]).axes)
        3
    """
    if variables is None:
        shown = usual_parameters(fit, ("beta", "ra", "dec", "intrinsic"))
    else:
        names = [variables] if isinstance(variables, str) else variables
        for name in names:
            require_choice("variables", name, fit.groups["posterior"])
        shown = parameters(fit, names)
    if not shown:
        raise InputError("None of those variables varies in this fit. Name another.")
    count, margin = len(shown), 0.85 if any("\n" in p.label for p in shown) else 0.68
    size = style.COLUMN if count <= 3 else max(style.PAGE, margin + 0.55 * count)
    figure, step = style.sized_figure(size, size), (size - margin) / count
    scales = [_scale(parameter, step) for parameter in shown]
    for row in range(count):
        for column in range(row + 1):
            left, bottom = margin + column * step, margin + (count - 1 - row) * step
            axes = style.panel(figure, left, bottom, step - _GAP, step - _GAP)
            if row == column:
                _marginal(axes, shown[row], scales[row])
            else:
                _joint(axes, (shown[column], shown[row]), (scales[column], scales[row]))
            axes.xaxis.set_visible(False)
            axes.yaxis.set_visible(False)
            if row == count - 1:
                _label(axes.xaxis, shown[column], scales[column], 45)
                axes.xaxis.set_label_coords(0.5, -0.42 / (step - _GAP))
            if column == 0 < row:
                _label(axes.yaxis, shown[row], scales[row], 0)
                axes.yaxis.set_label_coords(-0.42 / (step - _GAP), 0.5)
    if count > 1:
        handles = [
            Patch(color=style.SKY, label="50% region"),
            Patch(color=style.PALE, label="90% region"),
            Line2D([], [], color=style.BLUE, linestyle="--", linewidth=0.7, label="5%, 50%, 95%"),
        ]
        if any(parameter.truth is not None for parameter in shown):
            handles.append(Line2D([], [], **style.TRUTH_LINE))
        figure.legend(handles=handles, loc="upper right")
    return figure
