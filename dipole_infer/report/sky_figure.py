"""The direction on the sky."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import require_choice
from dipole_infer.config.hypotheses import cmb_apex, named_hypotheses
from dipole_infer.inference.quadrature import Quadrature
from dipole_infer.physics import sky
from dipole_infer.report import style
from dipole_infer.results.fit import FitData, quadrature_of

_CLOSE_UP_BELOW = 1000  # square degrees
_RESOLVED_ABOVE = 60

Rotation = Callable[[Array], Array]


def _regions(axes: Any, x: Array, y: Array, directions: Array, posterior: Quadrature) -> None:
    density = posterior.sky_density(directions.reshape(3, -1)).reshape(x.shape)
    # The logarithm is close to quadratic, so its contours are smooth on a coarse grid.
    height = np.log(density + 1e-300)
    levels = np.log([posterior.sky_contour(0.9), posterior.sky_contour(0.5)])
    if levels[0] < levels[1] < height.max():
        axes.contourf(x, y, height, [*levels, height.max()], colors=[style.PALE, style.SKY])
        axes.contour(x, y, height, levels, colors=style.BLUE, linewidths=0.8, linestyles="-")


def _markers(fit: FitData) -> list[tuple[Array, dict[str, Any]]]:
    direction, quasars = fit.summary["direction"], named_hypotheses()["catwise"].direction
    assert quasars is not None
    own = "fixed direction" if fit.priors.dipole.fixed_direction is not None else "posterior peak"
    shared = {"linestyle": "none", "markeredgecolor": "black"}
    return [
        (
            cmb_apex().vector,
            shared | {"marker": "*", "markersize": 13, "color": style.GREEN, "label": "CMB dipole"},
        ),
        (
            quasars.vector,
            shared | {"marker": "D", "color": style.ORANGE, "label": "quasar dipole (CatWISE)"},
        ),
        (
            sky.from_degrees(direction["ra"], direction["dec"]),
            shared | {"marker": "+", "markersize": 9, "label": own},
        ),
    ]


def plot_sky(fit: FitData, *, frame: str = "equatorial") -> Figure:
    """Draw the 50% and 90% regions of the direction, with the CMB and quasar dipoles marked.

    The projection is Mollweide's, with east to the left. A small region also gets a close-up.

    Args:
        fit: From `fit` or `load`.
        frame: ``"equatorial"`` (ICRS) or ``"galactic"``.
    """
    require_choice("frame", frame, ("equatorial", "galactic"))
    galactic = frame == "galactic"
    to_frame: Rotation = sky.to_galactic if galactic else np.asarray
    from_frame: Rotation = sky.from_galactic if galactic else np.asarray
    middle = 0.0 if galactic else np.pi
    area, posterior = fit.summary["direction"]["area90"], quadrature_of(fit)
    close_up = 0 < area < _CLOSE_UP_BELOW
    figure = style.new_figure(9.2 if close_up else 7, 4.2 if close_up else 4.6)
    grid = figure.add_gridspec(1, 1 + close_up, width_ratios=[2.3, 1][: 1 + close_up])
    axes = figure.add_subplot(grid[0], projection="mollweide")
    if area > _RESOLVED_ABOVE:
        x, y = np.meshgrid(np.linspace(-np.pi, np.pi, 181), np.linspace(-np.pi / 2, np.pi / 2, 91))
        _regions(axes, x, y, from_frame(sky.unit_vector(middle - x, y)), posterior)
    for vector, look in _markers(fit):
        longitude, latitude = sky.angles(to_frame(vector))
        axes.plot(
            (middle - longitude + np.pi) % (2 * np.pi) - np.pi, latitude, clip_on=False, **look
        )
    ticks = np.arange(-120, 121, 60)
    axes.set_xticks(np.radians(ticks), [])
    for tick in ticks:  # below the equator, where the two dipoles' markers lie
        label = f"{(np.degrees(middle) - tick) % 360:.0f}°"
        axes.text(np.radians(tick), np.radians(-38), label, ha="center", color=style.GREY)
    axes.set_yticks(np.radians(np.arange(-60, 61, 30)))
    axes.grid(alpha=0.4)
    axes.set_xlabel("Galactic longitude" if galactic else "Right ascension (ICRS)", labelpad=8)
    axes.set_ylabel("Galactic latitude" if galactic else "Declination")
    handles = axes.get_legend_handles_labels()[0]
    if area:
        for level, colour in ((50, style.SKY), (90, style.PALE)):
            size = fit.summary["direction"][f"area{level}"]
            label = f"{level}% ({size:,.0f} deg²)" if size >= 10 else f"{level}% ({size:.2g} deg²)"
            handles.append(Patch(color=colour, label=label))
    if close_up:
        _close_up(figure.add_subplot(grid[1]), fit, to_frame, from_frame)
    figure.legend(
        handles=handles, loc="outside lower center", ncols=5 if close_up else 3, frameon=False
    )
    return figure


def _close_up(axes: Any, fit: FitData, to_frame: Rotation, from_frame: Rotation) -> None:
    """Draw the tangent plane at the peak, which has no seam and no pole."""
    markers = _markers(fit)
    longitude, latitude = sky.angles(to_frame(markers[-1][0]))
    centre, east, north = (
        from_frame(sky.unit_vector(*angles))
        for angles in (
            (longitude, latitude),
            (longitude + np.pi / 2, 0),
            (longitude, latitude + np.pi / 2),
        )
    )
    reach = 1.9 * np.sqrt(fit.summary["direction"]["area90"] / np.pi)
    x, y = np.meshgrid(*[np.linspace(-reach, reach, 61)] * 2)
    directions = centre + np.radians(x[..., None] * east + y[..., None] * north)
    directions = np.moveaxis(directions, -1, 0)
    _regions(axes, x, y, directions / np.linalg.norm(directions, axis=0), quadrature_of(fit))
    for vector, look in markers:
        if (depth := vector @ centre) > 0.1:
            axes.plot(np.degrees(vector @ east / depth), np.degrees(vector @ north / depth), **look)
    axes.set(xlim=(reach, -reach), ylim=(-reach, reach), aspect="equal")
    axes.set(xlabel="East of the peak (deg)", ylabel="North of the peak (deg)")
    axes.set_title(
        f"Around ({np.degrees(longitude):.1f}°, {np.degrees(latitude):.1f}°)", fontsize="medium"
    )
