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
    symmetric_ratio = np.minimum(chirp ** (5 / 3), 0.25 - 1e-12)
    # ripplegw's order: chirp mass, symmetric mass ratio, two spins, distance, time and phase.
    binaries = [
        np.array([mass, ratio, 0, 0, 1, 0, 0])
        for mass, ratio in zip(chirp, symmetric_ratio, strict=True)
    ]
    with jax.enable_x64():
        # The last argument is the reference frequency, which changes the phase alone.
        amplitude_of = jax.jit(lambda binary: abs(gen_IMRPhenomD(frequency, binary, 20.0)))
        full = np.array([amplitude_of(binary) for binary in binaries])
    # |h| = sqrt(5/24) pi^(-2/3) M^(5/6) f^(-7/6) / d, with M and d in seconds.
    newtonian = np.sqrt(5 / 24) * np.pi ** (-2 / 3) * (chirp * SOLAR_MASS) ** (5 / 6) / MEGAPARSEC
    return full.T / np.outer(frequency ** (-7 / 6), newtonian)


if __name__ == "__main__":
    np.save(waveform.TABLE_FILE, amplitudes().astype(np.float32))
