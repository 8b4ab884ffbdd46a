"""Work on a thread, watched from the GUI thread.

napari's own workers are not used: they swallow the RuntimeError that torch raises, and they emit
signals at widgets that may be gone. Here the thread only writes to its `Job`, and a timer that
dies with its owner reads it.
"""

from __future__ import annotations

import atexit
import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

from qtpy.QtCore import QObject

from napari_msi.core.base.errors import InputError, warnings_sent_to
from napari_msi.core.base.progress import Progress
from napari_msi.plugin import messages
from napari_msi.plugin.ownership import new_timer

_POLL_MS = 5
_IMPORT_SECONDS = 2
_jobs: set[Job] = set()  # Qt holds no reference to a job, so this does


class Cancelled(Exception):
    """Raised from the progress callback, to unwind the work."""


T = TypeVar("T")


class Job(Generic[T]):
    """Runs `work(progress)` and shows its warnings.

    `on_tick(job)` is called on the GUI thread until the job has ended.
    """

    def __init__(
        self,
        owner: QObject | None,
        work: Callable[[Progress], T],
        on_tick: Callable[[Job[T]], None],
        *,
        must_finish: bool = False,
    ) -> None:
        self.must_finish = must_finish  # even if the window is closed, as a save must
        self.fraction, self.stage = 0.0, "Starting"
        self.warnings: list[str] = []  # those that were shown
        self._new_warnings: deque[str] = deque()
        self.result: T  # set once the work has returned
        self.error: str | None = None
        self.has_ended = False
        self._stop = threading.Event()
        self._on_tick = on_tick
        self._thread = threading.Thread(target=self._run, args=(work,), daemon=not must_finish)
        self._timer = new_timer(owner, is_single_shot=False)
        self._timer.timeout.connect(self._tick)
        self._timer.destroyed.connect(lambda: self._abandon())
        _forget_ended_jobs()
        _jobs.add(self)
        self._timer.start(_POLL_MS)
        self._thread.start()

    @property
    def is_cancelled(self) -> bool:
        return self._stop.is_set()

    def cancel(self) -> None:
        """Ends the job at once for its watcher. The thread stops at its next progress report."""
        self._stop.set()

    def wait(self, seconds: float) -> None:
        """Hold the GUI thread this long at most, and end the job there and then if it is done."""
        self._thread.join(seconds)
        self._tick()

    def _abandon(self) -> None:
        if not self.has_ended:
            self.has_ended = True
            if not self.must_finish:
                self.cancel()

    def _tick(self) -> None:
        self.has_ended = self.is_cancelled or not self._thread.is_alive()
        if self.has_ended:
            self._timer.stop()
            self._timer.deleteLater()
            _forget_ended_jobs()
        while self._new_warnings and not self.is_cancelled:
            self.warnings.append(self._new_warnings.popleft())
            messages.show_warning(self.warnings[-1])
        self._on_tick(self)

    def _report(self, fraction: float, stage: str) -> None:
        if self._stop.is_set():
            raise Cancelled
        self.fraction, self.stage = fraction, stage

    def _run(self, work: Callable[[Progress], T]) -> None:
        try:
            with warnings_sent_to(self._new_warnings.append):
                try:
                    self.result = work(Progress(self._report))
                except ImportError:  # two threads that load one library can find it half loaded
                    time.sleep(_IMPORT_SECONDS)
                    self.result = work(Progress(self._report))
        except Cancelled:
            pass
        except (InputError, OSError) as error:
            self.error = str(error)
        except Exception as error:
            logging.getLogger("napari_msi").exception("A job failed")
            self.error = f"This step failed ({type(error).__name__}: {error})."


def _forget_ended_jobs() -> None:
    _jobs.difference_update([job for job in _jobs if job.has_ended and not job._thread.is_alive()])


@atexit.register
def stop_all_jobs(timeout: float = 10.0) -> None:
    """A thread that is inside compiled code when Python exits can crash the process."""
    jobs = list(_jobs)
    for job in jobs:
        if not job.must_finish:
            job.cancel()
    for job in jobs:
        job._thread.join(None if job.must_finish else timeout)
