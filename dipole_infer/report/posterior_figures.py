"""Figures of the posterior: the corner plot and the speed."""

import warnings
from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import require_choice
from dipole_infer.physics import sky
from dipole_infer.report import style
from dipole_infer.results.fit import FitData, quadrature_of
from dipole_infer.studies.fisher import fisher_sigma

_SPEED_LABEL = "v/c  (10⁻³)"


def _corner_columns(fit: FitData, variables: Sequence[str]) -> dict[str, Array]:
    draws = {name: np.concatenate(chains) for name, chains in fit.groups["posterior"].items()}
    columns = {}
    for name in variables:
        require_choice("variables", name, draws)
        values = draws[name]
        if name == "beta":
            columns[_SPEED_LABEL] = 1e3 * values
        elif name in ("ra", "l"):
            # Cutting the circle opposite the peak keeps a posterior across 0 in one piece.
            centre = fit.summary["direction"][name]
            columns[f"{name} (deg)"] = (values - centre + 180) % 360 + centre - 180
        elif name in ("dec", "b"):
            columns[f"{name} (deg)"] = values
        elif name == "alpha":
            channels = np.array(fit.measurement.channels)[fit.priors.latent_channels]
            labels = [
                "\N{GREEK SMALL LETTER ALPHA} {}\n{}".format(*c.rsplit(":", 1)) for c in channels
            ]
            columns |= dict(zip(labels, values.T, strict=True))
        else:
            labels = [f"D {a}  (10⁻³)" if name == "intrinsic" else f"v{a}/c  (10⁻³)" for a in "xyz"]
            columns |= dict(zip(labels, 1e3 * values.T, strict=True))
    return {label: values for label, values in columns.items() if np.ptp(values) > 0}


def plot_corner(fit: FitData, *, variables: Sequence[str] | None = None) -> Figure:
    """Draw the joint posterior, with its 50% and 90% regions.

    Args:
        fit: From `fit` or `load`.
        variables: Names in the posterior. By default, those of ``beta``, ``ra``, ``dec``,
            ``intrinsic`` and ``alpha`` that are not fixed.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # corner imports ArviZ 0.x, which has news
        import corner

    usual = [n for n in ("beta", "ra", "dec", "intrinsic", "alpha") if n in fit.groups["posterior"]]
    columns = _corner_columns(fit, usual if variables is None else variables)
    size = 1.6 + 1.25 * max(len(columns), 2)
    figure = style.new_figure(size, size, layout=None)
    corner.corner(
        np.column_stack(list(columns.values())),
        fig=figure,
        color=style.BLUE,
        bins=28,
        range=[np.quantile(values, [0.001, 0.999]) for values in columns.values()],
        smooth=1.0,
        levels=(0.5, 0.9),
        quantiles=(0.05, 0.5, 0.95),
        plot_datapoints=False,
        plot_density=False,
        fill_contours=True,
        contourf_kwargs={"colors": ["white", style.PALE, style.SKY]},
        contour_kwargs={"linewidths": 0.8},
        max_n_ticks=3,
        quiet=True,
    )
    panels = np.reshape(np.array(figure.axes), (len(columns), len(columns)))
    for index, label in enumerate(columns):
        for axis in (panels[-1, index].xaxis, panels[index, 0].yaxis)[: 2 if index else 1]:
            axis.set_label_text(label, **style.LITERAL)
            axis.get_major_locator().set_params(prune="both", nbins=4)
            if label in ("ra (deg)", "l (deg)"):
                axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value % 360:g}"))
    figure.subplots_adjust(
        left=1.15 / size, bottom=1.15 / size, right=1 - 0.2 / size, top=1 - 0.2 / size
    )
    figure.align_labels()
    if len(columns) > 1:
        regions = [
            Patch(color=style.SKY, label="50% region"),
            Patch(color=style.PALE, label="90% region"),
        ]
        title = "Dashed: 5%, 50%, 95%"
        figure.legend(handles=regions, loc="upper right", frameon=False, title=title)
    return figure


def plot_speed(fit: FitData) -> Figure:
    """Draw the posterior of v/c over its prior, with the hypotheses and the Fisher Gaussian.

    The Gaussian is the paper's: it is centred on the best fit, and takes the direction as known.
    """
    figure = style.new_figure(7, 4)
    axes, prior = figure.subplots(), fit.priors.dipole.speed
    best = np.array(fit.summary["best_fit"]["velocity"])
    if (fixed := fit.priors.dipole.fixed_direction) is not None:
        centre = float(best @ fixed)
        best = (centre or 1e-12) * fixed
    else:
        centre = float(np.linalg.norm(best))
    sigma = fisher_sigma(fit.measurement, fit.priors.alphas, best)
    marks = {
        name: hypothesis.speed.normal or (hypothesis.speed.limits[0], 0.0)
        for name, hypothesis in fit.priors.hypotheses.items()
        if hypothesis.speed.normal or hypothesis.speed.fixed
        if not (hypothesis.intrinsic.amplitude or name.startswith("free"))
    }
    if prior.fixed is not None:
        start, stop, top = 0.0, 1.3 * max(prior.fixed, marks["agn"][0]), 0.4 / sigma
        axes.axvline(1e3 * prior.fixed, color=style.BLUE, linewidth=3, label="fixed by the prior")
    else:
        posterior = quadrature_of(fit)
        lowest, highest = posterior.speed_at_scores(np.array([-4.0, 4.0]))
        start, stop = 0.0, 1.08 * max(highest, marks["agn"][0])
        if highest - lowest < stop / 12:  # a needle: show its shape, not the far hypotheses
            start, stop = max(2 * lowest - highest, 0), 2 * highest - lowest
        speeds = np.linspace(max(start, prior.limits[0]), min(stop, prior.limits[1]), 500)
        density = posterior.speed_density(speeds)
        counts, edges = np.histogram(fit.groups["posterior"]["beta"], 36, density=True)
        top = max(counts.max(), np.quantile(density, 0.99))
        axes.stairs(counts / 1e3, 1e3 * edges, fill=True, color=style.PALE, label="NUTS draws")
        axes.plot(1e3 * speeds, density / 1e3, color=style.BLUE, linewidth=2, label="posterior")
        axes.plot(
            1e3 * speeds, np.exp(prior.log_density(speeds)) / 1e3, ":", color="black", label="prior"
        )
    speeds = np.linspace(start, stop, 500)
    gaussian = np.exp(-0.5 * ((speeds - centre) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))
    axes.plot(1e3 * speeds, gaussian / 1e3, "--", color=style.GREY, label="Fisher Gaussian")
    looks = zip(
        cycle((style.GREEN, style.VERMILION, style.ORANGE, style.PURPLE)),
        cycle(("-", "-.", (0, (5, 1)))),
    )
    for (name, (mean, sd)), (colour, line) in zip(marks.items(), looks, strict=False):
        if start <= mean <= stop:
            axes.axvline(1e3 * mean, color=colour, linestyle=line, label=name)
            axes.axvspan(1e3 * (mean - sd), 1e3 * (mean + sd), color=colour, alpha=0.2, linewidth=0)
    top = max(top, min(gaussian.max(), 2 * top))
    axes.set(xlim=(1e3 * start, 1e3 * stop), ylim=(0, 1.08e-3 * top), xlabel=_SPEED_LABEL)
    axes.set_ylabel("Probability density (per 10⁻³)")
    scale = sky.SPEED_OF_LIGHT / 1e3
    upper = axes.secondary_xaxis(
        "top", functions=(lambda x: np.multiply(x, scale), lambda x: np.divide(x, scale))
    )
    upper.set_xlabel("Speed (km/s)")
    style.literal_legend(figure, loc="outside right center")
    return figure
