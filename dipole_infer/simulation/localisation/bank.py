"""A bank of localised detections, from which any number of others borrow their errors.

A posterior takes milliseconds, which is too long for a mock of millions. So a few thousand are
made once. A mock's detection then borrows from one with the same detectors on, and a like SNR,
mass, declination and projection. Its localisation thus follows a boost, as it does in nature.

An event's errors are four numbers. Three are the components of its posterior's mean vector m: along
the true direction, towards the nearer pole, and east. They do not change as the Earth turns. The
last is ln(median over true distance).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.physics.sites import local_axes
from dipole_infer.simulation.detection.on_earth import LocatedDetections
from dipole_infer.simulation.localisation.bank_tree import Features, Tree, build_tree

ERRORS = ("along", "poleward", "east", "log_distance")
# The rows of a bank's table, which has one column for each event.
ROWS = ("live", *Features._fields, *ERRORS)
ERROR_ROWS = slice(ROWS.index("along"), None)
VECTOR_ROWS = slice(ROWS.index("along"), ROWS.index("log_distance"))
_LONGEST_EXTRAPOLATION = 2  # in ln(projection)


@dataclass(frozen=True, eq=False)
class Bank:
    """Localised detections of one population.

    Attributes:
        table: The `ROWS` of its ``n`` events, shape ``(9, n)``.
        sites: The number of sites that are on in each set of live detectors.
    """

    table: Array
    sites: Array

    def row(self, name: str) -> Array:
        """Return one of the `ROWS`, shape ``(n,)``."""
        return self.table[ROWS.index(name)]

    @cached_property
    def _tree(self) -> Tree:
        features = Features(*(self.row(name) for name in Features._fields))
        live = self.row("live").astype(int)
        return build_tree(live, features, self.row("log_distance"), live_sets=len(self.sites))

    @property
    def strata(self) -> Array:
        """Number the leaf of the `Tree` that each of the bank's events is in, shape ``(n,)``.

        A borrower picks at random within a leaf, so to the bank's own sampling error these are
        strata. They have nothing to do with those from which `LocatedPopulation` draws.
        """
        return self._tree.leaf_labels()

    def lend(self, truth: LocatedDetections, uniform: Array) -> tuple[Array, Array]:
        """Return each detection's `ERRORS`, shape ``(4, n)``, and the event that lent them.

        ``uniform`` holds a number on [0, 1) for each, which picks among its like.
        """
        features = _features(truth)
        leaves = self._tree.find_leaves(truth.live, features)
        lender = self._tree.pick(leaves, uniform)
        errors = self.table[ERROR_ROWS].take(lender, axis=1)
        vector, log_distance = errors[:3], errors[3]  # views

        # A badly placed source is taken for a farther one. Such sources are rare, so their leaf
        # spans a wide range of projections, and the lender's error is moved to the borrower's.
        offset = features.log_projection - self.row("log_projection").take(lender)
        offset = np.clip(offset, -_LONGEST_EXTRAPOLATION, _LONGEST_EXTRAPOLATION)
        log_distance += self._tree.slope.take(leaves) * offset
        # One site gives no direction, even if its set is so rare that it borrows from another.
        vector *= self.sites.take(truth.live) > 1
        return errors, lender


def entries(truth: LocatedDetections, direction: Array, distance: Array) -> Array:
    """Return a bank's table for detections whose posteriors have these means and medians.

    ``direction`` is in Earth-fixed axes, shape ``(3, n)``, and ``distance`` in Mpc.
    """
    axes = local_axes(truth.orientation.sin_declination, truth.longitude)
    along, north, east = ((axis * direction).sum(axis=0) for axis in axes)
    errors = [along, north * _hemisphere(truth), east, np.log(distance / truth.distance)]
    return np.vstack([truth.live, *_features(truth), *errors])


def measured(truth: LocatedDetections, errors: Array) -> tuple[Array, Array]:
    """Return the ICRS mean vectors and median distances of detections with these `ERRORS`.

    At the true direction (x, y, z), with r = sqrt(x^2 + y^2), north is (-z x / r, -z y / r, r) and
    east is (-y / r, x / r, 0).
    """
    along, poleward, east, log_distance = errors
    north = poleward * _hemisphere(truth)
    x, y, z = truth.direction
    r = np.maximum(np.sqrt(x * x + y * y), 1e-12)
    # In the equator's plane, m is these multiples of (x, y) and of (-y, x).
    outward, sideways = along - north * z / r, east / r
    direction = [outward * x - sideways * y, outward * y + sideways * x, along * z + north * r]
    return np.array(direction), truth.distance * np.exp(log_distance)


def _features(truth: LocatedDetections) -> Features:
    """Return them in single precision, like the bank's own."""
    return Features(
        log_snr=np.log(truth.snr.astype(np.float32)),
        log_total_mass=np.log(truth.total_mass.astype(np.float32)),
        log_projection=np.log(truth.projection.astype(np.float32)),
        abs_sin_declination=np.abs(truth.orientation.sin_declination.astype(np.float32)),
    )


def _hemisphere(truth: LocatedDetections) -> Array:
    """Return 1 in the north and -1 in the south.

    The mirrored source at the antipode has the mirrored posterior, so both hemispheres can share
    their errors. That makes a mock exactly even: the bank's own noise cannot give it a dipole.
    """
    return np.copysign(1, truth.orientation.sin_declination)
