"""Recognise tables that read well but are not a catalogue of detected, localised events."""

import re
from pathlib import Path

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.messages import Message, option
from dipole_infer._support.notes import Notes
from dipole_infer.catalogue import names
from dipole_infer.catalogue.formats.table import RawTable
from dipole_infer.catalogue.headings import Heading, squash
from dipole_infer.catalogue.interpret.conventions import Conventions
from dipole_infer.catalogue.interpret.fingerprints import position_fingerprints
from dipole_infer.catalogue.interpret.fisher_columns import sky_error_headings
from dipole_infer.catalogue.interpret.roles import spellings
from dipole_infer.catalogue.interpret.rows import Rows
from dipole_infer.catalogue.wording import SKY_FOLDER, listing

# Columns that a simulation knows exactly, and that a catalogue of detections seldom gives.
_TRUTH = {
    *("simulationid", "samplingpdf", "psi", "polarization", "iota", "inclination", "thetajn"),
    *("phase", "coaphase", "phicoal", "tcoal"),
}
# Columns that only detections have: a significance, an error or a sky area.
_MEASURED = re.compile(
    r"^(i?far|pastro)$|err|sigma|std|uncert|area|deltaomega|skyloc|(lower|upper|plus|minus)$"
)
_WIDE = np.radians(30)
_QUIET_SNR = 7
_SIMULATE = Message("simulate --catalogue", "simulate(catalogue=...)")
WAYS_TO_USE_ERRORS = (
    "If they are true positions, as a Fisher tool's are, the table has no dipole yet and no "
    f"scatter: give it to {_SIMULATE}, and fit that mock. If they are measured, pass "
    f"{option('--measured-positions', True)}."
)


def warn_of_doubts(
    table: RawTable,
    roles: dict[str, Heading],
    values: dict[str, Array],
    rows: Rows,
    conventions: Conventions,
    notes: Notes,
) -> None:
    """Warn about a table of events, from a preview: its ``values`` as stored, and its ``rows``."""
    has_positions = "direction" in rows.values
    if table.saved_metadata is not None:
        for code, message in table.saved_metadata["doubts"]:
            # Positions from --sky replace the doubtful ones.
            if has_positions or code not in ("point-positions", "errors-unused"):
                # A file holds the shell's spellings. That of --sky gets its keyword back.
                notes.warn(code, message.replace(SKY_FOLDER.in_shell, str(SKY_FOLDER)))
        return
    if not has_positions:
        return

    medians = (
        None if "localisation" in roles else _sign_of_medians(roles, values, rows, conventions)
    )
    if medians:
        notes.warn(
            "point-positions",
            f"{table.label}: the sky positions look like medians of wide posteriors ({medians}). "
            f"Such medians pile up near ra = 180 degrees and fake a dipole. Pass {SKY_FOLDER} with "
            "the events' sky maps or posterior samples.",
        )
    unused = sky_error_headings({role: roles[role] for role in _with_numbers(values)})
    if unused and not conventions.errors and "localisation" not in roles:
        notes.warn(
            "errors-unused",
            f"{table.label} gives errors of position ({listing(unused)}) that the fit does not "
            f"use: it takes each position as exact. {WAYS_TO_USE_ERRORS}",
        )
    if "distance" in rows.values and "name" not in roles and _has_many_repeats(rows):
        notes.warn(
            "duplicate-events",
            f"{table.label}: over a tenth of its first rows repeat the position and distance of "
            "another. They are kept, but repeats overstate any dipole, so remove them.",
        )
    measured = bool(medians) or "localisation" in roles or "detected" in roles
    if injections := _sign_of_injections(table, roles, values, measured):
        notes.warn(
            "injections",
            f"{table.label} looks like injections from before selection: {injections}. The fit "
            "assumes detected events, selected as in the model. Keep only the detected rows, and "
            "give their SNR in a column called snr.",
        )


def _with_numbers(values: dict[str, Array]) -> list[str]:
    return [role for role, column in values.items() if not np.isnan(column).all()]


def _has_many_repeats(rows: Rows) -> bool:
    fingerprints = position_fingerprints(rows)
    return len(np.unique(fingerprints)) < 0.9 * len(fingerprints)


def _sign_of_medians(
    roles: dict[str, Heading], values: dict[str, Array], rows: Rows, conventions: Conventions
) -> str | None:
    """Return what shows that the positions are medians of posteriors, if anything does."""
    if {"ra", "ra_lower", "ra_upper"} <= set(values):
        centre, lower, upper = (values[role] for role in ("ra", "ra_lower", "ra_upper"))
        # The two columns are the ends of an interval, or else its offsets from the centre.
        are_ends = (lower <= centre) & (centre <= upper) & (lower >= 0)
        width = np.where(are_ends, upper - lower, np.abs(upper) + np.abs(lower))
        share = np.mean(width * conventions.scales.get("ra", 1.0) > _WIDE)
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
    table: RawTable, roles: dict[str, Heading], values: dict[str, Array], measured: bool
) -> str | None:
    """Return what shows that the rows are all sources, detected or not, if anything does."""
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
