"""A panel's one running job: its progress, its Cancel button and its messages."""

import time
from collections.abc import Callable, Generator, Sequence
from typing import TypeVar

from qtpy.QtCore import QSize, Qt, Signal
from qtpy.QtWidgets import QFrame, QProgressBar, QScrollArea, QSizePolicy, QWidget

from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress
from napari_msi.plugin import messages
from napari_msi.plugin.jobs import Job
from napari_msi.plugin.stepping import Stepper
from napari_msi.plugin.widgets import parts

Drawing = Generator[None, None, str]  # yields between slow steps, and returns a message
T = TypeVar("T")
Outcome = Drawing | str | None
_REFRESH_SECONDS = 0.15  # each refresh repaints the window; a quicker job shows no bar at all
_MOMENT_SECONDS = 0.02
_BAR_PIXELS = 4


class Status(QWidget):
    ended = Signal()  # a job has failed, been cancelled, or been drawn

    def __init__(self, n_lines: int = 3, *, host: "Status | None" = None) -> None:
        """Its height is fixed, or the controls below would move under the mouse.

        With a `host`, it takes no room, and speaks there while that has no job of its own.
        """
        super().__init__()
        self._host = host
        self.notice, self.message, self.note = parts.text(), parts.text(), parts.text()
        self.notice.setStyleSheet("color: #e76300; font-weight: bold;")
        lines = QScrollArea()
        column = parts.arrange(words := QWidget(), self.notice, self.message, self.note)
        column.setSpacing(0)
        column.addStretch()
        words.setStyleSheet("QLabel { padding: 0; margin: 0; }")
        lines.setWidget(words)
        lines.setWidgetResizable(True)
        lines.setFrameShape(QFrame.Shape.NoFrame)
        self.n_lines = n_lines
        self.bar = QProgressBar(self)
        self.bar.setTextVisible(False)
        self.bar.setStyleSheet(f"min-height: {_BAR_PIXELS}px; max-height: {_BAR_PIXELS}px;")
        self.cancel_button = parts.button("Cancel", "Stop this step.", self.cancel)
        layout = parts.arrange(self, lines, self.cancel_button, is_row=True)
        layout.setContentsMargins(0, _BAR_PIXELS + 2, 0, 0)
        layout.setAlignment(self.cancel_button, Qt.AlignmentFlag.AlignTop)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        for widget in (self.notice, self.message, self.note, self.bar, self.cancel_button):
            widget.hide()
        if host is not None:
            QWidget.setParent(self, host)
            self.hide()
        self.caption = ""  # what was said of the last result
        self._error = ""
        self._job: Job | None = None
        self._drawing: Stepper | None = None

    @property
    def is_busy(self) -> bool:
        return self._job is not None or self._drawing is not None

    def sizeHint(self) -> QSize:
        text = self.message.fontMetrics().size(0, "\n" * (self.n_lines - 1) + " ")
        return QSize(100, text.height() + _BAR_PIXELS + 4)

    def minimumSizeHint(self) -> QSize:
        return self.sizeHint()

    def say(self, words: str) -> None:
        before = self.message.text()
        parts.show_text(self.message, words)
        if (host := self._host) and not host.is_busy and (words or host.message.text() == before):
            host.say(words or host.caption)

    def fail(self, words: str) -> None:
        self._error = words
        self.say(words)
        messages.show_error(words)

    def withdraw_error(self) -> None:
        """Remove the last error message, which was about other data or settings."""
        if self._error and self.message.text() == self._error:
            self.say(self.caption)
            messages.withdraw_errors()
        self._error = ""

    def cancel(self) -> None:
        if self._job is not None:
            self._job.cancel()

    def drop(self) -> None:
        """Cancel the job without a word."""
        self.cancel()
        self._job = None
        self._show_running(False)

    def run(
        self,
        work: Callable[[Progress], T],
        done: Callable[[T], Outcome],
        meanwhile: Callable[[], None] | None = None,
    ) -> None:
        """Replace any running job. `done` takes its result, on the GUI thread."""
        self.finish_drawing()
        self.cancel()
        self.withdraw_error()
        last_shown = time.monotonic()

        def watch(job: Job[T]) -> None:
            nonlocal last_shown
            if job is not self._job:
                return
            if job.has_ended:
                self._end(job, done)
            elif time.monotonic() - last_shown > _REFRESH_SECONDS:
                last_shown = time.monotonic()
                self._show_running(True)
                self.bar.setValue(int(100 * job.fraction))
                self.say("\n".join([f"{job.stage}…", *job.warnings]))
                if meanwhile is not None:
                    meanwhile()

        self._job = Job(self, work, watch)

    def wait_a_moment(self) -> None:
        """Wait briefly for the job, so that an instant result is drawn before the next repaint."""
        if self._job is not None:
            self._job.wait(_MOMENT_SECONDS)

    def draw(self, outcome: Outcome, warnings: Sequence[str] = ()) -> None:
        def end(message: str | None) -> None:
            self._drawing = None
            self.caption = "\n".join(filter(None, [message, *warnings]))
            self.say(self.caption)
            self.ended.emit()

        self.finish_drawing()
        if isinstance(outcome, Generator):
            self._drawing = Stepper(self, outcome, end)
            self._drawing.step()
        else:
            end(outcome)

    def finish_drawing(self) -> None:
        if self._drawing is not None:
            self._drawing.finish()

    def _show_running(self, is_running: bool) -> None:
        self.bar.setGeometry(0, 0, self.width(), _BAR_PIXELS)
        for widget in (self.bar, self.cancel_button):
            widget.setVisible(is_running)

    def _end(self, job: Job[T], done: Callable[[T], Outcome]) -> None:
        self._job = None
        self._show_running(False)
        if job.is_cancelled:
            self.say("" if self._host else "Cancelled.")
        elif job.error:
            self.fail(job.error)
        else:
            self.draw(done(job.result), job.warnings)
            return
        self.ended.emit()

    def guarded(self, action: Callable[[], object]) -> Callable[[], None]:
        """The action, with bad input in a form shown as a message."""

        def attempt() -> None:
            try:
                action()
            except InputError as error:
                self.fail(str(error))

        return attempt
