"""Check a table of hosts, fit it, and keep what the checks and the figure need."""

import numpy as np

from dipole_infer._support import progress
from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.events import Reading
from dipole_infer.catalogue.hosts.checks import require_few_enough
from dipole_infer.catalogue.wording import counted, printable
from dipole_infer.estimators.hosts.measurement import (
    HostFit,
    HostMeasurement,
    Residuals,
    far_enough,
)
from dipole_infer.estimators.hosts.regression import (
    PARAMETERS,
    NoBestFitError,
    Relation,
    Solution,
    chi_squared_at,
    solve,
)
from dipole_infer.physics.cosmology import Cosmology
from dipole_infer.physics.host_settings import FEWEST_HOSTS, HostSettings
from dipole_infer.physics.hosts import HostTable

_BINS = 8
_DEPTH_SHARE = 0.9
_LARGEST_SPEED_ERROR = 0.3  # of v/c along any axis. Beyond it no Gaussian describes the fit
_FAST, _FAR_OFF = 0.006, 4  # v/c, and standard deviations
_STEEPEST = 0.6  # of the monopole


class NoVelocityError(InputError):
    """Hosts are too few, or too far from any Hubble relation, to give a velocity."""


def measure_hosts(
    table: HostTable, reading: Reading, cosmology: Cosmology, settings: HostSettings
) -> HostMeasurement:
    """Reduce hosts to a Gaussian on the velocity, or say why they give none."""
    hosts = far_enough(table, settings)
    _require_enough(table, hosts, settings)
    require_few_enough(len(table))
    relation = Relation(hosts, cosmology)
    try:
        with progress.task("Fitting the hosts"):
            solution = solve(relation, settings)
        if np.linalg.eigvalsh(solution.covariance[:3, :3])[-1] > _LARGEST_SPEED_ERROR**2:
            raise NoBestFitError
    except NoBestFitError:
        raise NoVelocityError(_why_no_fit(relation)) from None
    _require_hubble_relation(solution)

    variance = np.einsum("ij,ij->i", solution.root, solution.root)  # the diagonal of C
    response = relation.response(solution.parameters)
    residuals = relation.residuals(solution.parameters)
    velocity = solution.parameters[:3]
    each = Residuals(
        angle=_angles_from(velocity, hosts.direction),
        speed=velocity @ hosts.direction + residuals / response,
        sd=np.sqrt(variance) / np.abs(response),
    )
    fit = HostFit(
        velocity=velocity,
        covariance=solution.covariance[:3, :3],
        monopole=solution.parameters[3:],
        monopole_sd=np.sqrt(np.diag(solution.covariance))[3:],
        chi_squared=solution.chi_squared,
        three_sigma=_true_size_of_three_sigma(relation, solution),
        pulls=_pulls(relation, solution, variance),
        depth=_depth(hosts.distance, each.sd**-2),
    )
    binned = _binned(each, response, solution.root)
    return HostMeasurement(table, reading, settings.for_fitting(), cosmology, fit, each, binned)


def _require_enough(table: HostTable, used: HostTable, settings: HostSettings) -> None:
    if len(used) >= FEWEST_HOSTS:
        return
    found = f"There {'is' if len(used) == 1 else 'are'} {counted(len(used), 'host')}"
    cure = "Add more, or fit without them."
    if len(used) < len(table):
        found += f" beyond z = {settings.z_min:g}, of {len(table):,}"
        cure = "Add more, fit without them, or lower z_min under [hosts] in a model file."
    raise NoVelocityError(
        f"{found}, and a fit needs {FEWEST_HOSTS}: three for the velocity, two for the Hubble "
        f"relation, and one to test it. {cure}"
    )


def _why_no_fit(relation: Relation) -> str:
    """Name any host that is far off the relation, since one is enough to spoil the fit."""
    hosts, at_rest = relation.hosts, relation.residuals(np.zeros(PARAMETERS))
    offsets = at_rest - np.median(at_rest)
    # Motion at the fastest speed in question adds about this much to a host's ln d.
    pulls = offsets / np.hypot(hosts.distance_error, _FAST / hosts.redshift)
    worst = np.abs(pulls).argmax()
    cause = "They are too few or too rough for that. Add more."
    if abs(pulls[worst]) > _FAR_OFF:
        cause = (
            f"{printable(hosts.label[worst])} is far off it, at {np.exp(offsets[worst]):.3g} times "
            f"the distance of its redshift, {hosts.redshift[worst]:.4g}. Leave out any wrong host."
        )
    return (
        f"The {len(hosts):,} hosts fix no velocity. They must follow one Hubble relation, over a "
        f"range of redshifts and in several parts of the sky. {cause}"
    )


def _require_hubble_relation(solution: Solution) -> None:
    """Refuse a slope that no horizon or cosmology explains."""
    slope, error = solution.parameters[4], np.sqrt(solution.covariance[4, 4])
    if abs(slope) > _STEEPEST + 3 * error:
        raise NoVelocityError(
            f"The hosts' distances grow as those of their redshifts to the power {1 + slope:.2f}, "
            "and not 1. Give luminosity distances, and not their moduli or logarithms."
        )


def _angles_from(velocity: Array, direction: Array) -> Array:
    across = np.linalg.norm(np.cross(velocity, direction, axis=0), axis=0)
    return np.degrees(np.arctan2(across, velocity @ direction))


def _true_size_of_three_sigma(relation: Relation, solution: Solution) -> float:
    """Go three sigma each way along the Gaussian's axes, and return the least true significance."""
    variances, axes = np.linalg.eigh(solution.covariance[:3, :3])
    steps = 3 * (axes * np.sqrt(variances)).T
    velocities = solution.parameters[:3] + np.vstack([steps, -steps])
    least = min(chi_squared_at(relation, velocity, solution.root) for velocity in velocities)
    # If all six are impossible, the Gaussian is wider than all that the hosts allow.
    return float(np.sqrt(max(least - solution.chi_squared, 0))) if np.isfinite(least) else 0.0


def _pulls(relation: Relation, solution: Solution, variance: Array) -> Array:
    """Divide each residual by its own scatter. The fit takes up J V J^T of its variance."""
    design = relation.design(solution.parameters)
    taken_up = ((design @ solution.covariance) * design).sum(axis=1)
    # A host that alone fixes a parameter has no residual, and nothing to test.
    left = np.maximum(variance - taken_up, 1e-6 * variance)
    return relation.residuals(solution.parameters) / np.sqrt(left)


def _depth(distance: Array, weight: Array) -> float:
    order = np.argsort(distance)
    share = np.cumsum(weight[order]) / weight.sum()
    return float(distance[order][np.searchsorted(share, _DEPTH_SHARE)])


def _binned(each: Residuals, response: Array, root: Array) -> Residuals:
    """Average in bins of equal solid angle. A mean w.r has the variance |L^T w|^2, with flows."""
    index = np.digitize(np.cos(np.radians(each.angle)), np.linspace(-1, 1, _BINS + 1)[1:-1])
    weights = (index == np.unique(index)[:, None]) / each.sd**2
    weights /= weights.sum(axis=1, keepdims=True)
    sd = np.linalg.norm((weights / response) @ root, axis=1)
    return Residuals(weights @ each.angle, weights @ each.speed, sd)
