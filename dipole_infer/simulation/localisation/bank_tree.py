"""A k-d tree that sorts a bank's events into small groups of like ones, and finds a group fast.

There is one tree for each set of live detectors. Each node halves its events at the median of one
feature, until they are too few to halve. SciPy's KDTree is not used, since its query alone would
take several times as long as all the rest of a mock's event.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array


class Features(NamedTuple):
    """What makes two detections alike in their errors. Each has shape ``(n,)``.

    Attributes:
        log_snr: Of the observed SNR.
        log_total_mass: In the detector frame. It sets the bandwidth, and so the timing.
        log_projection: Of `LocatedDetections.projection`, which says how well the binary is placed
            and turned for the detectors.
        abs_sin_declination: Its distance from the equator.
    """

    log_snr: Array
    log_total_mass: Array
    log_projection: Array
    abs_sin_declination: Array


# The feature on which each level splits. The projection matters most to the distance's error, and
# the SNR to the direction's.
_SPLITS = (
    "log_projection",
    "log_snr",
    "log_projection",
    "abs_sin_declination",
    "log_total_mass",
    "log_snr",
    "log_projection",
    "log_snr",
    "log_total_mass",
    "abs_sin_declination",
)
_SMALLEST_LEAF = 6  # with fewer, some events would be lent far more often than others
_FEWEST_FOR_A_SLOPE = 40  # a smaller node keeps its parent's


class Tree(NamedTuple):
    """The nodes of all the trees, as arrays that many events can descend at once.

    Attributes:
        root: The node at which each set of live detectors starts.
        split: The value of the feature that parts each node's children. It is infinite for a leaf.
        lower_child: The next node is the upper one. A leaf is its own lower child.
        start: Where each node's events begin in ``order``.
        size: How many they are.
        slope: Each node's `_distance_slope`.
        order: The bank's events, so arranged that those of any node lie together.
        depth: The most splits between a root and a leaf.
    """

    root: Array
    split: Array
    lower_child: Array
    start: Array
    size: Array
    slope: Array
    order: Array
    depth: int

    def find_leaves(self, live: Array, features: Features) -> Array:
        """Return the leaf of each of ``n`` detections, given its set of live detectors."""
        node = self.root.take(live)
        for level in range(self.depth):
            above = _feature_at(level, features) > self.split.take(node)
            node = self.lower_child.take(node) + above
        return node

    def pick(self, leaves: Array, uniform: Array) -> Array:
        """Return one of the bank's events from each leaf, chosen by a number on [0, 1)."""
        within = (uniform * self.size.take(leaves)).astype(np.intp)
        return self.order.take(self.start.take(leaves) + within)

    def leaf_labels(self) -> Array:
        """Number the leaves from 0, and return the number of each of the bank's events."""
        labels = np.empty_like(self.order)
        for label, leaf in enumerate(np.flatnonzero(np.isinf(self.split))):
            start, size = self.start[leaf], self.size[leaf]
            labels[self.order[start : start + size]] = label
        return labels


class _Node(NamedTuple):
    """A node that is yet to be split, with its parent's slope."""

    start: int
    size: int
    level: int
    slope: float


def build_tree(live: Array, features: Features, distance_error: Array, live_sets: int) -> Tree:
    """Sort a bank's ``n`` events into trees.

    Args:
        live: The number of each one's set of live detectors.
        features: Their own.
        distance_error: ln(measured over true distance).
        live_sets: How many sets the network has, whether the bank holds them or not.
    """
    order = np.argsort(live, kind="stable")
    present, starts, sizes = np.unique(live[order], return_index=True, return_counts=True)
    waiting = deque(_Node(start, size, 0, 0.0) for start, size in zip(starts, sizes, strict=True))
    nodes: list[_Node] = []
    splits, lower_children = [], []

    while waiting:  # breadth first, so nodes are numbered in the order in which they join the queue
        node = waiting.popleft()
        members = order[node.start : node.start + node.size]  # a view: sorting it sorts `order`
        if node.size >= _FEWEST_FOR_A_SLOPE:
            slope = _distance_slope(features.log_projection[members], distance_error[members])
            node = node._replace(slope=slope)
        nodes.append(node)
        if node.size < 2 * _SMALLEST_LEAF:
            splits.append(np.inf)
            lower_children.append(len(nodes) - 1)
            continue

        feature, half = _feature_at(node.level, features), node.size // 2
        members[:] = members[np.argsort(feature[members], kind="stable")]
        splits.append(feature[members[half - 1 : half + 1]].mean())
        lower_children.append(len(nodes) + len(waiting))
        waiting.append(_Node(node.start, half, node.level + 1, node.slope))
        waiting.append(_Node(node.start + half, node.size - half, node.level + 1, node.slope))

    return Tree(
        root=_nearest_sets(present, live_sets),  # the roots are the first nodes, in this order
        split=np.array(splits, np.float32),
        lower_child=np.array(lower_children),
        start=np.array([node.start for node in nodes]),
        size=np.array([node.size for node in nodes]),
        slope=np.array([node.slope for node in nodes]),
        order=order,
        depth=max(node.level for node in nodes),
    )


def _feature_at(level: int, features: Features) -> Array:
    return getattr(features, _SPLITS[level % len(_SPLITS)])


def _distance_slope(log_projection: Array, distance_error: Array) -> float:
    """Return the least-squares slope of ln(measured over true distance) against ln(projection).

    At a given SNR the true distance goes as the square root of the projection. If the data say
    nothing of the projection, the measured distance cannot follow it, and the slope is -1/2. If
    they fix it, the slope is 0. Anything outside that range is noise.
    """
    covariance = np.cov(log_projection, distance_error)
    return float(np.clip(covariance[0, 1] / covariance[0, 0], -0.5, 0))


def _nearest_sets(present: Array, live_sets: int) -> Array:
    """Return, for every set of live detectors, the index of the most alike of those ``present``.

    That is the set itself, unless it is too rare to be in the bank. An extra detector counts
    against a set twice as much as a missing one, so that the errors lent are not too small. A set's
    number has one bit for each detector, as in `Network.live_sets`.
    """
    wanted = np.arange(live_sets)[:, None]
    shared = np.bitwise_count(present & wanted).astype(int)
    extra = np.bitwise_count(present & ~wanted).astype(int)
    return np.argmax(shared - 2 * extra, axis=1)
