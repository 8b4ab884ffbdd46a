"""Cutting work into chunks, and running them on threads."""

import contextlib
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from typing import TypeVar

import numpy as np

from napari_msi.core.base.progress import SILENT, Progress

Chunk = TypeVar("Chunk")
Result = TypeVar("Result")

_MAX_THREADS = 8  # beyond this, memory bandwidth is the limit
_VALUES_PER_CHUNK = 1 << 21


_is_alone = ContextVar("is_alone", default=False)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """For work that already runs beside other work on every core."""
    token = _is_alone.set(True)
    try:
        yield
    finally:
        _is_alone.reset(token)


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
    if _is_alone.get():
        return 1
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, _MAX_THREADS)


def row_chunks(n_rows: int, n_columns: int, values: int = _VALUES_PER_CHUNK) -> list[slice]:
    """Slices of a table's rows that each hold about `values` numbers."""
    step = max(1, values // max(n_columns, 1))
    return [slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step)]


def spread_sample(n_rows: int, size: int) -> np.ndarray:
    """Sorted rows, one from each of `size` equal runs, so that no part of a section is missed.

    The place in each run is random, because a fixed stride can lock onto the image's width.
    """
    if n_rows <= size:
        return np.arange(n_rows)
    edges = np.linspace(0, n_rows, size + 1).astype(np.int64)
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])


def budget_sample(shape: tuple[int, ...], n_values: int, least_rows: int) -> np.ndarray:
    """A `spread_sample` of a table's rows that holds about `n_values` numbers."""
    return spread_sample(shape[0], max(n_values // shape[1], least_rows))


def map_chunks(
    work: Callable[[Chunk], Result],
    chunks: Sequence[Chunk],
    progress: Progress = SILENT,
    stage: str = "",
) -> Iterator[Result]:
    """Yield `work(chunk)` in order, with only a few chunks in memory at a time.

    Progress is reported on the calling thread, where cancelling stops the remaining chunks.
    """
    threads = thread_count()
    running: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for done in range(len(chunks)):
            progress(done / len(chunks), stage)
            ahead = chunks[done + len(running) : done + 2 * threads]
            running.extend(pool.submit(work, chunk) for chunk in ahead)
            yield running.popleft().result()
        progress(1.0, stage)
    finally:
        pool.shutdown(cancel_futures=True)


def run_chunks(
    work: Callable[[Chunk], object],
    chunks: Sequence[Chunk],
    progress: Progress = SILENT,
    stage: str = "",
) -> None:
    """Like `map_chunks`, for work that writes its own output."""
    deque(map_chunks(work, chunks, progress, stage), maxlen=0)
