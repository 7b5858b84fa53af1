"""The columns that say how sure a search is of an event: its false-alarm rate, and p_astro.

Catalogues give the rate per year, and alerts in hertz, under the same heading. The two differ by a
factor of 3e7, so a cut in the wrong one would keep every event or none.
"""

from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.headings import Heading, squash

_YEAR = 365.25 * 86_400  # seconds
# A rate is given per one of these, and an inverse rate in them. Each has its length in years.
_PERIODS = {
    "year": (1.0, "yr yrs year years a"),
    "day": (1 / 365.25, "d day days"),
    "second": (1 / _YEAR, "s sec second seconds hz"),
}
# No list in hertz goes beyond a few false alarms an hour. Nearly any list per year does.
_LARGEST_IN_HERTZ = 1e-3
_MOST_STRAYS = 0.05  # the share of p_astro that may be out of range, before all are in doubt


class Unreadable(NamedTuple):
    """Why a column cannot be used, and the cure. The reason follows the column's name."""

    reason: str
    cure: str


class Readable(NamedTuple):
    """The factor that brings a column to years, or to a rate per year; and how it was decided."""

    scale: float
    description: str


def significance_reading(
    role: str, heading: Heading, values: Array, *, is_ours: bool
) -> Readable | Unreadable:
    """Decide how to read a column of ``far``, ``ifar`` or ``p_astro``, given some of its values."""
    values = values[np.isfinite(values)]
    if role == "p_astro":
        if len(values) and np.mean(values > 1) > _MOST_STRAYS:
            return Unreadable("has values over 1", "Give it as a probability, and not in per cent")
        return Readable(1.0, repr(heading.name))

    unit = "Hz" if heading.spelling == "farhz" else heading.unit
    period = _period(unit) if unit else "year"
    if period is None:
        return Unreadable(f"is in {unit!r}", "Convert it to years, days or seconds")
    is_stated = bool(unit) or heading.spelling.endswith(("yr", "year", "years"))
    if not (is_stated or is_ours) and _may_be_in_hertz(role, values):
        in_years, in_seconds = ("1/yr", "Hz") if role == "far" else ("yr", "s")
        return Unreadable(
            "states no unit, and its values could be those of a list in seconds or in years",
            f"Head it '{role} [{in_years}]' or '{role} [{in_seconds}]'",
        )

    years, _ = _PERIODS[period]
    why = "as stated" if is_stated else "as catalogues give it"
    if role == "far":
        return Readable(1 / years, f"{heading.name!r} per {period} ({why})")
    return Readable(years, f"the inverse of {heading.name!r}, which is in {period}s ({why})")


def _period(unit: str) -> str | None:
    """Find the period in a unit such as ``1/yr``, ``yr^-1``, ``per day`` or ``Hz``."""
    word = squash(unit).strip("1").removeprefix("per")
    return next((name for name, (_, words) in _PERIODS.items() if word in words.split()), None)


def _may_be_in_hertz(role: str, values: Array) -> bool:
    given = values[values > 0]
    rates = given if role == "far" else 1 / given
    return bool(len(rates) and rates.max() < _LARGEST_IN_HERTZ)
