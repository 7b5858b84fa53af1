"""A population's sources: weighted rows of redshift and masses, and a way to draw from them.

Everything that depends on which mergers there are goes through `Sources`. Counts and alphas are
sums over its rows, and mocks are draws from its `Sampler`. It knows nothing of detectors.

`SourceTable` holds its rows in memory, and `formula_sources.FormulaSources` computes them. Any
other kind is a subclass with a `rows` method, given to a `Population` as its ``own_sources``.

Masses are in the source frame, in solar masses.
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.physics.masses import chirp_mass

HIGHEST_REDSHIFT = 100.0  # as for the formula's z_max


class Mergers(NamedTuple):
    """Some mergers, as arrays that broadcast together. The primary is the heavier body."""

    redshift: Array
    primary: Array
    secondary: Array

    def detector_frame(self) -> tuple[Array, Array]:
        """Return the chirp mass and the total mass as an observer at rest has them."""
        redshift, primary, secondary = self
        chirp = (1 + redshift) * chirp_mass(primary, secondary)
        return chirp, (1 + redshift) * (primary + secondary)


class Rows(NamedTuple):
    """``n`` mergers that stand for a whole population, detected or not. All have shape ``(n,)``.

    The mean of f over the population is sum(weight f) / sum(weight).

    Attributes:
        weight: The mergers that a row stands for, over the whole sky and in one observed year.
            If its `Population` has a ``local_rate``, that multiplies them.
    """

    redshift: Array
    primary: Array
    secondary: Array
    weight: Array

    @property
    def mergers(self) -> Mergers:
        """The rows without their weights."""
        return Mergers(self.redshift, self.primary, self.secondary)


# The most SNR^2 that each of some mergers could have, in the network that is being simulated.
Loudness: TypeAlias = Callable[[Mergers], Array]


class Sampler(ABC):
    """Turns uniform random numbers into mergers, and says which of those are too faint to draw.

    The O3 network sees one BBH in 1e3 and one BNS in 2e5, so a simulator cannot afford to draw them
    all. A sampler therefore lays its population out in a unit cube, with the faint ones deepest.
    The cube's axes are ``first``, ``second`` (not shown) and ``depth``:

        depth 1 +-----+-----+-----+-----+
                |   too faint     +-----+  <- the horizon of the last slice
                |           +-----+     |
                +-----+-----+   drawn   |
              0 +-----+-----+-----+-----+
                0         first         1

    The first axis is cut into equal slices, each with a horizon of its own. To choose a slice in
    proportion to its horizon, and then a uniform point within it, is to draw from the population
    with the hopeless mergers left out.
    """

    @abstractmethod
    def mergers(self, first: Array, second: Array, depth: Array) -> Mergers:
        """Map points of the unit cube to mergers, so that uniform points give the population."""

    @abstractmethod
    def horizons(self, needed: Array) -> Array:
        """Return the depths beyond which every merger's `Loudness` is below ``needed``.

        Args:
            needed: Values of SNR^2, shape ``(n,)``.

        Returns:
            Depths from 0 to 1, shape ``(n, slices)``. One that is too deep only wastes draws.
        """


class Sources(ABC):
    """All the mergers of one population. Only `rows` is required: the rest follows from them."""

    @abstractmethod
    def rows(self) -> Rows:
        """Return weighted rows that stand for the population, the same at every call."""

    def sampler(self, loudness: Loudness) -> Sampler:
        """Return a way to draw mergers. By default they are the rows, in proportion to weight."""
        return _RowSampler(self.rows(), loudness)

    def highest_redshift(self) -> float:
        """Return a redshift that no drawn merger exceeds."""
        return float(self.rows().redshift.max())

    def key(self) -> dict[str, Any]:
        """Return plain values that tell these sources from any others, for caches and banks."""
        return {"digest": _digest(self.rows())}


class SourceTable(Sources):
    """Sources that are given as `Rows`, which are checked and copied. One weight may serve all.

    Raises:
        InputError: If the columns cannot be mergers.
    """

    def __init__(
        self, redshift: ArrayLike, primary: ArrayLike, secondary: ArrayLike, weight: ArrayLike = 1.0
    ) -> None:
        if np.ndim(weight) == 0:
            weight = np.full(np.shape(redshift), weight)
        columns = [np.array(column, float) for column in (redshift, primary, secondary, weight)]
        for column in columns:
            column.flags.writeable = False  # so that the digest stays true
        self._rows = Rows(*columns)
        _check(self._rows)

    def rows(self) -> Rows:
        return self._rows

    def key(self) -> dict[str, Any]:
        return {"digest": self._digest}

    @cached_property
    def _digest(self) -> str:
        return _digest(self._rows)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sources) and self.key() == other.key()

    def __repr__(self) -> str:
        return f"<SourceTable of {len(self._rows.weight):,} rows>"


def _check(rows: Rows) -> None:
    if rows.redshift.ndim != 1 or any(column.shape != rows.redshift.shape for column in rows):
        raise InputError("The columns of a table of sources must be flat, and of one length.")
    requirements = {
        "finite values": np.isfinite(rows).all(axis=0),
        f"a redshift above 0 and at most {HIGHEST_REDSHIFT:g}": (
            (rows.redshift > 0) & (rows.redshift <= HIGHEST_REDSHIFT)
        ),
        "positive masses": rows.secondary > 0,
        "the heavier mass as its primary": rows.primary >= rows.secondary,
        "a weight of 0 or more": rows.weight >= 0,
    }
    for requirement, met in requirements.items():
        if not met.all():
            raise InputError(
                f"Each source needs {requirement}. Mend the row at index {np.argmin(met)}, "
                "and any like it."
            )
    if not rows.weight.any():
        raise InputError("A table of sources needs at least one row with a weight above 0.")


def _digest(rows: Rows) -> str:
    """Hash the values, whatever their type and the machine's byte order."""
    return hashlib.sha256(np.array(rows, dtype="<f8").tobytes()).hexdigest()


class _RowSampler(Sampler):
    """Draws rows, with replacement.

    They are stacked along the depth from the loudest to the faintest, each as thick as its share
    of the weight. So there is one slice, and a point's other two coordinates are not needed.
    """

    def __init__(self, rows: Rows, loudness: Loudness) -> None:
        snr_squared = loudness(rows.mergers)
        order = np.argsort(-snr_squared, kind="stable")
        self._mergers = Mergers(*(column[order] for column in rows.mergers))
        self._snr_squared = snr_squared[order]
        running_weight = np.cumsum(rows.weight[order], dtype=float)
        # Row i lies between edges i and i + 1.
        self._edges = np.concatenate([[0], running_weight / running_weight[-1]])

    def mergers(self, first: Array, second: Array, depth: Array) -> Mergers:
        row = np.searchsorted(self._edges[1:-1], depth, "right")
        return Mergers(*(column[row] for column in self._mergers))

    def horizons(self, needed: Array) -> Array:
        loud_enough = np.searchsorted(-self._snr_squared, -needed, "right")
        return self._edges[loud_enough, None]
