"""FITS tables and sky maps.

astropy decodes them. We hand it a few megabytes of rows at a time, because it would unpack a
gzipped table whole, and a flat sky map can run to gigabytes.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dipole_infer.catalogue.formats import limits
from dipole_infer.catalogue.formats.choices import choose_table
from dipole_infer.catalogue.formats.memory import plain_array
from dipole_infer.catalogue.formats.request import TableRequest
from dipole_infer.catalogue.formats.streams import open_bytes
from dipole_infer.catalogue.formats.table import NoTableError, RawTable, sliced
from dipole_infer.catalogue.saved_metadata import parse_metadata

METADATA_KEYWORD = "DIPINFER"
RECORD = 2880
_BYTES_A_READ = 2**23


@dataclass(frozen=True, eq=False)
class FitsExtension:
    """One table of a FITS file, whose rows start ``offset`` bytes into it."""

    path: Path
    header: Any
    offset: int

    @property
    def units(self) -> dict[str, str]:
        """Each column's heading in order, with its unit or an empty string."""
        count, card = self.header["TFIELDS"], self.header.get
        limits.enforce(str(self.path), "the number of columns", count, limits.COLUMNS)
        units: dict[str, str] = {}
        for number in range(1, count + 1):
            name = str(card(f"TTYPE{number}") or f"column {number}")
            # FITS lets headings repeat or be missing, and astropy does not.
            while name in units:
                name += "_"
            units[name] = str(card(f"TUNIT{number}") or "")
        return units

    def pieces(self) -> Iterator[dict[str, Any]]:
        """Yield consecutive rows, as arrays by heading."""
        from astropy import table
        from astropy.io import fits

        header, width, rows = self.header.copy(), self.header["NAXIS1"], self.header["NAXIS2"]
        # Comments may tell astropy to merge columns, which would no longer match `units`.
        header.remove("COMMENT", ignore_missing=True, remove_all=True)
        header.update({f"TTYPE{n}": name for n, name in enumerate(self.units, start=1)})
        kind = fits.BinTableHDU if header["XTENSION"] == "BINTABLE" else fits.TableHDU
        # Columns of varying length point into a heap after the last row.
        step = rows if header.get("PCOUNT") else _BYTES_A_READ // width + 1
        with open_bytes(self.path) as stream:
            stream.seek(self.offset)
            for start in range(0, rows, step):
                header["NAXIS2"] = min(step, rows - start)
                size = header.data_size
                limits.enforce(str(self.path), "the size of a piece", size, limits.BYTES_AT_ONCE)
                if len(data := stream.read(size)) < size:
                    raise EOFError("the file ends before its table does")
                with warnings.catch_warnings(action="ignore"):
                    text = header.tostring().encode() + data + bytes(-size % RECORD)
                    part = kind.fromstring(text, uint=True, character_as_bytes=True)
                    piece = table.Table.read(part, mask_invalid=False)
                yield {name: plain_array(column) for name, column in piece.items()}
            # gzip checks its checksum only on reaching the end.
            stream.read(_BYTES_A_READ)


def open_fits(path: Path, request: TableRequest) -> RawTable | FitsExtension:
    """Open the table of events in a FITS file, or return its sky map."""
    found: dict[str, FitsExtension] = {}
    for part in _extensions(path):
        marks = {*part.header, *map(str.upper, part.units)}
        if marks & {"PIXTYPE", "ORDERING", "PROBDENSITY"}:
            return part
        name = part.header.get("EXTNAME")
        found[str(name if name and name not in found else len(found) + 1)] = part
    if not found:
        raise NoTableError(f"{path} holds only images. Give a HEALPix map or a table of events.")
    key, choice = choose_table(str(path), {key: found[key].units for key in found}, request)
    chosen = found[key]
    blocks = sliced(str(path), lambda *_: chosen.pieces())
    table = RawTable(str(path), "FITS", list(chosen.units), blocks, chosen.units, **choice)
    table.saved_metadata = parse_metadata(chosen.header.get(METADATA_KEYWORD))
    return table


def first_table(path: Path) -> FitsExtension:
    """Return a FITS file's first table, whatever it holds."""
    for extension in _extensions(path):
        return extension
    raise ValueError("it has no table")


def _extensions(path: Path) -> Iterator[FitsExtension]:
    from astropy.io import fits

    with open_bytes(path) as stream:
        while stream.peek(1)[:1].strip(b"\0 "):
            # Real files bend the standard in cards that do not matter here.
            with warnings.catch_warnings(action="ignore"):
                header = fits.Header.fromfile(stream)
                for card in header.cards:
                    card.verify("silentfix+ignore")
            if header.get("XTENSION") in ("BINTABLE", "TABLE"):
                yield FitsExtension(path, header, stream.tell())
            end = stream.tell() + max(header.data_size_padded, 0)
            limits.enforce_expansion(path, end)
            stream.seek(end)
