"""Running tasks of unknown length on threads, with regular progress reports."""

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from threading import Event
from typing import TypeVar

from napari_msi.core.base.chunks import thread_count
from napari_msi.core.base.progress import Progress

Task = TypeVar("Task")
Result = TypeVar("Result")
Checkpoint = Callable[..., None]
"""Called between a task's steps. It raises once the work has been cancelled."""

_REPORT_SECONDS = 0.1


def run_tasks(
    work: Callable[[Task, Checkpoint], Result],
    tasks: Sequence[Task],
    progress: Progress,
    stage: str,
) -> list[Result]:
    """`work(task, checkpoint)` for each task. Unlike `map_chunks`, it reports during a task."""
    stopped = Event()

    def checkpoint(*_: object) -> None:
        if stopped.is_set():
            raise CancelledError

    progress(0, stage)
    pool = ThreadPoolExecutor(thread_count())
    try:
        running, results = [pool.submit(work, task, checkpoint) for task in tasks], []
        for done, future in enumerate(running):
            while wait([future], _REPORT_SECONDS).not_done:
                progress(done / len(tasks), stage)
            results.append(future.result())
            progress((done + 1) / len(tasks), stage)
        return results
    finally:
        stopped.set()
        pool.shutdown(cancel_futures=True)
