"""What the data do and do not show, in plain sentences."""

import math
from collections.abc import Mapping

from dipole_infer.config.hypotheses import density_prior_text, intrinsic_only
from dipole_infer.estimators.isotropy import SIGNIFICANCE
from dipole_infer.physics.sky import SPEED_OF_LIGHT
from dipole_infer.results.calibration_errors import what_is_safe
from dipole_infer.results.summary import DensityAlone, HostsSummary, Isotropy, Summary
from dipole_infer.results.warnings.findings import p_value_text
from dipole_infer.results.warnings.rules import blocking_warnings

WEAK, MODERATE, STRONG = 1.0, 2.5, 5.0
_CHIEFLY = 0.8  # of the information
# These priors are themselves measurements. Fitted to the same counts again, they would always win.
_FROM_SOURCE_COUNTS = ("catwise", "radio")
COUNTED_TWICE = (
    "Do not quote ln B for a hypothesis that comes from the same data as a constraint, since those "
    "would count twice."
)


def strength(ln_bayes: float) -> str:
    """Name the size of a log Bayes factor, on Jeffreys' scale as Trotta (2008) gives it."""
    scale = ((STRONG, "strong"), (MODERATE, "moderate"), (WEAK, "weak"))
    return next((word for least, word in scale if abs(ln_bayes) >= least), "inconclusive")


def isotropy_text(test: Isotropy) -> str:
    """Write the p-value that decides."""
    if test.p_sign_flip is None or test.sign_flips is None:
        return p_value_text(test.p_value)
    floor = math.isclose(test.p_sign_flip, 1 / (1 + test.sign_flips))
    return ("p < 1e-4" if floor else p_value_text(test.p_sign_flip)) + " by sign flips"


def verdict(summary: Summary) -> str:
    """Say whether there is a dipole; then how large it can be, or whether it is CMB or AGN."""
    blocking = ", ".join(blocking_warnings(summary))
    if summary.density is None:
        sentences, fitted = _on_velocity(summary, blocking), "speed"
    else:
        sentences, fitted = _on_density(summary, summary.density, blocking), "dipole"
    if summary.isotropy.rejected and not blocking:
        sentences += _limits_of_a_detection(summary)
    if systematic := summary.polar_systematic:
        size = f"{systematic:.2g}" if summary.density else f"{SPEED_OF_LIGHT * systematic:.0f} km/s"
        sentences.append(
            "The positions have a calibration shift, which the fit takes out only roughly: add a "
            f"systematic error of {size} along the Earth's axis."
        )
    if summary.hosts is not None:
        sentences += _on_hosts(summary, summary.hosts)
    if summary.constraints:
        sentences += [_what_it_rests_on(summary), COUNTED_TWICE]
    if "not-converged" in summary.warning_codes:
        sentences.append(f"The chains have not converged, so the {fitted} should not be quoted.")
    return " ".join(sentences)


def _consistent(summary: Summary) -> str:
    subject = "events" if summary.events_only else "data"
    return f"The {subject} are consistent with isotropy ({isotropy_text(summary.isotropy)})."


def _maybe_an_artefact(summary: Summary, blocking: str) -> str:
    return (
        f"The {'estimators' if summary.events_only else 'data'} depart from isotropy "
        f"({isotropy_text(summary.isotropy)}), but that may be an artefact, and nothing is claimed "
        f"from it (warnings: {blocking})."
    )


def _on_velocity(summary: Summary, blocking: str) -> list[str]:
    ln_bayes = summary.ln_bayes
    velocity_measured = "prior-dominated" not in summary.warning_codes
    if summary.constraints:
        ln_bayes = {name: ln_bayes[name] for name in ln_bayes if name not in _FROM_SOURCE_COUNTS}
    if not summary.isotropy.rejected:
        first = _consistent(summary)
        best = max(ln_bayes, key=ln_bayes.__getitem__)
        if ln_bayes[best] >= MODERATE and not blocking:
            first += (
                " That test looks for any dipole at all; the narrower hypothesis "
                f"{best} beats isotropy by ln B = {ln_bayes[best]:.1f}."
            )
        if blocking and velocity_measured:
            first += f" No limit on the speed is claimed (warnings: {blocking})."
    elif blocking:
        first = _maybe_an_artefact(summary, blocking)
    else:
        first = f"A dipole is detected: isotropy is rejected ({isotropy_text(summary.isotropy)})."
        if summary.counts_only:
            first += " That rests on counts alone, which any cut on the sky would mimic."
    return [first, _cmb_against_agn(ln_bayes, blocking, velocity_measured)]


def _on_density(summary: Summary, density: DensityAlone, blocking: str) -> list[str]:
    """Judge a density dipole. Enough events reject isotropy for the fixed velocity alone."""
    rejected, test = summary.isotropy.rejected, isotropy_text(summary.isotropy)
    if blocking and rejected:
        return [_maybe_an_artefact(summary, blocking)]
    if blocking:
        unclaimed = f"No limit on a density dipole is claimed (warnings: {blocking})."
        return [_consistent(summary), unclaimed]

    against_zero = p_value_text(density.best_fit.p_value)
    if rejected and density.excludes_zero:
        first = (
            f"A dipole is detected: isotropy is rejected ({test}), and the fixed velocity does not "
            f"account for it ({against_zero}). A cut on the sky, or another velocity, could pass "
            "for a density dipole."
        )
    elif rejected:
        first = (
            f"Isotropy is rejected ({test}), but the data need no density dipole beside the fixed "
            f"velocity ({against_zero})."
        )
    elif density.excludes_zero:
        first = (
            f"The test for any dipole at all does not reject isotropy ({test}). But a density "
            f"dipole is a narrower hypothesis, and its best fit is away from zero ({against_zero})."
        )
    else:
        first = _consistent(summary)

    size = density.amplitude
    if "prior-dominated" in summary.warning_codes:
        second = "They are too few to limit a density dipole: its posterior is mostly the prior."
    elif size.upper == size.lower:
        second = f"The density dipole's size is fixed at {size.median:.3g}."
    elif density.excludes_zero:
        second = f"Its size is {size.median:.3g} (90%: {size.lower:.3g} to {size.upper:.3g})."
    else:
        second = f"A density dipole is limited to |D| < {size.limit90:#.2g} at 90%."
    if summary.prior.intrinsic != intrinsic_only().intrinsic:
        second += f" That is under the prior: {density_prior_text(summary.prior)}."
    evidence = f"Against {density.rival}, that hypothesis has ln B = {density.ln_bayes:.1f}."
    return [first, second, evidence]


def _limits_of_a_detection(summary: Summary) -> list[str]:
    """Say what a detection assumes that its user may not have chosen."""
    sentences, checks = [], summary.checks
    if checks.calibration is not None and (safe := what_is_safe(checks.calibration)):
        sentences.append(safe)
    if (beta := checks.beta_full_kinematics) is not None:
        median, lower, upper = (SPEED_OF_LIGHT * b for b in (beta.median, beta.lower, beta.upper))
        sentences.append(
            "This assumes the paper's kinematics, as the default model does. Real events need the "
            f"full ones, under which the speed is {median:.0f} km/s (90%: {lower:.0f} to "
            f"{upper:.0f})."
        )
    return sentences


def _what_it_rests_on(summary: Summary) -> str:
    """Keep a constraint's signal from being read as the events' own."""
    names = f"the constraint{'s' if len(summary.constraints) > 1 else ''} "
    names += ", ".join(summary.constraints)
    if summary.hosts is not None:  # whose sentences have given the events' part
        return f"All this includes {names}."
    if summary.events_alone is None:
        return f"All this rests on {names}, and on no events."
    test = isotropy_text(summary.events_alone.isotropy)
    return f"All this includes {names}. For the events alone, isotropy has {test}."


def _on_hosts(summary: Summary, hosts: HostsSummary) -> list[str]:
    """Say what the hosts measure, what the catalogue does, and which the verdict rests on."""
    depth = float(f"{hosts.depth:.2g}")
    nearby = f"our motion against the matter within about {depth:,.0f} Mpc"
    blind = "A flow that carried us and the hosts together would not show in them."
    if summary.events_alone is None:
        return [f"The {hosts.events:,} hosts give {nearby}, and not the far Universe.", blind]

    share = hosts.information_share
    leader = "on both"
    if share >= _CHIEFLY:
        leader = "chiefly on them"
    elif share <= 1 - _CHIEFLY:
        leader = f"chiefly on the {'other data' if summary.constraints else 'catalogue'}"
    percent = "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"
    agreement = summary.checks.agreement.hosts
    assert agreement is not None
    outcome = "agree" if agreement.p_value >= SIGNIFICANCE else "disagree"
    sentences = [
        f"The {hosts.events:,} hosts give {nearby}, and the catalogue gives it against the far "
        f"Universe. The two {outcome} ({p_value_text(agreement.p_value)}).",
        f"For the catalogue alone, isotropy has {isotropy_text(summary.events_alone.isotropy)}.",
    ]
    if summary.density is None:
        sentences.append(
            f"The hosts hold {percent} of the information on the velocity, so the verdict on "
            f"it rests {leader}."
        )
    favours_density = summary.ln_bayes["agn-intrinsic"] - summary.ln_bayes["cmb"] >= MODERATE
    if summary.intrinsic is not None or favours_density:
        sentences.append("The hosts cannot see a density dipole.")
    return [*sentences, blind] if share >= _CHIEFLY else sentences


def _cmb_against_agn(ln_bayes: Mapping[str, float], blocking: str, velocity_measured: bool) -> str:
    winner, loser = sorted(("cmb", "agn"), key=lambda name: -ln_bayes[name])
    margin, best = ln_bayes[winner] - ln_bayes[loser], max(ln_bayes, key=ln_bayes.__getitem__)
    if blocking and margin >= MODERATE:
        return f"The Bayes factors should not be quoted until this is resolved: {blocking}."
    lead = 0 if blocking else ln_bayes[best] - ln_bayes[winner]
    if lead >= MODERATE and best == "agn-intrinsic" and not velocity_measured:
        return (
            "The data favour a density dipole (agn-intrinsic) over either velocity alone, by "
            f"ln B = {lead:.1f}. They do not measure the velocity itself."
        )
    if lead >= MODERATE and best == "agn-intrinsic":
        return (
            "The data favour the CMB velocity in a lopsided Universe (agn-intrinsic) over either "
            f"velocity alone, by ln B = {lead:.1f}."
        )
    if lead >= MODERATE:
        return (
            "Neither the CMB nor the AGN velocity alone explains the data as well as the "
            f"hypothesis {best}, which leads both by ln B = {lead:.1f} or more."
        )
    if margin < MODERATE:
        return f"The data cannot tell CMB from AGN (ln B = {margin:.2f} for {winner.upper()})."
    text = (
        f"The data favour the {winner.upper()} velocity over the {loser.upper()} one, with "
        f"{strength(margin)} evidence (ln B = {margin:.1f})."
    )
    if winner == "agn" and ln_bayes["agn"] - ln_bayes["agn-intrinsic"] < MODERATE:
        text += " They cannot tell that motion from the CMB velocity in a lopsided Universe."
    return text
