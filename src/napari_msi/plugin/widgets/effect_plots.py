"""A volcano plot, one ion's subjects by group, and the table of ions that goes with them."""

from __future__ import annotations

import html
import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyqtgraph as pg
from napari.components import ViewerModel
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QBoxLayout, QWidget

from napari_msi.core.data.features.ion_names import ion_labels
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.plot import BLUE, ORANGE, Plot
from napari_msi.plugin.widgets.table import Table

if TYPE_CHECKING:
    from napari_msi.core.data.features.recipe import Recipe
    from napari_msi.core.plotting.effects import Effects

_LETTERS = 44  # that fit under a box plot of the panel's width


class EffectsView(QWidget):
    ion_chosen = Signal(float)

    def __init__(self, viewer: ViewerModel, title: str) -> None:
        super().__init__()
        self.choice = parts.Choice("The comparison to show.", self._show_choice)
        self.volcano, self.boxes = Volcano(viewer), BoxPlot(viewer)
        self.table = Table("A test for each ion. Click one to see it.", ions=title)
        for chooser in (self.table, self.volcano):
            chooser.ion_chosen.connect(self.ion_chosen)
        self._plots = parts.arrange(plots := QWidget(), self.volcano, self.boxes, is_row=True)
        parts.arrange(self, self.choice, self.table, plots)
        self._effects: list[Effects] = []
        self._recipe: Recipe | None = None

    @property
    def best(self) -> float:
        """The m/z of the first ion of the comparison on show."""
        return float(self._shown.table["mz"].iloc[0])

    @property
    def _shown(self) -> Effects:
        return self._effects[self.choice.currentIndex()]

    def show_effects(self, effects: list[Effects], recipe: Recipe | None) -> None:
        """Begin with the comparison that has the strongest evidence."""
        self._effects, self._recipe = effects, recipe
        self.choice.clear()
        self.choice.addItems([one.title for one in effects])
        evidence = [one.points["evidence"].to_numpy().max(initial=0) for one in effects]
        self.choice.setCurrentIndex(int(np.argmax(evidence)))
        self.choice.setVisible(len(effects) > 1)
        self._draw()

    def point_out(self, mz: float) -> None:
        self.boxes.hide()
        if (subjects := self._shown.subjects) is not None and self._recipe is not None:
            mz = subjects.columns[np.abs(subjects.columns - mz).argmin()]
            self.volcano.point_out(mz)
            # Beside the volcano plot, there is room for only a few short names.
            is_wide = len(" ".join(map(str, subjects.index.unique()))) > _LETTERS // 2
            ways = QBoxLayout.Direction
            self._plots.setDirection(ways.TopToBottom if is_wide else ways.LeftToRight)
            self.boxes.draw_groups(subjects[mz], ion_labels(self._recipe, [mz])[0])
            self.boxes.setLabel("left", html.escape(self._shown.unit))

    def _show_choice(self) -> None:
        self._draw()
        self.ion_chosen.emit(self.best)

    def _draw(self) -> None:
        table = self._shown.table.drop(columns="name", errors="ignore")
        self.table.show_frame(table.loc[:, (table != "").any()])
        self.volcano.draw_ions(self._shown.points, self._shown.change)
        self.point_out(self.best)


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
        low, high = places.min(axis=0, initial=0), places.max(axis=0, initial=0)
        self.setRange(xRange=(low[0], high[0]), yRange=(0, max(high[1], 2)), padding=0.08)
        self.show()

    def point_out(self, mz: float) -> None:
        own = self.dots.data[self.dots.data["data"] == mz]
        self.ring.setData(own["x"], own["y"])


class BoxPlot(Plot):
    def __init__(self, viewer: ViewerModel) -> None:
        tooltip = "A dot for each subject. The box has their median and quartiles."
        super().__init__(viewer, "", "mean intensity", 160, tooltip)
        self.setMouseEnabled(False, False)

    def draw_groups(self, values: pd.Series, title: str) -> None:
        from napari_msi.core.plotting.effects import boxes_of

        self.clear()
        names = []
        for name, across, own, outline in boxes_of(values):
            self.draw(outline[0], outline[1], ORANGE, keep=True)
            self.draw(across, own, None, keep=True, symbol="o", symbolSize=7, symbolBrush=BLUE)
            names.append(name)
        # The axis leaves out a label that is wider than its share.
        width = max(_LETTERS // len(names), 3)
        ticks = [
            "\n".join(textwrap.wrap(name, width, max_lines=3, placeholder="…")) for name in names
        ]
        self.getAxis("bottom").setTicks([list(enumerate(ticks))])
        self.getAxis("bottom").setHeight(24 + 15 * max(one.count("\n") + 1 for one in ticks))
        self.setLabel("bottom", html.escape(title))
        self.setRange(xRange=(-0.5, len(names) - 0.5), yRange=(min(values.min(), 0), values.max()))
