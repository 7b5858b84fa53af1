"""Atomic writes: a final name holds a whole file, the old one or the new one."""

import fcntl
import os
import signal
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option

PathLike: TypeAlias = str | os.PathLike[str]
_TERMINATIONS = (signal.SIGTERM, signal.SIGHUP)  # a polite kill, and a closed terminal


def refuse_to_replace(path: Path, *, overwrite: bool) -> None:
    """Raise if writing ``path`` would destroy something that the user has not given up."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} already exists. Choose another name, or pass "
            f"{option('--overwrite', True)} to replace it."
        )


@contextmanager
def _staged(
    paths: Sequence[Path], *, overwrite: bool, outdated: Sequence[Path] = ()
) -> Iterator[list[Path]]:
    """Yield a temporary path beside each final one; rename them once all are safely on disk.

    Temporary names are hidden and end in ``.partial``, so that neither people nor readers take what
    a killed process left behind for a result. The ``outdated`` files go as the new ones come.
    """
    for path in paths:
        refuse_to_replace(path, overwrite=overwrite)
    temporaries = [p.with_name(f".{p.name[:100]}.{uuid.uuid4().hex[:8]}.partial") for p in paths]
    folders = {folder for path in paths for folder in path.absolute().parents}
    made = sorted((folder for folder in folders if not os.path.exists(folder)), reverse=True)

    def tidy() -> None:
        for temporary in temporaries:
            with suppress(OSError):
                temporary.unlink()
        for folder in made:
            with suppress(OSError):  # It holds the result, if all went well.
                folder.rmdir()

    try:
        with _before_termination(tidy):
            for path in paths:
                path.parent.mkdir(parents=True, exist_ok=True)
            yield temporaries
            for temporary in temporaries:
                with temporary.open("rb+") as written:
                    os.fsync(written.fileno())
            with _alone_in(paths[0].parent), _uninterrupted():
                for path in [*paths, *outdated]:  # another process may have come first
                    refuse_to_replace(path, overwrite=overwrite)
                for path in outdated:
                    path.unlink(missing_ok=True)
                for temporary, path in zip(temporaries, paths, strict=True):
                    temporary.replace(path)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(
            f"Cannot write {paths[0]}: {cause}. Check that the folder is writable and that the "
            "disk has room."
        ) from error
    finally:
        tidy()


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Wait until no other process is putting files in place here. The lock dies with its holder."""
    with ExitStack() as held:
        # Some network file systems have no locks. A result is still worth saving there.
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY)
            held.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


@contextmanager
def _before_termination(tidy: Callable[[], None]) -> Iterator[None]:
    """Call ``tidy`` before a signal ends the process, which by default skips every ``finally``."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def terminate(number: int, _: object) -> None:
        tidy()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    # One that is handled or ignored already, as under nohup, is left so.
    fatal = [number for number in _TERMINATIONS if signal.getsignal(number) == signal.SIG_DFL]
    for number in fatal:
        signal.signal(number, terminate)
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and a polite kill until the block ends, so that files change together."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    previous = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in (signal.SIGINT, *_TERMINATIONS)
        if signal.getsignal(number) is not None  # None: set outside Python, and not restorable
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        for held in received:
            signal.raise_signal(held)


@contextmanager
def atomic_write(path: PathLike, *, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path that becomes ``path`` if the block succeeds.

    Its extension is not that of ``path``, so writers must be told their format.
    """
    with _staged([Path(path)], overwrite=overwrite) as (temporary,):
        yield temporary


def write_files(
    contents: Mapping[Path, bytes], *, overwrite: bool, family: Iterable[Path] = ()
) -> None:
    """Write several files into one folder, replacing none until all have been written.

    ``family`` has every file that such a result can have. Those that this one lacks are removed,
    since they would describe another.
    """
    outdated = [path for path in family if path not in contents]
    with _staged(list(contents), overwrite=overwrite, outdated=outdated) as temporaries:
        for temporary, data in zip(temporaries, contents.values(), strict=True):
            temporary.write_bytes(data)


def write_text(path: PathLike, text: str, *, overwrite: bool) -> None:
    """Write UTF-8 text atomically."""
    write_files({Path(path): text.encode(errors="replace")}, overwrite=overwrite)


def check_folder(folder: Path, names: Iterable[str], *, overwrite: bool) -> None:
    """Refuse, before any long work, a folder in which these files could not be written."""
    existing = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if not existing.is_dir():
        raise InputError(f"{existing} is a file. Give the name of a folder to write to.")
    if not os.access(existing, os.W_OK):
        raise InputError(f"{existing} is not writable. Choose another folder.")
    for name in names:
        refuse_to_replace(folder / name, overwrite=overwrite)
