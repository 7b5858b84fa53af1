"""The paper's symbols for estimators and populations, which figures and LaTeX share."""

import re

from dipole_infer.catalogue.populations import CLASSES
from dipole_infer.results.summary import EventInfluence

_SYMBOLS = {"count": "N", "distance": "d_L", "chirp_mass": r"\mathcal{M}", "score": r"\mathrm{opt}"}
_LONGEST = 22  # characters of a user's label in a figure


def population_name(label: str) -> str:
    """Turn ``run2/bns`` into ``run 2 BNS``, and ``O3/bns`` into ``O3 BNS``. Keep any other."""
    if found := re.match(r"run(\d+)/", label):
        return f"run {found[1]} {population_name(label[found.end() :])}"
    run, _, population = label.rpartition("/")
    return f"{run} {population.upper()}".lstrip() if population in CLASSES else label


def event_name(event: EventInfluence) -> str:
    """Name an event, or say where it is if it has no name."""
    place = f"(ra, dec) = ({event.ra:.1f}, {event.dec:z.1f})"
    return event.name or f"the {event.population} event at {place}"


def estimator_symbol(letter: str, estimator: str) -> str:
    """Return mathematics such as ``\\alpha_{d_L}``, with no dollar signs."""
    own = re.sub(r"[^A-Za-z0-9]+", r"\\,", estimator[:_LONGEST])
    index = _SYMBOLS.get(estimator, rf"\mathrm{{{own}}}")
    return f"{letter}_{{{index}}}"


def literal(text: str) -> str:
    """Return a user's text for a figure: short, and never read as mathematics."""
    text = "".join(c if c.isprintable() else " " for c in text).replace("\\", "\N{SET MINUS}")
    short = text if len(text) <= _LONGEST else text[: _LONGEST - 1] + "…"
    return short.replace("$", r"\$")


def channel_label(letter: str, channel: str, between: str = " ") -> str:
    """Label ``bns:distance`` in a figure, as its population and the symbol of its estimator."""
    population, estimator = channel.rsplit(":", 1)
    return f"{literal(population_name(population))}{between}${estimator_symbol(letter, estimator)}$"
