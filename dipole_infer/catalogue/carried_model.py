"""The model that a mock carries into its file, if it was drawn from a user's table.

No ready-made model describes such events, so a fit takes this one unless it is given another. It is
a megabyte or so of JSON, and is packed as one word of base 64, which every format can hold.
"""

import base64
import json
import zlib
from collections.abc import Iterable, Mapping
from typing import Any

from dipole_infer._support.errors import InputError

_MARKS = b"._"  # in place of + and /, so that no spreadsheet sees a formula
_LARGEST = 2**27  # bytes, unpacked


def packed(record: Mapping[str, Any]) -> str:
    """Pack a model's plain values."""
    return base64.b64encode(zlib.compress(json.dumps(record).encode()), _MARKS).decode()


def unpacked(words: Iterable[str]) -> dict[str, Any] | None:
    """Return the plain values of the one model that some files carry, if they carry any."""
    distinct = set(words)
    if not distinct:
        return None
    if len(distinct) > 1:
        raise InputError(
            "These mocks were drawn from different tables or models. Fit each alone, and combine "
            "the fits."
        )
    try:
        data = base64.b64decode(distinct.pop(), _MARKS, validate=True)
        return dict(json.loads(zlib.decompressobj().decompress(data, _LARGEST)))
    except (ValueError, TypeError, zlib.error):
        raise InputError(
            "The model at the top of this mock's file is damaged, as by a spreadsheet. Simulate "
            "it again, with the same seed."
        ) from None
