"""A row of small ion images, each under its title."""

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from qtpy.QtCore import Qt
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QGridLayout, QLabel, QWidget

from napari_msi.plugin.layers import LayerData
from napari_msi.plugin.widgets import parts

_WIDTH, _HEIGHT, _PLACES = 115, 80, 3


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
            image, (low, high) = data[0], data[1]["contrast_limits"]
            image = image[len(image) // 2] if image.ndim == 3 else image
            rgba = np.ascontiguousarray(
                colormaps["viridis"]((image - low) / (high - low), bytes=True)
            )
            drawn = QImage(
                rgba.tobytes(), image.shape[1], len(image), QImage.Format.Format_RGBA8888
            ).copy()
            fitted = drawn.scaled(_WIDTH, _HEIGHT, Qt.AspectRatioMode.KeepAspectRatio)
            title.setText(words)
            picture.setPixmap(QPixmap.fromImage(fitted))
