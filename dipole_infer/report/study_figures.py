"""Figures of a calibration."""

import numpy as np
from matplotlib.figure import Figure

from dipole_infer.report import style
from dipole_infer.report.labels import channel_label, literal
from dipole_infer.report.studies import Calibration

_BINS = 10


def _title(quantity: str) -> str:
    if ":" in quantity:
        return channel_label(r"\alpha", quantity.removeprefix("alpha "))
    if quantity.startswith("intrinsic_"):
        return "$|D|$" if quantity.endswith("amplitude") else "direction of $D$"
    if quantity.startswith("intrinsic "):
        return f"$D_{quantity[-1]}$"
    return "$v/c$" if quantity == "beta" else literal(quantity)


@style.journal()
def plot_calibration(calibration: Calibration) -> Figure:
    """Draw each quantity's rank histogram and its coverage, with bands of three binomial errors.

    Returns:
        A figure at most a page wide.

    Examples:
        >>> dipole_infer.plot_calibration(calibration).savefig("calibration.pdf")
    """
    names = list(calibration.ranks)
    figure = style.new_figure(min(style.PAGE, 0.8 + 1.6 * len(names)), 3.6)
    panels = figure.subplots(2, len(names), sharey="row", squeeze=False)
    levels = np.linspace(0, 1, 101)
    for name, above, below in zip(names, *panels, strict=True):
        count = len(calibration.ranks[name])
        mean, error = count / _BINS, np.sqrt(count * (_BINS - 1)) / _BINS
        above.axhspan(max(mean - 3 * error, 0), mean + 3 * error, color="0.88")
        above.stairs(
            *np.histogram(calibration.ranks[name], _BINS, (0, 1)), color=style.BLUE, linewidth=1.8
        )
        above.set_title(_title(name))
        above.set(xlabel="Rank", xlim=(0, 1))
        above.set_xticks((0, 0.5, 1), ("0", "0.5", "1"))
        band = 3 * np.sqrt(levels * (1 - levels) / count)
        covered = (calibration.credible_levels(name) <= levels[:, None]).mean(axis=1)
        below.fill_between(levels, -band, band, color="0.88")
        below.plot(levels, covered - levels, color=style.BLUE)
        below.set(xlabel="Level", xlim=(0, 1), xticks=(0.5, 0.9))
    panels[0, 0].set_ylabel("Realisations")
    panels[1, 0].set_ylabel("Coverage less credible level")
    outcome = "passed" if calibration.passed else "FAILED"
    figure.suptitle(f"Calibration {outcome}. Grey: three binomial errors.", fontsize="medium")
    return figure
