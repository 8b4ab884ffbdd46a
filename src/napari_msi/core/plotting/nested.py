"""A whole figure as one panel of another, with its lines and text still as vectors."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from napari_msi.core.plotting.fonts import texts_in
from napari_msi.core.plotting.keys import FONT_SIZE

_FLATTEST = 0.65  # height over width, so that a wide plot keeps room for its labels


class Nested(Artist):
    """A figure with automatic layout is laid out anew. Any other shrinks with its text."""

    def __init__(self, axes: Axes, inner: Figure) -> None:
        super().__init__()
        self._host, self._inner, self._engine = axes, inner, inner.get_layout_engine()
        self._width, height = inner.get_size_inches()
        inner.suptitle("")
        inner.patch.set_visible(False)
        inner.set_layout_engine("none")
        for colours in inner.findobj(QuadMesh):  # as a raster, a colour bar would lose its place
            colours.set(rasterized=False, edgecolor="face", linewidth=0.2)
        self._sizes = {text: float(text.get_fontsize()) for text in texts_in(inner)}
        axes.set_axis_off()
        axes.set_box_aspect(max(height / self._width, _FLATTEST if self._engine else 0))
        axes.set_anchor("NW")
        axes.add_artist(self)
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        inner, dpi = self._inner, self._host.figure.dpi
        box = self._host.bbox.get_points() / dpi
        scale = np.ptp(box[:, 0]) / self._width
        for text, size in self._sizes.items():
            wanted = (
                np.clip(size * scale, FONT_SIZE - 2, FONT_SIZE) if self._engine else size * scale
            )
            text.set_fontsize(wanted)
        inner.set_dpi(dpi)
        if self._engine:
            inner.bbox_inches.set_points(box - box[0])
            self._engine.execute(inner)
        inner.bbox_inches.set_points(box)
        inner.draw(renderer)
