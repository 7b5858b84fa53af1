"""The GPS time of a sky map's event, from the UTC date in its header."""

from datetime import UTC, datetime
from typing import Any

from dipole_infer._support.notes import Notes
from dipole_infer.catalogue import names
from dipole_infer.catalogue.columns import COLUMNS
from dipole_infer.catalogue.formats.cells import clean_text
from dipole_infer.catalogue.formats.fits import FitsExtension

_GPS_ZERO = 315_964_800  # the Unix time of 1980-01-06
_UNIX_ZERO = 40_587  # the modified Julian date of 1970-01-01
_TAI_MINUS_GPS = 19  # seconds


def map_time(extension: FitsExtension, notes: Notes) -> tuple[float, str] | None:
    """Return the event's time in GPS seconds, and the keyword that gave it, if the map has one."""
    header = extension.header
    unix_times = {
        "DATE-OBS": names.time_in(clean_text(header.get("DATE-OBS"))),
        "MJD-OBS": _unix_from_mjd(header.get("MJD-OBS")),
    }
    earliest, latest = COLUMNS["time"].valid
    for keyword, unix_time in unix_times.items():
        if unix_time is not None and earliest <= (time := _gps_from_unix(unix_time)) <= latest:
            return time, keyword
    if stated := [keyword for keyword in unix_times if keyword in header]:
        notes.say(
            f"{extension.path} gives no event time: {stated[0]} is not a date since 1999 with a "
            "time of day."
        )
    return None


def _unix_from_mjd(days: Any) -> float | None:
    """Convert a modified Julian date. A whole number is a date without its time of day."""
    has_time_of_day = isinstance(days, float) and not days.is_integer()
    return (days - _UNIX_ZERO) * 86_400 if has_time_of_day else None


def _gps_from_unix(unix_time: float) -> float:
    """Add the leap seconds, which GPS time counts and Unix time does not.

    astropy's `Time` could convert the date, but goes online once its list of them has expired.
    """
    import erfa

    gps_ahead = 0.0
    for year, month, tai_ahead in erfa.leap_seconds.get():  # in order of date
        if datetime(year, month, 1, tzinfo=UTC).timestamp() <= unix_time:
            gps_ahead = float(tai_ahead) - _TAI_MINUS_GPS
    return unix_time - _GPS_ZERO + gps_ahead
