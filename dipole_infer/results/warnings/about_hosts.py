"""Do the hosts hold up? Each check yields a message for every doubt."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from dipole_infer._support.messages import option
from dipole_infer.catalogue.wording import listing
from dipole_infer.estimators.hosts.measurement import LARGEST_SLOPE_ERROR, HostMeasurement
from dipole_infer.estimators.isotropy import SIGNIFICANCE
from dipole_infer.results.summary import HostsSummary
from dipole_infer.results.warnings.findings import Check, Findings, p_value_text

OUTLIER_SIGMAS = 5  # of 20,000 Gaussian residuals, one passes this in 1% of tables
LEAST_THREE_SIGMA = 2
_SHARE_THAT_MATTERS = 0.1
_LEAST_MISFIT = 0.6  # for each degree of freedom. Errors that are a quarter too large still pass


def of_hosts(check: Callable[[HostMeasurement, HostsSummary], Iterable[str]]) -> Check:
    """Apply a check to the hosts, if the fit has any."""

    def if_any(found: Findings) -> Iterator[str]:
        if found.measurement.hosts is not None and found.summary.hosts is not None:
            yield from check(found.measurement.hosts, found.summary.hosts)

    return if_any


def outliers(hosts: HostMeasurement, summary: HostsSummary) -> Iterator[str]:
    """Name the host that is furthest off the relation. It drags the fit, and so others with it."""
    pulls = np.abs(hosts.fit.pulls)
    if pulls.max() < OUTLIER_SIGMAS:
        return
    order = np.argsort(-pulls)
    worst, *others = order[pulls[order] >= OUTLIER_SIGMAS]
    used, side = hosts.used, "far" if summary.worst.pull > 0 else "near"
    more = f" So are {listing(used.label[others], 3)}, perhaps through it." if others else ""
    yield (
        f"{listing([used.label[worst]])} is {pulls[worst]:.1f} sigma off the Hubble relation: "
        f"{used.distance[worst]:.4g} Mpc is too {side} for z = {used.redshift[worst]:.4g}.{more} "
        "It may have the wrong host. It is still in the fit; mend its row or take it out, and fit "
        "again."
    )


def poor_fit(_: HostMeasurement, summary: HostsSummary) -> Iterator[str]:
    """Doubt errors that are smaller than the scatter about the relation."""
    if summary.p_value < SIGNIFICANCE:
        yield (
            f"The hosts scatter about their Hubble relation by more than their errors (chi-squared "
            f"{summary.chi2:.1f} for {summary.dof:,} degrees of freedom, "
            f"{p_value_text(summary.p_value)}), so the error on their velocity is too small. Look "
            f"for wrong hosts, from {listing([summary.worst.name])} on, and check the errors of "
            "distance and redshift. For hosts in clusters, raise velocity_dispersion under [hosts]."
        )


def too_quiet(_: HostMeasurement, summary: HostsSummary) -> Iterator[str]:
    """Doubt real hosts that scatter far less than they must, as those of a mock at rest do."""
    is_far_too_low = summary.chi2 < _LEAST_MISFIT * summary.dof
    if is_far_too_low and summary.p_value > 1 - SIGNIFICANCE and summary.simulated < summary.events:
        yield (
            "The hosts scatter about their Hubble relation by far less than their errors and their "
            f"own motions allow (chi-squared {summary.chi2:.1f} for {summary.dof:,} degrees of "
            "freedom). The redshifts may be a mock's true ones, or come from the distances or from "
            "a model of the flows; they then hold none of our motion. If they are measured, check "
            "that the errors are one standard deviation."
        )


def too_few(hosts: HostMeasurement, summary: HostsSummary) -> Iterator[str]:
    """Doubt the Gaussian of hosts that are few or rough, if the result leans on it."""
    slope_error, three_sigma = hosts.fit.monopole_sd[1], hosts.fit.three_sigma
    if summary.information_share < _SHARE_THAT_MATTERS:
        return
    if slope_error > LARGEST_SLOPE_ERROR:
        sign = f"they fix the slope of the Hubble relation only to {slope_error:.0%}"
    elif three_sigma < LEAST_THREE_SIGMA:
        sign = f"a velocity that it puts at 3 sigma is really at {three_sigma:.1f}"
    else:
        return
    yield (
        f"The {summary.events:,} hosts are too few, or their distances too rough, for a Gaussian "
        f"to describe their velocity: {sign}. Its error may be too small. Add hosts, over a wider "
        "range of redshifts, or fit without them."
    )


def flows_ignored(hosts: HostMeasurement, summary: HostsSummary) -> Iterator[str]:
    """Doubt real hosts that are taken to move independently."""
    if not hosts.settings.flows and summary.simulated < summary.events:
        yield (
            "The model takes the hosts to move independently, and real ones move together. For "
            "nearby hosts that makes the errors several times too small, and can fake a tension "
            "with the CMB. Take flows = false out of [hosts]."
        )


def disagree(found: Findings) -> Iterator[str]:
    """Doubt a joint posterior of hosts and events that contradict each other."""
    test = found.summary.checks.agreement.hosts
    if test is not None and test.p_value < SIGNIFICANCE:
        advice = "Check the frame of the redshifts, and then quote the two apart."
        if not found.summary.intrinsic:
            advice += f" A density dipole can do it too: try {option('--intrinsic', True)}."
        yield (
            f"The hosts and the catalogue give different velocities (chi-squared {test.chi2:.1f} "
            f"for {test.dof} degrees of freedom, {p_value_text(test.p_value)}), so their joint "
            "posterior describes neither. A flow that carried us and the hosts together would do "
            f"that. {advice}"
        )
