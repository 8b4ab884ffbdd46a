"""Outlines in rows and columns, and their conversion to and from pixels."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import shapely

from napari_msi.core.base.chunks import row_chunks

MAX_CROSSINGS = 5000  # of an outline with itself; mending them takes ever longer for each
_SAMPLED_SIDES = 5000
_AT_ONCE = 20_000  # polygons


@dataclass(frozen=True, eq=False)
class Polygons:
    """Valid polygons, which may overlap, as shapely's ragged arrays.

    A million cells would take minutes to merge, and gigabytes as geometries.
    """

    corners: np.ndarray
    rings: np.ndarray  # where each begins in `corners`, and where the last ends
    polygons: np.ndarray  # the same in `rings`. A polygon's outer ring comes before its holes.

    @classmethod
    def of(cls, parts: np.ndarray | list[shapely.Polygon]) -> Polygons:
        if not len(parts):
            return cls(np.empty((0, 2)), np.zeros(1, int), np.zeros(1, int))
        _, corners, offsets = shapely.to_ragged_array(parts, include_z=False)
        return cls(corners, *offsets)

    def __len__(self) -> int:
        return len(self.polygons) - 1

    def batches(self) -> Iterator[np.ndarray]:
        """The polygons as geometries, some at a time."""
        for part in row_chunks(len(self), 1, _AT_ONCE):
            polygons = self.polygons[part.start : part.stop + 1]
            rings = self.rings[polygons[0] : polygons[-1] + 1]
            yield shapely.from_ragged_array(
                shapely.GeometryType.POLYGON,
                self.corners[rings[0] : rings[-1]],
                (rings - rings[0], polygons - polygons[0]),
            )

    def merged(self) -> shapely.Geometry:
        return shapely.union_all([one for batch in self.batches() for one in batch])

    def holds(self, points: np.ndarray) -> np.ndarray:
        tree, is_inside = shapely.STRtree(shapely.points(points)), np.zeros(len(points), bool)
        for batch in self.batches():
            # The query pairs each polygon with all points in its box, so large ones go singly.
            sizes = shapely.area(shapely.envelope(batch))
            turns = np.cumsum(sizes) // np.ptp(points, axis=0).prod().clip(1)
            for some in np.split(batch, np.flatnonzero(np.diff(turns)) + 1):
                is_inside[tree.query(some, "intersects")[1]] = True
        return is_inside


class Tangled(ValueError):
    """The shape with this index crosses itself more than `MAX_CROSSINGS` times."""


def mended(shapes: Iterable[shapely.Geometry]) -> tuple[np.ndarray, np.ndarray]:
    """Valid polygons that cover what the shapes do, and the index of each one's shape.

    A line drawn by hand may cross itself.
    """
    whole = np.fromiter(shapes, object)
    # Even to find that a long scribble is invalid takes a minute, so a sample of it goes first.
    sizes = shapely.get_num_coordinates(whole)
    for index in np.flatnonzero(sizes > _SAMPLED_SIDES):
        if _is_tangled(whole[index], max(sizes[index] // _SAMPLED_SIDES, 2)):
            raise Tangled(index)
    for index in np.flatnonzero(~shapely.is_valid(whole)):
        if sizes[index] ** 2 / 2 > MAX_CROSSINGS and _is_tangled(whole[index], 1):
            raise Tangled(index)
        whole[index] = shapely.make_valid(whole[index], method="structure", keep_collapsed=False)
    parts, owners = whole, np.arange(len(whole))
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts, within = shapely.get_parts(parts, return_index=True)
        owners = owners[within]
    has_area = shapely.area(parts) > 0
    return parts[has_area], owners[has_area]


def around_pixels(mask: np.ndarray) -> shapely.Geometry:
    """The shape that runs along the pixels' own edges."""
    steps = np.diff(mask.astype(np.int8), axis=1, prepend=0, append=0)
    (rows, starts), stops = np.nonzero(steps == 1), np.nonzero(steps == -1)[1]
    runs = shapely.box(rows - 0.5, starts - 0.5, rows + 0.5, stops - 0.5)
    return shapely.simplify(shapely.union_all(runs), 0)


def _is_tangled(shape: shapely.Geometry, step: int) -> bool:
    corners, ring = shapely.get_coordinates(
        shapely.get_rings(shapely.get_parts(shape)), return_index=True
    )
    is_side = (np.diff(ring) == 0) & np.diff(corners, axis=0).any(axis=1)
    sides = shapely.linestrings(np.stack([corners[:-1], corners[1:]], axis=1)[is_side][::step])
    tree, count = shapely.STRtree(sides), 0
    for part in row_chunks(len(sides), 1, 100):  # so that it can stop early
        count += tree.query(sides[part], "crosses").shape[1]  # each is found from both its sides
        if count > 2 * MAX_CROSSINGS:
            return True
    return False
