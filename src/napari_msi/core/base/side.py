"""A second process, in which a command trains the VAE and draws figures, while it goes on itself.

Threads would not help: both jobs hold Python's lock much of the time. Only the commands start it,
since a new process would run a user's script again.
"""

import contextlib
import functools
import multiprocessing
import os
import pkgutil
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from importlib import import_module
from typing import Any

from napari_msi.core.base.errors import InputWarning
from napari_msi.core.base.parallel import is_done, thread_count
from napari_msi.core.base.progress import SILENT, Progress

TRAINING = "napari_msi.core.methods.vae.training"
DRAWING = "napari_msi.core.plotting.png"
_MOST_WAITING = 4  # calls; with more, it is quicker to make the next one here

_pools: dict[str, ProcessPoolExecutor] = {}
_waiting: set[Future[Any]] = set()


@contextlib.contextmanager
def process(*modules: str) -> Iterator[None]:
    """Start a process that loads the modules at once. None is started on a single core."""
    others = set(multiprocessing.active_children())
    with contextlib.suppress(OSError):
        if thread_count() > 1:
            pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
            pool.submit(_begin, modules)
            _pools.update(dict.fromkeys(modules, pool))
    children = set(multiprocessing.active_children()) - others
    try:
        yield
    finally:
        for child in children:
            child.kill()
        for module in _pools.keys() & modules:
            _pools.pop(module).shutdown(cancel_futures=True)


def has_process(module: str) -> bool:
    return module in _pools


def start(function: str, *arguments: object, progress: Progress, stage: str) -> Callable[[], Any]:
    """Call `module:function` in the module's process. What is returned awaits the result.

    If there is no process, or it is busy, or the call fails or warns there, it is made here.
    Errors and warnings are therefore always raised in this process.
    """
    running = None
    if len(_waiting) < _MOST_WAITING:
        with contextlib.suppress(KeyError, RuntimeError):  # the latter if the process has died
            running = _pools[function.partition(":")[0]].submit(_call_there, function, arguments)
    if running is None:
        found = _call(function, arguments, progress)
        return lambda: found
    _waiting.add(running)
    running.add_done_callback(_waiting.discard)

    @functools.cache
    def result() -> object:
        while not is_done(running):
            progress(0, stage)
        return _call(function, arguments, progress) if running.exception() else running.result()

    return result


def _call_there(function: str, arguments: tuple[object, ...]) -> object:
    with warnings.catch_warnings(action="error", category=InputWarning):
        return _call(function, arguments, SILENT)


def _call(function: str, arguments: tuple[object, ...], progress: Progress) -> object:
    return pkgutil.resolve_name(function)(*arguments, progress=progress)


def _begin(modules: tuple[str, ...]) -> None:
    def end_with_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    for stream in (1, 2):  # neither a library's remarks nor Ctrl+C's traceback are for the user
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    for module in modules:
        import_module(module)
