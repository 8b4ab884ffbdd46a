"""Shapes and Labels layers as masks of sections, wherever the layers lie. No Qt."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from skimage.measure import points_in_poly

from napari_msi.core.base.errors import InputError
from napari_msi.plugin.mosaic import Mosaic


@dataclass(frozen=True)
class Area:
    """A copy of what a layer marks, which a worker can read while the user edits the layer."""

    name: str
    origin: np.ndarray  # of the world, in the layer's rows and columns
    steps: np.ndarray  # one world unit down, and one across
    painted: np.ndarray | None
    outlines: list[np.ndarray]

    @classmethod
    def of(cls, layer: Any, labels: Sequence[float] = ()) -> Area:
        """`labels` narrows a Labels layer to some of its values."""
        lead = [0] * (layer.ndim - 2)
        origin, *ends = (
            np.array(layer.world_to_data([*lead, *at]))[-2:] for at in ((0, 0), (1, 0), (0, 1))
        )
        steps = np.array(ends) - origin
        if hasattr(layer, "shape_type"):
            shapes = zip(layer.data, layer.shape_type, strict=True)
            outlines = [
                outline_of(corners, kind)
                for corners, kind in shapes
                if kind not in ("line", "path")
            ]
            return cls(f"“{layer.name}”", origin, steps, None, outlines)
        data = np.asarray(layer.data)
        painted = np.isin(data, labels) if len(labels) else data > 0
        chosen = f"label {', '.join(f'{label:g}' for label in labels)} of " * bool(len(labels))
        return cls(f"{chosen}“{layer.name}”", origin, steps, painted, [])

    def masks(self, mosaic: Mosaic) -> dict[str, np.ndarray]:
        """A boolean image for each section: the pixels whose centre is inside."""
        found = {}
        for name, grid in mosaic.grids.items():
            points = self.origin + mosaic.centres(name) @ self.steps
            found[name] = grid.image(self._holds(points, grid.coordinates[:, 2] - grid.origin[2]))
        if not any(mask.any() for mask in found.values()):
            raise InputError(f"No measured pixel lies in {self.name}. Draw an area on the section.")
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


def outline_of(corners: np.ndarray, kind: str) -> np.ndarray:
    if kind != "ellipse":
        return np.array(corners)
    angle = np.linspace(0, 2 * np.pi, 100)[:, None]
    first, second = (corners[1] - corners[0]) / 2, (corners[3] - corners[0]) / 2
    return corners.mean(axis=0) + np.cos(angle) * first + np.sin(angle) * second
