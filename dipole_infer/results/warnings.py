"""The table of warnings: each code, the rule that raises it, and whether it blocks a claim."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from dipole_infer._support.errors import Notice
from dipole_infer._support.messages import option
from dipole_infer.config.hypotheses import Speed
from dipole_infer.config.model import Model
from dipole_infer.config.options import FitOptions
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.isotropy import SIGNIFICANCE
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.assumptions import run_model
from dipole_infer.inference.diagnostics import MAX_RHAT, MIN_ESS
from dipole_infer.inference.likelihood import Likelihood
from dipole_infer.inference.linear import LinearModel
from dipole_infer.inference.quadrature import MAX_ELONGATION
from dipole_infer.results import model_checks, position_checks
from dipole_infer.results.summary import Summary

OTHER_KINEMATICS_LN_BAYES = 5.0
_MASK_MARGIN = 1.5  # a suggested mask, over the worst patch, which may not hold the whole hole


class Findings(NamedTuple):
    """All that a check may look at. The model is the one that was fitted under."""

    summary: Summary
    measurement: Measurement
    priors: Priors
    model: Model
    options: FitOptions
    linear: LinearModel

    def runs(self) -> list[tuple[str, Measurement, Model]]:
        """Return each observing run with its model, and the words that open a message about it."""
        if not self.measurement.populations:
            return []
        runs = enumerate(self.measurement.runs, start=1)
        combined = [(f"Run {number}: ", run.measurement, run_model(run)) for number, run in runs]
        return combined or [("", self.measurement, self.model)]


Check = Callable[[Findings], Iterable[str]]


class Rule(NamedTuple):
    """One kind of warning.

    Attributes:
        when: The condition, in words.
        blocks: Whether a dipole may then be an artefact, so that no detection is announced.
        check: Yields a message for each doubt. Reading and measuring raise their own.
    """

    when: str
    blocks: bool = False
    check: Check | None = None


def p_value_text(p_value: float) -> str:
    """Write "p = ...", without pretending to know a vanishing tail."""
    return f"p = {p_value:.2g}" if p_value > 1e-30 else "p < 1e-30"


def prior_dominated(speed: Speed, sigma: float) -> Iterator[str]:
    """Check the speed's prior against the likelihood's width on one axis."""
    if speed.fixed is None and sigma > _reach(speed) / 2:
        yield (
            f"The data measure v/c only to {sigma:.2g} on each axis, and the prior ends near "
            f"{_reach(speed):.2g}. The posterior on the speed is mostly the prior."
        )


def prior_edge(speed: Speed, sigma: float, upper: float) -> Iterator[str]:
    """Check the speed's prior against the posterior's 95% limit."""
    limited = speed.kind.endswith("uniform") and upper > 0.9 * _reach(speed)
    if limited and not any(prior_dominated(speed, sigma)):
        yield (
            f"The posterior reaches the prior's limit of v/c = {_reach(speed):.3g}. "
            f"Raise {option('--max-beta')}."
        )


def unused_width(priors: Priors, options: FitOptions) -> Iterator[str]:
    """Check that ``--alpha-sigma`` has something to act on."""
    if options.alpha_sigma and not priors.thresholded:
        yield (
            f"{option('--alpha-sigma')} changes nothing, since the model fixes these alphas at 1. "
            'Set alpha = "latent" for the population in a copy of the model.'
        )


def implausible_rates(model: Model) -> Iterator[str]:
    """Check that each fixed yearly count suits the model's network."""
    for name, selection in model.selections().items():
        if message := selection.implausible_rate():
            yield f"{name}: {message}"


def _reach(speed: Speed) -> float:
    return speed.normal[0] + 3 * speed.normal[1] if speed.normal else speed.limits[1]


def _sigma(found: Findings) -> float:
    return float(np.sqrt(np.mean(np.square(found.summary.best_fit.sd))))


def _prior_dominated(found: Findings) -> Iterator[str]:
    if messages := list(prior_dominated(found.priors.dipole.speed, _sigma(found))):
        yield from messages
    elif found.priors.dipole.intrinsic.sd > 0 and found.summary.counts_only:
        yield (
            "Counts alone cannot tell motion from a density dipole, so the priors decide how the "
            "signal is shared between them. Add distances or masses, or leave "
            f"{option('--intrinsic')} out."
        )
    elif found.summary.constraints and _rests_on_the_intrinsic_prior(found):
        yield (
            "These data can hardly tell motion from a density dipole, so the prior on that decides "
            f"the error on the velocity. Add data that can, or leave {option('--intrinsic')} out."
        )


def _rests_on_the_intrinsic_prior(found: Findings) -> bool:
    """Say whether doubling the width of D's prior would widen the velocity's error by half."""
    prior = found.priors.dipole.intrinsic
    wider = Likelihood(found.linear, prior.model_copy(update={"sd": 2 * prior.sd}))
    return bool(np.sqrt(np.trace(np.linalg.inv(wider.fisher)) / 3) > 1.5 * _sigma(found))


def _prior_edge(found: Findings) -> Iterator[str]:
    return prior_edge(found.priors.dipole.speed, _sigma(found), found.summary.beta.upper)


def _vague_positions(found: Findings) -> Iterator[str]:
    if not any(_prior_dominated(found)):
        yield from _each_run(position_checks.uncorrected_posteriors)(found)


def _poor_fit(found: Findings) -> Iterator[str]:
    test = found.summary.checks.goodness_of_fit
    data, suspects = "estimators", "the positions, their units and any cut on the sky"
    if found.summary.constraints:
        data, suspects = "data", "each constraint's frame, units and covariance, and any events"
    if test.p_value < SIGNIFICANCE:
        yield (
            f"No velocity in the prior explains the {data} (chi-squared {test.chi2:.1f} for "
            f"{test.dof} degrees of freedom, {p_value_text(test.p_value)}). Check {suspects}; then "
            f"try {option('--intrinsic', True)}, or a larger {option('--max-beta')}."
        )


def _not_converged(found: Findings) -> Iterator[str]:
    chains = found.summary.diagnostics
    if chains.divergences or not (chains.max_rhat < MAX_RHAT and chains.min_ess >= MIN_ESS):
        yield (
            f"The chains have not converged ({chains.divergences} divergences, R-hat "
            f"{chains.max_rhat:.3f}, effective sample size {chains.min_ess:.0f}). Raise "
            f"{option('--draws')} and {option('--warmup')}. The Bayes factors do not depend on the "
            "chains."
        )


def _alpha_mismatch(found: Findings) -> Iterator[str]:
    for name, check in found.summary.checks.measured_alpha.items():
        if check.p_value < SIGNIFICANCE:
            yield (
                f"The SNRs of the {name} events give alphas that the prior does not allow "
                f"({p_value_text(check.p_value)}). Use {option('--alpha-prior', 'catalogue')}, or "
                "another model."
            )


def _kinematics_mismatch(found: Findings) -> Iterator[str]:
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


def _odd_structure(found: Findings) -> Iterator[str]:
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


def _shells_disagree(found: Findings) -> Iterator[str]:
    test = found.summary.checks.shells
    if test is not None and test.p_value < SIGNIFICANCE:
        yield (
            f"The velocity differs between shells of distance (chi-squared {test.chi2:.1f} for "
            f"{test.dof} degrees of freedom, {p_value_text(test.p_value)}), so the dipole is not "
            f"motion alone. Fit the far events by themselves, with {option('--cut')} on the "
            "distance."
        )


def _constraints_disagree(found: Findings) -> Iterator[str]:
    test = found.summary.checks.agreement.constraints
    if test is not None and test.p_value < SIGNIFICANCE:
        sources = "events and the constraints" if found.summary.populations else "constraints"
        advice = "Check each constraint's frame, units and response, or fit them apart."
        if not found.summary.intrinsic:
            advice += f" A density dipole may reconcile counts: try {option('--intrinsic', True)}."
        yield (
            f"The {sources} give different velocities (chi-squared {test.chi2:.1f} for "
            f"{test.dof} degrees of freedom, {p_value_text(test.p_value)}), so their joint "
            f"posterior describes none of them. {advice}"
        )


def _elongated_posterior(found: Findings) -> Iterator[str]:
    """Quadrature lays its nodes in rings about the peak, which cannot follow a thin posterior."""
    fisher = Likelihood(found.linear, found.priors.dipole.intrinsic).fisher
    widest, _, narrowest = np.linalg.eigvalsh(fisher) ** -0.5
    elongation = min(widest, _reach(found.priors.dipole.speed)) / narrowest
    if elongation > MAX_ELONGATION:
        yield (
            f"The velocity is measured {elongation:.0f} times better along one axis than along "
            f"another. Beyond {MAX_ELONGATION:g} times, the sky areas and the Bayes factors of "
            "hypotheses with a free velocity may be wrong. The draws hold, if the chains "
            "converged. Add data on the other axes, or leave out the sharpest constraint."
        )


def _each_run(check: Callable[[Measurement, Model], Iterable[str]]) -> Check:
    def run_by_run(found: Findings) -> Iterator[str]:
        for opening, measurement, model in found.runs():
            yield from (opening + message for message in check(measurement, model))

    return run_by_run


WARNINGS = {
    # The input.
    "rows-dropped": Rule("Some rows were unusable, and left out"),
    "duplicate-events": Rule("An event or a file was given twice, and counted once"),
    "events-unmatched": Rule("Some events and sky maps found no partner"),
    "point-positions": Rule("The positions look like medians of wide posteriors", blocks=True),
    "injections": Rule("The table seems to hold sources that were not detected", blocks=True),
    # The measurement.
    "population-left-out": Rule("A population has under 5 events"),
    "counts-only": Rule("A population has under 20 events, so only its counts are used"),
    "estimator-left-out": Rule("A column is partly missing, constant, or a copy of another"),
    "paper-weights": Rule("Optimal weights lack 1000 events with distances and masses"),
    "no-sign-flips": Rule("A small catalogue's isotropy is judged by chi-squared alone"),
    "wrong-covariance": Rule("The analytic form was asked for, and does not hold", blocks=True),
    "uncorrected-cut": Rule(
        "The catalogue has a gap or strays beyond a cut, or is cut and measured with `--nside`",
        blocks=True,
    ),
    # The model.
    "threshold-mismatch": Rule(
        "Over 0.1% of the SNRs lie under the model's threshold, or a refit has another one",
        check=_each_run(model_checks.changed_thresholds),
    ),
    "unknown-population": Rule(
        "The model lacks a population", check=_each_run(model_checks.unknown_populations)
    ),
    "model-mismatch": Rule(
        "A median distance or mass is over 30% from the model's, beyond three standard errors",
        blocks=True,
        check=_each_run(model_checks.unlike_events),
    ),
    "implausible-rate": Rule(
        "A fixed `events_per_year` needs a merger rate far from any measured",
        check=_each_run(lambda _, model: implausible_rates(model)),
    ),
    "kinematics-mismatch": Rule(
        "Real events are fitted under the paper's kinematics, or the other wins by ln B > 5",
        blocks=True,
        check=_kinematics_mismatch,
    ),
    "alpha-mismatch": Rule(
        "The alphas that the SNRs give are outside their prior, at p < 0.003", check=_alpha_mismatch
    ),
    "alpha-sigma-unused": Rule(
        "`--alpha-sigma` has no latent alpha to act on",
        check=lambda found: unused_width(found.priors, found.options),
    ),
    "vague-positions": Rule(
        "Poorly localised events lie near the threshold of a model without sites, or the mean of "
        "m² is over 0.2 from the network's",
        check=_vague_positions,
    ),
    "unmeasurable-positions": Rule(
        "The positions are points, and the network's mean of m·n is under 0.8",
        check=_each_run(position_checks.unmeasurable_points),
    ),
    "one-site": Rule(
        "All the model's detectors are in one place",
        blocks=True,
        check=_each_run(lambda _, model: position_checks.one_site(model)),
    ),
    # The fit.
    "prior-dominated": Rule(
        "The likelihood's width on one axis exceeds half the largest speed allowed, or the prior "
        "is left to tell motion from a density dipole",
        check=_prior_dominated,
    ),
    "prior-edge": Rule(
        "The speed's 95% limit exceeds 90% of the largest allowed", check=_prior_edge
    ),
    "poor-fit": Rule(
        "The best fit inside the prior leaves p < 0.003", blocks=True, check=_poor_fit
    ),
    "odd-structure": Rule(
        "The octupole, or a patch against its antipode, has p < 0.0015",
        blocks=True,
        check=_odd_structure,
    ),
    "shells-disagree": Rule(
        "The shells' velocities differ, at p < 0.003", blocks=True, check=_shells_disagree
    ),
    "constraints-disagree": Rule(
        "The velocities of the events and the constraints differ, at p < 0.003",
        blocks=True,
        check=_constraints_disagree,
    ),
    "elongated-posterior": Rule(
        "The velocity's error is over 10 times larger along one axis than along another",
        blocks=True,
        check=_elongated_posterior,
    ),
    "not-converged": Rule(
        "There is a divergence, an R-hat of 1.01, or an effective sample size under 400",
        check=_not_converged,
    ),
}


def warnings_for(found: Findings) -> list[Notice]:
    """Return the warnings of reading and measuring, and then those of every check."""
    checks = {code: rule.check for code, rule in WARNINGS.items() if rule.check}
    raised = [Notice(code, message) for code, check in checks.items() for message in check(found)]
    return [*found.measurement.reading.warnings, *raised]


def blocking_warnings(summary: Summary) -> list[str]:
    """List the codes of the warnings that forbid a claim."""
    return [
        code for code, rule in WARNINGS.items() if rule.blocks and code in summary.warning_codes
    ]
