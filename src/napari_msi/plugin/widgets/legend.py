"""What the colours on the canvas mean: the colour bar, and where hot pixels are clipped."""

from __future__ import annotations

from collections.abc import Generator
from typing import TYPE_CHECKING

from magicgui.widgets import CheckBox
from napari.components import ViewerModel
from napari.layers import Image, Layer
from qtpy.QtWidgets import QWidget

from napari_msi.core.base.wording import readable
from napari_msi.plugin.layers import CLIPPED, EXTREMES, MZ, ROLE, TITLE, UNIT
from napari_msi.plugin.ownership import new_timer
from napari_msi.plugin.stepping import Stepper
from napari_msi.plugin.widgets import parts

if TYPE_CHECKING:
    from napari.utils.events import Event

_CHANGES = {
    "inserted",
    "removed",
    "reordered",
    "visible",
    "blending",
    "contrast_limits",
    "name",
    "colormap",
}
_BAR_DELAY_MS = 60  # a new bar takes a while to build, so the image goes first


class Legend(QWidget):
    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer, self._label = viewer, ""
        self.clips = CheckBox(
            value=True,
            text="Clip hot pixels",
            tooltip="Give the brightest 0.5 % of pixels one colour, or they darken the rest.",
        )
        self.clips.changed.connect(self._set_all_limits)
        self.limits = parts.text()
        layout = parts.arrange(self, self.clips, is_row=True)
        layout.setContentsMargins(6, 0, 0, 2)
        layout.addWidget(self.limits, 1)
        self._timer = new_timer(self)
        self._timer.timeout.connect(self._start_bars)
        viewer.layers.events.connect(self._follow)
        self._describe()

    def _follow(self, event: Event) -> None:
        if event.type in ("inserted", "metadata") and not self.clips.value:
            self._set_limits(event.value if event.type == "inserted" else event.sources[0])
        if event.type in _CHANGES:
            self._describe()

    def _set_all_limits(self) -> None:
        for layer in self._viewer.layers:
            self._set_limits(layer)

    def _set_limits(self, layer: Layer) -> None:
        if CLIPPED in layer.metadata:
            layer.contrast_limits = layer.metadata[CLIPPED if self.clips.value else EXTREMES]

    def _uncovered(self) -> list[Layer]:
        """The top layer and those that blend with it. A covered layer's bar would mislead."""
        found = []
        for layer in reversed(self._viewer.layers):
            is_overlay = layer.metadata.get(ROLE) == "overlay" or layer.opacity < 0.5
            if layer.visible and hasattr(layer, "colormap") and not is_overlay:
                found.append(layer)
                if layer.blending != "additive":
                    break
        return found

    def _describe(self) -> None:
        top = next(iter(self._uncovered()), None)
        words = ""
        if top is not None and EXTREMES in top.metadata:
            high, most = top.contrast_limits[1], top.metadata[EXTREMES][1]
            if high < most * (1 - 1e-6):
                words = f"at {readable(high)}; the brightest is {readable(most)}"
        self.limits.setText(words)
        self._timer.start(_BAR_DELAY_MS)

    def _start_bars(self) -> None:
        Stepper(self, self._show_bars()).step_soon()

    def _show_bars(self) -> Generator[None, None, None]:
        uncovered = self._uncovered()
        labels = []
        for layer in self._viewer.layers:
            if TITLE in (marks := layer.metadata) and isinstance(layer, Image) and not layer.rgb:
                layer.colorbar.visible = layer in uncovered
                name = f"m/z {marks[MZ]:.4f}" if MZ in marks else marks[TITLE]
                if len(uncovered) > 1:
                    name += f" ({layer.colormap.name})"
                if layer.colorbar.visible:
                    unit = marks.get(UNIT, "intensity")
                    labels.append(f"{name.removesuffix(f', {unit}')}\n{unit}")
        self.label_bars("\n".join(labels))
        yield

    def label_bars(self, label: str) -> None:
        """napari's colour bars have no label, so its text overlay serves, unless it is in use."""
        text = self._viewer.canvas.overlays.text
        if text.text in ("", self._label) and label != text.text:
            self._label = label
            text.update({"text": label, "position": "top_center", "visible": bool(label)})
