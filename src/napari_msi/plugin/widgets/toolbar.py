"""The Analyse, Figure and Save buttons, above the steps."""

from __future__ import annotations

from typing import TYPE_CHECKING

from napari.components import ViewerModel
from qtpy.QtWidgets import QWidget

from napari_msi.plugin import layers, scene
from napari_msi.plugin.places import PLACE
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.analysis import Analysis
from napari_msi.plugin.widgets.closing import save_all
from napari_msi.plugin.widgets.composer import Composer
from napari_msi.plugin.widgets.status import Status

if TYPE_CHECKING:
    from napari.layers import Layer
    from napari.utils.events import Event

    from napari_msi.plugin.widgets.analysis import Steps


class Toolbar(QWidget):
    def __init__(self, viewer: ViewerModel, workbench: Steps) -> None:
        super().__init__()
        self._viewer, self._workbench = viewer, workbench
        self.composer: Composer | None = None
        self._analysis: Analysis | None = None
        self.analysing = Status(2)
        self.analysing.ended.connect(self._finish_analysis)
        self.analyse_button = parts.button(
            "Analyse",
            "Check the run, embed it and find its regions, in one go.",
            self.analysing.guarded(self.analyse),
        )
        self.figure_button = parts.button(
            "Figure…", "Put pictures and plots together as a figure for a paper.", self.compose
        )
        self.save_button = parts.button(
            "Save…", "Keep all layers and results in one file.", lambda: save_all(viewer)
        )
        buttons = parts.row(self.analyse_button, self.figure_button, self.save_button)
        # The two share a row, since each row that they kept would be one of every table's.
        notices = parts.row(self.analysing, workbench.preprocessing.mask_notice)
        parts.arrange(self, buttons, notices).setSpacing(0)
        viewer.layers.events.connect(self._follow)
        self._enable()

    def analyse(self) -> None:
        analysis = Analysis(self._workbench, scene.result_of(self._data_layer()))
        for name in ("Quality", "Study", "Embedding", "Regions"):  # their results are replaced
            self._workbench.steps[name].status.cancel()
        self.analysing.run(analysis.work, analysis.finishing, analysis.meanwhile)
        self._analysis = analysis

    def _finish_analysis(self) -> None:
        if self._analysis is not None:
            analysis, self._analysis = self._analysis, None
            list(analysis.finishing())

    def compose(self) -> None:
        self.composer = self.composer or Composer(self._viewer, self)
        self.composer.open_for(self._data_layer())

    def _data_layer(self) -> Layer:
        """That of the data behind the selected layer, or else the top one."""
        own = [one for one in reversed(self._viewer.layers) if scene.holds(one, *layers.SOURCES)]
        shown = [self._viewer.layers.selection.active, *reversed(self._viewer.layers)]
        marks = next(one.metadata for one in shown if one is not None and scene.source_of(one))
        source = marks.get(layers.SOURCE, marks.get(layers.RESULT))
        # After recalibration, earlier results lie on the data that replaced theirs.
        found = [one for one in own if scene.result_of(one) is source]
        found += [one for one in own if one.metadata.get(PLACE) is marks.get(PLACE)]
        return (found or own)[0]

    def _follow(self, event: Event) -> None:
        if event.type in ("inserted", "removed", "metadata"):  # the last as a placeholder is filled
            self._enable()

    def _enable(self) -> None:
        has_data = any(scene.holds(layer, *layers.SOURCES) for layer in self._viewer.layers)
        for button in (self.analyse_button, self.figure_button, self.save_button):
            button.setEnabled(has_data)
        if not has_data:
            self.analysing.say("")
