"""Refuse tables of hosts that read well, and would give a wrong answer."""

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.notes import Notes
from dipole_infer.catalogue.names import event_keys
from dipole_infer.catalogue.wording import ANY_COLUMN, printable
from dipole_infer.physics.host_settings import FEWEST_HOSTS, MOST_HOSTS
from dipole_infer.physics.hosts import HostTable

_ARCSECOND = np.radians(1 / 3600)
# Two supernovae of one galaxy lie tens of arcseconds apart, and have distances of their own. So
# rows are one event's if they are much nearer than that, or have one distance too.
_SAME_PLACE, _ROUNDED_PLACE = 2 * _ARCSECOND, 300 * _ARCSECOND
_ONE_GALAXY = 60 * _ARCSECOND
_SAME_REDSHIFT = 1e-3
_SAME_LN_DISTANCE = 1e-3
_NO_SCATTER = 0.01  # of the variance that the errors claim
_BY_CHANCE = 1e-4
_ONE_ROW_EACH = (
    "Give one row for each. If one galaxy did have two events, give the weighted mean of their "
    "distances."
)


def require_few_enough(count: int) -> None:
    """Refuse more hosts than a dense covariance can hold."""
    if count > MOST_HOSTS:
        raise InputError(
            f"There are over {MOST_HOSTS:,} hosts, and their covariance would take over "
            f"{8e-9 * MOST_HOSTS**2:.1f} GB. Give the {MOST_HOSTS:,} of lowest redshift, which "
            "hold most of the information. Do not choose them by their measured distances."
        )


def require_each_once(hosts: HostTable, cure: str = _ONE_ROW_EACH) -> None:
    """Refuse two rows of one name, or of one place and redshift."""
    if (pair := _same_name(hosts) or _same_place(hosts)) is None:
        return
    first, second = (printable(hosts.label[row]) for row in pair)
    which = f"{first} is given twice"
    if first != second:
        which = f"{first} and {second} seem to be one event, or to have one host"
    raise InputError(f"Among the hosts, {which}, and that would count twice. {cure}")


def _same_name(hosts: HostTable) -> tuple[int, int] | None:
    seen: dict[str, int] = {}
    for row, key in enumerate(event_keys(hosts.name)):
        if key and seen.setdefault(key, row) != row:
            return seen[key], row
    return None


def _same_place(hosts: HostTable) -> tuple[int, int] | None:
    redshift = hosts.redshift / _SAME_REDSHIFT
    distance = np.log(hosts.distance) / _SAME_LN_DISTANCE
    exact = _close_pair([*hosts.direction / _SAME_PLACE, redshift])
    return exact or _close_pair([*hosts.direction / _ROUNDED_PLACE, redshift, distance])


def _close_pair(coordinates: list[Array]) -> tuple[int, int] | None:
    """Return two rows that are less than 1 apart in these coordinates, if any are."""
    from scipy.spatial import KDTree

    points = np.column_stack(coordinates)
    gaps, rows = KDTree(points).query(points, k=2, distance_upper_bound=1)
    close = rows[np.isfinite(gaps[:, 1])]
    return (int(close[0].min()), int(close[0].max())) if len(close) else None


def note_neighbours(hosts: HostTable, notes: Notes) -> None:
    """Point out rows that may be of one galaxy. Supernovae have such pairs, and mergers hardly."""
    if pair := _close_pair([*hosts.direction / _ONE_GALAXY, hosts.redshift / _SAME_REDSHIFT]):
        first, second = (printable(hosts.label[row]) for row in pair)
        notes.say(
            f"The hosts of {first} and {second} lie within an arcminute, at one redshift, and "
            "others may too. Both count. If they are one event, keep one row."
        )


def require_measured(label: str, redshift: Array, distance: Array, error: Array) -> None:
    """Refuse redshifts that are a smooth function of the distances, in whatever cosmology.

    The redshifts are as the table gives them, and ``error`` is that of ln d. For any cosmology,
    ln(d / z) is close to a polynomial in ln(1 + z).
    """
    from scipy.special import chdtr

    redshift, distance, error = (column[redshift > 0] for column in (redshift, distance, error))
    if len(redshift) < FEWEST_HOSTS:
        return
    degree = 2 if len(redshift) < 2 * FEWEST_HOSTS else 4
    design = np.vander(np.log1p(redshift), degree + 1) / error[:, None]
    values = np.log(distance / redshift) / error
    left = values - design @ np.linalg.lstsq(design, values, rcond=None)[0]
    chi_squared, dof = left @ left, len(redshift) - degree - 1
    if chi_squared < _NO_SCATTER * dof and chdtr(dof, chi_squared) < _BY_CHANCE:
        raise InputError(
            f"{label}: the distances scatter about a smooth function of these redshifts by only "
            f"{np.sqrt(chi_squared / dof):.1g} of their errors. So one was computed from the "
            "other, as in most mocks and in posterior samples, and they say nothing of our motion. "
            "Give each galaxy's measured redshift, and each event's measured distance; if another "
            f"column has one, name it with {ANY_COLUMN}. For a mock with hosts, add [hosts] to a "
            "model file and simulate."
        )
