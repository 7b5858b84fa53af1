"""Turn the paths and folders that a user gives into a list of files."""

import os
import re
from pathlib import Path

from dipole_infer._support.errors import InputError
from dipole_infer._support.files import PathLike
from dipole_infer.catalogue.formats.choices import is_prior
from dipole_infer.catalogue.formats.detect import EXTENSIONS, extension
from dipole_infer.catalogue.formats.table import decoding
from dipole_infer.catalogue.phrases import counted, listing

_PAPERWORK = re.compile(r"readme|licen[cs]e|md5|sha\d|checksum|manifest|citation|~\$", re.I)
_DEPTH = 4


def find_files(
    given: PathLike,
) -> tuple[list[Path], list[str]]:
    """Return a file, or a folder's data files in order of name, and notes on what is left out."""
    path = Path(os.path.expanduser(given))
    with decoding(str(path), "a file or folder"):
        if not os.fspath(given) or not path.exists():
            raise InputError(f"{os.fspath(given)!r} does not exist. Check the path.")
        if path.is_file():
            return [path], []
        if not path.is_dir():
            raise InputError(f"{path} is not an ordinary file. Save the data to a file first.")
        skipped: list[Path] = []
        files = _search(path, skipped, _DEPTH)
    if not files:
        raise InputError(
            f"{path} holds no event tables, posterior samples or sky maps. Their names must end "
            f"in one of {listing(EXTENSIONS, len(EXTENSIONS))}; unpack any archives first."
        )
    left_out = listing((entry.relative_to(path) for entry in skipped), 5)
    note = f"{path}: {counted(len(skipped), 'item')} not read ({left_out})."
    return files, [note] if skipped else []


def _search(folder: Path, skipped: list[Path], depth: int) -> list[Path]:
    """Take a folder's own data files. Only if it has none, look in the folders inside it."""
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    files = [entry for entry in entries if _is_data(entry)]
    inner = [entry for entry in entries if entry.is_dir() and depth and not files]
    skipped += sorted(set(entries) - {*files, *inner})
    return files or [file for entry in inner for file in _search(entry, skipped, depth - 1)]


def _is_data(path: Path) -> bool:
    # GWTC-2 ships each event's prior samples in a file beside its posterior.
    prior = is_prior(path.name) and path.name.lower().split(".")[0].endswith("prior")
    wanted = extension(path) in EXTENSIONS and not (prior or _PAPERWORK.match(path.name))
    return wanted and path.is_file()
