"""A second process, in which a command trains the VAE while it finds the regions itself.

Threads would not help: training a small network holds Python's lock much of the time. Only
the commands start it, since a new process would run a user's script again.
"""

import contextlib
import multiprocessing
import os
import pkgutil
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from typing import Any

from napari_msi.core.base.parallel import is_done, thread_count
from napari_msi.core.base.progress import SILENT, Progress

TRAINING = "napari_msi.core.methods.vae.training"
_NICENESS = 5  # the command's own work takes longer, so it has priority

_pools: dict[str, ProcessPoolExecutor] = {}
_chores: list[Callable[[], object]] = []


@contextlib.contextmanager
def process(module: str) -> Iterator[None]:
    """Start a process that loads the module at once. None is started on a single core."""
    others = set(multiprocessing.active_children())
    with contextlib.suppress(OSError):
        if thread_count() > 1:
            pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
            pool.submit(_begin, module)
            _pools[module] = pool
    children = set(multiprocessing.active_children()) - others
    try:
        yield
    finally:
        for child in children:
            child.kill()
        if module in _pools:
            _pools.pop(module).shutdown(cancel_futures=True)


def has_process(module: str) -> bool:
    return module in _pools


@contextlib.contextmanager
def meanwhile(*chores: Callable[[], object]) -> Iterator[None]:
    """Name functions to call here while `call` waits for the other process, if it has to."""
    _chores[:0] = chores
    try:
        yield
    finally:
        _chores[:] = [chore for chore in _chores if chore not in chores]


def call(function: str, *arguments: object, progress: Progress, stage: str) -> Any:
    """Call `module:function` in the module's process. If there is none, or it fails, call it here.

    Errors are therefore always raised in this process.
    """
    running = None
    with contextlib.suppress(KeyError, RuntimeError):  # the latter if the process has died
        running = _pools[function.partition(":")[0]].submit(_call, function, arguments, SILENT)
    if running is not None:
        while _chores and not running.done():
            _chores.pop(0)()
        while not is_done(running):
            progress(0, stage)
        if running.exception() is None:
            return running.result()
    return _call(function, arguments, progress)


def _call(function: str, arguments: tuple[object, ...], progress: Progress) -> object:
    return pkgutil.resolve_name(function)(*arguments, progress=progress)


def _begin(module: str) -> None:
    def end_with_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    for stream in (1, 2):  # neither a library's remarks nor Ctrl+C's traceback are for the user
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    if sys.platform != "win32":
        os.nice(_NICENESS)
    import_module(module)
