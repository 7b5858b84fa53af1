"""Choose among the parts of a file: its analyses, sheets, groups or extensions.

A choice comes back as the part's name, and the fields of `Table` that record it.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer.catalogue.names import NUMBERED, event_in
from dipole_infer.catalogue.options import Options
from dipole_infer.catalogue.phrases import listing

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


def is_requested(name: str, options: Options) -> bool:
    """Say whether ``--analysis`` names this, with or without a prefix such as ``C01:``."""
    parts = name.lower().removesuffix("_posterior").split("/")
    forms = (name.lower(), *parts, *(part.split(":", 1)[-1] for part in parts))
    return options.analysis is not None and options.analysis.strip().lower() in forms


def choose_posteriors(
    label: str, names: Collection[str], options: Options
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Choose an analysis for each event that the names tell apart."""
    events = defaultdict(list)
    found = {name: event_in(name) or _numbered(name, len(names)) for name in names}
    distinct = set(filter(None, found.values()))
    for name, event in found.items():
        events[event or name if len(distinct) > 1 else min(distinct, default="")].append(name)
    for event, own in events.items():
        usual = min(sorted(own), key=preference)
        name = usual if options.analysis is None else _requested(label, own, options)
        yield name, {"analysis": name, "analyses": own, "event": event, "samples": True}


def _numbered(name: str, parts: int) -> str | None:
    group = name.partition("/")[0]
    bare = group.isdecimal() and parts > _MOST_NUMBERED_ANALYSES
    return group if bare or NUMBERED.fullmatch(group) else None


def choose_table(
    label: str, headings: Mapping[str, Collection[str]], options: Options
) -> tuple[str, dict[str, Any]]:
    """Choose the one table that has known headings. With several, none is a safe default."""
    scores = {name: sum(map(options.recognises, found)) for name, found in headings.items()}
    likely = [name for name in scores if scores[name] > 1] or [max(scores, key=scores.__getitem__)]
    if len(headings) == 1 and not is_requested(likely[0], options):
        return likely[0], {}
    if len(likely) > 1 and options.analysis is None:
        raise InputError(
            f"{label} holds several tables: {listing(likely)}. "
            f"Choose one with {option('--analysis', 'LABEL')}."
        )
    asked = len(likely) > 1 or any(is_requested(name, options) for name in headings)
    name = _requested(label, headings, options) if asked else likely[0]
    return name, {"analysis": name, "analyses": list(headings)} if asked else {}


def _requested(label: str, names: Collection[str], options: Options) -> str:
    exact = [name for name in names if name == options.analysis]
    matches = exact or [name for name in names if is_requested(name, options)]
    if len(matches) != 1:
        raise InputError(
            f"{label} has no single posterior or table called {options.analysis!r}. "
            f"Give {option('--analysis')} one of: {listing(names, 30)}."
        )
    return matches[0]
