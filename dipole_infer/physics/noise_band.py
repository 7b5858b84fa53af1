"""The band of frequencies in which a noise curve can be trusted.

A detector's noise is lowest in a bucket, and rises on both sides. The SNR weighs 1/S_n by f^(-7/3),
so a curve that is too low anywhere can raise every SNR several times. Public curves are so in three
ways, and `usable_band` leaves each out:

- Below a cutoff, the curve is held at one value.
- Below the band, the strain was high-passed, so its noise falls again behind the seismic wall.
- Near the Nyquist frequency, the filter against aliasing makes it plunge.

A curve with none of these keeps all its rows. Where one is too low and shows no edge at which to
cut it, `require_a_detectors_noise` stops and asks. A curve is rows of frequency (Hz) and ASD.
"""

import numpy as np

from dipole_infer._support.arrays import Array

NO_SENSITIVITY = 1.0  # an ASD that adds nothing to any integral
_POINTS_AN_OCTAVE = 64
# Where every detector on the ground has its bucket. Just under the Nyquist frequency it may not.
_BUCKET = (20, 1000)
_MIDDLE = (50, 300)  # Hz, which the filters at either end of the band never reach
_DIP = 3  # times under the wall, or under the bucket. Lines and bumps stay within this
_SEISMIC_WALL = 2  # Hz
_NEGLIGIBLE = 0.01  # share of an inspiral's SNR^2


def usable_band(curve: Array) -> tuple[float, float]:
    """Return the lowest and the highest frequency to use."""
    frequency, noise = _without_held_rows(_sensitive(curve)).T
    grid, resampled = _resampled(curve, (frequency[0], frequency[-1]))
    floor = _running_percentile(resampled, 25)  # the noise without its narrow lines
    may_be_bucket = (grid >= _BUCKET[0]) & (grid <= min(_BUCKET[1], grid[-1] / 2))
    if not may_be_bucket.any():
        return float(frequency[0]), float(frequency[-1])
    bucket = np.flatnonzero(may_be_bucket)[floor[may_be_bucket].argmin()]

    lowest = _top_of_wall(grid[: bucket + 1], floor[: bucket + 1]) or frequency[0]
    highest = _start_of_plunge(frequency, noise, grid[bucket:], floor[bucket:]) or frequency[-1]
    return float(lowest), float(highest)


def _without_held_rows(curve: Array) -> Array:
    """Start at the last of the rows that repeat the first value, if the curve then falls."""
    frequency, noise = curve.T
    # A value may be held exactly, or to 1%. A real wall is never that flat over a quarter in f.
    for tolerance, least_span in ((1e-9, 1.0), (0.01, 1.25)):
        is_held = np.isclose(noise, noise[0], rtol=tolerance, atol=0)
        last = int(is_held.argmin()) - 1  # -1 if all are alike
        is_long = last > 0 and frequency[last] > least_span * frequency[0]
        if is_long and noise[last:].min() < noise[0] / 1.05:
            return curve[last:]
    return curve


def _top_of_wall(grid: Array, floor: Array) -> float | None:
    """Going down from the bucket, the last point, find the highest wall before a deep fall."""
    frequency, noise = grid[::-1], floor[::-1]
    has_dipped = _DIP * noise < np.maximum.accumulate(noise)
    if not has_dipped.any():
        return None
    return float(frequency[noise[: has_dipped.argmax()].argmax()])


def _start_of_plunge(frequency: Array, noise: Array, grid: Array, floor: Array) -> float | None:
    """Going up from the bucket, the first of ``grid``, find the highest noise before a plunge."""
    # Lower down, a few low rows are a hole in the band, and not its end.
    is_near_the_end = frequency > max(grid[0], min(_BUCKET[1], frequency[-1] / 2))
    has_plunged = is_near_the_end & (_DIP * noise < floor[0])
    if not has_plunged.any():
        return None
    before = grid < frequency[has_plunged.argmax()]
    return float(grid[before][::-1][floor[before][::-1].argmax()])


def require_a_detectors_noise(
    label: str, curve: Array, found: tuple[float, float], given: tuple[float | None, float | None]
) -> None:
    """Refuse a curve that is too low in its band. An end that the user has ``given`` is trusted."""
    lowest, highest = given[0] or found[0], given[1] or found[1]
    if lowest >= highest:
        return  # which the detector's own check explains
    grid, noise = _resampled(curve, (lowest, highest))
    if given[0] is None:
        _require_a_wall(label, grid, noise)
        _require_a_rise(label, grid, noise, end=0, advice="starts, with minimum_frequency")
    if given[1] is None:
        _require_a_rise(label, grid, noise, end=-1, advice="ends, with maximum_frequency")
    _require_no_hole(label, curve, grid, noise)


def _require_a_wall(label: str, grid: Array, noise: Array) -> None:
    """Refuse SNRs that come from frequencies that no detector on the ground can reach."""
    share = _shares_of_power(grid, noise)[grid < _SEISMIC_WALL].sum()
    if share > _NEGLIGIBLE:
        raise ValueError(
            f"{label} would give {share:.0%} of an inspiral's SNR^2 below {_SEISMIC_WALL} Hz, "
            "where no detector on the ground hears anything; say where its band starts, with "
            "minimum_frequency"
        )


def _require_a_rise(label: str, grid: Array, noise: Array, end: int, advice: str) -> None:
    """Refuse a band whose first or last point, by ``end``, is far quieter than its middle."""
    floor = _running_percentile(noise, 25)
    middle = floor[(grid >= _MIDDLE[0]) & (grid <= _MIDDLE[1])]
    if len(middle) and _DIP * floor[end] < middle.min():
        raise ValueError(
            f"{label} is {middle.min() / floor[end]:.2g} times quieter at {grid[end]:.4g} Hz than "
            f"anywhere from {_MIDDLE[0]} to {_MIDDLE[1]} Hz, as filtered strain is; say where its "
            f"band {advice}"
        )


def _require_no_hole(label: str, curve: Array, grid: Array, resampled: Array) -> None:
    """Refuse a curve whose SNRs come from a few rows far below the rest, as a notch leaves."""
    frequency, noise = _sensitive(curve).T
    in_band = (frequency >= grid[0]) & (frequency <= grid[-1])
    frequency, noise = frequency[in_band], noise[in_band]
    if len(frequency) < 2:
        return
    typical = np.interp(frequency, grid, _running_percentile(resampled, 50))
    # A hole may be narrower than a step of the grid, so its share is taken on the rows themselves.
    shares = _shares_of_power(frequency, noise) * (_DIP * noise < typical)
    if shares.sum() > _NEGLIGIBLE:
        raise ValueError(
            f"{label} would give {shares.sum():.0%} of an inspiral's SNR^2 from rows far below "
            f"their neighbours, as at {frequency[shares.argmax()]:.4g} Hz; if a line was notched "
            "out there, write 0, which means no sensitivity"
        )


def _sensitive(curve: Array) -> Array:
    return curve[curve[:, 1] < NO_SENSITIVITY]


def _resampled(curve: Array, band: tuple[float, float]) -> tuple[Array, Array]:
    """Return a grid of frequencies that is even in ln f across a band, and the noise on it."""
    points = int(_POINTS_AN_OCTAVE * np.log2(band[1] / band[0])) + 2
    grid = np.geomspace(*band, points)
    log_frequency, log_noise = np.log(_sensitive(curve)).T
    return grid, np.exp(np.interp(np.log(grid), log_frequency, log_noise))


def _running_percentile(noise: Array, percentile: float) -> Array:
    """Return a percentile of the noise over the half octave around each point of the grid."""
    from scipy.ndimage import percentile_filter

    return percentile_filter(noise, percentile, size=_POINTS_AN_OCTAVE // 2, mode="nearest")


def _shares_of_power(frequency: Array, noise: Array) -> Array:
    """Return each row's share of an inspiral's SNR^2, the integral of f^(-7/3) / S_n."""
    power = frequency ** (-7 / 3) / noise**2 * np.gradient(frequency)
    return power / power.sum()
