"""Windows: weights that fall smoothly to zero at a cut, so that a boost carries nothing across it.

A cut on a measured value is a second threshold, of which the alphas know nothing. Under a window T
the weights are T u, and the product rule puts the flow towards the cut into their response:

    2 T u - D(T u) = T (2u - Du) - u DT
"""

from collections.abc import Iterable, Sequence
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
_SHELL_WIDTH = 2 * WIDTH  # wider than at a cut, since neighbours share the events and lose none


class Step(NamedTuple):
    """S = 3x^2 - 2x^3, which rises from 0 at the ``edge`` to 1 at a ``width`` inside it.

    Here x = (coordinate - edge) / width, held between 0 and 1, for the variable's
    `Variables.coordinate`. The width is negative at an upper limit.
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

    def height_and_slope(self, coordinate: Array) -> tuple[Array, Array]:
        """Return S, and its derivative with respect to the coordinate."""
        # Unlike clip, fmax turns NaN into 0: an event that lacks the value is outside.
        x = np.fmin(np.fmax((coordinate - self.edge) / self.width, 0), 1)
        return x * x * (3 - 2 * x), 6 * x * (1 - x) / self.width


def window(steps: Iterable[Step], variables: Variables) -> tuple[Array, Array]:
    """Return the product T of some steps, and DT, each of shape ``(n,)``."""
    value, change = np.ones(len(variables.events)), np.zeros(len(variables.events))
    for step in steps:
        height, slope = step.height_and_slope(variables.coordinate(step.variable))
        # DS by the chain rule. Where the step is flat, D of a missing value must not make it NaN.
        step_change = np.where(slope != 0, slope * variables.change(step.variable), 0)
        change = change * height + value * step_change
        value = value * height
    return value, change


def _under_window(features: Features, value: Array, change: Array, at_threshold: Array) -> Features:
    """Return T f, given T, DT and T at the threshold."""
    return Features(
        value=value * features.value,
        change=value * features.change + change * features.value,
        at_threshold=at_threshold * features.at_threshold,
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
        at_threshold = value
        if any(step.variable == "snr" for step in self.steps):
            at_threshold, _ = window(self.steps, variables.at_threshold())
        return _under_window(features, value, change, at_threshold)

    def mixing(self, means: Means) -> Mixing:
        """Return the inner mixing: the window is a common factor."""
        return self.inner.mixing(means)


@dataclass(frozen=True, eq=False)
class InShells:
    """Other weights, once for each shell of distance. Estimator k of shell i is named ``i/k``.

    Shell i has the window S_i - S_(i+1), from the steps at its two ends. The nearest has S = 1 at
    its near end, and the farthest S = 0 at its far end, so the windows add up to 1.
    """

    inner: Weights
    boundaries: tuple[Step, ...]

    @classmethod
    def between(cls, inner: Weights, edges: Sequence[float]) -> "InShells":
        """Return the shells between some distances in Mpc, with a step about each inner one."""
        starts = np.log(edges[1:-1]) - _SHELL_WIDTH / 2
        return cls(inner, tuple(Step("distance", start, _SHELL_WIDTH) for start in starts))

    def features(self, variables: Variables) -> Features:
        """Return the inner features, times each shell's window in turn."""
        features = self.inner.features(variables)
        one, zero = np.ones(len(variables.events)), np.zeros(len(variables.events))
        between_shells = [window([step], variables) for step in self.boundaries]
        ends = [(one, zero), *between_shells, (zero, zero)]  # S and DS
        shells = []
        for (near, near_change), (far, far_change) in pairwise(ends):
            value, change = near - far, near_change - far_change
            shells.append(_under_window(features, value, change, at_threshold=value))
        return Features.stacked(shells)

    def mixing(self, means: Means) -> Mixing:
        """Mix each shell's features by its own means."""
        shells = len(self.boundaries) + 1
        size = len(means.value) // shells
        names, weight, scaled_response = [], [], []
        for shell in range(shells):
            own = slice(shell * size, (shell + 1) * size)
            own_means = Means(means.value[own], means.change[own], means.products[own, own])
            mixing = self.inner.mixing(own_means)
            names += [f"{shell}/{name}" for name in mixing.estimators]
            # A shell's estimators take nothing from the features of the other shells.
            other_shells = ((0, 0), (own.start, len(means.value) - own.stop))
            weight.append(np.pad(mixing.weight, other_shells))
            scaled_response.append(np.pad(mixing.scaled_response, other_shells))
        return Mixing(tuple(names), np.vstack(weight), np.vstack(scaled_response))


def shell_and_estimator(name: str) -> tuple[str, str]:
    """Split a name such as ``"2/count"``. The shell is ``""`` for a whole population."""
    shell, _, estimator = name.rpartition("/")
    return shell, estimator
