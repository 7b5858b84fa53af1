"""Counts of events in cells of the sky, for the test of odd structure and for maps.

A direction is projected from the centre onto the octahedron |x| + |y| + |z| = 1. Seen from a pole,
each half of that is the square |x + y| <= 1, |x - y| <= 1, which is cut into rows and columns. The
northern cells come first. Cell -1 - c faces cell c, so reversing an array gives the antipodes.

HEALPix would do, but its look-up costs a third of a whole pass over the events. Saved fits hold
their counts in these cells, so the grid must not change.
"""

from functools import cache

import numpy as np

from dipole_infer._support.arrays import Array

SIDE = 64  # cells of 5 square degrees on average
CELLS = 2 * SIDE**2


def cell_of(direction: Array) -> Array:
    """Return the cell of each vector ``(3, n)``, of any length."""
    x, y, z = direction.astype(np.float32)
    taxicab_length = np.abs(x) + np.abs(y) + np.abs(z) + np.float32(1e-30)
    # Just under half the side, so that a vector on the equator falls inside the square.
    scale = np.float32(SIDE / 2 - 1e-4) / taxicab_length
    row = np.floor((x + y) * scale) + SIDE // 2
    column = np.floor((x - y) * scale) + SIDE // 2
    return (row * SIDE + column).astype(np.intp) + (z < 0) * SIDE**2


@cache
def cells() -> tuple[Array, Array]:
    """Return the cells' centres, as ICRS unit vectors ``(3, cells)``, and areas in steradians.

    A cell covers dx dy = (2 / SIDE)^2 / 2. On a face of the octahedron, at the distance r from the
    centre, that subtends the solid angle dx dy / r^3.
    """
    middles = (np.arange(SIDE) + 0.5) * 2 / SIDE - 1
    row, column = np.repeat(middles, SIDE), np.tile(middles, SIDE)
    x, y = (row + column) / 2, (row - column) / 2
    north = np.array([x, y, 1 - np.abs(x) - np.abs(y)])
    points = np.hstack([north, -north[:, ::-1]])
    radius = np.linalg.norm(points, axis=0)
    return points / radius, (2 / SIDE) ** 2 / (2 * radius**3)
