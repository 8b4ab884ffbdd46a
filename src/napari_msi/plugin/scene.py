"""Putting layer data into a viewer, and finding results there again."""

import itertools
import math
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels, Layer

from napari_msi.core.analysis.kinds import kind_of
from napari_msi.plugin import places
from napari_msi.plugin.layers import (
    KEPT_IN_REDRAW,
    LIES_ON,
    N_PIXELS,
    RESULT,
    ROLE,
    SAVING,
    SOURCE,
    SOURCES,
    STEPS,
    TITLE,
    LayerData,
    Settings,
    Source,
    laid_on,
)

Adding = Generator[None, None, Layer]  # yields where the window may repaint, and returns the layer


def adding(
    viewer: ViewerModel, data: LayerData, source: Source | None, replacing: Layer | None = None
) -> Adding:
    """Add a layer on top, or redraw `replacing` if it is still there."""
    image, settings, kind = laid_on(data, source)
    settings = settings | {"metadata": settings["metadata"] | {SOURCE: source}}
    if (existing := layer_showing(viewer, settings["metadata"])) not in (None, replacing):
        return existing
    places.watch(viewer)
    settings["name"] = _short_name(viewer, settings, replacing)
    viewer.canvas.overlays.scale_bar.visible = True
    if settings.get("visible", True) and settings.get("opacity", 1) == 1:
        yield from _hiding_larger(viewer, settings["metadata"], replacing)
    if replacing is not None and replacing in viewer.layers:
        is_same_type = isinstance(replacing, Labels) == (kind == "labels")
        if is_same_type and replacing.data.ndim == image.ndim:
            _redraw(viewer, replacing, image, settings)
            bring_to_top(viewer, replacing)
            return replacing
        viewer.layers.remove(replacing)
    # Building a layer's controls, and its first drawing, each take a while. They are done in one
    # step only for a layer that a click asked for.
    is_click_result = ROLE in settings["metadata"]
    is_staged = settings.get("visible", True) and not is_click_result
    layer = Layer.create(image, settings | {"visible": False} if is_staged else settings, kind)
    if not is_click_result:
        yield
    if (existing := layer_showing(viewer, settings["metadata"])) is not None:  # added meanwhile
        return existing
    viewer.add_layer(layer)
    yield
    if is_staged:
        layer.visible = True
        yield
    return layer


def add(viewer: ViewerModel, data: LayerData) -> None:
    """Run all the steps of `adding` at once."""
    list(adding(viewer, data, data[1]["metadata"][SOURCE]))


def showing(viewer: ViewerModel, data: LayerData, source: Source | None, role: str) -> Adding:
    """Draw into the one layer that has this role, such as "ion", which all panels share."""
    data[1]["metadata"][ROLE] = role
    return adding(viewer, data, source, with_role(viewer, role))


def with_role(viewer: ViewerModel, role: str) -> Layer | None:
    return next((layer for layer in viewer.layers if layer.metadata.get(ROLE) == role), None)


def bring_to_top(viewer: ViewerModel, layer: Layer) -> None:
    if layer in viewer.layers and layer is not viewer.layers[-1]:
        viewer.layers.move(viewer.layers.index(layer), len(viewer.layers))


def set_visible(layer: Layer, is_visible: bool) -> None:
    if layer.visible != is_visible:  # napari redraws even for the same value
        layer.visible = is_visible


def layer_showing(viewer: ViewerModel, metadata: Settings) -> Layer | None:
    """The layer that already shows this picture of this result, if there is one."""
    result = metadata.get(RESULT)
    alike = (layer for layer in viewer.layers if result is not None and result_of(layer) is result)
    key = STEPS if STEPS in metadata else TITLE
    return next((layer for layer in alike if layer.metadata.get(key) == metadata[key]), None)


def _short_name(viewer: ViewerModel, settings: Settings, replacing: Layer | None) -> str:
    """A unique layer name, which includes the section only if several files are open."""
    marks, name = settings["metadata"], settings["name"]
    is_alone = places.places_in(viewer) == [places.place_of(viewer, marks[SOURCE])]
    if is_alone and kind_of(marks.get(RESULT)) not in SOURCES and LIES_ON not in marks:
        name = name.rpartition(" · ")[0] or name
    taken = {layer.name for layer in viewer.layers if layer is not replacing}
    numbered = (f"{name} ({n})" if n > 1 else name for n in itertools.count(1))
    return next(one for one in numbered if one not in taken)


def _hiding_larger(viewer: ViewerModel, metadata: Settings, keep: Layer | None) -> Iterator[None]:
    """Hide layers that cover more pixels, except the TIC. They would show round a masked one."""
    for layer in list(viewer.layers):
        is_larger = layer.metadata.get(N_PIXELS, 0) > metadata.get(N_PIXELS, math.inf)
        is_alike = source_of(layer) is metadata[SOURCE] and not holds(layer, *SOURCES)
        if layer.visible and is_larger and is_alike and layer is not keep:
            layer.visible = False
            yield


def _redraw(viewer: ViewerModel, layer: Layer, image: np.ndarray, settings: Settings) -> None:
    old, marks = layer.metadata, settings["metadata"] | {places.HOME: places.home_of(settings)}
    is_other_data = old.get(SOURCE) is not marks[SOURCE]
    # Data that take the place of others, as an aligned study does, lie where those did.
    if places.PLACE in old and (not is_other_data or holds(layer, *SOURCES)):
        marks[places.PLACE] = old[places.PLACE]
    marks |= {key: old[key] for key in KEPT_IN_REDRAW if key in old}
    old[RESULT] = marks.get(RESULT)  # first, or the new image would count as paint on the old one
    layer.data = image
    if is_other_data:
        old.pop(places.PLACE, None)  # or its former neighbours would follow it
        layer.scale, layer.affine = settings["scale"], np.eye(layer.ndim + 1)
    if "contrast_limits" in settings:
        with layer.events.contrast_limits.blocker():  # or the colour bar would be built twice
            layer.reset_contrast_limits_range()
        layer.contrast_limits = settings["contrast_limits"]
    is_ion = ROLE in marks and "contrast_limits" in settings  # which keeps the user's colour map
    if "colormap" in settings and (is_other_data or not is_ion):
        layer.colormap = settings["colormap"]
    layer.name = settings["name"]
    layer.metadata = marks
    if is_other_data:
        places.settle(viewer, layer)
    set_visible(layer, settings.get("visible", True))


def result_of(layer: Layer) -> Any:
    return layer.metadata.get(RESULT)


def source_of(layer: Layer) -> Any:
    """The section that a layer shows or came from, if it is at hand."""
    return layer.metadata.get(SOURCE, result_of(layer))


def layer_of(viewer: ViewerModel, held: object) -> Layer | None:
    """The lowest layer that holds this result, or these data."""
    return next((one for one in viewer.layers if held is not None and result_of(one) is held), None)


def keep(viewer: ViewerModel, source: object, key: str, work: object) -> None:
    """Put a panel's work into the layer of its data, with which it is saved."""
    if (layer := layer_of(viewer, source)) is not None:
        layer.metadata[key] = work
        if key in KEPT_IN_REDRAW:  # the others can be made again without the user
            layer.metadata.pop(SAVING, None)


def holds(layer: Layer, *kinds: str) -> bool:
    return kind_of(result_of(layer)) in kinds
