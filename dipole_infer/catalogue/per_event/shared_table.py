"""Split one table of many events' posterior samples, by its column of names."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.formats import limits
from dipole_infer.catalogue.formats.cells import Labels
from dipole_infer.catalogue.formats.table import Block, CellType, RawTable
from dipole_infer.catalogue.headings import parse_heading
from dipole_infer.catalogue.interpret.grouping import groups_share_a_direction
from dipole_infer.catalogue.interpret.interpretation import Interpretation
from dipole_infer.catalogue.interpret.preview import Preview, joined_blocks
from dipole_infer.catalogue.interpret.sample_weights import log_weights_apply
from dipole_infer.catalogue.interpret.table_kind import resembles_samples
from dipole_infer.catalogue.names import are_real
from dipole_infer.catalogue.wording import column_option

# A few names that each keep to a part of the sky may be those of surveys, and not of events.
_MANY_NAMES = 10


def split_by_name(
    whole: Interpretation, name_heading: str, *, surely_samples: bool
) -> list[Interpretation]:
    """Return each event's part of a table, or none if its rows do not look like their samples.

    The ``whole`` table was interpreted as samples. So its units and frames were settled once, and
    no event is read in another way than the rest because of where it happens to lie.
    """
    table = whole.table
    limits.enforce(table.label, "the number of samples", len(whole.rows), limits.SAMPLES)
    text = _names_and_analyses(table, name_heading)
    names = text.cells[name_heading]
    order = np.argsort(names.codes, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(names.codes[order])) + 1)
    parts = [_part(whole, rows, names.at(rows[0])) for rows in groups]
    if not (surely_samples or _are_samples(whole, parts, names)):
        return []

    if text.ragged:
        raise InputError(
            f"{table.label}, {table.row_word} {text.ragged[0]}: too few or too many fields, so it "
            "is unclear which event this sample is of. Mend that row."
        )
    for part, rows in zip(parts, groups, strict=True):
        _require_one_posterior(part, rows, text)
        if "log_weight" in whole.conventions.headings:
            # Each event's weights have a scale of their own, so each must show that they apply.
            log_weights_apply(table, whole.roles["log_weight"], part.rows.values["log_weight"])
    return parts


def _names_and_analyses(table: RawTable, name_heading: str) -> Block:
    """Read the columns that say which posterior each row is of, as `Labels` by heading."""
    analyses = [name for name in table.columns if parse_heading(name).role == "analysis"]
    headings = {name: name for name in (name_heading, *analyses)}
    return joined_blocks(list(table.read(headings, dict.fromkeys(headings, CellType.LABEL))))


def _part(whole: Interpretation, rows: Array, event: str) -> Interpretation:
    """Return some rows of a table that is held whole, as one event's samples."""
    block = whole.preview.block
    cells = {role: column[rows] for role, column in block.cells.items()}
    preview = Preview(Block(cells, np.asarray(block.row_numbers)[rows]), complete=True)
    return replace(
        whole,
        table=replace(whole.table, event=event),
        preview=preview,
        start=preview,
        rows=whole.rows.select(rows),
        notes=deepcopy(whole.notes),
    )


def _are_samples(whole: Interpretation, parts: list[Interpretation], names: Labels) -> bool:
    if are_real([part.table.event for part in parts]):
        return True
    if 2 * sum(resembles_samples(part.rows) for part in parts) > len(parts):
        return True
    return len(parts) >= _MANY_NAMES and groups_share_a_direction(names.codes, whole.rows)


def _require_one_posterior(part: Interpretation, rows: Array, text: Block) -> None:
    table = part.table
    if not table.event:
        raise InputError(
            f"{table.label}, {table.row_word} {text.row_numbers[rows[0]]}: this sample has no "
            "event's name. Give it one, or if the rows are separate events, pass "
            f"{column_option('name', None)}."
        )
    for heading, labels in text.cells.items():
        if np.ptp(labels.codes[rows]):
            raise InputError(
                f"{table.label}: the samples of {table.event!r} are from several analyses, by "
                f"column {heading!r}, and must not be pooled. Keep one analysis of each event."
            )
