"""Detection of rows that bring their own SNRs and errors, from another tool's network.

A Doppler factor delta divides a row's distance and masses, and multiplies its SNR by
delta^(slope / 2), where slope = 1/3 + A is the `Network.boost_slope` of the model. Its errors go as
1 / SNR. The SNR is an optimal one, as those tools' are, and gets no noise.

A row's SNR and errors hold for one direction as the detectors see it, so that direction stays.
Aberration acts as it does on the sky's density there, through the chance of keeping the row. To
move the row would carry the network's pattern along, and give a dipole that no real one has.
"""

from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.physics import boost, sky
from dipole_infer.physics.detection import SNR_BLUR
from dipole_infer.physics.fisher_errors import SHARPEST
from dipole_infer.physics.population_table import TableRows
from dipole_infer.physics.selection import Selection


class TableDetections(NamedTuple):
    """True values of ``n`` sources, as in `Detections`, and their errors, as in `TableRows`."""

    direction: Array
    distance: Array
    chirp_mass: Array
    total_mass: Array
    mass_ratio: Array
    snr: Array
    concentration: Array
    distance_error: Array
    chirp_mass_error: Array

    def select(self, rows: Array) -> "TableDetections":
        """Return those at the given indices."""
        return TableDetections(*(column.take(rows, axis=-1) for column in self))


def directions_of(random: np.random.Generator, rows: TableRows) -> Array:
    """Return the rows' own directions, or isotropic ones if they have none; shape ``(3, n)``."""
    if rows.right_ascension is None or rows.sin_declination is None:
        return sky.isotropic_directions(random, len(rows.weight))
    return _unit_vectors(rows.right_ascension, rows.sin_declination)


def turned_directions(random: np.random.Generator, rows: TableRows) -> Array:
    """Turn each row about the Earth's axis, and send half to the antipode; shape ``(3, n)``.

    A network's exposure keeps both symmetries, so the row's SNR and errors still hold.
    """
    size = len(rows.weight)
    if rows.sin_declination is None:
        return sky.isotropic_directions(random, size)
    hemisphere = random.choice([-1.0, 1.0], size)
    return _unit_vectors(2 * np.pi * random.random(size), hemisphere * rows.sin_declination)


def _unit_vectors(right_ascension: Array, sin_declination: Array) -> Array:
    cosine = np.sqrt(np.maximum(1 - sin_declination**2, 0))
    x, y = cosine * np.cos(right_ascension), cosine * np.sin(right_ascension)
    return np.array([x, y, sin_declination])


def nearness(uniform: Array) -> Array:
    """Return the factors by which the copies of rows are brought nearer, and made louder.

    A slow observer changes an SNR by a part in ten thousand, so few rows of a table would cross the
    threshold, or none, however often each was drawn. This spreads each row over `SNR_BLUR`,
    given a number on [0, 1) for each copy.
    """
    return np.exp(SNR_BLUR * (2 * uniform - 1))


def observed(
    selection: Selection,
    rows: TableRows,
    direction: Array,
    doppler: Array | float,
    nearer: Array | float = 1.0,
) -> TableDetections:
    """Return every row as it is seen. An error that the table lacks is the population's."""
    assert rows.snr is not None
    distance = selection.cosmology.luminosity_distance(rows.redshift)
    chirp, total = rows.mergers.detector_frame()
    slope = selection.network.boost_slope(chirp, total, selection.population.cutoff)
    louder = nearer * doppler ** (slope / 2)

    def error(column: Array | None, factor: Array, assumed: float) -> Array:
        return np.full(len(distance), assumed) if column is None else column * factor

    errors = selection.population.errors
    assumed_concentration = 1 / max(np.radians(errors.sky) ** 2, 1 / SHARPEST)
    return TableDetections(
        direction,
        distance=distance / (nearer * doppler),
        chirp_mass=chirp / doppler,
        total_mass=total / doppler,
        mass_ratio=rows.secondary / rows.primary,
        snr=rows.snr * louder,
        concentration=error(rows.concentration, louder**2, assumed_concentration),
        distance_error=error(rows.distance_error, 1 / louder, errors.distance),
        chirp_mass_error=error(rows.chirp_mass_error, 1 / louder, errors.chirp_mass),
    )


def doppler_and_chance(
    direction: Array, velocity: Array, intrinsic: Array, kinematics: boost.Kinematics
) -> tuple[Array, Array]:
    """Return delta for sources that are seen in these directions, and the chance of keeping each.

    Aberration makes the sky denser by delta^2, and under full kinematics events arrive faster by
    delta. A density dipole adds the factor 1 + D.n, for the direction n in the frame of the CMB.
    The chance is their product, over the most that it can be.
    """
    at_rest = boost.aberrated(-velocity, direction)
    doppler = boost.doppler_factor(velocity, at_rest)
    beta = np.linalg.norm(velocity)
    straight_ahead = np.sqrt((1 + beta) / (1 - beta))
    crowding = (doppler / straight_ahead) ** (3 if kinematics == "full" else 2)
    return doppler, crowding * boost.share_kept(intrinsic, at_rest)
