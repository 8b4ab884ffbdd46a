"""Running work in parallel: on this computer's threads, or on a Dask cluster.

Both give `concurrent.futures` futures, and `_in_order` schedules and awaits them alike.
"""

import contextlib
import os
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextvars import ContextVar, copy_context
from functools import lru_cache, partial
from threading import Event
from typing import TYPE_CHECKING, TypeVar

from napari_msi.core.base import cluster
from napari_msi.core.base.progress import SILENT, Progress

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

Chunk = TypeVar("Chunk")
Result = TypeVar("Result")

_MAX_THREADS = 8  # beyond this, memory bandwidth is the limit
_POLL_SECONDS = 0.1

_stopped: ContextVar[Event | None] = ContextVar("stopped", default=None)


@contextlib.contextmanager
def steady_rounding() -> Iterator[None]:
    """Linear algebra on one thread, for whatever feeds a search or a training. Also a decorator.

    Its last digits depend on its number of threads, and can decide whether a region is found.
    `map_chunks` uses the other cores, with the same result on any number of them.
    """
    with single_threaded("blas"):
        yield


def single_threaded(api: str | None = None) -> contextlib.AbstractContextManager[object]:
    """Limit the loaded libraries to one thread: all of them, or those of "blas" or "openmp"."""
    return _libraries(len(sys.modules)).limit(limits=1, user_api=api)


@lru_cache(maxsize=1)
def _libraries(_n_modules: int) -> "ThreadpoolController":
    """Finding them takes long, and only an import adds any."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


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
    threads, stopped = thread_count(), Event()
    pool = ThreadPoolExecutor(threads, initializer=_stopped.set, initargs=(stopped,))

    def poll(done: float) -> int:
        progress(done, stage)
        return 2 * threads

    try:
        for future in _in_order(lambda chunk: pool.submit(work, chunk), chunks, poll):
            yield future.result()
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
        with contextlib.closing(cluster.Pool(client, progress, stage)) as pool:
            yield from map(pool.result, _in_order(partial(pool.submit, work), tasks, pool.poll))
        return
    for task, report in zip(tasks, progress.split(len(tasks)), strict=True):
        report(0, stage)
        yield work(*task, report)


@contextlib.contextmanager
def ahead(work: Callable[[Progress], Result]) -> Iterator[Callable[[Progress], Result]]:
    """Start the work on a thread. What is yielded awaits its result, and reports its progress.

    Leaving the block cancels the work at its next report.
    """
    latest, is_over = list[tuple[float, str]](), Event()

    def note(fraction: float, stage: str) -> None:
        latest[:] = [(fraction, stage)]
        if is_over.is_set():
            raise CancelledError

    def result(progress: Progress) -> Result:
        while not is_done(running):
            if latest:
                progress(*latest[0])
        return running.result()

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(copy_context().run, work, Progress(note))
        try:
            yield result
        finally:
            is_over.set()


def _in_order(
    submit: Callable[[Chunk], Future[Result]], chunks: Sequence[Chunk], poll: Callable[[float], int]
) -> Iterator[Future[Result]]:
    """Each chunk's future, once it is done.

    `poll` is called often with the fraction done, and says how many chunks may be under way.
    """
    running = deque[Future[Result]]()
    for done in range(len(chunks)):
        while True:
            ahead = chunks[done + len(running) : done + poll(done / len(chunks))]
            running.extend(map(submit, ahead))
            if is_done(running[0]):
                break
        yield running.popleft()


def is_done(future: Future[Result]) -> bool:
    """Wait for it only a moment, so that the caller can report progress and be cancelled."""
    return future.done() or not wait([future], _POLL_SECONDS).not_done


def checkpoint(*_: object) -> None:
    """Between the steps of a long chunk. It raises once `map_chunks` has been cancelled."""
    if (stopped := _stopped.get()) is not None and stopped.is_set():
        raise CancelledError
