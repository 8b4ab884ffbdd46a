"""The one panel that the plugin offers: every step, grouped by the question that it answers."""

from __future__ import annotations

import importlib
from functools import partial
from typing import TYPE_CHECKING, Any

from napari.components import ViewerModel
from qtpy.QtCore import QEvent, QSize
from qtpy.QtWidgets import QButtonGroup, QPushButton, QStackedWidget, QTabWidget, QWidget

from napari_msi.core.analysis.kinds import KINDS, kind_of
from napari_msi.plugin import inputs, places, scene
from napari_msi.plugin.host import window_of
from napari_msi.plugin.layers import Masks, Source
from napari_msi.plugin.ownership import held, release
from napari_msi.plugin.stepping import call_later
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.closing import CloseGuard
from napari_msi.plugin.widgets.dock import TITLE, SpectrumDock
from napari_msi.plugin.widgets.legend import Legend
from napari_msi.plugin.widgets.preprocessing import PreprocessingForm
from napari_msi.plugin.widgets.status import Status
from napari_msi.plugin.widgets.steps import GROUPS
from napari_msi.plugin.widgets.table import Table
from napari_msi.plugin.widgets.toolbar import Toolbar

if TYPE_CHECKING:
    from napari.utils.events import Event

    from napari_msi.plugin.widgets.panel import Panel


class Workbench(QWidget):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__()
        # napari wraps each layer that it hands a plugin anew, so `is` would never hold.
        viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        places.watch(viewer)
        held(self)
        self.legend = Legend(viewer)
        shared = self.preprocessing = PreprocessingForm()
        self.steps: dict[str, Any] = {}
        self.step_buttons: dict[str, QPushButton] = {}
        self._stack, self._groups = QStackedWidget(), QTabWidget()
        self._choices: list[QButtonGroup] = []  # so that each group remembers its step
        for (group, question), steps in GROUPS.items():
            self._choices.append(QButtonGroup(self))
            for name, tooltip in steps.items():
                module = importlib.import_module(f"{__package__}.steps.{name.lower()}")
                self.steps[name] = getattr(module, f"{name}Panel")(viewer, shared)
                self._stack.addWidget(self.steps[name])
                button = self.step_buttons[name] = parts.button(
                    name, tooltip, partial(self.step, name)
                )
                button.setCheckable(True)
                button.setChecked(not self._choices[-1].buttons())
                self._choices[-1].addButton(button)
            place = self._groups.addTab(parts.row(*self._choices[-1].buttons()), group)
            self._groups.setTabToolTip(place, question)
        self._groups.currentChanged.connect(self._resume)
        repick = parts.button(
            "Pick the peaks again",
            "Show the spectrum's peaks under these options.",
            self.steps["Spectrum"].load,
        )
        self.toolbar = Toolbar(viewer, self)
        self.dock = held(SpectrumDock(self.steps, self.steps["Spectrum"]))
        self.destroyed.connect(self.dock.deleteLater)  # it has no parent once the user closes it
        options = parts.folded("Preprocessing, for all steps", parts.column(shared, repick))
        layout = parts.arrange(self, self.toolbar, self._groups, options)
        layout.setContentsMargins(4, 2, 4, 0)
        layout.setSpacing(2)
        layout.addWidget(self._stack, 1)
        layout.addWidget(self.legend)
        for chooser in (self.steps["Regions"], self.steps["Areas"]):
            chooser.area_chosen.connect(self.steps["Embedding"].light)
        self.steps["Regions"].region_dropped.connect(self._embed_the_rest)
        self.steps["Regions"].step_wanted.connect(self._run_on_region)
        for table in self.findChildren(Table):
            self.steps["Ions"].names_changed.connect(table.refresh_names)
        self.steps["Histology"].stain_offered.connect(partial(self.step, "Histology"))
        self.steps["Samples"].study_made.connect(self._load_study)
        self._viewer = viewer
        viewer.layers.events.removed.connect(self._forget_closed_data)
        viewer.layers.events.connect(self._follow_mask)
        if (window := window_of(viewer)) is None:
            layout.addWidget(self.dock)
        elif window.findChild(CloseGuard) is None:
            CloseGuard(viewer, window)
        self._is_idle = True
        for change in (viewer.layers.events.inserting, viewer.layers.events.removing):
            change.connect(self._note_layer_change)
        viewer.layers.selection.events.active.connect(self._follow_selection)
        self.step("Spectrum")

    def sizeHint(self) -> QSize:
        return QSize(420, 650)

    def changeEvent(self, event: QEvent | None) -> None:
        # napari detaches a closed panel without deleting it.
        if event and event.type() == QEvent.Type.ParentChange and self.parent() is None:
            for status in self.findChildren(Status) + self.dock.findChildren(Status):
                status.cancel()
            if (
                self.dock.parent() is not None
                and self._viewer.window.dock_widgets.get(TITLE) is self.dock
            ):
                self._viewer.window.remove_dock_widget(self.dock)
            self.legend.label_bars("")  # it would no longer follow the picture
            release(self.dock, self._viewer)
            release(self, self._viewer)
        super().changeEvent(event)

    def step(self, name: str) -> Panel:
        """Turn to a step, and return its panel."""
        if self.dock.parent() is None and name == "Spectrum":  # the user had closed it
            self.dock.dock_in(self._viewer)
        self.step_buttons[name].setChecked(True)
        self._groups.setCurrentWidget(self.step_buttons[name].parentWidget())
        self._stack.setCurrentWidget(self.steps[name])
        return self.steps[name]

    def step_of(self, result: object) -> str | None:
        kinds = {getattr(panel, "kind", name): name for name, panel in self.steps.items()}
        return kinds.get(kind_of(result))

    def _follow_selection(self, event: Event) -> None:
        """A click on a result's layer turns to its step. Adding or deleting a layer does not."""
        is_busy = self.toolbar.analysing.is_busy or any(
            panel.is_busy and not getattr(panel, "is_following", False)
            for panel in self.steps.values()
        )
        if event.value is not None and self._is_idle and not is_busy:
            result = scene.result_of(event.value)
            if kind_of(result) in KINDS and (name := self.step_of(result)):
                self.step(name)

    def _note_layer_change(self) -> None:
        self._is_idle = False
        call_later(self, 0, lambda: setattr(self, "_is_idle", True))

    def _resume(self, group: int) -> None:
        if button := self._choices[group].checkedButton():
            self.step(button.text())

    def _forget_closed_data(self) -> None:
        self.preprocessing.keep_only([scene.source_of(layer) for layer in self._viewer.layers])

    def _follow_mask(self, event: Event) -> None:
        if event.type in inputs.CHANGES - {"removed"} and (given := self.preprocessing.mask_inputs):
            self.preprocessing.name_mask(is_earlier=bool(inputs.changed(self._viewer, given)))

    def _load_study(self, study: Source) -> None:
        self.step("Study")
        self.steps["Study"].status.guarded(partial(self.steps["Study"].load, study))()

    def _run_on_region(self, name: str) -> None:
        """Regions are found in an embedding, so that is made first."""
        regions = self.steps["Regions"]
        self.step(first := "Embedding" if name == "Regions" else name)
        panel = self.steps[first]
        if not panel.source.choose(regions.origin):
            panel.status.fail("The layer of these regions' data was deleted. Open the file again.")
            return
        choice = panel.start_at if name == "Profile" else panel.limit
        choice.choose(regions.layer, str(regions.selected))
        before = panel.result
        panel.run_button.click()
        if name == "Regions":
            self._find_regions_after(before)

    def _find_regions_after(self, before: object) -> None:
        embedding = self.steps["Embedding"]
        if embedding.status.is_busy:
            call_later(self, 50, partial(self._find_regions_after, before))
        elif embedding.result is not before and self.steps["Regions"].embedding.choose(
            embedding.result
        ):
            self.step("Regions").run_button.click()

    def _embed_the_rest(self, source: Source, masks: Masks, title: str) -> None:
        given = inputs.of([self.steps["Regions"].layer])
        self.preprocessing.use_mask(source, masks, title, given)
        self.step("Embedding")
        panel = self.steps["Embedding"]
        panel.limit.choose(None)
        if panel.source.choose(source):
            panel.run_button.click()
        else:
            panel.status.fail("The layer of these regions' data was deleted. Open the file again.")
