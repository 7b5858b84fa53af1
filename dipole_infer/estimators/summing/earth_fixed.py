"""The estimators in axes that turn with the Earth, where a calibration error stands still.

An error of timing or phase at one site moves every position along one vector that is fixed in the
Earth. Its equatorial part averages away in ICRS axes, but not in these. The pole is the same in
both, so each estimator gains just two more sums. `inference.calibration_shift` puts them to use.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.events import Events
from dipole_infer.estimators.summing.sums import BLOCK, row_products
from dipole_infer.estimators.summing.totals import Totals
from dipole_infer.estimators.weights.base import Features, Mixing
from dipole_infer.physics.sites import rotation_angle

COMPONENTS = 5  # ICRS x, y and z, and then the Earth-fixed x and y


@dataclass(frozen=True, eq=False)
class EarthFixedSums(Totals):
    """Sums over events with ``p`` features f. Each is None unless every event has a time.

    Here e is an event's direction m, in its five `COMPONENTS`.

    Attributes:
        dipole: Of f e, shape ``(5p,)``.
        products: Of the outer squares of those terms, shape ``(5p, 5p)``.
        turn: Of the cosine and the sine of the Earth's rotation angle, shape ``(2,)``.
    """

    dipole: Array | None = None
    products: Array | None = None
    turn: Array | None = None


def sum_earth_fixed(events: Events, features: Features) -> EarthFixedSums:
    """Sum one chunk."""
    time = events.extra.get("time", np.full(len(events), np.nan))
    if not np.isfinite(time).all():
        return EarthFixedSums()
    # Single precision gives the angle to a tenth of an arcsecond, and is several times quicker.
    angle = rotation_angle(time).astype(np.float32)
    cosine, sine = np.cos(angle).astype(float), np.sin(angle).astype(float)
    x, y, z = events.direction
    direction = np.array([x, y, z, cosine * x + sine * y, cosine * y - sine * x])

    size = COMPONENTS * len(features.value)
    dipole, products = np.zeros(size), np.zeros((size, size))
    for start in range(0, len(events), BLOCK):
        rows = slice(start, start + BLOCK)
        terms = row_products(features.value[:, rows], direction[:, rows])
        dipole += terms.sum(axis=1)
        products += terms @ terms.T
    return EarthFixedSums(dipole, products, np.array([cosine.sum(), sine.sum()]))


@dataclass(frozen=True, eq=False)
class EarthFixedEstimators:
    """``k`` estimators (3/N) sum of u e, each with all five `COMPONENTS`.

    Attributes:
        values: Shape ``(k, 5)``.
        covariance: Of the flattened values, from the events' own directions; shape ``(5k, 5k)``.
        mean_turn: The means of the cosine and the sine of the Earth's rotation angle. Both are
            near 0 if the events come at every sidereal time alike.
    """

    values: Array
    covariance: Array
    mean_turn: Array

    @classmethod
    def of(cls, sums: EarthFixedSums, mixing: Mixing, events: int) -> "EarthFixedEstimators | None":
        """Mix the sums of features into estimators, if the events had times."""
        if sums.dipole is None or sums.products is None or sums.turn is None:
            return None
        matrix = 3 / events * np.kron(mixing.weight, np.eye(COMPONENTS))
        values = (matrix @ sums.dipole).reshape(-1, COMPONENTS)
        return cls(values, matrix @ sums.products @ matrix.T, sums.turn / events)

    def select(self, rows: list[int]) -> "EarthFixedEstimators":
        """Keep the estimators at these indices."""
        flat = [COMPONENTS * row + component for row in rows for component in range(COMPONENTS)]
        covariance = self.covariance[np.ix_(flat, flat)]
        return EarthFixedEstimators(self.values[rows], covariance, self.mean_turn)

    def to_dict(self) -> dict[str, Any]:
        """Return plain values, for JSON."""
        return {name: array.tolist() for name, array in vars(self).items()}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "EarthFixedEstimators":
        """Invert `to_dict`."""
        return cls(**{name: np.array(array) for name, array in values.items()})
