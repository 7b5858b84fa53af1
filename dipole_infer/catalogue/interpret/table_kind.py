"""Tell one event's posterior samples from a catalogue, where the format does not say."""

import re
from pathlib import Path

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue import names
from dipole_infer.catalogue.formats.table import RawTable
from dipole_infer.catalogue.headings import Heading
from dipole_infer.catalogue.interpret.roles import spellings
from dipole_infer.catalogue.interpret.rows import Rows
from dipole_infer.catalogue.interpret.times import gps_times

_SAMPLER = {
    *("loglikelihood", "logl", "lnl", "lnlike", "loglike", "deltalogl", "loglr"),
    *("logprior", "lnprior", "logpost", "logposterior", "lnpost", "lnprob", "logwt"),
}
# A file of posterior medians, or a summary of posteriors, is a catalogue.
_POSTERIOR_FILE = re.compile("posterior(?!.*(median|summar))")
_FEWEST_SAMPLES = 100


def from_sampler(table: RawTable) -> bool:
    """Say whether a table has a sampler's columns, such as the log likelihood."""
    return bool(_SAMPLER & spellings(table))


def declares_samples(
    table: RawTable, path: Path | None, roles: dict[str, Heading], values: dict[str, Array]
) -> bool:
    """Say whether a table's times, its headings or its file's name mark it as samples."""
    if table.written_by_us or "name" in roles:
        return False
    time = gps_times(values)
    seconds_spanned = np.ptp(time) if len(time) else 0
    # A mock may give all its events one time, but not times that differ by milliseconds.
    if 0 < seconds_spanned < 10:
        return True
    if seconds_spanned > 3600 or "population" in roles:
        return False
    file_name = path.name if path else ""
    named_so = names.event_in(file_name) or _POSTERIOR_FILE.search(file_name.lower())
    return from_sampler(table) or bool(named_so)


def may_be_samples(table: RawTable, roles: dict[str, Heading]) -> bool:
    """Say whether a table lacks all that marks a catalogue: our metadata, names and labels."""
    if table.written_by_us or "name" in roles:
        return False
    return "population" not in roles or from_sampler(table)


def resembles_samples(rows: Rows) -> bool:
    """Say whether the rows cover too little of the sky, and of mass, to be separate events."""
    usable = np.flatnonzero(rows.fault == 0)
    if len(usable) < _FEWEST_SAMPLES or "direction" not in rows.values:
        return False
    covered = _share_of_sky(rows.values["direction"][:, usable])
    if "chirp_mass" not in rows.values:
        return covered < 0.3
    # The more alike the masses are, the more of the sky one event is allowed. The chirp mass of a
    # neutron-star binary is sharp even when its position is not.
    low, high = np.quantile(rows.values["chirp_mass"][usable], [0.16, 0.84])
    if 1 < high / low < 1.005:
        return covered < 0.7
    return covered < (0.5 if high / low < 1.6 else 0.25)


def _share_of_sky(direction: Array) -> float:
    """Return the least share of the sky that holds 90% of some vectors, shape (3, n)."""
    x, y, z = direction
    # Cells of equal steps in ra and in sin(dec) have equal areas.
    bins = 7 if len(z) < 1000 else 14
    counts, _, _ = np.histogram2d(np.arctan2(y, x), z, bins, [(-np.pi, np.pi), (-1, 1)])
    in_fullest_cells = np.cumsum(np.sort(counts.ravel())[::-1])
    cells_needed = np.searchsorted(in_fullest_cells, 0.9 * in_fullest_cells[-1]) + 1
    return float(cells_needed / counts.size)
