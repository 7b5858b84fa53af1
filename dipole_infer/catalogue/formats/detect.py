"""Tell a file's format from its first bytes, since extensions are often wrong."""

import re
import zipfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.columns import text_roles
from dipole_infer.catalogue.formats import arrow, documents, fits, grids, limits, memory, text
from dipole_infer.catalogue.formats.request import TableRequest
from dipole_infer.catalogue.formats.streams import note_encoding, open_bytes, open_text, packing
from dipole_infer.catalogue.formats.table import NoTableError, RawTable, decoding
from dipole_infer.catalogue.headings import parse_heading

# Each key below is a regular expression for how a file begins.
_BINARY = {
    rb"(.{512})*\x89HDF\r\n": "HDF5",
    rb"PAR1": "Parquet",
    rb"ARROW1": "Feather",
    rb"FEA1": "Feather 1",
    rb"\xff\xff\xff\xff": "Arrow stream",
    rb"ORC[^\w\s,;]|ORC\n": "ORC",
    rb"SIMPLE  =": "FITS",
    rb"\x93NUMPY": "NumPy",
    rb"PK\x03\x04": "zip",
}
_TEXT = {
    r"# %ECSV": "text",  # First, so that nothing in its header is taken for a mark below.
    r"\s*[{\[]": "JSON",
    r"\s*<.*VOTABLE": "VOTable",
    r"\s*<.*LIGO_LW": "LIGO-LW",
    r"(.*\n)? *Byte-by-byte Description": "MRT",
    r"(\\[^\n]*\n)*\|[^\n]*\n\| *(double|real|float|int|long|char|[drfilc]) *\|": "IPAC",
    r"(.*\n)?[^#%\n]*\\begin\{(deluxetable|longtable|tabular|document)": "LaTeX",
}
_RESAVE = "Save the table as Parquet or CSV."
# Each value ends the sentence "FILE is ...".
_REFUSED = {
    rb"\Z": "empty. Download or save it again.",
    rb"version https://git-lfs": "a Git LFS pointer, not the data. Run `git lfs pull`.",
    rb"(?i)(\xef\xbb\xbf)?\s*(<[?!][^>]*>\s*)*<(!doctype )?(html|head|body)": "a web page, not the "
    "data. Download it again from the file's own link, after signing in if the site asks.",
    rb"\x80[\2-\5]": "a pickle, which is never loaded because it can run code. Save the table as "
    "Parquet or CSV, or a bilby result as JSON or HDF5.",
    rb".{257}ustar|7z\xbc\xaf|Rar!": "an archive. Unpack it, and give the folder or its files.",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it first, with unzstd.",
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook. Save it as xlsx or CSV.",
    rb"%PDF|\x89PNG|\xff\xd8\xff": "a PDF or an image. Give the data behind it.",
    rb"SQLite format": f"an SQLite database, which is not read. {_RESAVE}",
    rb"CDF[\1\2\5]": f"classic netCDF, which is not read. {_RESAVE}",
    rb"<stata_dta>": f"a Stata file, which is not read. {_RESAVE}",
}


def open_tables(path: Path, request: TableRequest) -> list[RawTable] | fits.FitsExtension:
    """Open a file: its table, one for each event that it has samples of, or its sky map."""
    with decoding(str(path), "a data file"):
        kind = _format_of(path)
    with decoding(str(path), kind):
        opened = _open(path, kind, request)
        if isinstance(opened, fits.FitsExtension):
            return opened
        tables = opened if isinstance(opened, list) else [opened]
        first = tables[0]
        if first.format in ("Parquet", "FITS", "HDF5", "ECSV") and _has_sky_coord(first):
            whole = memory.open_with_astropy(path, first.format, first.analysis)
            tables = [replace(whole, analysis=first.analysis, analyses=first.analyses)]
        for table in tables:
            if kind in _TEXT.values():
                note_encoding(path, table.notes)
            _add_partitions(table, path)
        return tables


def _has_sky_coord(table: RawTable) -> bool:
    """Say whether the only position is a SkyCoord saved in parts, whose frame astropy knows."""
    roles = {parse_heading(name).role for name in table.columns}
    split = any(name.endswith((".ra", ".l", ".lon")) for name in table.columns)
    return split and not roles & {"dec", "galactic_latitude"}


def _open(
    path: Path, kind: str, request: TableRequest
) -> RawTable | list[RawTable] | fits.FitsExtension:
    match kind:
        case "HDF5":
            from dipole_infer.catalogue.formats.hdf5 import open_hdf5

            return open_hdf5(path, request)
        case "Parquet":
            return arrow.open_parquet(path)
        case "Feather" | "Feather 1" | "Arrow stream" | "ORC":
            return arrow.open_arrow(path, kind)
        case "FITS":
            return fits.open_fits(path, request)
        case "NumPy":
            return memory.open_numpy(path)
        case "VOTable":
            return memory.open_votable(path, request)
        case "MRT" | "IPAC":
            return memory.open_with_astropy(path, kind)
        case "xlsx":
            return grids.open_workbook(path, request)
        case "LaTeX":
            return grids.open_latex(path, request)
        case "JSON":
            return documents.open_json(path, request)
        case "LIGO-LW":
            return documents.open_ligo_lw(path)
    return text.open_delimited(path, request)


def _format_of(path: Path) -> str:
    """Name a file's format, or say what the file is if it cannot be read."""
    with open_bytes(path) as stream:
        start = stream.read(2**13)
    for signature, what in _REFUSED.items():
        if re.match(signature, start, re.DOTALL):
            raise InputError(f"{path} is {what}")
    for signature, kind in _BINARY.items():
        if re.match(signature, start, re.DOTALL):
            if kind != "FITS" and packing(path):
                raise InputError(f"{path} is compressed {kind}. Unpack it first.")
            return _zipped_format(path) if kind == "zip" else kind
    return _text_format(path)


def _text_format(path: Path) -> str:
    with open_text(path) as lines:
        opening = lines.read(2**13)
    not_text = opening.count("\0") + opening.count("\ufffd")
    if not_text >= len(opening) / 5:
        raise InputError(
            f"{path} does not begin as any known format does. If it is sound, unpack it or save "
            "the table as Parquet or CSV."
        )
    kind = next((_TEXT[mark] for mark in _TEXT if re.match(mark, opening, re.DOTALL)), "text")
    if kind == "text" and re.match(r"\s*<(\?xml|table)", opening):
        raise NoTableError(f"{path} is XML or HTML, and no VOTable or LIGO-LW. {_RESAVE}")
    return "JSON" if {".json", ".jsonl", ".ndjson"}.intersection(path.suffixes) else kind


def _zipped_format(path: Path) -> str:
    with zipfile.ZipFile(path) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
    limits.enforce_expansion(path, sum(sizes.values()), at_once=True)
    if "[Content_Types].xml" in sizes:
        return "xlsx"
    if all(name.endswith(".npy") for name in sizes):
        return "NumPy"
    if "content.xml" in sizes:
        raise InputError(f"{path} is an OpenDocument file. Save it as xlsx or CSV.")
    raise InputError(f"{path} is a zip archive. Unpack it, and give the folder or its files.")


def _add_partitions(table: RawTable, path: Path) -> None:
    """A partitioned data set keeps a column in its folders' names, as in ``population=bbh``."""
    for folder in path.absolute().parents:
        name, mark, value = map(unquote, folder.name.partition("="))
        if not mark:
            return
        if parse_heading(name).role in text_roles() and name not in table.columns:
            label = "" if value == "__HIVE_DEFAULT_PARTITION__" else value
            table.add_column(name, partial(_repeated, label))


def _repeated(label: str, row_numbers: Array) -> Array:
    return np.full(len(row_numbers), label)
