"""Make an `Input` of each file or table: open it, interpret it, and reduce one event's file."""

from collections.abc import Iterator
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dipole_infer._support import progress
from dipole_infer._support.errors import InputError
from dipole_infer._support.notes import Notes
from dipole_infer.catalogue import names
from dipole_infer.catalogue.formats.cells import Labels, clean_text
from dipole_infer.catalogue.formats.detect import open_tables
from dipole_infer.catalogue.formats.fits import FitsExtension
from dipole_infer.catalogue.formats.memory import open_memory
from dipole_infer.catalogue.formats.table import RawTable
from dipole_infer.catalogue.headings import SIGNIFICANCES, parse_heading
from dipole_infer.catalogue.inputs.input import Input, InputKind
from dipole_infer.catalogue.interpret.fingerprints import position_fingerprints, time_fingerprints
from dipole_infer.catalogue.interpret.grouping import RepeatedNamesError
from dipole_infer.catalogue.interpret.interpretation import Interpretation, interpret, read_rows
from dipole_infer.catalogue.interpret.roles import (
    MASS_ROLES,
    POSITIONS,
    SKY_ROLES,
    roles_set_by_user,
)
from dipole_infer.catalogue.interpret.rows import Rows
from dipole_infer.catalogue.interpret.times import gps_times, in_past_runs
from dipole_infer.catalogue.options import NO_COLUMN, ReadOptions, column_key
from dipole_infer.catalogue.per_event.map_times import map_time
from dipole_infer.catalogue.per_event.samples import reduce_samples
from dipole_infer.catalogue.per_event.shared_table import split_by_name
from dipole_infer.catalogue.per_event.skymaps import summarise_map
from dipole_infer.catalogue.populations import UNCLASSIFIED, rule_of
from dipole_infer.catalogue.saved_metadata import FACTS, facts_in

# Small tables stay in memory between passes, up to this many rows in all.
_ROWS_HELD = 1_000_000


def open_inputs(sources: list[Any], options: ReadOptions, *, with_positions: bool) -> list[Input]:
    """Open paths and tables in memory. Their positions are not read if ``--sky`` gives them."""
    ignored_roles = frozenset() if with_positions else SKY_ROLES | {"localisation"}
    return _open_all(sources, options, ignored_roles, in_sky_folder=False)


def open_population_inputs(
    sources: list[Any], options: ReadOptions, *, with_positions: bool
) -> list[Input]:
    """Open tables of true sources. What belongs to observed events alone is not read."""
    ignored_roles = frozenset({"name", "time", "localisation", "table_row", *SIGNIFICANCES})
    if not with_positions:
        ignored_roles |= SKY_ROLES
    return _open_all(sources, options, ignored_roles, in_sky_folder=False)


def open_sky_inputs(files: list[Path], inputs: list[Input], options: ReadOptions) -> list[Input]:
    """Open the files of ``--sky``, which give the positions and what else the ``inputs`` lack."""
    ignored_roles = {"population"}
    if all("chirp_mass" in item.record["columns"] for item in inputs):
        ignored_roles |= {*MASS_ROLES, "luminosity_distance", "redshift"}
    return _open_all(files, options, frozenset(ignored_roles), in_sky_folder=True)


def open_samples(
    path: Path, options: ReadOptions, ignored_roles: frozenset[str]
) -> Iterator[tuple[names.Origin, Interpretation]]:
    """Open a file of posterior samples without reducing them: each event's name, and its table."""
    opened = open_tables(path, options.request)
    if isinstance(opened, FitsExtension):
        raise InputError(f"{path} is a sky map. Give the event's posterior samples in its place.")
    interpreted = []
    for table in opened:
        interpreted += _interpreted(table, path, options, ignored_roles, in_sky_folder=True)
    for found in interpreted:
        yield _origin_of_samples(found, path, shares_file=len(interpreted) > 1), found


def _open_all(
    sources: list[Any], options: ReadOptions, ignored_roles: frozenset[str], in_sky_folder: bool
) -> list[Input]:
    """Open each source. Tables beyond `_ROWS_HELD` let go of their rows, to be read again."""
    inputs = []
    rows_held = 0
    work = "Reading sky files" if in_sky_folder else "Reading files"
    quiet = progress.show_progress(False) if len(sources) == 1 else nullcontext()
    with quiet, progress.task(work, len(sources)) as advance:
        for source in sources:
            for item in _open_one(source, options, ignored_roles, in_sky_folder):
                # Rows with names are not let go, since merging compares them.
                if item.kind is InputKind.TABLE and item.rows and "name" not in item.rows.values:
                    rows_held += len(item.rows)
                    if rows_held > _ROWS_HELD:
                        item = replace(item, rows=None)
                inputs.append(item)
            advance(1)
    # A sampler's format is taken to be in Mpc unless its event would be absurdly near. Once one
    # file has shown the flag to be meant for such files, the distant events beside it follow.
    if not options.samples_in_gpc and any("samples_in_gpc" in i.used_options for i in inputs):
        all_in_gpc = replace(options, samples_in_gpc=True)
        return _open_all(sources, all_in_gpc, ignored_roles, in_sky_folder)
    return inputs


def _open_one(
    source: Any, options: ReadOptions, ignored_roles: frozenset[str], in_sky_folder: bool
) -> list[Input]:
    """Open a path or a table in memory. A file of many events' samples gives one input for each."""
    path = source if isinstance(source, Path) else None
    opened = open_tables(path, options.request) if path else [open_memory(source)]
    if isinstance(opened, FitsExtension):
        return [_sky_map_input(opened, options, "luminosity_distance" not in ignored_roles)]

    inputs = []
    for table in opened:
        interpreted = _interpreted(table, path, options, ignored_roles, in_sky_folder)
        if interpreted[0].table.is_samples:
            shares_file = len(opened) > 1 or len(interpreted) > 1
            inputs += _samples_inputs(table, interpreted, path, options, ignored_roles, shares_file)
        else:
            inputs.append(_table_input(interpreted[0], options, ignored_roles))
    return inputs


def _samples_inputs(
    table: RawTable,
    interpreted: list[Interpretation],
    path: Path | None,
    options: ReadOptions,
    ignored_roles: frozenset[str],
    shares_file: bool,
) -> list[Input]:
    """Return an input of one row for each event whose samples a table holds."""
    beside_sky = "ra" in ignored_roles
    position_error = None
    if beside_sky and _has_position(table, options):
        # They are read again with their own position, in case --sky has none for them.
        unsplit = table if len(interpreted) > 1 else interpreted[0].table
        try:
            interpreted = _interpreted(unsplit, path, options, ignored_roles - SKY_ROLES)
            ignored_roles -= SKY_ROLES
        except InputError as error:
            position_error = error

    inputs = []
    for found in interpreted:
        item = _reduced(_table_input(found, options, ignored_roles), found.table, options)
        item = _named(item, _origin_of_samples(found, path, shares_file), options)
        if beside_sky:
            # If --sky has its position, it is a row like any table's.
            item = replace(item, origin=None, position_error=position_error)
        inputs.append(item)
    return inputs


def _interpreted(
    table: RawTable,
    path: Path | None,
    options: ReadOptions,
    ignored_roles: frozenset[str],
    in_sky_folder: bool = False,
) -> list[Interpretation]:
    """Interpret a table. One that holds several events' samples is split by their names."""
    try:
        return [interpret(table, path, options, ignored_roles, in_sky_folder)]
    except RepeatedNamesError as doubt:
        as_samples = replace(table, is_samples=True)
        whole = interpret(as_samples, path, options, ignored_roles | {"name"}, in_sky_folder)
        if parts := split_by_name(whole, doubt.heading, surely_samples=in_sky_folder):
            return parts
        raise


def _has_position(table: RawTable, options: ReadOptions) -> bool:
    """Say whether a table has columns that are headed as a position, or that the user named so."""
    roles = {parse_heading(name).role for name in table.columns}
    roles.update(roles_set_by_user(table, options, frozenset()))
    return any(roles.issuperset(pair) for pair in POSITIONS)


def _table_input(
    found: Interpretation, options: ReadOptions, ignored_roles: frozenset[str]
) -> Input:
    """Return the input of a table, whether its rows are events or samples yet to be reduced."""
    table, conventions = found.table, found.conventions
    used_options = set(conventions.used_options)
    used_options.update(map(column_key, roles_set_by_user(table, options, ignored_roles)))
    analyses_of_rows = set(found.rows.values.get("analysis", ()))
    if table.analysis or any(map(options.request.asks_for_kind_of, analyses_of_rows)):
        used_options.add("analysis")
    took_gpc_flag = options.distance_unit == "Gpc" and "distance_unit" in used_options
    if table.in_posterior_format and took_gpc_flag:
        used_options.add("samples_in_gpc")
    fingerprints = {}
    if not table.is_samples:
        fingerprints["time"] = time_fingerprints(found.start.numbers)
        fingerprints["position"] = position_fingerprints(found.first_rows())
    return Input(
        record=_record(found),
        kind=InputKind.SAMPLES if table.is_samples else InputKind.TABLE,
        rows=found.rows if found.preview.complete else None,
        read_again=partial(read_rows, table, conventions),
        fingerprints={kind: numbers for kind, numbers in fingerprints.items() if len(numbers)},
        headings=table.columns,
        row_word=table.row_word,
        labelled="population" in found.roles,
        classified=conventions.classified,
        used_options=frozenset(used_options),
        notes=found.notes,
        model=(table.saved_metadata or {}).get("model"),
    )


def _record(found: Interpretation) -> dict[str, Any]:
    """Return a table's `Input.record`."""
    table, conventions = found.table, found.conventions
    record: dict[str, Any] = {"path": table.label, "format": table.format}
    record["columns"] = conventions.descriptions
    record |= facts_in(_facts_in_columns(table) | (table.saved_metadata or {}))
    if "kinematics" not in record and names.are_real(found.rows.values.get("name", ())):
        record["real"] = True
    if "measured_positions" in conventions.used_options:
        record["measured_positions"] = True
    if conventions.classified:
        record["classified"] = rule_of(found.rows.values)
    elif "population" not in found.roles:
        record.pop("classified", None)  # The labels that it speaks of are not read.
    if table.page is not None:
        record["page"] = table.page._asdict()
    if table.analysis is not None:
        record |= {"analysis": table.analysis, "analyses": table.analyses}
    # Medians of posteriors, at times when the detectors ran, are real events without their names.
    has_medians = any(warning.code == "point-positions" for warning in found.notes.warnings)
    if has_medians and in_past_runs(found.preview.numbers):
        record["real"] = True
    return record


def _facts_in_columns(table: RawTable) -> dict[str, Any]:
    """Return the `FACTS` that a table holds as constant columns, as our plain text does."""
    facts = {}
    for key in FACTS.keys() & table.columns:
        with suppress(InputError):  # A column that cannot be read is not one of ours.
            texts = {text.lower() for text in table.first_texts(key)}
            for value in FACTS[key]:
                if texts == {str(value).lower()}:
                    facts[key] = value
    return facts


def _origin_of_samples(found: Interpretation, path: Path | None, shares_file: bool) -> names.Origin:
    """Say which event some samples are of. With ``shares_file``, their file has others' too."""
    table = found.table
    if shares_file:
        # Each event is named as though its part of the file were a file in a folder of that name.
        path = Path(table.label, table.event.replace("/", "_") + ".h5")
    unix_times = gps_times(found.preview.numbers) + names.GPS_TO_UNIX
    time = float(np.median(unix_times)) if len(unix_times) else None
    return names.origin_of(path or Path("/"), table.event, time)


def _reduced(item: Input, table: RawTable, options: ReadOptions) -> Input:
    """Replace an event's samples with the one row that sums them up."""
    row, samples_used = reduce_samples(item.label, item.blocks(), options.max_dropped, item.notes)
    record: dict[str, Any] = item.record | {"samples": samples_used}
    if not table.in_posterior_format:
        record["format"] += " of one event's posterior samples"
    return replace(item, record=record, rows=row, read_again=None)


def _sky_map_input(extension: FitsExtension, options: ReadOptions, with_distance: bool) -> Input:
    record, values = summarise_map(extension, with_distance=with_distance)
    notes, unix_time, used_options = Notes(), None, set()
    if options.columns.get("time", "").lower() == NO_COLUMN:
        used_options.add(column_key("time"))
    else:
        unix_time = names.time_in(clean_text(extension.header.get("DATE-OBS")))
        if found := map_time(extension, notes):
            time, keyword = found
            values["time"] = np.array([time])
            record["columns"]["time"] = f"{keyword}, from UTC to GPS seconds"
    row = Rows.single(values, Labels.constant(options.population or UNCLASSIFIED, 1))
    item = Input(record, InputKind.SKY_MAP, row, used_options=frozenset(used_options), notes=notes)
    origin = names.origin_of(extension.path, clean_text(extension.header.get("OBJECT")), unix_time)
    return _named(item, origin, options)


def _named(item: Input, origin: names.Origin, options: ReadOptions) -> Input:
    """Give the row of one event's file the name of that event."""
    assert item.rows is not None
    name = clean_text(origin.name)
    row = replace(item.rows, values=item.rows.values | {"name": np.array([name], object)})
    # A release may have one file for each analysis, with the label in its name.
    if options.analysis and options.analysis.lower() in Path(item.label).name.lower():
        item = replace(item, used_options=item.used_options | {"analysis"})
    record = item.record | {"event": name, "real": True}
    return replace(item, record=record, rows=row, origin=origin)
