"""The posterior of the size of a density dipole."""

import numpy as np
from matplotlib.figure import Figure

from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer.inference.quadrature import posterior_on_grid
from dipole_infer.report import answer, style
from dipole_infer.report.truth import truth_of
from dipole_infer.results.fit import FitLike
from dipole_infer.results.summary import Summary


@style.journal()
def plot_amplitude(fit: FitLike) -> Figure:
    """Draw the posterior of |D| over its prior, with the 90% upper limit if there is one.

    Args:
        fit: One that was made with ``intrinsic_only``.

    Returns:
        A figure one column wide. A mock's has its truth.

    Examples:
        >>> alone = dipole_infer.fit(fit.measurement, intrinsic_only=True)
        >>> dipole_infer.plot_amplitude(alone).savefig("amplitude.pdf")
    """
    summary = Summary.of(fit.summary)
    if summary.density is None or summary.density.amplitude.sd == 0:
        raise InputError(
            "This fit has no prior on the size of a density dipole. Fit again with "
            f"{option('--intrinsic-only', True)}, or draw a Gaussian one with plot_corner."
        )
    posterior = posterior_on_grid(fit.measurement, fit.priors)
    prior = posterior.hypothesis.speed
    lowest, highest = posterior.speed_at_scores(np.array([-4.0, 4.0]))
    is_needle = highest - lowest < highest / 4
    start, stop = lowest if is_needle else 0.0, min(1.05 * highest, prior.limits[1])
    sizes = np.linspace(max(start, prior.limits[0]), stop, 300)
    density = posterior.speed_density(sizes)
    counts, edges = np.histogram(fit.groups["posterior"]["intrinsic_amplitude"], 30, density=True)

    figure = style.sized_figure(style.COLUMN, 2.35)
    axes = style.panel(figure, 0.5, 0.4, 2.7, 1.88)
    axes.stairs(counts, edges, fill=True, color=style.PALE, label="NUTS draws")
    axes.plot(sizes, density, color=style.BLUE, linewidth=1.8, label="posterior")
    axes.plot(sizes, np.exp(prior.log_density(sizes)), ":", color="black", label="prior")
    if answer.only_a_limit(summary):
        limit = summary.density.amplitude.limit90
        axes.axvline(limit, color=style.VERMILION, linestyle="--", label=f"90%: {limit:#.2g}")
    if (truth := truth_of(summary)) is not None:
        true_size = float(np.linalg.norm(truth.intrinsic))
        if start <= true_size <= stop:
            axes.axvline(true_size, clip_on=False, zorder=3, **style.TRUTH_LINE)
    # A log-uniform prior has a spike at its lower limit, which would flatten all the rest.
    top = 1.1 * max(float(counts.max()), float(np.quantile(density, 0.99)))
    axes.set(xlim=(start, stop), ylim=(0, top))
    axes.set(xlabel=r"Density dipole $|\mathbf{D}|$", ylabel="Probability density")
    axes.locator_params(nbins=5)
    style.legend_below(figure, axes.get_legend_handles_labels()[0], 2)
    return figure
