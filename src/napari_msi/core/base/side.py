"""Processes that work beside a command's own, each for one module.

Threads would not help: loading libraries and training a small network both hold Python's lock.
These are plain subprocesses, since `multiprocessing` would run the caller's script again. They
have a low priority, because the command's own work is the longest chain.
"""

from __future__ import annotations

import contextlib
import gc
import os
import pickle
import pkgutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from importlib import import_module
from typing import Any

from napari_msi.core.base.parallel import thread_count
from napari_msi.core.base.progress import Progress

TRAINING = "napari_msi.core.methods.vae.training"
_NICENESS = 5
_REPORT_SECONDS = 0.1
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_processes: dict[str, _Process] = {}
_chores: list[Callable[[], object]] = []


class _Process:
    def __init__(self, module: str) -> None:
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)},
            creationflags=getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0),
        )
        self.queue = ThreadPoolExecutor(1)

    def call(self, function: str, arguments: tuple[Any, ...]) -> Any:
        assert self._child.stdin and self._child.stdout
        pickle.dump((function, arguments), self._child.stdin, pickle.HIGHEST_PROTOCOL)
        self._child.stdin.flush()
        return pickle.load(self._child.stdout)

    def stop(self) -> None:
        self._child.kill()
        self.queue.shutdown(cancel_futures=True)
        with contextlib.suppress(OSError), self._child:
            pass  # closes its pipes


@contextlib.contextmanager
def processes(*modules: str) -> Iterator[None]:
    """Each loads its module at once. None is started on a single core."""
    try:
        for module in modules if thread_count() > 1 else ():
            with contextlib.suppress(OSError):
                _processes[module] = _Process(module)
        yield
    finally:
        while _processes:
            _processes.popitem()[1].stop()


def has_process(module: str) -> bool:
    return module in _processes


@contextlib.contextmanager
def meanwhile(*chores: Callable[[], object]) -> Iterator[None]:
    """Work for the time in which this process would wait for another. What is left is done last."""
    _chores[:0] = chores
    try:
        yield
        while any(chore in _chores for chore in chores):
            _chores.pop(0)()
    finally:
        _chores[:] = [chore for chore in _chores if chore not in chores]


class Call:
    """A call of `module:function`, begun at once if the module has a process.

    If it has none, or that fails, the call is made here when its result is wanted. Errors are
    therefore always raised in this process.
    """

    def __init__(self, function: str, *arguments: Any) -> None:
        self._function, self._arguments = function, arguments
        process = _processes.get(function.partition(":")[0])
        self._running = process and process.queue.submit(process.call, function, arguments)

    def result(self, progress: Progress, stage: str) -> Any:
        if running := self._running:
            while _chores and not running.done():
                _chores.pop(0)()
            while not running.done():
                progress(0, stage)
                wait([running], _REPORT_SECONDS)
            if not running.cancelled() and running.exception() is None:
                return running.result()
        return pkgutil.resolve_name(self._function)(*self._arguments, progress=progress)


def _serve(module: str) -> None:
    """Until the pipe is closed, which it also is when the command is killed."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # nothing that a library prints may reach the pipe
    if sys.platform != "win32":
        os.nice(_NICENESS)
    gc.disable()  # loading makes many objects, and little garbage
    import_module(module)
    gc.freeze()
    gc.enable()
    while True:
        function, arguments = pickle.load(sys.stdin.buffer)
        result = pkgutil.resolve_name(function)(*arguments, progress=Progress())
        pickle.dump(result, answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()


if __name__ == "__main__":
    _serve(sys.argv[1])
