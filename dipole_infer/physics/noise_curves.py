"""Noise curves: compact fits to the public design curves, and users' own files.

Each built-in curve is a broken power law. Its knots were added one at a time, and their heights
fitted by least squares, so that the running integral of f^(-7/3)/S_n follows that of the published
curve. The fits serve for SNRs alone: lines are smoothed over, and the ends of the band, which add
nothing to the integral, are rough.
"""

import re
from pathlib import Path

import numpy as np

from dipole_infer._support.arrays import Array

# Knots, as "frequency in Hz : amplitude spectral density in 1e-24/sqrt(Hz)".
_KNOTS = {
    # ET-D, one 10 km interferometer. Einstein Telescope collaboration, ET-0000A-18.
    "et-d": """
        1:6.444e7 1.35:3.868e5 1.56:1181 2.1:83.29 3.73:9.864 4.27:6.133 4.56:4.872 5.03:3.485
        5.83:2.145 6.44:1.606 6.88:1.383 7.83:1.173 11.5:1.154 13.9:1.197 18.7:1.018 21.7:0.871
        38.9:0.8647 51.8:0.555 60.3:0.5096 81:0.4253 193:0.3154 720:0.3835 2680:1.486 1e4:5.314
    """,
    # One cryogenic 15 km ET interferometer. Branchesi et al. 2023, arXiv:2303.15923.
    "et-15km": """
        1:6.74e7 2.42:34.15 2.8:17.14 3.73:6.221 4.34:3.829 5.83:1.939 7.1:1.367 7.83:1.23
        11.5:1.039 13.9:1.037 20.7:0.7172 25.1:0.555 33.6:0.4633 38.9:0.4314 51.8:0.3314
        193:0.2177 720:0.31 2680:2.097 1e4:1.58
    """,
    # Cosmic Explorer, 40 km. Cosmic Explorer project, CE-T2000017.
    "ce-40km": """
        5:7.393 5.53:4.637 6.72:2.302 7.78:1.41 9.68:0.7514 10.8:0.5871 13.4:0.3952 18.8:0.2849
        36:0.2344 96.5:0.2151 259:0.2135 695:0.2678 1860:0.6624 5000:1.391
    """,
    # Cosmic Explorer, 20 km. Cosmic Explorer project, CE-T2000017.
    "ce-20km": """
        5:14.55 5.6:8.813 6.99:3.986 8.72:1.992 10.1:1.329 13.4:0.7426 18.8:0.4977 36:0.3768
        96.5:0.3275 259:0.3094 695:0.3759 1860:0.7448 5000:2.145
    """,
    # LIGO A+ design. LIGO Scientific Collaboration, LIGO-T2000012.
    "aplus": """
        5:1.865e4 6.26:1793 7.26:291.2 9.68:256.5 11.2:64.67 12:48.66 12.9:37.71 13.4:32.65
        16.8:17.64 18.8:13.83 23.4:8.641 36:4.349 56:2.85 69.7:2.539 96.5:2.144 259:1.65 695:1.9
        1860:4.273 5000:11.02
    """,
    # LIGO in O4, the lower projection. LIGO Scientific Collaboration, LIGO-T2000012.
    "o4-ligo": """
        10.22:5829 15:576 17:180.6 18.5:86.41 20:49.03 22:29.46 24.5:19.62 28:15.35 30:13.49
        31.5:12.27 33:11.23 35:9.844 37:9.998 40:8.226 44:7.232 50:6.17 58:5.574 60:6.277 62:5.213
        70:4.786 90:4.236 150:3.612 400:3.437 1000:5.677 2000:9.721 4995:28.05
    """,
    # LIGO Hanford in O3. LIGO and Virgo collaborations, LIGO-T1500293.
    "o3-hanford": """
        10:1.341e4 24.3:166 27.83:39.06 28.26:40.35 29.1:32.2 29.75:35.82 30.65:27.63 31.11:25.53
        31.8:24.05 32.86:21.46 34.89:20.91 35.24:32.31 35.94:85.32 36.91:65.35 37.39:23.77
        38.12:16.85 38.79:16.2 40.13:14.29 40.82:17.56 41.16:15.12 42.75:13.28 44.67:11.58
        45.99:13.15 46.88:12.38 48.66:12.56 51.97:9.393 54.27:9.146 57.42:8.192 59.04:10.26
        59.97:11.54 61.82:7.468 63.24:7.609 69.16:7.255 72.28:6.707 79.85:6.74 143.5:5.224
        348.6:5.014 846.9:10.33 2058:20.25 5000:58.22
    """,
    # LIGO Livingston in O3. LIGO and Virgo collaborations, LIGO-T1500293.
    "o3-livingston": """
        10:2.195e4 14.9:1275 15.93:3009 18.13:182.4 22.06:47.34 22.8:41.56 22.97:40.25 23.3:38.43
        24.3:33.51 25.06:31.39 26.61:26.13 27.42:27.52 27.83:24.69 29.55:22.04 30.43:19.91
        36.2:12.14 41.29:10.06 44.05:9.008 53.6:7.167 59.04:8.789 63.24:5.989 65.42:5.542
        74.77:5.472 79.85:5.114 143.5:4.465 348.6:4.526 846.9:6.733 2058:14.99 5000:45.2
    """,
    # Virgo in O3. LIGO and Virgo collaborations, LIGO-T1500293.
    "o3-virgo": """
        10:2.271e4 18.13:381.4 22.06:188.7 24.3:130.2 25.06:182.5 25.58:102 26.61:85.15
        27.83:73.51 29.75:58.55 32.86:44.34 33.54:40 34.89:41.03 39.19:28.42 42.75:26.43
        44.67:22.75 48.66:53.42 53.07:20.77 55.39:17.63 59.04:13.82 61.14:18.7 65.42:13.21
        79.85:12.46 85.45:11.43 97.46:13.76 126.3:11.18 143.5:12.4 348.6:15.68 846.9:38.58
        2058:76.47 5000:191.1
    """,
}
CURVE_NAMES = tuple(_KNOTS)


def built_in_curve(name: str) -> Array:
    """Return rows of frequency (Hz) and amplitude spectral density (1/sqrt(Hz))."""
    knots = np.array([knot.split(":") for knot in _KNOTS[name].split()], dtype=float)
    return knots * [1, 1e-24]


def read_curve(path: Path, *, power: bool) -> Array:
    """Read a two-column text file of frequency and ASD, or of frequency and PSD if ``power``.

    Returns:
        Rows of frequency (Hz) and amplitude spectral density (1/sqrt(Hz)).

    Raises:
        ValueError: If the file is not such a curve.
    """
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read {path} ({error.strerror}); check the path") from None
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    rows: list[list[float]] = []
    for number, line in enumerate(data.decode(encoding, errors="replace").splitlines(), start=1):
        fields = re.findall(r'[^\s,;"]+', line.partition("#")[0])
        try:
            row = [float(field) for field in fields]
        except ValueError:
            if not rows and not re.search(r"\d[eE]-\d", line):
                continue  # a title or a header, and not a damaged first row
            row = [np.nan]
        if not row:
            continue
        if len(row) != 2 or not (np.isfinite(row).all() and row[0] >= 0 and row[1] > 0):
            raise ValueError(
                f"{path}, line {number}: expected a frequency and one positive noise value, with "
                "decimal points; keep those two columns only"
            )
        if rows and row[0] <= rows[-1][0]:
            raise ValueError(f"{path}, line {number}: frequencies must increase; sort the file")
        rows.append(row)
    curve = np.array([row for row in rows if row[0] > 0])
    if len(curve) < 2:
        raise ValueError(f"{path} holds no curve; give rows of frequency (Hz) and noise")
    # Any detector's best ASD lies far above 1e-32, and its best PSD far below.
    if power != (curve[:, 1].min() < 1e-32):
        kind, key = ("an amplitude", "asd_file") if power else ("a power", "psd_file")
        raise ValueError(f"{path} looks like {kind} spectral density; name it with {key}")
    if power:
        curve[:, 1] = np.sqrt(curve[:, 1])
    return curve
