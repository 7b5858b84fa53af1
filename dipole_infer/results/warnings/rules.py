"""The table of warnings: each code, the rule that raises it, and whether it blocks a claim."""

from typing import NamedTuple

from dipole_infer._support.errors import Notice
from dipole_infer.results.summary import Summary
from dipole_infer.results.warnings import (
    about_calibration,
    about_fit,
    about_hosts,
    about_model,
    about_positions,
    about_priors,
    about_response,
    about_sources,
)
from dipole_infer.results.warnings.findings import Check, Findings, each_run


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


WARNINGS = {
    # The input.
    "rows-dropped": Rule("Some rows were unusable, and left out"),
    "duplicate-events": Rule("An event or a file was given twice, and counted once"),
    "events-unmatched": Rule("Some events and sky maps found no partner"),
    "alerts-left-out": Rule("Some alerts are mocks, tests or retracted, and are left out"),
    "point-positions": Rule("The positions look like medians of wide posteriors", blocks=True),
    "injections": Rule("The table seems to hold sources that were not detected", blocks=True),
    "errors-unused": Rule("The table has errors of position, and the fit takes them as zero"),
    # The measurement.
    "population-left-out": Rule("A population has under 5 events"),
    "counts-only": Rule("A population has under 20 events, so only its counts are used"),
    "estimator-left-out": Rule(
        "A column is partly missing or has no scatter of its own, or an estimator's response is "
        "too noisy"
    ),
    "paper-weights": Rule("Optimal weights lack 1000 events with distances and masses"),
    "no-sign-flips": Rule("A small catalogue's isotropy is judged by chi-squared alone"),
    "wrong-covariance": Rule("The analytic form was asked for, and does not hold", blocks=True),
    "uncorrected-cut": Rule(
        "The catalogue has a gap or strays beyond a cut, or is cut and measured with `--nside`",
        blocks=True,
    ),
    "noisy-response": Rule(
        "Sampling noise in the response is over 10% of the information of the fit or of a shell "
        "and could bias it, or exceeds the error at the fitted speed",
        blocks=True,
        check=about_response.noisy_response,
    ),
    "sharp-distances": Rule(
        "The events show structure in distance that is under 0.7 of the model's distance error",
        blocks=True,
        check=about_response.sharp_distances,
    ),
    # The model.
    "threshold-mismatch": Rule(
        "Over 0.1% of the SNRs lie under the model's threshold, a small catalogue has none near "
        "it, or a refit has another one",
        check=each_run(about_model.changed_thresholds),
    ),
    "unknown-population": Rule(
        "The model lacks a population", check=each_run(about_model.unknown_populations)
    ),
    "model-mismatch": Rule(
        "A median distance or mass is over 30% from the model's, in a way that suggests a wrong "
        "unit or frame, or may move the speed by over 5%",
        blocks=True,
        check=about_sources.unlike_events,
    ),
    "implausible-rate": Rule(
        "A fixed `events_per_year` needs a merger rate far from any measured",
        check=each_run(lambda _, model: about_model.implausible_rates(model)),
    ),
    "kinematics-mismatch": Rule(
        "Real events are fitted under the paper's kinematics, or the other wins by ln B > 5",
        blocks=True,
        check=about_fit.kinematics_mismatch,
    ),
    "alpha-mismatch": Rule(
        "The alphas that the SNRs give are not those expected, at p < 0.003",
        check=about_fit.alpha_mismatch,
    ),
    "alpha-sigma-unused": Rule(
        "`--alpha-sigma` has no latent alpha to act on",
        check=lambda found: about_priors.unused_width(found.priors, found.options),
    ),
    "vague-positions": Rule(
        "A model without sites has poorly localised events near its threshold, or with wide Fisher "
        "errors; or the mean of m² is over 0.2 from the model's",
        check=about_fit.vague_positions,
    ),
    "unmeasurable-positions": Rule(
        "The positions are points, and the network's mean of m·n is under 0.8",
        check=each_run(about_positions.unmeasurable_points),
    ),
    "one-site": Rule(
        "All the model's detectors are in one place",
        blocks=True,
        check=each_run(lambda _, model: about_positions.one_site(model)),
    ),
    # The hosts.
    "hosts-left-out": Rule("The hosts of a mock or a forecast are too few to fit"),
    "host-outlier": Rule(
        "A host lies 5 sigma or more off the Hubble relation",
        blocks=True,
        check=about_hosts.of_hosts(about_hosts.outliers),
    ),
    "hosts-poor-fit": Rule(
        "The hosts' scatter about the Hubble relation has p < 0.003",
        blocks=True,
        check=about_hosts.of_hosts(about_hosts.poor_fit),
    ),
    "hosts-too-quiet": Rule(
        "Real hosts have a chi-squared under 0.6 of its degrees of freedom, at p < 0.003",
        blocks=True,
        check=about_hosts.of_hosts(about_hosts.too_quiet),
    ),
    "few-hosts": Rule(
        "Hosts that hold a tenth of the information are too few or too rough for a Gaussian",
        blocks=True,
        check=about_hosts.of_hosts(about_hosts.too_few),
    ),
    "flows-ignored": Rule(
        "Real hosts are fitted with `flows = false`",
        blocks=True,
        check=about_hosts.of_hosts(about_hosts.flows_ignored),
    ),
    "hosts-disagree": Rule(
        "The velocities of the hosts and the catalogue differ, at p < 0.003",
        blocks=True,
        check=about_hosts.disagree,
    ),
    # The fit.
    "prior-dominated": Rule(
        "The likelihood's width on one axis exceeds half the largest speed or density dipole "
        "allowed, or a log-uniform prior decides a density dipole's limit, or the prior is left "
        "to tell the two apart",
        check=about_priors.mostly_prior,
    ),
    "prior-edge": Rule(
        "The 95% limit on the speed or the density dipole exceeds 90% of the largest allowed",
        check=about_priors.at_prior_edge,
    ),
    "beyond-first-order": Rule(
        "The speed's 95% limit exceeds v/c = 0.1", check=about_priors.beyond_first_order
    ),
    "calibration-could-explain": Rule(
        "The positions have a shift that is fixed in the Earth, at p < 0.003, which is not fitted "
        "or is off the baselines, or whose remainder could be the fitted polar part; or a "
        "detection has p > 0.05 once such a shift is free",
        blocks=True,
        check=about_calibration.calibration_could_explain,
    ),
    "poor-fit": Rule(
        "The best fit inside the prior leaves p < 0.003", blocks=True, check=about_fit.poor_fit
    ),
    "odd-structure": Rule(
        "The octupole, or a patch against its antipode, has p < 0.0015",
        blocks=True,
        check=about_fit.odd_structure,
    ),
    "shells-disagree": Rule(
        "The shells' velocities differ, at p < 0.003", blocks=True, check=about_fit.shells_disagree
    ),
    "constraints-disagree": Rule(
        "The velocities of the events and the constraints differ, at p < 0.003",
        blocks=True,
        check=about_fit.constraints_disagree,
    ),
    "elongated-posterior": Rule(
        "The velocity's error is over 10 times larger along one axis than along another",
        blocks=True,
        check=about_fit.elongated_posterior,
    ),
    "not-converged": Rule(
        "There is a divergence, an R-hat of 1.01, or an effective sample size under 400",
        check=about_fit.not_converged,
    ),
}


def warnings_for(found: Findings) -> list[Notice]:
    """Return the warnings of reading and measuring, and then those of every check."""
    checks = {code: rule.check for code, rule in WARNINGS.items() if rule.check}
    raised = [Notice(code, message) for code, check in checks.items() for message in check(found)]
    hosts = found.measurement.hosts
    from_hosts = [] if hosts is None else hosts.reading.warnings
    return [*found.measurement.reading.warnings, *from_hosts, *raised]


def blocking_warnings(summary: Summary) -> list[str]:
    """List the codes of the warnings that forbid a claim."""
    return [
        code for code, rule in WARNINGS.items() if rule.blocks and code in summary.warning_codes
    ]
