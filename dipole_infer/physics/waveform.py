"""The amplitude of a binary's signal, over that of the Newtonian inspiral.

Without spins this ratio, a, depends only on f times the total mass and on the mass ratio, so one
table holds it. `make banks` writes that table from ripplegw's IMRPhenomD. It is shipped, because
importing ripplegw starts JAX and switches the whole process to 64 bits.

Masses are in the detector frame, in solar masses.
"""

from functools import cache
from pathlib import Path

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.tables import EvenGrid

SOLAR_MASS = 4.925490947641267e-6  # G M_sun / c^3, in seconds
MEGAPARSEC = 1.0292712505433899e14  # in light seconds
ISCO_FREQUENCY = 1 / (6**1.5 * np.pi * SOLAR_MASS)  # Hz, of the wave: twice the paper's Eq. (6)

TABLE_FILE = Path(__file__).parents[1] / "data" / "imrphenomd.npy"
# The table's axes: ln(f G m_total / c^3) up to the model's end, and chirp mass over total mass,
# from mass ratios of 1:100 to 1:1.
LOG_FREQUENCIES = (float(np.log(1e-5)), float(np.log(0.2)))
CHIRP_FRACTIONS = (0.0098**0.6, 0.25**0.6)
TABLE_SHAPE = (512, 24)


@cache
def _table() -> EvenGrid:
    return EvenGrid(LOG_FREQUENCIES, CHIRP_FRACTIONS, np.load(TABLE_FILE).astype(float)[None])


def relative_amplitude(frequency: Array, total_mass: Array, chirp_fraction: Array) -> Array:
    """Return IMRPhenomD's a at frequencies in Hz. ``chirp_fraction`` is chirp over total mass."""
    log_frequency = np.log(frequency * total_mass * SOLAR_MASS)
    return _table()(log_frequency, chirp_fraction)[0] * (log_frequency < LOG_FREQUENCIES[1])
