"""Parquet and Feather files, streamed a batch at a time."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dipole_infer.catalogue.formats import limits
from dipole_infer.catalogue.formats.table import (
    BLOCK_ROWS,
    Block,
    Table,
    astropy_header,
    sliced,
)
from dipole_infer.catalogue.stamp import STAMP, parse_stamp

_BATCH_ROWS = 2 * BLOCK_ROWS


def open_parquet(path: Path) -> Table:
    """Open a Parquet file."""
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        schema, layout = file.schema_arrow, file.metadata
    # A run of one repeated row takes almost no space, however long it is.
    limits.enforce_expansion(str(path), 8 * layout.num_rows, path.stat().st_size)

    def blocks(numbers: list[str], texts: list[str]) -> Iterator[Block]:
        settings = {"buffer_size": 2**20, "pre_buffer": False, "page_checksum_verification": True}
        with pq.ParquetFile(path, read_dictionary=texts, **settings) as file:
            # A reader of many row groups keeps something of each, so each gets its own.
            batches = (
                batch
                for group in range(file.num_row_groups)
                for batch in file.iter_batches(
                    _BATCH_ROWS, [group], numbers + texts, use_threads=False
                )
            )
            yield from _blocks(path, batches, numbers, texts)

    groups = (layout.row_group(index) for index in range(layout.num_row_groups))
    unpacked = sum(group.total_byte_size for group in groups)
    limits.enforce_expansion(str(path), unpacked, path.stat().st_size)
    return described(Table(str(path), "Parquet", schema.names, blocks), schema)


def open_feather(path: Path) -> Table:
    """Open a Feather (Arrow IPC) file."""
    import pyarrow as pa

    with pa.OSFile(str(path)) as file:
        schema = pa.ipc.open_file(file).schema

    def batches(names: list[str]) -> Iterator[Any]:
        fields = sorted(schema.names.index(name) for name in names)
        settings = pa.ipc.IpcReadOptions(included_fields=fields, use_threads=False)
        with pa.OSFile(str(path)) as file:
            reader, unpacked = pa.ipc.open_file(file, options=settings), 0
            for index in range(reader.num_record_batches):
                batch = reader.get_batch(index)
                # Feather is loaded unchecked, and a damaged offset would crash the process.
                batch.validate(full=True)
                unpacked += batch.nbytes
                limits.enforce_expansion(str(path), unpacked, file.size())
                yield batch

    def blocks(numbers: list[str], texts: list[str]) -> Iterator[Block]:
        return _blocks(path, batches(numbers + texts), numbers, texts)

    return described(Table(str(path), "Feather", schema.names, blocks), schema)


def described(table: Table, schema: Any) -> Table:
    """Add to a table what its Arrow schema says of units and origin."""
    metadata = schema.metadata or {}
    table.stamp = parse_stamp(metadata.get(STAMP.encode()))
    if b"table_meta_yaml" in metadata:
        table.units = astropy_header(metadata[b"table_meta_yaml"].decode().split("\n"))["units"]
    for field in schema:
        for key in (b"unit", b"units"):
            if unit := (field.metadata or {}).get(key):
                table.units[field.name] = unit.decode()
    return table


def _blocks(
    path: Path, batches: Iterator[Any], numbers: list[str], texts: list[str]
) -> Iterator[Block]:
    first = 1
    for batch in batches:
        columns = {name: batch.column(name) for name in numbers + texts}
        yield from sliced(str(path), columns, first)(numbers, texts)
        first += len(batch)
