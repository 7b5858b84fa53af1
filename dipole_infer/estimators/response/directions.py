"""What the mean of m m^T says of a population's directions m: points, sky posteriors, or none.

Each function takes the sums of unwindowed weights, whose first feature is 1.
"""

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.estimators.summing.sums import Sums

POINT = 1 - 1e-6  # the least mean of |m|^2 that point positions can have, after rounding
_NO_DIRECTION = 1e-12


def second_moment(sums: Sums) -> Array:
    """Return <m m^T>, shape ``(3, 3)``. It is I/3 for points under uniform exposure."""
    return sums.value_tensor[0] / sums.events


def mean_square(sums: Sums) -> float:
    """Return <|m|^2>: 1 for points, and the less the wider the sky posteriors are."""
    return float(np.trace(second_moment(sums)))


def lacks_directions(sums: Sums) -> bool:
    """Say whether sky posteriors leave some axis unmeasured. One site alone gives m = 0."""
    least = np.linalg.eigvalsh(second_moment(sums)).min()
    return bool(mean_square(sums) < POINT and least < _NO_DIRECTION)
