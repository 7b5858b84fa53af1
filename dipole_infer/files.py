"""Atomic writes: a final name holds a whole file, the old one or the new one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from dipole_infer.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def refuse_to_replace(path: Path, *, overwrite: bool) -> None:
    """Raise if writing ``path`` would destroy something that the user has not given up."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} already exists. Choose another name, or pass --overwrite "
            "(overwrite=True) to replace it."
        )


@contextmanager
def atomic_write(path: PathLike, *, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path beside ``path``, and rename it once the block has succeeded.

    The temporary name is hidden and ends in ``.partial``, so that neither people nor readers
    take what a killed process left behind for a result. Writers must be told their format.
    """
    path = Path(path)
    refuse_to_replace(path, overwrite=overwrite)
    temporary = path.with_name(f".{path.name[:100]}.{uuid.uuid4().hex[:8]}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
            refuse_to_replace(path, overwrite=overwrite)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Check that the folder is "
            "writable and that the disk has room."
        ) from error


def write_text(path: PathLike, text: str, *, overwrite: bool) -> None:
    """Write UTF-8 text atomically."""
    with atomic_write(path, overwrite=overwrite) as temporary:
        temporary.write_text(text, encoding="utf-8")
