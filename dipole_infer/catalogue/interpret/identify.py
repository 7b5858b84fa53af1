"""Check the roles that the headings suggest against what the columns hold."""

import re
import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.formats import limits
from dipole_infer.catalogue.formats.cells import Labels, to_numbers, to_texts
from dipole_infer.catalogue.formats.table import RawTable
from dipole_infer.catalogue.headings import ERROR_ALIASES, Heading, known_unit
from dipole_infer.catalogue.interpret.grouping import repeated_names
from dipole_infer.catalogue.interpret.masses import has_masses
from dipole_infer.catalogue.interpret.passed_over import account_for_classes
from dipole_infer.catalogue.interpret.preview import Preview, preview_start, read_roles
from dipole_infer.catalogue.interpret.roles import MASS_ROLES, SKY_ROLES, assign_roles
from dipole_infer.catalogue.interpret.table_kind import from_sampler
from dipole_infer.catalogue.options import ReadOptions
from dipole_infer.catalogue.populations import CLASSES, UNCLASSIFIED, standard_label
from dipole_infer.catalogue.wording import column_option

# More rows than this under one name are not the versions and analyses of one event.
_MOST_VERSIONS = 50
_LOGARITHMS = ("logdistance", "logmc")
# The start of 12:30:00, 12h30m or -45° 30'. The group is the mark after the first number.
_SEXAGESIMAL = re.compile(r"[-+\N{MINUS SIGN}]?\d{1,3}([:hd° ]) *\d{1,2}[:m'\N{PRIME} .]")


def identify_columns(
    table: RawTable, options: ReadOptions, ignored_roles: frozenset[str], in_sky_folder: bool
) -> tuple[dict[str, Heading], Preview]:
    """Return the column of each role, and the table's first rows.

    The table gains a decoder for each column of logarithms or of sexagesimal angles.
    """
    roles = assign_roles(table, options, ignored_roles)
    roles = _decode_logarithms(table, roles)
    try:
        preview = preview_start(table, roles)
    except InputError:
        # Some tables hold whole signals under these headings. They are hints that we can spare.
        for role in ("phase", "analysis", "catalogue", *ERROR_ALIASES):
            if role in roles and not roles[role].chosen_by_user:
                del roles[role]
        preview = preview_start(table, roles)

    for role in sorted(SKY_ROLES.intersection(roles)):
        holds_no_number = np.isnan(preview.numbers[role]).all()
        unit = _sexagesimal_unit(table, roles[role], options) if holds_no_number else None
        if unit:
            table.decoders[roles[role].name] = partial(_from_sexagesimal, unit)
            table.notes.say(f"{table.label}: {role} is sexagesimal, in {unit}.")
            roles[role] = replace(roles[role], unit=unit)
            preview = preview_start(table, roles)

    if "population" in roles and not _holds_populations(
        table, roles["population"], preview, options
    ):
        del roles["population"]
    if "name" in roles and not _holds_names(table, roles["name"], preview, in_sky_folder):
        del roles["name"]
    return roles, preview


def _decode_logarithms(table: RawTable, roles: dict[str, Heading]) -> dict[str, Heading]:
    """Return the roles less any logarithm that another column can replace, and decode the rest.

    LALInference's logarithms are natural. Anyone else's may be to any base, and are refused.
    """
    logarithms = {role: roles[role] for role in roles if roles[role].spelling in _LOGARITHMS}
    kept = {role: roles[role] for role in roles if role not in logarithms}
    for role, heading in logarithms.items():
        replaceable = has_masses(kept) if role in MASS_ROLES else "redshift" in kept
        if replaceable and not heading.chosen_by_user:
            continue
        if heading.name not in _LOGARITHMS or not (table.is_samples or from_sampler(table)):
            raise InputError(
                f"{table.label} does not say which logarithm {heading.name!r} is. Add a column of "
                f"the values themselves, or do without it: {column_option(role, None)}."
            )
        table.decoders[heading.name] = _from_logarithms
        kept[role] = heading
    return kept


def _from_logarithms(cells: Any) -> Array:
    with np.errstate(over="ignore"):
        return np.exp(to_numbers(cells))


def _sexagesimal_unit(table: RawTable, heading: Heading, options: ReadOptions) -> str | None:
    """Return "hours" or "degrees" if a column is sexagesimal, and otherwise None."""
    matches = map(_SEXAGESIMAL.match, table.first_texts(heading.name))
    marks = {match[1] for match in matches if match}
    if not marks:
        return None
    if "h" in marks:
        return "hours"
    stated = known_unit(heading.unit or options.angles or "")
    says_degrees = "d" in marks or "°" in marks or stated == "degrees"
    return "hours" if heading.role == "ra" and not says_degrees else "degrees"


def _from_sexagesimal(unit: str, cells: Any) -> Array:
    from astropy.coordinates import Angle

    astropy_unit = "hourangle" if unit == "hours" else "deg"
    angles = np.full(len(cells), np.nan)
    for row, text in enumerate(to_texts(cells)):
        # astropy warns of 60 seconds, which rounding gives, and carries them over.
        with warnings.catch_warnings(action="ignore"), suppress(ValueError):
            angles[row] = Angle(text, astropy_unit).value
    return angles


def _holds_populations(
    table: RawTable, heading: Heading, preview: Preview, options: ReadOptions
) -> bool:
    """Say whether a column that is headed like a population's label holds any."""
    labels = _distinct_labels(preview.block.cells["population"])
    vague_heading = heading.spelling in ("type", "class") and not heading.chosen_by_user
    if not labels or (vague_heading and labels.isdisjoint(CLASSES)):
        account_for_classes(table, heading, labels, options)
        return False
    if len(labels) > limits.POPULATIONS:
        raise InputError(
            f"{table.label}: column {heading.name!r} has over {limits.POPULATIONS} different "
            f"labels, too many for populations. Pass {column_option('population', None)}, or name "
            "another."
        )
    # What `collect` writes for events that had no label gives way to --population, unless a true
    # label comes further down.
    if options.population and labels == {UNCLASSIFIED}:
        blocks = read_roles(table, {"population": heading.name})
        return any(_distinct_labels(block.cells["population"]) - labels for block in blocks)
    return True


def _distinct_labels(labels: Labels) -> set[str]:
    return {standard_label(label) for label in labels.values} - {""}


def _holds_names(table: RawTable, heading: Heading, preview: Preview, in_sky_folder: bool) -> bool:
    """Say whether a name column tells events apart. Raise if it may tell their samples apart."""
    rows_by_name = Counter(name for name in preview.block.cells["name"] if name)
    if len(rows_by_name) == 1 and not preview.complete:  # the next event may come further down
        blocks = read_roles(table, {"name": heading.name})
        rows_by_name = Counter(name for block in blocks for name in block.cells["name"] if name)
    if not rows_by_name:
        return False
    [(commonest, repeats)] = rows_by_name.most_common(1)
    if len(rows_by_name) == 1:
        return repeats <= _MOST_VERSIONS
    if repeats > _MOST_VERSIONS:
        raise repeated_names(table, heading, commonest, repeats)
    if in_sky_folder:
        raise InputError(
            f"{table.label} is a table of several events, in a folder for their sky maps or "
            "samples. Give it as an input, or move it out of that folder."
        )
    return True
