"""Open a file as bytes or as text, whatever its compression and encoding."""

import codecs
import gzip
import io
from pathlib import Path
from typing import Any

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LEGACY = "dipole_infer.legacy"


def _as_windows_western(error: UnicodeError) -> tuple[str, int]:
    # Digits and headings are ASCII in every legacy code page, so a wrong guess can only garble a
    # name, and does so in the same way each time.
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error(_LEGACY, _as_windows_western)


def is_gzip(path: Path) -> bool:
    """Say whether the file is compressed with gzip."""
    with path.open("rb") as stream:
        return stream.read(2) == b"\x1f\x8b"


def open_bytes(path: Path) -> Any:
    """Open a file for reading bytes, through gzip if need be."""
    return gzip.open(path) if is_gzip(path) else path.open("rb")


def encoding_notes(path: Path) -> list[str]:
    """Say so if the start of a text file is in a legacy code page, which has to be guessed."""
    with open_text(path) as stream:
        stream.reconfigure(errors="strict")
        try:
            stream.read(2**16)
        except UnicodeError:
            return [f"{path} is not UTF-8. Read as Windows-1252, which affects only its names."]
    return []


def open_text(path: Path) -> io.TextIOWrapper:
    """Open a file as text in which every line ends in a bare newline."""
    with open_bytes(path) as stream:
        start = stream.read(64)
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    if encoding is None and start.count(0) >= len(start) // 2 > 0:
        encoding = "utf-16-le" if start[0] else "utf-16-be"
    if encoding:
        return io.TextIOWrapper(open_bytes(path), encoding, errors="replace")
    return io.TextIOWrapper(open_bytes(path), "utf-8-sig", errors=_LEGACY)
