"""Running sums over events. They add across chunks, files and machines.

Every event has three features f: (1, distance, chirp mass) for the paper's estimators, or
(1, weight, response) for optimal weights. Each estimator, its response and its covariance are
linear or quadratic in f and in f times the direction, so their Gram matrix holds them all.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.events import Events
from dipole_infer.physics.selection import Selection
from dipole_infer.simulation.threshold import measured_terms

MAX_KEPT_EVENTS = 10_000  # small catalogues keep their events, for the sign-flip test
_BLOCK = 16_384  # events worked on at once: their products stay in the processor's cache

# The leading bits of a positive float are its logarithm, near enough: 32 bins to a factor of two.
_SHIFT = 47
_FIRST_BIN = int(np.float64(2.0**-12).view(np.int64) >> _SHIFT)
_BINS = 40 * 32
BIN_EDGES = ((np.arange(_BINS + 1, dtype=np.int64) + _FIRST_BIN) << _SHIFT).view(np.float64)


@dataclass(frozen=True, eq=False)
class Sums:
    """Named totals for one population. A total that only some chunks have is dropped on adding.

    Attributes:
        totals: Arrays that add.
        kept: The rows f and m of every event, shape ``(6, n)``, while there are few.
        partial: The names of the totals that were dropped.
    """

    totals: dict[str, Array]
    kept: Array | None = None
    partial: frozenset[str] = frozenset()

    def __add__(self, other: "Sums") -> "Sums":
        shared = self.totals.keys() & other.totals.keys()
        totals = {name: self.totals[name] + other.totals[name] for name in shared}
        kept = None
        if self.kept is not None and other.kept is not None:
            kept = np.hstack([self.kept, other.kept])
            kept = kept if kept.shape[1] <= MAX_KEPT_EVENTS else None
        dropped = self.totals.keys() ^ other.totals.keys()
        return Sums(totals, kept, self.partial | other.partial | dropped)

    def to_dict(self) -> dict[str, Any]:
        """Return plain values, for JSON."""
        totals = {name: total.tolist() for name, total in self.totals.items()}
        kept = None if self.kept is None else self.kept.tolist()
        return {"totals": totals, "kept": kept, "partial": sorted(self.partial)}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Sums":
        """Invert `to_dict`."""
        totals = {name: np.array(total) for name, total in values["totals"].items()}
        kept = None if values["kept"] is None else np.array(values["kept"])
        return cls(totals, kept, frozenset(values["partial"]))

    @property
    def events(self) -> int:
        """The number of events."""
        return round(self.totals["gram"][0, 0])

    def quantiles(self, name: str, probabilities: Array) -> Array:
        """Read quantiles of distance, chirp_mass or snr off its histogram."""
        counts = self.totals[name]
        cumulative = np.cumsum(counts) / counts.sum()
        levels = np.clip(probabilities, 1e-12, 1 - 1e-12)
        bins = np.searchsorted(cumulative, levels)
        short = (cumulative[bins] - levels) * counts.sum() / counts[bins]
        return BIN_EDGES[bins + 1] - short * np.diff(BIN_EDGES)[bins]


def _histogram(values: Array) -> Array:
    bins = np.ascontiguousarray(values, dtype=np.float64).view(np.int64) >> _SHIFT
    bins -= _FIRST_BIN
    if bins.min() < 0 or bins.max() >= _BINS:
        bins = bins.clip(0, _BINS - 1)
    return np.bincount(bins, minlength=_BINS)


def paper_features(events: Events) -> Array:
    """Return 1, distance and chirp mass, shape ``(3, n)``. A missing column is all ones."""
    features = np.ones((3, len(events)))
    for row, column in enumerate((events.distance, events.chirp_mass), start=1):
        if column is not None:
            features[row] = column
    return features


def _pair_products(rows: Array) -> Array:
    """Return the products of (1, *rows) in pairs, ordered as in `numpy.triu_indices`."""
    size, events = rows.shape
    products = np.empty(((size + 1) * (size + 2) // 2, events))
    products[0], products[1 : size + 1] = 1, rows
    start = size + 1
    for first, row in enumerate(rows):
        np.multiply(row, rows[first:], out=products[start : start + size - first])
        start += size - first
    return products


def _pair_numbers(size: int, members: list[int]) -> Array:
    """Return where `_pair_products` puts the product of each two of ``members``."""
    numbers = np.zeros((size, size), int)
    numbers[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
    return np.maximum(numbers, numbers.T)[np.ix_(members, members)]


# Each row of the Gram matrix is one of (1, x, y, z) times one of the three features.
_GRAM_ENTRIES = (
    _pair_numbers(4, [0, 0, 0, 1, 2, 3, 1, 2, 3, 1, 2, 3]),
    _pair_numbers(3, [0, 1, 2, 0, 0, 0, 1, 1, 1, 2, 2, 2]),
)


def _gram(features: Array, direction: Array) -> Array:
    """Return the Gram matrix of f and f (x) m, from the 60 of its 144 entries that differ."""
    moments = np.zeros((10, 6))
    for start in range(0, direction.shape[1], _BLOCK):
        block = slice(start, start + _BLOCK)
        moments += _pair_products(direction[:, block]) @ _pair_products(features[1:, block]).T
    return moments[_GRAM_ENTRIES]


def accumulate(
    events: Events, features: Array, selection: Selection | None = None, nside: int | None = None
) -> Sums:
    """Sum one chunk.

    The totals are ``gram``, of the 12 rows f and f (x) m; histograms named after the columns; and,
    where they apply, ``pixels`` (f in each NESTED pixel) and ``threshold`` and
    ``threshold_squared`` (t f and its outer square, with t the measured threshold term).
    """
    totals = {"gram": _gram(features, events.direction)}
    for name in ("distance", "chirp_mass"):
        if (column := getattr(events, name)) is not None:
            totals[name] = _histogram(column)
    if nside is not None:
        import healpy

        pixel = healpy.vec2pix(nside, *events.direction, nest=True)
        totals["pixels"] = np.array([np.bincount(pixel, row, 12 * nside**2) for row in features])
    if selection is not None:
        totals |= _threshold_totals(events, features, selection)
    few = len(events) <= MAX_KEPT_EVENTS
    return Sums(totals, np.vstack([features, events.direction]) if few else None)


def _threshold_totals(events: Events, features: Array, selection: Selection) -> dict[str, Array]:
    snr = events.snr
    if snr is None or events.chirp_mass is None or not np.isfinite(snr).all():
        return {}
    threshold = selection.network.snr_threshold
    near = np.flatnonzero(snr < threshold + 1)
    # The margin forgives an SNR that was rounded to two decimals.
    below = snr[near] < threshold - 0.005
    near = near[~below]
    weighted = features[:, near] * measured_terms(selection, events.select(near))
    return {
        "snr": _histogram(snr),
        "below_threshold": np.array(below.sum()),
        "threshold": weighted.sum(axis=1),
        "threshold_squared": weighted @ weighted.T,
    }
