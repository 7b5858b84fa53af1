"""What any set of weights must say of itself. All else follows from sums over the events.

A boost multiplies d and M by 1 - n.v (the paper's Eqs. 2 and 17), so it changes a function f of an
event by -(n.v) Df, where

    D = d/d(ln d) + d/d(ln M) + (D ln rho) d/d(ln rho)

for the luminosity distance d, the detector-frame chirp mass M and the SNR rho.

An estimator is y = (3/N) sum of u m, for a weight u and the direction m. Aberration multiplies the
number of events towards n by 1 + 2 n.v, and their weight becomes u - (n.v) Du. Over the sky n n^T
averages to I/3, so the mean of y is <2u - Du> v. That factor is the weight's response, before any
events cross the SNR threshold; `response.alphas` adds those.

Weights often depend on catalogue means, such as d0, that are known only after a pass. So they come
in two steps: the `Features` f of each event, and then the `Mixing` that makes weights of them.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.estimators.variables import Variables


class Features(NamedTuple):
    """``p`` functions of each of ``n`` events, which must not depend on the direction.

    The first is the constant 1. A window T multiplies every feature, and so makes the first T.

    Attributes:
        value: f, shape ``(p, n)``.
        change: Df, likewise.
        at_threshold: What f would be if the event's SNR were at the threshold, likewise. That is
            the weight of the events that a boost carries across it.
    """

    value: Array
    change: Array
    at_threshold: Array

    def select(self, rows: slice) -> "Features":
        """Return those of some of the events."""
        return Features(self.value[:, rows], self.change[:, rows], self.at_threshold[:, rows])

    @classmethod
    def stacked(cls, parts: Sequence["Features"]) -> "Features":
        """Put several sets of features of the same events one below the other."""
        return cls(
            value=np.vstack([part.value for part in parts]),
            change=np.vstack([part.change for part in parts]),
            at_threshold=np.vstack([part.at_threshold for part in parts]),
        )


class Means(NamedTuple):
    """Averages over the catalogue: of f ``(p,)``, of Df ``(p,)`` and of f f^T ``(p, p)``."""

    value: Array
    change: Array
    products: Array

    @classmethod
    def of(cls, features: Features) -> "Means":
        """Average the features of a catalogue that is all in memory."""
        value, change = features.value, features.change
        events = value.shape[1]
        return cls(value.mean(axis=1), change.mean(axis=1), value @ value.T / events)


class Mixing(NamedTuple):
    """How the features make ``k`` estimators.

    Attributes:
        estimators: Their names.
        weight: Shape ``(k, p)``: u = weight @ f.
        scaled_response: Shape ``(k, p)``: g = scaled_response @ f is the part of the response
            2u - Du that the estimator's alpha scales. Its mean is positive, though that of the
            whole may not be. The rest, 2u - Du - g, goes into the fixed response E.
    """

    estimators: tuple[str, ...]
    weight: Array
    scaled_response: Array


class Weights(Protocol):
    """Any number of weights."""

    def features(self, variables: Variables) -> Features:
        """Return the features of one chunk of events."""

    def mixing(self, means: Means) -> Mixing:
        """Return the weights as combinations of those features.

        The means may be those of windowed features T f, so the first of them need not be 1.
        """
