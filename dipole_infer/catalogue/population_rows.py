"""Read a table whose rows are a population: true sources, with or without SNRs and errors.

It is opened as a catalogue of events is, in any format and under the same conventions. Unlike one,
it needs no positions, its weights and errors are read, and it is held in memory.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer._support.notes import Notes
from dipole_infer.catalogue.inputs.description import describe
from dipole_infer.catalogue.inputs.files import find_sources
from dipole_infer.catalogue.inputs.input import Input, InputKind
from dipole_infer.catalogue.inputs.opening import open_population_inputs
from dipole_infer.catalogue.interpret.masses import heavier_mass
from dipole_infer.catalogue.interpret.roles import SKY_ROLES, NoPositionError
from dipole_infer.catalogue.interpret.rows import Rows, concatenate, faults
from dipole_infer.catalogue.options import NO_COLUMN, ReadOptions
from dipole_infer.catalogue.read import options_for, refuse_unused_options
from dipole_infer.catalogue.wording import ANY_COLUMN, MAX_DROPPED, counted, listing
from dipole_infer.physics.cosmology import Cosmology
from dipole_infer.physics.fisher_errors import SHARPEST
from dipole_infer.physics.population_table import TableRows
from dipole_infer.physics.sources import HIGHEST_REDSHIFT

# The options of `read_catalogue` that apply to such a table.
READING_KEYS = (
    *("population", "columns", "mass_frame", "angles", "distance_unit", "analysis"),
    "max_dropped",
)
_ERRORS = ("concentration", "distance_error", "chirp_mass_error")
_DIPOLE_CHI_SQUARED = 21.1  # with three degrees of freedom, p = 1e-4
_NO_POSITIONS = option("--column", {"ra": None})


class PopulationRows(NamedTuple):
    """What a table holds.

    Attributes:
        label: Its path, or a phrase for a table in memory.
        by_population: The usable rows under each label.
        labelled: Whether the labels are the table's own, and not from its masses.
        notes: For the user, how it was read.
    """

    label: str
    by_population: dict[str, TableRows]
    labelled: bool
    notes: list[str]

    def joined(self) -> TableRows:
        """Return the rows of every label, in the order of the file."""
        parts = [rows.columns() for rows in self.by_population.values()]
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return TableRows(**columns).select(np.argsort(columns["number"]))


def read_population_rows(
    source: Any,
    reading: Mapping[str, Any],
    cosmology: Cosmology,
    *,
    with_snrs: bool | None,
) -> PopulationRows:
    """Read a table of sources or of detections.

    Args:
        source: Paths, a folder, or a table in memory, as for `read_catalogue`.
        reading: Some of the `READING_KEYS`.
        cosmology: Gives the redshifts. It leaves the table's own distances and detector-frame
            masses as they are, where it has them.
        with_snrs: Whether the rows are detections. None takes them so if they have SNRs.
    """
    options = options_for({**reading, "cosmology": cosmology})
    notes = Notes()
    inputs = _open(source, replace(options, as_population=True), with_snrs, notes)
    label = listing((item.label for item in inputs), 3)
    describe(inputs, notes)

    rows = concatenate([block for item in inputs for block in item.blocks()])
    has_snrs = "snr" in rows.values and not np.isnan(rows.values["snr"]).all()
    if with_snrs and not has_snrs:
        raise InputError(
            f"{label} has no SNRs, so it cannot give detections. Name their column with "
            f"{option('--column', {'snr': 'NAME'})}, or give the table as sources."
        )
    as_detections = has_snrs and with_snrs is not False
    if as_detections:
        names = listing({item.record["columns"].get("snr", ""): None for item in inputs})
        notes.say(f"The SNRs are {names}, taken as the whole network's optimal ones.")
    elif has_snrs:
        notes.say("As sources, the rows are detected afresh: their SNRs and errors are not used.")
    table = _table_rows(rows, cosmology, as_detections, notes)
    usable = _usable(rows, table, label, options, notes)
    _require_sane_weights(table.weight[usable], label)
    if "direction" in rows.values:
        _require_isotropy(rows.values["direction"][:, usable], table.weight[usable], label)

    by_population = {}
    for code, name in enumerate(rows.population.values):
        members = usable & (rows.population.codes == code)
        if members.any() and options.population in (None, name):
            by_population[name] = table.select(members)
    if not by_population:
        raise InputError(
            f"{label} has no usable rows of population {options.population!r}. Its labels are: "
            f"{listing(filter(None, rows.population.values))}."
        )
    labelled = any(item.labelled for item in inputs)
    return PopulationRows(label, by_population, labelled, notes.sentences)


def _open(source: Any, options: ReadOptions, with_snrs: bool | None, notes: Notes) -> list[Input]:
    """Open the tables, with their positions if they have any and the user wants them."""
    sources = find_sources(source, None, options.request, notes)
    options = replace(options, with_errors=with_snrs is not False)
    declined = [role for role in SKY_ROLES if options.columns.get(role, "").lower() == NO_COLUMN]
    try:
        inputs = open_population_inputs(sources, options, with_positions=not declined)
    except NoPositionError:
        if SKY_ROLES & options.columns.keys():
            raise
        inputs = open_population_inputs(sources, options, with_positions=False)
        notes.say("The table gives no sky positions, so they are drawn isotropically.")
    others = {role: name for role, name in options.columns.items() if role not in declined}
    refuse_unused_options(replace(options, columns=others), inputs)
    for item in inputs:
        _require_population(item)
    return inputs


def _require_population(item: Input) -> None:
    if item.kind is not InputKind.TABLE:
        raise InputError(
            f"{item.label} seems to hold one event's posterior, and not a population. Give a "
            "table with one row for each source."
        )
    if lacking := {"luminosity_distance", "chirp_mass"} - item.record["columns"].keys():
        raise InputError(
            f"{item.label} gives no {' and no '.join(sorted(lacking))}. A population needs masses, "
            f"and a redshift or a distance. Name them with {ANY_COLUMN}, from its columns: "
            f"{listing(item.headings, 30)}."
        )
    truth = item.record.get("metadata", {})
    at_rest = "velocity" in truth and not any([*truth["velocity"], *truth.get("intrinsic", ())])
    if "kinematics" in item.record and not at_rest:
        raise InputError(
            f"{item.label} is a mock of dipole-infer's, which already has a dipole and measurement "
            "errors. Give the table that it was made from. To analyse this one, use fit."
        )


def _table_rows(rows: Rows, cosmology: Cosmology, has_snrs: bool, notes: Notes) -> TableRows:
    """Return all the rows, usable or not, with redshifts and source-frame masses."""
    values = rows.values
    if "mass_ratio" not in values:
        notes.say("The table gives no mass ratios, so each binary is taken to have equal masses.")
    with np.errstate(all="ignore"):
        ratio = values.get("mass_ratio", np.ones(len(rows)))
        ratio = np.minimum(ratio, 1 / ratio)
        redshift = cosmology.redshift(values["distance"])
        primary = heavier_mass(values["chirp_mass"] / (1 + redshift), ratio)
        weight = values.get("weight", np.ones(len(rows))) * np.exp(values.get("log_weight", 0))
    table = TableRows(redshift, primary, ratio * primary, weight, number=np.arange(len(rows)))
    if "direction" in values:
        x, y, z = values["direction"]
        table = table._replace(sin_declination=z, right_ascension=np.arctan2(y, x))
    if has_snrs:
        errors = {key: _without_fillers(key, values[key]) for key in _ERRORS if key in values}
        table = table._replace(snr=values["snr"], **errors)
    return table


def _without_fillers(key: str, errors: Array) -> Array:
    """Blank the errors of zero, unless all are. Beside others they stand for "not computed"."""
    is_zero = errors == (SHARPEST if key == "concentration" else 0)
    return errors if is_zero.all() else np.where(is_zero, np.nan, errors)


def _usable(rows: Rows, table: TableRows, label: str, options: ReadOptions, notes: Notes) -> Array:
    """Say which rows have all that they need and stand for some mergers, or raise if too few do."""
    broken = {faults()[code]: rows.fault == code for code in np.unique(rows.fault) if code}
    broken["a mass ratio that is missing or not positive"] = ~(table.secondary > 0)
    broken[f"a redshift over {HIGHEST_REDSHIFT:g}"] = table.redshift > HIGHEST_REDSHIFT
    broken["a weight that is missing or negative"] = ~(table.weight >= 0) | np.isinf(table.weight)
    wanted = table.weight != 0
    if table.snr is not None:
        broken["an SNR that is missing or negative"] = ~(table.snr >= 0)
        no_errors = np.zeros(len(rows), bool)
        for column in (table.concentration, table.distance_error, table.chirp_mass_error):
            no_errors |= False if column is None else np.isnan(column)
        # Fisher tools give errors only above a threshold, which is no fault of the rows below it.
        least = np.min(table.snr, where=~no_errors & (table.snr > 0), initial=np.inf)
        wanted &= ~(table.snr < least) | np.isinf(least)
        broken["an error that is missing, zero or negative"] = no_errors

    dropped = wanted & np.any(list(broken.values()), axis=0)
    if not dropped.any():
        return wanted
    first = np.argmax(dropped)
    reason = next(reason for reason, marked in broken.items() if marked[first])
    finding = (
        f"{label}: {dropped.sum():,} of {counted(wanted.sum(), 'row')} are unusable. The first is "
        f"at index {first} ({reason})."
    )
    if dropped.sum() > options.max_dropped * wanted.sum() or dropped.sum() == wanted.sum():
        raise InputError(
            f"{finding} Mend them, or allow more than {options.max_dropped:g} to be left out with "
            f"{MAX_DROPPED}."
        )
    notes.say(f"{finding} They are left out, and so are missing from every count.")
    return wanted & ~dropped


def _require_sane_weights(weight: Array, label: str) -> None:
    if not 1e-100 < weight.max(initial=0) < 1e100:  # their squares must not overflow
        raise InputError(
            f"{label}: the largest weight is {weight.max(initial=0):.3g}. A weight is the number "
            "of mergers that a row stands for, so rescale them, or shift their logarithms."
        )


def _require_isotropy(direction: Array, weight: Array, label: str) -> None:
    """Refuse positions whose sum s = sum of w n is too long.

    For any even exposure, s^T (sum of w^2 n n^T)^-1 s is chi-squared.
    """
    terms = weight * direction
    total = terms.sum(axis=1)
    chi_squared = total @ np.linalg.pinv(terms @ terms.T) @ total
    if chi_squared > _DIPOLE_CHI_SQUARED:
        amplitude = 3 * np.linalg.norm(total) / weight.sum()
        raise InputError(
            f"{label} already has a dipole of {amplitude:.2g} in its positions (chi-squared "
            f"{chi_squared:.0f} for 3 degrees of freedom), and ours would add to it. Give the "
            f"sources as an observer at rest sees them. If the positions mean nothing, pass "
            f"{_NO_POSITIONS}."
        )
