"""What some cuts leave of a model's own events."""

from collections.abc import Sequence

import numpy as np

from dipole_infer.catalogue.events import Events
from dipole_infer.config.cuts import Cut
from dipole_infer.estimators.cuts.edges import passing
from dipole_infer.estimators.variables import Variables
from dipole_infer.physics.selection import Selection
from dipole_infer.simulation.simulator import Simulator

SIMULATED = 200_000


def simulated_within(cuts: Sequence[Cut], selection: Selection) -> Events:
    """Return those that pass the cuts, of `SIMULATED` measured events for an observer at rest."""
    at_rest, random = Simulator("", selection, np.zeros(3), np.zeros(3)), np.random.default_rng(0)
    events = at_rest.measure(random, at_rest.detections(random, SIMULATED))
    return events.select(passing(cuts, Variables(events, selection.cosmology, selection)))
