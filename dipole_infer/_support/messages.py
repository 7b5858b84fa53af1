"""Messages that name an option, which is ``--max-beta`` in a shell and ``max_beta`` in Python.

Write the option into the sentence with `option`:

    raise InputError(f"The posterior reaches the prior's limit. Raise {option('--max-beta')}.")

The text then holds both spellings, as ``⟦--max-beta¦`max_beta`⟧``, and can be joined to other text
like any string. `InputError`, `Notice` and `Notes` take it apart for their readers.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

_OPEN, _BETWEEN, _CLOSE = "⟦", "¦", "⟧"
# Every other keyword is its flag, with underscores.
_KEYWORDS = {
    "--cut": "cuts",
    "--column": "columns",
    "--workers": "Workers.processes",
    "--scheduler": "Workers.scheduler",
    "--checkpoint": "Workers.checkpoint",
}


@dataclass(frozen=True)
class Message:
    """Some words, as each kind of reader should see them. In an f-string it keeps both."""

    in_shell: str
    in_python: str

    def __str__(self) -> str:
        return f"{_OPEN}{self.in_shell}{_BETWEEN}{self.in_python}{_CLOSE}"

    @classmethod
    def of(cls, text: str) -> "Message":
        """Spell out a text that may hold any number of Messages."""
        opening, *pieces = text.split(_OPEN)
        in_shell = in_python = opening
        for piece in pieces:
            spellings, closed, rest = piece.partition(_CLOSE)
            if closed and _BETWEEN in spellings:
                for_shell, _, for_python = spellings.partition(_BETWEEN)
                in_shell += for_shell + rest
                in_python += for_python + rest
            else:  # the bracket is the user's own, as in the name of a file
                in_shell += _OPEN + piece
                in_python += _OPEN + piece
        return cls(in_shell, in_python)


def keyword_of(flag: str) -> str:
    """Return the Python name of a flag."""
    return _KEYWORDS.get(flag, flag.removeprefix("--").replace("-", "_"))


def option(flag: str, value: object = None) -> Message:
    """Name an option, with or without a value.

    =====================================  =====================  ========================
    Written                                In a shell             In Python
    =====================================  =====================  ========================
    option("--max-beta")                   --max-beta             `max_beta`
    option("--kinematics", "full")         --kinematics full      kinematics="full"
    option("--cut", "snr>12")              --cut "snr>12"         cuts="snr>12"
    option("--overwrite", True)            --overwrite            overwrite=True
    option("--column", {"snr": None})      --column snr=none      columns={"snr": None}
    =====================================  =====================  ========================

    For any other form, give both spellings to `Message`.
    """
    keyword = keyword_of(flag)
    if value is None:
        return Message(flag, f"`{keyword}`")
    if value is True:
        return Message(flag, f"{keyword}=True")
    if isinstance(value, Mapping):
        flags = [f"{flag} {key}={'none' if item is None else item}" for key, item in value.items()]
        entries = [f"{_literal(key)}: {_literal(item)}" for key, item in value.items()]
        return Message(" ".join(flags), f"{keyword}={{{', '.join(entries)}}}")
    word = str(value)
    needs_quotes = any(character in word for character in " <>")
    return Message(
        f'{flag} "{word}"' if needs_quotes else f"{flag} {word}", f"{keyword}={_literal(value)}"
    )


def _literal(value: object) -> str:
    """Write a value as Python code. A path is written as its text."""
    if value is None or isinstance(value, Real):
        return str(value)
    return json.dumps(str(value), ensure_ascii=False)
