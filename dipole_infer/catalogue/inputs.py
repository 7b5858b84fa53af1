"""Open one input, work out what it is, and reduce it now if it is small or holds one event."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from dipole_infer._support.errors import InputError, Notice
from dipole_infer.catalogue import names
from dipole_infer.catalogue.formats import limits
from dipole_infer.catalogue.formats.cells import Labels, clean_text, to_labels
from dipole_infer.catalogue.formats.choices import is_prior, preference
from dipole_infer.catalogue.formats.detect import open_table
from dipole_infer.catalogue.formats.fits import Extension
from dipole_infer.catalogue.formats.memory import open_memory
from dipole_infer.catalogue.formats.table import Block, Table, decoding
from dipole_infer.catalogue.headings import Heading
from dipole_infer.catalogue.interpret import guards
from dipole_infer.catalogue.interpret.convert import convert
from dipole_infer.catalogue.interpret.recipe import Recipe, make_recipe
from dipole_infer.catalogue.interpret.roles import assign_roles, is_mapped
from dipole_infer.catalogue.interpret.survey import (
    NAMED_ROWS,
    Survey,
    survey_start,
    survey_throughout,
)
from dipole_infer.catalogue.options import Options
from dipole_infer.catalogue.per_event.samples import reduce_samples
from dipole_infer.catalogue.per_event.skymaps import summarise_map
from dipole_infer.catalogue.phrases import counted, listing
from dipole_infer.catalogue.populations import CLASSES, UNCLASSIFIED, rule_of, standard_label
from dipole_infer.catalogue.rows import Rows, concatenate
from dipole_infer.catalogue.stamp import FACTS, facts_in

SAMPLES, MAP, TABLE = range(3)
_MOST_VERSIONS = 50


@dataclass(eq=False)
class Input:
    """One file or table, understood.

    Attributes:
        record: Its entry in `Reading.inputs`, without the count of events.
        kind: `SAMPLES`, `MAP` or `TABLE`, which is also the order of preference.
        rows: Its rows, if they are held in memory. Otherwise ``stream`` yields them.
        opening: Its first few rows, for recognising a second copy of it.
        columns: All its headings.
        labelled: Whether it has population labels of its own.
        classified: Whether its labels come from its masses.
        cosmological: Whether the cosmology has a part in its values.
        applied: The flags that it needed or agreed with.
        rank: Lower for the better of two files of one kind that hold the same event.
        declared: The event's name in a sky map's header.
        observed: An event name made from the time in that header.
    """

    record: dict[str, Any]
    kind: int
    rows: Rows | None
    stream: Callable[[], Iterator[Rows]] | None = None
    opening: Rows | None = None
    columns: list[str] = field(default_factory=list)
    place: str = "row"
    labelled: bool = False
    classified: bool = False
    cosmological: bool = False
    applied: set[str] = field(default_factory=set)
    rank: tuple[int, ...] = ()
    declared: str = ""
    observed: str | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)

    @property
    def label(self) -> str:
        """The path, or a phrase for a table in memory."""
        return str(self.record["path"])


def open_input(
    source: Any,
    options: Options,
    *,
    unwanted: frozenset[str] = frozenset(),
    one_event: bool = False,
) -> Input:
    """Open a path or a table in memory.

    The ``unwanted`` roles are not read. With ``one_event``, a table is taken as posterior samples.
    """
    path = source if isinstance(source, Path) else None
    table = open_table(path, options) if path else open_memory(source)
    if isinstance(table, Extension):
        return _sky_map(table, options, "luminosity_distance" not in unwanted)
    found = _table(table, path, options, unwanted, one_event)
    found.applied |= {role for role in options.columns if is_mapped(table, options, role, unwanted)}
    if table.analysis is not None:
        found.applied.add("--analysis")
    return found


def _table(
    table: Table, path: Path | None, options: Options, unwanted: frozenset[str], one_event: bool
) -> Input:
    roles = assign_roles(table, options, unwanted)
    if not roles:
        raise InputError(
            f"{table.label} has no column that is recognised among {listing(table.columns)}. "
            "Name them with --column ROLE=NAME."
        )
    if table.samples:
        roles = {role: roles[role] for role in roles if role not in ("name", "population")}
    headings = {role: heading.name for role, heading in roles.items()}
    survey = survey_start(table, headings)
    _check_labels(table, roles, survey, one_event)
    if options.population and "population" in roles and _is_unclassified(table, roles, survey):
        del roles["population"]
    table.samples |= one_event
    declared = table.samples
    if not survey.complete and not declared:
        # The top of a sorted table can mislead, so any doubt is settled on rows from all of it.
        try:
            found = _interpret(table, path, roles, survey, options)
            if not (table.samples or found.warnings) and not _empty_columns(survey):
                return found
        except InputError:
            pass
        table.samples = False
        survey = survey_throughout(table, headings)
    found = _interpret(table, path, roles, survey, options)
    return _one_event(table, path, found, options) if table.samples else found


def _is_unclassified(table: Table, roles: dict[str, Heading], survey: Survey) -> bool:
    """Say whether every label is the one that `collect` writes for events that had none."""
    blocks = chain([survey.block], table.read({"population": roles["population"].name}))
    labels = (label for block in blocks for label in block.cells["population"].values)
    return all(standard_label(label) in (UNCLASSIFIED, "") for label in labels)


def _empty_columns(survey: Survey) -> bool:
    return any(np.isnan(column).all() for column in survey.numbers.values())


def _check_labels(table: Table, roles: dict[str, Heading], survey: Survey, one_event: bool) -> None:
    """Drop name and population columns that are no such thing, and refuse a list of samples."""
    cells = survey.block.cells
    if "population" in roles:
        heading = roles["population"]
        labels = {standard_label(label) for label in cells["population"].values} - {""}
        vague = heading.spelling in ("type", "class") and heading.rank >= 0
        if not labels or (vague and not labels.intersection(CLASSES)):
            del roles["population"]
        elif len(labels) > limits.POPULATIONS:
            raise InputError(
                f"{table.label}: column {heading.name!r} has over {limits.POPULATIONS} different "
                "labels, too many for populations. Pass --column population=NAME or =none."
            )
    if "name" in roles:
        counts = Counter(filter(None, cells["name"]))
        name, most = counts.most_common(1)[0] if counts else ("", 0)
        if len(counts) > 1 and one_event:
            raise InputError(
                f"{table.label} is a table of several events, and --sky takes one sky map or "
                "samples file an event. Give it as an input, or move it out of that folder."
            )
        if most > _MOST_VERSIONS and len(counts) > 1:
            raise InputError(
                f"{table.label}: {most:,} rows have the name {name!r}. If they are posterior "
                "samples, give one file an event. If they are separate events, pass "
                "--column name=none."
            )
        if not counts or most > _MOST_VERSIONS:
            del roles["name"]


def _interpret(
    table: Table, path: Path | None, roles: dict[str, Heading], survey: Survey, options: Options
) -> Input:
    values = survey.numbers
    table.samples |= guards.declares_samples(table, path, roles, values)
    recipe = make_recipe(table, roles, values, options)
    rows = convert(_by_recipe(survey.block, roles, recipe), recipe, options.population)
    anonymous = table.stamp is None and "name" not in roles
    anonymous &= "population" not in roles or guards.from_sampler(table)
    if anonymous and not table.samples and guards.resembles_samples(rows):
        table.samples = True
        return _interpret(table, path, roles, survey, options)
    if anonymous and path and is_prior(path.name) and table.place != "sample":
        raise InputError(
            f"{path} is named as samples of a prior, which say nothing of where an event is. "
            "Give the posterior file, or rename this one if it is no prior."
        )

    def stream() -> Iterator[Rows]:
        return (convert(block, recipe, options.population) for block in table.read(recipe.names))

    record: dict[str, Any] = {"path": table.label, "format": table.format}
    record["columns"] = recipe.phrases
    if table.analysis is not None:
        record |= {"analysis": table.analysis, "analyses": table.analyses}
    found = Input(record, TABLE, rows if survey.complete else None, stream, place=table.place)
    found.columns, found.notes = table.columns, list(table.notes)
    found.labelled, found.classified = "population" in roles, recipe.classified
    found.cosmological = "chirp_mass" in rows.values and "distance" in rows.values
    found.cosmological |= "redshift" in roles
    found.applied = recipe.applied
    record |= _facts(table, rows)
    if recipe.classified:
        record["classified"] = rule_of(rows.values)
    elif not found.labelled:
        record.pop("classified", None)
    if not table.samples:
        found.opening = rows.select(np.arange(min(len(rows), 16)))
        _add_doubts(found, table, roles, survey, rows, recipe)
    return found


def _facts(table: Table, rows: Rows) -> dict[str, Any]:
    """Return what a table says of where its events come from."""
    stated: dict[str, Any] = {}
    if headings := [key for key in FACTS if key in table.columns]:
        with decoding(table.label, table.format):
            cells = next(b for b in table.blocks([], headings) if len(b.places)).cells
        for key in headings:
            texts = {text.lower() for text in to_labels(cells[key]).values}
            stated[key] = next((v for v in FACTS[key] if texts == {str(v).lower()}), None)
    facts = facts_in(stated | (table.stamp or {}))
    if "kinematics" not in facts and names.are_real(rows.values.get("name", ())):
        facts["real"] = True
    return facts


def _by_recipe(block: Block, roles: dict[str, Heading], recipe: Recipe) -> Block:
    """Key surveyed columns as the recipe does, with each mass under its frame."""
    cells = {
        role: block.cells[role if role in roles else role.rpartition("_")[0]]
        for role in recipe.names
    }
    return Block(cells, block.places)


def _add_doubts(
    found: Input,
    table: Table,
    roles: dict[str, Heading],
    survey: Survey,
    rows: Rows,
    recipe: Recipe,
) -> None:
    stamp, values = table.stamp or {}, survey.numbers
    doubts = [Notice(code, message) for code, message in stamp.get("doubts", [])]
    located = "direction" in rows.values
    # Positions from --sky replace the doubtful ones.
    found.warnings += [doubt for doubt in doubts if located or doubt.code != "point-positions"]
    if located:
        scale = recipe.scales.get("ra", 1.0)
        found.warnings += guards.point_positions(table, roles, values, rows, scale)
        found.warnings += guards.injections(table, roles, values)
    lacking = [role for role in ("luminosity_distance", "chirp_mass") if role not in recipe.phrases]
    unused = [name for name in table.columns if name and name not in recipe.names.values()]
    if lacking and unused:
        found.notes.append(
            f"{table.label} gives no {' and no '.join(lacking)}. If one of its other columns does "
            f"({listing(unused)}), name it with --column ROLE=NAME."
        )
    if "weight" in roles or "log_weight" in roles:
        found.notes.append(f"{table.label}: each event counts once; its weights are not used.")
    if "name" in roles and not survey.complete:
        found.notes.append(
            f"{table.label} has over {NAMED_ROWS:,} rows, so it is not searched for repeated names."
        )


def _one_event(table: Table, path: Path | None, found: Input, options: Options) -> Input:
    samples = found.rows
    if samples is None:
        samples = _all_samples(table, found)
    found.rows, unusable = reduce_samples(table.label, samples, options.max_dropped)
    found.kind, found.stream = SAMPLES, None
    found.record["samples"] = len(samples) - unusable
    if table.place != "sample":
        found.record["format"] += " of one event's posterior samples"
    if unusable:
        message = f"{table.label}: {counted(unusable, 'unusable sample')} left out."
        found.warnings.append(Notice("rows-dropped", message))
    name = names.name_of_file(path) if path else ""
    return _named(found, name, table.analysis or "", options)


def _all_samples(table: Table, found: Input) -> Rows:
    assert found.stream is not None
    pieces, size = [], 0
    for piece in found.stream():
        pieces.append(piece)
        size += len(piece)
        limits.enforce(table.label, "the number of samples", size, limits.SAMPLES)
    return concatenate(pieces)


def _sky_map(extension: Extension, options: Options, with_distance: bool) -> Input:
    summary = summarise_map(extension, with_distance=with_distance)
    values = {"direction": summary.direction[:, None]}
    if summary.distance is not None:
        values["distance"] = np.array([summary.distance])
    labels = Labels.constant(options.population or UNCLASSIFIED, 1)
    record = {"path": str(extension.path), "format": summary.format, "columns": summary.columns}
    found = Input(record, MAP, Rows(values, labels, np.zeros(1, np.uint8), range(1)))
    digits = "".join(filter(str.isdigit, clean_text(extension.header.get("DATE-OBS"))))
    found.observed = names.dated_name(f"{digits[2:8]}_{digits[8:14]}")
    found.declared = clean_text(extension.header.get("OBJECT"))
    name = names.name_of_file(extension.path, found.declared)
    return _named(found, name, "", options)


def _named(found: Input, name: str, analysis: str, options: Options) -> Input:
    """Name a per-event file's event, and rank the file against others that hold it."""
    assert found.rows is not None
    found.rows.values["name"] = np.array([clean_text(name)], dtype=object)
    found.record |= {"event": clean_text(name), "real": True}
    file = Path(found.label).name.lower()
    requested = options.analysis is not None and options.analysis.lower() in file
    if requested:
        found.applied.add("--analysis")
    found.rank = (not requested, "nocosmo" in file, preference(analysis or file))
    return found
