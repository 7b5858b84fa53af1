"""Figures of a calibration."""

import numpy as np
from matplotlib.figure import Figure

from dipole_infer.report import style
from dipole_infer.studies.calibration import CalibrationData

_BINS = 10


def plot_calibration(calibration: CalibrationData) -> Figure:
    """Draw each quantity's rank histogram and its coverage, with bands of three binomial errors."""
    names = list(calibration.ranks)
    figure = style.new_figure(1 + 2.1 * len(names), 5)
    panels = figure.subplots(2, len(names), sharey="row", squeeze=False)
    levels = np.linspace(0, 1, 101)
    for name, above, below in zip(names, *panels, strict=True):
        count = len(calibration.ranks[name])
        mean, error = count / _BINS, np.sqrt(count * (_BINS - 1)) / _BINS
        above.axhspan(max(mean - 3 * error, 0), mean + 3 * error, color="0.88")
        above.stairs(
            *np.histogram(calibration.ranks[name], _BINS, (0, 1)), color=style.BLUE, linewidth=1.8
        )
        above.set_title("v/c" if name == "beta" else name, fontsize="medium", **style.LITERAL)
        above.set(xlabel="Rank of the truth", xlim=(0, 1), xticks=(0, 0.5, 1))
        band = 3 * np.sqrt(levels * (1 - levels) / count)
        covered = (calibration.credible_levels(name) <= levels[:, None]).mean(axis=1)
        below.fill_between(levels, -band, band, color="0.88")
        below.plot(levels, covered - levels, color=style.BLUE)
        below.set(xlabel="Credible level", xlim=(0, 1), xticks=(0, 0.5, 0.9))
    panels[0, 0].set_ylabel("Realisations")
    panels[1, 0].set_ylabel("Coverage minus level")
    outcome = "passed" if calibration.passed else "FAILED"
    figure.suptitle(f"Calibration {outcome}. Grey: three binomial errors.", fontsize="medium")
    return figure
