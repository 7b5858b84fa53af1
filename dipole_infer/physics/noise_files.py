"""Read a user's noise curve from a text file."""

import re
from pathlib import Path

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.physics.noise_band import NO_SENSITIVITY

# Any detector's best ASD lies far above this, and its best PSD far below.
_BETWEEN_ASD_AND_PSD = 1e-32
_LOUDEST_BEST_ASD = 1e-15
_DECIMAL_COMMA = re.compile(r"\d,\d.*[\s;]+\S*\d|\d\S*[\s;]+\S*\d,\d")


def read_curve(path: Path, *, power: bool, column: int | None = None) -> Array:
    """Read frequencies, and an ASD or with ``power`` a PSD. The frequency is ``column`` 1.

    Returns:
        Rows of frequency (Hz) and amplitude spectral density (1/sqrt(Hz)). A noise of zero or
        infinity becomes `NO_SENSITIVITY`.

    Raises:
        ValueError: If the file is not such a curve.
    """
    lines, table = _numbers(path)
    frequency, noise = table[:, 0], table[:, _chosen(path, table, column) - 1]
    if (missing := np.isnan(noise)).any():
        raise ValueError(
            f"{path}, line {lines[missing.argmax()]}: the noise is NaN; remove such rows to "
            "interpolate across them, or write 0 if the detector hears nothing there"
        )
    if (bad := ~(np.isfinite(frequency) & (frequency >= 0) & (noise >= 0))).any():
        raise _not_a_row(path, lines[bad.argmax()])
    if (falls := np.diff(frequency) <= 0).any():
        line = lines[falls.argmax() + 1]
        raise ValueError(f"{path}, line {line}: frequencies must increase; sort the file")

    frequency, noise = frequency[frequency > 0], noise[frequency > 0]
    is_sensitive = (noise > 0) & np.isfinite(noise)
    if is_sensitive.sum() < 2:
        raise _no_curve(path)
    # A curve may plunge at its end, so its lowest value is no sign of which kind it is.
    level = np.quantile(noise[is_sensitive], 0.3, method="lower")
    if power != (level < _BETWEEN_ASD_AND_PSD):
        kind, key = ("an amplitude", "asd_file") if power else ("a power", "psd_file")
        raise ValueError(f"{path} looks like {kind} spectral density; name it with {key}")
    if noise[is_sensitive].min() > _LOUDEST_BEST_ASD:
        raise ValueError(
            f"{path} has no value under {_LOUDEST_BEST_ASD:g}, so it is no strain noise in "
            "1/sqrt(Hz); give that in the second column, or choose another with column"
        )
    amplitude = np.sqrt(noise) if power else noise
    return np.column_stack([frequency, np.where(is_sensitive, amplitude, NO_SENSITIVITY)])


def _numbers(path: Path) -> tuple[list[int], Array]:
    """Return a file's rows of numbers, and the line that each is on."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read {path} ({error.strerror}); check the path") from None
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    lines: list[int] = []
    rows: list[list[float]] = []
    for number, line in enumerate(data.decode(encoding, errors="replace").splitlines(), start=1):
        text = line.partition("#")[0]
        try:
            row = [float(field) for field in re.findall(r'[^\s,;"]+', text)]
        except ValueError:
            if not rows and not re.search(r"\d[eE]-\d", line):
                continue  # a title or a header, and not a damaged first row
            raise _not_a_row(path, number) from None
        if not row:
            continue
        # A decimal comma would pass for one more column.
        has_comma = _DECIMAL_COMMA.search(text) or re.search(r'"[^",]*\d,\d', text)
        if len(row) < 2 or has_comma or (rows and len(row) != len(rows[0])):
            raise _not_a_row(path, number)
        lines.append(number)
        rows.append(row)
    if not rows:
        raise _no_curve(path)
    return lines, np.array(rows)


def _chosen(path: Path, table: Array, column: int | None) -> int:
    count = table.shape[1]
    if column is None and count > 2:
        advice = f"choose the noise with the key column, from 2 to {count}; the frequency is 1"
        if count == 4:
            advice += (
                ". In ET's files, column = 4 is the whole detector, and those before it are its "
                "high- and low-frequency halves"
            )
        raise ValueError(f"{path} has {count} columns; {advice}")
    if column is not None and column > count:
        raise ValueError(f"{path} has {count} columns, so column cannot be {column}")
    return column or 2


def _not_a_row(path: Path, line: int) -> ValueError:
    return ValueError(
        f"{path}, line {line}: expected a frequency and a noise that is not negative, with decimal "
        "points and as many columns as on every other line; mend it"
    )


def _no_curve(path: Path) -> ValueError:
    return ValueError(f"{path} holds no curve; give rows of frequency (Hz) and noise")
