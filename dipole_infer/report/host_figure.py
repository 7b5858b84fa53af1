"""The hosts' residuals from the Hubble relation, against the angle from the apex."""

import numpy as np
from matplotlib.figure import Figure

from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer.physics.sky import SPEED_OF_LIGHT
from dipole_infer.report import style
from dipole_infer.results.fit import FitLike

_MOST_WITH_BARS = 60
_MOST_POINTS = 400  # the others have errors so large that they would only hide these


@style.journal()
def plot_hosts(fit: FitLike) -> Figure:
    """Draw each host's residual from the Hubble relation, against its angle from the apex.

    A residual in ln d is divided by its response to our motion, which makes it a speed towards the
    host. The apex and the curve are those of the hosts alone. Of many hosts, the 400 with the
    smallest errors are drawn, and the means are of all.

    Args:
        fit: One that was made with ``hosts``.

    Returns:
        A figure a page wide, with errors of one sigma.

    Examples:
        >>> follow_up = {"per_year": 40, "z_max": 0.1, "distance_error": 0.02}
        >>> model = dipole_infer.load_model().replace(hosts=follow_up)
        >>> hosts = dipole_infer.simulate(model=model, velocity="agn", seed=1).hosts()
        >>> dipole_infer.plot_hosts(dipole_infer.fit(None, hosts=hosts)).savefig("hosts.pdf")
    """
    if (hosts := fit.measurement.hosts) is None:
        raise InputError(f"This fit has no hosts. Fit again with {option('--hosts')}.")
    figure = style.sized_figure(style.PAGE, 2.9)
    axes = style.panel(figure, 0.66, 0.42, style.PAGE - 0.8, 2.38)
    count = len(hosts.each.angle)
    shown = np.argsort(hosts.each.sd)[:_MOST_POINTS]
    angle = hosts.each.angle[shown]
    speed, sd = SPEED_OF_LIGHT * hosts.each.speed[shown], SPEED_OF_LIGHT * hosts.each.sd[shown]

    if count <= _MOST_WITH_BARS:
        axes.errorbar(angle, speed, sd, fmt="o", color="black", elinewidth=0.6, label="hosts")
    else:
        label = "hosts" if len(shown) == count else f"the best {len(shown)} of {count:,} hosts"
        axes.plot(angle, speed, ".", color=style.GREY, markersize=2.5, alpha=0.6, label=label)
        centres, means, errors = hosts.binned
        axes.errorbar(
            centres,
            SPEED_OF_LIGHT * means,
            SPEED_OF_LIGHT * errors,
            fmt="s",
            color=style.VERMILION,
            zorder=3,
            label="weighted means",
        )

    best = SPEED_OF_LIGHT * np.linalg.norm(hosts.fit.velocity)
    angles = np.linspace(0, 180, 181)
    curve = best * np.cos(np.radians(angles))
    axes.plot(angles, curve, color=style.BLUE, linewidth=1.6, label=f"best fit, {best:.0f} km/s")
    axes.axhline(0, color=style.GREY, linewidth=0.8, linestyle=":", label="at rest")
    axes.set_xlim(0, 180)
    axes.set_xticks(range(0, 181, 30))
    axes.set_xlabel("Angle from the hosts' apex (deg)")
    axes.set_ylabel("Residual, as a speed (km/s)")
    style.legend_below(figure, axes.get_legend_handles_labels()[0], 4)
    return figure
