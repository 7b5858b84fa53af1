"""The sentences that say what was fitted, for the terminal, the page and the notebook."""

import numpy as np

from dipole_infer._support.messages import option
from dipole_infer.catalogue.wording import counted
from dipole_infer.config.cuts import TRIGGER_VARIABLES, Cut, TriggerCut
from dipole_infer.config.hypotheses import CMB_BETA, density_prior_text
from dipole_infer.physics import sky
from dipole_infer.physics.alpha import PAPER_ESTIMATORS
from dipole_infer.report import answer
from dipole_infer.report.labels import event_name
from dipole_infer.report.truth import simulated_inputs, truth_of
from dipole_infer.results.summary import HostsSummary, Summary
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
    return all("/" in name for name in summary.populations)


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


def cut_texts(summary: Summary) -> list[str]:
    """Write each cut. One that was not declared was found, or is what a significance amounts to."""
    by_significance = {cut.population for cut in summary.cuts if cut.variable in ("far", "p_astro")}
    texts = []
    for cut in summary.cuts:
        if cut.variable in TRIGGER_VARIABLES:
            texts.append(f"{cut.population} {TriggerCut(**cut.model_dump())}")
            continue
        limit = Cut(**cut.model_dump(exclude={"inclusive"}))
        is_blurred = limit.is_threshold and cut.population in by_significance
        origin = " (in effect, for the alphas)" if is_blurred else " (found)"
        texts.append(f"{cut.population} {limit}{'' if cut.declared else origin}")
    return texts


def hosts_line(hosts: HostsSummary) -> str:
    """Say which hosts were fitted, how they are taken to move, and how well that fits."""
    count = f"{hosts.events:,}"
    if hosts.simulated:
        count += (
            " simulated" if hosts.simulated == hosts.events else f" ({hosts.simulated:,} simulated)"
        )
    motions = "with their flows" if hosts.settings["flows"] else "moving independently"
    return (
        f"Hosts: {count} beyond z = {hosts.settings['z_min']:g}, {motions}. Their Hubble relation "
        f"has chi-squared {hosts.chi2:.1f} for {hosts.dof:,} degrees of freedom "
        f"({p_value_text(hosts.p_value)})."
    )


def conditions(summary: Summary) -> list[str]:
    """Name the events, the kinematics, and any hosts, constraints, cuts and mask."""
    lacking = "events" if summary.hosts is None else "catalogue"
    lines = [f"No {lacking}; priors of model {summary.provenance.model['name']}."]
    if summary.populations:
        lines = [events_line(summary), kinematics_line(summary.kinematics)]
    if summary.density is not None:
        size = density_prior_text(summary.prior)
        speed = f"{summary.beta.mean * sky.SPEED_OF_LIGHT:.0f} km/s"
        lines.append(f"The velocity is fixed, at {speed}. The prior on D is {size}.")
    if summary.hosts is not None:
        lines.append(hosts_line(summary.hosts))
    if summary.constraints:
        lines.append(f"Constraints: {', '.join(summary.constraints)}.")
    if summary.calibration:
        lines.append("A calibration shift is fitted too.")
    if summary.cuts:
        lines.append(f"Cuts: {'; '.join(cut_texts(summary))}.")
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
        f"(ra, dec) = ({patch.ra:.0f}, {patch.dec:z.0f}), has {counted(patch.events, 'event')} "
        f"against {patch.opposite:,} at its antipode."
    )


def influence_line(summary: Summary) -> str | None:
    """Say how far one event can move the result of a small catalogue."""
    if (check := summary.checks.influence) is None:
        return None
    event = check.most_influential
    text = f"Leaving out {event_name(event)} moves the best fit most, by {event.shift:.2f} sigma."
    if not answer.only_a_limit(summary):
        return text
    size = "|D|" if summary.density else "v/c"
    return (
        f"{text} Without any one event, the {check.level:.0%} limit on {size} lies between "
        f"{check.lowest_limit:#.2g} and {check.highest_limit:#.2g}."
    )


def next_step(summary: Summary) -> str | None:
    """Say what to run next, if a prior has decided the answer."""
    if not summary.populations or summary.density is not None:
        return None
    flag = option("--intrinsic-only", True)
    alone = f"{flag.in_shell} (in Python, {flag.in_python})"  # the text is shown in both
    error = answer.velocity_error(summary)
    if answer.prior_dominated(summary) and error > CMB_BETA and summary.events_only:
        events = sum(part.events for part in summary.populations.values())
        needed = float(f"{events * (3 * error / CMB_BETA) ** 2:.1g}")
        return (
            f"Next: for a limit on anisotropy that can be quoted, fit again with {alone}. Seeing "
            f"the CMB speed at three sigma takes about {needed:,.0f} such events; forecast says "
            "when a network will have enough."
        )
    if answer.gaussian_dipole_is_prior(summary):
        return f"Next: for a limit on a density dipole of any size, fit again with {alone}."
    return None


def convergence_line(summary: Summary) -> str:
    """Say how the chains did."""
    run = summary.diagnostics
    return (
        f"{run.chains} chains of {run.draws} draws: {run.divergences} divergences, "
        f"R-hat {run.max_rhat:.3f}, effective sample size {run.min_ess:.0f}."
    )
