"""Turn the paths and folders that a user gives into a list of files."""

import os
import re
from pathlib import Path

from dipole_infer._support.errors import InputError
from dipole_infer._support.files import PathLike
from dipole_infer.catalogue.formats.detect import open_tables
from dipole_infer.catalogue.formats.table import NoTableError, decoding
from dipole_infer.catalogue.names import event_in
from dipole_infer.catalogue.options import Options
from dipole_infer.catalogue.phrases import counted, listing

_EXTENSIONS = (
    "csv|tsv|txt|dat|ecsv|json|jsonl|ndjson|h5|hdf|hdf5|he5|parquet|pq|feather|arrow|arrows|ipc|orc"
    "|fits|fit|fts|npy|npz|xlsx|vot|mrt|tbl"
)
# GraceDB numbers the versions of a file, as in bayestar.fits.gz,1.
_DATA = re.compile(rf"\.({_EXTENSIONS})(\.gz|\.bz2|\.xz)?(,\d+)?$", re.IGNORECASE)
# GWTC-2 ships each event's prior samples in a file beside its posterior.
_NOT_DATA = re.compile(
    r"readme|licen[cs]e|md5|sha\d|checksum|manifest|citation|~\$|(?!.*posterior)([^.]*[\W_\d])?prior\.",
    re.IGNORECASE,
)
_GWFAST_EXTRAS = re.compile(
    "snrs|idxs_det|errors|inversion_errors|cond_numbers|sky_area|covs|fishers"
)
_DEPTH = 6
_LARGEST_STRAY = 2**20  # bytes


def find_files(given: PathLike, options: Options) -> tuple[list[Path], list[str]]:
    """Return a file, or a folder's data files in order of name, and notes on what is left out."""
    path = Path(os.path.expanduser(given))
    with decoding(str(path), "a file or folder"):
        if not os.fspath(given) or not path.exists():
            raise InputError(f"{os.fspath(given)!r} does not exist. Check the path.")
        if path.is_file():
            return [path], []
        if not path.is_dir():
            raise InputError(f"{path} is not an ordinary file. Save the data to a file first.")
        files = _search(path, options, _DEPTH)
        folders = {
            folder for file in files for folder in file.parents if folder.is_relative_to(path)
        }
        skipped = {entry for folder in folders for entry in _entries(folder)} - {*files, *folders}
    if not files:
        raise InputError(
            f"{path} holds no event tables, posterior samples or sky maps. Their names must end "
            f"in one of {_EXTENSIONS.replace('|', ', ')}; unpack any archives first."
        )
    left_out = listing((entry.relative_to(path) for entry in sorted(skipped)), 5)
    note = f"{path}: {counted(len(skipped), 'item')} not read ({left_out})."
    return files, [note] if skipped else []


def _entries(folder: Path) -> list[Path]:
    return sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))


def _search(folder: Path, options: Options, depth: int) -> list[Path]:
    """Take a folder's own data files. Beside named events' files, take those further down too."""
    entries = _entries(folder)
    own = [
        e for e in entries if _DATA.search(e.name) and not _NOT_DATA.match(e.name) and e.is_file()
    ]
    if any(file.name.startswith("events_detected") for file in own):
        own = [file for file in own if not _GWFAST_EXTRAS.match(file.name)]
    deeper = [f for e in entries if depth and e.is_dir() for f in _search(e, options, depth - 1)]
    named = [file for file in deeper if event_in(str(file.relative_to(folder)))]
    among_events = bool(named) or any(event_in(entry.name) for entry in [folder, *own])
    if len(own) + len(deeper) > 1 and (deeper or among_events):
        useful = [file for file in own if event_in(file.name) or not _is_stray(file, options)]
        # Among tables, one that cannot be read may be part of the catalogue, and must be an error.
        own = useful if among_events or not useful else own
    return own + named if any(event_in(file.name) for file in own) else own or deeper


def _is_stray(path: Path, options: Options) -> bool:
    """Say whether a small file is sound, and has nothing to do with events."""
    try:
        tables = open_tables(path, options) if path.stat().st_size < _LARGEST_STRAY else None
    except InputError as error:
        return isinstance(error, NoTableError)
    return isinstance(tables, list) and sum(map(options.recognises, tables[0].columns)) < 2
