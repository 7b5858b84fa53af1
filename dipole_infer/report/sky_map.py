"""The direction's posterior as a HEALPix FITS map."""

import numpy as np

from dipole_infer._support.errors import InputError, require_choice
from dipole_infer._support.files import PathLike, atomic_write
from dipole_infer.config.hypotheses import free_dipole
from dipole_infer.inference.quadrature import posterior_on_grid
from dipole_infer.physics import sky
from dipole_infer.results.fit import FitLike
from dipole_infer.results.summary import Summary

_NSIDES = [2**order for order in range(11)]
_PIXELS_IN_REGION = 200


def write_sky_map(
    fit: FitLike,
    path: PathLike,
    *,
    frame: str = "equatorial",
    nside: int | None = None,
    overwrite: bool = False,
) -> None:
    """Write the probability in each pixel, as the column ``PROB`` in NESTED order.

    It is the direction of the velocity, or of a density dipole that was fitted alone.

    Args:
        fit: From `fit` or `load`.
        path: The FITS file.
        frame: ``"equatorial"`` (ICRS) or ``"galactic"``. The header records it.
        nside: By default at least 64, and fine enough for 200 pixels in the 90% region.
        overwrite: Replace the file if it exists.

    Examples:
        >>> dipole_infer.write_sky_map(fit, "direction.fits", frame="galactic")
    """
    import healpy

    require_choice("frame", frame, ("equatorial", "galactic"))
    if free_dipole(fit.priors.dipole).fixed_direction is not None:
        raise InputError("This fit's direction is fixed, so it has no sky map. Refit with it free.")
    direction = Summary.of(fit.summary).fitted_direction
    if nside is None:
        largest = direction.area90 / _PIXELS_IN_REGION
        nside = next(
            (n for n in _NSIDES[6:] if healpy.nside2pixarea(n, True) < largest), _NSIDES[-1]
        )
    require_choice("nside", nside, _NSIDES)
    posterior = posterior_on_grid(fit.measurement, fit.priors)

    def density(resolution: int, pixels: np.ndarray) -> np.ndarray:
        vectors = np.array(healpy.pix2vec(resolution, pixels, nest=True))
        return posterior.sky_density(sky.from_galactic(vectors) if frame == "galactic" else vectors)

    # Work at a resolution that resolves the posterior, but only where there is any probability.
    fine = max(nside, 32)
    while healpy.nside2pixarea(fine, True) > direction.area90 / 50:
        fine *= 2
    peak = (direction.l, direction.b) if frame == "galactic" else (direction.ra, direction.dec)
    pixels, resolution = np.arange(12 * 16**2), 16
    while resolution < fine:
        heights = density(resolution, pixels)
        kept = pixels[heights >= 1e-12 * heights.max()] if heights.max() > 0 else pixels[:0]
        kept = np.union1d(kept, healpy.ang2pix(resolution, *peak, nest=True, lonlat=True))
        kept = np.union1d(kept, healpy.get_all_neighbours(resolution, kept, nest=True))
        pixels, resolution = (4 * kept[kept >= 0, None] + np.arange(4)).ravel(), 2 * resolution
    probability = np.bincount(pixels // (fine // nside) ** 2, density(fine, pixels), 12 * nside**2)
    header = [("CREATOR", "dipole-infer")]
    if frame == "equatorial":
        header.append(("RADESYS", "ICRS"))
    with atomic_write(path, overwrite=overwrite) as temporary:
        healpy.write_map(
            str(temporary),
            probability / probability.sum(),
            nest=True,
            dtype=np.float64,
            fits_IDL=False,
            coord="G" if frame == "galactic" else "C",
            column_names=["PROB"],
            column_units="pix-1",
            extra_header=header,
        )
