"""The one way for a step of reading or measuring to say what it did, and what it doubts."""

from dataclasses import dataclass, field

from dipole_infer._support.errors import Notice
from dipole_infer._support.messages import Message


@dataclass
class Notes:
    """Handed to each step, which adds to it. Both lists end up in the result's `Reading`."""

    sentences: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)

    def say(self, sentence: str) -> None:
        """Record a decision that the user should know of."""
        self.sentences.append(Message.of(sentence).in_shell)

    def warn(self, code: str, message: str) -> None:
        """Record a doubt. ``code`` is a key of `WARNINGS`."""
        self.warnings.append(Notice(code, message))
