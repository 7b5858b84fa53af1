"""Hosts in a flow field that is made by FFT. It shares no code or formula with the package.

The spectrum is the smooth one of Eisenstein & Hu (1998, Eqs. 29 to 31), the growth rate is
Omega_m^0.55, the distances are astropy's, and the observer is boosted by a Lorentz matrix.
"""

from functools import cache

import numpy as np
from astropy.cosmology import FlatLambdaCDM
from scipy import fft, ndimage
from scipy.spatial.transform import Rotation

LIGHT = 299_792.458
BOX, CELLS = 2000.0, 256  # Mpc/h
MATTER, BARYONS, H = 0.308, 0.0499, 0.67
# 150 km/s, and the 75 km/s of linear flows that are too fine for the grid.
DISPERSION = np.hypot(150, 75)


def spectrum(k):
    def shape(k):
        share, density = BARYONS / MATTER, MATTER * H**2
        horizon = 44.5 * np.log(9.83 / density) / np.sqrt(1 + 10 * (BARYONS * H**2) ** 0.75)
        alpha = 1 - 0.328 * np.log(431 * density) * share + 0.38 * np.log(22.3 * density) * share**2
        gamma = MATTER * H * (alpha + (1 - alpha) / (1 + (0.43 * k * H * horizon) ** 4))
        q = k * (2.7255 / 2.7) ** 2 / gamma
        log = np.log(2 * np.e + 1.8 * q)
        return k**0.965 * (log / (log + (14.2 + 731 / (1 + 62.5 * q)) * q**2)) ** 2

    grid = np.geomspace(1e-4, 50, 5000)
    window = 3 * (np.sin(8 * grid) - 8 * grid * np.cos(8 * grid)) / (8 * grid) ** 3
    variance = np.trapezoid(shape(grid) * window**2 * grid**2, grid) / (2 * np.pi**2)
    return 0.81**2 * shape(k) / variance


def flow_field(seed):
    """Return velocities in km/s, shape (3, cells, cells, cells): v_k = i f H k delta_k / k^2."""
    random = np.random.default_rng(seed)
    across = (2 * np.pi * fft.fftfreq(CELLS, BOX / CELLS)).astype(np.float32)
    k = np.meshgrid(across, across, np.abs(across[: CELLS // 2 + 1]), indexing="ij", sparse=True)
    size = np.sqrt(k[0] ** 2 + k[1] ** 2 + k[2] ** 2)
    size[0, 0, 0] = 1
    table = np.geomspace(1e-3, 1, 2000)
    power = np.interp(size, table, spectrum(table)).astype(np.float32)
    density = fft.rfftn(random.standard_normal((CELLS,) * 3, np.float32))
    density *= np.sqrt(power * (CELLS / BOX) ** 3)
    potential = 100 * MATTER**0.55 * density / size**2
    return np.array([fft.irfftn(1j * axis * potential, (CELLS,) * 3) for axis in k])


def observers(side):
    """Return side^3 places, spread evenly through the box."""
    return BOX / side * (np.indices((side,) * 3).reshape(3, -1).T + 0.5)


@cache
def _distances(hubble_constant):
    redshift = np.linspace(0, 0.4, 4001)
    return redshift, FlatLambdaCDM(hubble_constant, MATTER).comoving_distance(redshift).value


def hosts_seen(
    field,
    place,
    velocity,
    random,
    *,
    count=150,
    z_max=0.06,
    error=0.02,
    hubble_constant=100 * H,
    half_sky=False,
    detected=1.0,
):
    """Return a table of hosts for an observer at this place, who moves at this velocity over c.

    With ``detected`` under 1, a horizon in measured distance keeps that share of the sources. It
    differs between sources, as their inclinations make it.
    """
    redshifts, comoving = _distances(hubble_constant)
    size = round(count / detected) * (2 if half_sky else 1)
    radius = np.interp(z_max, redshifts, comoving) * random.uniform(0.002, 1, size) ** (1 / 3)
    redshift = np.interp(radius, comoving, redshifts)
    direction = random.standard_normal((3, size))
    direction /= np.linalg.norm(direction, axis=0)

    # Each observer faces another way, so that neighbours' pulls are not alike.
    in_box = Rotation.random(random_state=random).apply(direction.T).T
    cells = (place[:, None] + in_box * radius * hubble_constant / 100) * CELLS / BOX
    flow = [ndimage.map_coordinates(axis, cells, order=0, mode="grid-wrap") for axis in field]
    away = ((in_box * flow).sum(axis=0) + DISPERSION * random.standard_normal(size)) / LIGHT

    # A photon of unit energy travels along -n.
    speed, gamma = np.linalg.norm(velocity), 1 / np.sqrt(1 - velocity @ velocity)
    lorentz = np.eye(4)
    lorentz[0, 0], lorentz[0, 1:], lorentz[1:, 0] = gamma, -gamma * velocity, -gamma * velocity
    lorentz[1:, 1:] += (gamma - 1) * np.outer(velocity, velocity) / max(speed**2, 1e-30)
    energy, *momentum = lorentz @ np.vstack([np.ones(size), -direction])
    x, y, z = -np.array(momentum) / energy

    distance = (1 + redshift) * radius * (1 + away) ** 2 / energy
    distance *= np.exp(error * random.standard_normal(size))
    kept = np.full(size, True)
    if detected < 1:
        faintness = distance / random.uniform(0.35, 1, size)
        kept = faintness < np.quantile(faintness, detected)
    if half_sky:
        kept &= x < 0
    return {
        "ra_rad": np.arctan2(y, x)[kept],
        "dec_rad": np.arcsin(z)[kept],
        "z_helio": ((1 + redshift) * (1 + away) / energy - 1)[kept],
        "distance_mpc": distance[kept],
        "distance_error_mpc": error * distance[kept],
    }


# Each case's speed over c, and its options of `hosts_seen`.
CASES = {
    "CMB speed": (1.2336e-3, {}),
    "AGN speed": (6e-3, {}),
    "half of the sky": (6e-3, {"half_sky": True}),
    "H0 wrong by 10%": (6e-3, {"hubble_constant": 110 * H}),
    "55% detected": (6e-3, {"detected": 0.55, "error": 0.1, "z_max": 0.08}),
    "10% detected": (6e-3, {"detected": 0.1, "error": 0.1, "z_max": 0.12}),
}
