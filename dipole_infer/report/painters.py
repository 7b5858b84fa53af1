"""Two processes that draw a command's figures, and get ready for that while it imports JAX.

Importing matplotlib and loading its fonts is a quarter of a report's time, and needs no result. The
processes are forked, since fresh ones would import NumPy and this package all over again.
"""

import multiprocessing
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from queue import SimpleQueue
from threading import Thread

from dipole_infer._support import progress
from dipole_infer._support.threads import serial_blas, usable_cores
from dipole_infer.report import gallery
from dipole_infer.report.gallery import Images, Painter
from dipole_infer.results.fit import FitData
from dipole_infer.results.summary import Summary

_PATIENCE = 0.1  # seconds for idle painters to leave. One that is still warming up is killed.


def _warm_up() -> None:
    # corner imports ArviZ if it can, which takes seconds. Nothing in this process uses it.
    sys.modules["arviz"] = None  # type: ignore[assignment]
    import contourpy  # noqa: F401
    import corner  # noqa: F401

    from dipole_infer.report import style
    from dipole_infer.report.parameters import SPEED_LABEL

    for name in gallery.PLOTS:
        gallery.drawing_function(name)
    Summary.model_rebuild()
    with style.journal():
        figure = style.sized_figure(1, 1)
        figure.text(0, 0, SPEED_LABEL + r"$\hat{v}_\mathcal{M}$")
    style.figure_bytes(figure, "png")


def _serve(connection: Connection) -> None:
    """Draw what is asked for, until the command closes its end or dies."""
    # On any failure the command draws the figure itself, and so reports what went wrong.
    with suppress(Exception), connection, serial_blas():
        fit, kinds = connection.recv()
        while True:
            connection.send(gallery.render(fit, connection.recv(), kinds))


def _start(first: Connection, second: Connection, inherited: list[Connection]) -> None:
    """Warm up once, on the one idle core, and only then become two painters."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for connection in inherited:
        connection.close()
    with suppress(Exception):
        _warm_up()
        twin = _fork(_serve, second)
        second.close()
        _serve(first)
        twin.join()


def _fork(work: Callable[..., None], *arguments: object) -> BaseProcess:
    process = multiprocessing.get_context("fork").Process(target=work, args=arguments)
    # Python warns of a fork beside any thread. Those of BLAS are idle, and it restarts them.
    with warnings.catch_warnings(action="ignore"):
        process.start()
    return process


def _paint(
    connections: list[Connection], fit: FitData, kinds: tuple[str, ...]
) -> Callable[[], Images]:
    names = gallery.figure_names(fit)
    waiting, images = SimpleQueue[str](), Images()
    for name in names:
        waiting.put(name)

    def keep_busy(connection: Connection) -> None:
        # This ends when no figure is left, the painter dies, or Ctrl-C closes the connection.
        with suppress(Exception):
            connection.send((fit, kinds))
            while True:
                connection.send(waiting.get_nowait())
                images.update(connection.recv())

    threads = [Thread(target=keep_busy, args=[c], daemon=True) for c in connections]
    for thread in threads:
        thread.start()

    def finish() -> Images:
        with progress.task("Drawing figures"):
            for thread in threads:
                thread.join()
            for name in names:
                if f"{name}.{kinds[0]}" not in images:
                    images.update(gallery.render(fit, name, kinds))
        return images

    return finish


@contextmanager
def painters() -> Iterator[Painter]:
    """Yield a `Painter` for one fit. It works in this process wherever a fork is not safe."""
    if sys.platform != "linux" or "jax" in sys.modules or usable_cores() < 2:
        yield gallery.paint_here
        return
    (ours, first), (also_ours, second) = multiprocessing.Pipe(), multiprocessing.Pipe()
    process = None
    try:
        with first, second, suppress(OSError):
            process = _fork(_start, first, second, [ours, also_ours])
        yield partial(_paint, [ours, also_ours])
    finally:
        ours.close()
        also_ours.close()
        if process is not None:
            process.join(_PATIENCE)
            process.kill()
            process.join()
