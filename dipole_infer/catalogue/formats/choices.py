"""Choose among the parts of a file: its analyses, sheets, groups or extensions.

A choice comes back as the part's name, and the fields of `RawTable` that record it.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer.catalogue.formats.request import TableRequest
from dipole_infer.catalogue.names import NUMBERED, event_in
from dipole_infer.catalogue.wording import listing

# The LVK's names for the samples behind its published figures, most telling first.
_PREFERRED = ("mixed", "overall", "publicationsamples", "combined", "lowspin")
_MOST_NUMBERED_ANALYSES = 4  # labels such as 1 and 2 are runs on one event; many are a catalogue


def is_prior(name: str) -> bool:
    """Say whether a name announces draws from the prior."""
    name = name.lower()
    return bool(re.search(r"(?<![a-z])priors?(?![a-z])", name)) and "posterior" not in name


def preference(name: str) -> tuple[int, int]:
    """Rank an analysis by its name. Lower is better, and Mixed is better than Mixed+XO4a."""
    found = ((rank, len(name)) for rank, word in enumerate(_PREFERRED) if word in name.lower())
    return next(found, (len(_PREFERRED), 0))


def choose_posteriors(
    label: str, names: Collection[str], request: TableRequest
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Choose an analysis for each event that the names tell apart."""
    for event, analyses in _by_event(names).items():
        if request.analysis is None:
            name = min(sorted(analyses), key=preference)
        else:
            name = _requested(label, analyses, request)
        yield name, {"analysis": name, "analyses": analyses, "event": event, "is_samples": True}


def _by_event(names: Collection[str]) -> dict[str, list[str]]:
    """Group the parts of a file by event. Unless they name several, all are analyses of one."""
    event_of = {name: event_in(name) or _numbered(name, len(names)) for name in names}
    events = {event for event in event_of.values() if event}
    if len(events) <= 1:
        return {min(events, default=""): list(names)} if names else {}
    groups = defaultdict(list)
    for name, event in event_of.items():
        groups[event or name].append(name)
    return groups


def _numbered(name: str, parts: int) -> str | None:
    group = name.partition("/")[0]
    bare = group.isdecimal() and parts > _MOST_NUMBERED_ANALYSES
    return group if bare or NUMBERED.fullmatch(group) else None


def choose_table(
    label: str, headings: Mapping[str, Collection[str]], request: TableRequest
) -> tuple[str, dict[str, Any]]:
    """Choose the one table that has known headings. With several, none is a safe default."""
    scores = {name: request.count_known(found) for name, found in headings.items()}
    likely = [name for name in scores if scores[name] > 1] or [max(scores, key=scores.__getitem__)]
    if len(headings) == 1 and not request.asks_for(likely[0]):
        return likely[0], {}
    if len(likely) > 1 and request.analysis is None:
        raise InputError(
            f"{label} holds several tables: {listing(likely)}. "
            f"Choose one with {option('--analysis', 'LABEL')}."
        )
    asked = len(likely) > 1 or any(request.asks_for(name) for name in headings)
    name = _requested(label, headings, request) if asked else likely[0]
    return name, {"analysis": name, "analyses": list(headings)} if asked else {}


def _requested(label: str, names: Collection[str], request: TableRequest) -> str:
    exact = [name for name in names if name == request.analysis]
    matches = exact or [name for name in names if request.asks_for(name)]
    if not matches and (
        variants := sorted(filter(request.asks_for_kind_of, names), key=preference)
    ):
        # Of one waveform's runs, the LVK quotes that with low spins.
        matches = [name for name in variants if preference(name) == preference(variants[0])]
    if len(matches) != 1:
        raise InputError(
            f"{label} has no single posterior or table called {request.analysis!r}. "
            f"Give {option('--analysis')} one of: {listing(names, 30)}."
        )
    return matches[0]
