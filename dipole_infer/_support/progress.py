"""Progress bars for long work. They go to standard error, and only when a caller asks."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_shown: ContextVar[bool] = ContextVar("progress_shown", default=False)
_SECONDS_BETWEEN_LINES = 10


@contextmanager
def show_progress(enabled: bool = True) -> Iterator[None]:
    """Show the progress of the package's calls inside a ``with`` block.

    Examples:
        >>> with dipole_infer.show_progress():
        ...     measurement = dipole_infer.measure(mock)
    """
    token = _shown.set(enabled)
    try:
        yield
    finally:
        _shown.reset(token)


@contextmanager
def task(description: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances one piece of work. Tasks inside it stay silent."""
    if not _shown.get():
        yield lambda amount: None
        return
    display = _bar if sys.stderr.isatty() else _lines
    with show_progress(False), display(description, total) as advance:
        yield advance


@contextmanager
def _bar(description: str, total: int | None) -> Iterator[Callable[[int], None]]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
        identifier = progress.add_task(description, total=total)
        yield lambda amount: progress.advance(identifier, amount)


@contextmanager
def _lines(description: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Report to a log file: one line at the start, and a further one now and then."""
    done, last = 0, time.monotonic()

    def advance(amount: int) -> None:
        nonlocal done, last
        done += amount
        if time.monotonic() - last > _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            print(f"{description}: {done:,}" + (f" of {total:,}" if total else ""), file=sys.stderr)

    print(f"{description} ...", file=sys.stderr)
    yield advance
