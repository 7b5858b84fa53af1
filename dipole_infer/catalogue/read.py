"""Read catalogues as researchers have them. `_open_catalogue` shows the steps."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

from dipole_infer._support.errors import InputError
from dipole_infer._support.files import PathLike
from dipole_infer._support.messages import option
from dipole_infer._support.notes import Notes
from dipole_infer.catalogue.distances import distances
from dipole_infer.catalogue.events import Catalogue, Stream, carried_models, known_before_pass
from dipole_infer.catalogue.inputs.description import describe, reading_of
from dipole_infer.catalogue.inputs.files import find_sky_files, find_sources
from dipole_infer.catalogue.inputs.input import Input
from dipole_infer.catalogue.inputs.opening import open_inputs, open_sky_inputs
from dipole_infer.catalogue.merge.alerts import without_false_alerts
from dipole_infer.catalogue.merge.copies import leave_out_copies
from dipole_infer.catalogue.merge.duplicates import count_once
from dipole_infer.catalogue.merge.pages import require_every_page
from dipole_infer.catalogue.merge.sky import join_sky
from dipole_infer.catalogue.options import ReadOptions, check_options, column_key
from dipole_infer.catalogue.streaming import stream_events, stream_population
from dipole_infer.catalogue.wording import listing
from dipole_infer.physics.cosmology import Cosmology

MAX_DROPPED_SHARE = 0.05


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
    max_dropped: float = MAX_DROPPED_SHARE,
    cosmology: Any = None,
    nsbh: bool | None = None,
    measured_positions: bool = False,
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
        measured_positions: The table's positions are best fits, and it has their errors. Each
            event then gets the mean direction of a posterior with that error.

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
    given = {key: value for key, value in locals().items() if key != "source"}
    return _read(source, given, frozenset())


def options_for(reading: Mapping[str, Any]) -> ReadOptions:
    """Check some keywords of `read_catalogue`, and give the others their defaults."""
    defaults = read_catalogue.__kwdefaults__ or {}
    if unknown := sorted(reading.keys() - defaults):
        raise TypeError(f"got an unexpected keyword argument {unknown[0]!r}")
    given = {**defaults, **reading}
    return check_options(**{key: value for key, value in given.items() if key != "sky"})


def _read(source: Any, reading: Mapping[str, Any], used_by_hosts: frozenset[str]) -> Catalogue:
    options, sky = replace(options_for(reading), used_by_hosts=used_by_hosts), reading.get("sky")
    # A fit's model decides these two, unless the user has.
    chosen = {key: reading[key] for key in ("cosmology", "nsbh") if reading.get(key) is not None}
    if isinstance(source, list | tuple) and len(source) == 1:
        source = source[0]
    if not isinstance(source, Catalogue):
        return _open_catalogue(source, sky, options, chosen)

    catalogue = _reopened(source, chosen, as_defaults=False)
    _refuse_options_for_files(options, sky)
    if options.population is None:
        return catalogue
    return _one_population(catalogue, options.population)


class _Model(Protocol):
    """What reading takes from a `Model`. That class stands above, since it reads tables too."""

    @property
    def cosmology(self) -> Cosmology: ...
    @property
    def populations(self) -> Mapping[str, Any]: ...


def read_for_model(
    source: Any,
    model: _Model,
    reading: Mapping[str, Any],
    used_by_hosts: frozenset[str] = frozenset(),
) -> Catalogue:
    """Open a source for a fit, with the model's cosmology and classes unless the user chose."""
    defaults: dict[str, Any] = {"cosmology": model.cosmology, "nsbh": "nsbh" in model.populations}
    first = source[0] if isinstance(source, list | tuple) and source else source
    if isinstance(first, Catalogue):
        return _reopened(_read(source, reading, used_by_hosts), defaults, as_defaults=True)
    unchosen = {key: value for key, value in defaults.items() if reading.get(key) is None}
    return _read(source, {**reading, **unchosen}, used_by_hosts)


def _open_catalogue(
    source: Any, sky: PathLike | None, options: ReadOptions, chosen: dict[str, Any]
) -> Catalogue:
    """Take files and tables to a catalogue.

    ``chosen`` has the ``cosmology`` and ``nsbh`` that were given, and not left to their defaults.
    A later fit's model may replace only the defaults, which ``options`` cannot tell apart.
    """
    notes = Notes()

    # Find the files. Open each, and interpret it.
    sources = find_sources(source, sky, options.request, notes)
    inputs = open_inputs(sources, options, with_positions=sky is None)
    sky_inputs = []
    if sky is not None:
        sky_files = find_sky_files(sky, sources, options.request, notes)
        sky_inputs = open_sky_inputs(sky_files, inputs, options)
    refuse_unused_options(options, inputs + sky_inputs)
    require_every_page(inputs)
    inputs = without_false_alerts(inputs, notes)
    sky_inputs = without_false_alerts(sky_inputs, notes)

    # Merge them, so that each event counts once.
    matched, matched_in_sky = count_once(inputs, sky_inputs, options, notes)
    if sky is None:
        merged = leave_out_copies([match.item for match in matched], notes)
    else:
        merged = join_sky(matched, matched_in_sky, os.fspath(sky), notes)

    describe(merged, notes)
    if options.population and not any(item.labelled for item in inputs):
        notes.say(f"Every event is labelled {options.population}, as asked.")
    known = reading_of(merged, notes)

    def reopen(choices: dict[str, Any], as_defaults: bool) -> Catalogue:
        """Serve `Stream.reopen`. The files are read again, since units and labels may change."""
        choices = (choices | chosen) if as_defaults else (chosen | choices)
        cosmology, nsbh = distances(choices.get("cosmology")), bool(choices.get("nsbh", True))
        new_options = replace(options, cosmology=cosmology, nsbh=nsbh)
        if as_defaults and _read_alike(merged, options, new_options):
            return catalogue
        return _open_catalogue(source, sky, new_options, choices)

    # Each pass streams the events afresh.
    start_pass = partial(stream_events, merged, known, options)
    models = tuple(item.model for item in inputs if item.model)
    catalogue = Catalogue(Stream(start_pass, known, reopen, lambda: models))
    return catalogue


def refuse_unused_options(options: ReadOptions, inputs: list[Input]) -> None:
    """An option that changes nothing is likely a mistake, and must not pass in silence."""
    for key, given in options.about_files().items():
        if any(key in item.used_options for item in inputs):
            continue
        first = inputs[0]
        names_a_column = key in map(column_key, options.columns)
        reason = "it has no such column" if names_a_column else "it is read otherwise"
        how_read = "; ".join(f"{role}: {how}" for role, how in first.record["columns"].items())
        raise InputError(
            f"{given} applies to none of the inputs. For {first.label}, {reason}: {how_read}. "
            f"Correct the option or leave it out. Its columns: {listing(first.headings, 30)}."
        )


def _reopened(catalogue: Catalogue, choices: dict[str, Any], as_defaults: bool) -> Catalogue:
    """Return a catalogue as read under a ``cosmology`` and an ``nsbh``, if it came from files.

    With ``as_defaults``, what the user chose on opening it comes first.
    """
    if choices and isinstance(catalogue.stream, Stream) and catalogue.stream.reopen:
        return catalogue.stream.reopen(choices, as_defaults)
    return catalogue


def _read_alike(inputs: list[Input], old: ReadOptions, new: ReadOptions) -> bool:
    """Say whether a new cosmology and nsbh leave the inputs' events as they are."""
    if new.cosmology != old.cosmology and any("cosmology" in item.used_options for item in inputs):
        return False
    return new.nsbh == old.nsbh or not any(item.classified for item in inputs)


def _refuse_options_for_files(options: ReadOptions, sky: PathLike | None) -> None:
    """Refuse the options that say how to read files, when the source is a `Catalogue`."""
    given = list(options.about_files().values())
    if sky is not None:
        given.append(option("--sky"))
    if options.max_dropped != MAX_DROPPED_SHARE and "max_dropped" not in options.used_by_hosts:
        given.append(option("--max-dropped"))
    if given:
        raise InputError(
            f"{', '.join(map(str, given))} cannot apply to a Catalogue, which has already been "
            "read. Pass it to the read_catalogue call that opens the files."
        )


def _one_population(catalogue: Catalogue, selected: str) -> Catalogue:
    """Return a view of an open catalogue that streams only the ``selected`` population."""

    def reopen(choices: dict[str, Any], as_defaults: bool) -> Catalogue:
        return _one_population(_reopened(catalogue, choices, as_defaults), selected)

    known = known_before_pass(catalogue)
    # How many events are selected shows only in a pass.
    known = replace(known, inputs=[record | {"events": 0} for record in known.inputs])
    start_pass = partial(stream_population, catalogue, selected)
    return Catalogue(Stream(start_pass, known, reopen, partial(carried_models, catalogue)))
