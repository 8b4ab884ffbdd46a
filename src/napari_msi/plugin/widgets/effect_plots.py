"""A volcano plot, and one ion's subjects by group."""

import html

import numpy as np
import pandas as pd
import pyqtgraph as pg
from napari.components import ViewerModel
from qtpy.QtCore import Signal

from napari_msi.plugin.widgets.plot import BLUE, ORANGE, Plot


class Volcano(Plot):
    ion_chosen = Signal(float)

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(viewer, "", "−log₁₀ q", 160)
        self.setToolTip("An ion for each dot, the significant ones in orange. Click one.")
        self.dots = pg.ScatterPlotItem(pen=None, size=7)
        self.dots.sigClicked.connect(lambda _, points, *__: self.ion_chosen.emit(points[0].data()))
        self.ring = pg.ScatterPlotItem(pen=pg.mkPen(BLUE, width=2), brush=None, size=14)
        self.addItem(self.ring)
        self.addItem(self.dots)

    def draw_ions(self, points: pd.DataFrame, title: str) -> None:
        brushes = np.array([pg.mkBrush("#8a8f98"), pg.mkBrush(ORANGE)], object)
        places, is_up = points[["change", "evidence"]].to_numpy(float), points["significant"]
        self.dots.setData(
            pos=places, brush=brushes[is_up.astype(int)], data=points["signal"].tolist()
        )
        self.ring.clear()
        self.setLabel("bottom", title)
        self.show()

    def point_out(self, mz: float) -> None:
        own = self.dots.data[self.dots.data["data"] == mz]
        self.ring.setData(own["x"], own["y"])


class GroupPlot(Plot):
    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(viewer, "", "mean intensity", 160)
        self.setToolTip("A dot for each subject, or for each section, and a line at their mean.")
        self.setMouseEnabled(False, False)

    def draw_groups(self, values: pd.Series, title: str) -> None:
        self.clear()
        ticks = []
        for place, (group, own) in enumerate(values.groupby(level=0)):
            across = place + (np.linspace(-0.15, 0.15, len(own)) if len(own) > 1 else np.zeros(1))
            self.draw(across, own, None, keep=True, symbol="o", symbolSize=7, symbolBrush=BLUE)
            self.draw([place - 0.3, place + 0.3], [own.mean()] * 2, ORANGE, keep=True)
            ticks.append((place, str(group)))
        self.getAxis("bottom").setTicks([ticks])
        self.setLabel("bottom", html.escape(title))
        self.setRange(xRange=(-0.5, len(ticks) - 0.5), yRange=(min(values.min(), 0), values.max()))
