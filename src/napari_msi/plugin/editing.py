"""Paint as an edit of a layer's regions, and one undo for all their edits. No Qt.

It follows the viewer and not a panel, so paint counts while the workbench is closed too.
"""

from __future__ import annotations

import weakref
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from napari.layers import Labels, Layer

from napari_msi.core.analysis.kinds import is_result, kind_of
from napari_msi.core.base.errors import InputError
from napari_msi.core.plotting.maps import Map
from napari_msi.plugin import layers, messages
from napari_msi.plugin.layers import CONTOUR, RESULT, SAVING, SOURCE, TITLE

if TYPE_CHECKING:
    from napari.components import ViewerModel
    from napari.utils.events import Event

    from napari_msi.core import Regions

_MOST_STEPS, _MOST_BYTES = 100, 2**30  # of undo; each step holds every pixel's probabilities
_NO_ERASING = (
    "Every pixel keeps a region, so nothing was erased. To set pixels aside, paint them as a new "
    "region."
)


class History:
    """The regions that a layer has shown, and those that were undone."""

    def __init__(self, layer: Layer) -> None:
        self.now: Regions = layer.metadata[RESULT]
        self.past, self.future = list["Regions"](), list["Regions"]()
        # Each pixel of the layer gets its row of the features, from 1. It is laid out as they are.
        rows = Map("", np.arange(1, len(self.now.labels) + 1, dtype=np.int32), np.zeros((1, 4)))
        drawn = layers.map_layer(self.now.features, rows)
        self.rows = layers.laid_on(drawn, layer.metadata.get(SOURCE))[0]

    def image(self) -> np.ndarray:
        return np.insert(self.now.labels, 0, 0)[self.rows]


_histories = weakref.WeakKeyDictionary[Layer, History]()
_unpainted = weakref.WeakKeyDictionary[Layer, np.ndarray]()  # the labels of other results


def history_of(layer: Layer) -> History:
    """It begins anew when a new search has put its regions into the layer."""
    if layer not in _histories or _histories[layer].now is not layer.metadata[RESULT]:
        _histories[layer] = History(layer)
    return _histories[layer]


def follow(viewer: ViewerModel) -> None:
    weak, seen = weakref.ref(viewer), weakref.WeakKeyDictionary[Layer, object]()

    def update(event: Event) -> None:
        layer = event.value if event.type == "inserted" else event.sources[0]
        if not isinstance(layer, Labels) or (alive := weak()) is None:
            return
        result = layer.metadata.get(RESULT)
        if event.type == "contour":
            layer.metadata[CONTOUR] = layer.contour
        elif event.type == "inserted" and layer.metadata.get(CONTOUR):
            layer.contour = layer.metadata[CONTOUR]
        if not is_result(result):
            return
        if kind_of(result) != "Regions":
            if event.type in ("inserted", "data"):
                _unpainted[layer] = np.array(layer.data)
        elif event.type in ("inserted", "metadata"):
            before, seen[layer] = seen.get(layer, result), result
            _pass_on(alive, before, result)
            # napari's keys call these, and its own history would bring back pixels but no regions.
            layer.undo, layer.redo = partial(undo, layer), partial(redo, layer)
        if event.type in ("inserted", "data"):  # earlier releases saved paint in the layer
            _take_paint(layer)
        elif event.type == "paint" and not _take_paint(layer):
            _when_drawn(layer)

    viewer.layers.events.connect(update)


def apply(layer: Layer, edited: Regions) -> None:
    history = history_of(layer)
    n_kept = np.clip(_MOST_BYTES // edited.probabilities.nbytes, 1, _MOST_STEPS)
    history.past, history.future = [*history.past, history.now][-n_kept:], []
    _show(layer, edited)


def undo(layer: Layer) -> None:
    if (history := history_of(layer)).past:
        history.future.append(history.now)
        _show(layer, history.past.pop())


def redo(layer: Layer) -> None:
    if (history := history_of(layer)).future:
        history.past.append(history.now)
        _show(layer, history.future.pop())


def _when_drawn(layer: Layer) -> None:
    """napari announces a drag after it, but a polygon or a script's paint before."""
    emitters = layer.events.labels_update, layer.events.set_data

    def take(_: Event) -> None:
        for emitter in emitters:
            emitter.disconnect(take)
        _take_paint(layer)

    for emitter in emitters:
        emitter.connect(take, position="last")


def _take_paint(layer: Layer) -> bool:
    """Paint on regions becomes one edit, and any other is taken off. False if there was none."""
    if kind_of(layer.metadata[RESULT]) != "Regions":
        if is_painted := not np.array_equal(layer.data, _unpainted.get(layer, layer.data)):
            layer.data = _unpainted[layer]
            messages.show_warning(
                f"“{layer.name}” shows a result, which paint cannot change. Paint on a Labels "
                "layer of your own."
            )
        return is_painted
    history = history_of(layer)
    shown, edited = np.asarray(layer.data), history.now
    if shown.shape != history.rows.shape or not (is_new := shown != history.image()).any():
        return False
    rows, numbers = history.rows[is_new], shown[is_new]
    for number in np.unique(numbers[rows > 0]).tolist():
        is_own = np.zeros(len(edited.labels) + 1, bool)
        is_own[rows[numbers == number]] = True
        try:
            if number == 0:
                raise InputError(_NO_ERASING)
            edited = edited.paint(is_own[1:], number)
        except InputError as error:
            messages.show_warning(str(error))
    (_show if edited is history.now else apply)(layer, edited)
    return True


def _show(layer: Layer, regions: Regions) -> None:
    from napari_msi.core.analysis.regions.result import colours_of, counted

    history, marks = history_of(layer), layer.metadata
    before, history.now, marks[RESULT] = history.now, regions, regions
    if not np.array_equal(colours_of(before), colours := colours_of(regions)):
        layer.colormap = layers.label_colormap(colours)
    if not np.array_equal(layer.data, image := history.image()):
        layer.data[...] = image
        layer.refresh(extent=False)
    old_title, marks[TITLE] = marks[TITLE], counted(regions.n_clusters)
    layer.name = layer.name.replace(old_title, marks[TITLE], 1)
    if regions is not before:
        marks.pop(SAVING, None)
        layer.events.metadata()


def _pass_on(viewer: ViewerModel, before: object, regions: object) -> None:
    """A stain that was set against the regions gets their successor."""
    held = {one: one.metadata.get(RESULT) for one in viewer.layers}
    placed = {one for one in held.values() if kind_of(one) == "Histology" and one.regions is before}
    for old in () if regions is before else placed:
        new, own = replace(old, regions=regions), [one for one in held if held[one] is old]
        for layer in own:
            layer.metadata[RESULT] = new
        own[0].events.metadata()
