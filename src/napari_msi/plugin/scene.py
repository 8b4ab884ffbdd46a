"""Putting layer data into a viewer, and finding results there again."""

from __future__ import annotations

from collections.abc import Generator
from typing import TYPE_CHECKING, Any

from napari_msi.plugin.layers import RESULT, SOURCE, TITLE, LayerData, kind_of

if TYPE_CHECKING:
    from napari.components import ViewerModel
    from napari.layers import Layer

SOURCES = ("Section", "Study", "Features")
RESULTS = ("Embedding", "Regions", "Sources", "Trajectory", "Biomarkers")  # each has its panel
ROLE = "msi_role"  # in the metadata of a layer that is redrawn, not added again

Adding = Generator[None, None, Any]  # yields where the window may take a turn; returns the layer


def adding(
    viewer: ViewerModel, data: LayerData, source: object, replacing: Layer | None = None
) -> Adding:
    """Add a layer on top, or redraw `replacing` if it is still there."""
    from napari.layers import Layer

    image, settings, kind = data
    settings = settings | {"metadata": settings["metadata"] | {SOURCE: source}}
    if (result := settings["metadata"].get(RESULT)) is not None:
        for layer in viewer.layers:  # it may have come from a results file
            if result_of(layer) is result and layer.metadata[TITLE] == settings["metadata"][TITLE]:
                return layer
    viewer.canvas.overlays.scale_bar.visible = True
    if replacing is not None and replacing in viewer.layers:
        if replacing.data.ndim == image.ndim:
            _redraw(replacing, image, settings)
            bring_to_top(viewer, replacing)
            return replacing
        viewer.layers.remove(replacing)
    # Building a layer's controls, and its first drawing, each take a while. Only the answer to a
    # click is worth having both at once.
    is_staged = settings.get("visible", True) and ROLE not in settings["metadata"]
    layer = viewer.add_layer(
        Layer.create(image, settings | {"visible": False} if is_staged else settings, kind)
    )
    yield
    if is_staged:
        layer.visible = True
        yield
    return layer


def add(viewer: ViewerModel, data: LayerData, source: object) -> None:
    """`adding`, in one go."""
    list(adding(viewer, data, source))


def showing(viewer: ViewerModel, data: LayerData, source: object, role: str) -> Adding:
    """Draw into the one layer that has this role, such as "ion", which all panels share."""
    data[1]["metadata"][ROLE] = role
    return adding(viewer, data, source, with_role(viewer, role))


def with_role(viewer: ViewerModel, role: str) -> Any:
    return next((layer for layer in viewer.layers if layer.metadata.get(ROLE) == role), None)


def bring_to_top(viewer: ViewerModel, layer: Layer) -> None:
    if layer in viewer.layers and layer is not viewer.layers[-1]:
        viewer.layers.move(viewer.layers.index(layer), len(viewer.layers))


def set_visible(layer: Layer, is_visible: bool) -> None:
    if layer.visible != is_visible:  # napari redraws even for the same value
        layer.visible = is_visible


def _redraw(layer: Any, image: Any, settings: dict[str, Any]) -> None:
    is_other_data = layer.metadata.get(SOURCE) is not settings["metadata"][SOURCE]
    layer.data = image
    if is_other_data:
        layer.scale, layer.units = settings["scale"], settings["units"]
    if "contrast_limits" in settings:
        layer.reset_contrast_limits_range()
        layer.contrast_limits = settings["contrast_limits"]
    if is_other_data or "contrast_limits" not in settings:  # else it is the user's to change
        layer.colormap = settings["colormap"]
    layer.metadata = settings["metadata"]
    layer.name = settings["name"]
    set_visible(layer, True)


def result_of(layer: Layer) -> Any:
    return layer.metadata.get(RESULT)


def source_of(layer: Layer) -> Any:
    """The section that a layer shows or came from, if it is at hand."""
    return layer.metadata.get(SOURCE, result_of(layer))


def holds(layer: Layer, *kinds: str) -> bool:
    return kind_of(result_of(layer)) in kinds
