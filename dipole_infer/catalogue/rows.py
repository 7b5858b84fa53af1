"""Rows in the package's own units, each marked usable or not, on their way to becoming events."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.columns import COLUMNS
from dipole_infer.catalogue.events import Events
from dipole_infer.catalogue.formats.cells import Labels

# A row's fault is an index into `faults`. Zero is a usable row.
RAGGED, POSITION, LABEL = 1, 2, 3


def faults() -> list[str]:
    """Return the reasons for which a row can be unusable."""
    ranges = [f"{key.replace('_', ' ')} missing, not a number or out of range" for key in COLUMNS]
    ragged = "too few or too many fields, as from a thousands or decimal comma"
    position = "sky position missing, not a number or out of range"
    return ["", ragged, position, "no population label", *ranges]


def fault_in(key: str) -> int:
    """Return the fault of a row that has no valid value in one of the `COLUMNS`."""
    return LABEL + 1 + list(COLUMNS).index(key)


@dataclass(frozen=True, eq=False)
class Rows:
    """``n`` rows of any populations.

    Attributes:
        values: Arrays with the rows along their last axis, named as in `Events`.
        fault: Why each row is unusable, as an index into `faults`.
        places: Each row's line or row number in its file.
        partial: Whether NaN in a usable row's distance or mass says that it never had one.
    """

    values: dict[str, Array]
    population: Labels
    fault: Array
    places: range | Array
    partial: bool = False

    def __len__(self) -> int:
        return len(self.fault)

    def select(self, rows: Array) -> "Rows":
        """Return the rows at the given indices."""
        return replace(
            self,
            values={key: column.take(rows, axis=-1) for key, column in self.values.items()},
            population=self.population[rows],
            fault=self.fault[rows],
            places=np.asarray(self.places)[rows],
        )

    def events(self, population: str | None) -> Iterator[Events]:
        """Yield the usable rows of each population, or of the one given."""
        usable = self.fault == 0
        for code, label in enumerate(self.population.values):
            if label and population in (None, label):
                for rows, keys in self._groups(usable & (self.population.codes == code)):
                    present = {key: self.values[key] for key in keys}
                    if len(rows) < len(self):
                        present = {key: present[key].take(rows, axis=-1) for key in keys}
                    if len(rows):
                        yield Events.of(label, present)

    def _groups(self, chosen: Array) -> list[tuple[Array, list[str]]]:
        """Split rows by which required columns they have, since a chunk has all or none."""
        keys = [key for key in ("direction", *COLUMNS) if key in self.values]
        groups = [(np.flatnonzero(chosen), keys)]
        for key in keys:
            if self.partial and key in COLUMNS and COLUMNS[key].required:
                gap, whole, groups = np.isnan(self.values[key]), groups, []
                for rows, kept in whole:
                    without = [other for other in kept if other != key]
                    groups += [(rows[~gap[rows]], kept), (rows[gap[rows]], without)]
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
        Labels.joined([piece.population for piece in pieces]),
        np.concatenate([piece.fault for piece in pieces]),
        np.concatenate([np.asarray(piece.places) for piece in pieces]),
        any(piece.partial or len(piece.values) < len(keys) for piece in pieces),
    )


def _column(piece: Rows, key: str) -> Array:
    if key in piece.values:
        return piece.values[key]
    text = key == "analysis" or (key in COLUMNS and COLUMNS[key].is_text)
    return np.full(len(piece), "", object) if text else np.full(len(piece), np.nan)
