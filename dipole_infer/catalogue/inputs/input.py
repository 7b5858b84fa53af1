"""One table or one event's file, opened and understood."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.notes import Notes
from dipole_infer.catalogue.interpret.rows import Rows
from dipole_infer.catalogue.names import Origin


class InputKind(IntEnum):
    """What an input holds. Where several give one event, the lowest is preferred."""

    SAMPLES = 0
    SKY_MAP = 1
    TABLE = 2


@dataclass(frozen=True, eq=False)
class Input:
    """A source of rows, and all that merging and describing it need.

    Attributes:
        record: Its entry in `Reading.inputs`, without the count of events. The descriptions in its
            ``columns`` may hold options, which `description.reading_of` spells out. Merging
            adds ``duplicates``, a count of rows, and ``unmatched``, a list of names.
        rows: Its rows, if they are held in memory. One event's file has one row.
        read_again: Yields its rows from the file, if they are not held. An input that has neither
            gives no events.
        origin: Which event it holds, if it is one event's file and gives that event's position.
        fingerprints: Those of a table's first events, by "time" and by "position".
        headings: All that its table has, for messages.
        row_word: What its row numbers count, such as "line".
        labelled: Whether it has population labels of its own.
        classified: Whether its labels come from its masses.
        used_options: The keywords of the options that it needed or agreed with, "cosmology"
            among them. For ``columns`` there is a `column_key` for each role.
        model: The packed model that its file carries, if any.
        position_error: Why samples beside ``--sky`` could not be read with their own position.
    """

    record: dict[str, Any]
    kind: InputKind
    rows: Rows | None
    read_again: Callable[[], Iterator[Rows]] | None = None
    origin: Origin | None = None
    fingerprints: dict[str, Array] = field(default_factory=dict)
    headings: list[str] = field(default_factory=list)
    row_word: str = "row"
    labelled: bool = False
    classified: bool = False
    used_options: frozenset[str] = frozenset()
    notes: Notes = field(default_factory=Notes)
    model: str | None = None
    position_error: InputError | None = None

    @property
    def label(self) -> str:
        """The path, or a phrase for a table in memory."""
        return str(self.record["path"])

    def blocks(self) -> Iterator[Rows]:
        """Yield all its rows, in blocks that are never empty."""
        if self.rows is None and self.read_again:
            yield from self.read_again()
        elif self.rows:
            yield self.rows
