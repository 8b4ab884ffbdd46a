"""The layers that a result was made from, and whether they have changed since. No Qt."""

from __future__ import annotations

import uuid
import weakref
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import xxhash
from napari.layers import Layer, Shapes

from napari_msi.plugin.layers import ID, INPUTS, LABEL_NAMES, RESULT

if TYPE_CHECKING:
    from napari.components import ViewerModel
    from napari.utils.events import Event

Inputs = dict[str, str]  # a digest of each layer's content, by its ID
OUT_OF_DATE = "Out of date: "  # before the name of a result's layer
CHANGES = {"inserted", "removed", "metadata", "data", "paint", "features"}


def id_of(layer: Layer) -> str:
    return layer.metadata.setdefault(ID, uuid.uuid4().hex)


def layer_with(viewer: ViewerModel, wanted: str) -> Layer | None:
    return next((one for one in viewer.layers if one.metadata.get(ID) == wanted), None)


def of(chosen: Iterable[object]) -> Inputs:
    """Of those that are layers, as they are now."""
    return {id_of(one): _digest(one) for one in chosen if isinstance(one, Layer)}


def changed(viewer: ViewerModel, inputs: Inputs) -> list[str]:
    """The names of the layers that differ now. An undo makes a layer the same again."""
    found = ((layer_with(viewer, key), digest) for key, digest in inputs.items())
    return [one.name for one, digest in found if one is not None and _digest(one) != digest]


def follow(viewer: ViewerModel) -> None:
    """Mark the names of the layers whose results are out of date."""
    weak = weakref.ref(viewer)

    def update(event: Event) -> None:
        if event.type not in CHANGES or (alive := weak()) is None:
            return
        key = event.value.metadata.get(ID) if event.type == "inserted" else None
        if key and sum(one.metadata.get(ID) == key for one in alive.layers) > 1:  # a duplicate
            del event.value.metadata[ID]
        for layer in alive.layers:
            # Deleting a changed input does not make its results right again.
            inputs = layer.metadata.get(INPUTS, {})
            if inputs and all(layer_with(alive, key) is not None for key in inputs):
                mark = OUT_OF_DATE if changed(alive, inputs) else ""
                layer.name = mark + layer.name.removeprefix(OUT_OF_DATE)

    viewer.layers.events.connect(update)


def _digest(layer: Layer) -> str:
    marks, digest = layer.metadata, xxhash.xxh3_64()
    names = getattr(marks.get(RESULT), "names", None) or marks.get(LABEL_NAMES, {})
    if is_shapes := isinstance(layer, Shapes):
        names = list(layer.features.get("name", ()))
    for part in layer.data if is_shapes else [layer.data]:
        digest.update(np.ascontiguousarray(part, np.float32 if is_shapes else None).data)
    digest.update(repr(names).encode())
    return digest.hexdigest()
