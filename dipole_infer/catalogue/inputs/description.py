"""Tell the user how the inputs were understood."""

import re
from collections import defaultdict
from typing import Any

from dipole_infer._support.errors import Notice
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
    *("time", "far", "p_astro", "weight", "log_weight", *ERROR_ALIASES),
)


def describe(inputs: list[Input], notes: Notes) -> None:
    """Say how the inputs were read, and pass on their own notes and warnings."""
    _describe_columns(inputs, notes)
    sentences, warnings = defaultdict(list), defaultdict(list)
    for item in inputs:
        for sentence in item.notes.sentences:
            sentences[_gist(sentence, item)].append(sentence)
        for warning in item.notes.warnings:
            warnings[warning.code, _gist(warning.message, item)].append((warning, item.label))
    for first, *others in sentences.values():
        notes.say(first + (f" Likewise for {len(others):,} more." if others else ""))
    for (warning, _), *repeats in warnings.values():
        labels = listing((label for _, label in repeats), 3)
        more = f" Likewise for {len(repeats):,} more: {labels}." if repeats else ""
        notes.warnings.append(
            Notice(warning.code, warning.message + more, warning.message_in_python + more)
        )


def _gist(text: str, item: Input) -> str:
    """Return what is left of a note without its file, its numbers and their plurals."""
    return re.sub(r"\d[\d,.]*|s\b", "", text.replace(item.label, ""))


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
