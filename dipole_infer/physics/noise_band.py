"""The band of frequencies in which a noise curve can be trusted.

A detector's noise is lowest in a bucket, and rises on both sides. The SNR weighs 1/S_n by f^(-7/3),
so a curve that is too low anywhere outside its band can raise every SNR several times. Public
curves are so in three ways:

- Below the band, the strain was high-passed, so its noise falls again behind the seismic wall.
- Below a cutoff, the curve is held at one value.
- Near the Nyquist frequency, the filter against aliasing makes it plunge.

A curve with none of these keeps all its rows. Frequencies are in Hz, and the noise is an ASD.
"""

import numpy as np

from dipole_infer._support.arrays import Array

NO_SENSITIVITY = 1.0  # an ASD that adds nothing to any integral
_POINTS_AN_OCTAVE = 64
# Where every detector on the ground has its bucket. Just under the Nyquist frequency it may not.
_BUCKET = (20, 1000)
_DIP = 3  # times under the wall, or under the bucket. Lines and bumps stay within this
_SEISMIC_WALL = 2  # Hz
_MOST_BELOW_THE_WALL = 0.01


def usable_band(curve: Array) -> tuple[float, float]:
    """Return the lowest and the highest frequency to use, of rows of frequency and ASD."""
    frequency, noise = curve[curve[:, 1] < NO_SENSITIVITY].T
    held = np.argmin(np.isclose(noise, noise[0], rtol=1e-9, atol=0))  # zero, if all are alike
    if held > 1 and noise[held:].min() < noise[0] / 1.05:
        frequency, noise = frequency[held - 1 :], noise[held - 1 :]

    grid, floor = _floor(frequency, noise)
    may_be_bucket = (grid >= _BUCKET[0]) & (grid <= min(_BUCKET[1], grid[-1] / 2))
    if not may_be_bucket.any():
        return float(frequency[0]), float(frequency[-1])
    bucket = np.flatnonzero(may_be_bucket)[floor[may_be_bucket].argmin()]

    # Going down from the bucket, stop at the highest wall before the noise falls far below it.
    lowest, downwards = frequency[0], floor[bucket::-1]
    has_dipped = _DIP * downwards < np.maximum.accumulate(downwards)
    if has_dipped.any():
        lowest = grid[bucket - downwards[: has_dipped.argmax()].argmax()]

    # Going up, stop where the noise is highest before it plunges below the bucket itself.
    highest = frequency[-1]
    has_plunged = (frequency > grid[bucket]) & (_DIP * noise < floor[bucket])
    if has_plunged.any():
        before = (grid >= grid[bucket]) & (grid < frequency[has_plunged.argmax()])
        highest = grid[before][::-1][floor[before][::-1].argmax()]
    return float(lowest), float(highest)


def _floor(frequency: Array, noise: Array) -> tuple[Array, Array]:
    """Return frequencies that are even in ln f, and the noise there without its narrow lines."""
    from scipy.ndimage import percentile_filter

    points = int(_POINTS_AN_OCTAVE * np.log2(frequency[-1] / frequency[0])) + 2
    grid = np.geomspace(frequency[0], frequency[-1], points)
    resampled = np.exp(np.interp(np.log(grid), np.log(frequency), np.log(noise)))
    return grid, percentile_filter(resampled, 25, size=_POINTS_AN_OCTAVE // 2, mode="nearest")


def require_a_wall(label: str, curve: Array, band: tuple[float, float]) -> None:
    """Refuse a curve whose SNRs come from frequencies that no detector on the ground can reach."""
    if band[0] >= _SEISMIC_WALL:
        return
    grid = np.geomspace(*band, 2000)
    log_noise = np.interp(np.log(grid), *np.log(curve).T)
    weight = grid ** (-4 / 3) * np.exp(-2 * log_noise)  # SNR^2 for each step in ln f
    share = weight[grid < _SEISMIC_WALL].sum() / weight.sum()
    if share > _MOST_BELOW_THE_WALL:
        raise ValueError(
            f"{label} would give {share:.0%} of an inspiral's SNR^2 below {_SEISMIC_WALL} Hz, "
            "where no detector on the ground hears anything; say where its band starts, with "
            "minimum_frequency"
        )
