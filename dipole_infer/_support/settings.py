"""The base of everything that a model file can set."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from dipole_infer._support.errors import InputError


class Settings(BaseModel):
    """An immutable, validated table of settings. An unknown key is an error, never ignored."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def replace(self, **changes: Any) -> Self:
        """Return a validated copy with some settings changed."""
        return self.checked(dict(self) | changes, type(self).__name__)

    @classmethod
    def checked(cls, values: dict[str, Any], source: str) -> Self:
        """Build from plain values, or raise an InputError that names each bad key of ``source``."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            found = error.errors()
            # A list whose only entry is bad is also reported as too short, which would mislead.
            causes = [problem for problem in found if problem["type"] != "too_short"] or found
            problems = [_describe(problem) for problem in causes[:5]]
            raise InputError(f"{source}: " + "; ".join(problems) + ".") from None


def _describe(problem: Any) -> str:
    place = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "extra_forbidden":
        return f"{place} is not a known setting (check its spelling, or remove it)"
    if problem["type"] == "missing":
        return f"{place} is missing (add it)"
    message = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if isinstance(problem["input"], str | int | float):
        message += f", not {problem['input']!r}"
    return f"{place}: {message}" if place else message
