"""Recognise tables that read well but are not a catalogue of detected, localised events."""

from pathlib import Path

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import Notice
from dipole_infer.catalogue import names
from dipole_infer.catalogue.formats.table import Table
from dipole_infer.catalogue.headings import Heading, squash
from dipole_infer.catalogue.interpret.roles import spellings
from dipole_infer.catalogue.rows import Rows

_SAMPLER = {
    *("loglikelihood", "logl", "lnl", "lnlike", "loglike", "deltalogl", "loglr"),
    *("logprior", "lnprior", "logpost", "logposterior", "lnpost", "lnprob", "logwt"),
}
_TRUTH = {
    *("simulationid", "samplingpdf", "psi", "polarization", "iota", "inclination", "thetajn"),
    *("phase", "coaphase", "phicoal", "tcoal"),
}
_MEASURED = {"far", "ifar", "pastro"}
_FEWEST_SAMPLES = 100
_GPS_SINCE = 1e8
_WIDE = np.radians(30)
_QUIET_SNR = 7


def declares_samples(
    table: Table, path: Path | None, roles: dict[str, Heading], values: dict[str, Array]
) -> bool:
    """Say whether a table's columns or its file's name mark it as samples of one event."""
    if table.stamp is not None or "name" in roles:
        return False
    time = values.get("time", np.empty(0))
    time = time[np.isfinite(time) & (time > _GPS_SINCE)]
    span = np.ptp(time) if len(time) else 0
    # A mock may give all its events one time, but not times that differ by milliseconds.
    if 0 < span < 10:
        return True
    if span > 3600 or "population" in roles:
        return False
    return from_sampler(table) or (path is not None and names.announces_one_event(path))


def from_sampler(table: Table) -> bool:
    """Say whether a table has a sampler's columns, such as the log likelihood."""
    return bool(_SAMPLER & spellings(table))


def resembles_samples(rows: Rows) -> bool:
    """Say whether the rows cover too little of the sky, and of mass, to be separate events."""
    usable = np.flatnonzero(rows.fault == 0)
    if len(usable) < _FEWEST_SAMPLES or "direction" not in rows.values:
        return False
    x, y, z = rows.values["direction"][:, usable]
    side = 7 if len(usable) < 1000 else 14
    cells = np.histogram2d(np.arctan2(y, x), z, side, [(-np.pi, np.pi), (-1, 1)])[0]
    filled = np.cumsum(np.sort(cells.ravel())[::-1])
    covered = (np.searchsorted(filled, 0.9 * filled[-1]) + 1) / side**2
    if "chirp_mass" not in rows.values:
        return bool(covered < 0.3)
    low, high = np.quantile(rows.values["chirp_mass"][usable], [0.16, 0.84])
    # The chirp mass of a neutron-star binary is sharp even when its position is not.
    return bool(covered < (0.7 if 1 < high / low < 1.005 else 0.5 if high / low < 1.6 else 0.25))


def point_positions(
    table: Table, roles: dict[str, Heading], values: dict[str, Array], rows: Rows, scale: float
) -> list[Notice]:
    """Doubt positions that summarise wide posteriors. ``scale`` turns the longitude to radians."""
    if "direction" not in rows.values or "localisation" in roles or table.stamp is not None:
        return []
    if {"ra", "ra_lower", "ra_upper"} <= set(values):
        centre, lower, upper = (values[role] for role in ("ra", "ra_lower", "ra_upper"))
        bounds = (lower <= centre) & (centre <= upper) & (lower >= 0)
        width = scale * np.where(bounds, upper - lower, np.abs(upper) + np.abs(lower))
        share = np.mean(width > _WIDE)
        if share < 0.25:
            return []
        sign = f"{share:.0%} of them have an interval in right ascension wider than 30 degrees"
    elif "ra" in roles and "median" in squash(roles["ra"].name):
        sign = f"the column is called {roles['ra'].name!r}"
    elif names.are_real(rows.values.get("name", ())):
        sign = "they belong to named real events, whose posteriors are wide"
    else:
        return []
    return [
        Notice(
            "point-positions",
            f"{table.label}: the sky positions look like medians of wide posteriors ({sign}). "
            "Such medians pile up near ra = 180 degrees and fake a dipole. Pass --sky DIR with "
            "the events' sky maps or posterior samples.",
        )
    ]


def injections(table: Table, roles: dict[str, Heading], values: dict[str, Array]) -> list[Notice]:
    """Doubt a table that seems to list every simulated source, detected or not."""
    if table.stamp is not None:
        return []
    found = spellings(table)
    snr = values.get("snr", np.empty(0))
    snr = snr[np.isfinite(snr)]
    errors = any(name.startswith("err") or name.endswith(("lower", "upper")) for name in found)
    if "detected" in values and np.any(values["detected"] == 0):
        sign = f"{roles['detected'].name!r} is false in some rows"
    elif len(snr) >= 20 and np.mean(snr < _QUIET_SNR) > 0.1:
        sign = f"{np.mean(snr < _QUIET_SNR):.0%} of the rows have an SNR below {_QUIET_SNR}"
    elif not len(snr) and found & _TRUTH and not (found & _MEASURED or errors):
        sign = "it gives exact source parameters, and no SNR or errors"
    else:
        return []
    return [
        Notice(
            "injections",
            f"{table.label} looks like injections from before selection: {sign}. The fit assumes "
            "detected events, selected as in the model. Keep only the detected rows, and give "
            "their SNR in a column called snr.",
        )
    ]
