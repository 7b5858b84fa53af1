"""Read what a model's populations name: ``sources``, ``detections`` or a ``hyperposterior``.

Each is a path, or in Python a table. It is read once, when the model is made. The model then holds
all that it needs, and the file is never opened again.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer._support.settings import Settings
from dipole_infer.catalogue.population_rows import (
    READING_KEYS,
    PopulationRows,
    read_population_rows,
)
from dipole_infer.catalogue.populations import CLASSES
from dipole_infer.catalogue.wording import listing
from dipole_infer.config.hyperposterior_file import with_hyperposterior
from dipole_infer.config.table_populations import (
    GivenTable,
    TooFewRowsError,
    checked_years,
    faintest_snr,
    table_population,
    with_reachable_threshold,
)
from dipole_infer.physics.cosmology import Cosmology
from dipole_infer.physics.network import Network
from dipole_infer.physics.population import Population
from dipole_infer.physics.population_table import TableRows

FILE_KEYS = ("sources", "detections", "hyperposterior")
_FORMULA_KEYS = ("masses", "rate", "local_rate", "hyperpriors")
# What a catalogue's population takes from the model's of the same name.
_INHERITED = ("errors", "cutoff", "alpha_floor")

Part = TypeVar("Part", bound=Settings)


def _naming_files(values: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Return the populations that name a file. The values may yet have any shape."""
    populations = values.get("populations")
    entries = populations.items() if isinstance(populations, Mapping) else ()
    return {
        name: entry
        for name, entry in entries
        if isinstance(entry, dict) and entry.keys() & FILE_KEYS
    }


def anchor_population_files(values: Mapping[str, Any], folder: Path) -> None:
    """Make the populations' paths relative to the model file's folder."""
    for name, entry in _naming_files(values).items():
        for key in entry.keys() & FILE_KEYS:
            if not isinstance(entry[key], str):
                raise InputError(f"populations.{name}.{key} must be a path, in quotation marks.")
            entry[key] = str(folder / Path(entry[key]).expanduser())


def with_files_read(values: dict[str, Any], source: str) -> dict[str, Any]:
    """Return a model's plain values, with what its populations' files hold in their place."""
    entries = _naming_files(values)
    if not entries or "network" not in values:  # validation will say that it lacks one
        return values
    network = _built(Network, values["network"], f"{source}: network")
    cosmology = _built(Cosmology, values.get("cosmology", {}), f"{source}: cosmology")

    populations, tables = dict(values["populations"]), {}
    for name, entry in entries.items():
        key, *others = (key for key in FILE_KEYS if key in entry)
        place = f"{source}: populations.{name}"
        if others:
            raise InputError(f"{place} has both {key} and {others[0]}. Keep one.")
        if key == "hyperposterior":
            populations[name] = _from_samples(dict(entry), place)
        else:
            tables[name] = _given_table(name, key, dict(entry), cosmology, place)
    network = with_reachable_threshold(network, tables)
    for name, table in tables.items():
        populations[name] = table_population(name, table, network, cosmology)
    return values | {"network": network, "populations": populations}


def _built(kind: type[Part], given: Any, place: str) -> Part:
    return given if isinstance(given, kind) else kind.checked(given, place)


def _from_samples(entry: dict[str, Any], place: str) -> dict[str, Any]:
    source, analysis = entry.pop("hyperposterior"), entry.pop("analysis", None)
    columns = entry.pop("columns", {})
    for key, table in (("columns", columns), *((key, entry.get(key)) for key in _FORMULA_KEYS)):
        if key != "local_rate" and not isinstance(table, Mapping | Settings | None):
            raise InputError(f"{place}.{key} must be a table of settings, not {table!r}.")
    return with_hyperposterior(entry, source, columns, analysis)


def _given_table(
    name: str, key: str, entry: dict[str, Any], cosmology: Cosmology, place: str
) -> GivenTable:
    """Read a population's ``sources`` or ``detections``, and take their keys out of its entry."""
    source, years = entry.pop(key), checked_years(entry.pop("years", None), f"{place}.years")
    reading = {word: entry.pop(word) for word in READING_KEYS if word in entry}
    if formula := [word for word in _FORMULA_KEYS if entry.get(word)]:
        raise InputError(f"{place}: {key} take the place of {', '.join(formula)}. Remove those.")
    if years is None and entry.get("events_per_year") is None:
        raise InputError(
            f"{place}: give years, the observing time that the rows of its {key} stand for; or "
            "else events_per_year."
        )
    try:
        found = read_population_rows(source, reading, cosmology, with_snrs=key == "detections")
    except InputError as error:
        spelled = error.message
        where = (
            f" Such an option goes beside {key}." if spelled.in_shell != spelled.in_python else ""
        )
        if "columns={" in spelled.in_python:
            where += ' In a model file, write columns = { ROLE = "NAME" }, with "none" for None.'
        raise InputError(f"{place}: {spelled.in_python}{where}") from None

    rows = _rows_for(name, found, chosen_by_user="population" in reading, place=place)
    faintest = faintest_snr(rows, found.by_population)
    return GivenTable(found.label, rows, years, entry, found.notes, faintest)


def _rows_for(name: str, found: PopulationRows, *, chosen_by_user: bool, place: str) -> TableRows:
    """Return the rows of a population: those of its name, or else all, if that is unambiguous."""
    by_name = _by_name(found)
    if name in by_name:
        others = [f"{len(rows.weight):,} {key}" for key, rows in by_name.items() if key != name]
        if others:
            found.notes.append(f"{name} takes the rows of that class, and not {listing(others)}.")
        return by_name[name]
    one_kind = len(by_name) == 1 or not found.labelled
    if chosen_by_user or (one_kind and name not in CLASSES):
        return found.joined()
    first = next(iter(found.by_population))
    raise InputError(
        f"{place}: {found.label} {'labels' if found.labelled else 'by their masses classes'} its "
        f"rows {listing(by_name)}. Give the population one of those names, or choose with "
        f'population = "{first}".'
    )


def _by_name(found: PopulationRows) -> dict[str, TableRows]:
    """Spell each label as a model names its populations: "field bns" becomes "field-bns"."""
    labels = found.by_population
    by_name = {re.sub(r"[^a-z0-9_]+", "-", label).strip("-_"): labels[label] for label in labels}
    if len(by_name) < len(labels) or "" in by_name:
        raise InputError(
            f"{found.label}: the labels {listing(labels)} must differ in the letters a to z, or in "
            f"their digits. Rename them, or pass {option('--column', {'population': None})}."
        )
    return by_name


def catalogue_populations(
    source: Any,
    years: Any,
    reading: Mapping[str, Any],
    network: Network,
    cosmology: Cosmology,
    models_own: Mapping[str, Population],
) -> tuple[Network, dict[str, Population]]:
    """Return a population for each label of a user's catalogue, and the network that suits them.

    The rows are detections if they have SNRs, and otherwise sources. A population with too few
    rows is left out, unless all are. Each takes its assumed errors from the ``models_own``.
    """
    years = checked_years(years, str(option("--catalogue-years")))
    found = read_population_rows(source, reading, cosmology, with_snrs=None)
    tables = {}
    for name, rows in _by_name(found).items():
        faintest = faintest_snr(rows, found.by_population)
        own = models_own.get(name)
        settings = {key: getattr(own, key) for key in _INHERITED} if own else {}
        tables[name] = GivenTable(found.label, rows, years, settings, found.notes, faintest)
    network = with_reachable_threshold(network, tables)

    populations, refusals = {}, []
    for name in sorted(tables, key=lambda name: len(tables[name].rows.weight)):
        try:
            populations[name] = table_population(name, tables[name], network, cosmology)
        except TooFewRowsError as error:
            refusals.append(error)
    if not populations:
        raise refusals[-1]  # that of the largest
    left_out = [f"A population is left out. {error.message.in_shell}" for error in refusals]
    return network, {name: _with_notes(populations[name], left_out) for name in sorted(populations)}


def _with_notes(population: Population, notes: list[str]) -> Population:
    table = population.table
    assert table is not None
    return population.model_copy(
        update={"own_sources": replace(table, notes=(*table.notes, *notes))}
    )
