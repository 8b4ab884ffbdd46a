"""A viewer with the workbench open."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import napari
from qtpy.QtCore import QSize

from napari_msi.plugin import layers, scene
from napari_msi.plugin.turns import call_later

_LEAST_SIZE = QSize(1280, 720)


def open_viewer(shown: Sequence[Any]) -> napari.Viewer:
    """`shown` is a section, study or features, then any results of it."""
    viewer = napari.Viewer(title="napari-msi")
    window = viewer.window._qt_window
    if window.width() < _LEAST_SIZE.width():  # napari's first window leaves the picture no room
        screen = window.screen().availableGeometry()
        window.resize(_LEAST_SIZE.boundedTo(screen.size()))
        window.move(screen.topLeft())
    for thing in shown:
        for data in layers.layers_of(thing):
            scene.add(viewer, data, shown[0])
    open_workbench(viewer, shown[-1] if shown else None)
    return viewer


def open_workbench(viewer: napari.Viewer, showing: object = None) -> Any:
    """The workbench, turned to the step that shows a section, study or result."""
    n_docks = len(viewer.window.dock_widgets)
    dock, workbench = viewer.window.add_plugin_dock_widget("napari-msi", "Workbench")
    dock.show()
    if len(viewer.window.dock_widgets) > n_docks:  # it takes its room from the picture
        call_later(dock, 50, viewer.reset_view)
    viewer.canvas.overlays.scale_bar.visible = True
    kind = layers.kind_of(showing)
    workbench.step(kind if kind in workbench.steps else "Spectrum")
    return workbench
