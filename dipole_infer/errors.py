"""What the package tells users when something is wrong or doubtful."""

from dataclasses import dataclass


class InputError(ValueError):
    """A file, option or model that cannot be used. The message names the cause and the fix."""


@dataclass(frozen=True)
class Notice:
    """A warning that travels with a result.

    Attributes:
        code: A stable identifier for scripts, such as ``"rows-dropped"``.
        message: What was found, and what to do about it.
    """

    code: str
    message: str
