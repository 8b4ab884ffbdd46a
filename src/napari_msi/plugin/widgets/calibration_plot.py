"""A calibration curve whose points can be clicked."""

from __future__ import annotations

import html
from typing import TYPE_CHECKING

import numpy as np
import pyqtgraph as pg
from napari.components import ViewerModel
from qtpy.QtCore import Signal

from napari_msi.plugin.widgets.plot import BLUE, ORANGE, Plot

if TYPE_CHECKING:
    from napari_msi.core import Amounts


class CalibrationPlot(Plot):
    spot_chosen = Signal(int)  # its row among the standards

    def __init__(self, viewer: ViewerModel) -> None:
        tooltip = "The shaded range is quantified. A cross is not used, and blanks are at the left."
        super().__init__(viewer, "", "response", 200, tooltip)
        self.dots = pg.ScatterPlotItem(pen=None, size=9)
        self.dots.sigClicked.connect(lambda _, hit, *__: self.spot_chosen.emit(hit[0].data()))
        self.ring = pg.ScatterPlotItem(pen=pg.mkPen(ORANGE, width=2), brush=None, size=16)
        for item in (self.ring, self.dots):  # in the view itself, so that `clear` leaves them
            item.setZValue(100)
            self.getViewBox().addItem(item)

    def draw_calibration(self, found: Amounts) -> None:
        from napari_msi.core.analysis.amounts.present import curve_points

        (x, along, fitted), table = curve_points(found), found.standards
        is_known, y = ~np.isnan(x) & table["response"].notna(), table["response"].to_numpy()
        is_log = bool((y[is_known] > 0).all())
        self.setLogMode(True, is_log)
        self.draw(along, fitted, "#8a8f98")
        ends = np.log10([found.limits["quantification"], found.limits["top"]])
        self.addItem(
            pg.LinearRegionItem(ends, brush=f"{BLUE}28", pen=pg.mkPen(None), movable=False)
        )
        used = table["used"][is_known]
        self.dots.setData(
            np.log10(x[is_known]),
            np.log10(y[is_known]) if is_log else y[is_known],
            data=np.flatnonzero(is_known).tolist(),
            symbol=np.where(used, "o", "x").tolist(),
            brush=[pg.mkBrush(BLUE if one else ORANGE) for one in used],
        )
        self.ring.clear()
        self.setLabel("bottom", html.escape(found.unit))
        self.autoRange()

    def point_out(self, row: int) -> None:
        own = self.dots.data[self.dots.data["data"] == row]
        self.ring.setData(own["x"], own["y"])
