"""Rows in the package's own units, each marked usable or not, on their way to becoming events."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.columns import COLUMNS, text_roles
from dipole_infer.catalogue.events import Events
from dipole_infer.catalogue.formats.cells import Labels

# A row's fault is an index into `faults`. Zero is a usable row.
RAGGED, POSITION, SKY_ERROR, LABEL = 1, 2, 3, 4


def faults() -> list[str]:
    """Return the reasons for which a row can be unusable."""
    ranges = [f"{key.replace('_', ' ')} missing, not a number or out of range" for key in COLUMNS]
    ragged = "too few or too many fields, as from a thousands or decimal comma"
    position = "sky position missing, not a number or out of range"
    return ["", ragged, position, "sky error missing or negative", "no population label", *ranges]


def fault_in(key: str) -> int:
    """Return the fault of a row that has no valid value in one of the `COLUMNS`."""
    return LABEL + 1 + list(COLUMNS).index(key)


@dataclass(frozen=True, eq=False)
class Rows:
    """``n`` rows of any populations.

    Attributes:
        values: Arrays with the rows along their last axis, named as in `Events`. They may
            also hold what later steps need, such as the ``weight`` of a sample.
        fault: Why each row is unusable, as an index into `faults`.
        row_numbers: Where each row is in its file, for messages.
        partial: Whether NaN in a usable row's distance or mass says that it never had one.
    """

    values: dict[str, Array]
    population: Labels
    fault: Array
    row_numbers: range | Array
    partial: bool = False

    @classmethod
    def single(cls, values: dict[str, Array], population: Labels) -> "Rows":
        """Return one usable row."""
        return cls(values, population, np.zeros(1, np.uint8), range(1))

    def __len__(self) -> int:
        return len(self.fault)

    def select(self, rows: Array) -> "Rows":
        """Return the rows at the given indices."""
        return replace(
            self,
            values={key: column.take(rows, axis=-1) for key, column in self.values.items()},
            population=self.population[rows],
            fault=self.fault[rows],
            row_numbers=np.asarray(self.row_numbers)[rows],
        )

    def events(self, population: str | None) -> Iterator[Events]:
        """Yield the usable rows of each population, or of the one given."""
        usable = self.fault == 0
        for code, label in enumerate(self.population.values):
            if not label or population not in (None, label):
                continue
            members = np.flatnonzero(usable & (self.population.codes == code))
            for rows, keys in self._by_columns_present(members):
                if len(rows) == len(self):
                    yield Events.of(label, {key: self.values[key] for key in keys})
                elif len(rows):
                    columns = {key: self.values[key].take(rows, axis=-1) for key in keys}
                    yield Events.of(label, columns)

    def _by_columns_present(self, rows: Array) -> list[tuple[Array, list[str]]]:
        """Split rows by which required columns they have, since a chunk has all of one or none.

        Each group comes as its indices, and the keys of the columns that it has.
        """
        keys = [key for key in ("direction", *COLUMNS) if key in self.values]
        groups = [(rows, keys)]
        if not self.partial:
            return groups
        for required in (key for key in keys if key in COLUMNS and COLUMNS[key].required):
            missing = np.isnan(self.values[required])
            split = []
            for members, present in groups:
                split.append((members[~missing[members]], present))
                split.append((members[missing[members]], [k for k in present if k != required]))
            groups = split
        return groups


def concatenate(pieces: Sequence[Rows]) -> Rows:
    """Join rows. What only some pieces have becomes NaN, or an empty name, in the others."""
    if len(pieces) == 1:
        return pieces[0]
    keys = dict.fromkeys(key for piece in pieces for key in piece.values)
    values = {
        key: np.concatenate([_column(piece, key) for piece in pieces], axis=-1) for key in keys
    }
    return Rows(
        values,
        population=Labels.joined([piece.population for piece in pieces]),
        fault=np.concatenate([piece.fault for piece in pieces]),
        row_numbers=np.concatenate([np.asarray(piece.row_numbers) for piece in pieces]),
        partial=any(piece.partial or len(piece.values) < len(keys) for piece in pieces),
    )


def _column(piece: Rows, key: str) -> Array:
    if key in piece.values:
        return piece.values[key]
    return np.full(len(piece), "", object) if key in text_roles() else np.full(len(piece), np.nan)
