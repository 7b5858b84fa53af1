"""Notice that a column groups a table's rows into events, each of which has many samples."""

import re
from collections import Counter

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.formats.table import CellType, RawTable
from dipole_infer.catalogue.headings import Heading, parse_heading
from dipole_infer.catalogue.interpret.preview import joined_blocks
from dipole_infer.catalogue.interpret.rows import Rows
from dipole_infer.catalogue.names import are_real
from dipole_infer.catalogue.wording import column_option

# Fewer rows than this under one label are not an event's samples.
_FEWEST_SAMPLES = 10
# These headings are not read as names, since each of several tables may count its rows from zero.
_IDENTIFIER = re.compile(
    r"(event|evt?|sim|simulation|inj|injection|source|src|trigger|candidate)?"
    r"(id|idx|index|no|num|number)|injection|source"
)


class RepeatedNamesError(InputError):
    """A table has many rows for each name, as one of several events' samples has."""

    def __init__(self, message: object = "", heading: str = "") -> None:
        super().__init__(message)
        self.heading = heading


def repeated_names(table: RawTable, heading: Heading, name: str, rows: int) -> RepeatedNamesError:
    """Return the error that stands if such a table cannot be split into events' samples."""
    return RepeatedNamesError(
        f"{table.label}: {rows:,} rows have the name {name!r}, and they are not plainly one "
        "event's posterior samples. If they are, give one file an event. If they are separate "
        f"events, pass {column_option('name', None)}.",
        heading.name,
    )


def groups_share_a_direction(labels: Array, rows: Rows) -> bool:
    """Say whether rows that share a label point one way, far beyond chance.

    This is an analysis of variance of the unit vectors. F is their variance between the groups
    over that within them. Unrelated rows give F = 1, and a share of 0 explained by the labels.
    """
    if "direction" not in rows.values:
        return False
    usable = rows.fault == 0
    direction = rows.values["direction"][:, usable]
    _, group, sizes = np.unique(labels[usable], return_inverse=True, return_counts=True)
    if len(sizes) < 2 or np.median(sizes) < _FEWEST_SAMPLES:
        return False
    means = np.array([np.bincount(group, component) for component in direction]) / sizes
    overall = direction.mean(axis=1, keepdims=True)
    between = (sizes * (means - overall) ** 2).sum() / (len(sizes) - 1)
    within = ((direction - means[:, group]) ** 2).sum() / (len(group) - len(sizes))
    total = ((direction - overall) ** 2).sum() / (len(group) - 1)
    return bool(between > 10 * within and within < 0.9 * total)


def require_no_short_posteriors(
    table: RawTable, roles: dict[str, Heading], names: Array, rows: Rows
) -> None:
    """Raise `RepeatedNamesError` if each name has a few rows, which lie together on the sky.

    A real event may be listed once for each of a dozen analyses. A mock's needs a reason to be.
    """
    [(commonest, repeats)] = Counter(names).most_common(1)
    if repeats < _FEWEST_SAMPLES or are_real([commonest]):
        return
    has_versions = roles.keys() & {"version", "analysis", "catalogue"}
    if not has_versions and groups_share_a_direction(names, rows):
        raise repeated_names(table, roles["name"], commonest, repeats)


def require_no_hidden_events(table: RawTable, first_rows: Rows) -> None:
    """Refuse a table without names, if a column such as event_id shows it to be events' samples.

    Read as it stands, each sample would count as an event, or all of them as one.
    """
    for heading in map(parse_heading, table.columns):
        if heading.role or not _IDENTIFIER.fullmatch(heading.spelling):
            continue
        labels = _first_labels(table, heading.name, len(first_rows))
        if labels is not None and groups_share_a_direction(labels, first_rows):
            raise InputError(
                f"{table.label}: the rows that share a value of {heading.name!r} lie together on "
                "the sky, as one event's posterior samples do. If that column tells the events "
                f"apart, pass {column_option('name', heading.name)}. If it does not, pass "
                f"{column_option('name', None)}."
            )


def _first_labels(table: RawTable, heading: str, count: int) -> Array | None:
    """Return a column's first cells as text, or None if it holds no plain values."""
    blocks = []
    try:
        for block in table.read({heading: heading}, {heading: CellType.TEXT}):
            blocks.append(block)
            if sum(map(len, blocks)) >= count:
                break
    except InputError:
        return None
    return joined_blocks(blocks).cells[heading][:count]
