"""What a caller is looking for in a file."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class TableRequest:
    """Tells a reader which line is the header, and which of a file's tables is meant.

    Attributes:
        recognises: Says whether a heading means something to the caller.
        analysis: The posterior, sheet or group that the user asked for, if any.
    """

    recognises: Callable[[str], bool]
    analysis: str | None = None

    def count_known(self, headings: Iterable[str]) -> int:
        """Count the headings that the caller recognises."""
        return sum(map(self.recognises, headings))

    def asks_for(self, name: str) -> bool:
        """Say whether ``analysis`` names this, with or without a prefix such as ``C01:``."""
        if self.analysis is None:
            return False
        parts = name.lower().removesuffix("_posterior").split("/")
        without_prefix = [part.split(":", 1)[-1] for part in parts]
        return self.analysis.strip().lower() in (name.lower(), *parts, *without_prefix)

    def asks_for_kind_of(self, name: str) -> bool:
        """Say whether it names this, or its start, as of ``C01:IMRPhenomXPHM:LowSpin``."""
        if self.analysis is None:
            return False
        wanted = "[-_]".join(map(re.escape, re.split("[-_]", self.analysis.strip())))
        return self.asks_for(name) or bool(re.search(rf"(?i)(^|[:/]){wanted}($|[-_:/])", name))
