"""The ions along a gradient: a heat map, the ranked ions, and the chosen one's curve."""

from __future__ import annotations

import html
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyqtgraph as pg
from napari.components import ViewerModel
from qtpy.QtCore import QRectF, Signal

from napari_msi.core.data.features.features import Features, recipe_of
from napari_msi.core.data.features.ion_names import ion_labels
from napari_msi.plugin.widgets.plot import BLUE, Plot

if TYPE_CHECKING:
    from pyqtgraph.GraphicsScene.mouseEvents import MouseClickEvent

    from napari_msi.core.analysis.gradients import Gradient

_ROWS, _ROW_PIXELS = 14, 15


@dataclass(frozen=True, eq=False)
class Shown:
    """What the plots need, made on the worker's thread."""

    features: Features
    gradient: Gradient
    ranking: pd.DataFrame
    mz: np.ndarray  # of the heat map's rows
    levels: np.ndarray
    axis: str

    @classmethod
    def of(cls, features: Features, gradient: Gradient, ranking: pd.DataFrame, axis: str) -> Shown:
        table = ranking.drop(columns="isotope_of")
        return cls(features, gradient, table, *gradient.heat(features, _ROWS), axis)


class HeatMap(Plot):
    ion_chosen = Signal(float)

    def __init__(self, viewer: ViewerModel) -> None:
        tooltip = (
            "The best ions in the order of their peaks. Yellow is each one's highest. Click one."
        )
        super().__init__(viewer, "", "", 100, tooltip)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.invertY()
        self._mz = np.zeros(0)

    def draw_heat(self, shown: Shown) -> None:
        from napari_msi.core.plotting.gradients import ticks_of

        (n_rows, n_bins), self._mz = shown.levels.shape, shown.mz
        image = pg.ImageItem(shown.levels, axisOrder="row-major", levels=(0, 1))
        image.setColorMap(pg.colormap.get("viridis"))
        image.setRect(QRectF(-0.5, -0.5, n_bins, n_rows))
        self.clear()
        self.addItem(image)
        self.getAxis("left").setTicks([[(at, f"{mz:.4f}") for at, mz in enumerate(shown.mz)]])
        self.getAxis("bottom").setTicks([ticks_of(shown.gradient.along, 6)])
        self.setLabel("bottom", shown.axis)
        self.setMinimumHeight(max(_ROW_PIXELS * n_rows + 50, 110))
        self.setRange(xRange=(-0.5, n_bins - 0.5), yRange=(-0.5, n_rows - 0.5), padding=0.02)
        self.show()

    def _clicked(self, event: MouseClickEvent) -> None:
        row = round(self.getViewBox().mapSceneToView(event.scenePos()).y())
        if 0 <= row < len(self._mz):
            self.ion_chosen.emit(float(self._mz[row]))


class CurvePlot(Plot):
    def __init__(self, viewer: ViewerModel) -> None:
        tooltip = "The chosen ion's mean intensity, and its 95 % band if there are replicates."
        super().__init__(viewer, "", "intensity", 120, tooltip)

    def draw_ion(self, shown: Shown, mz: float) -> None:
        gradient, at = shown.gradient, np.abs(shown.features.mz - mz).argmin()
        along, mean, reach = gradient.along, gradient.means[:, at], gradient.reach[:, at]
        self.draw(along, mean, symbol="o", symbolSize=3, symbolBrush=BLUE)
        if (has := np.isfinite(reach)).any():
            ends = [pg.PlotCurveItem(along[has], (mean + side * reach)[has]) for side in (-1, 1)]
            self.addItem(pg.FillBetweenItem(*ends, brush=f"{BLUE}50"))
        self.setYRange(min(mean.min(), 0), mean.max() + np.ptp(mean) / 3)
        name = ion_labels(recipe_of(shown.features), [shown.features.mz[at]])[0]
        self.setLabel("bottom", html.escape(f"m/z {name}, by {shown.axis}"))
