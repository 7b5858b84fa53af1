"""A population's median distance and chirp mass, beside those of a model's detections."""

from collections.abc import Sequence
from dataclasses import astuple
from typing import NamedTuple

import numpy as np

from dipole_infer._support.cache import cached
from dipole_infer.config.cuts import Cut
from dipole_infer.estimators.cuts.simulated import simulated_within
from dipole_infer.estimators.measurement import PopulationMeasurement
from dipole_infer.physics.selection import Selection

MAX_MEDIAN_OFFSET = 0.3
QUANTITIES = {"distance": "distance (Mpc)", "chirp_mass": "chirp mass (solar masses)"}
_FEWEST_SIMULATED = 30


class Offset(NamedTuple):
    """One median, as observed and as the model has it.

    Attributes:
        least_ratio: The first over the second, moved as near to 1 as three standard errors allow.
    """

    observed: float
    expected: float
    least_ratio: float

    @classmethod
    def of(cls, observed: Sequence[float], expected: Sequence[float]) -> "Offset":
        """Compare two medians, each given between its bounds."""
        (lower, median, upper), (least, value, most) = observed, expected
        return cls(median, value, float(np.clip(1, lower / most, upper / least)))

    @property
    def ratio(self) -> float:
        """The observed median over the model's."""
        return self.observed / self.expected

    @property
    def is_large(self) -> bool:
        """Whether it is surely over `MAX_MEDIAN_OFFSET`."""
        return abs(self.least_ratio - 1) > MAX_MEDIAN_OFFSET

    def exceeds(self, factor: float) -> bool:
        """Say whether the two surely differ by over this factor, either way."""
        return not 1 / factor <= self.least_ratio <= factor


def median_offsets(part: PopulationMeasurement, selection: Selection) -> dict[str, Offset]:
    """Compare each median that a population has with the model's, under the same cuts.

    A network with sites puts its events too far away, by up to a third. A catalogue may hold such
    measured distances or true ones, so it is enough that it matches either.
    """
    cuts = [cut for cut in part.cuts if not cut.is_threshold]

    def against(medians: list[list[float]]) -> dict[str, Offset]:
        expected = dict(zip(QUANTITIES, medians, strict=False))
        return {q: Offset.of(part.medians[q], expected[q]) for q in part.medians if q in expected}

    if not part.medians:
        return {}
    offsets = against(_model_medians(selection, cuts, measured=False))
    if (selection.has_bank or selection.has_own_snrs) and any(
        offset.is_large for offset in offsets.values()
    ):
        return against(_model_medians(selection, cuts, measured=True))
    return offsets


def _model_medians(
    selection: Selection, cuts: Sequence[Cut], *, measured: bool
) -> list[list[float]]:
    """Return each quantity's median, between bounds of three standard errors, as a fit has them."""
    if not cuts and not measured:
        return [[median] * 3 for median in selection.medians()]

    def simulate() -> list[list[float]]:
        events = simulated_within(cuts, selection)
        if len(events) < _FEWEST_SIMULATED:
            return []
        levels = 0.5 + np.array([-1.5, 0, 1.5]) / np.sqrt(len(events))
        return [np.quantile(getattr(events, name), levels).tolist() for name in QUANTITIES]

    medians = cached("cut-medians", [selection.key(), *map(astuple, cuts)], simulate)
    if medians or all(cut.declared for cut in cuts):
        return medians
    # Edges that leave next to nothing of the model are a sign of wrong units, not of a cut.
    return _model_medians(selection, [cut for cut in cuts if cut.declared], measured=measured)
