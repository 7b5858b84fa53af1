"""Take an open table through the steps of this package."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer._support.notes import Notes
from dipole_infer.catalogue.formats.choices import is_prior
from dipole_infer.catalogue.formats.table import RawTable
from dipole_infer.catalogue.headings import Heading
from dipole_infer.catalogue.hosts.headings import host_redshifts
from dipole_infer.catalogue.interpret import table_kind
from dipole_infer.catalogue.interpret.conventions import Conventions, decide_conventions
from dipole_infer.catalogue.interpret.convert import convert
from dipole_infer.catalogue.interpret.doubts import warn_of_doubts
from dipole_infer.catalogue.interpret.grouping import (
    require_no_hidden_events,
    require_no_short_posteriors,
)
from dipole_infer.catalogue.interpret.identify import identify_columns
from dipole_infer.catalogue.interpret.passed_over import other_distances
from dipole_infer.catalogue.interpret.preview import (
    NAMED_ROWS,
    Preview,
    preview_throughout,
    read_roles,
)
from dipole_infer.catalogue.interpret.rows import Rows
from dipole_infer.catalogue.options import ReadOptions
from dipole_infer.catalogue.wording import ANY_COLUMN, column_option, listing


@dataclass(frozen=True, eq=False)
class Interpretation:
    """A table, and what its columns were found to mean.

    Attributes:
        table: The table, whose ``is_samples`` is settled.
        preview: The rows on which the conventions were decided, as stored.
        rows: Those rows, converted.
        start: The table's first rows. They are the ``preview``, unless they left a doubt.
        notes: What the user should know of the table, and the doubts about it.
    """

    table: RawTable
    roles: dict[str, Heading]
    conventions: Conventions
    preview: Preview
    rows: Rows
    start: Preview
    notes: Notes

    def first_rows(self) -> Rows:
        """Return the table's first rows, converted."""
        if self.start is self.preview:
            return self.rows
        return _converted(self.start, self.roles, self.conventions)

    def blocks(self) -> Iterator[Rows]:
        """Yield all its rows, converted. The file is read again only if they are not held."""
        if self.preview.complete:
            yield self.rows
        else:
            yield from read_rows(self.table, self.conventions)


def interpret(
    table: RawTable,
    path: Path | None,
    options: ReadOptions,
    ignored_roles: frozenset[str],
    in_sky_folder: bool,
) -> Interpretation:
    """Decide how to read a table as events, or as one event's samples.

    Args:
        table: The open table.
        path: Its file, if it has one, whose name may tell what it holds.
        options: What the user has said of it.
        ignored_roles: What is not to be read, since other inputs give it.
        in_sky_folder: Whether it lies in ``--sky``, where a table is one event's samples.
    """
    roles, start = identify_columns(table, options, ignored_roles, in_sky_folder)
    if in_sky_folder:
        table = replace(table, is_samples=True)
    found = _interpret_fairly(table, path, roles, start, options)
    _note_what_is_lacking(found, ignored_roles)
    if "name" in roles:
        require_no_short_posteriors(table, roles, found.preview.block.cells["name"], found.rows)
    may_hide_names = "name" not in {*roles, *ignored_roles, *options.columns}
    if may_hide_names and not (table.in_posterior_format or table.written_by_us):
        require_no_hidden_events(table, found.first_rows())
    return found


def _interpret_fairly(
    table: RawTable,
    path: Path | None,
    roles: dict[str, Heading],
    start: Preview,
    options: ReadOptions,
) -> Interpretation:
    """Interpret a table's first rows, or if they leave a doubt, rows from all through it."""
    if start.complete or table.is_samples:
        return _interpret_preview(table, path, roles, start, options)
    # The top of a sorted table can mislead, so any doubt is settled on rows from all of it.
    with suppress(InputError):
        found = _interpret_preview(table, path, roles, start, options)
        has_empty_column = any(np.isnan(column).all() for column in start.numbers.values())
        if not (found.table.is_samples or found.notes.warnings or has_empty_column):
            return found
    found = _interpret_preview(table, path, roles, preview_throughout(table, roles), options)
    return replace(found, start=start)


def read_rows(table: RawTable, conventions: Conventions) -> Iterator[Rows]:
    """Read a whole table under its conventions, a block at a time."""
    for block in read_roles(table, conventions.headings):
        yield convert(block, conventions)


def _interpret_preview(
    table: RawTable,
    path: Path | None,
    roles: dict[str, Heading],
    preview: Preview,
    options: ReadOptions,
) -> Interpretation:
    """Take steps 2 to 5 on the evidence of one preview."""
    if table_kind.declares_samples(table, path, roles, preview.numbers):
        table = replace(table, is_samples=True)
    conventions = decide_conventions(table, roles, preview.numbers, options)
    rows = _converted(preview, roles, conventions)

    if table_kind.may_be_samples(table, roles):
        taken_for_points = not table.is_samples and "localisation" not in roles
        if taken_for_points and table_kind.resembles_samples(rows):
            # Samples have conventions of their own, so these must be decided again.
            as_samples = replace(table, is_samples=True)
            return _interpret_preview(as_samples, path, roles, preview, options)
        if path and is_prior(path.name) and not table.in_posterior_format:
            raise InputError(
                f"{path} is named as samples of a prior, which say nothing of where an event is. "
                "Give the posterior file, or rename this one if it is no prior."
            )

    notes = Notes([*table.notes.sentences, *conventions.remarks])
    _note_what_is_unused(table, roles, conventions, notes)
    if "name" in roles and not preview.complete:
        notes.say(f"{table.label} has over {NAMED_ROWS:,} rows; repeated names go unnoticed.")
    if not (table.is_samples or options.as_population):
        warn_of_doubts(table, roles, preview.numbers, rows, conventions, notes)
    return Interpretation(table, roles, conventions, preview, rows, preview, notes)


def _converted(preview: Preview, roles: dict[str, Heading], conventions: Conventions) -> Rows:
    """Convert a preview, which was read under its ``roles`` before there were conventions."""
    cells = {}
    for role in conventions.headings:
        # A mass whose frame was decided after the preview is there as mass_1, not mass_1_source.
        previewed_as = role if role in roles else role.rpartition("_")[0]
        cells[role] = preview.block.cells[previewed_as]
    return convert(replace(preview.block, cells=cells), conventions)


def _unused_columns(table: RawTable, conventions: Conventions) -> list[str]:
    used = {"", *conventions.headings.values()}
    return [name for name in table.columns if name.removesuffix(".mask") not in used]


def _note_what_is_lacking(found: Interpretation, ignored_roles: frozenset[str]) -> None:
    """Point to the unused columns, if a distance or a mass was looked for and not found."""
    settled = {*found.conventions.descriptions, *ignored_roles}
    lacking = [role for role in ("luminosity_distance", "chirp_mass") if role not in settled]
    unused = _unused_columns(found.table, found.conventions)
    if lacking and unused:
        found.notes.say(
            f"{found.table.label} gives no {' and no '.join(lacking)}. If one of its other columns "
            f"does ({listing(unused, 30)}), name it with {ANY_COLUMN}."
        )


def _note_what_is_unused(
    table: RawTable, roles: dict[str, Heading], conventions: Conventions, notes: Notes
) -> None:
    unused = _unused_columns(table, conventions)
    others = [name for name in other_distances(table) if name in unused]
    if others and "luminosity_distance" in conventions.headings and not table.is_samples:
        notes.say(
            f"{table.label}: {listing(map(repr, others))} is not used. If that is the measured "
            f"distance, pass {column_option('luminosity_distance', others[0])}."
        )
    if not table.is_samples and (redshifts := host_redshifts(table.columns)):
        notes.say(
            f"{table.label} has host redshifts ({listing(redshifts)}), which the estimators do not "
            "use. With measured distances they can fix our motion far better: give the table as "
            f"{option('--hosts')} too."
        )
    uses_weights = table.is_samples or conventions.options.as_population
    if ("weight" in roles or "log_weight" in roles) and not uses_weights:
        notes.say(f"{table.label}: each event counts once; its weights are not used.")
