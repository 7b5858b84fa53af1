"""The distances of events with hosts, and their errors: from the table, or from samples."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.files import PathLike
from dipole_infer._support.messages import option
from dipole_infer._support.notes import Notes
from dipole_infer.catalogue.formats.table import RawTable
from dipole_infer.catalogue.headings import Heading, known_unit, unit_size
from dipole_infer.catalogue.hosts.headings import RELATIVE_ERRORS, all_roles_but
from dipole_infer.catalogue.inputs.files import find_sources
from dipole_infer.catalogue.inputs.opening import open_samples
from dipole_infer.catalogue.interpret import units
from dipole_infer.catalogue.interpret.fisher_columns import as_fraction
from dipole_infer.catalogue.names import Origin, event_keys
from dipole_infer.catalogue.options import ReadOptions
from dipole_infer.catalogue.per_event.samples import usable_samples
from dipole_infer.catalogue.wording import column_option, counted, listing

HOST_SAMPLES = option("--host-samples", "DIR")
_DISTANCE, _ERROR = "luminosity_distance", "luminosity_distance_error"
_CREDIBLE_LEVEL = re.compile(r"(?<![\d.])(50|90|95|99)(?!\d)")
_FEWEST_SAMPLES = 20  # whose standard deviation is then good to a sixth


class Distances(NamedTuple):
    """Distances in Mpc and the errors of their logarithms, with NaN where there is none.

    Attributes:
        descriptions: For the user, by role.
        used_options: As in `Input`.
    """

    distance: Array
    error: Array
    descriptions: dict[str, str]
    used_options: set[str]


def require_distances(table: RawTable, roles: Mapping[str, Heading]) -> None:
    """Refuse a table that lacks distances or their errors, when no samples stand in."""
    or_samples = f"Or give a folder of the events' posterior samples, as {HOST_SAMPLES}."
    columns = listing(table.columns, 30)
    if _DISTANCE not in roles:
        raise InputError(
            f"{table.label} has no measured luminosity distance among its columns: {columns}. Name "
            f"it with {column_option(_DISTANCE)}. {or_samples}"
        )
    if _ERROR not in roles:
        raise InputError(
            f"{table.label} has no errors of distance among its columns: {columns}. They weigh "
            "each host, so none is assumed. Add a column distance_error, of one standard "
            f"deviation, or name one with {column_option(_ERROR)}. {or_samples}"
        )


def table_distances(
    table: RawTable, roles: Mapping[str, Heading], cells: dict[str, Array], options: ReadOptions
) -> Distances:
    """Return the table's own, if it has them. ``cells`` has its columns as stored, by role."""
    if _DISTANCE not in roles or _ERROR not in roles:
        missing = np.full(len(cells["redshift"]), np.nan)
        return Distances(missing, missing, {}, set())
    heading, of_error = roles[_DISTANCE], roles[_ERROR]
    unit = units.distance_unit(table, heading, cells, options, matters=True)
    size = unit_size(unit.value, "distance")
    assert size is not None
    distance = size * cells[_DISTANCE]

    if (level := _CREDIBLE_LEVEL.search(of_error.name)) is not None:
        raise InputError(
            f"{table.label}: {of_error.name!r} seems to be a {level[1]}% interval. Give one "
            "standard deviation, in a column distance_error."
        )
    fraction = as_fraction(of_error)
    if fraction is None and of_error.spelling in RELATIVE_ERRORS:
        fraction = 1.0
    if fraction is not None:
        error = fraction * cells[_ERROR]
        how = "as a relative error" if fraction == 1 else "in per cent"
    elif of_error.unit is not None:
        error = units.scale_to(table, of_error, "Mpc") * cells[_ERROR] / distance
        how = f"in {known_unit(of_error.unit) or of_error.unit}"
    elif units.positive_median(cells[_ERROR]) < 1:
        name = of_error.name
        raise InputError(
            f"{table.label}: {name!r} is mostly under 1, so it could be a fraction of the distance "
            f"or be in {unit.value}. Say which in its heading: '{name} [fraction]' or "
            f"'{name} [{unit.value}]'."
        )
    else:
        error, how = cells[_ERROR] / cells[_DISTANCE], f"in the unit of {heading.name!r}"
    descriptions = {
        _DISTANCE: f"{heading.name!r} in {unit.value} ({unit.reason})",
        _ERROR: f"{of_error.name!r} {how}, as one standard deviation",
    }
    used_options = {"distance_unit"} if unit.value == options.distance_unit else set()
    return Distances(distance, error, descriptions, used_options)


class Posterior(NamedTuple):
    """One event's samples: where they are, and the mean and standard deviation of ln d."""

    label: str
    origin: Origin
    mean: float
    sd: float
    used_options: set[str]


def read_posteriors(folder: PathLike, options: ReadOptions, notes: Notes) -> Iterator[Posterior]:
    """Reduce each event's samples. Only their names, distances and weights are read."""
    options = replace(options, columns={})  # those name the table's columns
    ignored_roles = all_roles_but(_DISTANCE, "name", "weight", "log_weight")
    for path in find_sources(folder, None, options.request, notes):
        for origin, found in open_samples(path, options, ignored_roles):
            label, blocks = found.table.label, found.blocks()
            samples, weights = usable_samples(label, blocks, options.max_dropped, notes)
            effective = weights.sum() ** 2 / np.square(weights).sum()
            if "distance" not in samples.values or effective < _FEWEST_SAMPLES:
                raise InputError(
                    f"{label} does not hold {_FEWEST_SAMPLES} or more samples of a luminosity "
                    f"distance. {option('--host-samples')} takes a folder of the events' "
                    "posteriors, and nothing else."
                )
            logarithms = np.log(samples.values["distance"])
            mean = np.average(logarithms, weights=weights)
            sd = np.sqrt(np.average((logarithms - mean) ** 2, weights=weights))
            used_options = {"analysis"} if found.table.analysis else set()
            yield Posterior(label, origin, mean, sd, used_options | found.conventions.used_options)


def with_posteriors(
    label: str, own: Distances, names: Array, posteriors: list[Posterior], notes: Notes
) -> Distances:
    """Give each named event the distance of its samples. One that has none keeps the table's."""
    distance, error, used_options = own.distance.copy(), own.error.copy(), set(own.used_options)
    spellings = [(each, name) for each in posteriors for name in _names_of(each.origin)]
    keys = event_keys([*names, *(name for _, name in spellings)])
    by_key: dict[str, list[Posterior]] = {}
    for (each, _), key in zip(spellings, keys[len(names) :], strict=True):
        if each not in by_key.setdefault(key, []):
            by_key[key].append(each)

    matched = np.array([key in by_key for key in keys[: len(names)]])
    taken = []
    for row in np.flatnonzero(matched):
        found, *others = by_key[keys[row]]
        if others:
            raise InputError(
                f"{found.label} and {others[0].label} both have samples of {names[row]}. Keep one "
                f"file for each event in {option('--host-samples')}."
            )
        distance[row], error[row] = np.exp(found.mean), found.sd
        used_options |= found.used_options
        taken.append(found)
    lacking = ~matched & np.isnan(distance)
    if lacking.any() or not matched.any():
        unmatched = listing(names[lacking if lacking.any() else ~matched], 5)
        raise InputError(
            f"{label}: {option('--host-samples')} has no samples of {unmatched}. It has those of "
            f"{listing((each.origin.name for each in posteriors), 5)}. Name each file after its "
            "event, as the table does."
        )
    unused = [each.label for each in posteriors if each not in taken]
    if unused and not matched.all():
        notes.warn(
            "events-unmatched",
            f"{label}: {listing(names[~matched], 5)} keep the table's distances, while the samples "
            f"in {listing(unused, 5)} match no row. Name each file after its event.",
        )
    how = f"for {counted(matched.sum(), 'event')}, the mean and scatter of ln d in the samples"
    return Distances(distance, error, own.descriptions | {"samples": how}, used_options)


def _names_of(origin: Origin) -> list[str]:
    return [origin.name, *origin.aliases]
