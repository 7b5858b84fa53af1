"""Open a file as bytes or as text, whatever its compression and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import re
from pathlib import Path
from types import ModuleType
from typing import Any

from dipole_infer._support.notes import Notes
from dipole_infer.catalogue.formats import limits

_PACKED = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma}
_LEGACY = "dipole_infer.legacy"


def _as_windows_western(error: UnicodeError) -> tuple[str, int]:
    # Digits and headings are ASCII in every legacy code page, so a wrong guess can only garble a
    # name, and does so in the same way each time.
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error(_LEGACY, _as_windows_western)


def packing(path: Path) -> ModuleType | None:
    """Return the module that unpacks a file, if it is compressed with gzip, bzip2 or xz."""
    with path.open("rb") as stream:
        start = stream.read(10)
    return next((_PACKED[mark] for mark in _PACKED if re.match(mark, start)), None)


def open_bytes(path: Path) -> Any:
    """Open a file for reading bytes, unpacking it if need be."""
    module = packing(path)
    return module.open(path, "rb") if module else path.open("rb")


def read_text(path: Path) -> str:
    """Return the whole of a text file."""
    pieces, size = [], 0
    with open_text(path) as stream:
        while piece := stream.read(2**22):
            pieces.append(piece)
            size += len(piece)
            limits.enforce_expansion(path, size, at_once=True)
    return "".join(pieces)


def note_encoding(path: Path, notes: Notes) -> None:
    """Say so if the start of a text file is in a legacy code page, which has to be guessed."""
    with open_text(path) as stream:
        stream.reconfigure(errors="strict")
        try:
            stream.read(2**16)
        except UnicodeError:
            notes.say(f"{path} is not UTF-8. Read as Windows-1252, which affects only its names.")


def open_text(path: Path) -> io.TextIOWrapper:
    """Open a file as text in which every line ends in a bare newline."""
    with open_bytes(path) as stream:
        start = stream.read(64)
    encoding = None
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif start.count(0) >= len(start) // 2 > 0:
        # UTF-16 without its mark: in ASCII text, every other byte is zero.
        encoding = "utf-16-le" if start[0] else "utf-16-be"
    if encoding:
        return io.TextIOWrapper(open_bytes(path), encoding, errors="replace")
    return io.TextIOWrapper(open_bytes(path), "utf-8-sig", errors=_LEGACY)
