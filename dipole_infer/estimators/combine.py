"""One Measurement from those of several observing runs, which share no event."""

from collections.abc import Sequence
from itertools import combinations, product

import numpy as np

from dipole_infer._support.errors import InputError, Notice
from dipole_infer._support.messages import Message
from dipole_infer.catalogue.events import Reading
from dipole_infer.config.priors import run_label
from dipole_infer.estimators.measurement import Measurement, Run, Survey
from dipole_infer.estimators.summing.sums import MAX_KEPT_EVENTS

_SAME = 1e-6  # values that have been through single precision agree to this


def combined(runs: Sequence[Run]) -> Measurement:
    """Join the runs' estimators, which are independent, under labels such as ``run2/bns``."""
    if len(runs) < 2:
        raise InputError("Combining takes two or more fits or Measurements. Give another.")
    parts = dict(enumerate((run.measurement for run in runs), start=1))
    for first, second in combinations(parts, 2):
        if shared := _shared_events(parts[first], parts[second]):
            raise InputError(
                f"Runs {first} and {second} hold the same events ({shared}), which would count "
                "twice. Give each event once."
            )
    populations = {
        run_label(number, name): population
        for number, part in parts.items()
        for name, population in part.populations.items()
    }
    warnings = [
        Notice(warning.code, f"Run {number}: {Message(warning.message, warning.message_in_python)}")
        for number, part in parts.items()
        for warning in part.reading.warnings
    ]
    if sum(part.events for part in parts.values()) <= MAX_KEPT_EVENTS:
        message = (
            "Sign flips need the events, so the isotropy of the combined runs is judged by "
            "chi-squared, which is rough for few events."
        )
        warnings.append(Notice("no-sign-flips", message))
    notes = []
    for (number, part), run in zip(parts.items(), runs, strict=True):
        notes.append(
            f"Run {number} has {part.events:,} events, under the model {run.model['name']}."
        )
        notes += [f"Run {number}: {note}" for note in part.reading.notes]
    surveys = [part.survey for part in parts.values()]
    counts = [survey.sky_counts for survey in surveys if survey.sky_counts is not None]
    empirical = any(part.covariance == "empirical" for part in parts.values())
    nsides = {part.nside for part in parts.values()}
    return Measurement(
        populations,
        "empirical" if empirical else "analytic",
        nsides.pop() if len(nsides) == 1 else None,
        None,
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


def _shared_events(first: Measurement, second: Measurement) -> str | None:
    """Give the sign that two measurements share events, if there is one."""
    ours, theirs = first.survey, second.survey
    if names := sorted(set(ours.names) & set(theirs.names)):
        return f"{names[0]} is in both"
    if ours.fingerprint is not None and theirs.fingerprint is not None:
        a, b = ours.fingerprint[:, :, None], theirs.fingerprint[:, None, :]
        same = (np.abs(a[:3] - b[:3]) < _SAME).all(axis=0)
        # Rounded positions can coincide by chance, so distances must agree too, where known.
        same &= np.isclose(a[3], b[3], rtol=_SAME) | (a[3] * b[3] == 0)
        if same.any():
            return "some have the same position and distance"
    for one, other in product(first.populations.values(), second.populations.values()):
        if one.values[0].any() and np.allclose(one.values[0], other.values[0], rtol=_SAME, atol=0):
            return "their estimators are equal"
    return None
