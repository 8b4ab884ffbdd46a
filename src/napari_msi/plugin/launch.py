"""A viewer with the plugin's panels open, for the command line."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import napari

from napari_msi.plugin import layers, scene


def open_viewer(shown: Sequence[Any], viewer: napari.Viewer | None = None) -> napari.Viewer:
    """`shown` is a section, study or features, then any results of it."""
    viewer = viewer or napari.Viewer(title="napari-msi")
    for thing in shown:
        for data in layers.layers_of(thing):
            scene.add(viewer, data, shown[0])
    kinds = [type(thing).__name__ for thing in shown]
    wanted = ["Study", "Biomarkers"] if "Study" in kinds else ["Ion image", "Embedding", "Regions"]
    open_panels(viewer, [*wanted, *(kind for kind in kinds if kind in scene.RESULTS)])
    return viewer


def open_panels(viewer: napari.Viewer, names: Sequence[str]) -> None:
    for name in dict.fromkeys(names):
        viewer.window.add_plugin_dock_widget("napari-msi", name, tabify=True)
