"""Limits on inputs, far above real use. They turn a runaway file into a prompt message."""

from pathlib import Path

from dipole_infer._support.errors import InputError

LINE_LENGTH = 1_000_000
COLUMNS = 10_000
NESTING = 32
POPULATIONS = 64
SAMPLES = 20_000_000
MAP_NSIDE = 4096
MAP_TILES = 50_000_000
MAP_BYTES = 2**33
# What must be unpacked in one piece: a JSON document, a workbook, a chunk of HDF5.
BYTES_AT_ONCE = 2**30
# Streamed data may be of any size, but measurements never compress as well as padding does.
EXPANSION = 200
EXPANSION_FREE_BYTES = 2**26


def enforce(label: str, what: str, amount: int, limit: int) -> None:
    """Raise if ``amount`` of ``what`` is over ``limit``."""
    if amount > limit:
        raise InputError(
            f"{label}: {what} is over the limit of {limit:,}. Check that this is the file you "
            "meant, and if it is, save a smaller one with only what the fit needs."
        )


def enforce_expansion(path: Path, unpacked: int, *, at_once: bool = False) -> None:
    """Raise if a file unpacks to an implausible size, or to too much to hold ``at_once``."""
    limit = max(EXPANSION_FREE_BYTES, EXPANSION * path.stat().st_size)
    limit = min(limit, BYTES_AT_ONCE) if at_once else limit
    enforce(str(path), "the decompressed size in bytes", unpacked, limit)
