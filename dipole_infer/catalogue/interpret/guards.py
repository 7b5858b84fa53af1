"""Recognise tables that read well but are not a catalogue of detected, localised events."""

import re
from pathlib import Path

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import Notice
from dipole_infer.catalogue import names
from dipole_infer.catalogue.formats.table import Table
from dipole_infer.catalogue.headings import Heading, squash
from dipole_infer.catalogue.interpret.recipe import Recipe
from dipole_infer.catalogue.interpret.roles import spellings
from dipole_infer.catalogue.phrases import SKY_FOLDER
from dipole_infer.catalogue.rows import Rows

_SAMPLER = {
    *("loglikelihood", "logl", "lnl", "lnlike", "loglike", "deltalogl", "loglr"),
    *("logprior", "lnprior", "logpost", "logposterior", "lnpost", "lnprob", "logwt"),
}
_TRUTH = {
    *("simulationid", "samplingpdf", "psi", "polarization", "iota", "inclination", "thetajn"),
    *("phase", "coaphase", "phicoal", "tcoal"),
}
# Columns that only detections have: a significance, an error or a sky area.
_MEASURED = re.compile(
    r"^(i?far|pastro)$|err|sigma|std|uncert|area|deltaomega|skyloc|(lower|upper|plus|minus)$"
)
_FEWEST_SAMPLES = 100
_GPS_SINCE = 1e8
_PAST_RUNS = (1.126e9, 1.448e9)  # GPS times of the start of O1 and the end of O4
_MARKED_ROWS = 10_000
_TIME_ROUNDING = 0.2  # s: the steps of a grid that is printed to one decimal differ by 0.1
_WIDE = np.radians(30)
_QUIET_SNR = 7


def gps_times(values: dict[str, Array]) -> Array:
    """Return those of a table's times that are GPS times."""
    time = values.get("time", np.empty(0))
    return time[np.isfinite(time) & (time > _GPS_SINCE)]


def in_past_runs(values: dict[str, Array]) -> bool:
    """Say whether a table has times, and they all fall in the observing runs so far."""
    time = gps_times(values)
    return bool(len(time) and _PAST_RUNS[0] < time.min() and time.max() < _PAST_RUNS[1])


@np.errstate(all="ignore")
def marks(values: dict[str, Array], rows: Rows) -> dict[str, Array]:
    """Return numbers that identify a table's first events, by place and by time."""
    usable = rows.select(np.flatnonzero(rows.fault[:_MARKED_ROWS] == 0)).values
    time = gps_times(values)[:_MARKED_ROWS]
    # Different mocks may share one time, a regular grid of times, or whole seconds.
    steps = np.diff(np.unique(time))
    irregular = len(steps) > 1 and np.ptp(steps) > _TIME_ROUNDING
    found = {"time": time[(time % 1 != 0) & irregular].round(3)}
    if "direction" in usable:
        distance = np.log(usable.get("distance", np.ones(usable["direction"].shape[1])))
        # Four numbers, each to 0.001, as the digits of one in base 4096.
        digits = np.rint(1e3 * np.vstack([usable["direction"], distance]))
        # An event that one site saw has no direction, and its distance alone does not identify it.
        found["place"] = 4096.0 ** np.arange(4) @ digits[:, digits[:3].any(axis=0)]
    return {kind: found[kind] for kind in found if len(found[kind])}


def declares_samples(
    table: Table, path: Path | None, roles: dict[str, Heading], values: dict[str, Array]
) -> bool:
    """Say whether a table's columns or its file's name mark it as samples of one event."""
    if table.stamp is not None or "name" in roles:
        return False
    time = gps_times(values)
    span = np.ptp(time) if len(time) else 0
    # A mock may give all its events one time, but not times that differ by milliseconds.
    if 0 < span < 10:
        return True
    if span > 3600 or "population" in roles:
        return False
    name = path.name if path else ""
    named = names.event_in(name) or re.search("posterior(?!.*(median|summar))", name.lower())
    return from_sampler(table) or bool(named)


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


def doubts(
    table: Table, roles: dict[str, Heading], values: dict[str, Array], rows: Rows, recipe: Recipe
) -> list[Notice]:
    """Return the warnings about a table of events."""
    if table.stamp is not None:
        # A file holds the shell's spelling, and this is the one option that its doubts name.
        stored = [
            Notice(code, message.replace(SKY_FOLDER.in_shell, str(SKY_FOLDER)))
            for code, message in table.stamp["doubts"]
        ]
        # Positions from --sky replace the doubtful ones.
        return [n for n in stored if "direction" in rows.values or n.code != "point-positions"]
    if "direction" not in rows.values:
        return []
    found = []
    medians = "localisation" not in roles and _sign_of_medians(roles, values, rows, recipe)
    if medians:
        message = (
            f"{table.label}: the sky positions look like medians of wide posteriors ({medians}). "
            f"Such medians pile up near ra = 180 degrees and fake a dipole. Pass {SKY_FOLDER} with "
            "the events' sky maps or posterior samples."
        )
        found.append(Notice("point-positions", message))
    places = marks(values, rows).get("place", np.empty(0))
    repeated = len(np.unique(places)) < 0.9 * len(places)
    if repeated and "distance" in rows.values and "name" not in roles:
        message = (
            f"{table.label}: over a tenth of its first rows repeat the position and distance of "
            "another. They are kept, but repeats overstate any dipole, so remove them."
        )
        found.append(Notice("duplicate-events", message))
    measured = bool(medians) or "localisation" in roles or "detected" in roles
    if sign := _sign_of_injections(table, roles, values, measured):
        message = (
            f"{table.label} looks like injections from before selection: {sign}. The fit assumes "
            "detected events, selected as in the model. Keep only the detected rows, and give "
            "their SNR in a column called snr."
        )
        found.append(Notice("injections", message))
    return found


def _sign_of_medians(
    roles: dict[str, Heading], values: dict[str, Array], rows: Rows, recipe: Recipe
) -> str | None:
    if {"ra", "ra_lower", "ra_upper"} <= set(values):
        centre, lower, upper = (values[role] for role in ("ra", "ra_lower", "ra_upper"))
        bounds = (lower <= centre) & (centre <= upper) & (lower >= 0)
        width = np.where(bounds, upper - lower, np.abs(upper) + np.abs(lower))
        share = np.mean(width * recipe.scales.get("ra", 1.0) > _WIDE)
        wide = f"{share:.0%} of them have an interval in right ascension wider than 30 degrees"
        return wide if share >= 0.25 else None
    if "ra" in roles and "median" in squash(roles["ra"].name):
        return f"the column is called {roles['ra'].name!r}"
    if names.are_real(rows.values.get("name", ())):
        return "they belong to named real events, whose posteriors are wide"
    phase = values.get("phase", np.empty(0))
    if np.isfinite(phase).sum() >= 30:
        # True phases are uniform, with quartiles pi apart. In GWTC-3's medians they are 0.5 apart.
        lower, upper = np.nanquantile(phase, [0.25, 0.75])
        if 0 < upper - lower < np.pi / 3 and lower < np.pi < upper:
            return f"{roles['phase'].name!r} piles up at pi, as medians do"
    return None


def _sign_of_injections(
    table: Table, roles: dict[str, Heading], values: dict[str, Array], measured: bool
) -> str | None:
    found = spellings(table)
    snr = values.get("snr", np.empty(0))
    snr = snr[np.isfinite(snr)]
    if "detected" in values and np.any(values["detected"] == 0):
        return f"{roles['detected'].name!r} is false in some rows"
    if len(snr) >= 20 and np.mean(snr < _QUIET_SNR) > 0.1:
        return f"{np.mean(snr < _QUIET_SNR):.0%} of the rows have an SNR below {_QUIET_SNR}"
    measured |= any(map(_MEASURED.search, found)) or "events_detected" in Path(table.label).name
    if not len(snr) and found & _TRUTH and not measured:
        return "it gives exact source parameters, and no SNR or errors"
    return None
