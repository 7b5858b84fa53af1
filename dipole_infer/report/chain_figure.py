"""The sampler's trace, rank and energy plots.

They are defined as ArviZ's are. Importing ArviZ takes longer than all of a report's figures, and
its two generations draw through different functions.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from dipole_infer._support.arrays import Array
from dipole_infer.report import style
from dipole_infer.report.parameters import Parameter, usual_parameters
from dipole_infer.results.fit import FitLike

_RANK_BINS = 10
_SHADES = (style.BLUE, style.SKY)


def rank_counts(draws: Array) -> Array:
    """Rank the draws ``(chain, draw)`` all together, and count each chain's ranks in even bins."""
    ranks = draws.argsort(axis=None).argsort().reshape(draws.shape)
    return np.array(
        [np.bincount(r * _RANK_BINS // draws.size, minlength=_RANK_BINS) for r in ranks]
    )


def bfmi(energy: Array) -> Array:
    """Return each chain's Bayesian fraction of missing information. Under 0.3 is poor."""
    return np.mean(np.diff(energy, axis=1) ** 2, axis=1) / np.var(energy, axis=1, ddof=1)


def _trace(axes: Axes, parameter: Parameter, diverging: Array) -> None:
    chains, draws = diverging.shape
    places = np.arange(chains)[:, None] + np.linspace(0.03, 0.97, draws)
    for chain, values in enumerate(parameter.draws):
        axes.plot(places[chain], values, color=_SHADES[chain % 2], linewidth=0.25)
    if diverging.any():
        axes.plot(places[diverging], parameter.draws[diverging], "x", color="black")
        axes.set_title("Trace (crosses: divergences)")
    else:
        axes.set_title("Trace")
    if parameter.truth is not None:
        axes.axhline(parameter.truth, **style.TRUTH_LINE)
    axes.set_ylabel(parameter.label)
    axes.locator_params(axis="y", nbins=4)


def _ranks(axes: Axes, shown: list[Parameter]) -> None:
    chains, draws = shown[0].draws.shape
    edges, even = np.linspace(0.05, 0.95, _RANK_BINS + 1), 0.5  # of a row's height
    steps = np.repeat(edges, 2)[1:-1]
    heights = np.array([rank_counts(p.draws) for p in shown]) * even * _RANK_BINS / draws
    for chain in range(chains):
        outlines = [
            np.column_stack(
                [chain + np.r_[edges[0], steps, edges[-1]], row - np.r_[0, np.repeat(own, 2), 0]]
            )
            for row, own in enumerate(heights[:, chain])
        ]
        axes.add_collection(PolyCollection(outlines, color=_SHADES[chain % 2], linewidth=0))
    rows = np.arange(len(shown))
    axes.hlines(rows - even, 0, chains, "black", "--", linewidth=0.5)
    axes.set_yticks(rows - even / 2, [parameter.symbol for parameter in shown])
    axes.set_ylim(len(shown) - 0.8, -1)
    axes.set_title("Ranks (dashed: even mixing)")


def _energy(axes: Axes, energy: Array) -> None:
    marginal, transition = energy - energy.mean(axis=1, keepdims=True), np.diff(energy, axis=1)
    lower, upper = np.quantile(np.hstack([marginal, transition]), [0.001, 0.999])
    edges = np.linspace(lower, upper, 41)
    levels, changes = (np.histogram(v, edges)[0] / v.size for v in (marginal, transition))
    axes.stairs(levels, edges, fill=True, color=style.PALE, label="marginal")
    axes.stairs(changes, edges, color=style.BLUE, label="transition")
    axes.yaxis.set_visible(False)
    axes.locator_params(axis="x", nbins=5)
    axes.legend(loc="upper right", handlelength=1)
    axes.set_title(f"Energy (least BFMI {bfmi(energy).min():.2f})")


@style.journal()
def plot_chains(fit: FitLike) -> Figure:
    """Draw the trace of the dipole's size, the chains' ranks, and their energy.

    Chains that mix well have flat ranks, and energy transitions as wide as the energy itself.

    Returns:
        A figure one column wide.

    Examples:
        >>> dipole_infer.plot_chains(fit).savefig("chains.pdf")
    """
    shown = usual_parameters(fit, ("beta", "velocity", "intrinsic"))
    statistics = fit.groups["sample_stats"]
    left = max(style.margin_for([parameter.symbol for parameter in shown]), 0.55)
    width, tall = style.COLUMN - left - 0.08, 0.24 * len(shown)
    figure = style.sized_figure(style.COLUMN, tall + 2.9)
    trace = style.panel(figure, left, tall + 1.9, width, 0.8)
    ranks = style.panel(figure, left, 1.45, width, tall)
    _trace(trace, shown[0], statistics["diverging"].astype(bool))
    _ranks(ranks, shown)
    chains = np.arange(len(statistics["energy"]))
    for axes in (trace, ranks):
        axes.set_xticks(chains + 0.5, [f"chain {chain}" for chain in chains])
        axes.set_xlim(0, len(chains))
    _energy(style.panel(figure, left, 0.22, width, 0.78), statistics["energy"])
    return figure
