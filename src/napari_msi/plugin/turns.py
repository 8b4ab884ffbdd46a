"""Work that only the GUI thread may do, in steps between which the window answers."""

from __future__ import annotations

import time
from collections.abc import Callable, Generator
from typing import Any

from qtpy.QtCore import QCoreApplication, QEvent, QObject, QTimer
from qtpy.QtWidgets import QOpenGLWidget, QWidget

_PAUSE_MS = 5
_SLOW_SECONDS = 0.05


def call_later(owner: QObject, milliseconds: int, action: Callable[[], object]) -> None:
    """Unless the owner is gone by then."""
    timer = QTimer(owner)
    timer.setSingleShot(True)
    timer.timeout.connect(lambda: action())
    timer.timeout.connect(timer.deleteLater)
    timer.start(milliseconds)


class Turns:
    """Runs a generator from its `step`, and resumes it wherever it yields."""

    _last_step = 0.0  # when any one ended: two that fall due together would make one long stall

    def __init__(
        self,
        owner: QWidget,
        steps: Generator[None, None, Any],
        on_end: Callable[[Any], None] = lambda _: None,
    ) -> None:
        self._owner, self._steps, self._on_end = owner, steps, on_end
        self._has_ended = False
        self._timer = QTimer(owner)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(lambda: self.step_soon())  # Qt keeps a lambda's self alive

    def step_soon(self) -> None:
        holds = self._owner.window().children()
        is_undrawn = any(isinstance(hold, HeldPaint) and hold.is_holding for hold in holds)
        if is_undrawn or time.monotonic() - Turns._last_step < _PAUSE_MS / 1000:
            self._timer.start(4 * _PAUSE_MS)
        else:
            self.step()

    def step(self) -> None:
        value, start = None, time.monotonic()
        try:
            self._has_ended = True  # also if it raises
            next(self._steps)
            self._has_ended = False
        except StopIteration as stop:
            value = stop.value
        finally:
            Turns._last_step = time.monotonic()
            if Turns._last_step - start > _SLOW_SECONDS:
                HeldPaint(self._owner.window(), rehearses=True)
            if self._has_ended:
                self._timer.stop()
                self._timer.deleteLater()
                self._on_end(value)
            else:
                self._timer.start(4 * _PAUSE_MS)

    def finish(self) -> None:
        while not self._has_ended:
            self.step()


class HeldPaint(QObject):
    """Qt paints what a step changed before it looks for input. This gives that its own turn."""

    def __init__(
        self, window: Any, goes_on: Callable[[], bool] = lambda: False, *, rehearses: bool = False
    ) -> None:
        super().__init__(window)
        self._goes_on, self._rehearses, self.is_holding = goes_on, rehearses, True
        window.installEventFilter(self)
        call_later(self, _PAUSE_MS, self._release)

    def eventFilter(self, _: Any, event: Any) -> bool:
        return bool(event.type() == QEvent.Type.UpdateRequest)

    def _release(self) -> None:
        if self._goes_on():
            call_later(self, _PAUSE_MS, self._release)
            return
        window: Any = self.parent()
        if self._rehearses:  # off the screen, so that new shaders are built in a turn of their own
            self._rehearses = False
            for canvas in window.findChildren(QOpenGLWidget):
                if canvas.isVisible():
                    canvas.grabFramebuffer()
            call_later(self, _PAUSE_MS, self._release)
            return
        window.removeEventFilter(self)
        self.is_holding = False
        self.deleteLater()
        QCoreApplication.sendEvent(window, QEvent(QEvent.Type.UpdateRequest))
        Turns._last_step = time.monotonic()
