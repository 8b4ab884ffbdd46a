"""A scatter plot of two latent axes, with lasso selection."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pyqtgraph as pg
from napari.components import ViewerModel
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QMouseEvent

from napari_msi.core.base.chunks import spread_sample
from napari_msi.plugin.widgets.plot import ORANGE, Plot

if TYPE_CHECKING:
    from napari_msi.core import Embedding

_MOST_POINTS = 3000


class Scatter(Plot):
    """Dragging draws a lasso. `positions` holds every pixel, though only a sample is drawn."""

    lassoed = Signal(object)

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(viewer, "", "", 210, "Drag round points to light up their pixels.")
        self.positions = np.zeros((0, 2))
        self.lit = pg.ScatterPlotItem(pen=None, brush="#33ffff", size=4)
        self._lasso, self._path = pg.PlotCurveItem(pen=ORANGE), list[tuple[float, float]]()

    def draw_embedding(self, embedding: Embedding, axes: tuple[int, int]) -> None:
        from napari_msi.core.analysis.embedding.result import pixel_colours

        self.positions = embedding.scores[:, list(axes)]
        rows = spread_sample(len(self.positions), _MOST_POINTS)
        rgb = np.rint(255 * pixel_colours(embedding, rows))
        self.draw_points(self.positions[rows], np.column_stack([rgb, np.full(len(rows), 255)]), 4)
        self.lit.clear()
        self._lasso.clear()
        self.addItem(self.lit)
        self.addItem(self._lasso, ignoreBounds=True)

    def light(self, is_selected: np.ndarray) -> None:
        rows = np.flatnonzero(is_selected)
        self.lit.setData(pos=self.positions[rows[spread_sample(len(rows), _MOST_POINTS)]])

    def forget_lasso(self) -> None:
        self._lasso.clear()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self._path = [self._data_at(event)]
        else:
            super().mousePressEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._path:
            self._path.append(self._data_at(event))
            self._lasso.setData(*np.transpose([*self._path, self._path[0]]))
        else:
            super().mouseMoveEvent(event)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        path, self._path = self._path, []
        if len(path) > 2:
            self.lassoed.emit(np.array(path))
        elif not path:
            super().mouseReleaseEvent(event)

    def _data_at(self, event: QMouseEvent) -> tuple[float, float]:
        point = self.getViewBox().mapSceneToView(self.mapToScene(event.pos()))
        return point.x(), point.y()
