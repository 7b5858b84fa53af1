"""Write a catalogue as one table in the package's own columns."""

import json
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from dipole_infer._support.errors import InputError
from dipole_infer._support.files import PathLike, atomic_write
from dipole_infer.catalogue.batches import Batch, batch_of, joined
from dipole_infer.catalogue.columns import COLUMNS, own_columns
from dipole_infer.catalogue.events import (
    Catalogue,
    CataloguePass,
    Events,
    Reading,
    carried_models,
    known_before_pass,
)
from dipole_infer.catalogue.formats.cells import Labels
from dipole_infer.catalogue.formats.writers import PLAIN_TEXT, WRITERS
from dipole_infer.catalogue.saved_metadata import FACTS, goes_without_saying, metadata_of
from dipole_infer.catalogue.wording import listing

_BATCH_ROWS = 2**17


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
    ``snr``, ``time`` (GPS seconds), ``far`` (per year), ``p_astro`` and ``name`` the events have.
    Directions from sky posteriors add ``localisation``, the length of the mean unit vector. A mock
    of your own table also carries its model, for `fit`. In plain text, that stands in comment
    lines above the header.

    Args:
        catalogue: The events.
        path: The file. Its extension gives the format.
        overwrite: Whether to replace an existing file.
        metadata: JSON-ready values, which come back in ``Reading.inputs[i]["metadata"]``.

    Returns:
        The number of events written.

    Examples:
        >>> dipole_infer.write_catalogue(mock, "events.parquet", metadata=mock.truth())
        40000
    """
    return write_and_describe(catalogue, Path(path), overwrite, metadata)[0]


def write_and_describe(
    catalogue: Catalogue, path: Path, overwrite: bool, metadata: Mapping[str, Any] | None = None
) -> tuple[int, Reading]:
    """Do the work of `write_catalogue`, and also return how the catalogue was read."""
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
    # Mocks of different tables have no one model. Their fit will then ask for one.
    models = set(carried_models(catalogue))
    model = models.pop() if len(models) == 1 else None
    layout = _Layout(suffix, metadata, known_before_pass(catalogue), model)
    with atomic_write(path, overwrite=overwrite) as temporary:
        # A second try is rare, since the first batch shows the columns of nearly any catalogue.
        while (count := layout.write(catalogue, temporary)) is None:
            pass
    return count, layout.reading


class _Header(NamedTuple):
    """What a file declares before its first row.

    Attributes:
        widths: The columns in order, as in `_Layout.widths`.
        constants: The text of each column that is the same in every row.
        metadata: The file's description of itself.
    """

    widths: dict[str, int]
    constants: dict[str, str]
    metadata: dict[str, Any]


@dataclass
class _Layout:
    """What the events so far show of the file that they need.

    Attributes:
        model: The packed model that the file is to carry.
        widths: For each column that some event has, the bytes of its longest text, rounded up, or
            zero for numbers.
        absent: The columns that some event lacks.
    """

    suffix: str
    metadata: Mapping[str, Any] | None
    reading: Reading
    model: str | None = None
    widths: dict[str, int] = field(default_factory=dict)
    absent: set[str] = field(default_factory=set)

    def header(self) -> _Header:
        """Return the header that suits those events."""
        required = [column.name for column in COLUMNS.values() if column.required]
        metadata = {"metadata": self.metadata, "model": self.model} | metadata_of(self.reading)
        metadata["partial"] = [name for name in required if name in self.absent & set(self.widths)]
        constants = {}
        if self.suffix in PLAIN_TEXT:
            constants = {key: str(metadata.pop(key)).lower() for key in FACTS if key in metadata}
            if goes_without_saying(self.reading):
                constants.pop("kinematics", None)
        widths = {name: self.widths[name] for name in own_columns() if name in self.widths}
        widths |= {key: len(text) for key, text in constants.items()}
        return _Header(widths, constants, {key: value for key, value in metadata.items() if value})

    def write(self, catalogue: Catalogue, path: Path) -> int | None:
        """Return the number of events written, or None if they outgrew the header."""
        groups = self._groups(catalogue)
        first = next(groups, None)
        if first is None:
            raise InputError("The catalogue has no events, so there is nothing to write.")
        header = self.header()
        self._require_room(path, numbers=sum(width == 0 for width in header.widths.values()))
        written = 0

        def batches() -> Iterator[Batch]:
            nonlocal written
            for group in chain([first], groups):
                if self.header() != header:
                    return
                size = sum(len(chunk["ra"]) for chunk in group)
                written += size
                batch: Batch = {}
                for name in header.widths:
                    if name in header.constants:
                        batch[name] = Labels.constant(header.constants[name], size)
                    else:
                        batch[name] = joined(group, name)
                yield batch

        WRITERS[self.suffix](path, header.widths, header.metadata, batches())
        return written if self.header() == header else None

    def _require_room(self, path: Path, numbers: int) -> None:
        """Refuse a mock that cannot fit on the disk. No format holds a number in under 8 bytes."""
        events = sum(record.get("events", 0) for record in self.reading.inputs)
        needed, free = 8 * numbers * events, shutil.disk_usage(path.parent).free
        if needed > free:
            raise InputError(
                f"{events:,} events need at least {needed // 10**6:,} MB, and {path.parent} has "
                f"{free // 10**6:,} MB free. Make room, or ask for fewer. fit-mock fits a mock "
                "without storing it."
            )

    def _groups(self, catalogue: Catalogue) -> Iterator[list[Batch]]:
        """Gather chunks into batches worth writing."""
        chunks = CataloguePass(catalogue)
        group: list[Batch] = []
        size = 0
        for events in chunks:
            for start in range(0, len(events), _BATCH_ROWS):
                group.append(self._columns(events.select(slice(start, start + _BATCH_ROWS))))
                size += len(group[-1]["ra"])
                if size >= _BATCH_ROWS:
                    yield group
                    group, size = [], 0
        self.reading = chunks.reading
        if group:
            yield group

    def _columns(self, events: Events) -> Batch:
        if unknown := events.extra.keys() - COLUMNS.keys():
            raise InputError(f"The events' column {listing(unknown)} has no record in COLUMNS.")
        batch = batch_of(events.population, events.columns())
        self.absent |= own_columns().keys() - batch.keys()
        for name, column in batch.items():
            width = 0
            if isinstance(column, Labels):
                longest = max(len(text.encode()) for text in column.values)
                width = max(8 if name == "population" else 32, 1 << longest.bit_length())
            self.widths[name] = max(self.widths.get(name, 0), width)
        return batch
