"""The Analyse, Figure and Save buttons, above the steps."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from napari.components import ViewerModel
from qtpy.QtWidgets import QFileDialog, QWidget

from napari_msi.core.base.errors import InputError
from napari_msi.plugin import figures, layers, scene, writers
from napari_msi.plugin.host import window_of
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.analysis import Analysis
from napari_msi.plugin.widgets.status import Status
from napari_msi.plugin.widgets.waiting import save_meanwhile

if TYPE_CHECKING:
    from napari.utils.events import Event

    from napari_msi.plugin.widgets.analysis import Steps


class Toolbar(QWidget):
    def __init__(self, viewer: ViewerModel, workbench: Steps) -> None:
        super().__init__()
        self._viewer, self._workbench, self.status = viewer, workbench, Status()
        self._analysis: Analysis | None = None
        self.analysing = Status()  # apart, so that exporting a figure does not cancel the analysis
        self.analysing.ended.connect(self._finish_analysis)
        self.analyse_button = parts.button(
            "Analyse",
            "Check the run, embed it and find its regions, in one go.",
            self.analysing.guarded(self.analyse),
        )
        self.figure_button = parts.button(
            "Figure…",
            "Export the picture on top, with a scale bar and a colour bar.",
            self.status.guarded(self.export_figure),
        )
        self.save_button = parts.button(
            "Save…", "Keep all layers and results in one file.", self.status.guarded(self.save)
        )
        buttons = parts.row(self.analyse_button, self.figure_button, self.save_button)
        parts.arrange(self, buttons, self.analysing, self.status).setSpacing(2)
        viewer.layers.events.connect(self._follow)
        self._enable()

    def analyse(self) -> None:
        """Run `analyze` on the data behind the selected layer, or else behind the top one."""
        selected = [self._viewer.layers.selection.active, *reversed(self._viewer.layers)]
        source = next(filter(None, (scene.source_of(one) for one in selected if one is not None)))
        analysis = Analysis(self._workbench, source)
        for name in ("Quality", "Study", "Embedding", "Regions"):  # their results are replaced
            self._workbench.steps[name].status.cancel()
        self.analysing.run(analysis.work, analysis.finishing, analysis.meanwhile)
        self._analysis = analysis

    def _finish_analysis(self) -> None:
        if self._analysis is not None:
            analysis, self._analysis = self._analysis, None
            list(analysis.finishing())

    def export_figure(self) -> None:
        ours = (one for one in reversed(self._viewer.layers) if layers.TITLE in one.metadata)
        shown = (
            one for one in ours if one.visible and one.opacity > 0.5 and hasattr(one, "colormap")
        )
        if (layer := next(shown, None)) is None:
            raise InputError("No picture is visible. Show an ion or a result first.")
        export = figures.layer_figure(layer)
        name, chosen = QFileDialog.getSaveFileName(self, "Export", "figure.png", figures.FORMATS)
        if name:
            path = figures.figure_path(Path(name), chosen)
            self.status.run(lambda _: export(path), lambda _: f"Wrote {path}.")

    def save(self) -> None:
        name = QFileDialog.getSaveFileName(self, "Save", "analysis.h5ad", "Results (*.h5ad)")[0]
        if name:
            path = writers.ending_in(".h5ad", name)
            work = writers.saving(path, [one.as_layer_data_tuple() for one in self._viewer.layers])
            save_meanwhile(path, work, window_of(self._viewer))

    def _follow(self, event: Event) -> None:
        if event.type in ("inserted", "removed", "metadata"):  # the last as a placeholder is filled
            self._enable()

    def _enable(self) -> None:
        has_data = any(scene.holds(layer, *layers.SOURCES) for layer in self._viewer.layers)
        for button in (self.analyse_button, self.figure_button, self.save_button):
            button.setEnabled(has_data)
        if not has_data:
            self.analysing.say("")
        if not has_data or self.status.message.text().startswith("Wrote"):
            self.status.say("")
