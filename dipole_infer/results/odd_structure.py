"""The null test of the sky: exposure is even, and motion adds nothing odd but a dipole.

A cell at n that holds N+ events, and faces one with N-, then has

    N+ - N- = (N+ + N-) delta.n,    with a variance of N+ + N-

for one vector delta, whatever the exposure. A hole or a one-sided cut breaks that.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.estimators.isotropy import chi_squared_p_value
from dipole_infer.estimators.summing import sky_grid
from dipole_infer.physics import sky
from dipole_infer.results.summary import OddStructure, Patch

RADII = (3.0, 5.0, 8.0, 13.0, 21.0, 34.0)  # of the patches, in degrees
_SPACING = 0.7  # between their centres, in radii
# Under uneven exposure the threshold term varies over the sky, and with it the dipole's strength.
# So this share of the dipole is allowed for, up to a dipole that no motion of ours could make.
_ALLOWANCE, _LARGEST_DIPOLE = 0.1, 0.5
_PLAUSIBLE_DIPOLE = 0.15  # that of the counts at v/c = 0.05
_HALF = sky_grid.CELLS // 2


class _Patches(NamedTuple):
    """Discs, and the northern cells in each (``sign`` 1) or in its antipode (-1)."""

    centre: Array
    radius: Array
    patch: Array
    cell: Array
    sign: Array


@cache
def _patches() -> _Patches:
    cells = sky_grid.cells()[0][:, :_HALF].astype(np.float32)
    parts, count = [], 0
    for radius in RADII:
        centres = sky.even_directions(round(4 * np.pi / np.radians(_SPACING * radius) ** 2))
        centres = centres[:, centres[2] > 0]
        cosines = centres.T.astype(np.float32) @ cells
        inside = np.flatnonzero(np.abs(cosines) > np.float32(np.cos(np.radians(radius))))
        patch, cell = np.divmod(inside, _HALF)
        radii = np.full(len(cosines), radius)
        parts.append((centres, radii, count + patch, cell, np.sign(cosines.flat[inside])))
        count += len(cosines)
    return _Patches(*(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)))


def _octupoles(direction: Array) -> Array:
    """Return the seven real harmonics of l = 3, each with a mean square of 1."""
    x, y, z = direction
    return np.array(
        [
            np.sqrt(7 / 4) * z * (5 * z * z - 3),
            np.sqrt(21 / 8) * x * (5 * z * z - 1),
            np.sqrt(21 / 8) * y * (5 * z * z - 1),
            np.sqrt(105 / 4) * z * (x * x - y * y),
            np.sqrt(105) * x * y * z,
            np.sqrt(35 / 8) * x * (x * x - 3 * y * y),
            np.sqrt(35 / 8) * y * (3 * x * x - y * y),
        ]
    )


def odd_structure(counts: Array) -> OddStructure:
    """Test the counts in the cells of `sky_grid`, once their own dipole is taken off."""
    from scipy.special import ndtr

    direction = sky_grid.cells()[0][:, :_HALF]
    north, south = counts[:_HALF], counts[::-1][:_HALF]
    total = north + south
    dipole_covariance = np.linalg.pinv((total * direction) @ direction.T)
    dipole = dipole_covariance @ direction @ (north - south)
    residual = north - south - total * (dipole @ direction)
    allowed = _ALLOWANCE * min(float(np.linalg.norm(dipole)), _LARGEST_DIPOLE)

    harmonics = _octupoles(direction)
    overlap, gram = (total * harmonics) @ direction.T, (total * harmonics) @ harmonics.T
    covariance = gram - overlap @ dipole_covariance @ overlap.T
    # A dipole's mean square is a third of its length's, and is shared here among seven harmonics.
    covariance += allowed**2 / 21 * covariance @ covariance
    octupole = harmonics @ residual
    chi_squared = float(octupole @ np.linalg.pinv(covariance, rcond=1e-9) @ octupole)

    patches = _patches()

    def summed(values: Array, *, odd: bool) -> Array:
        terms = values[patches.cell] * (patches.sign if odd else 1)
        return np.bincount(patches.patch, terms, len(patches.radius))

    events = summed(total, odd=False)
    overlap = np.array([summed(row, odd=True) for row in total * direction])
    variance = (
        events - ((dipole_covariance @ overlap) * overlap).sum(axis=0) + (allowed * events) ** 2
    )
    spread = np.sqrt(np.maximum(variance, 1))
    scores = summed(residual, odd=True) / spread
    # A large hole makes a large dipole, which must not be taken off when saying where it is.
    plausible = dipole * _PLAUSIBLE_DIPOLE / max(np.linalg.norm(dipole), _PLAUSIBLE_DIPOLE)
    difference = summed(north - south, odd=True)
    asymmetry = (difference - plausible @ overlap) / spread
    worst = np.abs(asymmetry).argmax()
    side = -1 if asymmetry[worst] > 0 else 1  # the one that lacks events: a hole is the usual cause
    excess = side * difference[worst]
    ra, dec = sky.degrees(side * patches.centre[:, worst])
    return OddStructure(
        p_octupole=chi_squared_p_value(chi_squared, len(harmonics)),
        # Bonferroni's bound, over every patch of every size.
        p_patches=min(1.0, 2 * len(scores) * ndtr(-np.abs(scores).max())),
        worst_patch=Patch(
            ra=ra,
            dec=dec,
            radius=patches.radius[worst],
            events=round((events[worst] + excess) / 2),
            opposite=round((events[worst] - excess) / 2),
        ),
    )
