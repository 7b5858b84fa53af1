"""The sentences that say what was fitted, for the terminal, the page and the notebook."""

import numpy as np

from dipole_infer.config.cuts import Cut
from dipole_infer.physics import sky
from dipole_infer.physics.alpha import PAPER_ESTIMATORS
from dipole_infer.report.truth import simulated_inputs, truth_of
from dipole_infer.results.summary import CutSummary, Summary
from dipole_infer.results.verdict import p_value_text


def mock_line(summary: Summary) -> str | None:
    """Say that the events are simulated, and with what truth. Real events get no line."""
    mocks, truth = simulated_inputs(summary), truth_of(summary)
    if not mocks:
        return None
    if truth is None:
        some = "these events" if mocks == len(summary.provenance.inputs) else "some of these events"
        return f"Mock: {some} are simulated. The inputs record no single true velocity."
    text = "Mock: simulated with "
    if truth.beta:
        ra, dec = sky.degrees(truth.velocity)
        text += (
            f"v/c = {truth.beta:.4g} ({truth.beta * sky.SPEED_OF_LIGHT:.0f} km/s) "
            f"towards (ra, dec) = ({ra:.1f}, {dec:z.1f})"
        )
    else:
        text += "the observer at rest"
    if truth.intrinsic.any():
        text += f", and a density dipole of {np.linalg.norm(truth.intrinsic):.3g}"
    return text + "."


def events_line(summary: Summary) -> str:
    """Say what was fitted."""
    populations = summary.populations
    counts = ", ".join(f"{part.events:,} {name}" for name, part in populations.items())
    parts = [f"{counts} events", f"{summary.covariance} covariance"]
    if summary.weights == "optimal":
        parts.append("optimal weights")
    names = dict.fromkeys(name for part in populations.values() for name in part.estimators)
    if own := [name for name in names if name not in (*PAPER_ESTIMATORS, "score")]:
        parts.append(f"own weights ({', '.join(own)})")
    if summary.nside:
        parts.append(f"nside {summary.nside}")
    model = summary.provenance.model["name"]
    parts.append(f"priors of model {model}" if _combined(summary) else f"model {model}")
    return "; ".join(parts) + "."


def _combined(summary: Summary) -> bool:
    return all(name.startswith("run") and "/" in name for name in summary.populations)


def kinematics_line(kinematics: str) -> str:
    """Say which kinematics a result used."""
    return {
        "full": "Kinematics: full, in which events also arrive faster from ahead.",
        "paper": (
            "Kinematics: the paper's. Real events arrive faster from ahead, and need the full "
            "kinematics."
        ),
        "mixed": "Kinematics: full for some runs, the paper's for others. Real events need full.",
        "none": "There are no events, so no kinematics apply.",
    }[kinematics]


def cut_text(cut: CutSummary) -> str:
    """Write a cut, and say if it was found in the events and not declared."""
    return f"{cut.population} {Cut(**cut.model_dump())}" + ("" if cut.declared else " (found)")


def conditions(summary: Summary) -> list[str]:
    """Name the events, the kinematics, and any constraints, cuts and mask."""
    lines = [f"No events; priors of model {summary.provenance.model['name']}."]
    if summary.populations:
        lines = [events_line(summary), kinematics_line(summary.kinematics)]
    if summary.constraints:
        lines.append(f"Constraints: {', '.join(summary.constraints)}.")
    if summary.calibration:
        lines.append("A calibration shift is fitted beside the velocity.")
    if summary.cuts:
        lines.append(f"Cuts: {'; '.join(map(cut_text, summary.cuts))}.")
    if summary.sky_fraction < 1:
        lines.append(f"The mask leaves {summary.sky_fraction:.2%} of the sky.")
    return lines


def odd_structure_line(summary: Summary) -> str | None:
    """Give the test for odd structure beyond a dipole, and its worst patch."""
    if (test := summary.checks.odd_structure) is None:
        return None
    patch = test.worst_patch
    return (
        f"Odd structure beyond a dipole: octupole {p_value_text(test.p_octupole)}, patches "
        f"{p_value_text(test.p_patches)}. The worst patch, within {patch.radius:g} degrees of "
        f"(ra, dec) = ({patch.ra:.0f}, {patch.dec:z.0f}), has {patch.events:,} events against "
        f"{patch.opposite:,} at its antipode."
    )


def convergence_line(summary: Summary) -> str:
    """Say how the chains did."""
    run = summary.diagnostics
    return (
        f"{run.chains} chains of {run.draws} draws: {run.divergences} divergences, "
        f"R-hat {run.max_rhat:.3f}, effective sample size {run.min_ess:.0f}."
    )
