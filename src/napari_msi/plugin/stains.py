"""Scans as layers, beside a section or on it, and what the user marks on them. No Qt."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Image, Layer, Points, Shapes

from napari_msi.core.base.errors import InputError
from napari_msi.core.methods.registration.pictures import moved
from napari_msi.core.slides.formats import is_scan
from napari_msi.plugin import layers
from napari_msi.plugin.areas import closed_shapes
from napari_msi.plugin.layers import Maps, Settings
from napari_msi.plugin.mosaic import Mosaic
from napari_msi.plugin.places import matrix_of

if TYPE_CHECKING:
    from napari_msi.core import Histology
    from napari_msi.core.slides.scan import Scan

SCAN, IS_BESIDE = "msi_scan", "msi_is_beside"  # in the metadata of a stain that is not yet placed
_GAP = 0.1  # between the sections and a stain, as a share of their width


def scan_layer(path: Path) -> layers.LayerData:
    from napari_msi.core.slides.images import open_scan

    scan = open_scan(path)
    levels, settings = _multiscale(scan)
    settings |= {"name": path.name, "metadata": {SCAN: scan}}
    if scan.pixel_size:
        settings |= {"scale": scan.pixel_size, "units": ("µm", "µm")}
    return levels, settings, "image"


def is_stain(layer: Layer) -> bool:
    """Whether it is a 2D image that is not one of our pictures of a section."""
    ours = {key for key in layer.metadata if str(key).startswith("msi_")} - {SCAN, IS_BESIDE}
    return isinstance(layer, Image) and layer.ndim == 2 and not ours


def was_opened(layer: Layer) -> bool:
    return SCAN in layer.metadata or is_scan(Path(layer.source.path or ""))


def source_of(layer: Layer) -> Scan | str | np.ndarray:
    """What `register` takes. A file, unlike an array, can be named in a script."""
    if SCAN in layer.metadata:
        return layer.metadata[SCAN]
    if layer.multiscale and not was_opened(layer):
        raise InputError(f"“{layer.name}” comes from another reader. Use Open… to read its file.")
    return layer.source.path if was_opened(layer) else layer.data


def lay_beside(layer: Layer, mosaic: Mosaic) -> None:
    """Put a stain to the right of the sections, in their unit so that the scale bar keeps it."""
    if layer.metadata.get(IS_BESIDE):
        return
    low, high = mosaic.box()
    size = getattr(layer.metadata.get(SCAN), "pixel_size", None)
    if size is None or mosaic.units[0] != "µm":
        size = [(high - low)[0] / layer.level_shapes[0][0]] * 2
        layer.name += " (not to scale)"
    layer.metadata[IS_BESIDE] = True
    layer.units, layer.scale = mosaic.units, size
    layer.translate = np.array([low[0], high[1] + _GAP * (high - low)[1]]) + np.divide(size, 2)


def placed_layers(placed: Histology, scans: Mapping[str, Scan]) -> Maps:
    """A result's layers, with each scan that is still open in place of its reduced copy."""
    from napari_msi.core.analysis.histology.result import placements_of

    found, mosaic = layers.result_layers(placed), Mosaic(layers.grids_of(placed.features))
    for number, (_, settings, kind) in found.items():
        section = settings["metadata"].get(layers.LIES_ON)
        one = placements_of(placed).get(section)
        if one and section in scans and one.lies_as_it_is(len(mosaic.grids)):
            levels, own = _multiscale(scans[section])
            own["affine"] = mosaic.to_world(section) @ np.linalg.inv(one.map.matrix)
            found[number] = levels, settings | own, kind
    return found


@dataclass(frozen=True)
class Frame:
    """A copy of a stain layer's transform and shape, which a worker thread can read."""

    to_scan: np.ndarray
    shape: np.ndarray

    @classmethod
    def of(cls, layer: Layer) -> Frame:
        return cls(np.linalg.inv(matrix_of(layer)), np.array(layer.level_shapes[0][:2]))

    def holds(self, world: np.ndarray) -> np.ndarray:
        there = moved(self.to_scan, world)
        return np.asarray(((there >= -0.5) & (there <= self.shape - 0.5)).all(axis=-1))


def landmarks_of(points: Points, stain: Frame, to_world: np.ndarray) -> list[np.ndarray]:
    """The points on the section and the points on the stain, each in the order of the clicks."""
    world = _in_world(points)
    on_stain = stain.holds(world)
    return [moved(np.linalg.inv(to_world), world[~on_stain]), moved(stain.to_scan, world[on_stain])]


def numbers_of(points: Points, stain: Frame) -> Settings:
    """The text of a Points layer that gives both points of a pair its number."""
    on_stain = stain.holds(_in_world(points))
    numbers = np.where(on_stain, on_stain.cumsum(), (~on_stain).cumsum())
    string = {"array": list(map(str, numbers)), "default": ""}
    return {"string": string, "color": "red", "translation": [-points.size.max(), 0]}


def _in_world(points: Points) -> np.ndarray:
    return moved(matrix_of(points), points.data[:, -2:])


def drawn_in(shapes: Shapes) -> list[np.ndarray]:
    """The closed shapes of a layer, in the world."""
    found = [moved(matrix_of(shapes), outline[:, -2:]) for outline in closed_shapes(shapes)]
    if not found:
        raise InputError(f"“{shapes.name}” has no closed shape. Draw a polygon on the stain.")
    return found


def on_scan(
    drawn: Sequence[np.ndarray],
    placed: Histology,
    section: str,
    beside: Frame | None,
    mosaic: Mosaic,
) -> list[np.ndarray]:
    """Convert shapes from world to scan pixels, whether drawn on the placed stain or beside it."""
    to_section = np.linalg.inv(mosaic.to_world(section))
    return [
        moved(beside.to_scan, ring)
        if beside is not None and beside.holds(ring.mean(axis=0))
        else placed.to_image(_subdivided(moved(to_section, ring), placed, section), section)
        for ring in drawn
    ]


def _subdivided(ring: np.ndarray, placed: Histology, section: str) -> np.ndarray:
    """A warp bends straight sides, so they need corners along their length."""
    import shapely

    from napari_msi.core.analysis.histology.result import placements_of

    if not placements_of(placed)[section].map.warps:
        return ring
    return shapely.get_coordinates(shapely.segmentize(shapely.LinearRing(ring), 1))


def _multiscale(scan: Scan) -> tuple[Any, Settings]:
    levels = scan.shown_levels()
    settings = {"multiscale": len(levels) > 1, "rgb": levels[0].ndim == 3}
    data = levels if len(levels) > 1 else np.asarray(levels[0])
    return data, settings | {"contrast_limits": (0, 255), "interpolation2d": "linear"}
