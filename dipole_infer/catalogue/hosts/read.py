"""Take tables of hosts to a `HostTable`. `_read_table` shows the steps."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError, require_choice
from dipole_infer._support.files import PathLike
from dipole_infer._support.messages import Message, option
from dipole_infer._support.notes import Notes
from dipole_infer.catalogue.events import Reading
from dipole_infer.catalogue.formats.detect import open_tables
from dipole_infer.catalogue.formats.memory import open_memory
from dipole_infer.catalogue.formats.request import TableRequest
from dipole_infer.catalogue.formats.table import Block, CellType, RawTable
from dipole_infer.catalogue.headings import Heading, squash, unit_size
from dipole_infer.catalogue.hosts import checks, distances, frames
from dipole_infer.catalogue.hosts.headings import (
    OWN_ROLES,
    all_roles_but,
    host_heading,
    host_positions,
    host_roles,
)
from dipole_infer.catalogue.inputs.files import find_sources
from dipole_infer.catalogue.interpret import units
from dipole_infer.catalogue.interpret.convert import direction_of
from dipole_infer.catalogue.interpret.identify import identify_columns
from dipole_infer.catalogue.interpret.preview import joined_blocks
from dipole_infer.catalogue.interpret.roles import (
    SKY_ROLES,
    NoPositionError,
    column_called,
    roles_set_by_user,
)
from dipole_infer.catalogue.options import NO_COLUMN, ReadOptions, column_key
from dipole_infer.catalogue.read import options_for
from dipole_infer.catalogue.wording import MAX_DROPPED, counted, listing
from dipole_infer.physics.cosmology import Cosmology
from dipole_infer.physics.hosts import HostTable

_LARGEST_DISTANCE_ERROR = 3  # in ln d. Beyond it a cell is a filler, or in another unit
_BLUEST = -0.005  # the nearest galaxies approach us


class HostsRead(NamedTuple):
    """The hosts, how they were read, and the options that served, as in `Input.used_options`."""

    table: HostTable
    reading: Reading
    used_options: frozenset[str]


def without_host_columns(reading: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the options of `read_catalogue`, and apart, the ``columns`` that only hosts have."""
    if not isinstance(columns := reading.get("columns"), Mapping):
        return dict(reading), {}
    own, shared = {}, {}
    for given, name in columns.items():
        if (role := host_heading(str(given)).role) in OWN_ROLES:
            own[role] = NO_COLUMN if name is None else str(name)
        else:
            shared[given] = name
    return {**reading, "columns": shared or None}, own


def read_hosts(
    source: Any,
    reading: Mapping[str, Any],
    cosmology: Cosmology,
    *,
    frame: str | None,
    samples: PathLike | None,
) -> HostsRead:
    """Read events with host redshifts.

    Args:
        source: Paths, a folder, or tables in memory, as for `read_catalogue`.
        reading: Options of `read_catalogue`. Those on columns, units and analyses apply.
        cosmology: Tells Mpc from Gpc, where the table does not say.
        frame: That of redshifts whose heading states none.
        samples: A folder of the events' posterior samples, which give their distances.
    """
    if frame is not None:
        frame = {"heliocentric": "helio"}.get(squash(str(frame)), squash(str(frame)))
        require_choice("--redshift-frame", frame, frames.FRAMES)
    shared, own = without_host_columns(reading)
    options = options_for(shared | {"cosmology": cosmology})
    columns = options.columns | own
    if columns.get("luminosity_distance", "").lower() == NO_COLUMN:
        del columns["luminosity_distance"]  # meant for the catalogue, since hosts need theirs
    options = replace(options, columns=columns)
    request = TableRequest(
        lambda name: bool(host_heading(name).role) or options.request.recognises(name),
        options.analysis if samples is None else None,
    )
    notes = Notes()
    items = find_sources(source, samples, request, notes)
    posteriors = None
    if samples is not None:
        posteriors = list(distances.read_posteriors(samples, options, notes))

    tables, records, used_options = [], [], {"max_dropped"}
    for item in items:
        table = _open(item, request)
        hosts, record, used = _read_table(table, options, frame, posteriors, notes)
        tables.append(hosts)
        records.append(record)
        used_options |= used
        checks.require_few_enough(sum(map(len, tables)))
    if unused := [role for role in own if column_key(role) not in used_options]:
        raise InputError(
            f"{option('--column', {unused[0]: own[unused[0]]})} names no column of the hosts. "
            f"{table.label} has: {listing(table.columns, 30)}."
        )
    joined = HostTable.joined(tables)
    checks.require_each_once(joined)
    checks.note_neighbours(joined, notes)
    found = Reading(records, notes.sentences, notes.warnings)
    return HostsRead(joined, found, frozenset(used_options))


def _open(item: Any, request: TableRequest) -> RawTable:
    opened = open_tables(item, request) if isinstance(item, Path) else [open_memory(item)]
    if not isinstance(opened, list) or opened[0].is_samples:
        raise InputError(
            f"{item} holds one event's sky map or samples. {option('--hosts')} takes a table with "
            f"a row for each event. Give a folder of samples as {distances.HOST_SAMPLES}."
        )
    return opened[0]


@np.errstate(all="ignore")
def _read_table(
    table: RawTable,
    options: ReadOptions,
    frame: str | None,
    posteriors: list[distances.Posterior] | None,
    notes: Notes,
) -> tuple[HostTable, dict[str, Any], set[str]]:
    """Return one table's usable hosts, its record for `Reading.inputs`, and the options it used."""
    roles = _roles(table, options)
    column = frames.redshift_column(table, roles, frame)
    roles["redshift"] = column.heading
    if posteriors is None:
        distances.require_distances(table, roles)
    elif "name" not in roles:
        raise InputError(
            f"{table.label} has no names, by which to find each event's samples. Name their column "
            f"with {option('--column', {'name': 'NAME'})}."
        )

    block = _rows_with_redshifts(table, roles, notes)
    cells, size = block.cells, len(block)
    frames.require_redshifts(table.label, column.heading, cells["redshift"])
    direction, on_the_sky, angles = _directions(table, roles, cells, options)
    if "z_helio" in cells and "z_cmb" in cells:
        helio, cmb = cells["z_helio"][on_the_sky], cells["z_cmb"][on_the_sky]
        frames.require_consistent(table.label, helio, cmb, direction[:, on_the_sky])
    names = np.array(cells.get("name", [""] * size), dtype=str)
    found = distances.table_distances(table, roles, cells, options)
    if posteriors is not None:
        found = distances.with_posteriors(table.label, found, names, posteriors, notes)

    places = [f"{table.row_word} {row} of {Path(table.label).name}" for row in block.row_numbers]
    hosts = HostTable(
        name=names,
        label=np.where(names == "", places, names),
        direction=direction,
        redshift=frames.heliocentric(cells["redshift"], column.frame, direction),
        redshift_error=cells.get("redshift_error", np.zeros(size)),
        distance=found.distance,
        distance_error=found.error,
        simulated=cells.get("simulated", np.zeros(size)) == 1,
    )
    usable = _usable(table, block, hosts, on_the_sky, options, notes)
    hosts = hosts.select(usable)
    for role in ("redshift", "z_helio", "z_cmb"):  # one may have been made from another
        if role in cells and (role != "redshift" or column.heading.role == role):
            label = f"{table.label}, column {roles[role].name!r}"
            checks.require_measured(
                label, cells[role][usable], hosts.distance, hosts.distance_error
            )

    columns = {
        role: f"{roles[role].name!r} in {unit.value} ({unit.reason})"
        for role, unit in angles.items()
    }
    columns["redshift"] = str(column)
    columns["redshift_error"] = "none, so the redshifts are taken as exact"
    if "redshift_error" in roles:
        columns["redshift_error"] = repr(roles["redshift_error"].name)
    columns = {
        role: Message.of(how).in_shell for role, how in (columns | found.descriptions).items()
    }
    how = "; ".join(f"{role}: {text}" for role, text in columns.items())
    notes.say(f"Hosts from {table.label} ({table.format}). {how}.")
    notes.sentences += table.notes.sentences
    notes.warnings += table.notes.warnings
    record = {"path": table.label, "format": table.format, "events": len(hosts), "columns": columns}
    return hosts, record, found.used_options | _options_used(table, options, angles)


def _roles(table: RawTable, options: ReadOptions) -> dict[str, Heading]:
    """Find the position, the name and the distance as in any catalogue, and then the rest."""
    ignored_roles = all_roles_but(*SKY_ROLES, "name", "luminosity_distance") | set(OWN_ROLES)
    if SKY_ROLES.isdisjoint(roles_set_by_user(table, options, ignored_roles)):
        # Beside the host's position, a plain one would be the event's rough one.
        options = replace(options, columns=options.columns | host_positions(table.columns))
    try:
        roles, _ = identify_columns(table, options, ignored_roles, in_sky_folder=False)
    except NoPositionError:
        raise InputError(
            f"{table.label} has no positions of hosts (ra and dec) among its columns: "
            f"{listing(table.columns, 30)}. Name them with "
            f"{option('--column', {'ra': 'NAME', 'dec': 'NAME'})}."
        ) from None
    return roles | host_roles(table, options.columns)


def _rows_with_redshifts(table: RawTable, roles: Mapping[str, Heading], notes: Notes) -> Block:
    """Read the rows that have a redshift. A whole catalogue, with a few hosts, takes no memory."""
    headings = {role: heading.name for role, heading in roles.items() if role != "z_corrected"}
    headings["as_written"] = headings["redshift"]
    types = {"name": CellType.TEXT, "as_written": CellType.TEXT, "simulated": CellType.FLAG}
    blocks, total = [], 0
    for block in table.read(headings, types):
        numbers = np.asarray(block.row_numbers)
        # A cell such as 0.0412(2) is no number, but its row is a host's, and must not vanish.
        has_digits = [any(map(str.isdigit, text)) for text in block.cells.pop("as_written")]
        kept = ~np.isnan(block.cells["redshift"]) | has_digits | np.isin(numbers, block.ragged)
        cells = {role: column[kept] for role, column in block.cells.items()}
        blocks.append(Block(cells, numbers[kept], block.ragged))
        total += len(block)
        checks.require_few_enough(sum(map(len, blocks)))
    joined = joined_blocks(blocks)
    if len(joined) < total:
        without = counted(total - len(joined), "row")
        notes.say(f"{table.label}: {without} without a redshift, and so without a host.")
    return joined


def _directions(
    table: RawTable, roles: dict[str, Heading], cells: dict[str, Array], options: ReadOptions
) -> tuple[Array, Array, dict[str, units.Decision]]:
    """Return the ICRS vectors, which rows have one, and the unit of each angle."""
    decided = units.angle_units(table, roles, cells, options)
    radians = {
        role: cells[role] * (unit_size(unit.value, "angle") or 1) for role, unit in decided.items()
    }
    return *direction_of(radians), decided


def _options_used(
    table: RawTable, options: ReadOptions, angles: Mapping[str, units.Decision]
) -> set[str]:
    readable = {*SKY_ROLES, *OWN_ROLES, "name", "redshift"}
    readable |= {"luminosity_distance", "luminosity_distance_error"}
    used = {
        column_key(role)
        for role, name in options.columns.items()
        if role in readable and (name.lower() == NO_COLUMN or column_called(table, name))
    }
    if units.used_angles_flag(angles, options):
        used.add("angles")
    if table.analysis:
        used.add("analysis")
    return used


def _usable(
    table: RawTable,
    block: Block,
    hosts: HostTable,
    on_the_sky: Array,
    options: ReadOptions,
    notes: Notes,
) -> Array:
    """Say which rows have all that they need, or raise if too few do."""

    def within(values: Array, lowest: float, highest: float) -> Array:
        return (lowest < values) & (values < highest)

    sound = {
        "too few or too many fields": ~np.isin(block.row_numbers, block.ragged),
        "a position that is missing or out of range": on_the_sky,
        "a redshift that is not a plain number, or is out of range": within(
            hosts.redshift, _BLUEST, frames.HIGHEST_REDSHIFT
        ),
        "a redshift error that is missing or out of range": (
            (hosts.redshift_error >= 0) & (hosts.redshift_error < 1)
        ),
        "a distance that is missing or out of range": within(hosts.distance, 0, 1e7),
        "a distance error that is missing, zero or out of range": within(
            hosts.distance_error, 0, _LARGEST_DISTANCE_ERROR
        ),
    }
    usable = np.all(list(sound.values()), axis=0)
    if usable.all():
        return usable
    first, dropped = np.argmin(usable), (~usable).sum()
    reason = next(reason for reason, passed in sound.items() if not passed[first])
    finding = (
        f"{table.label}: {dropped:,} of {counted(len(usable), 'host')} cannot be used. The first "
        f"is at {table.row_word} {block.row_numbers[first]} ({reason})."
    )
    if dropped > options.max_dropped * len(usable) or not usable.any():
        raise InputError(f"{finding} Mend them, or allow more to be left out with {MAX_DROPPED}.")
    notes.warn("rows-dropped", f"{finding} They are left out.")
    return usable
