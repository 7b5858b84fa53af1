"""FITS binary tables, streamed.

astropy parses the headers. The rows are read here, because astropy unpacks a gzipped table whole,
and a flat sky map can run to gigabytes.
"""

import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.formats import limits
from dipole_infer.catalogue.formats.choices import choose_table
from dipole_infer.catalogue.formats.streams import is_gzip, open_bytes
from dipole_infer.catalogue.formats.table import Block, Table, sliced
from dipole_infer.catalogue.options import Options
from dipole_infer.catalogue.stamp import parse_stamp

STAMP_KEYWORD = "DIPINFER"
RECORD = 2880
_HEADER_RECORDS = 2000
_EXTENSIONS = 100
_BYTES_A_READ = 2**22
_NUMERIC = {"B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_OTHER_WIDTHS = {"L": 1, "X": 1 / 8, "C": 8, "M": 16, "P": 8, "Q": 16}


@dataclass(frozen=True, eq=False)
class Extension:
    """One binary table of a FITS file, whose rows start ``offset`` bytes into it."""

    path: Path
    header: dict[str, Any]
    offset: int

    @property
    def names(self) -> list[str]:
        """The column names, in order."""
        count = self.header["TFIELDS"]
        limits.enforce(str(self.path), "the number of columns", count, limits.COLUMNS)
        return [str(self.header.get(f"TTYPE{index + 1}", index)) for index in range(count)]

    @property
    def is_map(self) -> bool:
        """Whether the table is a HEALPix map."""
        marks = {*self.header, *map(str.upper, self.names)}
        return not marks.isdisjoint({"PIXTYPE", "ORDERING", "PROBDENSITY"})

    def keyword(self, stem: str, name: str, default: Any = None) -> Any:
        """Return a column's keyword, such as its TUNIT."""
        return self.header.get(f"{stem}{self.names.index(name) + 1}", default)

    def row_type(self) -> np.dtype:
        """Return the structure of one row, with each column under its position."""
        fields: list[tuple[Any, ...]] = []
        for index in range(len(self.names)):
            form = re.match(r"\s*(\d*)([A-Z])", self.header[f"TFORM{index + 1}"])
            if form is None:
                raise ValueError(f"column {index + 1} has no valid format")
            repeat, code = int(form[1] or 1), form[2]
            if code in _NUMERIC:
                fields.append((str(index), _NUMERIC[code], () if repeat == 1 else (repeat,)))
            else:
                width = math.ceil(repeat * (1 if code == "A" else _OTHER_WIDTHS[code]))
                fields.append((str(index), f"{'S' if code in 'AL' else 'V'}{width}"))
        row = np.dtype(fields)
        if row.itemsize != self.header["NAXIS1"]:
            raise ValueError("the columns do not add up to the width of a row")
        return row

    def rows(self, wanted: list[str]) -> Iterator[dict[str, Array]]:
        """Yield the given columns, a few megabytes of rows at a time."""
        row, left = self.row_type(), self.header["NAXIS2"]
        limits.enforce(str(self.path), "the bytes in a row", row.itemsize, limits.BYTES_AT_ONCE)
        with open_bytes(self.path) as stream:
            stream.seek(self.offset)
            while left > 0:
                count = min(left, max(1, _BYTES_A_READ // row.itemsize))
                data = stream.read(count * row.itemsize)
                if len(data) < count * row.itemsize:
                    raise EOFError("the file ends before its table does")
                records, left = np.frombuffer(data, row), left - count
                yield {name: self._physical(records, name) for name in wanted}
            # gzip checks its checksum only on reaching the end.
            stream.read(limits.EXPANSION_FREE_BYTES if is_gzip(self.path) else 0)

    def _physical(self, records: Array, name: str) -> Array:
        stored = records[str(self.names.index(name))]
        scale, zero = self.keyword("TSCAL", name, 1), self.keyword("TZERO", name, 0)
        values = stored if (scale, zero) == (1, 0) else stored * float(scale) + float(zero)
        missing = self.keyword("TNULL", name)
        if missing is not None and stored.dtype.kind in "iu":
            return np.ma.array(values, mask=stored == missing)
        return values


def open_fits(path: Path, options: Options) -> Table | Extension:
    """Open the table of events in a FITS file, or return its sky map."""
    found = {}
    for number, extension in enumerate(_extensions(path), start=1):
        if extension.is_map:
            return extension
        name = extension.header.get("EXTNAME")
        found[str(name if name and name not in found else number)] = extension
    if not found:
        raise InputError(
            f"{path} has no binary table, so it is neither a sky map nor a table of events. "
            "Save the table with astropy's Table.write, or as CSV."
        )
    likely = [key for key, part in found.items() if sum(map(options.recognises, part.names)) > 1]
    key = choose_table(str(path), likely or list(found), options)
    chosen = found[key]

    def blocks(numbers: list[str], texts: list[str]) -> Iterator[Block]:
        first = 1
        for columns in chosen.rows(numbers + texts):
            for block in sliced(str(path), columns, first)(numbers, texts):
                first += len(block.places)
                yield block

    units = {name: str(unit) for name in chosen.names if (unit := chosen.keyword("TUNIT", name))}
    table = Table(str(path), "FITS", chosen.names, blocks, units)
    table.stamp = parse_stamp(chosen.header.get(STAMP_KEYWORD))
    if len(found) > 1 or options.analysis == key:
        table.analysis, table.analyses = key, list(found)
    return table


def _extensions(path: Path) -> Iterator[Extension]:
    with open_bytes(path) as stream:
        for _ in range(_EXTENSIONS):
            header = _next_header(stream)
            if header is None:
                return
            offset = stream.tell()
            if header.get("XTENSION") == "BINTABLE":
                yield Extension(path, header, offset)
            axes = [header[f"NAXIS{axis + 1}"] for axis in range(min(header["NAXIS"], 999))]
            size = abs(header["BITPIX"]) // 8 * math.prod(axes or [0]) + header.get("PCOUNT", 0)
            limits.enforce_expansion(str(path), offset + size, path.stat().st_size)
            stream.seek(offset + RECORD * math.ceil(max(size, 0) / RECORD))


def _next_header(stream: Any) -> dict[str, Any] | None:
    from astropy.io import fits

    text = b""
    for _ in range(_HEADER_RECORDS):
        record = stream.read(RECORD)
        if not text and not record.strip(b"\0 "):
            return None
        text += record
        if any(record[card : card + 8] == b"END     " for card in range(0, RECORD, 80)):
            with warnings.catch_warnings():
                # Real files bend the standard in cards that do not matter here.
                warnings.simplefilter("ignore")
                cards = fits.Header.fromstring(text.decode("latin-1")).cards
                for card in cards:
                    card.verify("silentfix+ignore")
                return {card.keyword: card.value for card in cards}
    raise EOFError("a header has no end")
