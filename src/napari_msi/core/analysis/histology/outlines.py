"""Outlines on a scan as pixels of its section, and the reverse."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import shapely
from numpy.typing import ArrayLike
from skimage.measure import find_contours

from napari_msi.core.analysis.histology.placement import Placement
from napari_msi.core.base.errors import InputError, listed
from napari_msi.core.data.pixels.grid import Grid
from napari_msi.core.methods.registration.pictures import scale_of
from napari_msi.core.plotting.colours import label_colours
from napari_msi.core.slides import shapes
from napari_msi.core.slides.geojson import read_outlines
from napari_msi.core.slides.shapes import Polygons

# A GeoJSON file, or polygons by name; or either of these by section.
Outlines: TypeAlias = "str | os.PathLike[str] | Mapping[str, Outlines | ArrayLike | Polygons]"

_MOST_MERGED = 20_000  # polygons of one area; more are too slow to export, and too small to draw
_OVERHANG = 0.1  # of the scan's size: a stroke may run over its edge, but not by this much


def as_points(points: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(points, float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape[-1:] != (2,) or not np.isfinite(array).all():
        raise InputError("These are no points. Give a row and a column for each, as points × 2.")
    return array.reshape(-1, 2)


def is_by_section(outlines: Outlines, sections: Collection[str]) -> bool:
    """Whether a mapping's keys are sections, and not the names of polygons."""
    if not isinstance(outlines, Mapping):
        return False
    nested = [isinstance(one, str | os.PathLike | Mapping) for one in outlines.values()]
    return all(nested) and (bool(nested) or len(sections) > 1)


def with_outlines(placement: Placement, source: Outlines | ArrayLike) -> Placement:
    path = None
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser().absolute()
        found = read_outlines(path)
    elif isinstance(source, Mapping):
        found = {str(name): _drawn(name, polygons) for name, polygons in source.items()}
    else:
        raise InputError(
            f"The outlines for {placement.name} are a {type(source).__name__}. Give a GeoJSON "
            "file, or a mapping from names to polygons."
        )
    return replace(placement, outlines=found, outlines_path=str(path) if path else None)


def warnings_about(placement: Placement, section: str, grid: Grid) -> list[str]:
    where, warnings = placement.outlines_path or "The outlines", []
    filled = [one.corners for one in placement.outlines.values() if len(one)]
    corners = np.reshape([(one.min(axis=0), one.max(axis=0)) for one in filled], (-1, 2))
    if (np.abs(corners / placement.scan_shape - 0.5) > 0.5 + _OVERHANG).any():
        warnings.append(
            f"{where}: outlines reach far beyond {placement.name}, so they may come from another "
            "scan or resolution. Place the very image on which they were drawn."
        )
    if empty := [name for name, mask in masks(placement, grid).items() if not mask.any()]:
        warnings.append(f"{where}: no measured pixel of {section} lies in {listed(empty)}.")
    return warnings


def kept(placement: Placement) -> dict[str, shapely.Geometry]:
    if many := [name for name, one in placement.outlines.items() if len(one) > _MOST_MERGED]:
        raise InputError(
            f"The outlines of {listed(many)} on {placement.name} are more than the "
            f"{_MOST_MERGED:,} that can be exported. Use the file from which they came."
        )
    return {name: polygons.merged() for name, polygons in placement.outlines.items()}


def masks(placement: Placement, grid: Grid) -> dict[str, np.ndarray]:
    centres = placement.map.forwards((grid.coordinates - grid.origin)[:, 1::-1].astype(float))
    return {name: grid.image(one.holds(centres)) for name, one in placement.outlines.items()}


def of_masks(
    placement: Placement, grid: Grid, given: Mapping[str, ArrayLike]
) -> dict[str, shapely.Geometry]:
    """Shapes on the scan that follow the pixels' edges."""
    found = {}
    for name, mask in given.items():
        if np.shape(mask) != grid.shape:
            raise InputError(
                f"The area {name!r} has the shape {np.shape(mask)}, but the section under "
                f"{placement.name} has {grid.shape}. Give a boolean image of the section."
            )
        if np.any(mask):
            shape = shapes.around_pixels(np.asarray(mask, bool))
            shape = shapely.segmentize(shape, 1) if placement.map.warps else shape
            found[str(name)] = shapely.transform(shape, placement.map.forwards)
    return found


def rings_on_section(placement: Placement, name: str, grid: Grid) -> list[np.ndarray]:
    """For drawing, so only as far as the reduced copy reaches. Cells are shown by their pixels."""
    copy, polygons = placement.copy, placement.outlines[name]
    if len(polygons) > _MOST_MERGED:
        mask = masks(replace(placement, outlines={name: polygons}), grid)[name]
        return [ring - 1 for ring in find_contours(np.pad(mask, 1), 0.5)]
    shown = shapely.box(*copy.corner - 0.5, *copy.corner + copy.step * copy.image.shape[:2] - 0.5)
    parts = shapes.mended([polygons.merged() & shown])[0]
    rings = shapely.get_rings(shapely.segmentize(parts, 2 * scale_of(placement.map.matrix)))
    return [placement.map.backwards(shapely.get_coordinates(ring)) for ring in rings]


def colours(names: Collection[str]) -> dict[str, np.ndarray]:
    return dict(zip(names, label_colours(len(names))[1:], strict=True))


def _drawn(name: str, polygons: Any) -> Polygons:
    """One polygon as points × 2, several in a list, or a shape that is already made."""
    if isinstance(polygons, Polygons):
        return polygons
    try:
        if isinstance(polygons, shapely.Geometry):
            return Polygons.of(shapes.mended([polygons])[0])
        listed_ones = [polygons] if np.ndim(polygons[0]) == 1 else polygons
        return Polygons.of(shapes.mended(shapely.Polygon(as_points(p)) for p in listed_ones)[0])
    except shapes.Tangled:
        raise InputError(
            f"The outline {name!r} crosses itself more than {shapes.MAX_CROSSINGS:,} times, which "
            "is the limit. Give its corners in their order round it."
        ) from None
    except (TypeError, ValueError, LookupError):
        raise InputError(
            f"The outline {name!r} is no polygon. Give three or more corners, each a row and a "
            "column of the stain."
        ) from None
