"""Each opened file's position in world coordinates. All its layers move together. No Qt."""

from __future__ import annotations

import weakref
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from napari.layers import Layer, Shapes
from napari.utils.events import EmitterGroup

from napari_msi.core.analysis.kinds import kind_of
from napari_msi.plugin import editing, inputs, open_files
from napari_msi.plugin.host import layer_being_added
from napari_msi.plugin.layers import (
    RESULT,
    SAVING,
    SOURCE,
    SOURCES,
    TITLE,
    Settings,
    Source,
    grids_of,
)
from napari_msi.plugin.mosaic import Mosaic, moved_box

if TYPE_CHECKING:
    from napari.components import ViewerModel
    from napari.utils.events import Event

# In a layer's metadata: its `Place`, and its data-to-world matrix before any move.
PLACE, HOME = "msi_place", "msi_home"
DRAWN_ON = "msi_drawn_on"  # of a reopened drawing: the `Place` under it, and its saved pose
_MOVES = {"affine", "scale", "translate", "rotate", "shear"}
_OWN_UNITS = "own_units"  # of a layer while it is being added
_GUESSED = " (not to scale)"
_GAP = 0.12  # between two files, as a share of the first one's width
_BAR_PIXELS = 120  # the room for the colour bar, on the screen
_EDGES_ACROSS = 200  # a drawn outline is this many times thinner than its section is long
_watched: weakref.WeakSet[EmitterGroup] = weakref.WeakSet()


@dataclass(eq=False)
class Place:
    """One file's position. `pose` is the affine matrix from its mosaic to world coordinates."""

    pose: np.ndarray = field(default_factory=lambda: np.eye(3))
    saved_in: object = None  # its workspace, whose saved poses are kept unless files overlap
    box: np.ndarray | None = None  # the mosaic's corners; None until it is in a viewer
    unit: str = "pixel"
    is_moving: bool = False

    def world_box(self) -> np.ndarray:
        assert self.box is not None
        return moved_box(self.pose, self.box)


def watch(viewer: ViewerModel) -> None:
    """Place our layers however they arrive, since napari adds a reader's layers itself."""
    if viewer.layers.events not in _watched:
        _watched.add(viewer.layers.events)
        for follower in (open_files, inputs, editing):
            follower.follow(viewer)
        weak = weakref.ref(viewer)
        viewer.layers.events.inserting.connect(_lend_unit)
        viewer.layers.events.inserted.connect(lambda e: settle(weak(), e.value), position="first")
        viewer.layers.events.connect(_forget_saving)
        viewer.layers.events.connect(
            lambda e: _follow(weak(), e.sources[0]) if e.type in _MOVES else None
        )


def matrix_of(layer: Layer) -> np.ndarray:
    """From a layer's rows and columns to the world."""
    lead = [0] * (layer.ndim - 2)
    origin, *ends = (layer.data_to_world([*lead, *at])[-2:] for at in ((0, 0), (1, 0), (0, 1)))
    return np.vstack([np.column_stack([*np.subtract(ends, origin), origin]), [0, 0, 1]])


def place_of(viewer: ViewerModel, source: object) -> Place | None:
    own = (one.metadata for one in viewer.layers if one.metadata.get(SOURCE) is source)
    return next((marks[PLACE] for marks in own if PLACE in marks), None)


def mosaic_of(viewer: ViewerModel, source: Source) -> Mosaic:
    place = place_of(viewer, source)
    return Mosaic(grids_of(source), None if place is None else place.pose)


def places_in(viewer: ViewerModel) -> list[Place]:
    return list(
        dict.fromkeys(one.metadata[PLACE] for one in viewer.layers if PLACE in one.metadata)
    )


def settle(viewer: ViewerModel, layer: Layer) -> None:
    """Put a new or redrawn layer on its file's place, and a new file beside the others."""
    marks = layer.metadata
    if _OWN_UNITS in marks:
        layer.units = marks.pop(_OWN_UNITS)
    if TITLE not in marks or marks.get(SOURCE) is None:
        _settle_drawing(viewer, layer)
        return
    marks.setdefault(HOME, matrix_of(layer))
    place = marks[PLACE] = marks.get(PLACE) or place_of(viewer, marks[SOURCE]) or Place()
    if place.box is None:
        _measure(place, marks[SOURCE])
        others = [one for one in places_in(viewer) if one is not place and one.box is not None]
        unrelated = [
            one for one in others if not place.saved_in or one.saved_in is not place.saved_in
        ]
        if any(one.unit != place.unit for one in unrelated):
            _lay_out(viewer, place)
        elif any(not place.saved_in or _overlap(place, one) for one in unrelated):
            place.pose = _beside(place, place.pose, others)
        elif others and place.unit == "µm":  # the unit of a workspace's unsized files follows
            for one in viewer.layers:
                if HOME in one.metadata:
                    _pose(viewer, one)
    _pose(viewer, layer)


def resize(viewer: ViewerModel, source: Source, old: Mosaic) -> None:
    """Rescale the source's layers after its pixel size was changed."""
    if (place := place_of(viewer, source)) is None:
        return
    stretch = np.divide(Mosaic(old.grids).scale, old.scale)
    _measure(place, source)
    place.pose = place.pose @ np.diag([*1 / stretch, 1])
    for layer in _layers_at(viewer, place):
        layer.metadata[HOME] = np.diag([*stretch, 1]) @ layer.metadata[HOME]
    _lay_out(viewer)


def look_at(viewer: ViewerModel, places: Iterable[Place] = ()) -> None:
    """Turn the view to these places or to all, and keep them clear of the colour bar."""
    boxes = [one.world_box() for one in list(places) or places_in(viewer) if one.box is not None]
    if not boxes or viewer.dims.ndisplay == 3 or viewer.canvas.grid.enabled:
        viewer.reset_view()
        return
    low, high = np.min(boxes, axis=(0, 1)), np.max(boxes, axis=(0, 1))
    room = np.maximum(np.subtract(viewer.canvas.size, (30, _BAR_PIXELS)), 50)
    camera, middle = viewer.scene.camera, (low + high) / 2
    camera.zoom = zoom = 0.92 * float(min(room / (high - low)))
    camera.center = (0, middle[0], middle[1] + _BAR_PIXELS / 2 / zoom)


def look_at_source(viewer: ViewerModel, source: Source | None) -> None:
    look_at(viewer, filter(None, [place_of(viewer, source)]))


def place_under(places: Iterable[Place], middle: np.ndarray) -> Place | None:
    """The place that is nearest to a point of the world."""

    def distance(place: Place) -> float:
        return float(np.linalg.norm(middle - np.clip(middle, *place.world_box())))

    return min((one for one in places if one.box is not None), key=distance, default=None)


def home_of(settings: Settings) -> np.ndarray:
    return settings.get("affine", np.eye(3)) @ np.diag([*settings.get("scale", (1, 1))[-2:], 1])


def _measure(place: Place, source: Source) -> None:
    mosaic = Mosaic(grids_of(source))
    place.box, place.unit = mosaic.box(), mosaic.units[-1]


def _layers_at(viewer: ViewerModel, place: Place) -> list[Layer]:
    return [layer for layer in viewer.layers if layer.metadata.get(PLACE) is place]


def _world_unit(viewer: ViewerModel) -> str:
    return "µm" if any(place.unit == "µm" for place in places_in(viewer)) else "pixel"


def _pose(viewer: ViewerModel, layer: Layer) -> None:
    place = layer.metadata[PLACE]
    place.is_moving = True
    try:
        _move(layer, place.pose @ layer.metadata[HOME], _world_unit(viewer))
    finally:
        place.is_moving = False


def _move(layer: Layer, wanted: np.ndarray, unit: str) -> None:
    """Move a layer by its `affine`, which is what napari's transform tool changes too."""
    if not np.allclose(now := matrix_of(layer), wanted, rtol=1e-9):
        affine = layer.affine.affine_matrix.copy()
        affine[-3:, -3:] = wanted @ np.linalg.inv(now) @ affine[-3:, -3:]
        layer.affine = affine
    if (str(layer.units[-1]) == "pixel") != (unit == "pixel"):
        layer.units = (unit,) * layer.ndim


def _lend_unit(event: Event) -> None:
    """Or napari would warn of a new layer's unit, before `settle` can give it the right one."""
    ours = [one for one in event.source if PLACE in one.metadata]
    if ours and (layer := layer_being_added()) is not None and layer.units[-1] != ours[0].units[-1]:
        layer.metadata[_OWN_UNITS], layer.units = layer.units, ours[0].units[-1:] * layer.ndim


def _forget_saving(event: Event) -> None:
    if event.type in ("data", "paint", "features"):
        event.sources[0].metadata.pop(SAVING, None)


def _follow(viewer: ViewerModel, moved: Layer) -> None:
    place = getattr(moved, "metadata", {}).get(PLACE)
    if viewer is not None and place is not None and not place.is_moving and HOME in moved.metadata:
        place.pose = matrix_of(moved) @ np.linalg.inv(moved.metadata[HOME])
        for layer in _layers_at(viewer, place):
            if layer is not moved:
                _pose(viewer, layer)


def _settle_drawing(viewer: ViewerModel, layer: Layer) -> None:
    if (saved := layer.metadata.pop(DRAWN_ON, None)) is not None:
        change = saved[0].pose @ np.linalg.inv(saved[1])
        unit = _world_unit(viewer) if saved[0].box is not None else saved[2]
        _move(layer, change @ matrix_of(layer), unit)
    elif str(layer.source.path).lower().endswith(".csv") and (places := places_in(viewer)):
        # napari's CSV files hold rows and columns, without the scale that they were drawn at.
        home = _layers_at(viewer, places[-1])[0].metadata[HOME]
        _move(layer, places[-1].pose @ home, _world_unit(viewer))
    elif _world_unit(viewer) == "µm":
        _move(layer, matrix_of(layer), "µm")  # or the scale bar would lose its unit
    if isinstance(layer, Shapes) and not len(layer.data) and places_in(viewer):
        if layer.name.endswith(" - Shapes"):  # napari names it after the selected layer
            layer.name = "Drawn areas"
        # napari would fill the shapes in white, over the tissue that they mark.
        layer.current_face_color, layer.current_edge_color = "transparent", "yellow"
        width = np.ptp(places_in(viewer)[-1].world_box(), axis=0).max() / _EDGES_ACROSS
        layer.current_edge_width = width / np.linalg.norm(matrix_of(layer)[:2, 0])


def _lay_out(viewer: ViewerModel, added: Place | None = None) -> None:
    """Put all files in a row. A file without a pixel size gets the height of one that has it."""
    places = [place for place in places_in(viewer) if place.box is not None]
    drawn = [
        one for one in viewer.layers if PLACE not in one.metadata and TITLE not in one.metadata
    ]
    settled = [place for place in places if place is not added]
    under = [place_under(settled, one.extent.world[:, -2:].mean(axis=0)) for one in drawn]
    before = {place: place.pose for place in places}
    heights = {one: np.ptp(one.box[:, 0]) for one in places if one.box is not None}
    sized = [heights[place] for place in places if place.unit == "µm"]
    for number, place in enumerate(places):
        zoom = max(sized) / heights[place] if sized and place.unit != "µm" else 1
        place.pose = _beside(place, np.diag([zoom, zoom, 1]), places[:number])
        for layer in _layers_at(viewer, place):
            if HOME in layer.metadata:
                _pose(viewer, layer)
            if kind_of(layer.metadata.get(RESULT)) in SOURCES:
                mark = _GUESSED if sized and place.unit != "µm" else ""
                layer.name = layer.name.removesuffix(_GUESSED) + mark
    for layer, own in zip(drawn, under, strict=True):
        if own is not None:
            change = own.pose @ np.linalg.inv(before[own])
            _move(layer, change @ matrix_of(layer), _world_unit(viewer))


def _beside(place: Place, pose: np.ndarray, others: list[Place]) -> np.ndarray:
    assert place.box is not None
    if not others:
        return pose
    last = max((other.world_box() for other in others), key=lambda box: box[1, 1])
    corner = last[0, 0], last[1, 1] + _GAP * np.ptp(last[:, 1])
    shifted = pose.astype(float)
    shifted[:2, 2] += corner - moved_box(pose, place.box)[0]
    return shifted


def _overlap(first: Place, second: Place) -> bool:
    one, other = first.world_box(), second.world_box()
    return bool((np.maximum(one[0], other[0]) < np.minimum(one[1], other[1])).all())
