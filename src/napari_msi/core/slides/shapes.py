"""Outlines as shapely's polygons, in rows and columns, and their conversion to and from pixels."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import shapely

Polygons = list[list[np.ndarray]]  # each polygon's outer ring, and then its holes


def merged(shapes: Iterable[shapely.Geometry]) -> shapely.Geometry:
    """All that the shapes cover. A line drawn by hand may cross itself, which is mended."""
    mended = shapely.make_valid(list(shapes), method="structure", keep_collapsed=False)
    parts = shapely.get_parts(shapely.get_parts(mended))
    return shapely.union_all(parts[shapely.area(parts) > 0])


def polygons_of(shape: shapely.Geometry) -> Polygons:
    parts = (part for part in shapely.get_parts(shape) if part.area > 0)
    return [[np.array(ring.coords) for ring in shapely.get_rings(part)] for part in parts]


def shape_of(polygons: Polygons) -> shapely.Geometry:
    return shapely.MultiPolygon([(rings[0], rings[1:]) for rings in polygons])


def holds(shape: shapely.Geometry, points: np.ndarray) -> np.ndarray:
    shapely.prepare(shape)
    return np.asarray(shapely.intersects_xy(shape, points))


def around_pixels(mask: np.ndarray) -> shapely.Geometry:
    """The shape that runs along the pixels' own edges."""
    steps = np.diff(mask.astype(np.int8), axis=1, prepend=0, append=0)
    (rows, starts), stops = np.nonzero(steps == 1), np.nonzero(steps == -1)[1]
    runs = shapely.box(rows - 0.5, starts - 0.5, rows + 0.5, stops - 0.5)
    return shapely.simplify(shapely.union_all(runs), 0)
