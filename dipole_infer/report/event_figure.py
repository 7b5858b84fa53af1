"""Maps of the events, of their exposure, and of what the exposure does not explain.

A detector is as sensitive in any direction as in the opposite one. So the even part of the counts,
(N(n) + N(-n)) / 2, measures the exposure, and only the odd part can be motion.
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
from dipole_infer.report.truth import truth_of
from dipole_infer.results.fit import FitLike
from dipole_infer.results.summary import Summary

_FEW = 300  # events, up to which each is drawn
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


def _map(figure: Figure, row: int, title: str, values: Array, levels: Array) -> Axes:
    bottom = 1.55 * row + 0.2
    axes = style.panel(figure, 0.05, bottom, 2.64, 1.32)
    x, y, _ = _mesh()
    clipped = np.clip(values.reshape(x.shape), levels[0], levels[-1])
    filled = axes.contourf(x, y, clipped, levels, cmap="cividis")
    axes.add_patch(Ellipse((0, 0), 4, 2, fill=False, linewidth=0.6, clip_on=False))
    axes.set(xlim=(-2, 2), ylim=(-1, 1))
    axes.set_axis_off()
    axes.set_title(title)
    bar = style.panel(figure, 2.76, bottom + 0.08, 0.08, 1.16)
    figure.colorbar(filled, cax=bar, ticks=MaxNLocator(4))
    return axes


@style.journal()
def plot_events(fit: FitLike) -> Figure:
    """Map the events, their exposure, and their excess over that exposure.

    The exposure is the even part of the counts. An event with a sky posterior stands at its mean
    direction. The maps are smoothed, and drawn as in `plot_sky`.

    Returns:
        A figure one column wide. A mock's has its true apex.

    Examples:
        >>> dipole_infer.plot_events(fit).savefig("events.pdf")
    """
    counts = fit.measurement.survey.sky_counts
    if not fit.measurement.populations:
        raise InputError("This fit has only constraints, so there are no events to map.")
    if counts is None:
        raise InputError("This fit holds no map of its events. Fit the catalogue itself again.")
    width = float(np.clip(np.degrees(np.sqrt(2 * _IN_BEAM / max(counts.sum(), 1))), *_WIDTHS))
    maps = smoothed_sky(counts, _mesh()[2], width)
    lowest = min(maps.events.min(), maps.exposure.min(), 0.98)
    highest = max(maps.events.max(), maps.exposure.max(), 1.02)
    density = np.linspace(max(lowest, 0), highest, 13)
    reach = max(3.0, np.abs(maps.excess).max())
    figure = style.sized_figure(style.COLUMN, 4.85)
    events = _map(figure, 2, f"Events over their mean ({width:.0f}° beam)", maps.events, density)
    _map(figure, 1, "Exposure: the even part", maps.exposure, density)
    levels = np.linspace(-reach, reach, 13)
    excess = _map(figure, 0, r"Events less exposure ($\sigma$)", maps.excess, levels)
    edged: dict[str, Any] = {"markeredgecolor": "black", "markeredgewidth": 0.5, "color": "white"}
    handles = []
    if counts.sum() <= _FEW:
        places = _mollweide(sky_grid.cells()[0][:, counts > 0])
        handles += events.plot(*places, "o", markersize=3, label="event", **edged)
    if (truth := truth_of(Summary.of(fit.summary))) is not None and truth.beta:
        handles += excess.plot(*_mollweide(truth.velocity / truth.beta), **style.TRUTH_POINT)
    apex = _mollweide(cmb_apex().vector)
    handles += excess.plot(*apex, "*", markersize=8, label="CMB dipole", **edged)
    for x, side, label in (
        (-2, "left", "360°"),
        (0, "center", "Right ascension (ICRS)"),
        (2, "right", "0°"),
    ):
        excess.text(x, -1.06, label, ha=side, va="top", size=8)
    style.legend_below(figure, handles, 3)
    return figure
