"""The basis of an optimal weight: products of one Chebyshev polynomial P in each argument,

    B_ijkl = P_i(distance) P_j(source_mass) P_k(mass_ratio) P_l(snr_excess)

Chebyshev polynomials stay between -1 and 1, as the arguments do, so <B B^T> is well conditioned.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from dipole_infer._support.arrays import Array
from dipole_infer.estimators.summing.sums import row_products
from dipole_infer.estimators.weights.optimal.arguments import Arguments, PerArgument

MIN_EVENTS_TO_LEARN = 1000
# By the fewest events that they need. With fewer, a basis does no better on fresh events than the
# next smaller one.
_DEGREES = {
    MIN_EVENTS_TO_LEARN: PerArgument(distance=3, source_mass=3, mass_ratio=1, snr_excess=1),
    5000: PerArgument(distance=3, source_mass=4, mass_ratio=2, snr_excess=2),
    50_000: PerArgument(distance=4, source_mass=8, mass_ratio=3, snr_excess=3),
    150_000: PerArgument(distance=4, source_mass=8, mass_ratio=4, snr_excess=4),
}
# A product is kept if its orders, each as a share of its degree, add up to no more than this. Those
# with high orders in several arguments add only noise.
_ORDER_BUDGET = 1.26


class Polynomials(NamedTuple):
    """The factors of the basis for ``n`` events. Each array has shape ``(degree + 1, n)``.

    Attributes:
        value: P(x) of each argument.
        change: DP = P'(x) Dx, likewise.
        at_threshold: P(x), had the SNR been the threshold's.
    """

    value: PerArgument[Array]
    change: PerArgument[Array]
    at_threshold: PerArgument[Array]

    def terms_of_change(self) -> list[PerArgument[Array]]:
        """Return the factors of each term of DB, by the product rule. The mass ratio has none."""
        return [
            self.value._replace(distance=self.change.distance),
            self.value._replace(source_mass=self.change.source_mass),
            self.value._replace(snr_excess=self.change.snr_excess),
        ]


@dataclass(frozen=True, eq=False)
class Basis:
    """The products B, up to some degree in each argument. The first of them is the constant."""

    degrees: PerArgument[int]

    @classmethod
    def for_catalogue(cls, events: float, *, with_ratio: bool, with_snr: bool) -> "Basis":
        """Return the largest basis that so many events can train, in the columns that they have."""
        degrees = _DEGREES[max(fewest for fewest in _DEGREES if fewest <= events)]
        if not with_ratio:
            degrees = degrees._replace(mass_ratio=0)
        if not with_snr:
            degrees = degrees._replace(snr_excess=0)
        return cls(degrees)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of an array with an entry for every (i, j, k, l), whether it is kept or not."""
        return tuple(degree + 1 for degree in self.degrees)

    @cached_property
    def orders(self) -> tuple[Array, ...]:
        """The i, j, k and l of the products that are kept, each of shape ``(size,)``."""
        spent = np.zeros(self.shape)
        for order, degree in zip(np.indices(self.shape), self.degrees, strict=True):
            spent += order / max(degree, 1)
        return np.nonzero(spent <= _ORDER_BUDGET)

    @property
    def size(self) -> int:
        """The number of products that are kept."""
        return len(self.orders[0])

    def polynomials(self, arguments: Arguments) -> Polynomials:
        """Evaluate the factors, in the precision of the arguments."""
        values, changes = [], []
        by_argument = zip(arguments.value, arguments.change, self.degrees, strict=True)
        for x, x_change, degree in by_argument:
            polynomials = chebyshev.chebvander(x, degree).T
            derivatives = _differentiation(degree).astype(x.dtype) @ polynomials
            values.append(polynomials)
            changes.append(derivatives * x_change)
        value = PerArgument(*values)
        faintest = chebyshev.chebvander(arguments.snr_excess_at_threshold, self.degrees.snr_excess)
        return Polynomials(value, PerArgument(*changes), value._replace(snr_excess=faintest.T))

    def sum_of_functions(self, factors: PerArgument[Array], weight: Array) -> Array:
        """Return the sum over events of weight times B, shape ``(size,)``.

        Each B is a product of two pairs of factors, so one matrix product gives every sum.
        """
        first_pair = row_products(weight * factors.distance, factors.source_mass)
        second_pair = row_products(factors.mass_ratio, factors.snr_excess)
        return (first_pair @ second_pair.T).reshape(self.shape)[self.orders]

    def sum_of_products(self, factors: PerArgument[Array], weight: Array) -> Array:
        """Return the sum over events of weight^2 times B B^T, shape ``(size, size)``."""
        # Row by row, since a copy of each factor for every B would double the time.
        functions = np.tile(weight, (self.size, 1))
        for factor, orders in zip(factors, self.orders, strict=True):
            for function, order in zip(functions, orders, strict=True):
                function *= factor[order]
        return functions @ functions.T


@cache
def _differentiation(degree: int) -> Array:
    """Return the matrix that turns the polynomials P_0 to P_degree into their derivatives."""
    matrix = np.zeros((degree + 1, degree + 1))
    for order, polynomial in enumerate(np.eye(degree + 1)):
        derivative = chebyshev.chebder(polynomial)
        matrix[order, : len(derivative)] = derivative
    return matrix
