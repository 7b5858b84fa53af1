"""The posterior of the speed."""

from itertools import cycle

import numpy as np
from matplotlib.figure import Figure

from dipole_infer.inference.quadrature import posterior_on_grid
from dipole_infer.physics import sky
from dipole_infer.report import style
from dipole_infer.report.labels import literal
from dipole_infer.report.parameters import SPEED_LABEL
from dipole_infer.report.truth import truth_of
from dipole_infer.results.fit import FitLike
from dipole_infer.results.summary import Summary
from dipole_infer.studies.fisher import fisher_sigma

_LOOKS = (
    (style.GREEN, "*"),
    (style.VERMILION, "v"),
    (style.ORANGE, "D"),
    (style.PURPLE, "o"),
    (style.GREY, "^"),
)


def _hypothesis_speeds(fit: FitLike) -> dict[str, tuple[float, float]]:
    """Return the mean and the width of each hypothesis that is a speed alone."""
    return {
        name: hypothesis.speed.normal or (hypothesis.speed.limits[0], 0.0)
        for name, hypothesis in fit.priors.hypotheses.items()
        if hypothesis.speed.normal or hypothesis.speed.fixed
        if not (hypothesis.intrinsic.amplitude or name.startswith("free"))
    }


def _fisher_gaussian(fit: FitLike) -> tuple[float, float]:
    """Return the centre and the width of the paper's Gaussian."""
    best = np.array(Summary.of(fit.summary).best_fit.velocity)
    if (fixed := fit.priors.dipole.fixed_direction) is not None:
        centre = float(best @ fixed)
        best = (centre or 1e-12) * fixed
    else:
        centre = float(np.linalg.norm(best))
    return centre, fisher_sigma(fit.measurement, fit.priors.alphas, best)


@style.journal()
def plot_speed(fit: FitLike) -> Figure:
    """Draw the posterior of v/c over its prior, with the hypotheses and the Fisher Gaussian.

    The Gaussian is the paper's: it is centred on the best fit, and takes the direction as known.

    Returns:
        A figure one column wide. A mock's has its truth.

    Examples:
        >>> dipole_infer.plot_speed(fit).savefig("speed.pdf")
    """
    figure = style.sized_figure(style.COLUMN, 2.7)
    axes, prior = style.panel(figure, 0.55, 0.4, 2.62, 1.88), fit.priors.dipole.speed
    (centre, sigma), marks = _fisher_gaussian(fit), _hypothesis_speeds(fit)
    if prior.fixed is not None:
        start, stop, top = 0.0, 1.3 * max(prior.fixed, marks["agn"][0]), 0.4 / sigma
        axes.axvline(1e3 * prior.fixed, color=style.BLUE, linewidth=3, label="fixed by the prior")
    else:
        posterior = posterior_on_grid(fit.measurement, fit.priors)
        lowest, highest = posterior.speed_at_scores(np.array([-4.0, 4.0]))
        start, stop = 0.0, 1.08 * max(highest, marks["agn"][0])
        if highest - lowest < stop / 12:  # a needle: show its shape, not the far hypotheses
            start, stop = max(2 * lowest - highest, 0), 2 * highest - lowest
        speeds = np.linspace(max(start, prior.limits[0]), min(stop, prior.limits[1]), 300)
        density = posterior.speed_density(speeds)
        counts, edges = np.histogram(fit.groups["posterior"]["beta"], 36, density=True)
        top = max(float(counts.max()), float(np.quantile(density, 0.99)))
        axes.stairs(counts / 1e3, 1e3 * edges, fill=True, color=style.PALE, label="NUTS draws")
        axes.plot(1e3 * speeds, density / 1e3, color=style.BLUE, linewidth=1.8, label="posterior")
        axes.plot(
            1e3 * speeds, np.exp(prior.log_density(speeds)) / 1e3, ":", color="black", label="prior"
        )
    speeds = np.linspace(start, stop, 300)
    gaussian = np.exp(-0.5 * ((speeds - centre) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))
    axes.plot(1e3 * speeds, gaussian / 1e3, "--", color=style.GREY, label="Fisher")
    if (truth := truth_of(Summary.of(fit.summary))) is not None and start <= truth.beta <= stop:
        axes.axvline(1e3 * truth.beta, clip_on=False, zorder=3, **style.TRUTH_LINE)
    # The hypotheses stand above the curves, each on a level of its own.
    top = 1e-3 * max(top, min(gaussian.max(), 2 * top))
    level = 1.04 * top
    for (name, (mean, sd)), (colour, marker) in zip(marks.items(), cycle(_LOOKS)):
        if start <= mean <= stop:
            level += 0.06 * top
            axes.hlines(level, 1e3 * (mean - sd), 1e3 * (mean + sd), color=colour)
            size = 7 if marker == "*" else 4
            axes.plot(1e3 * mean, level, marker, color=colour, ms=size, label=literal(name))
    axes.set(xlim=(1e3 * start, 1e3 * stop), ylim=(0, level + 0.07 * top), xlabel=SPEED_LABEL)
    axes.set_ylabel("Probability density (per $10^{-3}$)")
    axes.locator_params(nbins=5)
    scale = sky.SPEED_OF_LIGHT / 1e3
    upper = axes.secondary_xaxis(
        "top", functions=(lambda x: np.multiply(x, scale), lambda x: np.divide(x, scale))
    )
    upper.set_xlabel("$v$ (km s$^{-1}$)")
    upper.locator_params(axis="x", nbins=5)
    style.legend_below(figure, axes.get_legend_handles_labels()[0], 3)
    return figure
