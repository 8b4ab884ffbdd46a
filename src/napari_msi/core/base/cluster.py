"""Running tasks on a Dask cluster when a client is active, and here otherwise."""

from __future__ import annotations

import contextlib
import pickle
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, TypeVar

from napari_msi.core.base.errors import InputError, doubts_sent_to, warn
from napari_msi.core.base.progress import SILENT, Progress

Result = TypeVar("Result")

_inside_task = ContextVar("inside_task", default=False)


def active_client() -> Any:
    """Dask is never imported for this: whoever made a client has done so."""
    if "distributed" not in sys.modules or _inside_task.get():
        return None
    try:
        client = sys.modules["distributed"].default_client()
    except ValueError:
        return None
    return client if client.status == "running" else None


@contextlib.contextmanager
def connected(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    from distributed import Client

    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, or leave it "
            "out to work on this machine."
        ) from None
    with client:
        yield


def map_tasks(
    work: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], progress: Progress, stage: str
) -> Iterator[Result]:
    """Yield `work(*task, progress)` in order. Here, each task spreads over threads by itself."""
    client = active_client()
    if client is None:
        for task, report in zip(tasks, progress.split(len(tasks)), strict=True):
            report(0, stage)
            yield work(*task, report)
        return
    from distributed import KilledWorker, wait

    running: deque[Any] = deque()
    try:
        for done in range(len(tasks)):
            threads = sum(client.nthreads().values())
            for task in tasks[done + len(running) : done + 2 * threads + 1]:
                # As bytes, so that the scheduler never opens a file and an error is the task's own.
                running.append(client.submit(_run, pickle.dumps((work, task)), pure=False))
            while True:
                progress(
                    done / len(tasks), stage if threads else "Waiting for the cluster's workers"
                )
                with contextlib.suppress(TimeoutError):
                    wait(running[0], timeout=0.3)
                    break
            result, doubts = running.popleft().result()
            for doubt in doubts:
                warn(doubt)
            yield result
    except KilledWorker as error:
        raise InputError(
            f"The cluster's workers keep dying at: {stage}. Give each more memory."
        ) from error
    finally:
        client.cancel(list(running))


def _run(packed: bytes) -> tuple[Any, list[str]]:
    doubts: list[str] = []
    token = _inside_task.set(True)
    try:
        with doubts_sent_to(doubts.append):
            try:
                work, task = pickle.loads(packed)
            except InputError as error:
                raise InputError(
                    f"On a worker: {error} Workers need the files under the same paths."
                ) from None
            return work(*task, SILENT), doubts
    finally:
        _inside_task.reset(token)
