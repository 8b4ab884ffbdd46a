"""A viewer with the workbench open."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import napari
from napari.layers import Layer
from qtpy.QtCore import QSize
from qtpy.QtWidgets import QApplication

from napari_msi.plugin import layers, places, scene
from napari_msi.plugin.host import window_of
from napari_msi.plugin.stepping import call_later

if TYPE_CHECKING:
    from napari_msi.plugin.widgets.workbench import Workbench

_LEAST_SIZE = QSize(1280, 720)


def open_viewer(
    shown: Sequence[layers.LayerData], *, on_drawn: Callable[[], object] | None = None
) -> napari.Viewer:
    viewer = napari.Viewer(title="napari-msi")
    window = window_of(viewer)
    # napari's first window is too small to leave room for the picture.
    if window and window.width() < _LEAST_SIZE.width() and (screen := window.screen()):
        room = screen.availableGeometry()
        window.resize(_LEAST_SIZE.boundedTo(room.size()))
        window.move(room.topLeft())
    places.watch(viewer)
    for data in shown:
        if places.PLACE in data[1]["metadata"] or layers.SOURCE not in data[1]["metadata"]:
            viewer.add_layer(Layer.create(*data))  # as it was saved
        else:
            scene.add(viewer, data)
    QApplication.processEvents()  # the picture shows while the workbench is built
    if on_drawn is not None:
        on_drawn()
    open_workbench(viewer, layers.last_result(shown))
    return viewer


def open_workbench(
    viewer: napari.Viewer, showing: object = None, sources: Sequence[object] = ()
) -> Workbench:
    """The workbench, turned to the step that shows a section, study or result."""
    dock, workbench = viewer.window.add_plugin_dock_widget("napari-msi", "Workbench")
    dock.show()
    new = [place for one in sources if (place := places.place_of(viewer, one)) is not None]
    call_later(dock, 50, lambda: places.look_at(viewer, new))  # once the docks have their room
    viewer.canvas.overlays.scale_bar.visible = True
    workbench.step(workbench.step_of(showing) or "Spectrum")
    return workbench
