"""One Measurement from those of several observing runs, which share no event."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations, product

import numpy as np

from dipole_infer._support.errors import InputError, Notice
from dipole_infer._support.messages import Message
from dipole_infer.catalogue.events import Reading
from dipole_infer.config.priors import run_label
from dipole_infer.estimators.measurement import (
    Measurement,
    PopulationMeasurement,
    Run,
    Survey,
    run_names,
    run_titles,
    sign_flip_test,
)
from dipole_infer.estimators.summing.sums import MAX_KEPT_EVENTS

_SAME = 1e-6  # values that have been through single precision agree to this
# And these, those that were rounded to a tenth of a degree and to three digits.
_ROUNDED_DIRECTION, _ROUNDED_DISTANCE = 2e-3, 5e-3
_MOST_BY_CHANCE = 0.2  # of the events of a fingerprint. Chance gives about 0.005
_BY_CHANCE = 1e-6


def combined(runs: Sequence[Run]) -> Measurement:
    """Join the runs' estimators, which are independent, under labels such as ``run2/bns``."""
    if len(runs) < 2:
        raise InputError("Combining takes two or more fits or Measurements. Give another.")
    names, titles = run_names(runs), run_titles(runs)
    for first, second in combinations(range(len(runs)), 2):
        if shared := _shared_events(runs[first].measurement, runs[second].measurement):
            raise InputError(
                f"Runs {titles[first]} and {titles[second]} hold the same events ({shared}), which "
                "would count twice. Give each event once."
            )
        if names[first] == names[second] or titles[first] == titles[second]:
            raise InputError(f"Two runs are called {titles[first]}. Give each its own name.")
    parts = {title: run.measurement for title, run in zip(titles, runs, strict=True)}
    populations = labelled(runs)
    notes, warnings = _notes_of(dict(zip(titles, runs, strict=True))), _warnings_of(parts)
    p_sign_flip = None
    if sum(part.events for part in parts.values()) <= MAX_KEPT_EVENTS:
        p_sign_flip = sign_flip_test(populations)
        if p_sign_flip is None:
            message = (
                "Sign flips need the events, which not every run has kept, so isotropy is judged "
                "by chi-squared, which is rough for few events. Fit each run's catalogue again."
            )
            warnings.append(Notice("no-sign-flips", message))
    surveys = [part.survey for part in parts.values()]
    counts = [survey.sky_counts for survey in surveys if survey.sky_counts is not None]
    empirical = any(part.covariance == "empirical" for part in parts.values())
    nsides = {part.nside for part in parts.values()}
    return Measurement(
        populations,
        "empirical" if empirical else "analytic",
        nsides.pop() if len(nsides) == 1 else None,
        p_sign_flip,
        Reading(
            [record for part in parts.values() for record in part.reading.inputs], notes, warnings
        ),
        runs[0].model,
        Survey(
            np.sum(counts, axis=0) if counts else None,
            max(survey.sky_fraction for survey in surveys),
            default_kinematics=any(survey.default_kinematics for survey in surveys),
        ),
        tuple(runs),
    )


def labelled(runs: Sequence[Run]) -> dict[str, PopulationMeasurement]:
    """Return the populations of all the runs, under labels that start with their runs' names."""
    return {
        run_label(name, label): population
        for name, run in zip(run_names(runs), runs, strict=True)
        for label, population in run.measurement.populations.items()
    }


def _opening(titles: Sequence[str]) -> str:
    return f"Run{'s' if len(titles) > 1 else ''} {', '.join(titles)}: "


def _notes_of(runs: Mapping[str, Run]) -> list[str]:
    """Introduce the runs, which are given by title. Then give each note once, with its runs."""
    sizes, having = [], defaultdict(list)
    for title, run in runs.items():
        events, model = run.measurement.events, run.model["name"]
        sizes.append(f"Run {title} has {events:,} events, under the model {model}.")
        for note in dict.fromkeys(run.measurement.reading.notes):
            having[note].append(title)
    return [*sizes, *(_opening(titles) + note for note, titles in having.items())]


def _warnings_of(parts: Mapping[str, Measurement]) -> list[Notice]:
    having = defaultdict(list)
    for title, part in parts.items():
        for warning in dict.fromkeys(part.reading.warnings):
            having[warning].append(title)
    return [
        Notice(each.code, f"{_opening(titles)}{Message(each.message, each.message_in_python)}")
        for each, titles in having.items()
    ]


def _shared_events(first: Measurement, second: Measurement) -> str | None:
    """Give the sign that two measurements share events, if there is one."""
    ours, theirs = first.survey, second.survey
    if names := sorted(set(ours.names) & set(theirs.names)):
        return f"{names[0]} is in both"
    if ours.fingerprint is not None and theirs.fingerprint is not None:
        a, b = ours.fingerprint[:, :, None], theirs.fingerprint[:, None, :]
        apart = np.abs(a[:3] - b[:3]).max(axis=0)
        # Rounded positions can coincide by chance, so distances must agree too, where known.
        if ((apart < _SAME) & (np.isclose(a[3], b[3], rtol=_SAME) | (a[3] * b[3] == 0))).any():
            return "some have the same position and distance"
        is_placed = (np.linalg.norm(a[:3], axis=0) > 0.5) & (a[3] > 0)
        alike = is_placed & (apart < _ROUNDED_DIRECTION)
        alike &= np.isclose(a[3], b[3], rtol=_ROUNDED_DISTANCE)
        if alike.any(axis=1).sum() >= max(3, _MOST_BY_CHANCE * min(alike.shape)):
            return "many have the same position and distance, but for rounding"
    for one, other in product(first.populations.values(), second.populations.values()):
        if _too_alike(one, other):
            return "their estimators are all but equal"
    return None


def _too_alike(one: PopulationMeasurement, other: PopulationMeasurement) -> bool:
    """Say whether estimators agree far better than those of independent events can."""
    from scipy.special import chdtr

    shared = set(one.estimators) & set(other.estimators)
    one, other = one.select(shared), other.select(shared)
    if one.estimators != other.estimators or not one.values.any():
        return False
    difference = (one.values - other.values).ravel()
    chi_squared = difference @ np.linalg.solve(one.covariance + other.covariance, difference)
    is_copy = np.allclose(one.values[0], other.values[0], rtol=_SAME, atol=0)
    same_size = abs(one.events / other.events - 1) < 0.01
    return bool(is_copy or (same_size and chdtr(len(difference), chi_squared) < _BY_CHANCE))
