"""A bank of localised detections, from which any number of others borrow their errors.

A detection borrows from one with the same detectors on, and a like SNR, mass, declination and
projection. So its localisation follows a boost, as it does in nature.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.physics.sites import local_axes
from dipole_infer.simulation.detection.on_earth import LocatedDetections

FEATURES = ("log_snr", "log_total_mass", "log_projection", "declination")
ERRORS = ("along", "north", "east", "log_distance")
COLUMNS = ("live", *FEATURES, *ERRORS)
_PROJECTION = FEATURES.index("log_projection")
# The features on which the tree splits, level by level. The projection matters most to the
# distance, and the SNR to the direction.
_SPLITS = (2, 0, 2, 3, 1, 0, 2, 0, 1, 3)
_SMALLEST_LEAF = 6  # with fewer, some events would be lent far more often than others
_FEWEST_FOR_A_SLOPE = 40


def _features(truth: LocatedDetections) -> Array:
    logarithms = np.log(np.array([truth.snr, truth.total_mass, truth.projection], np.float32))
    return np.vstack([logarithms, np.abs(truth.direction[2:], dtype=np.float32)])


def _hemisphere(truth: LocatedDetections) -> Array:
    # The mirrored source at the antipode has the mirrored posterior, so the south borrows from the
    # north. That makes a mock exactly even: the bank's own noise cannot give it a dipole.
    return np.copysign(1, truth.direction[2])


def entries(truth: LocatedDetections, direction: Array, distance: Array) -> Array:
    """Return the `COLUMNS` of detections whose posteriors have these means and medians.

    ``direction`` is in Earth-fixed axes, shape ``(3, n)``.
    """
    along, north, east = (np.array(local_axes(*truth.orientation[:2])) * direction).sum(axis=1)
    errors = [along, north * _hemisphere(truth), east, np.log(distance / truth.distance)]
    return np.vstack([truth.live, _features(truth), *errors])


def measured(truth: LocatedDetections, errors: Array) -> tuple[Array, Array]:
    """Return the ICRS mean vectors and median distances of detections with these `ERRORS`."""
    along, north, east, log_distance = errors
    x, y, z = truth.direction
    radius = np.maximum(np.sqrt(x * x + y * y), 1e-12)
    north, east = north * _hemisphere(truth), east / radius
    outward = along - north * z / radius
    direction = [outward * x - east * y, outward * y + east * x, along * z + north * radius]
    return np.array(direction), truth.distance * np.exp(log_distance)


class _Tree(NamedTuple):
    """A k-d tree for each set of live detectors, as arrays by node. A leaf leads to itself."""

    root: Array  # by set
    split: Array
    lower: Array  # the child below the split; the next node is the one above
    start: Array  # with `size`, a node's range in `order`
    size: Array
    slope: Array  # of the distance's error against the projection
    order: Array
    depth: int


@dataclass(frozen=True, eq=False)
class Bank:
    """Localised detections of one population.

    Attributes:
        table: The `COLUMNS`, shape ``(9, n)``. The mean vector's components are along the true
            direction, towards the nearer pole, and east.
        sites: The number of sites that are on in each set of live detectors.
    """

    table: Array
    sites: Array

    @cached_property
    def _tree(self) -> _Tree:
        """Not SciPy's KDTree, whose query alone would take several times as long as an event."""
        live, features = self.table[0].astype(int), self.table[1 : 1 + len(FEATURES)]
        present = np.unique(live)
        order = np.argsort(live, kind="stable")
        starts = np.searchsorted(live[order], present)
        nodes = [
            (start, (live == s).sum(), 0, 0.0) for start, s in zip(starts, present, strict=True)
        ]
        rows = []
        for index, (start, size, level, slope) in enumerate(nodes):  # the list grows as we go
            members = order[start : start + size]
            if size >= _FEWEST_FOR_A_SLOPE:
                # An unmeasured projection goes wholly into the distance, as its square root.
                scatter = np.cov(features[_PROJECTION, members], self.table[-1, members])
                slope = np.clip(scatter[0, 1] / scatter[0, 0], 0, 0.5)
            if size < 2 * _SMALLEST_LEAF:
                rows.append((np.inf, index, start, size, slope))
                continue
            feature, half = features[_SPLITS[level % len(_SPLITS)]], size // 2
            members[:] = members[np.argsort(feature[members], kind="stable")]
            rows.append(
                (feature[members[half - 1 : half + 1]].mean(), len(nodes), start, size, slope)
            )
            nodes += [
                (start, half, level + 1, slope),
                (start + half, size - half, level + 1, slope),
            ]
        # A set too rare to be in the bank borrows from its likest, and by choice a weaker one.
        sets = np.arange(len(self.sites))[:, None]
        shared, extra = (np.bitwise_count(present & s).astype(int) for s in (sets, ~sets))
        split, lower, firsts, sizes, slopes = map(np.array, zip(*rows, strict=True))
        root, depth = np.argmax(shared - 2 * extra, axis=1), nodes[-1][2]
        return _Tree(root, split.astype(np.float32), lower, firsts, sizes, slopes, order, depth)

    @property
    def leaves(self) -> Array:
        """Label each event of the bank with the group that it is lent from, shape ``(n,)``."""
        tree = self._tree
        labels = np.empty_like(tree.order)
        for label, node in enumerate(np.flatnonzero(np.isinf(tree.split))):
            labels[tree.order[tree.start[node] : tree.start[node] + tree.size[node]]] = label
        return labels

    def lend(self, truth: LocatedDetections, uniform: Array) -> tuple[Array, Array]:
        """Return each detection's `ERRORS`, shape ``(4, n)``, and the event that lent them.

        ``uniform`` holds a number on [0, 1) for each, which picks among its like.
        """
        tree, features = self._tree, _features(truth)
        node = tree.root.take(truth.live)
        for level in range(tree.depth):
            above = features[_SPLITS[level % len(_SPLITS)]] > tree.split.take(node)
            node = tree.lower.take(node) + above
        place = tree.start.take(node) + (uniform * tree.size.take(node)).astype(np.intp)
        lender = tree.order.take(place)
        errors = self.table[-len(ERRORS) :].take(lender, axis=1)
        offset = features[_PROJECTION] - self.table[1 + _PROJECTION].take(lender)
        errors[-1] += tree.slope.take(node) * np.clip(offset, -2, 2)
        errors[:-1] *= self.sites.take(truth.live) > 1
        return errors, lender
