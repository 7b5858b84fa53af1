"""Reduce a HEALPix sky map to its mean direction and its median distance."""

from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.columns import weighted_median
from dipole_infer.catalogue.formats import limits
from dipole_infer.catalogue.formats.fits import FitsExtension
from dipole_infer.catalogue.formats.table import decoding
from dipole_infer.catalogue.headings import known_unit, unit_size
from dipole_infer.catalogue.wording import listing
from dipole_infer.physics import sky

# The columns that give the distribution of distance towards each pixel.
_LAYERS = ("DISTMU", "DISTSIGMA")
_EQUATORIAL = ("C", "Q", "CELESTIAL", "EQUATORIAL", "ICRS")
_FINEST_ORDER = 29  # nside = 2^order
_UNSEEN = -1e30  # HEALPix marks a pixel without data by -1.6375e30.
# Lines of sight that stand for a whole map in the distribution of distance.
_SIGHT_LINES = 1024
_STEPS_A_LINE = 128


class _Pixels(NamedTuple):
    """Some pixels of a map, in arrays of shape (n,).

    Attributes:
        nside: The resolution: one number for a flat map, and one a pixel for a multi-order map.
        number: Each pixel's number at its resolution.
        probability: The probability in each, up to a factor that is the same for the whole map.
        cells: Every column as stored, by heading.
    """

    nside: Any
    number: Array
    probability: Array
    cells: dict[str, Array]


def summarise_map(
    extension: FitsExtension, *, with_distance: bool
) -> tuple[dict, dict[str, Array]]:
    """Read a flat or multi-order map in one pass, in bounded memory.

    Return its record for `Reading.inputs`; and the posterior mean of the ICRS unit vector and any
    median distance in Mpc, as in `Rows.values`.
    """
    label = str(extension.path)
    with decoding(label, "a sky map"), np.errstate(all="ignore"):
        # FITS ignores case, so each heading is looked up by its capitals.
        names = {name.upper(): name for name in extension.units}
        ordering, galactic = _ordering_and_frame(extension, names)
        column = _probability_column(label, names)
        has_layers = all(name in names for name in _LAYERS)
        layers = [names[name] for name in _LAYERS] if with_distance and has_layers else []

        total = 0.0
        vector_sum = np.zeros(3)
        sight_lines = []
        for pixels in _read_pixels(extension, names, column):
            if not np.all(np.isfinite(pixels.probability) & (pixels.probability >= 0)):
                raise InputError(
                    f"{label}: column {column!r} has negative or non-finite probabilities, so it "
                    "is damaged or is not a sky map. Download the event's map again."
                )
            total += pixels.probability.sum()
            vector_sum += _vector_sum(pixels, nested=ordering != "RING")
            if layers:
                mu, sigma = (pixels.cells[name] for name in layers)
                sight_lines.append(_thinned(np.array([pixels.probability, mu, sigma])))
        if not 0 < total < np.inf:
            raise InputError(f"{label}: the map holds no probability. Download it again.")

        direction = (sky.from_galactic(vector_sum) if galactic else vector_sum) / total
        values = {"direction": direction[:, None]}
        axes = "Galactic" if galactic else "equatorial"
        descriptions = {"direction": f"mean unit vector under {column!r}, {ordering}, {axes}"}

        distance = _median_distance(np.hstack(sight_lines)) if sight_lines else None
        if distance is not None:
            unit = known_unit(extension.units[names["DISTMU"]] or "Mpc")
            in_mpc = unit_size(unit, "distance") if unit else None
            if in_mpc is None:
                raise InputError(f"{label}: DISTMU is in an unknown unit. Give it in Mpc.")
            values["distance"] = np.array([distance * in_mpc])
            descriptions["luminosity_distance"] = f"median under the distance layers, in {unit}"
    kind = "multi-order sky map" if ordering == "NUNIQ" else "flat sky map"
    return {"path": label, "format": kind, "columns": descriptions}, values


def _ordering_and_frame(extension: FitsExtension, names: dict[str, str]) -> tuple[str, bool]:
    """Return how the pixels are numbered, and whether their frame is Galactic."""
    label, header = str(extension.path), extension.header
    ordering = "NUNIQ" if "UNIQ" in names else str(header.get("ORDERING", "")).upper()
    frame = str(header.get("COORDSYS") or "C").upper()
    if ordering not in ("NUNIQ", "NESTED", "NEST", "RING"):
        raise InputError(f"{label}: the header must give ORDERING as RING or NESTED. Add it.")
    if frame not in (*_EQUATORIAL, "G", "GALACTIC"):
        raise InputError(
            f"{label}: COORDSYS is {frame!r}. Rotate the map to equatorial (C) or Galactic (G) "
            "coordinates."
        )
    return ordering, frame not in _EQUATORIAL


def _probability_column(label: str, names: dict[str, str]) -> str:
    """Return the heading of the probabilities: a usual one, or else the only one there is."""
    for name in ("PROBDENSITY", "PROB", "PROBABILITY"):
        if name in names:
            return names[name]
    others = [name for upper, name in names.items() if upper not in ("UNIQ", "PIXEL")]
    if len(others) != 1:
        raise InputError(
            f"{label} is a HEALPix map with columns {listing(others)}, and none is PROB or "
            "PROBDENSITY. Give the sky map of a gravitational-wave event."
        )
    return others[0]


def _read_pixels(extension: FitsExtension, names: dict[str, str], column: str) -> Iterator[_Pixels]:
    """Yield a map's pixels in blocks, given the heading of its probabilities."""
    label, header = str(extension.path), extension.header
    size = header["NAXIS1"] * header["NAXIS2"]  # bytes in a row, times rows
    limits.enforce(label, "the decompressed size in bytes", size, limits.MAP_BYTES)
    pieces = extension.pieces()
    first = next(pieces)
    # A row of the table may hold many pixels. healpy writes 1024.
    count = header["NAXIS2"] * first[column][0].size
    # Without a column of their numbers, the pixels are all there, in order.
    numbered_by = names.get("UNIQ") or names.get("PIXEL")
    multi_order = "UNIQ" in names
    if multi_order:
        limits.enforce(label, "the number of tiles", count, limits.MAP_TILES)
    else:
        nside = _flat_nside(extension, count, whole_sky=numbered_by is None)

    start = 0
    for piece in chain([first], pieces):
        cells = {name: np.ma.filled(values, 0).ravel() for name, values in piece.items()}
        probability = np.where(cells[column] < _UNSEEN, 0.0, cells[column].astype(float))
        if numbered_by:
            number = cells[numbered_by].astype(np.int64)
        else:
            number = np.arange(start, start + len(probability))
        start += len(probability)
        if multi_order:
            order, number = _from_uniq(number)
            if column.upper() not in ("PROB", "PROBABILITY"):
                # It is a density per steradian, and a tile covers 4 pi / (12 nside^2).
                probability = probability * (np.pi / 3 / 4.0**order)
            yield _Pixels(2**order, number, probability, cells)
        else:
            if number.min() < 0 or number.max() >= 12 * nside**2:
                raise ValueError("PIXEL holds numbers that are not in the map")
            yield _Pixels(nside, number, probability, cells)


def _flat_nside(extension: FitsExtension, count: int, *, whole_sky: bool) -> int:
    """Return the resolution of a flat map of ``count`` pixels. The whole sky has 12 nside^2."""
    header = extension.header
    nside = header.get("NSIDE") or round((count / 12) ** 0.5)
    limits.enforce(str(extension.path), "the map's NSIDE", nside, limits.MAP_NSIDE)
    nested = str(header["ORDERING"]).upper() != "RING"
    count_fits = count == 12 * nside**2 if whole_sky else count <= 12 * nside**2
    # A nested map's nside is a power of two, which shares no bit with the number below it.
    if nside < 1 or not count_fits or (nested and nside & (nside - 1)):
        raise ValueError(f"{count:,} pixels do not make a map of NSIDE {nside}")
    return nside


def _from_uniq(uniq: Array) -> tuple[Array, Array]:
    """Return each tile's order and nested pixel number, from UNIQ = 4^(order + 1) + number."""
    # A search is exact, where floating-point logarithms misplace the finest tiles.
    first_of_order = 4 ** np.arange(1, _FINEST_ORDER + 3)
    order = np.searchsorted(first_of_order, uniq, side="right") - 1
    if order.min() < 0 or order.max() > _FINEST_ORDER:
        raise ValueError("UNIQ holds numbers that are not HEALPix tiles")
    return order, uniq - first_of_order[order]


def _vector_sum(pixels: _Pixels, *, nested: bool) -> Array:
    """Return the sum of probability times unit vector, shape (3,), in the map's own frame."""
    import healpy

    possible = np.flatnonzero(pixels.probability)
    nside = pixels.nside if np.isscalar(pixels.nside) else pixels.nside[possible]
    vectors = healpy.pix2vec(nside, pixels.number[possible], nest=nested)
    return np.array(vectors) @ pixels.probability[possible]


def _thinned(lines: Array) -> Array:
    """Return at most `_SIGHT_LINES` usable lines of sight, with the same distribution of distance.

    ``lines`` has shape (3, n), with rows of probability, mu and sigma. They are sorted by mu, and
    drawn at even steps of probability, so that each that is drawn stands for one step.
    """
    probability, _, sigma = lines
    lines = lines[:, (probability > 0) & (sigma > 0) & np.isfinite(lines).all(axis=0)]
    if lines.shape[1] <= _SIGHT_LINES:
        return lines
    _, mu, _ = lines
    probability, mu, sigma = lines[:, np.argsort(mu)]
    cumulative = np.cumsum(probability)
    step = cumulative[-1] / _SIGHT_LINES
    drawn = np.searchsorted(cumulative, step * (np.arange(_SIGHT_LINES) + 0.5))
    return np.array([np.full(_SIGHT_LINES, step), mu[drawn], sigma[drawn]])


def _median_distance(lines: Array) -> float | None:
    """Return the median distance over some lines of sight, in the unit of mu, if they give one.

    Along one line the density is p(r) ~ r^2 Normal(r; mu, sigma), as in ligo.skymap. So

        d ln p / dr = 2 / r - (r - mu) / sigma^2, which is zero at the mode, and
        d^2 ln p / dr^2 = -(2 / r^2 + 1 / sigma^2), which is -1 / width^2 there.

    Each line gets a grid around its own mode, which stays accurate however negative mu is.
    """
    probability, mu, sigma = _thinned(lines)
    if not len(probability):
        return None
    mode = (mu + np.sqrt(mu**2 + 8 * sigma**2)) / 2
    width = 1 / np.sqrt(2 / mode**2 + 1 / sigma**2)
    near = np.maximum(mode - 6 * width, 0)
    far = mode + 10 * width  # The far tail is the longer.
    # The grids are staggered, or similar lines would all have their steps in the same places.
    # Multiples of the golden ratio spread the offsets evenly.
    stagger = (0.5 + np.arange(len(mode)) * (np.sqrt(5) - 1) / 2) % 1
    steps = np.arange(_STEPS_A_LINE)[:, None] + stagger
    distance = near + (far - near) * steps / _STEPS_A_LINE  # shape (steps, lines)
    log_density = 2 * np.log(distance) - ((distance - mu) / sigma) ** 2 / 2
    density = np.exp(log_density - log_density.max(axis=0))
    weight = probability * density / density.sum(axis=0)
    median = weighted_median(distance.ravel(), weight.ravel())
    return median if 0 < median < np.inf else None
