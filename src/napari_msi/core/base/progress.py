"""Progress reports, through which a caller can also cancel."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

ProgressCallback = Callable[[float, str], object]
"""Called with the fraction done and the current stage. Raising from it cancels the work."""


@dataclass(frozen=True)
class Progress:
    """A callback that may be absent, and that can hand a share of its range to a sub-task."""

    callback: ProgressCallback | None = None
    start: float = 0.0
    stop: float = 1.0

    def __call__(self, fraction: float, stage: str) -> None:
        if self.callback is not None:
            self.callback(self.start + (self.stop - self.start) * min(fraction, 1.0), stage)

    def part(self, start: float, stop: float) -> Progress:
        return Progress(self, start, stop)

    def split(self, n_parts: int) -> list[Progress]:
        return [self.part(i / n_parts, (i + 1) / n_parts) for i in range(n_parts)]


SILENT = Progress()
