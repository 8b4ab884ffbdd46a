"""The heat map of m/z against mobility, and the mobilogram of the chosen peak."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pyqtgraph as pg
from napari.components import ViewerModel
from qtpy.QtCore import QPointF, QRectF, Qt, Signal
from qtpy.QtWidgets import QGraphicsRectItem

from napari_msi.plugin.widgets.plot import BLUE, Plot

if TYPE_CHECKING:
    from pyqtgraph.GraphicsScene.mouseEvents import MouseClickEvent, MouseDragEvent

    from napari_msi.plugin.mobility_sample import MobilitySample

Range = tuple[float, float]
_TITLE = "1/K0, V·s/cm²"
_GREEN = "#2fb36b"
_SNAP_PIXELS = 8
_FAINT, _MARGIN = (
    0.3,
    0.08,
)  # the view holds the rows that reach this colour, and this much 1/K0 more


class _BoxImage(pg.ImageItem):
    """An image on which a drag draws a box, where it would otherwise move the view."""

    dragged = Signal(QRectF, bool)  # in the plot's units, and whether the drag has ended

    def mouseDragEvent(self, event: MouseDragEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            event.accept()
            corners = map(self.mapToView, (event.buttonDownPos(), event.pos()))
            self.dragged.emit(QRectF(*corners).normalized(), event.isFinish())


class MobilityMap(Plot):
    peak_chosen = Signal(int)
    box_chosen = Signal(object, object)  # the ranges of m/z and of 1/K0

    def __init__(self, viewer: ViewerModel) -> None:
        tooltip = (
            "The mean of a sample of the pixels, on a log scale. Draw a box or click a peak to see "
            "its image. The wheel zooms."
        )
        super().__init__(viewer, "m/z", _TITLE, 170, tooltip)
        self.setMouseEnabled(y=False)
        self._sample: MobilitySample | None = None
        self._peaks = np.zeros((0, 2))
        self.image, self._box = _BoxImage(), QGraphicsRectItem()
        self.image.setColorMap(pg.colormap.get("magma"))
        self._box.setPen(pg.mkPen(_GREEN, width=2))
        for item in (self.image, self._box):
            self.addItem(item, ignoreBounds=True)
        self.disableAutoRange()
        self.image.dragged.connect(self._drag)
        self.getViewBox().sigXRangeChanged.connect(self._bin)
        self.scene().sigMouseClicked.connect(self._clicked_peak)

    def draw_sample(self, sample: MobilitySample | None) -> None:
        self._sample, self._peaks = sample, np.zeros((0, 2))
        self._box.hide()
        self.setVisible(sample is not None)
        self._bin()

    def mark_peaks(self, mz: np.ndarray, mobility: np.ndarray) -> None:
        self._peaks = np.column_stack([mz, mobility])

    def show_box(self, mz: Range, mobility: Range) -> None:
        self._box.setRect(QRectF(QPointF(mz[0], mobility[0]), QPointF(mz[1], mobility[1])))
        self._box.show()

    def _bin(self) -> None:
        """Only what is in view is binned, so that zooming in shows single peaks."""
        if self._sample is not None:
            (low, high), axis = self.viewRange()[0], self._sample.axis
            heat, step = self._sample.heat(low, high), axis[1] - axis[0]
            self.image.setImage(heat, levels=(0, heat.max() or 1), axisOrder="col-major")
            self.image.setRect(QRectF(low, axis[0] - step / 2, high - low, step * len(axis)))
            filled = axis[heat.max(axis=0) >= _FAINT * heat.max()]
            self.setYRange(filled[0] - _MARGIN, filled[-1] + _MARGIN, padding=0)

    def _drag(self, box: QRectF, has_ended: bool) -> None:
        ranges = (box.left(), box.right()), (box.top(), box.bottom())
        self.show_box(*ranges)
        if has_ended and not box.isEmpty():
            self.box_chosen.emit(*ranges)

    def _clicked_peak(self, event: MouseClickEvent) -> None:
        view = self.getViewBox()
        at = view.mapSceneToView(event.scenePos())
        pixels = np.hypot(*((self._peaks - (at.x(), at.y())) / view.viewPixelSize()).T)
        if (pixels <= _SNAP_PIXELS).any():
            self.peak_chosen.emit(int(pixels.argmin()))


class Mobilogram(Plot):
    window_chosen = Signal(float, float)

    def __init__(self, viewer: ViewerModel) -> None:
        tooltip = (
            "The mobilogram of the chosen m/z window, in a sample of the pixels. Drag the green "
            "window or its edge."
        )
        super().__init__(viewer, _TITLE, "intensity", 120, tooltip)
        self.setMouseEnabled(y=False)
        self.setFixedWidth(240)
        self.curve = self.plot(pen=BLUE)
        self.band = pg.LinearRegionItem(pen=_GREEN, brush=(47, 179, 107, 50))
        self.addItem(self.band, ignoreBounds=True)
        self.band.sigRegionChangeFinished.connect(
            lambda: self.window_chosen.emit(*self.band.getRegion())
        )

    def draw_window(self, axis: np.ndarray, intensity: np.ndarray, window: Range) -> None:
        self.curve.setData(axis, intensity)
        self.band.blockSignals(True)
        self.band.setRegion(window)
        self.band.blockSignals(False)
        shown = np.append(axis[intensity > 0.01 * intensity.max()], window)
        self.setXRange(shown.min(), shown.max(), padding=0.2)
        self.show()
