"""Read a mask from a HEALPix map, in memory that follows the file's size and not its header."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer.catalogue.formats import limits
from dipole_infer.catalogue.formats.fits import FitsExtension, first_table
from dipole_infer.catalogue.wording import listing
from dipole_infer.physics import sky

# Spellings of a FITS header's COORDSYS.
_EQUATORIAL = ("C", "Q", "ICRS", "EQUATORIAL", "CELESTIAL")
_GALACTIC = ("G", "GALACTIC")
_UNSEEN = -1e30  # HEALPix marks a pixel without data by -1.6375e30
_FINEST = 8192  # whose whole sky takes 0.8 GB here


@dataclass(frozen=True, eq=False)
class MaskMap:
    """Which pixels are kept.

    Attributes:
        kept: A flag for each pixel of the sky; or for a partial map, the kept pixels' numbers.
        remark: For the user, which of several columns was taken, if they did not say.
    """

    kept: Array
    nside: int
    nested: bool
    galactic: bool
    remark: str | None

    def __call__(self, unit: Array) -> Array:
        """Say which ICRS unit vectors ``(3, n)`` are kept."""
        import healpy

        vectors = sky.to_galactic(unit) if self.galactic else unit
        pixels = healpy.vec2pix(self.nside, *vectors, nest=self.nested)
        if self.kept.dtype == bool:
            return self.kept[pixels]
        return np.searchsorted(self.kept, pixels, "right") > np.searchsorted(self.kept, pixels)


def read_mask(path: Path, column: str | None) -> MaskMap:
    """Read a map's ``column``, or its first. A pixel that is 0, unseen or not listed is masked."""
    given = option("--mask", path)
    try:
        extension = first_table(path)
        nested, galactic = _ordering_and_frame(extension)
        columns = list(extension.units)
        is_partial = str(extension.header.get("INDXSCHM", "")).strip().upper() == "EXPLICIT"
        lists_pixels = is_partial or (len(columns) > 1 and columns[0].upper() == "PIXEL")
        numbers = columns.pop(0) if lists_pixels else None
        chosen, remark = _chosen(path, columns, column)
        kept, nside = _kept(extension, chosen, numbers)
        if nested and nside & (nside - 1):
            raise ValueError(f"a nested map cannot have NSIDE {nside}")
    except InputError:
        raise
    except (OSError, EOFError, ValueError, IndexError, KeyError, TypeError) as error:
        raise InputError(
            f"{given} is not a HEALPix FITS map ({error}). Write one with healpy.write_map."
        ) from None
    return MaskMap(kept, nside, nested, galactic, remark)


def _ordering_and_frame(extension: FitsExtension) -> tuple[bool, bool]:
    """Return whether the pixels are nested, and whether they are Galactic."""
    given = option("--mask", extension.path)
    ordering = str(extension.header.get("ORDERING", "")).strip().upper()
    frame = str(extension.header.get("COORDSYS", "")).strip().upper()
    if ordering not in ("RING", "NESTED"):
        raise InputError(
            f"{given} has ORDERING = {ordering!r}. It needs a map at one resolution, whose "
            "header says RING or NESTED."
        )
    if frame not in (*_EQUATORIAL, *_GALACTIC):
        raise InputError(
            f"{given} has COORDSYS = {frame!r}, so its frame is unknown. Write it with "
            'healpy.write_map(..., coord="C") if it is equatorial, or coord="G" if Galactic.'
        )
    return ordering == "NESTED", frame in _GALACTIC


def _chosen(path: Path, columns: list[str], wanted: str | None) -> tuple[str, str | None]:
    if wanted is None:
        remark = (
            f"The mask {path} has the columns {listing(columns)}, and the first is used. Choose "
            f"another as in {option('--mask', f'{path}:{columns[-1]}')}."
        )
        return columns[0], remark if len(columns) > 1 else None
    for name in columns:
        if name.casefold() == wanted.casefold():
            return name, None
    raise InputError(f"The mask {path} has no column {wanted!r}. Use one of {listing(columns)}.")


def _kept(extension: FitsExtension, column: str, numbers: str | None) -> tuple[Array, int]:
    """Return `MaskMap.kept` and the NSIDE. ``numbers`` heads the pixels of a partial map."""
    label, stated = str(extension.path), int(extension.header.get("NSIDE") or 0)
    limits.enforce(label, "the mask's NSIDE", stated, _FINEST)
    parts, count = [], 0
    for piece in extension.pieces():
        values = np.ma.filled(piece[column], 0).ravel()
        is_kept = np.isfinite(values) & (values != 0) & (values > _UNSEEN)
        parts.append(is_kept if numbers is None else np.ravel(piece[numbers])[is_kept])
        count += len(values)
        most = 12 * _FINEST**2 if numbers is None else limits.MAP_TILES
        limits.enforce(label, "the number of pixels", count, most)
    if numbers is not None:
        if stated < 1:
            raise ValueError("a partial map needs NSIDE in its header")
        return np.sort(np.concatenate(parts).astype(np.int64)), stated
    nside = stated or round((count / 12) ** 0.5)
    if count != 12 * nside**2:
        raise ValueError(f"{count:,} pixels do not make a map of NSIDE {nside}")
    return np.concatenate(parts), nside
