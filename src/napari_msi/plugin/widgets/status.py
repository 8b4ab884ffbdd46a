"""A panel's one running job: its progress, its Cancel button and its messages."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qtpy.QtWidgets import QProgressBar, QVBoxLayout, QWidget

from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress
from napari_msi.plugin import messages
from napari_msi.plugin.jobs import Job
from napari_msi.plugin.widgets import parts


class Status(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.message = parts.text()
        self.bar = QProgressBar()
        self.cancel_button = parts.button("Cancel", "Stop this step.", self.cancel)
        self._running = parts.row(self.bar, self.cancel_button)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._running)
        layout.addWidget(self.message)
        self._running.hide()
        self.message.hide()
        self._job: Job | None = None

    @property
    def is_busy(self) -> bool:
        return self._job is not None

    def say(self, words: str) -> None:
        self.message.setText(words)
        self.message.setVisible(bool(words))

    def fail(self, words: str) -> None:
        self.say(words)
        messages.show_error(words)

    def cancel(self) -> None:
        if self._job is not None:
            self._job.cancel()

    def run(
        self,
        work: Callable[[Progress], Any],
        done: Callable[[Any], str | None],
        meanwhile: Callable[[], None] | None = None,
    ) -> None:
        """Replace any running job. `done` takes its result and may give a message."""
        self.cancel()
        doubts: list[str] = []

        def watch(job: Job) -> None:
            if job is not self._job:
                return
            while job.doubts:
                doubts.append(job.doubts.popleft())
                messages.show_doubt(doubts[-1])
            if not job.has_ended:
                self.bar.setValue(int(100 * job.fraction))
                self.say("\n".join([f"{job.stage}…", *doubts]))
                if meanwhile is not None:
                    meanwhile()
                return
            self._job = None
            self._running.hide()
            if job.is_cancelled:
                self.say("Cancelled.")
            elif job.error:
                self.fail(job.error)
            else:
                self.say("\n".join(filter(None, [done(job.result), *doubts])))

        self.bar.setValue(0)
        self._running.show()
        self._job = Job(self, work, watch)

    def guarded(self, action: Callable[[], None]) -> Callable[[], None]:
        """The action, with bad input in a form shown as a message."""

        def attempt() -> None:
            try:
                action()
            except InputError as error:
                self.fail(str(error))

        return attempt
