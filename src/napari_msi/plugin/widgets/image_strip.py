"""A row of small ion images, each under its title."""

from collections.abc import Mapping

import numpy as np
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QGridLayout, QLabel, QWidget

from napari_msi.plugin.layers import LayerData
from napari_msi.plugin.widgets import parts

_SIZE, _PLACES = QSize(115, 70), 3


class ImageStrip(QWidget):
    def __init__(self, tooltip: str) -> None:
        super().__init__()
        self.setToolTip(tooltip)
        self.cells = [(parts.text(), QLabel()) for _ in range(_PLACES)]
        layout = QGridLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for place, cell in enumerate(self.cells):
            layout.addWidget(cell[0], 0, place)
            layout.addWidget(cell[1], 1, place)

    def show_images(self, images: Mapping[str, LayerData]) -> None:
        for title, picture in self.cells:
            title.clear()
            picture.clear()
        for (title, picture), (words, data) in zip(self.cells, images.items(), strict=False):
            image = data[0][len(data[0]) // 2] if data[0].ndim == 3 else data[0]
            title.setText(words)
            picture.setPixmap(coloured(image, data[1]["contrast_limits"], _SIZE))


def coloured(image: np.ndarray, limits: tuple[float, float], size: QSize) -> QPixmap:
    """In the middle of a transparent picture of this size."""
    from matplotlib import colormaps

    rgba = colormaps["viridis"]((image - limits[0]) / (limits[1] - limits[0]), bytes=True)
    drawn = QImage(rgba.tobytes(), image.shape[1], len(image), QImage.Format.Format_RGBA8888).copy()
    fitted = drawn.scaled(size, Qt.AspectRatioMode.KeepAspectRatio)
    margin = (size - fitted.size()) / 2
    return QPixmap.fromImage(
        fitted.copy(-margin.width(), -margin.height(), size.width(), size.height())
    )
