"""Maps of the events, of their exposure, and of what the exposure does not explain.

A detector is as sensitive in any direction as in the opposite one. So the even part of the counts,
(N(n) + N(-n)) / 2, measures the exposure, and only the odd part can be motion. For few events
both parts are noise, so only the events are drawn.
"""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from matplotlib.ticker import MaxNLocator

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.config.hypotheses import cmb_apex
from dipole_infer.estimators.summing import sky_grid
from dipole_infer.physics import sky
from dipole_infer.report import style
from dipole_infer.report.truth import true_direction
from dipole_infer.results.fit import FitLike
from dipole_infer.results.summary import Summary

# Events, up to which each is drawn. The even part of so many has a noise of 5% in the widest beam.
_FEW = 1500
_WIDTHS = (7.0, 22.0)  # of the smoothing, in degrees: for the largest catalogues, and the smallest
_IN_BEAM = 300  # events that the smoothing aims to hold
_HALF = sky_grid.CELLS // 2


class SmoothedSky(NamedTuple):
    """Densities over the mean for the whole sky, and the odd part in standard deviations."""

    events: Array
    exposure: Array
    excess: Array


def _merged(values: Array) -> Array:
    """Sum a hemisphere's cells in fours. They are still well within the narrowest beam."""
    blocks = values.reshape(*values.shape[:-1], sky_grid.SIDE // 2, 2, sky_grid.SIDE // 2, 2)
    return blocks.sum(axis=(-3, -1)).reshape(*values.shape[:-1], -1).astype(np.float32)


def smoothed_sky(counts: Array, directions: Array, width: float) -> SmoothedSky:
    """Smooth the counts of `sky_grid` at unit vectors ``(3, n)``, over ``width`` degrees."""
    cells, cell_areas = sky_grid.cells()
    centres, areas = _merged((cells * cell_areas)[:, :_HALF]), _merged(cell_areas[:_HALF])
    centres /= np.linalg.norm(centres, axis=0)
    north, south = _merged(counts[:_HALF]), _merged(counts[::-1][:_HALF])
    cosines, sharpness = directions.T.astype(np.float32) @ centres, float(np.radians(width) ** -2)
    # Of a cell and its antipode only the nearer counts. The floor avoids slow subnormal numbers.
    weight = np.exp(np.maximum(sharpness * (np.abs(cosines) - 1), -30))
    even = weight @ (north + south) / 2
    odd = np.copysign(weight, cosines) @ (north - south) / 2
    noise = np.sqrt(np.square(weight) @ (north + south)) / 2
    uniform = weight @ areas * counts.sum() / (4 * np.pi)
    # Where there is under one event, as inside a mask, nothing is known of the excess.
    return SmoothedSky((even + odd) / uniform, even / uniform, odd / np.maximum(noise, 0.5))


def _mollweide(directions: Array) -> tuple[Array, Array]:
    """Project onto an ellipse of half-axes 2 and 1, with ra = 180 in the middle and east left."""
    ra, dec = sky.angles(directions)
    table = np.linspace(-np.pi / 2, np.pi / 2, 721)
    angle = np.interp(np.pi * np.sin(dec), 2 * table + np.sin(2 * table), table)
    return 2 * (1 - ra / np.pi) * np.cos(angle), np.sin(angle)


def _mesh() -> tuple[Array, Array, Array]:
    """Return x and y of a mesh that fills that ellipse, and its directions ``(3, n)``."""
    ra, angle = np.meshgrid(np.linspace(0, 2 * np.pi, 57), np.linspace(-np.pi / 2, np.pi / 2, 33))
    dec = np.arcsin(np.clip((2 * angle + np.sin(2 * angle)) / np.pi, -1, 1))
    x = 2 * (1 - ra / np.pi) * np.cos(angle)
    return x, np.sin(angle), sky.unit_vector(ra, dec).reshape(3, -1)


def _draw_outline(axes: Axes) -> None:
    axes.add_patch(Ellipse((0, 0), 4, 2, fill=False, linewidth=0.6, clip_on=False))
    axes.set(xlim=(-2, 2), ylim=(-1, 1))
    axes.set_axis_off()


def _map(figure: Figure, row: int, title: str, values: Array, levels: Array) -> Axes:
    bottom = 1.55 * row + 0.2
    axes = style.panel(figure, 0.05, bottom, 2.64, 1.32)
    x, y, _ = _mesh()
    clipped = np.clip(values.reshape(x.shape), levels[0], levels[-1])
    filled = axes.contourf(x, y, clipped, levels, cmap="cividis")
    _draw_outline(axes)
    axes.set_title(title)
    bar = style.panel(figure, 2.76, bottom + 0.08, 0.08, 1.16)
    figure.colorbar(filled, cax=bar, ticks=MaxNLocator(4))
    return axes


@style.journal()
def plot_events(fit: FitLike) -> Figure:
    """Map the events, their exposure, and their excess over that exposure.

    The exposure is the even part of the counts. An event with a sky posterior stands at its mean
    direction. The maps are smoothed, and drawn as in `plot_sky`. Up to 1500 events are too few to
    show an exposure, and are drawn one by one, larger the better they are localised.

    Returns:
        A figure one column wide. A mock's has its true apex.

    Examples:
        >>> dipole_infer.plot_events(fit).savefig("events.pdf")
    """
    counts = fit.measurement.survey.sky_counts
    if not fit.measurement.populations:
        raise InputError("This fit has only constraints or hosts, so there are no events to map.")
    if counts is None:
        raise InputError("This fit holds no map of its events. Fit the catalogue itself again.")
    if counts.sum() <= _FEW:
        return _single_events(fit, counts)
    width = float(np.clip(np.degrees(np.sqrt(2 * _IN_BEAM / counts.sum())), *_WIDTHS))
    maps = smoothed_sky(counts, _mesh()[2], width)
    lowest = min(maps.events.min(), maps.exposure.min(), 0.98)
    highest = max(maps.events.max(), maps.exposure.max(), 1.02)
    density = np.linspace(max(lowest, 0), highest, 13)
    reach = max(3.0, np.abs(maps.excess).max())
    figure = style.sized_figure(style.COLUMN, 4.85)
    _map(figure, 2, f"Events over their mean ({width:.0f}° beam)", maps.events, density)
    _map(figure, 1, "Exposure: the even part", maps.exposure, density)
    levels = np.linspace(-reach, reach, 13)
    excess = _map(figure, 0, r"Events less exposure ($\sigma$)", maps.excess, levels)
    style.legend_below(figure, _mark_dipoles(excess, fit), 3)
    return figure


def _mark_dipoles(axes: Axes, fit: FitLike) -> list[Any]:
    """Mark the CMB apex and a mock's truth, label the axis, and return the legend's handles."""
    handles = []
    if (truth := true_direction(Summary.of(fit.summary))) is not None:
        handles += axes.plot(*_mollweide(truth), **style.TRUTH_POINT)
    star: dict[str, Any] = {"markeredgecolor": "black", "markeredgewidth": 0.5, "color": "white"}
    apex = _mollweide(cmb_apex().vector)
    handles += axes.plot(*apex, "*", markersize=8, label="CMB dipole", **star)
    for x, side, label in (
        (-2, "left", "360°"),
        (0, "center", "Right ascension (ICRS)"),
        (2, "right", "0°"),
    ):
        axes.text(x, -1.06, label, ha=side, va="top", size=8)
    return handles


def _single_events(fit: FitLike, counts: Array) -> Figure:
    """Draw each event as a dot whose area is its weight in a dipole, the length of its m."""
    kept = [part.event_terms for part in fit.measurement.populations.values()]
    if all(kept):
        directions = np.hstack([terms.direction for terms in kept if terms])
    else:  # a file of release 0.2.0 has only the cells that they lie in
        directions = sky_grid.cells()[0][:, counts > 0]
    lengths = np.linalg.norm(directions, axis=0)
    directions, lengths = directions[:, lengths > 0], lengths[lengths > 0]
    largest = float(np.clip(2500 / len(lengths), 2, 26))  # in square points

    figure = style.sized_figure(style.COLUMN, 1.85)
    axes = style.panel(figure, 0.12, 0.2, 3.14, 1.57)
    _draw_grid(axes)
    dots: dict[str, Any] = {"color": style.BLUE, "alpha": 0.75, "linewidths": 0, "clip_on": False}
    axes.scatter(*_mollweide(directions / lengths), s=largest * lengths, zorder=2, **dots)
    sizes = {"event": 1.0}
    if lengths.min() < 0.9:
        sizes = {r"well localised ($|\mathbf{m}| = 1$)": 1.0, r"poorly ($|\mathbf{m}| = 0.2$)": 0.2}
    handles = [axes.scatter([], [], s=largest * size, label=n, **dots) for n, size in sizes.items()]
    style.legend_below(figure, [*handles, *_mark_dipoles(axes, fit)], 2)
    return figure


def _draw_grid(axes: Axes) -> None:
    """Draw the sky's outline, with lines every 60 degrees of right ascension and 30 of dec."""
    _draw_outline(axes)
    along = np.linspace(1e-6, 1 - 1e-6, 90)
    lines = [(np.full(90, ra), 180 * along - 90) for ra in range(60, 360, 60)]
    lines += [(360 * along, np.full(90, dec)) for dec in range(-60, 90, 30)]
    for ra, dec in lines:
        places = _mollweide(sky.unit_vector(np.radians(ra), np.radians(dec)))
        axes.plot(*places, color="0.8", linewidth=0.4, zorder=1)
    for tick in (-60, -30, 30, 60):
        x, y = map(float, _mollweide(sky.from_degrees(359.99, tick)))
        label = f"{tick}°".replace("-", "\N{MINUS SIGN}")
        outwards = "bottom" if tick > 0 else "top"
        axes.text(x - 0.02, y, label, ha="right", va=outwards, size=7)
