"""The test of pathways and other sets of molecules, with its dot plot."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import pyqtgraph as pg
from magicgui.widgets import FileEdit
from qtpy.QtWidgets import QFileDialog, QWidget

from napari_msi import core as msi
from napari_msi.core.base import defaults
from napari_msi.core.base.errors import InputError
from napari_msi.plugin import figures
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.plot import Plot
from napari_msi.plugin.widgets.status import Status
from napari_msi.plugin.widgets.table import Table

if TYPE_CHECKING:
    from napari_msi.core import Annotation
    from napari_msi.plugin.widgets.panel import Panel

_RANKINGS = "Regions", "Sources", "Comparison", "Biomarkers"
_LETTERS = 24  # of a set's name that leave room for the dots


class SetsView(QWidget):
    def __init__(self, panel: Panel[Annotation]) -> None:
        super().__init__()
        self._panel, self.status = panel, Status(2)
        self.ranking = parts.LayerChoice.of_results(
            panel.viewer, *_RANKINGS, tooltip="Regions, sources or a comparison of groups."
        )
        tooltip = "A GMT file or a table. Without one, the classes and our pathways are tested."
        self.file = FileEdit(
            label="Your sets", filter="*.gmt *.csv *.tsv *.txt *.xlsx", tooltip=tooltip
        )
        self.file.choose_btn.tooltip = tooltip
        self.run_button = parts.button(
            "Test the sets", "Which sets rank high or low.", self.status.guarded(self.run)
        )
        self.export_button = parts.button("Export…", "Save the dot plot.", self.export)
        tooltip = "Red is higher and blue lower. A larger dot has a lower q, and a rim means q < "
        self.plot = Plot(panel.viewer, "", "", 260, f"{tooltip}{defaults.ALPHA:g}.")
        self.plot.setMouseEnabled(False, False)
        self.table = Table("A test for each set, the best first.")
        parts.arrange(
            self,
            parts.form(("Ranking", self.ranking), self.file),
            parts.row(self.run_button, self.export_button),
            self.status,
            self.table,
            self.plot,
        ).addStretch()
        self._tested: object = None
        self.ranking.currentIndexChanged.connect(self._note_change)
        self.clear()

    def _note_change(self) -> None:
        is_other = self._tested is not None and self._tested is not self.ranking.result
        words = "Out of date: the ranking changed. Click Test the sets again."
        parts.show_text(self.status.notice, words if is_other else "")

    def clear(self) -> None:
        self._tested = None
        self._note_change()
        self.status.cancel()
        self.status.say("")
        for widget in (self.export_button, self.plot, self.table):
            widget.hide()

    def run(self) -> None:
        self.clear()
        names, ranking = self._panel.current, self.ranking.result
        if ranking is None:
            raise InputError("Find regions or sources, or compare groups, first.")
        self._tested = ranking
        sets = self.file.line_edit.value.strip() or None
        self.status.run(lambda _: names.by_set(ranking, sets), self._show)

    def export(self) -> None:
        name, chosen = QFileDialog.getSaveFileName(self, "Export", "sets.png", figures.FORMATS)
        if name:
            path, table = figures.figure_path(Path(name), chosen), self.table.frame.sort_values("p")
            self.status.run(lambda _: msi.export_image(path, table), lambda _: f"Wrote {path}.")

    def _show(self, table: pd.DataFrame) -> str:
        from matplotlib import colormaps

        from napari_msi.core.plotting.sets import dots_of

        if table.empty:
            return ""
        dots, rankings, sets = dots_of(table, _LETTERS)
        colours = colormaps["coolwarm"]((dots["enrichment"].to_numpy() + 1) / 2, bytes=True)
        rim = self.plot.getAxis("left").pen()
        self.plot.clear()
        self.plot.addItem(
            pg.ScatterPlotItem(
                pos=dots[["x", "y"]].to_numpy(float),
                size=dots["width"].to_numpy(),
                brush=[pg.mkBrush(*colour) for colour in colours.tolist()],
                pen=[pg.mkPen(rim if q < defaults.ALPHA else None, width=2) for q in dots["q"]],
            )
        )
        self.plot.invertY()
        self.plot.getAxis("left").setTicks([list(enumerate(sets))])
        # Long names do not fit side by side, so the rankings are numbered and listed below.
        self.plot.getAxis("bottom").setTicks(
            [[(at, str(at + 1)) for at in range(len(rankings))]] if rankings else None
        )
        self.plot.setLabel("bottom", "ranking" if rankings else "enrichment")
        across = (-0.5, len(rankings) - 0.5) if rankings else (-1, 1)
        self.plot.setRange(xRange=across, yRange=(-0.5, len(sets) - 0.5))
        self.table.show_frame(table)
        self.plot.show()
        self.export_button.show()
        numbered = enumerate(rankings, 1)
        key = "; ".join(f"{at}: {name}" for at, name in numbered if not name.endswith(f" {at}"))
        count = f"{(table['q'] < defaults.ALPHA).sum():,} of {len(table):,} tests"
        return f"{count} have q < {defaults.ALPHA:g}. {key}".strip()
