"""Rows in the package's own units, each marked usable or not, on their way to becoming events."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.cells import Labels
from dipole_infer.catalogue.events import Events

# A row's fault is an index into this. Zero is a usable row.
FAULTS = (
    "",
    "sky position missing, not a plain number or out of range",
    "distance missing, not finite or not positive",
    "mass or redshift missing, not finite or not positive",
    "no population label",
)
POSITION, DISTANCE, MASS, LABEL = range(1, 5)
_OPTIONAL = ("distance", "chirp_mass", "mass_ratio", "snr", "name")


@dataclass(frozen=True, eq=False)
class Rows:
    """``n`` rows of any populations.

    Attributes:
        values: Arrays with the rows along their last axis, named as in `Events`.
        fault: Why each row is unusable, as an index into `FAULTS`.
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
            population=Labels(self.population.codes[rows], self.population.values),
            fault=self.fault[rows],
            places=np.asarray(self.places)[rows],
        )

    def events(self, population: str | None) -> Iterator[Events]:
        """Yield the usable rows of each population, or of the one given."""
        usable = self.fault == 0
        for code, label in enumerate(self.population.values):
            if label and population in (None, label):
                for rows, absent in self._groups(usable & (self.population.codes == code)):
                    present = {key: self.values[key] for key in _OPTIONAL if key in self.values}
                    present = {key: present[key] for key in present if key not in absent}
                    present["direction"] = self.values["direction"]
                    if len(rows) < len(self):
                        present = {key: present[key].take(rows, axis=-1) for key in present}
                    if len(rows):
                        yield Events(label, **present)

    def _groups(self, chosen: Array) -> Iterator[tuple[Array, set[str]]]:
        """Split rows by which of distance and mass they have, since a chunk has all or none."""
        if not self.partial:
            yield np.flatnonzero(chosen), set()
            return
        lacks = {
            key: np.isnan(self.values[key]) if key in self.values else np.ones(len(self), bool)
            for key in ("distance", "chirp_mass")
        }
        for absent in (set(), {"chirp_mass"}, {"distance"}, set(lacks)):
            alike = [lacks[key] == (key in absent) for key in lacks]
            yield np.flatnonzero(chosen & alike[0] & alike[1]), absent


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
    return np.full(len(piece), "", object) if key == "name" else np.full(len(piece), np.nan)
