"""Public alerts that are no events, and which of an alert's notices is the latest."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from dipole_infer._support.errors import InputError
from dipole_infer._support.notes import Notes
from dipole_infer.catalogue import names
from dipole_infer.catalogue.inputs.input import Input
from dipole_infer.catalogue.wording import listing

_NOTICES = ("earlywarning", "preliminary", "initial", "update")  # in the order that they are sent
_SENT = re.compile(r"(?<!\d)(20\d{6})T(\d{6})(?!\d)")
_NOT_RETRACTED = re.compile(r"(?i)(?<![a-z])(no[nt]?|un)[\W_]?retract")
_LEVELS = 2  # of folders between an alert's own and its maps


def without_false_alerts(inputs: list[Input], notes: Notes) -> list[Input]:
    """Leave out the mock (MS) and test (TS) alerts, and those with a retraction beside them.

    Mock alerts are sent every hour on the same stream as real ones. If there is nothing else, they
    are taken to be what the user wants.
    """
    named = {item: item.rows.values.get("name", ()) for item in inputs if item.rows}
    every_name = [name for own in named.values() for name in own]
    only_mocks = all(map(_is_mock, every_name)) and all(len(own) for own in named.values())
    if only_mocks and every_name:
        notes.say("Every alert is a mock or a test, by its name. None is a real event.")

    reasons: dict[str, str] = {}
    retracted = {item.origin.name for item in inputs if item.origin and _is_retracted(item)}
    for name in every_name:
        if name in retracted:
            reasons[name] = "retracted"
        elif _is_mock(name) and not only_mocks:
            reasons[name] = "a mock or a test"
    if not reasons:
        return inputs

    left_out = listing((f"{name} ({reason})" for name, reason in reasons.items()), 8)
    kept = []
    for item in inputs:
        is_event = np.array([name not in reasons for name in named.get(item, ())], bool)
        if is_event.all():
            kept.append(item)
        elif item.rows and is_event.any():
            kept.append(replace(item, rows=item.rows.select(np.flatnonzero(is_event))))
    if not kept:
        raise InputError(f"None of these alerts is an event: {left_out}. Give others.")
    notes.warn("alerts-left-out", f"These alerts are no events, and are left out: {left_out}.")
    return kept


def _is_mock(name: str) -> bool:
    return name.startswith(("MS", "TS")) and names.is_superevent(name)


def _is_retracted(item: Input) -> bool:
    """Look for a retraction in the alert's own folder, or for one beside it that has its name."""
    assert item.origin is not None
    name, path = item.origin.name, Path(item.label).absolute()
    if not (names.is_superevent(name) and path.is_file()):
        return False
    for folder in path.parents[:_LEVELS]:
        is_own = names.event_in(folder.name) == name
        if not (is_own or folder == path.parent):
            continue
        for entry in folder.glob("*[Rr][Ee][Tt][Rr][Aa][Cc][Tt]*"):
            is_of_this_alert = (names.event_in(entry.name) or (name if is_own else None)) == name
            if is_of_this_alert and not _NOT_RETRACTED.search(entry.name.replace(name, "")):
                return True
    return False


def notice_order(label: str) -> tuple[int, int]:
    """Return the stage of a map's notice and when it was sent, by its path. Later is larger."""
    path = Path(label)
    text = f"{path.parent.name}/{path.name}"
    sent = _SENT.search(text)
    letters = re.sub("[^a-z]", "", text.lower())
    stage = max((rank for rank, word in enumerate(_NOTICES, 1) if word in letters), default=0)
    return stage, int(sent[1] + sent[2]) if sent else 0


def has_external_trigger(label: str) -> bool:
    """Say whether a map is GraceDB's product of the waves' map with, say, a gamma-ray burst's."""
    return bool(re.search("combined[-_]ext", Path(label).name.lower()))
