"""The choice of an area: a Shapes or Labels layer, whole or by its named parts."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from napari.components import ViewerModel
from napari.layers import Labels, Layer, Shapes
from qtpy.QtCore import QObject

from napari_msi.core.base.errors import InputError
from napari_msi.plugin import areas, layers, places, scene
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


class AreaChoice(parts.Choice):
    """One list of every region, label and shape on the data in `source`, after `nothing`."""

    def __init__(
        self, viewer: ViewerModel, source: parts.LayerChoice, tooltip: str, nothing: str
    ) -> None:
        super().__init__(tooltip)
        self._viewer, self._source, self._nothing = viewer, source, nothing
        self._offered: list[tuple[Layer | None, str]] = []
        source.currentIndexChanged.connect(self._reset)
        self._reset()

    @property
    def chosen(self) -> Layer | None:
        return self._offered[self.currentIndex()][0]

    def choose(self, layer: Layer | None, part: str = "") -> None:
        """`part` is a shape's or a label's number. Without it, the whole layer is meant."""
        entries: dict[tuple[Layer | None, str], str] = {(None, ""): self._nothing}
        for one in self._layers():
            names = areas.names_in(one)
            if names and scene.result_of(one) is None:
                entries[one, ""] = f"all of {one.name}"
            entries |= {(one, str(n)): f"{name or n}, of {one.name}" for n, name in names.items()}
        self.clear()
        self.addItems(entries.values())
        self._offered = list(entries)
        self.setCurrentIndex(self._offered.index((layer, part)) if (layer, part) in entries else 0)

    def reader(self) -> Callable[[], layers.Masks | None]:
        """Work for a thread, on a copy of what the layer marks now."""
        layer, part = self._offered[self.currentIndex()]
        if layer is None:
            return lambda: None
        if layer not in self._viewer.layers:
            raise InputError(f"The layer of “{self.currentText()}” is gone. Choose another.")
        mosaic = places.mosaic_of(self._viewer, self._source.result)
        return partial(areas.Area.of(layer, part).images, mosaic)

    def showPopup(self) -> None:
        self.choose(*self._offered[self.currentIndex()])
        super().showPopup()

    def _layers(self) -> list[Layer]:
        return [
            layer
            for layer in self._viewer.layers
            if isinstance(layer, Labels | Shapes)
            and (
                layers.TITLE not in layer.metadata
                or (
                    scene.source_of(layer) is self._source.result
                    and scene.holds(layer, "Regions", "Classifier", "Histology")
                )
            )
        ]

    def _reset(self) -> None:
        self.clear()
        self.addItem(self._nothing)
        self._offered = [(None, "")]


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
