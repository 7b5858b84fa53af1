"""What stays known of events when they are written to a file and read again.

Our files hold one JSON object. It has the ``metadata`` that `write_catalogue` was given, the
lasting ``doubts``, the columns that only some events have (``partial``), and the `FACTS`. A mock of
a user's table also has its ``model``: see `carried_model`.
"""

import json
from collections.abc import Mapping
from typing import Any

from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.events import Reading

# The key under which our own files describe themselves.
METADATA_KEY = "dipole_infer"
# Keys of a record in `Reading.inputs`, with their values. Plain text holds them as constant
# columns, since other programs trip on a comment line.
FACTS: dict[str, tuple[Any, ...]] = {
    "kinematics": ("paper", "full"),
    "classified": ("components", "chirp_mass"),
    "real": (True,),
    "from_table": (True,),
}
# Warnings about the events themselves, which a copy of the catalogue must keep.
_LASTING_DOUBTS = ("point-positions", "injections", "errors-unused")
# These ready-made models assume the paper's kinematics, so their mocks need not say so.
_PAPER_MODELS = ("et-2ce", "et-2ce-narrow")


def metadata_of(reading: Reading) -> dict[str, Any]:
    """Return the doubts and facts that one table of all these inputs must carry."""
    facts: dict[str, Any] = {}
    for key, allowed in FACTS.items():
        stated = [record.get(key) for record in reading.inputs]
        found = [value for value in allowed if value in stated]
        if key == "kinematics" and len(found) > 1:
            raise InputError(
                "These mocks were simulated with different kinematics, so no one model fits them "
                "all. Write them to separate files."
            )
        if found:
            facts[key] = found[0]
    lasting = [warning for warning in reading.warnings if warning.code in _LASTING_DOUBTS]
    return facts | {"doubts": [[warning.code, warning.message] for warning in lasting]}


def goes_without_saying(reading: Reading) -> bool:
    """Say whether the inputs are mocks with the paper's kinematics, of the paper's models."""
    mocks = [record for record in reading.inputs if "kinematics" in record]
    models = (record.get("metadata", {}).get("model") for record in mocks)
    names = {model.get("name") if isinstance(model, dict) else None for model in models}
    return all(record["kinematics"] == "paper" for record in mocks) and names <= set(_PAPER_MODELS)


def parse_metadata(text: str | bytes | None) -> dict[str, Any] | None:
    """Read the description that `write_catalogue` leaves in a file."""
    if text is None:
        return None
    saved = json.loads(text)
    doubts = [[str(code), str(message)] for code, message in saved.get("doubts", [])]
    return saved | {"doubts": doubts, "partial": list(saved.get("partial", []))}


def facts_in(saved: Mapping[str, Any]) -> dict[str, Any]:
    """Return what a file's saved metadata add to its record in `Reading.inputs`."""
    facts = {key: saved[key] for key, values in FACTS.items() if saved.get(key) in values}
    metadata = saved.get("metadata")
    if isinstance(metadata, dict):
        facts["metadata"] = metadata
        if "simulator" in metadata:
            # Release 0.1.0 knew only the paper's kinematics, and did not record them.
            facts.setdefault("kinematics", metadata.get("kinematics", "paper"))
    return facts
