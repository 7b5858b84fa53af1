"""Read catalogues as researchers have them."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from dipole_infer._support import progress
from dipole_infer._support.errors import InputError, Notice
from dipole_infer._support.files import PathLike
from dipole_infer.catalogue import matching, tally
from dipole_infer.catalogue.columns import MASS_ROLES, SKY_ROLES
from dipole_infer.catalogue.events import Catalogue, Events, Reading
from dipole_infer.catalogue.inputs import TABLE, Input, open_input
from dipole_infer.catalogue.options import Options, check_options
from dipole_infer.catalogue.paths import find_files
from dipole_infer.catalogue.phrases import listing
from dipole_infer.physics.cosmology import Cosmology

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
    cosmology: Cosmology | None = None,
    nsbh: bool = True,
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
        cosmology: Relates redshift to distance where a file has only one of them.
        nsbh: Whether events may be classified as ``nsbh``. `fit` allows it if its model has them.

    Raises:
        InputError: If an input cannot be read, or can be read in more than one way, or if an
            option applies to no input. Faults deep in a large table are raised during a pass.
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
    if isinstance(source, list | tuple) and len(source) == 1 and isinstance(source[0], Catalogue):
        source = source[0]
    if isinstance(source, Catalogue):
        return _from_catalogue(source, options, sky)
    found = Reading()
    sources = _sources(source, found)
    unwanted = frozenset() if sky is None else SKY_ROLES | {"localisation"}
    inputs = _open_all(sources, "Reading files", options, unwanted=unwanted)
    maps = [] if sky is None else _open_sky(sky, sources, inputs, options, found)
    _refuse_idle_options(options, inputs + maps)
    found.warnings += matching.drop_duplicates(inputs)
    if sky is None:
        found.warnings += matching.drop_copies(inputs)
    else:
        found.warnings += matching.drop_duplicates(maps)
        found.warnings += matching.join_sky(inputs, maps, os.fspath(sky))
    found.notes += tally.describe(inputs + maps)
    for item in inputs + maps:
        found.notes += item.notes
        found.warnings += item.warnings
    if options.population and not any(item.labelled for item in inputs):
        found.notes.append(f"Every event is labelled {options.population}, as asked.")
    return Catalogue(partial(tally.stream_events, inputs, maps, found, options))


def read_under_model(source: Any, cosmology: Cosmology, nsbh: bool, **reading: Any) -> Catalogue:
    """Open a source for a fit, with the model's cosmology and classes unless the user chose."""
    defaults: dict[str, Any] = {"cosmology": cosmology, "nsbh": nsbh}
    return read_catalogue(source, **defaults | reading)


def _sources(source: Any, found: Reading) -> list[Any]:
    """List the files and tables, each once."""
    if isinstance(source, list | tuple) and not source:
        raise InputError("No input was given. Give a file, a folder or a table of events.")
    sources: list[Any] = []
    for given in source if isinstance(source, list | tuple) else [source]:
        is_path = isinstance(given, str | os.PathLike)
        sources += find_files(given, found.notes) if is_path else [given]
    distinct: dict[Any, Any] = {}
    repeated = []
    for number, item in enumerate(sources):
        key = item.resolve() if isinstance(item, Path) else number
        if key in distinct:
            repeated.append(item)
        distinct.setdefault(key, item)
    if repeated:
        message = f"Read once, though given twice: {listing(repeated, 5)}."
        found.warnings.append(Notice("duplicate-events", message))
    return list(distinct.values())


def _open_all(sources: list[Any], work: str, options: Options, **settings: Any) -> list[Input]:
    inputs, held = [], 0
    quiet = progress.show_progress(False) if len(sources) == 1 else nullcontext()
    with quiet, progress.task(work, len(sources)) as advance:
        for source in sources:
            item = open_input(source, options, **settings)
            if item.kind == TABLE and item.rows and "name" not in item.rows.values:
                held += len(item.rows)
                item.rows = item.rows if held <= _ROWS_HELD else None
            inputs.append(item)
            advance(1)
    return inputs


def _open_sky(
    sky: PathLike, sources: list[Any], inputs: list[Input], options: Options, found: Reading
) -> list[Input]:
    if not isinstance(sky, str | os.PathLike):
        raise InputError(f"--sky must be the path of a folder, not {sky!r}.")
    # The table often lies in the same folder as the maps.
    tables = {source.resolve() for source in sources if isinstance(source, Path)}
    files = [file for file in find_files(sky, found.notes) if file.resolve() not in tables]
    if not files:
        raise InputError(f"--sky {sky} holds only the inputs themselves. Leave --sky out.")
    unwanted = {"population"}
    if all("chirp_mass" in item.record["columns"] for item in inputs):
        unwanted |= {*MASS_ROLES, "luminosity_distance", "redshift"}
    return _open_all(files, "Reading --sky", options, unwanted=frozenset(unwanted), one_event=True)


def _refuse_idle_options(options: Options, inputs: list[Input]) -> None:
    for key, flag in options.flags().items():
        if key not in options.applied:
            first = inputs[0]
            reason = "it has no such column" if key in options.columns else "it is read otherwise"
            raise InputError(
                f"{flag} applies to none of the inputs. For {first.label}, {reason}: "
                f"{'; '.join(f'{role}: {how}' for role, how in first.record['columns'].items())}. "
                f"Correct the option or leave it out. The columns are {listing(first.columns, 30)}."
            )


def _from_catalogue(catalogue: Catalogue, options: Options, sky: PathLike | None) -> Catalogue:
    idle = [*options.flags().values()]
    idle += ["--sky"] * (sky is not None) + ["--max-dropped"] * (
        options.max_dropped != _MAX_DROPPED
    )
    if idle:
        raise InputError(
            f"{listing(idle)} cannot apply to a Catalogue, which has already been read. Pass it "
            "to the read_catalogue call that opens the files."
        )
    selected = options.population
    if selected is None:
        return catalogue

    def stream(reading: Reading) -> Iterator[Events]:
        counts: Counter[str] = Counter()
        for events in catalogue.stream(reading):
            counts[events.population] += len(events)
            if events.population == selected:
                yield events
        kept = counts.pop(selected, 0)
        if not kept:
            raise tally.no_such_population("The catalogue", selected, list(counts))
        if counts:
            reading.notes.append(tally.selection_note(selected, kept, counts))

    return Catalogue(stream)
