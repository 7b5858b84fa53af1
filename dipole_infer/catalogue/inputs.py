"""Open one input, work out what it is, and reduce it now if it is small or holds one event."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError, Notice
from dipole_infer.catalogue import names
from dipole_infer.catalogue.formats.cells import Labels, clean_text
from dipole_infer.catalogue.formats.choices import is_prior, is_requested
from dipole_infer.catalogue.formats.detect import open_tables
from dipole_infer.catalogue.formats.fits import Extension
from dipole_infer.catalogue.formats.memory import open_memory
from dipole_infer.catalogue.formats.table import Table
from dipole_infer.catalogue.headings import Heading
from dipole_infer.catalogue.interpret import guards
from dipole_infer.catalogue.interpret.convert import convert
from dipole_infer.catalogue.interpret.recipe import Recipe, make_recipe
from dipole_infer.catalogue.interpret.roles import is_mapped
from dipole_infer.catalogue.interpret.survey import (
    NAMED_ROWS,
    Survey,
    first_look,
    survey_throughout,
)
from dipole_infer.catalogue.options import NO_COLUMN, Options, column_key
from dipole_infer.catalogue.per_event.samples import reduce_samples
from dipole_infer.catalogue.per_event.skymaps import summarise_map
from dipole_infer.catalogue.phrases import ANY_COLUMN, listing
from dipole_infer.catalogue.populations import UNCLASSIFIED, rule_of
from dipole_infer.catalogue.rows import Rows
from dipole_infer.catalogue.stamp import FACTS, facts_in

SAMPLES, MAP, TABLE = range(3)


@dataclass(frozen=True, eq=False)
class Input:
    """One table or one event's file, understood.

    Attributes:
        record: Its entry in `Reading.inputs`, without the count of events.
        kind: `SAMPLES`, `MAP` or `TABLE`, which is also the order of preference.
        rows: Its rows, if they are held in memory. Otherwise ``stream`` yields them.
        origin: Which event it holds, if it holds one.
        marks: Numbers that identify its first events, for recognising them in another table.
        labelled: Whether it has population labels of its own.
        classified: Whether its labels come from its masses.
        applied: The options that it needed or agreed with, and whether it used the "cosmology".
    """

    record: dict[str, Any]
    kind: int
    rows: Rows | None
    stream: Callable[[], Iterator[Rows]] | None = None
    origin: names.Origin | None = None
    marks: dict[str, Array] = field(default_factory=dict)
    headings: list[str] = field(default_factory=list)
    place: str = "row"
    labelled: bool = False
    classified: bool = False
    applied: frozenset[str] = frozenset()
    notes: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)

    @property
    def label(self) -> str:
        """The path, or a phrase for a table in memory."""
        return str(self.record["path"])


def open_inputs(
    source: Any, options: Options, unwanted: frozenset[str], one_event: bool = False
) -> list[Input]:
    """Open a path or a table in memory. A file of many events' samples gives one input for each.

    The ``unwanted`` roles are not read. With ``one_event``, a table is taken as posterior samples.
    """
    path = source if isinstance(source, Path) else None
    tables = open_tables(path, options) if path else [open_memory(source)]
    if isinstance(tables, Extension):
        return [_sky_map(tables, options, "luminosity_distance" not in unwanted)]
    inputs = []
    for table in tables:
        found, survey = _table(table, path, options, unwanted, one_event)
        mapped = {
            column_key(role)
            for role in options.columns
            if is_mapped(table, options, role, unwanted)
        }
        found = replace(found, applied=found.applied | mapped)
        if found.kind == SAMPLES:
            # Of several events in one file, each is named by its own part of it.
            part = Path(table.label, table.event.replace("/", "_") + ".h5")
            times = guards.gps_times(survey.numbers) + names.GPS_TO_UNIX
            time = float(np.median(times)) if len(times) else None
            origin = names.origin_of(
                part if len(tables) > 1 else path or Path("/"), table.event, time
            )
            found = _named(_reduced(found, options), origin, options)
            if "ra" in unwanted:
                # Its position will come from --sky, to which it is a row like any table's.
                found = replace(found, origin=None)
        inputs.append(found)
    return inputs


def _table(
    table: Table, path: Path | None, options: Options, unwanted: frozenset[str], one_event: bool
) -> tuple[Input, Survey]:
    table, roles, survey = first_look(table, options, unwanted, one_event)
    if survey.complete or table.samples:
        return _interpret(table, path, roles, survey, options), survey
    # The top of a sorted table can mislead, so any doubt is settled on rows from all of it.
    with suppress(InputError):
        found = _interpret(table, path, roles, survey, options)
        empty = any(np.isnan(column).all() for column in survey.numbers.values())
        if found.kind == TABLE and not (found.warnings or empty):
            return found, survey
    throughout = survey_throughout(table, roles)
    return _interpret(table, path, roles, throughout, options, start=survey), throughout


def _interpret(
    table: Table,
    path: Path | None,
    roles: dict[str, Heading],
    survey: Survey,
    options: Options,
    start: Survey | None = None,
) -> Input:
    """Decide how to read a table from a survey. ``start`` has its first rows, if that has not."""
    if guards.declares_samples(table, path, roles, survey.numbers):
        table = replace(table, samples=True)
    recipe = make_recipe(table, roles, survey.numbers, options)
    rows = convert(survey.keyed_by(roles, recipe.names), recipe)
    anonymous = table.stamp is None and "name" not in roles
    anonymous &= "population" not in roles or guards.from_sampler(table)
    points = not table.samples and "localisation" not in roles
    if anonymous and points and guards.resembles_samples(rows):
        return _interpret(replace(table, samples=True), path, roles, survey, options)
    if anonymous and path and is_prior(path.name) and table.place != "sample":
        raise InputError(
            f"{path} is named as samples of a prior, which say nothing of where an event is. "
            "Give the posterior file, or rename this one if it is no prior."
        )

    def stream() -> Iterator[Rows]:
        return (convert(block, recipe) for block in table.read(recipe.names))

    record: dict[str, Any] = {
        "path": table.label,
        "format": table.format,
        "columns": recipe.phrases,
    }
    record |= _facts(table, rows)
    if recipe.classified:
        record["classified"] = rule_of(rows.values)
    elif "population" not in roles:
        record.pop("classified", None)
    if table.analysis is not None:
        record |= {"analysis": table.analysis, "analyses": table.analyses}
    applied = set(recipe.applied)
    if table.analysis or any(is_requested(a, options) for a in {*rows.values.get("analysis", ())}):
        applied.add("analysis")
    warnings = [] if table.samples else guards.doubts(table, roles, survey.numbers, rows, recipe)
    if any(w.code == "point-positions" for w in warnings) and guards.in_past_runs(survey.numbers):
        record["real"] = True
    first = convert(start.keyed_by(roles, recipe.names), recipe) if start else rows
    return Input(
        record,
        SAMPLES if table.samples else TABLE,
        rows if survey.complete else None,
        stream,
        marks={} if table.samples else guards.marks((start or survey).numbers, first),
        headings=table.columns,
        place=table.place,
        labelled="population" in roles,
        classified=recipe.classified,
        applied=frozenset(applied),
        notes=table.notes + _notes(table, roles, survey, recipe),
        warnings=warnings,
    )


def _facts(table: Table, rows: Rows) -> dict[str, Any]:
    """Return what a table says of where its events come from."""
    stated = {}
    for key in FACTS.keys() & table.columns:
        with suppress(InputError):  # A column that cannot be read is not one of ours.
            texts = {text.lower() for text in table.first_texts(key)}
            stated[key] = next((v for v in FACTS[key] if texts == {str(v).lower()}), None)
    facts = facts_in(stated | (table.stamp or {}))
    if "kinematics" not in facts and names.are_real(rows.values.get("name", ())):
        facts["real"] = True
    return facts


def _notes(table: Table, roles: dict[str, Heading], survey: Survey, recipe: Recipe) -> list[str]:
    notes = []
    lacking = [role for role in ("luminosity_distance", "chirp_mass") if role not in recipe.phrases]
    used = {"", *recipe.names.values()}
    unused = [name for name in table.columns if name.removesuffix(".mask") not in used]
    if lacking and unused:
        notes.append(
            f"{table.label} gives no {' and no '.join(lacking)}. If one of its other columns does "
            f"({listing(unused)}), name it with {ANY_COLUMN}."
        )
    if roles.keys() & {"weight", "log_weight"} and not table.samples:
        notes.append(f"{table.label}: each event counts once; its weights are not used.")
    if "name" in roles and not survey.complete:
        notes.append(f"{table.label} has over {NAMED_ROWS:,} rows; repeated names go unnoticed.")
    return notes


def _reduced(found: Input, options: Options) -> Input:
    assert found.stream is not None
    pieces = [found.rows] if found.rows else found.stream()
    rows, used, warnings = reduce_samples(found.label, pieces, options.max_dropped)
    record: dict[str, Any] = found.record | {"samples": used}
    if found.place != "sample":
        record["format"] += " of one event's posterior samples"
    return replace(found, record=record, rows=rows, stream=None, warnings=warnings)


def _sky_map(extension: Extension, options: Options, with_distance: bool) -> Input:
    record, values = summarise_map(extension, with_distance=with_distance)
    labels = Labels.constant(options.population or UNCLASSIFIED, 1)
    rows = Rows(values, labels, np.zeros(1, np.uint8), range(1))
    declared, date = (clean_text(extension.header.get(key)) for key in ("OBJECT", "DATE-OBS"))
    timeless = options.columns.get("time", "").lower() == NO_COLUMN
    origin = names.origin_of(extension.path, declared, None if timeless else names.time_in(date))
    found = Input(record, MAP, rows, applied=frozenset([column_key("time")] if timeless else []))
    return _named(found, origin, options)


def _named(found: Input, origin: names.Origin, options: Options) -> Input:
    assert found.rows is not None
    name = clean_text(origin.name)
    rows = replace(found.rows, values=found.rows.values | {"name": np.array([name], object)})
    asked = options.analysis and options.analysis.lower() in Path(found.label).name.lower()
    applied = found.applied | {"analysis"} if asked else found.applied
    record = found.record | {"event": name, "real": True}
    return replace(found, record=record, rows=rows, origin=origin, applied=applied)
