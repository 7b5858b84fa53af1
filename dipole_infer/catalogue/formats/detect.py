"""Tell a file's format from its first bytes, since extensions are often wrong."""

import zipfile
from pathlib import Path

from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.formats import (
    arrow,
    documents,
    fits,
    limits,
    numpy_files,
    text,
    workbook,
)
from dipole_infer.catalogue.formats.streams import encoding_notes, is_gzip, open_bytes, open_text
from dipole_infer.catalogue.formats.table import Table, decoding
from dipole_infer.catalogue.options import Options

_SIGNATURES = {
    b"\x89HDF\r\n": "HDF5",
    b"PAR1": "Parquet",
    b"ARROW1": "Feather",
    b"SIMPLE  =": "FITS",
    b"\x93NUMPY": "NumPy",
    b"PK\x03\x04": "a zip archive",
}
_BINARY = {
    "HDF5": (".h5", ".hdf", ".hdf5", ".he5"),
    "Parquet": (".parquet", ".pq"),
    "Feather": (".feather", ".arrow"),
    "FITS": (".fits", ".fit", ".fts"),
    "NumPy": (".npy",),
    "a zip archive": (".npz", ".xlsx"),
}
_JSON = (".json", ".jsonl", ".ndjson")
EXTENSIONS = (
    *(".csv", ".tsv", ".txt", ".dat", ".ecsv", *_JSON),
    *(suffix for suffixes in _BINARY.values() for suffix in suffixes),
)


def extension(path: Path) -> str:
    """Return the extension in lower case, looking through ``.gz``."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def open_table(path: Path, options: Options) -> Table | fits.Extension:
    """Open a file of any supported format. A sky map comes back as its FITS extension."""
    with decoding(str(path), "a data file"):
        kind = _kind(path)
    with decoding(str(path), kind):
        match kind:
            case "HDF5":
                from dipole_infer.catalogue.formats.hdf5 import open_hdf5

                return open_hdf5(path, options)
            case "Parquet":
                return arrow.open_parquet(path)
            case "Feather":
                return arrow.open_feather(path)
            case "FITS":
                return fits.open_fits(path, options)
            case "NumPy":
                return numpy_files.open_npy(path)
            case "a zip archive":
                return _open_archive(path, options)
            case "JSON":
                table = documents.open_json(path, options)
            case _:
                table = text.open_delimited(path, options)
        table.notes += encoding_notes(path)
        return table


def _kind(path: Path) -> str:
    with open_bytes(path) as stream:
        start = stream.read(64)
    suffix = extension(path)
    if not start:
        raise InputError(f"{path} is empty. Download or save it again.")
    if start.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is a Git LFS pointer, not the data. Run `git lfs pull`.")
    if suffix in (".pkl", ".pickle") or (start[0] == 0x80 and start[1:2] in b"\2\3\4\5"):
        raise InputError(
            f"{path} is a pickle, which is never loaded because it can run code. Save the table "
            "as Parquet or CSV, or a bilby result as JSON or HDF5."
        )
    for signature, kind in _SIGNATURES.items():
        if start.startswith(signature):
            if kind != "FITS" and is_gzip(path):
                raise InputError(f"{path} is {kind} inside gzip. Unpack it first, with gunzip.")
            return kind
    with open_text(path) as lines:
        opening = lines.read(4096)
    if opening.lstrip().startswith(("{", "[")) or suffix in _JSON:
        return "JSON"
    if opening.count("\0") + opening.count("\ufffd") < len(opening) / 5:
        return "text"
    for kind, suffixes in _BINARY.items():
        if suffix in suffixes:
            return kind
    raise InputError(
        f"{path} is in no format that can be read. Unpack it if it is an archive, or save the "
        "table as CSV, Parquet, Feather, HDF5, FITS, NumPy, JSON or xlsx."
    )


def _open_archive(path: Path, options: Options) -> Table:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    unpacked = sum(member.file_size for member in members)
    limits.enforce(str(path), "the decompressed size in bytes", unpacked, limits.BYTES_AT_ONCE)
    limits.enforce_expansion(str(path), unpacked, path.stat().st_size)
    names = [member.filename for member in members]
    if "[Content_Types].xml" in names:
        return workbook.open_workbook(path, options)
    if all(name.endswith(".npy") for name in names):
        return numpy_files.open_npz(path)
    raise InputError(f"{path} is a zip archive. Unpack it, and give the folder or its files.")
