"""Look at enough of a table to decide how to read all of it."""

import re
import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer.catalogue.columns import text_roles
from dipole_infer.catalogue.formats import limits
from dipole_infer.catalogue.formats.cells import Labels, to_numbers, to_texts
from dipole_infer.catalogue.formats.table import Block, Table, no_rows
from dipole_infer.catalogue.headings import Heading, known_unit
from dipole_infer.catalogue.interpret.guards import from_sampler
from dipole_infer.catalogue.interpret.masses import has_masses
from dipole_infer.catalogue.interpret.roles import MASS_ROLES, SKY_ROLES, assign_roles
from dipole_infer.catalogue.options import Options
from dipole_infer.catalogue.phrases import column_option
from dipole_infer.catalogue.populations import CLASSES, UNCLASSIFIED, standard_label

SURVEY_ROWS = 50_000
# A table with names is held whole up to this size, so that repeated events can be found.
NAMED_ROWS = 200_000
_MOST_VERSIONS = 50
_LOGARITHMS = ("logdistance", "logmc")
_SEXAGESIMAL = re.compile(r"[-+\N{MINUS SIGN}]?\d{1,3}([:hd° ]) *\d{1,2}[:m'\N{PRIME} .]")


@dataclass(frozen=True, eq=False)
class Survey:
    """Some rows of a table, keyed by role, and whether they are all of it."""

    block: Block
    complete: bool

    @property
    def numbers(self) -> dict[str, Array]:
        """The numeric columns."""
        return {role: cells for role, cells in self.block.cells.items() if role not in text_roles()}

    def keyed_by(self, roles: dict[str, Heading], names: dict[str, str]) -> Block:
        """Return the rows under a recipe's roles, in which each mass has its frame."""
        cells = {r: self.block.cells[r if r in roles else r.rpartition("_")[0]] for r in names}
        return replace(self.block, cells=cells)


def first_look(
    table: Table, options: Options, unwanted: frozenset[str], one_event: bool
) -> tuple[Table, dict[str, Heading], Survey]:
    """Give the columns their roles, and read the first rows: all, for samples and small tables."""
    roles = assign_roles(table, options, unwanted)
    table, roles = _without_logarithms(table, roles)
    try:
        survey = _survey_start(table, roles)
    except InputError:
        # Other tables hold whole signals under these headings. They are hints that we can spare.
        roles = {r: roles[r] for r in roles if r not in ("phase", "analysis") or roles[r].rank < 0}
        survey = _survey_start(table, roles)
    for role in sorted(SKY_ROLES.intersection(roles)):
        empty = np.isnan(survey.numbers[role]).all()
        if empty and (unit := _leading_unit(table, roles[role], options)):
            name, note = roles[role].name, f"{table.label}: {role} is sexagesimal, in {unit}."
            decoders = table.decoders | {name: partial(_sexagesimal, unit)}
            table = replace(table, decoders=decoders, notes=[*table.notes, note])
            roles[role] = replace(roles[role], unit=unit)
            survey = _survey_start(table, roles)
    if "population" in roles and _is_no_population(table, roles["population"], survey, options):
        del roles["population"]
    if "name" in roles and _is_no_name(table, survey, one_event):
        del roles["name"]
    return replace(table, samples=table.samples or one_event), roles, survey


def _without_logarithms(
    table: Table, roles: dict[str, Heading]
) -> tuple[Table, dict[str, Heading]]:
    """Undo LALInference's logarithms, which are natural. Others may be to any base."""
    logs = {role: roles[role] for role in roles if roles[role].spelling in _LOGARITHMS}
    roles = {role: roles[role] for role in roles if role not in logs}
    for role, heading in logs.items():
        spare = has_masses(roles) if role in MASS_ROLES else "redshift" in roles
        if spare and heading.rank >= 0:
            continue
        if heading.name not in _LOGARITHMS or not (table.samples or from_sampler(table)):
            raise InputError(
                f"{table.label} does not say which logarithm {heading.name!r} is. Add a column of "
                f"the values themselves, or do without it: {column_option(role, None)}."
            )
        table = replace(table, decoders=table.decoders | {heading.name: _exponential})
        roles[role] = heading
    return table, roles


def _exponential(cells: Any) -> Array:
    with np.errstate(over="ignore"):
        return np.exp(to_numbers(cells))


def _leading_unit(table: Table, heading: Heading, options: Options) -> str | None:
    """Return the unit of a sexagesimal column. Right ascension is in hours unless it says not."""
    marks = {
        found[1] for text in table.first_texts(heading.name) if (found := _SEXAGESIMAL.match(text))
    }
    if not marks:
        return None
    in_degrees = marks & {"d", "°"} or known_unit(heading.unit or options.angles or "") == "degrees"
    return "hours" if "h" in marks or (heading.role == "ra" and not in_degrees) else "degrees"


def _sexagesimal(unit: str, cells: Any) -> Array:
    from astropy.coordinates import Angle

    angles, unit = np.full(len(cells), np.nan), "hourangle" if unit == "hours" else "deg"
    for row, text in enumerate(to_texts(cells)):
        # astropy warns of 60 seconds, which rounding gives, and carries them over.
        with warnings.catch_warnings(action="ignore"), suppress(ValueError):
            angles[row] = Angle(text, unit).value
    return angles


def _is_no_population(table: Table, heading: Heading, survey: Survey, options: Options) -> bool:
    """Say whether a column that is headed like a population's label holds none."""
    labels = {standard_label(label) for label in survey.block.cells["population"].values} - {""}
    vague = heading.spelling in ("type", "class") and heading.rank >= 0
    if not labels or (vague and not labels.intersection(CLASSES)):
        return True
    if len(labels) > limits.POPULATIONS:
        raise InputError(
            f"{table.label}: column {heading.name!r} has over {limits.POPULATIONS} different "
            f"labels, too many for populations. Pass {column_option('population', None)}, or name "
            "another."
        )
    # What `collect` writes for events that had no label gives way to --population.
    blocks = chain([survey.block], table.read({"population": heading.name}))
    every = (standard_label(text) for b in blocks for text in b.cells["population"].values)
    return bool(options.population) and all(label in (UNCLASSIFIED, "") for label in every)


def _is_no_name(table: Table, survey: Survey, one_event: bool) -> bool:
    """Say whether a name column tells no rows apart. Refuse a list of many events' samples."""
    counts = Counter(filter(None, survey.block.cells["name"]))
    name, most = counts.most_common(1)[0] if counts else ("", 0)
    if len(counts) > 1 and one_event:
        raise InputError(
            f"{table.label} is a table of several events, and {option('--sky')} takes one sky map "
            "or samples file an event. Give it as an input, or move it out of that folder."
        )
    if most > _MOST_VERSIONS and len(counts) > 1:
        raise InputError(
            f"{table.label}: {most:,} rows have the name {name!r}. If they are posterior samples, "
            "give one file an event. If they are separate events, pass "
            f"{column_option('name', None)}."
        )
    return not counts or most > _MOST_VERSIONS


def _survey_start(table: Table, roles: dict[str, Heading]) -> Survey:
    most = limits.SAMPLES if table.samples else NAMED_ROWS if "name" in roles else SURVEY_ROWS
    blocks, size = [], 0
    for block in table.read({role: heading.name for role, heading in roles.items()}):
        blocks.append(block)
        size += len(block.places)
        if size > most:
            break
    if not blocks:
        raise no_rows(table.label)
    return Survey(_joined(blocks), complete=size <= most)


def survey_throughout(table: Table, roles: dict[str, Heading]) -> Survey:
    """Read a whole table and keep a random few rows, which are fair even if it is sorted."""
    random = np.random.default_rng(0)
    blocks: list[Block] = []
    share = 1.0

    def thinned(block: Block, share: float) -> Block:
        rows = np.flatnonzero(random.random(len(block.places)) < share)
        cells = {role: cells[rows] for role, cells in block.cells.items()}
        return Block(cells, np.asarray(block.places)[rows])

    for block in table.read({role: heading.name for role, heading in roles.items()}):
        blocks.append(thinned(block, share))
        if sum(len(block.places) for block in blocks) > 2 * SURVEY_ROWS:
            blocks, share = [thinned(_joined(blocks), 0.5)], share / 2
    return Survey(_joined(blocks), complete=False)


def _joined(blocks: list[Block]) -> Block:
    cells = {
        role: (Labels.joined if role == "population" else np.concatenate)(
            [block.cells[role] for block in blocks]
        )
        for role in blocks[0].cells
    }
    places = np.concatenate([np.asarray(block.places) for block in blocks])
    return Block(cells, places, [place for block in blocks for place in block.ragged])
