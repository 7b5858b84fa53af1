"""Does the fit hold up? Each check yields a message for every doubt."""

from collections.abc import Iterator

import numpy as np

from dipole_infer._support.messages import option
from dipole_infer.config.hypotheses import free_dipole
from dipole_infer.estimators.isotropy import SIGNIFICANCE
from dipole_infer.inference.diagnostics import MAX_RHAT, MIN_ESS
from dipole_infer.inference.likelihood import likelihood_under
from dipole_infer.inference.quadrature import MAX_ELONGATION
from dipole_infer.results.warnings import about_positions
from dipole_infer.results.warnings.about_priors import mostly_prior, reach
from dipole_infer.results.warnings.findings import Findings, each_run, p_value_text

OTHER_KINEMATICS_LN_BAYES = 5.0
_CLEAR_OF_NOISE = 2  # so far above the threshold in SNR, few triggers of noise are left
_MASK_MARGIN = 1.5  # a suggested mask, over the worst patch, which may not hold the whole hole


def vague_positions(found: Findings) -> Iterator[str]:
    """Doubt the alphas of sky posteriors, unless the prior decides or fixes the speed anyway."""
    if found.summary.density is None and not any(mostly_prior(found)):
        yield from each_run(about_positions.uncorrected_posteriors)(found)


def poor_fit(found: Findings) -> Iterator[str]:
    """Doubt data that even the best velocity in the prior does not explain."""
    test = found.summary.checks.goodness_of_fit
    data, suspects = "estimators", "the positions, their units and any cut on the sky"
    if found.summary.constraints:
        data, suspects = "data", "each constraint's frame, units and covariance, and any events"
    elif found.summary.hosts is not None:
        data, suspects = "data", "the frame of the hosts' redshifts, and any events"
    fitted = "velocity"
    advice = f"try {option('--intrinsic', True)}, or a larger {option('--max-beta')}"
    if found.summary.intrinsic is not None:
        advice = f"try a larger {option('--max-beta')}"
    if found.summary.density is not None:
        fitted, advice = "density dipole", "fit the velocity, which may not be the one assumed"
    if test.p_value < SIGNIFICANCE:
        yield (
            f"No {fitted} in the prior explains the {data} (chi-squared {test.chi2:.1f} for "
            f"{test.dof} degrees of freedom, {p_value_text(test.p_value)}). Check {suspects}; then "
            f"{advice}."
        )


def not_converged(found: Findings) -> Iterator[str]:
    """Doubt chains that fail their diagnostics."""
    chains = found.summary.diagnostics
    if chains.divergences or not (chains.max_rhat < MAX_RHAT and chains.min_ess >= MIN_ESS):
        yield (
            f"The chains have not converged ({chains.divergences} divergences, R-hat "
            f"{chains.max_rhat:.3f}, effective sample size {chains.min_ess:.0f}). Raise "
            f"{option('--draws')} and {option('--warmup')}. The Bayes factors do not depend on the "
            "chains."
        )


def alpha_mismatch(found: Findings) -> Iterator[str]:
    """Doubt alphas that the events' own SNRs contradict.

    Triggers of noise pile up at the threshold, where the SNRs would take them for sources. They
    have no dipole, so alphas from the SNRs would lower the speed yet more.
    """
    origins = found.origins()
    for label, check in found.summary.checks.measured_alpha.items():
        if check.p_value >= SIGNIFICANCE:
            continue
        limits = [c.value for c in found.measurement.populations[label].cuts if c.is_threshold]
        higher = max([origins[label].model.network.snr_threshold, *limits]) + _CLEAR_OF_NOISE
        yield (
            f"The SNRs of the {label} events give other alphas than were expected "
            f"({p_value_text(check.p_value)}). Noise triggers near the threshold do that, and "
            "lower the speed by about their share; so does a search that is not complete there. "
            f"Try {option('--cut', f'snr>{higher:g}')}. If the warning stays as the cut rises, the "
            "model has the wrong detectors or sources: use another. Alphas from the SNRs are safe "
            "only then."
        )


def kinematics_mismatch(found: Findings) -> Iterator[str]:
    """Doubt kinematics that do not suit real events, or that the data disfavour."""
    for opening, measurement, _ in found.runs():
        real = any(record.get("real") for record in measurement.reading.inputs)
        if real and measurement.kinematics == "paper":
            yield (
                f"{opening}These are real events, which arrive faster from ahead. The paper's "
                "kinematics leave that out, and make the speed about a quarter too high. Pass "
                f"{option('--kinematics', 'full')}, or use a model that has them."
            )
    ln_bayes = found.summary.checks.ln_bayes_other_kinematics or 0.0
    if ln_bayes > OTHER_KINEMATICS_LN_BAYES:
        other = "paper" if found.summary.kinematics == "full" else "full"
        mimic = f" A density dipole can do the same: try {option('--intrinsic', True)}."
        yield (
            f"The data favour the other kinematics by ln B = {ln_bayes:.1f}: the dipole in the "
            f"counts does not match that in distances and masses. Try "
            f"{option('--kinematics', other)}.{'' if found.summary.intrinsic else mimic}"
        )


def odd_structure(found: Findings) -> Iterator[str]:
    """Doubt a sky whose odd part is more than a dipole. Two tests share the significance."""
    test = found.summary.checks.odd_structure
    if test is not None and min(test.p_octupole, test.p_patches) < SIGNIFICANCE / 2:
        patch = test.worst_patch
        disc = f"{patch.ra:.0f},{patch.dec:.0f},{_MASK_MARGIN * patch.radius + 2:.0f}"
        yield (
            f"The sky has odd structure beyond a dipole (octupole {p_value_text(test.p_octupole)}, "
            f"patches {p_value_text(test.p_patches)}), which neither motion nor a detector makes. "
            f"Within {patch.radius:g} degrees of (ra, dec) = ({patch.ra:.0f}, {patch.dec:.0f}) lie "
            f"{patch.events:,} events, and {patch.opposite:,} at the antipode. If part of the sky "
            f"was left out, give its map to {option('--mask')}, or try {option('--mask', disc)}."
        )


def shells_disagree(found: Findings) -> Iterator[str]:
    """Doubt a velocity that changes with distance."""
    test = found.summary.checks.shells
    if test is not None and test.p_value < SIGNIFICANCE:
        yield (
            f"The velocity differs between shells of distance (chi-squared {test.chi2:.1f} for "
            f"{test.dof} degrees of freedom, {p_value_text(test.p_value)}), so the dipole is not "
            f"motion alone. Fit the far events by themselves, with {option('--cut')} on the "
            "distance."
        )


def constraints_disagree(found: Findings) -> Iterator[str]:
    """Doubt the joint posterior of sources that contradict each other."""
    test = found.summary.checks.agreement.constraints
    if test is not None and test.p_value < SIGNIFICANCE:
        sources = "events and the constraints" if found.summary.populations else "constraints"
        if found.summary.hosts is not None:
            sources = "hosts and the " + sources
        advice = "Check each constraint's frame, units and response, or fit them apart."
        if not found.summary.intrinsic:
            advice += f" A density dipole may reconcile counts: try {option('--intrinsic', True)}."
        yield (
            f"The {sources} give different velocities (chi-squared {test.chi2:.1f} for "
            f"{test.dof} degrees of freedom, {p_value_text(test.p_value)}), so their joint "
            f"posterior describes none of them. {advice}"
        )


def elongated_posterior(found: Findings) -> Iterator[str]:
    """Quadrature lays its nodes in rings about the peak, which cannot follow a thin posterior."""
    likelihood = likelihood_under(found.linear, found.priors.dipole)
    widest, _, narrowest = np.linalg.eigvalsh(likelihood.fisher) ** -0.5
    elongation = min(widest, reach(free_dipole(found.priors.dipole).speed)) / narrowest
    if elongation > MAX_ELONGATION:
        yield (
            f"The {likelihood.subject} is measured {elongation:.0f} times better along one axis "
            f"than along another. Beyond {MAX_ELONGATION:g} times, the sky areas and the Bayes "
            "factors of hypotheses that leave it free may be wrong. The draws hold, if the chains "
            "converged. Add data on the other axes, such as hosts in other parts of the sky, or "
            "leave out the sharpest constraint."
        )
