"""Parquet, Arrow and ORC files, which pyarrow decodes a batch at a time."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dipole_infer.catalogue.formats import limits
from dipole_infer.catalogue.formats.table import (
    BLOCK_ROWS,
    RawTable,
    astropy_header,
    no_rows,
    sliced,
)
from dipole_infer.catalogue.saved_metadata import METADATA_KEY, parse_metadata


def open_parquet(path: Path) -> RawTable:
    """Open a Parquet file."""
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        schema, layout = file.schema_arrow, file.metadata
    groups = range(layout.num_row_groups)
    unpacked = sum(layout.row_group(group).total_byte_size for group in groups)
    # A run of one repeated row takes almost no space, however long it is.
    limits.enforce_expansion(path, max(unpacked, 8 * layout.num_rows))

    def batches(numbers: list[str], texts: list[str]) -> Iterator[Any]:
        # Read through a small buffer, so that a large row group is never held whole.
        settings = {"buffer_size": 2**20, "pre_buffer": False, "page_checksum_verification": True}
        with pq.ParquetFile(path, read_dictionary=texts, **settings) as file:
            # A reader of many row groups keeps something of each, so each gets its own.
            for group in groups:
                yield from file.iter_batches(
                    BLOCK_ROWS, row_groups=[group], columns=numbers + texts, use_threads=False
                )

    return table_of_batches(str(path), "Parquet", schema, batches)


def open_arrow(path: Path, kind: str) -> RawTable:
    """Open an ORC file, an Arrow stream, or a Feather file of either version."""
    import pyarrow as pa

    def decoded(file: Any) -> Iterator[Any]:
        if kind == "ORC":
            from pyarrow import orc

            reader = orc.ORCFile(file)
            limits.enforce_expansion(path, 8 * reader.nrows)
            yield from map(reader.read_stripe, range(reader.nstripes))
        elif kind == "Feather 1":
            from pyarrow import feather

            with warnings.catch_warnings(action="ignore"):  # It calls the format outdated.
                table = feather.read_table(file)
            yield table
        elif kind == "Arrow stream":
            yield from pa.ipc.open_stream(file)
        else:
            from pyarrow import dataset

            # A batch is unpacked whole, so its size is checked first, from the headers alone.
            limits.enforce_expansion(path, 8 * dataset.dataset(path, format="ipc").count_rows())
            reader = pa.ipc.open_file(file)
            yield from map(reader.get_batch, range(reader.num_record_batches))

    def batches(*_: list[str]) -> Iterator[Any]:
        with pa.OSFile(str(path)) as file:
            unpacked = 0
            for batch in decoded(file):
                # These are loaded unchecked, and a damaged offset would crash the process.
                batch.validate(full=True)
                unpacked += batch.get_total_buffer_size()
                limits.enforce_expansion(path, unpacked)
                yield batch

    schema = next((batch.schema for batch in batches()), None)
    if schema is None:
        raise no_rows(str(path))
    return table_of_batches(str(path), kind, schema, batches)


def table_of_batches(label: str, kind: str, schema: Any, batches: Any, first: int = 1) -> RawTable:
    """Return a table of Arrow's record batches, with the units and metadata of their schema.

    ``batches`` and ``first`` are the ``pieces`` and the first row's number that `sliced` takes.
    """
    metadata = schema.metadata or {}
    table = RawTable(label, kind, schema.names, sliced(label, batches, first))
    table.saved_metadata = parse_metadata(metadata.get(METADATA_KEY.encode()))
    if b"table_meta_yaml" in metadata:
        table.units = astropy_header(metadata[b"table_meta_yaml"].decode().split("\n"))["units"]
    for field in schema:
        stated = field.metadata or {}
        if unit := stated.get(b"unit") or stated.get(b"units"):
            table.units[field.name] = unit.decode()
    return table
