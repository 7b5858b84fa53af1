"""Write the table of IMRPhenomD amplitudes that the package ships, from ripplegw."""

import jax
import numpy as np
from ripplegw.waveforms.cbc.IMRPhenomD.IMRPhenomD import gen_IMRPhenomD

from dipole_infer._support.arrays import Array
from dipole_infer.physics import waveform
from dipole_infer.physics.waveform import MEGAPARSEC, SOLAR_MASS


def amplitudes() -> Array:
    """Return |h| over the Newtonian amplitude, for a total mass of 1 at 1 Mpc."""
    rows, columns = waveform.TABLE_SHAPE
    # The last frequency is kept just inside the model's end, beyond which it gives zero.
    frequency = np.exp(np.linspace(*waveform.LOG_FREQUENCIES, rows) - 1e-6) / SOLAR_MASS
    chirp = np.linspace(*waveform.CHIRP_FRACTIONS, columns)
    eta = np.minimum(chirp ** (5 / 3), 0.25 - 1e-12)
    with jax.enable_x64():
        strain = jax.jit(lambda parameters: abs(gen_IMRPhenomD(frequency, parameters, 20.0)))
        full = np.array(
            [strain(np.array([m, e, 0, 0, 1, 0, 0])) for m, e in zip(chirp, eta, strict=True)]
        )
    newtonian = np.sqrt(5 / 24) * np.pi ** (-2 / 3) * (chirp * SOLAR_MASS) ** (5 / 6) / MEGAPARSEC
    return full.T / np.outer(frequency ** (-7 / 6), newtonian)


if __name__ == "__main__":
    np.save(waveform.TABLE_FILE, amplitudes().astype(np.float32))
