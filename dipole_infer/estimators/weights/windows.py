"""Windows: weights that fall smoothly to zero at a cut, so that a boost carries nothing across it.

A cut on a measured value is a second threshold, of which the alphas know nothing. Under a window T
the weights are T u, and the product rule puts the flow towards the cut into their response:

    2 T u - D(T u) = T (2u - Du) - u DT
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.config.cuts import Cut
from dipole_infer.estimators.variables import Variables, coordinate_at
from dipole_infer.estimators.weights.base import Features, Means, Mixing, Weights
from dipole_infer.physics.cosmology import Cosmology

WIDTH = 0.1  # in the logarithm of the variable
# With fewer events than this, so few lie on the slope of a window that the mean of DT is noisy.
_EVENTS_FOR_NARROWEST = 2000


class Step(NamedTuple):
    """S = 3x^2 - 2x^3, which rises from 0 at the ``edge`` to 1 at a ``width`` inside it.

    Both are in the variable's `Variables.coordinate`. The width is negative at an upper limit.
    """

    variable: str
    edge: float
    width: float

    @classmethod
    def at(cls, cut: Cut, events: int, cosmology: Cosmology) -> "Step":
        """Return the step at a cut that leaves so many events."""
        width = WIDTH * max(1, _EVENTS_FOR_NARROWEST / events) ** (1 / 3)
        edge = coordinate_at(cut.variable, cut.value, cosmology)
        return cls(cut.variable, edge, width if cut.side == "lower" else -width)

    def of(self, coordinate: Array) -> tuple[Array, Array]:
        """Return S and its derivative. An event that lacks the value is outside."""
        x = np.fmin(np.fmax((coordinate - self.edge) / self.width, 0), 1)
        return x * x * (3 - 2 * x), 6 * x * (1 - x) / self.width


def window(steps: Iterable[Step], variables: Variables) -> tuple[Array, Array]:
    """Return the product T of some steps, and DT, each of shape ``(n,)``."""
    value, change = np.ones(len(variables.events)), np.zeros(len(variables.events))
    for step in steps:
        height, slope = step.of(variables.coordinate(step.variable))
        step_change = np.where(slope != 0, slope * variables.change(step.variable), 0)
        value, change = value * height, change * height + value * step_change
    return value, change


def _times(features: Features, value: Array, change: Array, at_threshold: Array) -> Features:
    return Features(
        value * features.value,
        value * features.change + change * features.value,
        at_threshold * features.at_threshold,
    )


@dataclass(frozen=True, eq=False)
class Windowed:
    """Other weights, times the window of some steps."""

    inner: Weights
    steps: tuple[Step, ...]

    def features(self, variables: Variables) -> Features:
        """Return T f and D(T f)."""
        features = self.inner.features(variables)
        if not self.steps:
            return features
        value, change = window(self.steps, variables)
        on_snr = any(step.variable == "snr" for step in self.steps)
        at_threshold = window(self.steps, variables.at_threshold())[0] if on_snr else value
        return _times(features, value, change, at_threshold)

    def mixing(self, means: Means) -> Mixing:
        """Return the inner mixing: the window is a common factor."""
        return self.inner.mixing(means)


@dataclass(frozen=True, eq=False)
class InShells:
    """Other weights, once for each shell of distance. Estimator k of shell i is named ``i/k``.

    Shell i has the window S_i - S_(i+1), from the steps at its two ends. These add up to 1.
    """

    inner: Weights
    boundaries: tuple[Step, ...]

    def features(self, variables: Variables) -> Features:
        """Return the inner features, times each shell's window in turn."""
        features = self.inner.features(variables)
        one, zero = window([], variables)
        steps = [(one, zero), *(window([s], variables) for s in self.boundaries), (zero, zero)]
        shells = []
        for (near, near_change), (far, far_change) in pairwise(steps):
            value, change = near - far, near_change - far_change
            shells.append(_times(features, value, change, value))
        return Features(*map(np.vstack, zip(*shells, strict=True)))

    def mixing(self, means: Means) -> Mixing:
        """Mix each shell's features by its own means."""
        names, weight, scale = [], [], []
        identity = np.eye(len(means.value))
        for shell, pick in enumerate(np.split(identity, len(self.boundaries) + 1)):
            own = Means(pick @ means.value, pick @ means.change, pick @ means.products @ pick.T)
            mixing = self.inner.mixing(own)
            names += [f"{shell}/{name}" for name in mixing.estimators]
            weight.append(mixing.weight @ pick)
            scale.append(mixing.scaled_response @ pick)
        return Mixing(tuple(names), np.vstack(weight), np.vstack(scale))
