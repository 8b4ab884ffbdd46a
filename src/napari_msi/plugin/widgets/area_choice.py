"""The choice of an area: a Shapes or Labels layer, whole or by its named parts."""

from __future__ import annotations

from typing import TYPE_CHECKING

from napari.components import ViewerModel
from napari.layers import Labels, Shapes
from qtpy.QtCore import QObject

from napari_msi.plugin import areas, layers, places
from napari_msi.plugin.widgets import parts

if TYPE_CHECKING:
    from napari.utils.events import Event


class PartChoice(parts.Choice):
    """One shape or label of the chosen layer. Several can be typed, as in 1, 3."""

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__("One of its shapes or labels, or several by their numbers, as in 1, 3.")
        self.layers = parts.LayerChoice(
            viewer, lambda layer: isinstance(layer, Labels | Shapes), "A Shapes or Labels layer."
        )
        self.setEditable(True)
        self.setInsertPolicy(self.InsertPolicy.NoInsert)
        if editor := self.lineEdit():
            editor.setPlaceholderText("all of it")
            editor.setToolTip(self.toolTip())

    @property
    def value(self) -> str:
        return self.currentText()

    @value.setter
    def value(self, text: str) -> None:
        self.setEditText(text)

    def area(self) -> areas.Area:
        return areas.Area.of(self.layers.layer, self.value)

    def showPopup(self) -> None:
        chosen, layer = self.value, self.layers.layer
        names = {} if layer is None else areas.names_in(layer)
        self.clear()
        self.addItems(["", *dict.fromkeys(name or str(number) for number, name in names.items())])
        self.value = chosen
        super().showPopup()


class ShapeNamer(QObject):
    """Gives each shape that is drawn beside a section a name, which is shown on it."""

    def __init__(self, viewer: ViewerModel, parent: QObject) -> None:
        QObject.__init__(self, parent)
        self._viewer = viewer
        viewer.layers.events.connect(self._follow)

    def _follow(self, event: Event) -> None:
        if event.type != "data" or not isinstance(layer := event.sources[0], Shapes):
            return
        is_new = str(getattr(event, "action", "")) == "added"
        if not is_new or layers.TITLE in layer.metadata or not places.places_in(self._viewer):
            return
        names = areas.names_in(layer)
        # napari gives a new shape the name of the selected one.
        if list(names.values()).count(names.get(len(names), "")) > 1:
            names[len(names)] = ""
        free = (
            f"area {n}" for n in range(1, 2 * len(names) + 1) if f"area {n}" not in names.values()
        )
        areas.rename(layer, {number: name or next(free) for number, name in names.items()})
