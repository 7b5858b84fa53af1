"""Tell the user how the inputs were understood."""

from collections import defaultdict
from typing import Any

from dipole_infer._support.messages import Message
from dipole_infer._support.notes import Notes
from dipole_infer.catalogue.events import Reading
from dipole_infer.catalogue.headings import ERROR_ALIASES
from dipole_infer.catalogue.inputs.input import Input
from dipole_infer.catalogue.wording import listing

# The roles whose reading a user should check, in the order in which they are shown.
_DESCRIBED = (
    *("direction", "ra", "dec", "polar_angle", "galactic_longitude", "galactic_latitude"),
    *("localisation", "luminosity_distance", "chirp_mass", "chirp_mass_where_empty"),
    *("time", "weight", "log_weight", *ERROR_ALIASES),
)


def describe(inputs: list[Input], notes: Notes) -> None:
    """Say how the inputs were read, and pass on their own notes and warnings."""
    _describe_columns(inputs, notes)
    # Of the notes that differ only in their file, the first will do.
    alike = defaultdict(list)
    for item in inputs:
        for sentence in item.notes.sentences:
            alike[sentence.replace(item.label, "")].append(sentence)
        notes.warnings += item.notes.warnings
    for first, *others in alike.values():
        notes.say(first + (f" Likewise for {len(others):,} more." if others else ""))


def _describe_columns(inputs: list[Input], notes: Notes) -> None:
    """Give the format and the columns, once for all the inputs that were read alike."""
    alike = defaultdict(list)
    for item in inputs:
        columns = item.record["columns"]
        how = "; ".join(f"{role}: {columns[role]}" for role in _DESCRIBED if role in columns)
        alike[_format_and_analysis(item.record), how].append(item.label)
    for (kind, how), labels in alike.items():
        which = labels[0] if len(labels) == 1 else f"{len(labels):,} inputs such as {labels[0]}"
        notes.say(f"{which} ({kind}). {how}.")


def _format_and_analysis(record: dict[str, Any]) -> str:
    if "analysis" not in record:
        return str(record["format"])
    analysis = record["analysis"]
    if "event" in record:  # Without its event's name, an analysis is the same for many.
        analysis = analysis.replace(f"{record['event']}/", "")
    return f"{record['format']}, analysis {listing([analysis])}"


def reading_of(inputs: list[Input], notes: Notes) -> Reading:
    """Return what is known before any pass. It will be stored, so options are spelled as flags."""
    records = []
    for item in inputs:
        columns = {role: Message.of(how).in_shell for role, how in item.record["columns"].items()}
        records.append({"events": 0} | item.record | {"columns": columns})
    return Reading(records, notes.sentences, notes.warnings)
