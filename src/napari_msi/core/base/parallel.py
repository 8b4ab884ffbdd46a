"""Running work in parallel: on this computer's threads, or on a Dask cluster."""

import contextlib
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextvars import ContextVar
from threading import Event
from typing import TypeVar

from napari_msi.core.base import cluster
from napari_msi.core.base.progress import SILENT, Progress

Chunk = TypeVar("Chunk")
Result = TypeVar("Result")

_MAX_THREADS = 8  # beyond this, memory bandwidth is the limit
_REPORT_SECONDS = 0.1

_stopped: ContextVar[Event | None] = ContextVar("stopped", default=None)


@contextlib.contextmanager
def steady_rounding() -> Iterator[None]:
    """Linear algebra on one thread, for whatever feeds a search or a training. Also a decorator.

    Its last digits depend on its number of threads, and can decide whether a region is found.
    `map_chunks` uses the other cores, with the same result on any number of them.
    """
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield


def thread_count() -> int:
    if cluster.is_on_worker():  # which runs a task on every core
        return 1
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, _MAX_THREADS)


def map_chunks(
    work: Callable[[Chunk], Result],
    chunks: Sequence[Chunk],
    progress: Progress = SILENT,
    stage: str = "",
) -> Iterator[Result]:
    """Yield `work(chunk)` in order, from threads, with only a few results in memory at a time.

    Progress is reported on the calling thread. Cancelling stops the remaining chunks, and those
    that are running at their next `checkpoint`.
    """
    threads, stopped, running = thread_count(), Event(), deque[Future[Result]]()
    pool = ThreadPoolExecutor(threads, initializer=_stopped.set, initargs=(stopped,))
    try:
        for done in range(len(chunks)):
            progress(done / len(chunks), stage)
            ahead = chunks[done + len(running) : done + 2 * threads]
            running.extend(pool.submit(work, chunk) for chunk in ahead)
            yield awaited(running.popleft(), progress.part(*[done / len(chunks)] * 2), stage)
        progress(1.0, stage)
    finally:
        stopped.set()
        pool.shutdown(cancel_futures=True)


def run_chunks(
    work: Callable[[Chunk], object],
    chunks: Sequence[Chunk],
    progress: Progress = SILENT,
    stage: str = "",
) -> None:
    """Like `map_chunks`, for work that writes its own output."""
    deque(map_chunks(work, chunks, progress, stage), maxlen=0)


def map_tasks(
    work: Callable[..., Result], tasks: Sequence[tuple[object, ...]], progress: Progress, stage: str
) -> Iterator[Result]:
    """Yield `work(*task, progress)` in order, from a cluster's workers if a client is active.

    Otherwise the tasks take turns here, and each spreads over the threads by itself.
    """
    if (client := cluster.active_client()) is not None:
        yield from cluster.map_on(client, work, tasks, progress, stage)
        return
    for task, report in zip(tasks, progress.split(len(tasks)), strict=True):
        report(0, stage)
        yield work(*task, report)


def awaited(future: Future[Result], progress: Progress, stage: str) -> Result:
    """Its result. Progress is reported meanwhile, so that the wait can be cancelled."""
    while not future.done() and wait([future], _REPORT_SECONDS).not_done:
        progress(0, stage)
    return future.result()


def checkpoint(*_: object) -> None:
    """Between the steps of a long chunk. It raises once `map_chunks` has been cancelled."""
    if (stopped := _stopped.get()) is not None and stopped.is_set():
        raise CancelledError
