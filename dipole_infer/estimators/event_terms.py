"""What each event of a small catalogue adds to the estimators, for checks that need single events.

A Measurement keeps these, so that it can be tested by sign flips, or have an event left out, after
it has been saved, cut down to some estimators, or combined with others.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.estimators.summing.sums import row_products

_ARRAYS = ("names", "direction", "weight", "scaled_response", "change")


@dataclass(frozen=True, eq=False)
class EventTerms:
    """The ``N`` events behind ``k`` estimators. `response.forms` has the sums that they make.

    Attributes:
        names: Shape ``(N,)``, with "" for an event that has none.
        direction: The ICRS vectors m, shape ``(3, N)``.
        weight: u, shape ``(k, N)``.
        scaled_response: g, likewise.
        change: Du, likewise.
        empirical: Whether the response and covariance hold each m m^T, and not I/3 in its place.
    """

    names: Array
    direction: Array
    weight: Array
    scaled_response: Array
    change: Array
    empirical: bool

    def select(self, rows: Sequence[int]) -> "EventTerms":
        """Keep some of the estimators."""
        return replace(
            self,
            weight=self.weight[rows],
            scaled_response=self.scaled_response[rows],
            change=self.change[rows],
        )

    def values(self) -> Array:
        """Return each event's term (3/N) u m in the flattened estimators, shape ``(3k, N)``."""
        return 3 / len(self.names) * row_products(self.weight, self.direction)

    def tensors(self) -> Array:
        """Return each event's m m^T, or the I/3 that stands for it, shape ``(N, 3, 3)``."""
        if self.empirical:
            return np.einsum("an,bn->nab", self.direction, self.direction)
        return np.broadcast_to(np.eye(3) / 3, (len(self.names), 3, 3))

    def covariance(self) -> Array:
        """Return Sigma = (3/N)^2 sum of u u^T m m^T, shape ``(3k, 3k)``."""
        total = np.einsum("kn,ln,nab->kalb", self.weight, self.weight, self.tensors())
        return (3 / len(self.names)) ** 2 * total.reshape(3 * len(self.weight), -1)

    def to_dict(self) -> dict[str, Any]:
        """Return plain values, for JSON."""
        arrays = {name: getattr(self, name).tolist() for name in _ARRAYS}
        return arrays | {"empirical": self.empirical}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "EventTerms":
        """Invert `to_dict`."""
        arrays = {name: np.array(values[name]) for name in _ARRAYS}
        return cls(**arrays, empirical=values["empirical"])
