"""What the package tells users when something is wrong or doubtful."""

from collections.abc import Collection
from dataclasses import dataclass

from dipole_infer._support.keywords import with_keywords


class InputError(ValueError):
    """A file, option or model that cannot be used. The message names the cause and the fix.

    Examples:
        >>> dipole_infer.simulate(years=-1)
        Traceback (most recent call last):
        dipole_infer._support.errors.InputError: `years` must be a positive number, not -1.
    """

    def __init__(self, message: object = "", *details: object) -> None:
        # A message is written once, with flags. The command line prints that form.
        self._with_flags = str(message)
        super().__init__(with_keywords(self._with_flags), *details)


def with_flags(error: InputError) -> str:
    """Return an error's message for the command line."""
    return error._with_flags


@dataclass(frozen=True)
class Notice:
    """A warning that travels with a result.

    Attributes:
        code: A stable identifier for scripts, such as ``"rows-dropped"``.
        message: What was found, and what to do about it.

    Examples:
        >>> narrow = dipole_infer.fit(fit.measurement, max_beta=0.03)
        >>> [warning.code for warning in narrow.warnings]
        ['prior-edge']
    """

    code: str
    message: str


def require_choice(option: str, value: object, choices: Collection[object]) -> None:
    """Raise an InputError unless ``value`` is one of the ``choices``."""
    if value not in choices:
        raise InputError(f"{option} cannot be {value!r}. Use {', '.join(map(str, choices))}.")


def require_count(option: str, value: float, least: int, most: int | None = None) -> int:
    """Return ``value`` as an int, or raise unless it is a whole number within the limits."""
    if not (least <= value < 2**63 and value == int(value)):
        raise InputError(f"{option} must be a whole number of at least {least}, not {value}.")
    if most is not None and value > most:
        raise InputError(f"{option} can be at most {most:,}, not {int(value):,}. Ask for fewer.")
    return int(value)
