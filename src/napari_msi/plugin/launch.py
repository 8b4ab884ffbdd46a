"""A viewer with the plugin's panels open, for the command line."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import napari

from napari_msi.plugin import layers, scene

_LAYER_OF = {
    "Section": layers.tic_layer,
    "Embedding": layers.embedding_layer,
    "Regions": layers.regions_layer,
}


def open_viewer(shown: Sequence[Any], viewer: napari.Viewer | None = None) -> napari.Viewer:
    """`shown` is a section, then any results of it."""
    viewer = viewer or napari.Viewer(title="napari-msi")
    for result in shown:
        scene.add(viewer, _LAYER_OF[type(result).__name__](result), shown[0])  # type: ignore[operator]
    for panel in ("Ion image", "Embedding", "Regions", "Sources", "Trajectory"):
        viewer.window.add_plugin_dock_widget("napari-msi", panel, tabify=True)
    return viewer
