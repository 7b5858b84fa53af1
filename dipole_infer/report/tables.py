"""A result's tables, as plain text cells that the terminal, the page and LaTeX all share."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dipole_infer.config.cuts import Cut
from dipole_infer.physics import sky
from dipole_infer.report.layout import Table, ln_text, probability
from dipole_infer.results.verdict import strength

Summary = Mapping[str, Any]


def _decimals(error: float, most: int = 7) -> int:
    """Return the decimal places that show two digits of an error."""
    return min(most, max(0, 1 - math.floor(math.log10(error)))) if error > 0 else most


def with_error(value: float, error: float) -> str:
    """Write value +- error, to two digits of the error."""
    places = _decimals(error)
    return f"{value:z.{places}f} +- {error:.{places}f}"


def _vector(mean: Sequence[float], sd: Sequence[float]) -> list[str]:
    return [with_error(1e3 * value, 1e3 * error) for value, error in zip(mean, sd, strict=True)]


def headline(summary: Summary) -> Table:
    """The speed and the direction."""
    beta, direction = summary["beta"], summary["direction"]

    def interval(scale: float) -> str:
        places = _decimals(
            beta["sd"] * scale if beta["upper"] > beta["lower"] else beta["mean"] * scale / 10
        )
        median, lower, upper = (
            f"{beta[key] * scale:.{places}f}" for key in ("median", "lower", "upper")
        )
        return (
            f"{median}  (90%: {lower} to {upper})"
            if beta["upper"] > beta["lower"]
            else f"{median}  (fixed)"
        )

    area = direction["area90"]
    places = max(1, _decimals(math.sqrt(area) / 4, 3)) if area else 1
    share = area / (4 * math.pi * sky.SQUARE_DEGREES_PER_STERADIAN)
    rows = [
        ("Speed (km/s)", interval(sky.SPEED_OF_LIGHT)),
        ("v/c", interval(1)),
        (
            "Direction, ICRS (deg)",
            f"ra {direction['ra']:.{places}f}, dec {direction['dec']:.{places}f}",
        ),
        (
            "Direction, Galactic (deg)",
            f"l {direction['l']:.{places}f}, b {direction['b']:.{places}f}",
        ),
        (
            "90% sky area (sq deg)",
            f"{area:.{_decimals(area)}f}  ({100 * share:.2g}% of the sky)"
            if area
            else "0  (fixed)",
        ),
    ]
    if "intrinsic" in summary:
        parts = zip(summary["intrinsic"]["mean"], summary["intrinsic"]["sd"], strict=True)
        rows.append(("Intrinsic dipole x, y, z", ", ".join(with_error(*part) for part in parts)))
    return Table("Velocity", (), rows, labels=2)


def hypotheses(summary: Summary, *, described: bool = False) -> Table:
    """Each hypothesis against isotropy."""
    rows = []
    for name, entry in summary["hypotheses"].items():
        word = strength(entry["ln_bayes"])
        if word != "inconclusive":
            word += " for" if entry["ln_bayes"] > 0 else " against"
        words = [
            name,
            *[entry["description"]] * described,
            "reference" if name == "isotropic" else word,
        ]
        rows.append([*words, ln_text(entry["ln_bayes"])])
    header = ["Hypothesis", *["Meaning"] * described, "Evidence", "ln B"]
    return Table("Hypotheses against isotropy", header, rows, labels=2 + described)


def alphas(summary: Summary) -> Table:
    """The alphas: prior, posterior, and measured from the SNRs where that was possible."""
    measured = summary["checks"]["measured_alpha"]
    rows = []
    for name, estimators in summary["alpha"].items():
        for estimator, entry in estimators.items():
            row = [f"{name}:{estimator}", f"{entry['mean']:.3f} (fixed)", "-"]
            if entry["prior_sd"]:
                row[1:] = (
                    with_error(entry["prior_mean"], entry["prior_sd"]),
                    with_error(entry["mean"], entry["sd"]),
                )
            if measured:
                check = measured.get(name, {}).get("alpha", {}).get(estimator)
                row.append(f"{check['mean']:.3f} +- {check['sd']:.3f}" if check else "-")
            rows.append(row)
    return Table(
        "Alphas", ["Estimator", "Prior", "Posterior", *["From SNRs"] * bool(measured)], rows
    )


def estimators(summary: Summary) -> Table:
    """The measured vectors, each with its predictive check."""
    rows = []
    for name, part in summary["populations"].items():
        for estimator, vector in part["estimators"].items():
            sigma, channel = 1e3 * part["sigma"][estimator], f"{name}:{estimator}"
            numbers = [
                f"{value:.{_decimals(sigma)}f}" for value in (*np.multiply(vector, 1e3), sigma)
            ]
            p_value = probability(summary["checks"]["predictive"][channel])
            rows.append([channel, f"{part['events']:,}", *numbers, p_value])
    header = ("Estimator", "Events", "x", "y", "z", "sigma", "Predictive p")
    return Table("Estimators (ICRS, in units of 0.001)", header, rows)


def velocities(summary: Summary) -> Table:
    """The velocity vector: posterior, best fit, and from each population and estimator alone."""
    checks = summary["checks"]
    fits = {"best fit": summary["best_fit"]} | checks["by_population"] | checks["by_estimator"]
    rows = [["posterior", *_vector(summary["velocity"]["mean"], summary["velocity"]["sd"])]]
    rows += [[name, *_vector(fit["velocity"], fit["sd"])] for name, fit in fits.items()]
    return Table("Velocity (ICRS, in units of 0.001 c)", ("From", "x", "y", "z"), rows)


def tests(summary: Summary) -> Table:
    """Every chi-squared test that has something to test."""
    checks = summary["checks"]
    named = {
        "No dipole": summary["isotropy"],
        "Best fit inside the prior": checks["goodness_of_fit"],
        "Estimators agree": checks["agreement"]["estimators"],
        "Populations agree": checks["agreement"]["populations"],
    }
    rows = [
        [name, f"{test['chi2']:.2f}", str(test["dof"]), probability(test["p_value"])]
        for name, test in named.items()
        if test["dof"] > 0
    ]
    if "p_sign_flip" in summary["isotropy"]:
        rows.insert(
            1,
            ["No dipole, by sign flips", "-", "-", probability(summary["isotropy"]["p_sign_flip"])],
        )
    rows.append(
        ["Posterior predictive, overall", "-", "-", probability(checks["predictive"]["overall"])]
    )
    return Table("Tests", ("Assumption", "Chi-squared", "Degrees of freedom", "p"), rows)


def narrowing(summary: Summary) -> Table:
    """How much the data added to the prior."""
    checks = summary["checks"]
    rows = [
        [name.replace("beta", "v/c", name == "beta"), f"{ratio:#.2g}"]
        for name, ratio in checks["narrowing"].items()
    ]
    title = (
        f"Posterior over prior width ({checks['information_bits']:.1f} bits gained on the velocity)"
    )
    return Table(title, ("Parameter", "Ratio"), rows)


def events_line(summary: Summary) -> str:
    """Say what was fitted."""
    counts = ", ".join(
        f"{part['events']:,} {name}" for name, part in summary["populations"].items()
    )
    model = summary["provenance"]["model"]["name"]
    form = f"{summary['covariance']} covariance" + "; optimal weights" * (
        summary["weights"] == "optimal"
    )
    pixels = f"; nside {summary['nside']}" if summary["nside"] else ""
    return f"{counts} events; {form}{pixels}; model {model}."


def selection_lines(summary: Summary) -> list[str]:
    """Name the cuts and the mask, if there are any."""
    cuts = [
        f"{cut['population']} {Cut(**cut)}" + ("" if cut["declared"] else " (found)")
        for cut in summary.get("cuts", ())
    ]
    lines = [f"Cuts: {'; '.join(cuts)}."] if cuts else []
    if summary.get("sky_fraction", 1) < 1:
        lines.append(f"The mask leaves {summary['sky_fraction']:.2%} of the sky.")
    return lines


def kinematics_line(kinematics: str) -> str:
    """Say which kinematics a result used."""
    return {
        "full": "Kinematics: full, in which events also arrive faster from ahead.",
        "paper": "Kinematics: the paper's. Real events arrive faster from ahead: they need full.",
        "mixed": "Kinematics: full for some runs, the paper's for others. Real events need full.",
    }[kinematics]


def convergence_line(summary: Summary) -> str:
    """Say how the chains did."""
    return (
        "{chains} chains of {draws} draws: {divergences} divergences, R-hat {max_rhat:.3f}, "
        "effective sample size {min_ess:.0f}."
    ).format(**summary["diagnostics"])
