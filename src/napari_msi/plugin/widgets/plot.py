"""Plots in the viewer's theme."""

from __future__ import annotations

import html
from typing import TYPE_CHECKING

import numpy as np
import pyqtgraph as pg
from napari.components import ViewerModel
from napari.utils.theme import get_theme
from qtpy.QtCore import QSize, Signal
from qtpy.QtGui import QPen

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from pyqtgraph.GraphicsScene.mouseEvents import MouseClickEvent

Colour = str | tuple[int, ...] | QPen | None
BLUE, ORANGE = "#3f90da", "#e76300"


class Plot(pg.PlotWidget):
    clicked_at = Signal(float)

    def __init__(
        self, viewer: ViewerModel, x_label: str, y_label: str, height: int = 140, tooltip: str = ""
    ) -> None:
        super().__init__(enableMenu=False)
        self.setToolTip(tooltip)
        self._viewer, self._height = viewer, height
        self.setMinimumHeight(height)
        self.getPlotItem().layout.setContentsMargins(0, 7, 6, 3)  # or the end labels are cut
        for side, label in (("bottom", x_label), ("left", y_label)):
            self.setLabel(side, html.escape(label))
            self.getAxis(side).enableAutoSIPrefix(False)
        self.scene().sigMouseClicked.connect(self._clicked)
        viewer.events.theme.connect(self._follow_theme)
        self._follow_theme()
        self.hide()

    def sizeHint(self) -> QSize:
        return QSize(240, self._height)

    def draw(
        self,
        x: ArrayLike,
        y: ArrayLike,
        colour: Colour = BLUE,
        *,
        keep: bool = False,
        **style: str | int | np.ndarray,
    ) -> pg.PlotDataItem:
        if not keep:
            self.clear()
        self.show()
        return self.plot(np.asarray(x, float), np.asarray(y, float), **{"pen": colour} | style)

    def draw_spectrum(
        self, mz: ArrayLike, heights: ArrayLike, colour: Colour = BLUE, *, keep: bool = False
    ) -> None:
        """Peaks as sticks."""
        ends = np.column_stack([np.zeros(np.size(mz)), heights]).ravel()
        self.draw(np.repeat(np.asarray(mz), 2), ends, colour, keep=keep, connect="pairs")

    def draw_points(self, points: np.ndarray, colours: np.ndarray, size: int) -> None:
        """Points × 2, with RGBA bytes. Equal colours share a brush, which draws far quicker."""
        distinct, which = np.unique(np.asarray(colours, np.uint8) | 15, axis=0, return_inverse=True)
        brushes = np.array([pg.mkBrush(*colour) for colour in distinct.tolist()], object)
        self.clear()
        self.addItem(pg.ScatterPlotItem(pos=points, brush=brushes[which], pen=None, size=size))
        self.show()

    def mark(self, x: float) -> None:
        self.addItem(pg.InfiniteLine(x, pen=ORANGE))

    def _clicked(self, event: MouseClickEvent) -> None:
        view = self.getViewBox()
        if view.sceneBoundingRect().contains(event.scenePos()):
            self.clicked_at.emit(view.mapSceneToView(event.scenePos()).x())

    def _follow_theme(self) -> None:
        theme = get_theme(self._viewer.theme)
        self.setBackground(theme.background.as_hex("long"))
        for side in ("bottom", "left"):
            self.getAxis(side).setPen(theme.text.as_hex("long"))
            self.getAxis(side).setTextPen(theme.text.as_hex("long"))
