"""Counts of events in cells of the sky, for the test of odd structure and for maps.

A direction is projected onto the octahedron |x| + |y| + |z| = 1, each half of which is a square in
(x + y, x - y). HEALPix would do, but its look-up costs a third of a whole pass over the events.
"""

from functools import cache

import numpy as np

from dipole_infer._support.arrays import Array

SIDE = 64  # cells of 5 square degrees on average
CELLS = 2 * SIDE**2


def cell_of(direction: Array) -> Array:
    """Return the cell of each vector ``(3, n)``, of any length. Cell -1 - c faces cell c."""
    x, y, z = direction.astype(np.float32)
    # Just under half the side, so that a vector on the equator falls inside the square.
    scale = np.float32(SIDE / 2 - 1e-4) / (np.abs(x) + np.abs(y) + np.abs(z) + np.float32(1e-30))
    row, column = (np.floor(value * scale) + SIDE // 2 for value in (x + y, x - y))
    return (row * SIDE + column + (z < 0) * np.float32(SIDE**2)).astype(np.intp)


@cache
def cells() -> tuple[Array, Array]:
    """Return the cells' centres, as ICRS unit vectors ``(3, cells)``, and areas in steradians."""
    middles = (np.arange(SIDE) + 0.5) * 2 / SIDE - 1
    row, column = (values.ravel() for values in np.meshgrid(middles, middles, indexing="ij"))
    x, y = (row + column) / 2, (row - column) / 2
    north = np.array([x, y, 1 - np.abs(x) - np.abs(y)])
    points = np.hstack([north, -north[:, ::-1]])
    radius = np.linalg.norm(points, axis=0)
    return points / radius, (2 / SIDE) ** 2 / (2 * radius**3)
