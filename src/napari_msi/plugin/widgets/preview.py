"""A provisional picture, shown while a step works."""

from collections import deque
from contextlib import AbstractContextManager

from napari.components import ViewerModel

from napari_msi.core.analysis.previews import previews_sent_to
from napari_msi.plugin import layers, scene


class Preview:
    """The working thread hands over its latest colours, and the GUI thread draws them."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer, self._colours = viewer, deque[layers.LayerData](maxlen=1)

    def listening(self) -> AbstractContextManager[None]:
        return previews_sent_to(lambda *made: self._colours.append(layers.preview_layer(*made)))

    def draw(self, source: layers.Source) -> None:
        if self._colours:
            list(scene.showing(self._viewer, self._colours.pop(), source, layers.PREVIEW))
