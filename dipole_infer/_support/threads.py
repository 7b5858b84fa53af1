"""An ordered, bounded parallel map for NumPy and JAX work, which releases the interpreter lock."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def usable_cores() -> int:
    """Count the cores that this process may use, which a batch system or a container may limit."""
    import loky

    return loky.cpu_count()


def serial_blas() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread inside a ``with`` block.

    Our matrices are thin, so its threads only fight with ours; and the last bit of a sum would
    depend on how it was split.
    """
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, user_api="blas")


def threaded_map(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int | None = None
) -> Iterator[Result]:
    """Yield results in the order of the items, with only a few in memory at a time."""
    threads = threads or usable_cores()
    if threads == 1:
        yield from map(function, items)
        return
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
