"""What the package tells users when something is wrong or doubtful."""

from collections.abc import Collection
from dataclasses import dataclass, field

from dipole_infer._support.messages import Message, option


class InputError(ValueError):
    """A file, option or model that cannot be used. The message names the cause and the fix.

    Attributes:
        message: The text ``in_python``, which ``str`` gives, and ``in_shell``, with flags.

    Examples:
        >>> dipole_infer.simulate(years=-1)
        Traceback (most recent call last):
        dipole_infer._support.errors.InputError: `years` must be a positive number, not -1.
    """

    def __init__(self, message: object = "", *details: object) -> None:
        spelled = Message.of(str(message))
        super().__init__(spelled.in_python, *details)
        self.message = spelled


@dataclass(frozen=True)
class Notice:
    """A warning that travels with a result.

    Attributes:
        code: A stable identifier for scripts, such as ``"rows-dropped"``.
        message: What was found, and what to do about it. It names the command line's flags.
        message_in_python: The same, with Python's keywords. A notebook shows this one.

    Examples:
        >>> narrow = dipole_infer.fit(fit.measurement, max_beta=0.03)
        >>> [warning.code for warning in narrow.warnings]
        ['prior-edge']
    """

    code: str
    message: str
    message_in_python: str = field(default="", compare=False, repr=False)

    def __post_init__(self) -> None:
        if not self.message_in_python:
            spelled = Message.of(self.message)
            object.__setattr__(self, "message", spelled.in_shell)
            object.__setattr__(self, "message_in_python", spelled.in_python)


def require_choice(flag: str, value: object, choices: Collection[object]) -> None:
    """Raise an InputError unless ``value`` is one of the ``choices``."""
    if value not in choices:
        raise InputError(f"{option(flag)} cannot be {value!r}. Use {', '.join(map(str, choices))}.")


def require_count(flag: str, value: float, least: int, most: int | None = None) -> int:
    """Return ``value`` as an int, or raise unless it is a whole number within the limits."""
    if not (least <= value < 2**63 and value == int(value)):
        raise InputError(f"{option(flag)} must be a whole number of at least {least}, not {value}.")
    if most is not None and value > most:
        raise InputError(
            f"{option(flag)} can be at most {most:,}, not {int(value):,}. Ask for fewer."
        )
    return int(value)
