"""The direction on the sky."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import require_choice
from dipole_infer.config.hypotheses import cmb_apex, free_dipole, named_hypotheses
from dipole_infer.inference.quadrature import Quadrature, posterior_on_grid
from dipole_infer.physics import sky
from dipole_infer.report import style
from dipole_infer.report.truth import true_direction
from dipole_infer.results.fit import FitLike
from dipole_infer.results.summary import Summary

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
        axes.contour(x, y, height, levels, colors=style.BLUE, linewidths=0.6, linestyles="-")


def _markers(fit: FitLike) -> list[tuple[Array, dict[str, Any]]]:
    summary, quasars = Summary.of(fit.summary), named_hypotheses()["catwise"].direction
    assert quasars is not None
    direction, own = summary.fitted_direction, "posterior peak"
    if free_dipole(fit.priors.dipole).fixed_direction is not None:
        own = "fixed direction"
    shared = {"linestyle": "none", "markeredgecolor": "black", "markeredgewidth": 0.6}
    markers = [
        (
            cmb_apex().vector,
            shared | {"marker": "*", "markersize": 8, "color": style.GREEN, "label": "CMB dipole"},
        ),
        (
            quasars.vector,
            shared | {"marker": "D", "color": style.ORANGE, "label": "CatWISE dipole"},
        ),
        (
            sky.from_degrees(direction.ra, direction.dec),
            shared | {"marker": "+", "markersize": 7, "markeredgewidth": 1, "label": own},
        ),
    ]
    if (truth := true_direction(summary)) is not None:
        markers.insert(0, (truth, style.TRUTH_POINT))
    return markers


@style.journal()
def plot_sky(fit: FitLike, *, frame: str = "equatorial") -> Figure:
    """Draw the 50% and 90% regions of the direction, with the CMB and quasar dipoles marked.

    It is that of the velocity, or of a density dipole that was fitted alone. The projection is
    Mollweide's, with east to the left. A small region also gets a close-up.

    Args:
        fit: From `fit` or `load`.
        frame: ``"equatorial"`` (ICRS) or ``"galactic"``.

    Returns:
        A figure one column wide. A mock's has its truth.

    Examples:
        >>> dipole_infer.plot_sky(fit, frame="galactic").savefig("sky.pdf")
    """
    require_choice("frame", frame, ("equatorial", "galactic"))
    galactic = frame == "galactic"
    to_frame: Rotation = sky.to_galactic if galactic else np.asarray
    from_frame: Rotation = sky.from_galactic if galactic else np.asarray
    middle = 0.0 if galactic else np.pi
    direction = Summary.of(fit.summary).fitted_direction
    posterior = posterior_on_grid(fit.measurement, fit.priors)
    area = direction.area90
    close_up = 0 < area < _CLOSE_UP_BELOW
    below = 2.05 if close_up else 0.0
    figure = style.sized_figure(style.COLUMN, 1.72 + below)
    axes = style.panel(figure, 0.56, 0.25 + below, 2.72, 1.36, projection="mollweide")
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
        place = np.radians(tick), np.radians(-44)
        axes.text(*place, label, ha="center", color=style.GREY, size=7)
    latitudes = np.arange(-60, 61, 30)
    labels = [f"{tick}°".replace("-", "\N{MINUS SIGN}") for tick in latitudes]
    axes.set_yticks(np.radians(latitudes), labels)
    axes.tick_params(axis="y", pad=6, labelsize=7)
    axes.grid(alpha=0.5, linewidth=0.4)
    axes.set_xlabel("Galactic longitude" if galactic else "Right ascension (ICRS)")
    axes.set_ylabel("Galactic latitude" if galactic else "Declination", labelpad=8)
    handles = axes.get_legend_handles_labels()[0]
    if area:
        for level, size, colour in ((50, direction.area50, style.SKY), (90, area, style.PALE)):
            figures = f"{size:,.0f}" if size >= 10 else f"{size:.2g}"
            handles.append(Patch(color=colour, label=f"{level}%: {figures} deg²"))
    if close_up:
        _close_up(style.panel(figure, 1.13, 0.38, 1.5, 1.5), fit, to_frame, from_frame)
    style.legend_below(figure, handles, 2)
    return figure


def _close_up(axes: Any, fit: FitLike, to_frame: Rotation, from_frame: Rotation) -> None:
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
    reach = 1.9 * np.sqrt(Summary.of(fit.summary).fitted_direction.area90 / np.pi)
    x, y = np.meshgrid(*[np.linspace(-reach, reach, 45)] * 2)
    directions = centre + np.radians(x[..., None] * east + y[..., None] * north)
    directions = np.moveaxis(directions, -1, 0)
    posterior = posterior_on_grid(fit.measurement, fit.priors)
    _regions(axes, x, y, directions / np.linalg.norm(directions, axis=0), posterior)
    for vector, look in markers:
        if (depth := vector @ centre) > 0.1:
            axes.plot(np.degrees(vector @ east / depth), np.degrees(vector @ north / depth), **look)
    axes.set(xlim=(reach, -reach), ylim=(-reach, reach), aspect="equal")
    axes.set(xlabel="East of the peak (deg)", ylabel="North of the peak (deg)")
    axes.locator_params(nbins=5)
    place = f"({np.degrees(longitude):.1f}°, {np.degrees(latitude):z.1f}°)"
    axes.set_title("Around " + place.replace("-", "\N{MINUS SIGN}"))
