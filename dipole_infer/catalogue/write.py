"""Write a catalogue as one table in the package's own columns."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.files import PathLike, atomic_write
from dipole_infer.catalogue.cells import Labels
from dipole_infer.catalogue.events import Catalogue, Events, Reading
from dipole_infer.catalogue.formats.writers import WRITERS, Batch
from dipole_infer.catalogue.guards import LASTING_DOUBTS
from dipole_infer.catalogue.headings import OWN_COLUMNS
from dipole_infer.catalogue.phrases import listing
from dipole_infer.physics import sky

_BATCH_ROWS = 2**17
_ROUNDING = 1e-12
_REQUIRED = ("luminosity_distance", "chirp_mass")


@dataclass
class _Layout:
    """What a file must declare before its first row. It only ever grows.

    Attributes:
        present: The columns that some event has.
        absent: Those that some event lacks.
        widths: The longest text of each text column in bytes, rounded up.
        doubts: The code and message of each warning that must stay with the events.
    """

    present: set[str] = field(default_factory=set)
    absent: set[str] = field(default_factory=set)
    widths: dict[str, int] = field(default_factory=dict)
    doubts: list[list[str]] = field(default_factory=list)

    def header(self, metadata: Mapping[str, Any] | None) -> tuple[dict[str, int], dict[str, Any]]:
        """Return each column's width (zero for numbers), and the file's description of itself."""
        columns = {name: self.widths.get(name, 0) for name in OWN_COLUMNS if name in self.present}
        partial = [name for name in _REQUIRED if name in self.present & self.absent]
        stamp = {"metadata": metadata, "doubts": list(self.doubts), "partial": partial}
        return columns, {key: value for key, value in stamp.items() if value}


class _OutgrownError(Exception):
    """A later chunk needs more than the file's header declared."""


def write_catalogue(
    catalogue: Catalogue,
    path: PathLike,
    *,
    overwrite: bool = False,
    metadata: Mapping[str, Any] | None = None,
) -> int:
    """Write a catalogue atomically, in flat memory, and return the number of events.

    The columns are ``ra`` and ``dec`` (radians, ICRS), ``population``, and whichever of
    ``luminosity_distance`` (Mpc), ``chirp_mass`` (detector frame, solar masses), ``mass_ratio``,
    ``snr`` and ``name`` the events have. Directions from sky posteriors add ``localisation``,
    the length of the mean unit vector.

    Args:
        catalogue: The events.
        path: The file. Its extension gives the format.
        overwrite: Whether to replace an existing file.
        metadata: JSON-ready values, which come back in ``Reading.inputs[i]["metadata"]``.
    """
    path = Path(path)
    suffix = next((suffix for suffix in WRITERS if path.name.lower().endswith(suffix)), None)
    if suffix is None:
        raise InputError(
            f"Cannot tell a format from the name {path}. End it in one of "
            f"{listing(WRITERS, len(WRITERS))}."
        )
    if not isinstance(catalogue, Catalogue):
        raise InputError("write_catalogue takes a Catalogue. Make one with read_catalogue.")
    try:
        json.dumps(metadata)
    except (TypeError, ValueError) as error:
        raise InputError(f"The metadata for {path} must be ready for JSON: {error}.") from error
    layout = _Layout()
    with atomic_write(path, overwrite=overwrite) as temporary:
        while True:
            try:
                return _write(catalogue, temporary, suffix, layout, metadata)
            except _OutgrownError:
                # Rare, since the first batch shows the columns of nearly any catalogue.
                continue


def _write(catalogue: Catalogue, path: Path, suffix: str, layout: _Layout, metadata: Any) -> int:
    groups = _groups(catalogue, layout)
    first = next(groups, None)
    if first is None:
        raise InputError("The catalogue has no events, so there is nothing to write.")
    columns, stamp = header = layout.header(metadata)
    written = 0

    def batches() -> Iterator[Batch]:
        nonlocal written
        for group in chain([first], groups):
            if layout.header(metadata) != header:
                raise _OutgrownError
            written += sum(len(chunk["ra"]) for chunk in group)
            yield {name: _joined(group, name) for name in columns}
        if layout.header(metadata) != header:
            raise _OutgrownError

    WRITERS[suffix](path, columns, stamp, batches())
    return written


def _groups(catalogue: Catalogue, layout: _Layout) -> Iterator[list[Batch]]:
    """Gather chunks into batches worth writing, and record in the layout what they hold."""
    reading = Reading()
    group: list[Batch] = []
    size = 0

    def note_doubts() -> None:
        lasting = ([n.code, n.message] for n in reading.warnings if n.code in LASTING_DOUBTS)
        layout.doubts += [doubt for doubt in lasting if doubt not in layout.doubts]

    for events in catalogue.stream(reading):
        for start in range(0, len(events), _BATCH_ROWS):
            group.append(_columns(events.select(slice(start, start + _BATCH_ROWS)), layout))
            size += len(group[-1]["ra"])
            if size >= _BATCH_ROWS:
                note_doubts()
                yield group
                group, size = [], 0
    note_doubts()
    if group:
        yield group


def _columns(events: Events, layout: _Layout) -> Batch:
    ra, dec = sky.angles(events.direction)
    length = np.sqrt(np.einsum("in,in->n", events.direction, events.direction))
    given = {
        "name": events.name,
        "ra": ra,
        "dec": dec,
        "localisation": length if np.abs(length - 1).max() > _ROUNDING else None,
        "luminosity_distance": events.distance,
        "chirp_mass": events.chirp_mass,
        "mass_ratio": events.mass_ratio,
        "snr": events.snr,
        "population": Labels.constant(events.population, len(events)),
    }
    columns: Batch = {name: column for name, column in given.items() if column is not None}
    layout.present |= set(columns)
    layout.absent |= set(given) - set(columns)
    texts: dict[str, Any] = {"population": [events.population]}
    if events.name is not None:
        texts["name"] = [str(name) for name in events.name]
        columns["name"] = Labels(np.arange(len(events)), texts["name"])
    for name, values in texts.items():
        longest = max(len(text.encode()) for text in values)
        width = max(8 if name == "population" else 32, 1 << longest.bit_length())
        layout.widths[name] = max(layout.widths.get(name, 0), width)
    return columns


def _joined(group: list[Batch], name: str) -> Array | Labels:
    if name in ("name", "population"):
        blanks = (Labels.constant("", len(chunk["ra"])) for chunk in group)
        return Labels.joined([c.get(name, blank) for c, blank in zip(group, blanks, strict=True)])
    filler = 1.0 if name == "localisation" else np.nan
    pieces = [
        chunk[name] if name in chunk else np.full(len(chunk["ra"]), filler) for chunk in group
    ]
    return np.concatenate(pieces, dtype=np.float64)
