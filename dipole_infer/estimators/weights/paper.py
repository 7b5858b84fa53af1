"""The weights of Grimm et al. (2023), and a user's own beside them."""

from dataclasses import dataclass, replace

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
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
        """Return f = (1, d, M) and Df = (0, d, M). A missing column is all ones."""
        events = variables.events
        value = np.ones((3, len(events)))
        for row, column in enumerate((events.distance, events.chirp_mass), start=1):
            if column is not None:
                value[row] = column
        features = Features(value, value * np.array([[0], [1], [1]]), value)
        if not self.own:
            return features
        own = (_own_feature(weight, variables) for weight in self.own)
        return Features(*map(np.vstack, zip(features, *own, strict=True)))

    def mixing(self, means: Means) -> Mixing:
        """Centre d and M on their means, which under a window are the windowed ones."""
        share, *totals = means.value[:3]
        distance, mass = (total / share if share else 1.0 for total in totals)
        size = 3 + len(self.own)
        weight, scale = np.eye(size), np.zeros((size, size))
        weight[:3, :3] = np.array([[0.5, 0, 0], [1, -1 / distance, 0], [1, 0, -1 / mass]])
        scale[:3, :3] = np.array([[1, 0, 0], [2, -1 / distance, 0], [2, 0, -1 / mass]])
        # An own weight may have no response at all, so its alpha scales twice its rms, as that of
        # the counts does.
        scale[3:, 0] = 2 * np.sqrt(np.diag(means.products)[3:] / (means.products[0, 0] or 1))
        return Mixing((*PAPER_ESTIMATORS, *(own.name for own in self.own)), weight, scale)


def _own_feature(weight: Weight, variables: Variables) -> Features:
    events = variables.events

    def shifted(step: float) -> Array:
        columns = {
            name: getattr(events, name) * np.exp(step * variables.change(name))
            for name in ("distance", "chirp_mass", "snr")
            if variables.has(name)
        }
        return weight.function(replace(events, **columns))

    value = np.asarray(weight.function(events), dtype=float)
    if value.shape != (len(events),) or not np.isfinite(value).all():
        raise InputError(f"The weight {weight.name} must give one finite number for each event.")
    change = (shifted(_STEP) - shifted(-_STEP)) / (2 * _STEP)
    return Features(value, change, weight.function(variables.at_threshold().events))
