"""Putting layer data into a viewer, and finding results there again."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from napari_msi.plugin.layers import RESULT, SOURCE, TITLE, LayerData

if TYPE_CHECKING:
    from napari.components import ViewerModel
    from napari.layers import Layer

SOURCES = ("Section", "Study", "Features")
ROLE = "msi_role"  # in the metadata of a layer that is redrawn, not added again
RESULTS = (
    "Embedding",
    "Regions",
    "Sources",
    "Trajectory",
    "Biomarkers",
)  # each has a panel so named


def add(
    viewer: ViewerModel, data: LayerData, source: object, replacing: Layer | None = None
) -> Layer:
    """Add a layer on top, or redraw `replacing` if it is still there and lies on the same grid."""
    from napari.layers import Layer

    image, settings, kind = data
    settings = settings | {"metadata": settings["metadata"] | {SOURCE: source}}
    if (result := settings["metadata"].get(RESULT)) is not None:
        for layer in viewer.layers:  # it may have come from a results file
            if result_of(layer) is result and layer.metadata[TITLE] == settings["metadata"][TITLE]:
                return layer
    viewer.canvas.overlays.scale_bar.visible = True
    if replacing is not None and replacing in viewer.layers:
        if replacing.metadata.get(SOURCE) is source and replacing.data.shape == image.shape:
            _redraw(replacing, image, settings)
            bring_to_top(viewer, replacing)
            return replacing
        viewer.layers.remove(replacing)
    layer = viewer.add_layer(Layer.create(image, settings, kind))
    _show_top_colour_bar(viewer)
    return layer


def show_ion(viewer: ViewerModel, data: LayerData, source: object) -> None:
    """All panels draw their ions into one layer, until it is pinned."""
    add_or_redraw(viewer, data, source, "ion")


def ion_layer(viewer: ViewerModel) -> Any:
    return _with_role(viewer, "ion")


def add_or_redraw(viewer: ViewerModel, data: LayerData, source: object, role: str) -> None:
    data[1]["metadata"][ROLE] = role
    add(viewer, data, source, _with_role(viewer, role))


def _with_role(viewer: ViewerModel, role: str) -> Layer | None:
    return next((layer for layer in viewer.layers if layer.metadata.get(ROLE) == role), None)


def _show_top_colour_bar(viewer: ViewerModel) -> None:
    """The bar of a covered layer would be read as the top one's."""
    ours: list[Any] = [
        layer for layer in viewer.layers if layer.metadata.get(TITLE) and layer.visible
    ]
    top = next((layer for layer in ours[::-1] if layer.metadata.get(ROLE) != "selection"), None)
    for layer in ours:
        if hasattr(layer, "colorbar") and not getattr(layer, "rgb", False):
            layer.colorbar.visible = layer is top


def bring_to_top(viewer: ViewerModel, layer: Layer) -> None:
    if layer in viewer.layers and layer is not viewer.layers[-1]:
        viewer.layers.move(viewer.layers.index(layer), len(viewer.layers))
    _show_top_colour_bar(viewer)


def _redraw(layer: Any, image: Any, settings: dict[str, Any]) -> None:
    layer.data, layer.visible = image, True
    layer.name, layer.metadata = settings["name"], settings["metadata"]
    if "contrast_limits" in settings:  # the colour map is the user's to change
        layer.reset_contrast_limits_range()
        layer.contrast_limits = settings["contrast_limits"]
    elif "colormap" in settings:
        layer.colormap = settings["colormap"]


def result_of(layer: Layer) -> Any:
    return layer.metadata.get(RESULT)


def source_of(layer: Layer) -> Any:
    """The section that a layer shows or came from, if it is at hand."""
    return layer.metadata.get(SOURCE, result_of(layer))


def holds(layer: Layer, *kinds: str) -> bool:
    """By class name, so that asking loads none of the analysis libraries."""
    kind = type(result_of(layer))
    return kind.__name__ in kinds and kind.__module__.startswith("napari_msi.")
