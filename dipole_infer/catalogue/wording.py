"""Small pieces of the sentences in notes and messages."""

from collections.abc import Iterable

from dipole_infer._support.messages import Message, option

# Options with a placeholder for their value.
ANY_COLUMN = option("--column", {"ROLE": "NAME"})
SKY_FOLDER = option("--sky", "DIR")
MAX_DROPPED = Message("--max-dropped FRACTION", "max_dropped=FRACTION")


def column_option(role: str | None, heading: str | None = "NAME") -> Message:
    """Name the option that gives a role its column, or with None does without the role."""
    return option("--column", {role: heading})


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join the first few items, and count the rest. Text from a file is cut and made printable."""
    texts = [str(item) for item in items]
    shown = ", ".join(printable(text) for text in texts[:most])
    return shown + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def printable(text: str, most: int = 200) -> str:
    """Shorten text from a file, and blank what a terminal would act on."""
    shown = "".join(letter if letter.isprintable() else " " for letter in text[:most])
    return shown + ("..." if len(text) > most else "")


def counted(number: int, noun: str) -> str:
    """Return, for example, "1 row" or "1,200 rows"."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")
