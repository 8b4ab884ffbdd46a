"""The mean spectrum, with its peaks, a window to drag, and one pixel's spectrum over it."""

import html
from collections.abc import Callable

import numpy as np
import pyqtgraph as pg
from napari.components import ViewerModel
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QKeyEvent

from napari_msi.plugin.widgets.plot import BLUE, ORANGE, Plot

_SNAP_PIXELS = 8
_GREY, _MOST_LABELS = "#8a8f98", 12
_HEADROOM_PIXELS = 42  # over the tallest peak, for its label and the legend


class SpectrumPlot(Plot):
    peak_chosen = Signal(int)
    window_chosen = Signal(float, float)

    def __init__(self, viewer: ViewerModel, name_at: Callable[[float], str]) -> None:
        super().__init__(
            viewer,
            "m/z",
            "intensity",
            120,
            "Click a peak, or drag the green window or its edge. Arrow keys step through the "
            "peaks; the wheel zooms.",
        )
        self.setMouseEnabled(y=False)
        self.peaks, self._heights, self._is_profile = np.zeros(0), np.zeros(0), False
        self._mean, self.pixel = pg.PlotDataItem(pen=BLUE), pg.PlotDataItem(pen=ORANGE)
        self._dots = pg.ScatterPlotItem(
            pen=None, brush="#bd1f01", size=5, hoverable=True, tip=self.tip
        )
        self._name_at = name_at
        self.band = pg.LinearRegionItem(pen="#2fb36b", brush=(47, 179, 107, 50))
        self.wanted = 0.0, 0.0  # the band follows only once the image is drawn
        self.isomer: int | None = None  # the peak on show, if its window may hold others
        self.band.sigRegionChangeFinished.connect(
            lambda: self.window_chosen.emit(*self.band.getRegion())
        )
        for item in (self.pixel, self._mean, self._dots):
            self.addItem(item)
        self.addItem(self.band, ignoreBounds=True)
        for curve in (self._mean, self.pixel):
            curve.setDownsampling(auto=True, method="peak")
            curve.setClipToView(True)
        self.legend = self.addLegend(offset=(-5, 1), colCount=3, labelTextColor=_GREY)
        self.legend.layout.setContentsMargins(0, 0, 0, 0)
        self.labels = [pg.TextItem(color=_GREY, anchor=(0.5, 1)) for _ in range(_MOST_LABELS)]
        for label in self.labels:
            self.addItem(label, ignoreBounds=True)
        self.getViewBox().sigXRangeChanged.connect(self._fit)
        self.getViewBox().sigResized.connect(self._fit)
        self.clicked_at.connect(self._clicked_peak)

    def tip(self, x: float, y: float, data: object) -> str:
        """Qt guesses whether a tooltip is markup, so it is declared to be, and escaped."""
        return f"<nobr>m/z {x:.4f} {html.escape(self._name_at(x))}</nobr>"

    def draw_mean(
        self, mz: np.ndarray, intensity: np.ndarray, is_profile: bool, title: str
    ) -> None:
        self._is_profile, self.peaks, self._heights = is_profile, np.zeros(0), np.zeros(0)
        self.show_window(0, 0)
        self.pixel.setData([], [])
        self.legend.clear()
        self.legend.addItem(self._mean, title)
        self.legend.addItem(self._dots, "picked peaks")
        self._dots.clear()
        self._trace(self._mean, mz, intensity, is_profile)
        if len(mz):
            self.setXRange(mz[0], mz[-1])
        self.show()

    def draw_pixel(
        self, mz: np.ndarray, intensity: np.ndarray, title: str, *, is_peaks: bool
    ) -> None:
        self._trace(self.pixel, mz, intensity, self._is_profile and not is_peaks)
        self.legend.removeItem(self.pixel)
        self.legend.addItem(self.pixel, title)

    def mark_peaks(self, mz: np.ndarray, heights: np.ndarray) -> None:
        self.peaks, self._heights = mz, heights
        shown = np.argsort(-heights)[:3000]
        self._dots.setData(mz[shown], heights[shown])
        self._fit()

    def show_window(self, low: float, high: float) -> None:
        self.wanted = low, high
        self.band.blockSignals(True)
        self.band.setRegion((low, high))
        self.band.blockSignals(False)
        left, right = self.viewRange()[0]
        if high and not left < low < right:
            self.setXRange(low - (right - left) / 2, low + (right - left) / 2, padding=0)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        low, high = self.wanted
        if event.key() == Qt.Key.Key_Right:
            peak = int(np.searchsorted(self.peaks, high, "right"))
            peak = peak if self.isomer is None else self.isomer + 1
        elif event.key() == Qt.Key.Key_Left:
            peak = int(np.searchsorted(self.peaks, low)) - 1
            peak = peak if self.isomer is None else self.isomer - 1
        else:
            super().keyPressEvent(event)
            return
        if 0 <= peak < len(self.peaks):
            self.peak_chosen.emit(peak)

    def _trace(
        self, curve: pg.PlotDataItem, mz: np.ndarray, intensity: np.ndarray, is_profile: bool
    ) -> None:
        if not is_profile:  # sticks, drawn as one line so that they can be thinned
            mz, intensity = np.repeat(mz, 3), np.outer(intensity, [0, 1, 0]).ravel()
        curve.setData(mz, intensity)
        self._fit()

    def _fit(self) -> None:
        """Scale the height to what is in view, and label the tallest peaks that have room."""
        view, (left, right) = self.getViewBox(), self.viewRange()[0]
        curves = [one.getOriginalDataset() for one in (self._mean, self.pixel)]
        seen = np.concatenate(
            [[0], *(y[(left <= x) & (x <= right)] for x, y in curves if x is not None)]
        )
        stretch = 1 / max(1 - _HEADROOM_PIXELS / max(view.height(), 1), 0.5)
        self.setYRange(seen.min(), stretch * seen.max() or 1, padding=0.02)
        room = (
            self.fontMetrics().horizontalAdvance("0000.0000 ")
            * (right - left)
            / max(view.width(), 1)
        )
        is_free = (left + room / 2 < self.peaks) & (self.peaks < right - room / 2)
        for label in self.labels:
            label.hide()
            if is_free.any():
                peak = np.where(is_free, self._heights, -np.inf).argmax()
                is_under = np.abs(self.peaks - self.peaks[peak]) < room / 2
                label.setVisible(bool(self._heights[is_under].max() <= self._heights[peak]))
                label.setText(f"{self.peaks[peak]:.4f}")
                label.setPos(self.peaks[peak], self._heights[peak])
                is_free &= np.abs(self.peaks - self.peaks[peak]) > room

    def _clicked_peak(self, mz: float) -> None:
        """The tallest peak under the pointer; away from any, the window moves there."""
        near = np.flatnonzero(
            np.abs(self.peaks - mz) <= _SNAP_PIXELS * self.getViewBox().viewPixelSize()[0]
        )
        if len(near):
            self.peak_chosen.emit(int(near[self._heights[near].argmax()]))
        elif mz > 0:
            half = np.ptp(self.band.getRegion()) / 2
            self.window_chosen.emit(mz - half, mz + half)
