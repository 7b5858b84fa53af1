"""Masks on the sky, made even: with each masked direction goes its antipode.

An even mask has no dipole, so the empirical response and covariance hold as they stand, and so
does the sign-flip test.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.files import PathLike
from dipole_infer._support.messages import option
from dipole_infer.config.hypotheses import direction_from
from dipole_infer.config.options import MeasureOptions, as_list
from dipole_infer.estimators.cuts.mask_maps import MaskMap, read_mask
from dipole_infer.physics import sky

_PROBES = 400_000  # directions that measure the sky fraction, to about 1e-4
_NORTH_POLE = np.array([[0], [0], [1]])


@dataclass(frozen=True, eq=False)
class SkyMask:
    """Regions to leave out. Each says, for ICRS unit vectors ``(3, n)``, which lie outside it."""

    regions: tuple[Callable[[Array], Array], ...]

    @classmethod
    def of(cls, options: MeasureOptions) -> "SkyMask | None":
        """Read ``mask`` and ``galactic_cut``, or return None if there is neither."""
        regions = [_region(choice) for choice in as_list(options.mask)]
        if options.galactic_cut is not None:
            regions.append(partial(_off_the_plane, options.galactic_cut))
        return cls(tuple(regions)) if regions else None

    def keeps(self, direction: Array) -> Array:
        """Say which vectors ``(3, n)`` are kept. Those of sky posteriors may be short."""
        length = np.linalg.norm(direction, axis=0)
        # An event with no direction at all adds nothing to a dipole, wherever it is put.
        unit = np.where(length > 0, direction / np.where(length > 0, length, 1), _NORTH_POLE)
        kept = np.ones(len(length), bool)
        for is_outside in self.regions:
            kept &= is_outside(unit) & is_outside(-unit)
        return kept

    def remarks(self) -> list[str]:
        """Say how the maps were read, where they left a choice."""
        return [each.remark for each in self.regions if isinstance(each, MaskMap) and each.remark]

    def sky_fraction(self) -> float:
        """Return the share of the sky that is left."""
        return float(self.keeps(sky.even_directions(_PROBES)).mean())


def _off_the_plane(latitude: float, unit: Array) -> Array:
    _, _, sine_of_latitude = sky.to_galactic(unit)
    return np.abs(sine_of_latitude) > np.sin(np.radians(latitude))


def _off_the_disc(centre: Array, radius: float, unit: Array) -> Array:
    return centre @ unit < np.cos(np.radians(radius))


def _region(choice: PathLike) -> Callable[[Array], Array]:
    if not isinstance(choice, str | os.PathLike):
        raise InputError(
            f"{option('--mask')} takes the path of a HEALPix FITS map, or a disc as "
            '"RA,DEC,RADIUS".'
        )
    if Path(choice).is_file():
        return read_mask(Path(choice), None)
    path, _, column = str(choice).rpartition(":")
    if Path(path).is_file():
        return read_mask(Path(path), column)
    given = option("--mask", choice)
    try:
        ra, dec, radius = map(float, str(choice).split(","))
    except ValueError:
        raise InputError(
            f"{given}: there is no such file. Give a HEALPix FITS map, or a disc as "
            "RA,DEC,RADIUS in degrees."
        ) from None
    if not 0 < radius < 90:
        raise InputError(f"{given}: the radius must lie between 0 and 90 degrees.")
    return partial(_off_the_disc, direction_from((ra, dec), "--mask").vector, radius)
