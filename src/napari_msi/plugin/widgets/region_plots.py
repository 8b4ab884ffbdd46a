"""Plots with a row for each region: their tree, their markers' heat map, and box plots."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QPointF, QRectF, Signal
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QWidget

from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.ion_choice import IonChoice
from napari_msi.plugin.widgets.plot import ORANGE, Plot
from napari_msi.plugin.widgets.status import Status

if TYPE_CHECKING:
    from napari.components import ViewerModel
    from pyqtgraph.GraphicsScene.mouseEvents import MouseClickEvent

    from napari_msi.core import Regions
    from napari_msi.core.analysis.regions.overview import Overview
    from napari_msi.core.data.pixels.labels import Labels
    from napari_msi.core.plotting.boxes import Boxes

_ROW_PIXELS, _LEAST_HEIGHT, _LONGEST_KEY = 15, 190, 16


class _RegionRows(Plot):
    region_chosen = Signal(int)

    def __init__(self, viewer: ViewerModel, x_label: str, tooltip: str) -> None:
        super().__init__(viewer, x_label, "", _LEAST_HEIGHT, tooltip)
        self.setMouseEnabled(x=False, y=False)
        self.hideButtons()
        self.invertY()
        self.getAxis("left").setStyle(tickLength=0)
        self.getAxis("bottom").setTicks([])
        self.numbers: list[int] = []
        self._frame = pg.PlotCurveItem(pen=pg.mkPen(ORANGE, width=2))
        self._span = 0.0, 1.0

    def outline(self, region: int) -> None:
        row, (left, right) = self.numbers.index(region), self._span
        rows = row + np.array([-0.5, -0.5, 0.5, 0.5, -0.5])
        self._frame.setData(np.array([left, right, right, left, left]), rows)

    def _start(self, overview: Overview, left: float, right: float) -> None:
        self.clear()
        self.numbers, self._span = list(overview.keys), (left, right)
        _name_rows(self, overview.keys.values())
        self.setRange(xRange=self._span, yRange=(-0.5, len(self.numbers) - 0.5), padding=0.01)
        self._frame.setZValue(1)
        self.addItem(self._frame)
        self.show()

    def _clicked(self, event: MouseClickEvent) -> None:
        row = round(self.getViewBox().mapSceneToView(event.scenePos()).y())
        if 0 <= row < len(self.numbers):
            self.region_chosen.emit(self.numbers[row])
            super()._clicked(event)


class TreePlot(_RegionRows):
    def __init__(self, viewer: ViewerModel) -> None:
        tooltip = "Regions that join further to the left are more alike. Click one to select it."
        super().__init__(viewer, "difference", tooltip)

    def draw_tree(self, overview: Overview) -> None:
        top = overview.lines[..., 0].max(initial=0) or 1
        self._start(overview, -0.05 * top, 1.03 * top)
        x, y = overview.lines.reshape(-1, 2).T
        self.draw(x, y, "#94a4a2", keep=True, connect=np.arange(len(x)) % 4 != 3)
        rows, brushes = (
            np.arange(len(overview.keys)),
            [pg.mkBrush(*c) for c in overview.colours.tolist()],
        )
        self.addItem(
            pg.ScatterPlotItem(0 * rows, rows, brush=brushes, symbol="s", size=12, pen=None)
        )


class HeatPlot(_RegionRows):
    ion_chosen = Signal(float)

    def __init__(self, viewer: ViewerModel) -> None:
        tooltip = (
            "Each column is a top marker, and yellow is its highest mean. Click a cell to select "
            "the region and see the ion's image."
        )
        super().__init__(viewer, "top markers", tooltip)
        self._mz: list[float] = []
        self.clicked_at.connect(self._choose_ion)
        self.scene().sigMouseMoved.connect(self._name_ion)

    def draw_heat(self, overview: Overview) -> None:
        (n_rows, n_columns), self._mz = overview.heat.shape, list(overview.heat.columns)
        self._start(overview, -0.5, n_columns - 0.5)
        image = pg.ImageItem(overview.heat.to_numpy(), axisOrder="row-major", levels=(0, 1))
        image.setColorMap(pg.colormap.get("viridis"))
        image.setRect(QRectF(-0.5, -0.5, n_columns, n_rows))
        self.addItem(image)

    def _choose_ion(self, x: float) -> None:
        if 0 <= round(x) < len(self._mz):
            self.ion_chosen.emit(self._mz[round(x)])

    def _name_ion(self, position: QPointF) -> None:
        """The columns are too narrow for their m/z, so the axis names the one under the pointer."""
        column = round(self.getViewBox().mapSceneToView(position).x())
        is_on_one = 0 <= column < len(self._mz)
        self.setLabel("bottom", f"m/z {self._mz[column]:.4f}" if is_on_one else "top markers")


class IonBoxes(QWidget):
    """One ion's pixels in each region, or in the selected region of each sample."""

    def __init__(self, viewer: ViewerModel, host: Status) -> None:
        super().__init__()
        self.status = Status(host=host)
        self.ion = IonChoice("The ion to plot.", self._draw)
        self.by = parts.Choice("A box for each region, or for each sample of a study.", self._draw)
        self.by.addItems(["by region", "this region, by sample"])
        tooltip = "Pixels: a box has their median and quartiles, and its line spans 5 to 95 %."
        self.plot = Plot(viewer, "", "", _LEAST_HEIGHT, tooltip)
        self.plot.setMouseEnabled(False, False)
        self.plot.hideButtons()
        self.plot.invertY()
        parts.arrange(self, parts.row(self.ion, self.by), self.plot)
        self.boxes: Boxes | None = None
        self._shown: tuple[Regions, int] | None = None

    def show_ion(self, regions: Regions, selected: int, mz: float) -> None:
        self._shown = regions, selected
        self.ion.offer_ions(regions.features, mz)
        self._draw()

    def showEvent(self, event: QShowEvent | None) -> None:
        super().showEvent(event)
        self._draw()

    def _draw(self) -> None:
        from napari_msi.core.plotting.boxes import Boxes

        if self._shown is not None and self.isVisible() and (mz := self.ion.mz) is not None:
            regions, selected = self._shown
            by: list[Labels] = [regions]
            if self.by.currentIndex():
                by = ["section", regions.labels == selected]
            self.status.run(lambda _: Boxes.of(regions.features, mz, by), self._show)

    def _show(self, boxes: Boxes) -> None:
        self.boxes, rows, half = boxes, boxes.places, boxes.width / 2
        low, first, middle, third, high = boxes.levels.T
        pen = self.plot.getAxis("left").pen()
        self.plot.draw(np.c_[low, high].ravel(), rows.repeat(2), pen, connect="pairs")
        brushes = [pg.mkBrush(*colour) for colour in boxes.colours.tolist()]
        self.plot.addItem(
            pg.BarGraphItem(
                x0=first, x1=third, y=rows, height=boxes.width, brushes=brushes, pen=pen
            )
        )
        ends = np.c_[rows - half, rows + half].ravel()
        self.plot.draw(middle.repeat(2), ends, pen, keep=True, connect="pairs")
        _name_rows(self.plot, boxes.groups)
        self.plot.setLabel("bottom", boxes.unit)
        self.plot.setRange(
            xRange=(min(low.min(), 0), high.max()), yRange=(-0.5, len(boxes.groups) - 0.5)
        )


def _name_rows(plot: Plot, names: Iterable[str]) -> None:
    keys = [name if len(name) <= _LONGEST_KEY else f"{name[:_LONGEST_KEY]}…" for name in names]
    plot.getAxis("left").setTicks([list(enumerate(keys))])
    plot.getAxis("left").setWidth(14 + max(map(plot.fontMetrics().horizontalAdvance, keys)))
    plot.setMinimumHeight(max(_ROW_PIXELS * len(keys) + 40, _LEAST_HEIGHT))
