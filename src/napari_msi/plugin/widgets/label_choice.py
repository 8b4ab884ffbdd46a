"""The choice of pixel labels: a column, or a layer of regions, outlines, shapes or paint."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from napari.components import ViewerModel
from napari.layers import Labels as LabelsLayer
from napari.layers import Layer, Shapes

from napari_msi.core.base.errors import InputError
from napari_msi.core.data.pixels.labels import Labels
from napari_msi.core.pipeline import columns_of
from napari_msi.plugin import layers, places, scene, training_labels
from napari_msi.plugin.areas import Area, names_in
from napari_msi.plugin.widgets import parts

if TYPE_CHECKING:
    from napari.utils.events import Event


class LabelChoice(parts.Choice):
    """It follows the layers, and the data in `source`. `nothing` is its first entry."""

    def __init__(
        self, viewer: ViewerModel, source: parts.LayerChoice, tooltip: str, nothing: str = ""
    ) -> None:
        super().__init__(tooltip)
        self._viewer, self._source, self._nothing = viewer, source, nothing
        self._offered: list[str | Layer | None] = []
        viewer.layers.events.connect(self._follow)
        source.currentIndexChanged.connect(self._offer)
        self._offer()

    @property
    def chosen(self) -> str | Layer | None:
        return self._offered[self.currentIndex()] if self.currentIndex() >= 0 else None

    def choose(self, wanted: object) -> None:
        if wanted in self._offered:
            self.setCurrentIndex(self._offered.index(wanted))

    def reader(self) -> Callable[[], Labels | None]:
        """Work for a thread, on a copy of what the layer marks now."""
        chosen = self.chosen
        if not isinstance(chosen, Layer):
            return lambda: chosen
        result = scene.result_of(chosen)
        if scene.holds(chosen, "Regions", "Classifier"):
            return lambda: result
        if scene.holds(chosen, "Histology"):
            return result.areas
        mosaic = places.mosaic_of(self._viewer, self._source.result)
        named = names_in(chosen).items()
        drawn = [
            training_labels.Drawn(name or str(n), Area.of(chosen, str(n))) for n, name in named
        ]
        if not drawn:
            raise InputError(f"“{chosen.name}” is empty. Draw or paint on it first.")
        return lambda: training_labels.masks_of(drawn, mosaic)

    def _follow(self, event: Event) -> None:
        if event.type in ("inserted", "removed", "name", "metadata"):
            self._offer()

    def _offer(self) -> None:
        before, source = self.chosen, self._source.result
        offered: dict[str | Layer | None, str] = {None: self._nothing} if self._nothing else {}
        offered |= {name: name for name in columns_of(source)}
        for layer in self._viewer.layers:
            is_own = layers.TITLE not in layer.metadata or (
                scene.source_of(layer) is source
                and (
                    scene.holds(layer, "Regions", "Classifier", "Histology")
                    or layers.LABEL_NAMES in layer.metadata
                )
            )
            if is_own and isinstance(layer, LabelsLayer | Shapes):
                title = "the stain's outlines" if scene.holds(layer, "Histology") else ""
                if title not in offered.values():
                    offered[layer] = title or f"layer: {layer.name}"
        self.blockSignals(True)
        self.clear()
        self.addItems(offered.values())
        self._offered = list(offered)
        self.choose(before)
        self.blockSignals(False)
