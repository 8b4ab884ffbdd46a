"""Figures as PNG, drawn in a command's second process where there is one."""

import io
import math
from collections.abc import Callable

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from napari_msi.core.base import side
from napari_msi.core.base.progress import SILENT, Progress

_MOST_PIXELS = 16e6  # of one figure; a heat map of hundreds of regions would take gigabytes
_MOST_SENT = 2e6  # pixels in a figure's images; copies of more would cost too much memory


def start_drawing(figure: Figure) -> Callable[[], bytes]:
    """What is returned gives the PNG. The figure is used up."""
    if sum(math.prod(image.get_size()) for image in _images(figure)) <= _MOST_SENT:
        return side.start(f"{side.DRAWING}:_png", figure, progress=SILENT, stage="")
    drawn = _png(figure, progress=SILENT)
    return lambda: drawn


def _png(figure: Figure, *, progress: Progress) -> bytes:
    buffer = io.BytesIO()
    figure.dpi = min(figure.dpi, (_MOST_PIXELS / figure.get_size_inches().prod()) ** 0.5)
    # `savefig` would go through the figure twice, and the usual compression takes twice as long.
    FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": 3})
    for image in _images(figure):  # a figure lingers until it is collected, and a study's are large
        image.set_data(np.zeros((1, 1)))
    return buffer.getvalue()


def _images(figure: Figure) -> list[AxesImage]:
    return [image for axes in figure.axes for image in axes.images]
