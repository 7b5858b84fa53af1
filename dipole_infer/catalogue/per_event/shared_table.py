"""Split one table of many events' posterior samples, by its column of names."""

from dataclasses import replace

import numpy as np

from dipole_infer.catalogue.columns import text_roles
from dipole_infer.catalogue.formats import limits
from dipole_infer.catalogue.formats.request import TableRequest
from dipole_infer.catalogue.formats.table import CellType, RawTable, held_table
from dipole_infer.catalogue.headings import parse_heading
from dipole_infer.catalogue.interpret.preview import joined_blocks


def split_by_name(table: RawTable, name_heading: str, request: TableRequest) -> list[RawTable]:
    """Return a table of samples for each name, or none if they cannot be told to be that."""
    roles = {name: parse_heading(name).role for name in table.columns if request.recognises(name)}
    numeric = [name for name in roles if roles[name] not in text_roles() and name != name_heading]
    texts = [name_heading, *(name for name in roles if roles[name] == "analysis")]
    types = dict.fromkeys(numeric, CellType.NUMBER_IF_CLEAR) | dict.fromkeys(texts, CellType.LABEL)
    blocks = []
    for block in table.read({name: name for name in types}, types):
        blocks.append(block)
        limits.enforce(table.label, "the number of samples", sum(map(len, blocks)), limits.SAMPLES)
    whole = joined_blocks(blocks)
    names = whole.cells[name_heading]
    if whole.ragged or "" in (names.values[code] for code in np.unique(names.codes)):
        return []

    order = np.argsort(names.codes, kind="stable")
    parts = []
    for rows in np.split(order, np.flatnonzero(np.diff(names.codes[order])) + 1):
        if any(np.ptp(whole.cells[analysis].codes[rows]) for analysis in texts[1:]):
            return []  # several analyses of one event must not be pooled
        part = held_table(table.label, table.format, {n: whole.cells[n][rows] for n in numeric})
        # The columns that are not read still show which tool wrote the table.
        columns = [
            name for name in table.columns if name in numeric or name not in {*roles, *texts}
        ]
        columns = [name for name in columns if not name.endswith(".mask")]  # they are applied
        event = names.at(rows[0])
        parts.append(
            replace(table, columns=columns, blocks=part.blocks, is_samples=True, event=event)
        )
    return parts
