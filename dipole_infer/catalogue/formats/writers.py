"""One streaming writer for each format.

Each takes a path, the columns (with the width in bytes of those that are text), the file's
description of itself, and batches in which text columns are `Labels`.

astropy writes FITS and ECSV, and NumPy writes npz, only from a table that is whole in memory. That
is 4.8 GB for six columns of 1e8 events, so those three writers append the batches themselves.
"""

import gzip
import io
import json
import re
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.batches import Batch
from dipole_infer.catalogue.columns import own_columns
from dipole_infer.catalogue.formats.cells import Labels
from dipole_infer.catalogue.formats.fits import METADATA_KEYWORD, RECORD
from dipole_infer.catalogue.formats.table import FORMULA
from dipole_infer.catalogue.formats.text import METADATA_PREFIX
from dipole_infer.catalogue.formats.text_layout import MODEL_PREFIX
from dipole_infer.catalogue.saved_metadata import METADATA_KEY

Columns: TypeAlias = dict[str, int]
Metadata: TypeAlias = dict[str, Any]

_MODEL_LINE = 30_000  # characters, which a spreadsheet's cell can hold
_JSON_STRING = re.compile(r'"(?:[^"\\]|\\.)*"')
_INERT = {ord(mark): f"\\u{ord(mark):04x}" for mark in "=+-@"}


def _schema(columns: Columns, metadata: Metadata) -> Any:
    import pyarrow as pa

    fields = [
        pa.field(name, pa.string() if width else pa.float64(), nullable=False).with_metadata(
            {"unit": unit} if (unit := own_columns().get(name)) else {}
        )
        for name, width in columns.items()
    ]
    return pa.schema(fields, {METADATA_KEY: json.dumps(metadata)})


def _arrow(batch: Batch, schema: Any, *, shield: bool = False) -> Any:
    """Return a batch as Arrow's. With ``shield``, no text can pass for a spreadsheet's formula."""
    import pyarrow as pa

    arrays = []
    for column in batch.values():
        if isinstance(column, Labels):
            texts = [_shielded(text) for text in column.values] if shield else column.values
            arrays.append(pa.array(texts, pa.string()).take(column.codes))
        else:
            arrays.append(pa.array(column, pa.float64()))
    return pa.record_batch(arrays, schema=schema)


def _shielded(text: str) -> str:
    return "'" + text if FORMULA.match(text) else text


def _parquet(path: Path, columns: Columns, metadata: Metadata, batches: Iterator[Batch]) -> None:
    import pyarrow.parquet as pq

    schema = _schema(columns, metadata)
    # Measurements do not compress, and trying to is most of the cost of writing them.
    settings = {"compression": "none", "use_dictionary": ["population"], "write_statistics": False}
    with pq.ParquetWriter(path, schema, write_page_checksum=True, **settings) as writer:
        for batch in batches:
            writer.write_batch(_arrow(batch, schema))


def _feather(path: Path, columns: Columns, metadata: Metadata, batches: Iterator[Batch]) -> None:
    import pyarrow as pa

    schema = _schema(columns, metadata)
    with pa.OSFile(str(path), "wb") as file, pa.ipc.new_file(file, schema) as writer:
        for batch in batches:
            writer.write_batch(_arrow(batch, schema))


def _text(
    path: Path,
    columns: Columns,
    metadata: Metadata,
    batches: Iterator[Batch],
    *,
    separator: str,
    zipped: bool = False,
    ecsv: bool = False,
) -> None:
    import pyarrow.csv

    model = metadata.get("model", "")
    metadata = {key: value for key, value in metadata.items() if key != "model"}
    # A spreadsheet splits a comment into cells too, so none may start like a formula.
    described = _JSON_STRING.sub(lambda found: found[0].translate(_INERT), json.dumps(metadata))
    lines = [METADATA_PREFIX + described] if metadata else []
    if ecsv:
        kinds = [
            {"name": name, "datatype": "string" if width else "float64"}
            | ({"unit": unit} if (unit := own_columns().get(name)) else {})
            for name, width in columns.items()
        ]
        # JSON is valid YAML.
        parts = {"datatype": kinds, "delimiter": separator, "meta": {METADATA_KEY: described}}
        lines = ["# %ECSV 1.0", "# ---", *(f"# {k}: {json.dumps(v)}" for k, v in parts.items())]
    lines += [
        MODEL_PREFIX + model[at : at + _MODEL_LINE] for at in range(0, len(model), _MODEL_LINE)
    ]
    schema = _schema(columns, metadata)
    settings = pyarrow.csv.WriteOptions(include_header=False, delimiter=separator)
    with path.open("wb") as raw:
        # No name or time goes into the gzip header, so that a seed repeats a file exactly.
        file: Any = gzip.GzipFile("", "wb", 1, raw, mtime=0) if zipped else raw
        with file:
            file.write("".join(f"{line}\n" for line in [*lines, separator.join(columns)]).encode())
            for batch in batches:
                pyarrow.csv.write_csv(_arrow(batch, schema, shield=True), file, settings)


def _records(batch: Batch, columns: Columns, number: str, text: str) -> Array:
    """Return a batch as a structured array, with text as bytes (S) or as Unicode (U)."""
    kinds = [(name, f"{text}{width}" if width else number) for name, width in columns.items()]
    records = np.empty(len(batch["ra"]), kinds)
    for name, column in batch.items():
        if isinstance(column, Labels):
            values = [value.encode() if text == "S" else value for value in column.values]
            column = np.array(values)[column.codes]
        records[name] = column
    return records


class _Patient(io.FileIO):
    """A file that keeps a failure to itself, since HDF5 crashes on closing after one."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        size = len(left)
        try:
            while left:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return 0


def _hdf5(path: Path, columns: Columns, metadata: Metadata, batches: Iterator[Batch]) -> None:
    import h5py

    with _Patient(path, "w+") as raw, h5py.File(raw, "w", track_order=True) as file:
        file.attrs[METADATA_KEY] = json.dumps(metadata)
        for batch in batches:
            records = _records(batch, columns, "f8", "S")
            for name in columns:
                if name not in file:
                    chunk = (min(len(records), 2**15),)
                    file.create_dataset(
                        name, (0,), records.dtype[name], maxshape=(None,), chunks=chunk
                    )
                    if unit := own_columns()[name]:
                        file[name].attrs["unit"] = unit
                file[name].resize((len(file[name]) + len(records),))
                file[name][-len(records) :] = records[name]
            if raw.failure:
                break
    if raw.failure:
        raise raw.failure


def _fits(path: Path, columns: Columns, metadata: Metadata, batches: Iterator[Batch]) -> None:
    from astropy.io import fits

    described = [
        fits.Column(name, f"{width}A" if width else "D", own_columns()[name] or None)
        for name, width in columns.items()
    ]
    header = fits.BinTableHDU.from_columns(described, name="EVENTS").header
    # Apostrophes, which FITS doubles, can be split between the cards of a long value.
    header[METADATA_KEYWORD] = json.dumps(metadata).replace("'", "\\u0027")
    with path.open("wb") as file:
        file.write(fits.PrimaryHDU().header.tostring().encode())
        start = file.tell()
        file.write(header.tostring().encode())
        for batch in batches:
            file.write(_records(batch, columns, ">f8", "S").tobytes())
            header["NAXIS2"] += len(batch["ra"])
        file.write(bytes(-file.tell() % RECORD))
        file.seek(start)
        file.write(header.tostring().encode())


def _npz(path: Path, columns: Columns, metadata: Metadata, batches: Iterator[Batch]) -> None:
    # An archive takes its members one after another, so each column waits in a file of its own.
    with ExitStack() as stack:
        size = 0
        waiting = {n: stack.enter_context(tempfile.TemporaryFile(dir=path.parent)) for n in columns}
        for batch in batches:
            records = _records(batch, columns, "<f8", "<U")
            size += len(records)
            for name, file in waiting.items():
                file.write(records[name].tobytes())
        with zipfile.ZipFile(path, "w") as archive:
            for name, file in waiting.items():
                shape = {"descr": records.dtype[name].str, "fortran_order": False, "shape": (size,)}
                file.seek(0)
                with file, archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array_header_1_0(member, shape)
                    shutil.copyfileobj(file, member)
            with archive.open(f"{METADATA_KEY}.npy", "w") as member:
                np.lib.format.write_array(member, np.array(json.dumps(metadata)))


PLAIN_TEXT = (".csv", ".csv.gz", ".tsv", ".tsv.gz", ".txt", ".dat")
WRITERS: dict[str, Callable[[Path, Columns, Metadata, Iterator[Batch]], None]] = {
    ".parquet": _parquet,
    ".csv": partial(_text, separator=","),
    ".csv.gz": partial(_text, separator=",", zipped=True),
    ".tsv": partial(_text, separator="\t"),
    ".tsv.gz": partial(_text, separator="\t", zipped=True),
    ".txt": partial(_text, separator=" "),
    ".dat": partial(_text, separator=" "),
    ".ecsv": partial(_text, separator=",", ecsv=True),
    ".feather": _feather,
    ".arrow": _feather,
    ".hdf5": _hdf5,
    ".h5": _hdf5,
    ".hdf": _hdf5,
    ".fits": _fits,
    ".npz": _npz,
}
