"""The one panel that the plugin offers: every step, in order."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QEvent, QSize
from qtpy.QtWidgets import QButtonGroup, QGridLayout, QStackedWidget, QVBoxLayout, QWidget

from napari_msi.plugin import collector, scene
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.areas import AreasPanel
from napari_msi.plugin.widgets.biomarkers import BiomarkersPanel
from napari_msi.plugin.widgets.embedding import EmbeddingPanel
from napari_msi.plugin.widgets.legend import Legend
from napari_msi.plugin.widgets.preprocessing import PreprocessingForm
from napari_msi.plugin.widgets.regions import RegionsPanel
from napari_msi.plugin.widgets.sources import SourcesPanel
from napari_msi.plugin.widgets.spectrum import SpectrumPanel
from napari_msi.plugin.widgets.status import Status
from napari_msi.plugin.widgets.study import StudyPanel
from napari_msi.plugin.widgets.trajectory import TrajectoryPanel

if TYPE_CHECKING:
    from napari.components import ViewerModel

_QUESTIONS = {
    "Spectrum": "Which ions are there, and where?",
    "Embedding": "What structure is there?",
    "Regions": "Which regions, marked by which ions?",
    "Areas": "What sets an area of my choice apart?",
    "Sources": "Which chemical patterns overlap?",
    "Trajectory": "What changes gradually, and where?",
    "Study": "Are my sections on one m/z scale?",
    "Biomarkers": "What does the treatment change?",
}


class Workbench(QWidget):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__()
        # napari wraps each layer that it hands a plugin anew, so `is` would never hold.
        viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        viewer.layers.events.removing.connect(collector.bring_back)
        self.legend = Legend(viewer)
        shared = self.preprocessing = PreprocessingForm()
        self.steps: dict[str, Any] = {
            "Spectrum": SpectrumPanel(viewer, shared),
            "Embedding": EmbeddingPanel(viewer, shared),
            "Regions": RegionsPanel(viewer),
            "Areas": AreasPanel(viewer, shared),
            "Sources": SourcesPanel(viewer, shared),
            "Trajectory": TrajectoryPanel(viewer, shared),
            "Study": StudyPanel(viewer, shared),
            "Biomarkers": BiomarkersPanel(viewer, shared),
        }
        self._stack, self._group, grid = QStackedWidget(), QButtonGroup(self), QGridLayout()
        grid.setSpacing(3)
        self.step_buttons = {}
        for place, (name, panel) in enumerate(self.steps.items()):
            button = self.step_buttons[name] = parts.button(
                f"{place + 1} {name}", _QUESTIONS[name], partial(self.step, name)
            )
            button.setCheckable(True)
            self._group.addButton(button)
            grid.addWidget(button, *divmod(place, 4))
            self._stack.addWidget(panel)
        repick = parts.button(
            "Pick the peaks again",
            "Show the spectrum's peaks under these options.",
            self.steps["Spectrum"].load,
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 4, 4, 0)
        layout.setSpacing(4)
        layout.addLayout(grid)
        layout.addWidget(parts.folded("Preprocessing, for all steps", parts.column(shared, repick)))
        layout.addWidget(shared.mask_notice)
        layout.addWidget(self._stack, 1)
        layout.addWidget(self.legend)
        for chooser in (self.steps["Regions"], self.steps["Areas"]):
            chooser.area_chosen.connect(self.steps["Embedding"].light)
        self.steps["Regions"].region_dropped.connect(self._embed_the_rest)
        self._viewer = viewer
        viewer.layers.events.removed.connect(self._forget_closed_data)
        self.step("Spectrum")

    def sizeHint(self) -> QSize:
        return QSize(420, 650)

    def changeEvent(self, event: Any) -> None:
        # napari detaches a closed panel without deleting it.
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            for status in self.findChildren(Status):
                status.cancel()
        super().changeEvent(event)

    def step(self, name: str) -> Any:
        """Turn to a step, and return its panel."""
        self.step_buttons[name].setChecked(True)
        self._stack.setCurrentWidget(self.steps[name])
        return self.steps[name]

    def _forget_closed_data(self, _: object = None) -> None:
        self.preprocessing.keep_only([scene.source_of(layer) for layer in self._viewer.layers])

    def _embed_the_rest(self, source: Any, masks: Any, title: str) -> None:
        self.preprocessing.use_mask(source, masks, title)
        panel = self.step("Embedding")
        if panel.source.choose(source):
            panel.run_button.click()
        else:
            panel.status.fail("The layer of these regions' data was deleted. Open the file again.")
