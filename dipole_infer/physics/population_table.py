"""A population that is a user's table: a random sample of mergers, with or without their own SNRs.

A table may have millions of rows, and a saved fit must not need it again. So alphas, banks and
forecasts all rest on a weighted `sample` of its rows, which fits and mocks store. Only the events
of a mock come from the whole table, while that is at hand.

Another table of the same population would give other alphas. Their prior has that error from the
Bayesian bootstrap, in which each row's weight is multiplied by an exponential random number.
"""

import base64
import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.physics.sources import Mergers, Rows, Sources

SAMPLE_ROWS = 16_384  # choosing so many moves an alpha by about 0.002
_BASE64_MARKS = b"._"  # in place of + and /, since our text files must escape a plus sign


class TableRows(NamedTuple):
    """``n`` rows. Each column has shape ``(n,)``, or is None if the table lacks it.

    The first three are those of `Mergers`. The last four belong to a table of detections.

    Attributes:
        weight: The mergers that the row stands for, in the table's years.
        number: Its place in the file, from 0.
        sin_declination: ICRS.
        right_ascension: In radians.
        snr: The optimal SNR in the user's network.
        concentration: The kappa of its position's error; see `fisher_errors`.
        distance_error: As a fraction of the luminosity distance.
        chirp_mass_error: As a fraction of the chirp mass.
    """

    redshift: Array
    primary: Array
    secondary: Array
    weight: Array
    number: Array | None = None
    sin_declination: Array | None = None
    right_ascension: Array | None = None
    snr: Array | None = None
    concentration: Array | None = None
    distance_error: Array | None = None
    chirp_mass_error: Array | None = None

    @property
    def mergers(self) -> Mergers:
        """The redshifts and masses."""
        return Mergers(self.redshift, self.primary, self.secondary)

    def columns(self) -> dict[str, Array]:
        """Return the columns that it has."""
        return {name: column for name, column in self._asdict().items() if column is not None}

    def select(self, rows: Array | slice) -> "TableRows":
        """Return those at the given indices, mask or slice."""
        return TableRows(**{name: column[rows] for name, column in self.columns().items()})


@dataclass(frozen=True, eq=False, repr=False)
class PopulationTable(Sources):
    """The rows of one population.

    Attributes:
        sample: At most about `SAMPLE_ROWS` rows, whose weights stand for the others too.
        years: The observing time that the table stands for, if the user gave it.
        lowest_threshold: Detections reach far enough below this SNR for it to be the threshold.
        notes: For the user, how the table was read.
        all_rows: The whole table. A stored one has none.
    """

    sample: TableRows
    years: float | None = None
    lowest_threshold: float = 0.0
    notes: tuple[str, ...] = ()
    all_rows: TableRows | None = None

    @classmethod
    def of(cls, rows: TableRows, loudness: Array, **details: Any) -> "PopulationTable":
        """Return the table of these rows. ``loudness`` rises with their SNRs."""
        sample = _thinned(rows, loudness)._replace(number=None, right_ascension=None)
        # Rounding now makes a stored table give the very same results.
        return cls(_decoded(_encoded(sample)), all_rows=rows, **details)

    @property
    def has_snrs(self) -> bool:
        """Whether the rows are detections, with SNRs and errors of their own."""
        return self.sample.snr is not None

    def rows(self) -> Rows:
        return Rows(*self.sample.mergers, weight=self.sample.weight / (self.years or 1))

    def index_at(self, quantiles: Array) -> Array:
        """Return the indices of the sample's rows at these quantiles of its summed weight."""
        summed = self._summed_weight
        return np.searchsorted(summed[:-1], quantiles * summed[-1], "right")

    @cached_property
    def _summed_weight(self) -> Array:
        return np.cumsum(self.sample.weight)

    @cached_property
    def largest_weight(self) -> float:
        """That of the sample's heaviest row."""
        return float(self.sample.weight.max())

    def whole(self) -> "PopulationTable":
        """Return the table with every row in its sample, if they are at hand."""
        return replace(self, sample=self.all_rows or self.sample)

    def resampled(self, seed: int) -> "PopulationTable":
        """Return another table that might have been drawn from the same population."""
        factor = np.random.default_rng(seed).standard_exponential(len(self.sample.weight))
        sample = self.sample._replace(weight=self.sample.weight * factor)
        return replace(self, sample=sample, all_rows=None)

    def key(self) -> dict[str, Any]:
        """Return a digest of the sample. Like a local rate, the years do not change a bank."""
        return {"digest": self._digest}

    @cached_property
    def _digest(self) -> str:
        digest = hashlib.sha256()
        for name, column in self.sample.columns().items():
            digest.update(name.encode() + column.astype("<f8").tobytes())
        return digest.hexdigest()

    def to_dict(self) -> dict[str, Any]:
        """Return plain values, for JSON. The sample's columns are binary, in base 64."""
        return {
            "sample": _encoded(self.sample),
            "years": self.years,
            "lowest_threshold": self.lowest_threshold,
            "notes": list(self.notes),
        }

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "PopulationTable":
        """Invert `to_dict`."""
        try:
            sample, notes = _decoded(values["sample"]), tuple(values["notes"])
            return cls(sample, values["years"], float(values["lowest_threshold"]), notes)
        except (KeyError, TypeError, AttributeError, ValueError):
            raise ValueError("the rows of its table are damaged; make the file again") from None

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, PopulationTable):
            return False
        return (self.key(), self.years) == (other.key(), other.years)

    def __repr__(self) -> str:
        kind = "detections" if self.has_snrs else "sources"
        return f"<Table of {len(self.whole().sample.weight):,} {kind}>"


def _thinned(rows: TableRows, loudness: Array) -> TableRows:
    """Keep about `SAMPLE_ROWS` rows, and divide each one's weight by its chance of being kept.

    Half of the chances follow the weights. The other half follow each row's weight over that of all
    the louder ones, which gives as many rows to the loudest 0.1% as to the next 0.9%. So a network
    that sees only the very loudest still has thousands.

    Rows are taken at even steps of the summed chance, and not at random. That keeps the
    distribution of loudness, on which the alphas mostly depend, all but exactly.
    """
    if len(loudness) <= SAMPLE_ROWS:
        return rows
    order = np.argsort(-loudness, kind="stable")
    weight = rows.weight[order]
    share, share_of_louder = weight / weight.sum(), weight / weight.cumsum()
    chance = SAMPLE_ROWS / 2 * (share + share_of_louder / share_of_louder.sum())
    chance = np.minimum(chance, 1)
    steps_passed = np.floor(np.cumsum(chance) + 0.5)
    kept = np.flatnonzero(np.diff(steps_passed, prepend=0))
    return rows.select(order[kept])._replace(weight=weight[kept] / chance[kept])


def _stored_type(column: str) -> str:
    return "<f8" if column == "weight" else "<f4"  # weights may have any scale


def _encoded(rows: TableRows) -> dict[str, str]:
    return {
        name: base64.b64encode(column.astype(_stored_type(name)).tobytes(), _BASE64_MARKS).decode()
        for name, column in rows.columns().items()
    }


def _decoded(texts: dict[str, str]) -> TableRows:
    columns = [
        np.frombuffer(base64.b64decode(text, _BASE64_MARKS, validate=True), _stored_type(name))
        for name, text in texts.items()
    ]
    # Stacking them refuses columns of unlike lengths.
    return TableRows(**dict(zip(texts, np.array(columns, float), strict=True)))
