"""Turn the paths and folders that a user gives into a list of files."""

import os
import re
from pathlib import Path
from typing import Any

from dipole_infer._support.errors import InputError
from dipole_infer._support.files import PathLike
from dipole_infer._support.messages import option
from dipole_infer._support.notes import Notes
from dipole_infer.catalogue.formats import gwfast
from dipole_infer.catalogue.formats.detect import open_tables
from dipole_infer.catalogue.formats.request import TableRequest
from dipole_infer.catalogue.formats.table import NoTableError, decoding, saved_fit_error
from dipole_infer.catalogue.names import event_in
from dipole_infer.catalogue.wording import counted, listing

_EXTENSIONS = (
    "csv|tsv|txt|dat|ecsv|json|jsonl|ndjson|h5|hdf|hdf5|he5|parquet|pq|feather|arrow|arrows|ipc|orc"
    "|fits|fit|fts|npy|npz|xlsx|vot|mrt|tbl"
)
# GraceDB numbers the versions of a file, as in bayestar.fits.gz,1.
_DATA = re.compile(rf"\.({_EXTENSIONS})(\.gz|\.bz2|\.xz)?(,\d+)?$", re.IGNORECASE)
# GraceDB has an alert's notices beside its maps, and GWTC-2 an event's prior beside its posterior.
_NOT_DATA = re.compile(
    r"[MT]?S\d{6}[a-z]+[-_,\d]+(early_?warning|preliminary|initial|update|retraction)\.json|"
    r"readme|licen[cs]e|md5|sha\d|checksum|manifest|citation|~\$|(?!.*posterior)([^.]*[\W_\d])?prior\.",
    re.IGNORECASE,
)
_DEPTH = 6  # levels of folders that are searched
_LARGEST_STRAY = 2**20  # bytes


def find_sources(
    source: Any, sky: PathLike | None, request: TableRequest, notes: Notes
) -> list[Any]:
    """List the files and the tables in memory that a source stands for, each file once."""
    given = source if isinstance(source, list | tuple) else [source]
    if not given:
        raise InputError("No input was given. Give a file, a folder or a table of events.")
    sources, repeated = [], []
    seen: set[Path] = set()
    for item in given:
        if not isinstance(item, str | os.PathLike):
            sources.append(item)
            continue
        for file in _outside(sky, _files_in(item, request, notes)):
            if file.resolve() in seen:
                repeated.append(file)
            else:
                seen.add(file.resolve())
                sources.append(file)
    if repeated:
        notes.warn("duplicate-events", f"Read once, though given twice: {listing(repeated, 5)}.")
    return sources


def find_sky_files(
    sky: PathLike, sources: list[Any], request: TableRequest, notes: Notes
) -> list[Path]:
    """List the files of ``--sky``, apart from the ``sources``, which often lie among them."""
    if not isinstance(sky, str | os.PathLike):
        raise InputError(f"{option('--sky')} must be the path of a folder, not {sky!r}.")
    tables = {source.resolve() for source in sources if isinstance(source, Path)}
    files = [file for file in _files_in(sky, request, notes) if file.resolve() not in tables]
    if not files:
        raise InputError(
            f"{option('--sky', sky)} holds only the inputs themselves. Leave {option('--sky')} out."
        )
    return files


def _outside(sky: PathLike | None, files: list[Path]) -> list[Path]:
    """Leave out the folder of maps, if it lies inside the folder of tables."""
    if not isinstance(sky, str | os.PathLike):
        return files
    folder = Path(sky).expanduser().resolve()
    return [file for file in files if folder not in file.resolve().parents] or files


def _files_in(given: PathLike, request: TableRequest, notes: Notes) -> list[Path]:
    """Return a file, or a folder's data files in order of name."""
    path = Path(os.path.expanduser(given))
    with decoding(str(path), "a file or folder"):
        if not os.fspath(given) or not path.exists():
            raise InputError(f"{os.fspath(given)!r} does not exist. Check the path.")
        if path.is_file():
            return [path]
        if not path.is_dir():
            raise InputError(f"{path} is not an ordinary file. Save the data to a file first.")
        if all((path / name).is_file() for name in ("posterior.nc", "summary.json")):
            raise saved_fit_error(path)
        files = _search(path, request, _DEPTH)
        if not files:
            raise InputError(
                f"{path} holds no event tables, posterior samples or sky maps. Their names must "
                f"end in one of {_EXTENSIONS.replace('|', ', ')}; unpack any archives first."
            )
        if skipped := _passed_over(path, files):
            examples = listing((entry.relative_to(path) for entry in skipped), 5)
            notes.say(f"{path}: {counted(len(skipped), 'item')} not read ({examples}).")
    return files


def _passed_over(top: Path, files: list[Path]) -> list[Path]:
    """List what else lies in the folders between ``top`` and its data files."""
    folders = {folder for file in files for folder in file.parents if folder.is_relative_to(top)}
    entries = {entry for folder in folders for entry in _entries(folder)}
    if any(file.name.startswith(gwfast.TABLE) for file in files):  # its table says which it reads
        entries = {entry for entry in entries if not gwfast.OTHER_FILES.match(entry.name)}
    return sorted(entries - folders - set(files))


def _entries(folder: Path) -> list[Path]:
    return sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))


def _search(folder: Path, request: TableRequest, depth: int) -> list[Path]:
    """Take a folder's own data files, or if it has none, those further down.

    Beside files that are named for events, take the named ones further down too.
    """
    entries = _entries(folder)
    own = [entry for entry in entries if _is_data_file(entry)]
    if any(file.name.startswith(gwfast.TABLE) for file in own):
        own = [file for file in own if not gwfast.OTHER_FILES.match(file.name)]
    deeper = []
    for entry in entries:
        if depth and entry.is_dir():
            deeper += _search(entry, request, depth - 1)
    named_deeper = [file for file in deeper if event_in(str(file.relative_to(folder)))]

    # A stray, such as a file of settings, is passed over among events' files. Elsewhere it may be
    # a part of the catalogue with wrong headings, so it stays and raises an error, unless strays
    # are all that would hide the folders below.
    among_events = bool(named_deeper) or any(event_in(entry.name) for entry in [folder, *own])
    if len(own) + len(deeper) > 1 and (deeper or among_events):
        useful = [file for file in own if event_in(file.name) or not _is_stray(file, request)]
        if among_events or not useful:
            own = useful
    if any(event_in(file.name) for file in own):
        return own + named_deeper
    return own or deeper


def _is_data_file(path: Path) -> bool:
    return bool(_DATA.search(path.name)) and not _NOT_DATA.match(path.name) and path.is_file()


def _is_stray(path: Path, request: TableRequest) -> bool:
    """Say whether a small file is sound, and has nothing to do with events."""
    if path.stat().st_size >= _LARGEST_STRAY:
        return False
    try:
        tables = open_tables(path, request)
    except InputError as error:
        return isinstance(error, NoTableError)
    return isinstance(tables, list) and request.count_known(tables[0].columns) < 2
