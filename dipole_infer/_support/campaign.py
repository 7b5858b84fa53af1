"""Many independent tasks, on local cores or a Dask cluster, with the same results on either."""

import importlib.util
import json
import logging
import platform
import time
from collections.abc import Callable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from dipole_infer._support import progress
from dipole_infer._support.cache import cache_compiled_code
from dipole_infer._support.errors import InputError, require_count
from dipole_infer._support.files import PathLike
from dipole_infer._support.journal import Journal
from dipole_infer._support.messages import option
from dipole_infer._support.threads import serial_blas, usable_cores

_RESTARTS_WITHOUT_PROGRESS = 3
# In seconds: how long a scheduler may be silent, and how long a cluster may have no workers.
_SCHEDULER_PATIENCE, _WORKER_PATIENCE = 10.0, 30.0
_RESUME = "Finished tasks are kept, so the same command resumes where this one stopped."


@dataclass(frozen=True)
class Workers:
    """Where a campaign runs. A seed gives the same result wherever that is.

    Attributes:
        processes: Local worker processes; by default one for each core. 1 runs in this process.
        scheduler: The address of a Dask scheduler, to use its cluster instead.
        checkpoint: The folder in which finished tasks are kept until the campaign ends, so that
            the same call resumes after an interruption. By default it is in the cache folder.

    Examples:
        >>> workers = dipole_infer.Workers(processes=1, checkpoint="progress")
        >>> measurement = dipole_infer.measure_mock(mock, workers=workers)
    """

    processes: int | None = None
    scheduler: str | None = None
    checkpoint: PathLike | None = None

    def __post_init__(self) -> None:
        if self.processes is not None:
            require_count("--workers", self.processes, 1)
            if self.scheduler is not None:
                raise InputError(
                    f"Give either {option('--workers')} or {option('--scheduler')}, not both."
                )


def _run_task(task: Callable[[int], Any], index: int) -> Any:
    # Going through JSON makes a fresh result the same thing as one from the journal.
    with serial_blas(), progress.show_progress(False):
        try:
            return json.loads(json.dumps(task(index)))
        except OSError as error:  # which on a cluster would pass for the loss of the scheduler
            raise InputError(
                f"A task failed on {platform.node()}: {error}. Check that machine's disk, and its "
                f"access to the files and the cache. {_RESUME}"
            ) from error


def _finished(
    task: Callable[[int], Any], indices: list[int], workers: Workers
) -> Iterator[tuple[int, Any]]:
    """Yield results as they come."""
    count = min(workers.processes or usable_cores(), len(indices))
    if workers.scheduler is not None:
        yield from _on_cluster(task, indices, workers.scheduler)
    elif count == 1:
        yield from ((index, _run_task(task, index)) for index in indices)
    else:
        # loky needs no __main__ guard in users' scripts, and never forks JAX's threads.
        import loky

        pool = loky.ProcessPoolExecutor(count, initializer=cache_compiled_code, timeout=60)
        try:
            yield from _submitted(pool, task, indices, lambda: 2 * count)
        finally:
            pool.shutdown(kill_workers=True)


def _submitted(
    executor: Executor, task: Callable[[int], Any], indices: list[int], window: Callable[[], int]
) -> Iterator[tuple[int, Any]]:
    """Keep ``window()`` tasks in flight. It is called at least once a second."""
    waiting = iter(indices)
    running: dict[Future[Any], int] = {}
    while True:
        for index in islice(waiting, max(window() - len(running), 0)):
            running[executor.submit(_run_task, task, index)] = index
        if not running:
            return
        for future in wait(running, 1, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future.result()


def _require_package(client: Any, address: str) -> None:
    """Dask's scheduler unpickles every task too, so it needs this package as the workers do."""
    # Pickle names a function by its module, so this one must be of a module that all have.
    has_package = partial(importlib.util.find_spec, "dipole_infer")
    lacking = [name for name, found in client.run(has_package).items() if found is None]
    if client.run_on_scheduler(has_package) is None:
        lacking.insert(0, "the scheduler")
    if lacking:
        raise InputError(
            f"In the Dask cluster at {address}, dipole-infer is not installed for "
            f"{', '.join(lacking[:3])}. Install this release for the scheduler and every worker."
        )


def _on_cluster(
    task: Callable[[int], Any], indices: list[int], address: str
) -> Iterator[tuple[int, Any]]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError(
            f'{option("--scheduler")} needs Dask. Install the "dask" extra of this package.'
        ) from None
    try:
        client = Client(address, timeout=_SCHEDULER_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Check the address."
        ) from None
    staffed = time.monotonic()

    def window() -> int:
        nonlocal staffed
        threads = sum(client.nthreads(callback_timeout=_SCHEDULER_PATIENCE).values())
        if threads:
            staffed = time.monotonic()
        elif time.monotonic() - staffed > _WORKER_PATIENCE:
            raise InputError(
                f"The Dask cluster at {address} has had no workers for {_WORKER_PATIENCE:g} "
                f"seconds. Start some, with `dask worker {address}`. If some were there, see "
                f"their logs: a worker that lacks dipole-infer stops at its first task. {_RESUME}"
            )
        # Some tasks wait even for no workers, which is what makes an adaptive cluster grow.
        return 2 * threads + 16

    with _without_log("distributed.client", "distributed.batched"), client:
        try:
            _require_package(client, address)
            yield from _submitted(client.get_executor(pure=False), task, indices, window)
        except InputError:
            raise
        except KilledWorker:
            raise InputError(
                f"A task has killed every Dask worker that tried it, perhaps for lack of memory. "
                f"Give the workers at {address} more, or fewer threads. {_RESUME}"
            ) from None
        except Exception as error:
            # Dask reports the loss in many ways, depending on the call that meets it.
            if client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise InputError(
                f"Lost the Dask scheduler at {address}. Start it again, or leave out "
                f"{option('--scheduler')} to go on here. {_RESUME}"
            ) from None


@contextmanager
def _without_log(*names: str) -> Iterator[None]:
    """Hold back the tracebacks that Dask logs for a failure which we report ourselves."""

    def never(record: logging.LogRecord) -> bool:
        return False

    for name in names:
        logging.getLogger(name).addFilter(never)
    try:
        yield
    finally:
        for name in names:
            logging.getLogger(name).removeFilter(never)


class Campaign:
    """Runs numbered tasks. Use it in a ``with`` block: the journals go when that ends well.

    Args:
        key: JSON-ready, and different whenever the results would be.
        workers: Where to run.
    """

    def __init__(self, key: Any, workers: Workers | None) -> None:
        self._key, self._workers = key, workers or Workers()
        self._journals: list[Journal] = []

    def __enter__(self) -> "Campaign":
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        for journal in self._journals if error is None else ():
            journal.discard()

    def run(self, description: str, task: Callable[[int], Any], count: int) -> list[Any]:
        """Return ``task(0)`` to ``task(count - 1)``, whose results must be JSON-ready."""
        checkpoint = self._workers.checkpoint
        journal = Journal(
            None if checkpoint is None else Path(checkpoint), [self._key, len(self._journals)]
        )
        self._journals.append(journal)
        results, failures = journal.read(), 0
        with progress.task(description, count) as advance:
            advance(len(results))
            while missing := [index for index in range(count) if index not in results]:
                try:
                    for index, result in _finished(task, missing, self._workers):
                        results[index], failures = result, 0
                        journal.add(index, result)
                        advance(1)
                except BrokenExecutor:
                    # A local worker was killed: start afresh on what is left. Dask does so itself.
                    failures += 1
                    if failures >= _RESTARTS_WITHOUT_PROGRESS:
                        raise InputError(
                            "The worker processes keep dying, perhaps for lack of memory. Run the "
                            f"same command with fewer {option('--workers')}; it resumes where it "
                            "stopped."
                        ) from None
        return [results[index] for index in range(count)]
