"""Shapes and Labels layers as masks of sections, wherever the layers lie. No Qt."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from napari.layers import Layer, Shapes
from skimage import draw
from skimage.measure import points_in_poly

from napari_msi.core.base.errors import InputError, listed
from napari_msi.core.methods.registration.pictures import moved
from napari_msi.plugin.layers import LABEL_NAMES, RESULT
from napari_msi.plugin.mosaic import Mosaic
from napari_msi.plugin.places import matrix_of

NAME = "name"  # the column of a Shapes layer's features
_MOST_LISTED = 200
_LINES = "line", "path"


@dataclass(frozen=True)
class Area:
    """A copy of what a layer marks, which a worker can read while the user edits the layer."""

    name: str
    from_world: np.ndarray  # the matrix to the layer's rows and columns
    painted: np.ndarray | None
    outlines: list[np.ndarray]
    lines: Sequence[np.ndarray] = ()

    @classmethod
    def of(cls, layer: Layer, chosen: str = "") -> Area:
        """`chosen` narrows it to some shapes or labels: a name, or numbers as in 1, 3."""
        numbers = chosen_numbers(layer, chosen.strip())
        name = f"{chosen.strip()} of “{layer.name}”" if numbers else f"“{layer.name}”"
        if name[0].isdigit():
            name = f"{'shape' if isinstance(layer, Shapes) else 'label'} {name}"
        from_world = np.linalg.inv(matrix_of(layer))
        if isinstance(layer, Shapes):
            shapes = enumerate(zip(layer.data, layer.shape_type, strict=True), 1)
            lines = [
                np.array(corners)
                for number, (corners, kind) in shapes
                if kind in _LINES and (number in numbers or not numbers)
            ]
            return cls(name, from_world, None, closed_shapes(layer, numbers), lines)
        data = np.asarray(layer.data)
        return cls(name, from_world, np.isin(data, numbers) if numbers else data > 0, [])

    def masks(self, mosaic: Mosaic) -> dict[str, np.ndarray]:
        """A boolean image for each section: the pixels whose centre is inside."""
        found = {}
        for name, grid in mosaic.grids.items():
            points = moved(self.from_world, mosaic.centres(name))
            found[name] = grid.image(self._holds(points, grid.coordinates[:, 2] - grid.origin[2]))
        if not any(mask.any() for mask in found.values()):
            raise InputError(f"No measured pixel lies in {self.name}. Draw an area on the section.")
        return found

    def images(self, mosaic: Mosaic) -> dict[str, np.ndarray]:
        """As `masks`, but with the lines too, and also where nothing was measured."""
        found = {}
        for name, grid in mosaic.grids.items():
            to_layer, shape = self.from_world @ mosaic.to_world(name), grid.extent[::-1].tolist()
            cells = np.indices(shape).reshape(3, -1).T
            image = self._holds(moved(to_layer, cells[:, 1:]), cells[:, 0]).reshape(shape)
            for line in self.lines:
                corners = np.rint(moved(np.linalg.inv(to_layer), line[:, -2:])).astype(int).tolist()
                along = np.hstack([draw.line(*a, *b) for a, b in itertools.pairwise(corners)])
                along = along[:, ((along.T >= 0) & (shape[1:] > along.T)).all(axis=1)]
                image[round(line[0, -3]) if line.shape[1] > 2 else slice(None), *along] = True
            found[name] = image.reshape(grid.shape)
        return found

    def _holds(self, points: np.ndarray, planes: np.ndarray) -> np.ndarray:
        inside = np.zeros(len(points), bool)
        for outline in self.outlines:
            on_plane = outline.shape[1] == 2 or planes == round(outline[0, -3])
            inside |= points_in_poly(points, outline[:, -2:]) & on_plane
        if self.painted is not None:
            places = np.column_stack([planes, np.rint(points).astype(int)])[:, -self.painted.ndim :]
            on_layer = ((places >= 0) & (places < self.painted.shape)).all(axis=1)
            inside[on_layer] = self.painted[tuple(places[on_layer].T)]
        return inside


def names_in(layer: Layer) -> dict[int, str]:
    """The names of a layer's shapes, counted from 1, or of its labels."""
    if isinstance(layer, Shapes):
        given = layer.features.get(NAME, [""] * len(layer.data))
        return {n: name if isinstance(name, str) else "" for n, name in enumerate(given, 1)}
    known = getattr(layer.metadata.get(RESULT), "names", None)
    known = known if isinstance(known, dict) else layer.metadata.get(LABEL_NAMES, {})
    return {n: known.get(n, "") for n in np.unique(layer.data).tolist()[:_MOST_LISTED] if n > 0}


def is_automatic(name: str) -> bool:
    return bool(re.fullmatch(r"(area \d+)?", name))


def rename(layer: Layer, names: Mapping[int, str]) -> None:
    """Name shapes or labels by their numbers. A shape's name is also drawn on the canvas."""
    if not isinstance(layer, Shapes):
        layer.metadata[LABEL_NAMES] = layer.metadata.get(LABEL_NAMES, {}) | dict(names)
        layer.events.features()  # so that what was made from it learns of the change
        return
    layer.features = layer.features.assign(**{NAME: list({**names_in(layer), **names}.values())})
    layer.feature_defaults[NAME] = ""
    layer.text = {"string": NAME, "size": 9, "color": "white", "anchor": "upper_left"}


def chosen_numbers(layer: Layer, chosen: str) -> list[int]:
    if not chosen:
        return []
    names = names_in(layer)
    if found := [number for number, name in names.items() if name == chosen]:
        return found
    if re.fullmatch(r"[\d,;\s]+", chosen):
        found = list(map(int, re.findall(r"\d+", chosen)))
        if found and (set(found) <= set(names) or len(names) >= _MOST_LISTED - 1):
            return found
    known = listed(name or number for number, name in names.items())
    raise InputError(
        f"“{layer.name}” has no {chosen!r}. Choose from {known or 'nothing: draw first'}."
    )


def closed_shapes(layer: Shapes, numbers: Sequence[int] = ()) -> list[np.ndarray]:
    """The outlines of the shapes with these numbers from 1, or of all. Lines are left out."""
    return [
        outline_of(corners, kind)
        for number, (corners, kind) in enumerate(zip(layer.data, layer.shape_type, strict=True), 1)
        if kind not in _LINES and (number in numbers or not numbers)
    ]


def outline_of(corners: np.ndarray, kind: str) -> np.ndarray:
    if kind != "ellipse":
        return np.array(corners)
    angle = np.linspace(0, 2 * np.pi, 100)[:, None]
    first, second = (corners[1] - corners[0]) / 2, (corners[3] - corners[0]) / 2
    return corners.mean(axis=0) + np.cos(angle) * first + np.sin(angle) * second
