"""A viewer with the workbench open."""

from collections.abc import Sequence
from typing import Any

import napari
from napari.layers import Layer
from qtpy.QtCore import QSize

from napari_msi.plugin import layers, places, scene
from napari_msi.plugin.host import window_of
from napari_msi.plugin.turns import call_later

_LEAST_SIZE = QSize(1280, 720)


def open_viewer(shown: Sequence[layers.LayerData]) -> napari.Viewer:
    viewer = napari.Viewer(title="napari-msi")
    window = window_of(viewer)
    if window and window.width() < _LEAST_SIZE.width():  # napari's first leaves the picture no room
        screen = window.screen().availableGeometry()
        window.resize(_LEAST_SIZE.boundedTo(screen.size()))
        window.move(screen.topLeft())
    places.watch(viewer)
    for data in shown:
        if places.PLACE in data[1]["metadata"] or layers.SOURCE not in data[1]["metadata"]:
            viewer.add_layer(Layer.create(*data))  # as it was saved
        else:
            scene.add(viewer, data)
    open_workbench(viewer, layers.last_result(shown))
    return viewer


def open_workbench(
    viewer: napari.Viewer, showing: object = None, sources: Sequence[object] = ()
) -> Any:
    """The workbench, turned to the step that shows a section, study or result."""
    dock, workbench = viewer.window.add_plugin_dock_widget("napari-msi", "Workbench")
    dock.show()
    new = [place for one in sources if (place := places.place_of(viewer, one)) is not None]
    call_later(
        dock, 50, lambda: places.look_at(viewer, new)
    )  # the docks take room from the picture
    viewer.canvas.overlays.scale_bar.visible = True
    workbench.step(workbench.step_of(showing) or "Spectrum")
    return workbench
