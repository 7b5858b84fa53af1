"""Reduce a HEALPix sky map to its mean direction and its median distance."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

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

_LAYERS = ("DISTMU", "DISTSIGMA")
_EQUATORIAL = ("C", "Q", "CELESTIAL", "EQUATORIAL", "ICRS")
_FINEST_ORDER = 29
_UNSEEN = -1e30
# Lines of sight that stand for a whole map in the distribution of distance.
_SIGHT_LINES = 1024


def summarise_map(
    extension: FitsExtension, *, with_distance: bool
) -> tuple[dict, dict[str, Array]]:
    """Read a flat or multi-order map in one pass, in bounded memory.

    Return its record for `Reading.inputs`; and the posterior mean of the ICRS unit vector and any
    median distance in Mpc, as in `Rows.values`.
    """
    import healpy

    label, header = str(extension.path), extension.header
    with decoding(label, "a sky map"), np.errstate(all="ignore"):
        names = {name.upper(): name for name in extension.units}
        ordering = "NUNIQ" if "UNIQ" in names else str(header.get("ORDERING", "")).upper()
        frame = str(header.get("COORDSYS") or "C").upper()
        if ordering not in ("NUNIQ", "NESTED", "NEST", "RING"):
            raise InputError(f"{label}: the header must give ORDERING as RING or NESTED. Add it.")
        if frame not in (*_EQUATORIAL, "G", "GALACTIC"):
            raise InputError(
                f"{label}: COORDSYS is {frame!r}. Rotate the map to equatorial (C) or Galactic (G) "
                "coordinates."
            )
        column = _probability_column(label, names)
        layers = [names[name] for name in _LAYERS if with_distance and name in names]
        total, moment, sight_lines = 0.0, np.zeros(3), []
        for nside, pixel, mass, cells in _pixels(extension, names, column):
            if not np.all(np.isfinite(mass) & (mass >= 0)):
                raise InputError(
                    f"{label}: column {column!r} has negative or non-finite probabilities, so it "
                    "is damaged or is not a sky map. Download the event's map again."
                )
            held = np.flatnonzero(mass)
            sides = nside if np.isscalar(nside) else nside[held]
            vectors = healpy.pix2vec(sides, pixel[held], nest=ordering != "RING")
            total, moment = total + mass.sum(), moment + np.array(vectors) @ mass[held]
            if len(layers) == len(_LAYERS):
                sight_lines.append(_thin(np.array([mass, *(cells[name] for name in layers)])))
        if not 0 < total < np.inf:
            raise InputError(f"{label}: the map holds no probability. Download it again.")
        galactic = frame not in _EQUATORIAL
        direction = (sky.from_galactic(moment) if galactic else moment) / total
        axes = "Galactic" if galactic else "equatorial"
        columns = {"direction": f"mean unit vector under {column!r}, {ordering}, {axes}"}
        distance = _median_distance(np.hstack(sight_lines)) if sight_lines else None
        values = {"direction": direction[:, None]}
        if distance is not None:
            unit = known_unit(extension.units[layers[0]] or "Mpc")
            size = unit and unit_size(unit, "distance")
            if not size:
                raise InputError(f"{label}: DISTMU is in an unknown unit. Give it in Mpc.")
            values["distance"] = np.array([distance * float(size)])
            columns["luminosity_distance"] = f"median under the distance layers, in {unit}"
    kind = "multi-order sky map" if ordering == "NUNIQ" else "flat sky map"
    return {"path": label, "format": kind, "columns": columns}, values


def _probability_column(label: str, names: dict[str, str]) -> str:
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


def _pixels(
    extension: FitsExtension, names: dict[str, str], column: str
) -> Iterator[tuple[Any, Array, Array, dict[str, Array]]]:
    """Yield each block's nside, pixel numbers, probability in each pixel, and further layers."""
    label, header = str(extension.path), extension.header
    index = names.get("UNIQ") or names.get("PIXEL")
    size = header["NAXIS1"] * header["NAXIS2"]
    limits.enforce(label, "the decompressed size in bytes", size, limits.MAP_BYTES)
    pieces = extension.pieces()
    first = next(pieces)
    count = header["NAXIS2"] * first[column][0].size
    nside = None
    if "UNIQ" in names:
        limits.enforce(label, "the number of tiles", count, limits.MAP_TILES)
    else:
        nside = header.get("NSIDE") or round((count / 12) ** 0.5)
        limits.enforce(label, "the map's NSIDE", nside, limits.MAP_NSIDE)
        nested = str(header["ORDERING"]).upper() != "RING"
        fitting = count <= 12 * nside**2 if index else count == 12 * nside**2
        if nside < 1 or not fitting or (nested and nside & (nside - 1)):
            raise ValueError(f"{count:,} pixels do not make a map of NSIDE {nside}")
    start = 0
    for piece in chain([first], pieces):
        cells = {name: np.ma.filled(values, 0).ravel() for name, values in piece.items()}
        mass = np.where(cells[column] < _UNSEEN, 0.0, cells[column].astype(float))
        pixel = cells[index].astype(np.int64) if index else np.arange(start, start + len(mass))
        start += len(mass)
        sides = nside
        if nside is None:
            # UNIQ = 4 nside^2 + pixel. Floating-point logarithms misplace the finest tiles.
            firsts = 4 ** np.arange(1, _FINEST_ORDER + 3)
            order = np.searchsorted(firsts, pixel, side="right") - 1
            if order.min() < 0 or order.max() > _FINEST_ORDER:
                raise ValueError("UNIQ holds numbers that are not HEALPix tiles")
            sides, pixel = 2**order, pixel - firsts[order]
            if column.upper() not in ("PROB", "PROBABILITY"):
                mass = mass * (np.pi / 3 / 4.0**order)
        elif pixel.min() < 0 or pixel.max() >= 12 * nside**2:
            raise ValueError("PIXEL holds numbers that are not in the map")
        yield sides, pixel, mass, cells


def _thin(lines: Array) -> Array:
    """Draw lines of sight, rows (probability, mu, sigma), at even steps of probability."""
    lines = lines[:, (lines[0] > 0) & (lines[2] > 0) & np.isfinite(lines).all(axis=0)]
    if lines.shape[1] <= _SIGHT_LINES:
        return lines
    lines = lines[:, np.argsort(lines[1])]
    cumulative = np.cumsum(lines[0])
    step = cumulative[-1] / _SIGHT_LINES
    lines = lines[:, np.searchsorted(cumulative, step * (np.arange(_SIGHT_LINES) + 0.5))]
    lines[0] = step
    return lines


def _median_distance(lines: Array) -> float | None:
    """Along a line of sight the density is r^2 Normal(r; mu, sigma), as in ligo.skymap."""
    probability, mu, sigma = _thin(lines)
    if not len(probability):
        return None
    # Each line gets a grid around its own mode, which stays accurate however negative mu is.
    mode = (mu + np.sqrt(mu**2 + 8 * sigma**2)) / 2
    width = 1 / np.sqrt(2 / mode**2 + 1 / sigma**2)
    near = np.maximum(mode - 6 * width, 0)
    # The grids are staggered, or similar lines would all have their steps in the same places.
    stagger = (0.5 + np.arange(len(mode)) * (np.sqrt(5) - 1) / 2) % 1
    radius = near + (mode + 10 * width - near) * (np.arange(128)[:, None] + stagger) / 128
    log_density = 2 * np.log(radius) - ((radius - mu) / sigma) ** 2 / 2
    density = np.exp(log_density - log_density.max(axis=0))
    weight = (probability * density / density.sum(axis=0)).ravel()
    median = weighted_median(radius.ravel(), weight)
    return median if 0 < median < np.inf else None
