"""A rough picture of a section, shown while napari and the numerical libraries load.

It has a process of its own, because napari must be the one to set up Qt in ours.
"""

from __future__ import annotations

import contextlib
import math
import pickle
import subprocess
import sys
import threading
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np

    from napari_msi.core import Section

_MOST_SPECTRA, _MOST_POINTS = 12_000, 20_000_000  # about a tenth of a second of reading
_SIDE = 520


class Splash:
    """One that is not wanted does nothing."""

    def __init__(self, *, is_wanted: bool) -> None:
        command = [sys.executable, "-P", "-m", __name__]
        self._process: subprocess.Popen[bytes] | None = None
        if is_wanted:
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL
            )

    def show(self, section: Section, doing: str) -> None:
        if self._process is not None and (pipe := self._process.stdin) is not None:
            greys = rough_tic(section)
            with contextlib.suppress(OSError):  # it may have found no screen; napari will say so
                pickle.dump((greys.tobytes(), *greys.shape, f"{section.name}: {doing}…"), pipe)
                pipe.flush()

    def close(self) -> None:
        if (process := self._process) is not None:
            self._process = None
            with contextlib.suppress(OSError), process:
                process.kill()


def rough_tic(section: Section) -> np.ndarray:
    """The totals of every few pixels of the first plane, as bytes from black to white."""
    import numpy as np

    from napari_msi.core.data.sections.section import spectra_of

    reader, grid = spectra_of(section).reader, spectra_of(section).grid
    rows = np.full(grid.shape[-2:], -1)
    own = np.flatnonzero(grid.coordinates[:, 2] == grid.coordinates[:, 2].min())
    rows.flat[grid.cells[own] % rows.size] = own
    excess = max(len(own) / _MOST_SPECTRA, reader.counts[own].sum() / _MOST_POINTS)
    rows = rows[:: (step := math.ceil(math.sqrt(excess))), ::step]
    totals = np.zeros(rows.shape)
    totals[rows >= 0] = [reader.spectrum(row)[1].sum(dtype=float) for row in rows[rows >= 0]]
    totals = np.nan_to_num(totals, posinf=0)
    top = np.quantile(totals[totals > 0], 0.99) if (totals > 0).any() else 1
    return (255 * (totals / top).clip(0, 1)).astype(np.uint8)


def _main() -> None:
    import os

    from qtpy.QtCore import Qt
    from qtpy.QtGui import QImage, QPixmap
    from qtpy.QtWidgets import QApplication, QLabel, QVBoxLayout, QWidget

    def end_with_parent() -> None:
        sys.stdin.buffer.read()
        os._exit(0)

    application, window = QApplication([]), QWidget()
    window.setWindowFlags(Qt.WindowType.SplashScreen)
    greys, height, width, caption = pickle.load(sys.stdin.buffer)
    threading.Thread(target=end_with_parent, daemon=True).start()
    image = QImage(greys, width, height, width, QImage.Format.Format_Grayscale8)
    picture, text, layout = QLabel(), QLabel(caption), QVBoxLayout(window)
    picture.setPixmap(
        QPixmap.fromImage(image).scaled(_SIDE, _SIDE, Qt.AspectRatioMode.KeepAspectRatio)
    )
    text.setTextFormat(Qt.TextFormat.PlainText)
    for label in (picture, text):
        layout.addWidget(label, alignment=Qt.AlignmentFlag.AlignCenter)
    window.setStyleSheet("background: black; color: white")
    window.adjustSize()
    if (screen := window.screen()) is not None:
        window.move(screen.availableGeometry().center() - window.rect().center())
    window.show()
    application.exec()


if __name__ == "__main__":
    _main()
