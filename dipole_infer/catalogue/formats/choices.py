"""Choose one part of a file that has several: an analysis, a sheet, a group or an extension."""

import re
from collections.abc import Collection

from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.options import Options
from dipole_infer.catalogue.phrases import listing

# The LVK's names for the samples behind its published figures, most telling first.
_PREFERRED = ("mixed", "overall", "publicationsamples", "combined", "lowspin")
_PRIOR = re.compile(r"(?<![a-z])priors?(?![a-z])")


def is_prior(name: str) -> bool:
    """Say whether a name announces draws from the prior."""
    return bool(_PRIOR.search(name.lower())) and "posterior" not in name.lower()


def preference(name: str) -> int:
    """Rank an analysis by its name. Lower is better."""
    found = (rank for rank, word in enumerate(_PREFERRED) if word in name.lower())
    return next(found, len(_PREFERRED))


def choose_analysis(label: str, analyses: Collection[str], options: Options) -> str:
    """Return the analysis of one event that the user asks for, or else the usual one."""
    if options.analysis is not None:
        return _requested(label, analyses, options)
    best = min(map(preference, analyses))
    usual = sorted(name for name in analyses if preference(name) == best)
    return min(usual, key=len) if best < len(_PREFERRED) else usual[0]


def choose_table(label: str, tables: Collection[str], options: Options) -> str:
    """Return the one table of a file. With several, none is a safe default."""
    if len(tables) == 1 and options.analysis not in tables:
        return next(iter(tables))
    if options.analysis is None:
        raise InputError(
            f"{label} holds several tables: {listing(tables)}. Choose one with --analysis LABEL."
        )
    return _requested(label, tables, options)


def _requested(label: str, names: Collection[str], options: Options) -> str:
    wanted = str(options.analysis).strip().lower()
    # The prefix C00: or C01: names the calibration, and changes from one release to the next.
    matches = [name for name in names if name.lower() == wanted] or [
        name
        for name in names
        if name.lower().removesuffix("_posterior").split(":", 1)[-1] == wanted
    ]
    if len(matches) != 1:
        raise InputError(
            f"{label} has no single posterior or table called {options.analysis!r}. "
            f"Give --analysis one of: {listing(names, 30)}."
        )
    return matches[0]
