"""How long a network must observe to decide between two hypotheses."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.config.hypotheses import Hypothesis
from dipole_infer.studies.outlook import Outlook
from dipole_infer.studies.realisations import Realisations

_MOST_EVENTS = 1e11  # beyond this, a threshold is reported as out of reach
_CHANCES = {"median": 0.5, "chance90": 0.9}


@dataclass(frozen=True, eq=False)
class Timing:
    """The outlook of a scenario of so many ``years``, to be lengthened until it decides."""

    outlook: Outlook
    years: float | None
    hypotheses: Mapping[str, Hypothesis]
    threshold: float

    def needed(
        self, names: Sequence[str], ln_bayes: Callable[[Realisations, Hypothesis], Array]
    ) -> dict[str, Any]:
        """Say which of two hypotheses wins in the end, and the years and events that takes."""
        first, second = pair = [self.hypotheses[name] for name in names]
        scenario = self.outlook.scenario
        events = sum(scenario.events.values())
        most = _MOST_EVENTS / events
        [typical] = self.outlook.without_noise().after(most)
        winner = int(typical.ln_bayes(first)[0] < typical.ln_bayes(second)[0])

        @cache
        def share_decided(factor: float) -> float:
            leads = [
                ln_bayes(group, pair[winner]) - ln_bayes(group, pair[1 - winner])
                for group in self.outlook.after(factor)
            ]
            return float((np.concatenate(leads) > self.threshold).mean())

        def passes(chance: float, factor: float) -> bool:
            return share_decided(factor) >= chance

        needed: dict[str, Any] = {
            "favoured": names[winner],
            "true": _allows(pair[winner], scenario.velocity, scenario.intrinsic),
        }
        for key, chance in _CHANCES.items():
            factor = _crossing(partial(passes, chance), most)
            needed[key] = factor and {
                "years": self.years and factor * self.years,
                "events": round(factor * events),
            }
        return needed


def _allows(hypothesis: Hypothesis, velocity: Array, intrinsic: Array) -> bool:
    """Say whether the truth lies inside a hypothesis, to four standard deviations."""
    speed, direction, beta = hypothesis.speed, hypothesis.direction, np.linalg.norm(velocity)
    mean, sd = speed.normal or (float(np.clip(beta, *speed.limits)), 0.0)
    misses = [abs(beta - mean) - 4 * sd]
    misses.append(
        np.linalg.norm(intrinsic - hypothesis.intrinsic.mean) - 4 * hypothesis.intrinsic.sd
    )
    if direction is not None:
        misses.append(
            np.linalg.norm(velocity - beta * direction.vector) - 4 * beta * np.radians(direction.sd)
        )
    return bool(np.max(misses) <= 0.01 * beta)


def _crossing(passes: Callable[[float], bool], most: float) -> float | None:
    """Return, to 1%, the factor from which ``passes`` holds, or None if that is beyond ``most``."""
    upper = 1.0
    while not passes(upper):
        if (upper := 4 * upper) > most:
            return None
    while upper > 1e-12 and passes(upper / 4):
        upper /= 4
    lower = upper / 4
    while upper > 1.01 * lower:
        middle = math.sqrt(lower * upper)
        lower, upper = (lower, middle) if passes(middle) else (middle, upper)
    return upper
