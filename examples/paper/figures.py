"""Regenerate each kind of figure in the paper. It takes a few minutes.

Usage: python figures.py OUTPUT_FOLDER
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

import dipole_infer
from published import ALPHAS, ESTIMATORS, SPEEDS

MODEL = dipole_infer.load_model("et-2ce")
PRIORS = dipole_infer.alpha_priors(MODEL)
POLE = np.array([0.0, 0.0, 1.0])
REALISATIONS = 200
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7")  # safe for colour blindness


def grid(rows: int, columns: int, **shared: bool | str) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(1 + 3 * columns, 1 + 2.3 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def finish(figure: Figure, x: str, y: str) -> Figure:
    figure.supylabel(y, fontsize="medium")
    for axes in figure.axes:
        if axes.get_subplotspec().is_last_row():
            axes.set_xlabel(x)
    handles, labels = figure.axes[-1].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    return figure


def variances() -> Figure:
    """Shot noise and measurement error, against the number of events."""
    events = np.geomspace(1e3, 1e7, 9)
    cases = {"distance": (0.1, 0.2, 0.5, 1.0), "chirp_mass": (0.01, 0.1)}
    columns = [(name, error) for name, errors in cases.items() for error in errors]
    figure, panels = grid(4, 3, sharex=True, sharey=True)
    plots = [(kind, *column) for kind in MODEL.populations for column in columns]
    for axes, (kind, name, error) in zip(panels.ravel(), plots, strict=True):
        scatter = getattr(MODEL.selections()[kind].moments(measured=False), name)
        shot, measuring = 3 * scatter**2 / events, 3 * error**2 * (1 + scatter**2) / events
        axes.loglog(events, shot + measuring, color="black", label="total")
        axes.loglog(events, shot, "--", label="shot noise")
        axes.loglog(events, measuring, ":", label="measurement error")
        axes.set_title(f"{kind} {name}, {error:.0%} error", fontsize="medium")
    return finish(figure, "Events", "Variance of the estimator")


def against_angle() -> Figure:
    """Each estimator at every probe direction, for 1e6 events at the AGN velocity."""
    mock = dipole_infer.simulate(
        events={"bbh": 1e6, "bns": 1e6}, velocity=SPEEDS["AGN"] * POLE, seed=0
    )
    measurement, nulls = (
        dipole_infer.measure(mock, nside=8),
        dipole_infer.shuffled_estimators(mock, shuffles=100),
    )
    angle = np.degrees(np.arccos(dipole_infer.estimator_map(POLE, nside=8)))
    sigmas = np.concatenate([part.sigma for part in measurement.populations.values()])
    figure, panels = grid(3, 2, sharex=True, sharey=True)
    for axes, channel, vector, sigma in zip(
        panels.T.ravel(), measurement.channels, measurement.values, sigmas, strict=True
    ):
        for width in (1, 2, 3):
            edge, first = 1e3 * width * nulls[channel].std(), width == 1
            axes.axhspan(
                -edge,
                edge,
                color="grey",
                alpha=0.2,
                linewidth=0,
                label="shuffled, 1 to 3 sigma" * first,
            )
            axes.hlines(
                1e3 * width * sigma * np.array([-1, 1]),
                0,
                180,
                "black",
                "--",
                label="analytic" * first,
                linewidth=0.6,
            )
        axes.plot(
            angle,
            1e3 * dipole_infer.estimator_map(vector, nside=8),
            ".",
            markersize=2,
            label="estimator",
        )
        axes.set_title(channel, fontsize="medium")
    return finish(figure, "Angle from the velocity (deg)", "Estimator (0.001)")


def shuffled_covariance() -> Figure:
    """Variances and correlations from 2000 shuffles, against the model's analytic ones."""
    sizes, pairs = [1000, 3000, 10_000, 30_000, 100_000], [(0, 1), (0, 2), (1, 2)]
    figure, (above, below) = grid(2, 3, sharex=True, sharey="row")
    for kind, marker, colour in (("bbh", "o", "C0"), ("bns", "D", "C1")):
        shuffled, analytic = [], []
        for events in sizes:
            mock = dipole_infer.simulate(events={kind: events}, velocity=0, seed=events)
            nulls = dipole_infer.shuffled_estimators(mock, shuffles=2000, seed=events)
            shuffled.append(np.cov([values.ravel() for values in nulls.values()]))
            expected = dipole_infer.expected_measurement(events={kind: events})
            analytic.append(expected.populations[kind].covariance[::3, ::3])
        for matrices, line, label in (
            (np.array(shuffled), marker, "shuffled"),
            (np.array(analytic), "--", "analytic"),
        ):
            for index, (first, second) in enumerate(pairs):
                above[index].loglog(sizes, matrices[:, index, index], line, color=colour)
                above[index].set_title(ESTIMATORS[index], fontsize="medium")
                scale = np.sqrt(matrices[:, first, first] * matrices[:, second, second])
                below[index].plot(
                    sizes,
                    matrices[:, first, second] / scale,
                    line,
                    color=colour,
                    label=f"{kind}, {label}",
                )
                below[index].set_title(
                    f"{ESTIMATORS[first]} with {ESTIMATORS[second]}", fontsize="medium"
                )
    return finish(figure, "Events", "Correlation (below) and variance (above)")


def efficiency(catalogues: dict[str, dipole_infer.Measurement], singly: bool) -> Figure:
    """Detection probability against false-alarm probability, along the true direction."""
    false_alarm = np.geomspace(1e-3, 1, 60)
    figure, panels = grid(2, len(catalogues), sharex=True, sharey=True)
    for row, (velocity, beta) in zip(panels, SPEEDS.items(), strict=True):
        for axes, (title, expected) in zip(row, catalogues.items(), strict=True):
            choices = {name: expected.select(name) for name in ESTIMATORS if singly} | {
                "combined": expected
            }
            for (name, chosen), line in zip(
                choices.items(), ["--", "-.", ":"] * singly + ["-"], strict=True
            ):
                chance = dipole_infer.detection_probability(
                    chosen, PRIORS, beta * POLE, false_alarm
                )
                axes.semilogx(false_alarm, chance, line, label=name)
            axes.plot(false_alarm, false_alarm, color="black", linewidth=0.8, label="no dipole")
            axes.vlines(
                [0.3173, 0.0455, 0.0027], 0, 1, "grey", linewidth=0.5, label="1, 2 and 3 sigma"
            )
            axes.set_title(f"{velocity}, {title}", fontsize="medium")
    return finish(figure, "False-alarm probability", "Detection probability")


def recovered_alphas(
    kind: str, events: int, beta: float, simulated: bool, gamma_sd: float
) -> np.ndarray:
    """Return each estimator along the velocity, over v/c, shape (realisations, 3)."""
    random, population, rows = np.random.default_rng(events), MODEL.populations[kind], []
    for seed in range(REALISATIONS):
        rate = population.rate.replace(gamma=population.rate.gamma + gamma_sd * random.normal())
        model = MODEL.replace(populations={kind: population.replace(rate=rate)})
        if simulated:
            mock = dipole_infer.simulate(
                model=model, events={kind: events}, velocity=beta * POLE, seed=seed
            )
            rows.append(dipole_infer.measure(mock).values @ POLE / beta)
        else:
            part = dipole_infer.expected_measurement(
                model=model, events={kind: events}
            ).populations[kind]
            alphas = model.selections()[kind].alphas()
            rows.append(random.multivariate_normal(alphas, part.covariance[::3, ::3] / beta**2))
    return np.array(rows)


def alpha_histograms(velocity: str, kinds: tuple[str, ...], gamma_sd: float = 0.0) -> Figure:
    """The recovered alphas. Only the AGN mocks of 1e6 events are simulated event by event."""
    figure, panels = grid(2, len(kinds))
    figure.set_figwidth(7)
    for row, events in zip(panels, (10**6, 10**7), strict=True):
        for axes, kind in zip(row, kinds, strict=True):
            simulated = velocity == "AGN" and events == 10**6 and not gamma_sd
            alphas = recovered_alphas(kind, events, SPEEDS[velocity], simulated, gamma_sd)
            for index, name in enumerate(ESTIMATORS):
                axes.hist(
                    alphas[:, index],
                    16,
                    histtype="step",
                    color=f"C{index}",
                    linewidth=1.4,
                    label=name,
                )
                axes.axvline(PRIORS[kind].fiducial[index], color=f"C{index}", linewidth=0.8)
            axes.plot(ALPHAS[kind], [0] * 3, "k^", clip_on=False, label="the paper's values")
            how = "simulated events" if simulated else "Gaussian draws"
            axes.set_title(f"{velocity}, {kind}, {events:.0e} ({how})", fontsize="medium")
    return finish(figure, "Recovered alpha (lines: our model)", "Realisations")


def figures() -> Iterator[tuple[str, Figure]]:
    yield "variances", variances()
    yield "estimators-against-angle", against_angle()
    yield "shuffled-covariance", shuffled_covariance()
    for kind in MODEL.populations:
        sizes = {f"{n:.0e} {kind}": {kind: n} for n in (1e4, 1e5, 1e6, 1e7)}
        catalogues = {
            title: dipole_infer.expected_measurement(events=n) for title, n in sizes.items()
        }
        yield f"efficiency-{kind}", efficiency(catalogues, singly=True)
    by_time = {
        f"{years} yr": dipole_infer.expected_measurement(years=years) for years in (0.5, 1, 3, 5)
    }
    yield "efficiency-time", efficiency(by_time, singly=False)
    yield "alphas-cmb", alpha_histograms("CMB", ("bbh", "bns"))
    yield "alphas-varied-rate", alpha_histograms("AGN", ("bns",), gamma_sd=0.27)
    yield "alphas-agn", alpha_histograms("AGN", ("bbh", "bns"))


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    matplotlib.rc("axes", prop_cycle=matplotlib.cycler(color=COLOURS))
    for name, figure in figures():
        figure.savefig(folder / f"{name}.png", dpi=130)
        print(folder / f"{name}.png", flush=True)
