"""Which third-generation networks can measure the dipole, and how soon: a table and a figure.

Usage: python examples/networks.py FIGURE.png. It takes about eight minutes.
"""

import itertools
import sys

import matplotlib.pyplot as plt
import numpy as np

import dipole_infer

NETWORKS = {
    "et-2ce": ("The paper's set-up", "#555555"),
    "et-2ce-sites": ("ET triangle and two CE", "#0072B2"),
    "et-ce": ("ET triangle and one CE", "#009E73"),
    "et-2l": ("ET as two L's", "#D55E00"),
}
# The truth is the CMB velocity, and each of these is to lose to it by ln B > 5.
RIVALS = {
    "agn": "Tell CMB\nfrom agn",
    "radio": "Tell CMB\nfrom radio",
    "catwise": "Tell CMB\nfrom catwise",
    "isotropic": "Detect the\nCMB dipole",
}
WEIGHTS = ("paper", "optimal")
CMB, AGN = 1.2336e-3, 6e-3


def study(model, weights):
    """Return the error on v/c after one year, and the median years to beat each rival."""
    forecasts = [
        dipole_infer.forecast(model=model, weights=weights, hypotheses=("cmb", rival)).summary
        for rival in RIVALS
    ]
    years = [forecast["needed"]["median"]["years"] for forecast in forecasts]
    return forecasts[0]["fisher"]["sigma_beta_known_alphas"], years


def draw(results):
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
    time = np.array([0.3, 100])
    for row, (model, (label, colour)) in enumerate(NETWORKS.items()):
        style = "--" if model == "et-2ce" else "-"
        left.loglog(time, results[model, "paper"][0] / np.sqrt(time), style, c=colour, label=label)
        height = np.arange(len(RIVALS)) + 0.19 * (row - 1.5)
        paper, optimal = (results[model, weights][1] for weights in WEIGHTS)
        right.hlines(height, optimal, paper, color=colour, lw=1)
        right.plot(paper, height, "o", c=colour)
        right.plot(optimal, height, "o", c=colour, mfc="white")
        for years, y in zip(paper, height, strict=True):
            right.text(1.12 * years, y, number(years), c=colour, va="center", fontsize=8)
    for speed, name in ((CMB, "CMB speed"), (AGN, "AGN speed")):
        left.axhline(speed, c="black", lw=0.6, ls=":")
        left.text(95, 1.04 * speed, name, ha="right", fontsize=9)
    left.set(xlabel="Years of observing", ylabel="Error on v/c, along the CMB apex", xlim=time)
    left.set_ylim(1e-4, 1e-2)
    left.legend(frameon=False, loc="lower left")
    right.plot([], [], "o", c="black", label="The paper's weights")
    right.plot([], [], "o", c="black", mfc="white", label="Optimal weights")
    right.set(xscale="log", xlabel="Years for an even chance of ln B > 5, if the CMB is right")
    right.set_yticks(range(len(RIVALS)), RIVALS.values())
    right.margins(x=0.1)
    right.invert_yaxis()
    right.legend(frameon=False, loc="upper right")
    for axes in (left, right):
        axes.xaxis.set_major_formatter("{x:g}")
    figure.suptitle(
        "The ET triangle alone is not shown: one site cannot measure the dipole", size=10
    )
    return figure


def number(value):
    return f"{float(f'{value:.2g}'):g}"


if __name__ == "__main__":
    results = {}
    for case in itertools.product(NETWORKS, WEIGHTS):
        print("Forecasting {} with {} weights ...".format(*case), file=sys.stderr)
        results[case] = study(*case)
    print("| Model | Error on v/c in a year (0.001) |", " | ".join(RIVALS), "|")
    print("|---" * (2 + len(RIVALS)) + "|")
    for model in NETWORKS:
        paper, optimal = ([1e3 * results[model, w][0], *results[model, w][1]] for w in WEIGHTS)
        cells = [f"{number(a)} ({number(b)})" for a, b in zip(paper, optimal, strict=True)]
        print(f"| `{model}` |", " | ".join(cells), "|")
    draw(results).savefig(sys.argv[1], dpi=110)
