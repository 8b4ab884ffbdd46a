"""Layers as the labels of a classifier, and a layer on which to paint them. No Qt."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from napari.layers import Layer, Shapes

from napari_msi.core.base.errors import InputError
from napari_msi.plugin import scene
from napari_msi.plugin.areas import Area, is_automatic, names_in
from napari_msi.plugin.layers import IS_STROKES as IS_STROKES
from napari_msi.plugin.layers import TITLE, LayerData, Masks, Settings
from napari_msi.plugin.mosaic import Mosaic

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_SHADE = 0.6  # strokes are darker than their class, or they would vanish on its map
_N_COLOURS, _BRUSHES_ACROSS = 20, 30


@dataclass(frozen=True)
class Drawn:
    """One class in one layer."""

    name: str
    area: Area
    stroke: int | None = None  # its value in a layer of strokes


def classes_in(layers: Sequence[Layer], names: Sequence[str]) -> list[Drawn]:
    """Shapes go by their own name or else their layer's. `names` are those of the values from 1."""
    found = []
    for layer in layers:
        if isinstance(layer, Shapes):
            named = {n: "" if is_automatic(name) else name for n, name in names_in(layer).items()}
            for name in dict.fromkeys(named.values()):
                own = " ".join(str(number) for number in named if named[number] == name)
                found.append(Drawn(name or layer.name, Area.of(layer, own)))
            continue
        if scene.holds(layer, "Regions"):
            raise InputError(f"“{layer.name}” labels every pixel already. Tick it alone.")
        data, is_strokes = np.asarray(layer.data), IS_STROKES in layer.metadata
        values = np.unique(data[data > 0]).astype(int).tolist()
        for value in values:
            name = (names[value - 1] if value <= len(names) else "") or f"class {value}"
            if len(values) == 1 and not is_strokes:  # such as an imported outline
                name = layer.metadata.get(TITLE, layer.name)
            found.append(Drawn(name, Area.of(layer, str(value)), value if is_strokes else None))
    if len({one.name for one in found}) < 2:
        raise InputError(
            "Fewer than two classes are marked. Click Paint labels and paint each class with "
            "another label, or tick a Shapes layer for each."
        )
    return found


def masks_of(drawn: Sequence[Drawn], mosaic: Mosaic) -> dict[str, Masks]:
    """The labels for `classify`. Areas of one name are one class."""
    found: dict[str, Masks] = {}
    for one in drawn:
        own = found.setdefault(one.name, {})
        own |= {name: own.get(name, False) | mask for name, mask in one.area.masks(mosaic).items()}
    return found


def strokes_layer(mosaic: Mosaic) -> LayerData:
    blank = mosaic.compose(lambda name: np.zeros(mosaic.grids[name].shape, np.uint8))
    settings: Settings = {"name": "Strokes", "metadata": {IS_STROKES: True}, "opacity": 1.0}
    settings["affine"] = mosaic.pose
    return blank, settings | {"colormap": stroke_colours({}), **mosaic.placement()}, "labels"


def brush_size(mosaic: Mosaic) -> int:
    return max(max(max(grid.shape) for grid in mosaic.grids.values()) // _BRUSHES_ACROSS, 2)


def stroke_colours(classes: Mapping[int, int]) -> dict[int | None, ArrayLike]:
    """`classes` has the class, from 1, of the values in use. The others get the later colours."""
    from napari_msi.core.plotting.colours import class_colours

    spare = [value for value in range(1, _N_COLOURS + 1) if value not in classes]
    first = max(classes.values(), default=0) + 1
    places = {**classes, **{value: place for place, value in enumerate(spare, first)}}
    colours = class_colours(max(places.values())) / 255 * [_SHADE, _SHADE, _SHADE, 1]
    return {None: (1, 1, 1, 1), 0: (0, 0, 0, 0), **{v: colours[at] for v, at in places.items()}}
