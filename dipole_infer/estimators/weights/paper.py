"""The weights of Grimm et al. (2023), and a user's own beside them."""

from dataclasses import dataclass, replace

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.events import Events
from dipole_infer.config.options import Weight
from dipole_infer.estimators.variables import Variables
from dipole_infer.estimators.weights.base import Features, Means, Mixing
from dipole_infer.physics.alpha import PAPER_ESTIMATORS

_STEP = 1e-4  # of the central difference along a boost, whose error is of order its square


@dataclass(frozen=True)
class PaperWeights:
    """Counts, mean distance and mean chirp mass: Eqs. (43), (27) and (38), without pixels.

        u = (1/2, 1 - d/d0, 1 - M/M0)        g = 2u - Du = (1, 2 - d/d0, 2 - M/M0)

    Each of the user's ``own`` weights follows them as it is given.
    """

    own: tuple[Weight, ...] = ()

    def features(self, variables: Variables) -> Features:
        """Return f = (1, d, M) and Df = (0, d, M), and below them the user's own weights."""
        events = variables.events
        one, zero = np.ones(len(events)), np.zeros(len(events))
        # The estimator of a missing column is left out later. Until then, ones hold its place.
        distance = one if events.distance is None else events.distance
        mass = one if events.chirp_mass is None else events.chirp_mass
        value = np.array([one, distance, mass])
        paper = Features(value, change=np.array([zero, distance, mass]), at_threshold=value)
        if not self.own:
            return paper
        return Features.stacked([paper, *(_own_feature(weight, variables) for weight in self.own)])

    def mixing(self, means: Means) -> Mixing:
        """Return u and g. Under a window T the features are T f, and d0 = <T d> / <T>."""
        # Each of these picks one feature, so the weights below are rows of coefficients.
        one, distance, mass, *own = np.eye(len(means.value))
        mean_window, mean_square_window = one @ means.value, one @ means.products @ one

        def over_its_mean(feature: Array) -> Array:
            is_empty = mean_window == 0  # as a shell may be
            return feature if is_empty else feature / (feature @ means.value / mean_window)

        def root_mean_square(feature: Array) -> float:
            return np.sqrt(feature @ means.products @ feature / (mean_square_window or 1))

        relative_distance, relative_mass = over_its_mean(distance), over_its_mean(mass)
        weight = [one / 2, one - relative_distance, one - relative_mass, *own]
        scaled_response = [one, 2 * one - relative_distance, 2 * one - relative_mass]
        # An own weight may have no response at all, so its alpha scales twice its rms, as that of
        # the counts does.
        scaled_response += [2 * root_mean_square(feature) * one for feature in own]
        names = (*PAPER_ESTIMATORS, *(extra.name for extra in self.own))
        return Mixing(names, np.array(weight), np.array(scaled_response))


def _own_feature(weight: Weight, variables: Variables) -> Features:
    """Evaluate a user's weight w, and find Dw by a central difference."""
    value = np.asarray(weight.function(variables.events), dtype=float)
    if value.shape != (len(variables.events),) or not np.isfinite(value).all():
        raise InputError(f"The weight {weight.name} must give one finite number for each event.")
    behind = weight.function(_moved_along_boost(variables, _STEP))
    ahead = weight.function(_moved_along_boost(variables, -_STEP))
    at_threshold = weight.function(variables.at_threshold().events)
    return Features(value, (behind - ahead) / (2 * _STEP), at_threshold)


def _moved_along_boost(variables: Variables, step: float) -> Events:
    """Return the events as at n.v = -step: each ln x has grown by step times D ln x."""
    columns = {
        name: getattr(variables.events, name) * np.exp(step * variables.change(name))
        for name in ("distance", "chirp_mass", "snr")
        if variables.has(name)
    }
    return replace(variables.events, **columns)
