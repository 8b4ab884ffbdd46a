"""Run GUI-thread work in short steps, so that the window stays responsive."""

import time
from collections.abc import Callable, Generator
from typing import Generic, TypeVar

from qtpy.QtCore import QObject
from qtpy.QtWidgets import QWidget

from napari_msi.plugin.ownership import new_timer

_PAUSE_MS = 5


def call_later(owner: QObject | None, milliseconds: int, action: Callable[[], object]) -> None:
    """Call the action after a delay, unless the owner was deleted by then."""
    timer = new_timer(owner)
    timer.timeout.connect(lambda: action())
    timer.timeout.connect(timer.deleteLater)
    timer.start(milliseconds)


T = TypeVar("T")


class Stepper(Generic[T]):
    """Runs a generator from its `step`, and resumes it wherever it yields."""

    _last_step = 0.0  # shared by all steppers, so that two steps never run back to back

    def __init__(
        self,
        owner: QWidget | None,
        steps: Generator[None, None, T],
        on_end: Callable[[T | None], None] = lambda _: None,
    ) -> None:
        self._steps, self._on_end = steps, on_end
        self._has_ended = False
        self._timer = new_timer(owner)
        self._timer.timeout.connect(lambda: self.step_soon())  # Qt keeps a lambda's self alive

    def step_soon(self) -> None:
        if time.monotonic() - Stepper._last_step < _PAUSE_MS / 1000:
            self._timer.start(4 * _PAUSE_MS)
        else:
            self.step()

    def step(self) -> None:
        value = None
        try:
            self._has_ended = True  # also if it raises
            next(self._steps)
            self._has_ended = False
        except StopIteration as stop:
            value = stop.value
        finally:
            Stepper._last_step = time.monotonic()
            if self._has_ended:
                self._timer.stop()
                self._timer.deleteLater()
                self._on_end(value)
            else:
                self._timer.start(4 * _PAUSE_MS)

    def finish(self) -> None:
        while not self._has_ended:
            self.step()
