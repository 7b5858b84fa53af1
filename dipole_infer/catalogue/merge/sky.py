"""Give a table's events the directions of their own files, those of ``--sky``."""

from dataclasses import replace

import numpy as np

from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer._support.notes import Notes
from dipole_infer.catalogue.columns import COLUMNS
from dipole_infer.catalogue.inputs.input import Input, InputKind
from dipole_infer.catalogue.interpret.preview import NAMED_ROWS
from dipole_infer.catalogue.interpret.rows import concatenate
from dipole_infer.catalogue.merge.duplicates import Matched
from dipole_infer.catalogue.wording import column_option, counted, listing


def join_sky(
    tables: list[Matched], sky_files: list[Matched], folder: str, notes: Notes
) -> list[Input]:
    """Return the tables, with only the events that have a position, and then the files.

    The files give no events of their own, and stay for the record of what was read.
    """
    for table in tables:
        if table.item.position_error and table.partners == [None]:
            raise table.item.position_error
    only_in_tables = [
        name for table in tables if not _stands_alone(table) for name in _unmatched(table)
    ]
    only_in_folder = [name for file in sky_files for name in _unmatched(file)]
    matched = sum(partner is not None for table in tables for partner in table.partners)
    if not matched:
        raise InputError(
            f"No event in {listing(table.item.label for table in tables)} has a file in {folder}. "
            f"The table's names are like {listing(only_in_tables, 3)}, and the files' like "
            f"{listing(only_in_folder, 3)}. Put each event's name in its file's name, or pass "
            f"{column_option('name')}."
        )
    left_out = []
    for names, where in (
        (only_in_tables, f"in the table with no file in {folder}"),
        (only_in_folder, f"in {folder} with no row in the table"),
    ):
        if names:
            left_out.append(f"{len(names):,} {where} ({listing(names, 5)})")
    if left_out:
        message = f"{counted(matched, 'event')} matched by name. Left out: {'; '.join(left_out)}."
        notes.warn("events-unmatched", message)
    if alone := sum(map(_stands_alone, tables)):
        notes.say(f"{counted(alone, 'event')} with no file in {folder} keep their own positions.")
    joined = [
        table.item if _stands_alone(table) else _with_directions(table, folder) for table in tables
    ]
    return [*joined, *map(_record_only, sky_files)]


def _stands_alone(matched: Matched) -> bool:
    """Say whether an input is one event's own samples or map, which needs no partner."""
    item = matched.item
    has_position = item.rows is not None and "direction" in item.rows.values
    return item.kind is not InputKind.TABLE and has_position and matched.partners == [None]


def _unmatched(matched: Matched) -> list[str]:
    """Return the names of an input's events that have no partner."""
    item = matched.item
    if item.rows is None or "name" not in item.rows.values:
        raise InputError(
            f"{option('--sky')} joins by event name, which needs a name column in {item.label} "
            f"and at most {NAMED_ROWS:,} rows. Point to the column with {column_option('name')}."
        )
    pairs = zip(item.rows.values["name"], matched.partners, strict=True)
    return [name for name, partner in pairs if partner is None]


def _record_only(file: Matched) -> Input:
    """Return a sky file as an input without rows, whose record says whether it was used."""
    record = file.item.record | {"role": "sky", "events": int(any(file.partners))}
    record.pop("classified", None)
    return replace(file.item, rows=None, record=record)


def _with_directions(table: Matched, folder: str) -> Input:
    """Take the direction from the sky files, and anything else that the table lacks."""
    item = table.item
    assert item.rows is not None
    rows = item.rows.select(np.flatnonzero([partner is not None for partner in table.partners]))
    record = item.record.copy()
    if unmatched := _unmatched(table):
        record["unmatched"] = unmatched
    files = [partner for partner in table.partners if partner is not None]
    if not files:
        return replace(item, rows=rows, record=record)

    sky = concatenate([file.rows for file in files])
    borrowed = [key for key in COLUMNS if key in sky.values and key not in rows.values]
    values = sky.values | rows.values | {"direction": sky.values["direction"]}
    columns = record["columns"].copy()
    for key in borrowed:
        columns[COLUMNS[key].name] = f"medians from the files of {option('--sky')}"
    if "time" in borrowed:
        columns["time"] = f"from the files of {option('--sky')}"  # a map's is no median
    elif "time" in sky.values and (missing := np.isnan(values["time"])).any():
        # Unlike a distance or an SNR, a time is the same whoever measured it, so sources may mix.
        values["time"] = np.where(missing, sky.values["time"], values["time"])
        columns["time"] += f", or else from the files of {option('--sky')}"
    rows = replace(rows, values=values, partial=rows.partial or bool(borrowed))
    columns["direction"] = f"the sky posteriors in {folder}, by event name"
    record |= {"columns": columns, "real": True}
    if item.labelled or item.classified:
        return replace(item, rows=rows, record=record)

    # The table has neither labels nor masses, so the populations come from the files too.
    rules = [file.item.record["classified"] for file in files if file.item.classified]
    if rules:
        record["classified"] = rules[0]
    rows = replace(rows, population=sky.population)
    return replace(item, rows=rows, record=record, classified=bool(rules))
