"""Read catalogues as researchers have them."""

import os
from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from dipole_infer._support import progress
from dipole_infer._support.errors import InputError, Notice
from dipole_infer._support.files import PathLike
from dipole_infer._support.messages import Message, option
from dipole_infer.catalogue import tally
from dipole_infer.catalogue.distances import distances
from dipole_infer.catalogue.events import Catalogue, Chunks, Pass, Reading, Stream, opening
from dipole_infer.catalogue.formats.paths import find_files
from dipole_infer.catalogue.inputs import TABLE, Input, open_inputs
from dipole_infer.catalogue.interpret.roles import MASS_ROLES, SKY_ROLES
from dipole_infer.catalogue.merge.join import merge
from dipole_infer.catalogue.options import Options, check_options, column_key
from dipole_infer.catalogue.phrases import listing
from dipole_infer.config.model import Model

_MAX_DROPPED = 0.05
# Small tables stay in memory between passes, up to this many rows in all.
_ROWS_HELD = 1_000_000


def read_catalogue(
    source: Any,
    *,
    population: str | None = None,
    sky: PathLike | None = None,
    columns: Mapping[str, str] | None = None,
    mass_frame: str | None = None,
    angles: str | None = None,
    distance_unit: str | None = None,
    analysis: str | None = None,
    max_dropped: float = _MAX_DROPPED,
    cosmology: Any = None,
    nsbh: bool | None = None,
) -> Catalogue:
    """Open tables of events, posterior samples or sky maps as one catalogue.

    Units and frames are decided now, and per-event files are reduced now. Large tables are read
    again on each pass. What a file states comes before an option.

    Args:
        source: A path, a folder, a DataFrame, an astropy or Arrow table, a structured array, a
            dict of arrays, a list of those, or a `Catalogue`.
        population: Selects one population where the input has labels, and labels every event
            where it has none. Without either, events are classified by source-frame mass.
        sky: A folder of sky maps or posterior samples, joined to the source by event name.
        columns: The column for each role, such as ``{"ra": "alpha"}``. ``"none"`` drops a role.
        mass_frame: ``"source"`` or ``"detector"``, for masses whose headings do not say.
        angles: ``"rad"``, ``"deg"``, or ``"hours"`` for right ascension in hours with
            declination in degrees.
        distance_unit: ``"Mpc"`` or ``"Gpc"``.
        analysis: Which posterior, sheet or table to take from files that hold several.
        max_dropped: The largest fraction of unusable rows to leave out without an error.
        cosmology: Relates redshift to distance where a file has only one of them: a `Cosmology`,
            or one of astropy's. By default a fit uses its model's.
        nsbh: Whether events may be classified as ``nsbh``. By default they may, except in a fit
            whose model has no such population.

    Returns:
        The events, to pass to `fit`, `measure` or `write_catalogue`.

    Raises:
        InputError: If an input cannot be read, or can be read in more than one way, or if an
            option applies to no input. Faults deep in a large table are raised during a pass.

    Examples:
        >>> table = {"ra": [10.0, 200.0], "dec": [-30.0, 45.0]}
        >>> catalogue = dipole_infer.read_catalogue(table, angles="deg", population="bbh")
        >>> catalogue.to_pandas()["dec"].round(3).tolist()
        [-0.524, 0.785]
    """
    options = check_options(
        population=population,
        columns=columns,
        mass_frame=mass_frame,
        angles=angles,
        distance_unit=distance_unit,
        analysis=analysis,
        max_dropped=max_dropped,
        cosmology=cosmology,
        nsbh=nsbh,
    )
    given = {"cosmology": cosmology, "nsbh": nsbh}
    chosen = {key: value for key, value in given.items() if value is not None}
    if isinstance(source, list | tuple) and len(source) == 1:
        source = source[0]
    if isinstance(source, Catalogue):
        return _from_catalogue(_reopened(source, chosen, False), options, sky)
    return _open(source, sky, options, chosen)


def read_for_model(source: Any, model: Model, reading: Mapping[str, Any]) -> Catalogue:
    """Open a source for a fit, with the model's cosmology and classes unless the user chose."""
    defaults: dict[str, Any] = {"cosmology": model.cosmology, "nsbh": "nsbh" in model.populations}
    if isinstance(source[0] if isinstance(source, list | tuple) and source else source, Catalogue):
        return _reopened(read_catalogue(source, **reading), defaults, True)
    unchosen = {key: value for key, value in defaults.items() if reading.get(key) is None}
    return read_catalogue(source, **{**reading, **unchosen})


def _reopened(catalogue: Catalogue, choices: dict[str, Any], as_defaults: bool) -> Catalogue:
    reopen = catalogue.stream.reopen if isinstance(catalogue.stream, Stream) else None
    return reopen(choices, as_defaults) if reopen and choices else catalogue


def _open(source: Any, sky: PathLike | None, options: Options, chosen: dict[str, Any]) -> Catalogue:
    """Open the inputs. ``chosen`` holds the cosmology and nsbh, if the user gave them."""
    sources, notes, warnings = _sources(source, options, sky)
    unwanted = frozenset() if sky is None else SKY_ROLES | {"localisation"}
    inputs = _open_all(sources, "Reading files", options, unwanted)
    maps: list[Input] = []
    if sky is not None:
        maps, sky_notes = _open_sky(sky, sources, inputs, options)
        notes += sky_notes
    _refuse_idle_options(options, inputs + maps)
    every, repeats = merge(inputs, maps, None if sky is None else os.fspath(sky), options)
    warnings += repeats
    notes += tally.describe(every) + _notes(every)
    warnings += [warning for item in every for warning in item.warnings]
    if options.population and not any(item.labelled for item in inputs):
        notes.append(f"Every event is labelled {options.population}, as asked.")
    notes = [Message.of(note).in_shell for note in notes]
    found = Reading([_stored_record(item) for item in every], notes, warnings)

    def reopen(choices: dict[str, Any], as_defaults: bool) -> Catalogue:
        choices = choices | chosen if as_defaults else chosen | choices
        cosmology = distances(choices.get("cosmology"))
        nsbh = bool(choices.get("nsbh", True))
        changed = (
            cosmology != options.cosmology and any("cosmology" in i.applied for i in every)
        ) or (nsbh != options.nsbh and any(item.classified for item in every))
        if as_defaults and not changed:
            return catalogue
        return _open(source, sky, replace(options, cosmology=cosmology, nsbh=nsbh), choices)

    start = partial(tally.stream_events, every, found, options)
    catalogue = Catalogue(Stream(start, found, reopen))
    return catalogue


def _stored_record(item: Input) -> dict[str, Any]:
    """Return an input's entry in `Reading.inputs`, in which options are spelled as flags."""
    columns = {role: Message.of(how).in_shell for role, how in item.record["columns"].items()}
    return {"events": 0} | item.record | {"columns": columns}


def _notes(inputs: list[Input]) -> list[str]:
    """Return the inputs' notes. Of those that differ only in their file, the first will do."""
    alike = defaultdict(list)
    for item in inputs:
        for note in item.notes:
            alike[note.replace(item.label, "")].append(note)
    return [
        first + (f" Likewise for {len(others):,} more." if others else "")
        for first, *others in alike.values()
    ]


def _sources(source: Any, options: Options, sky: Any) -> tuple[list[Any], list[str], list[Notice]]:
    """List the files and tables, each once, with notes and warnings."""
    if isinstance(source, list | tuple) and not source:
        raise InputError("No input was given. Give a file, a folder or a table of events.")
    distinct: dict[Any, Any] = {}
    notes, repeated = [], []
    for given in source if isinstance(source, list | tuple) else [source]:
        items, left_out = (
            find_files(given, options) if isinstance(given, str | os.PathLike) else ([given], [])
        )
        notes += left_out
        if isinstance(sky, str | os.PathLike) and len(items) > 1:
            # The folder of maps may lie inside the folder of tables.
            inside = Path(sky).expanduser().resolve()
            items = [item for item in items if inside not in item.resolve().parents] or items
        for item in items:
            key = item.resolve() if isinstance(item, Path) else len(distinct)
            if key in distinct:
                repeated.append(item)
            distinct.setdefault(key, item)
    warning = Notice("duplicate-events", f"Read once, though given twice: {listing(repeated, 5)}.")
    return list(distinct.values()), notes, [warning] if repeated else []


def _open_all(
    sources: list[Any],
    work: str,
    options: Options,
    unwanted: frozenset[str],
    one_event: bool = False,
) -> list[Input]:
    inputs, held = [], 0
    quiet = progress.show_progress(False) if len(sources) == 1 else nullcontext()
    with quiet, progress.task(work, len(sources)) as advance:
        for source in sources:
            for item in open_inputs(source, options, unwanted, one_event):
                nameless = item.kind == TABLE and item.rows and "name" not in item.rows.values
                held += len(item.rows or ()) if nameless else 0
                inputs.append(replace(item, rows=None) if nameless and held > _ROWS_HELD else item)
            advance(1)
    return inputs


def _open_sky(
    sky: PathLike, sources: list[Any], inputs: list[Input], options: Options
) -> tuple[list[Input], list[str]]:
    if not isinstance(sky, str | os.PathLike):
        raise InputError(f"{option('--sky')} must be the path of a folder, not {sky!r}.")
    # The table often lies in the same folder as the maps.
    tables = {source.resolve() for source in sources if isinstance(source, Path)}
    files, notes = find_files(sky, options)
    files = [file for file in files if file.resolve() not in tables]
    if not files:
        raise InputError(
            f"{option('--sky', sky)} holds only the inputs themselves. Leave {option('--sky')} out."
        )
    unwanted = {"population"}
    if all("chirp_mass" in item.record["columns"] for item in inputs):
        unwanted |= {*MASS_ROLES, "luminosity_distance", "redshift"}
    maps = _open_all(files, "Reading sky files", options, frozenset(unwanted), one_event=True)
    return maps, notes


def _refuse_idle_options(options: Options, inputs: list[Input]) -> None:
    for key, flag in options.flags().items():
        if not any(key in item.applied for item in inputs):
            first = inputs[0]
            is_column = key in map(column_key, options.columns)
            reason = "it has no such column" if is_column else "it is read otherwise"
            raise InputError(
                f"{flag} applies to none of the inputs. For {first.label}, {reason}: "
                f"{'; '.join(f'{role}: {how}' for role, how in first.record['columns'].items())}. "
                f"Correct the option or leave it out. Its columns: {listing(first.headings, 30)}."
            )


def _from_catalogue(catalogue: Catalogue, options: Options, sky: PathLike | None) -> Catalogue:
    idle = [*options.flags().values()]
    if sky is not None:
        idle.append(option("--sky"))
    if options.max_dropped != _MAX_DROPPED:
        idle.append(option("--max-dropped"))
    if idle:
        raise InputError(
            f"{', '.join(map(str, idle))} cannot apply to a Catalogue, which has already been "
            "read. Pass it to the read_catalogue call that opens the files."
        )
    return catalogue if options.population is None else _selection(catalogue, options.population)


def _selection(catalogue: Catalogue, selected: str) -> Catalogue:
    def start() -> Pass:
        chunks, counts = Chunks(catalogue), Counter[str]()
        for events in chunks:
            counts[events.population] += len(events)
            if events.population == selected:
                yield events
        kept = counts.pop(selected, 0)
        if not kept:
            raise tally.no_such_population("The catalogue", selected, list(counts))
        notes = [tally.selection_note(selected, kept, counts)] if counts else []
        return replace(chunks.reading, notes=chunks.reading.notes + notes)

    def reopen(choices: dict[str, Any], as_defaults: bool) -> Catalogue:
        return _selection(_reopened(catalogue, choices, as_defaults), selected)

    known = opening(catalogue)
    # How many events are selected shows only in a pass.
    known = replace(known, inputs=[record | {"events": 0} for record in known.inputs])
    return Catalogue(Stream(start, known, reopen))
