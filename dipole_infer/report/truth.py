"""What a fit knows of the mock behind it."""

from typing import Any, NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.results.summary import Summary


class Truth(NamedTuple):
    """The velocity over c and the density dipole that a mock was drawn with: ICRS, ``(3,)``."""

    velocity: Array
    intrinsic: Array

    @property
    def beta(self) -> float:
        """The true v/c."""
        return float(np.linalg.norm(self.velocity))


def true_direction(summary: Summary) -> Array | None:
    """Return the unit vector of the dipole that was fitted, if a mock records one."""
    if (truth := truth_of(summary)) is None:
        return None
    vector = truth.velocity if summary.density is None else truth.intrinsic
    return vector / np.linalg.norm(vector) if vector.any() else None


def simulated_inputs(summary: Summary) -> int:
    """Count the inputs that are mocks. One in plain text records only its kinematics."""
    return sum("kinematics" in r or _recorded(r) is not None for r in summary.provenance.inputs)


def truth_of(summary: Summary) -> Truth | None:
    """Return the truth, if every input is a mock that records the same one."""
    inputs = summary.provenance.inputs
    truths = [truth for truth in map(_recorded, inputs) if truth is not None]
    agreed = len(truths) == len(inputs) > 0 and all(np.array_equal(t, truths[0]) for t in truths)
    return truths[0] if agreed else None


def _recorded(record: dict[str, Any]) -> Truth | None:
    # Anyone may write a file's metadata, so nothing is assumed of it.
    metadata = record.get("metadata")
    if not isinstance(metadata, dict) or "simulator" not in metadata:
        return None
    try:
        vectors = np.array([metadata["velocity"], metadata["intrinsic"]], dtype=float)
    except (KeyError, TypeError, ValueError):
        return None
    return Truth(*vectors) if vectors.shape == (2, 3) and np.abs(vectors).max() <= 1 else None
