"""What every panel has: a scrolling column, a status line, and a way to show an ion."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QSize
from qtpy.QtWidgets import QFrame, QScrollArea, QVBoxLayout, QWidget

from napari_msi.core.base import defaults
from napari_msi.plugin import layers, scene
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.status import Status

if TYPE_CHECKING:
    from napari.components import ViewerModel
    from napari.layers import Layer

    from napari_msi.core.data.features import Features

OPEN_A_FILE = "Drop an .imzML file on the viewer, or try File > Open Sample."


class Panel(QScrollArea):
    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self.viewer, self.status = viewer, Status()
        self._ion_layer: Layer | None = None
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setMinimumWidth(320)

    def sizeHint(self) -> QSize:
        return QSize(360, 600)

    def lay_out(self, *widgets: QWidget) -> None:
        content = QWidget()
        layout = QVBoxLayout(content)
        layout.setContentsMargins(6, 6, 6, 6)
        layout.setSpacing(6)
        for widget in widgets:
            layout.addWidget(widget)
        layout.addStretch()
        self.setWidget(content)

    def needs(self, choice: parts.LayerChoice, hint: str, *buttons: QWidget) -> None:
        """While there is nothing to choose, the buttons are off and the status says what to do."""

        def update(_: object = None) -> None:
            for button in buttons:
                button.setEnabled(choice.layer is not None)
            if choice.layer is None and not self.status.is_busy:
                self.status.say(hint)
            elif self.status.message.text() == hint:
                self.status.say("")

        choice.currentIndexChanged.connect(update)
        update()

    def show_feature(self, features: Features, mz: float, source: object) -> None:
        data = layers.feature_layer(features, mz)
        self._ion_layer = scene.add(self.viewer, data, source, self._ion_layer)


def seed_field() -> Any:
    return parts.number("Seed", "The same seed gives the same result.", defaults.SEED, 999_999)
