"""Where one scan lies on one section, with a reduced copy of it and its outlines."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage
from shapely import Polygon

from napari_msi.core.data.pixels.layout import Pixels
from napari_msi.core.methods.registration.landmarks import PlaneMap
from napari_msi.core.methods.registration.pictures import (
    blurred,
    coarse_grid,
    moved,
    places,
    scale_of,
)
from napari_msi.core.plotting.overlays import Picture
from napari_msi.core.slides.scan import Patch, Scan
from napari_msi.core.slides.shapes import Polygons

_BEYOND_THE_SCAN = 255
_FINE_SIDE = 1200  # of the stain in a figure


@dataclass(frozen=True, eq=False)
class Placement:
    """`fit` and `runner_up` are only for a search. Outlines are in the scan's rows and columns."""

    name: str  # of the scan, in messages
    path: str | None
    scan_shape: tuple[int, ...]
    scan_pixel_size: tuple[float, float] | None
    checksum: int  # of the scan's overview, to know it again
    map: PlaneMap
    copy: Patch
    fit: float | None
    runner_up: float | None
    warnings: list[str]
    outlines: dict[str, Polygons] = field(default_factory=dict)
    outlines_path: str | None = None
    taught: str | None = None  # with teach points, what fixed the raster: "spot list" or "areas"
    misfit: np.ndarray | None = None  # an image of the section, true where it seems bent or torn

    def __post_init__(self) -> None:
        for name, own in self.outlines.items():
            if isinstance(own, list):  # earlier releases stored a list of rings for each polygon
                self.outlines[name] = Polygons.of([Polygon(one[0], one[1:]) for one in own])

    @property
    def placed_by(self) -> str:
        other = "search" if self.map.pairs is None else "landmarks"
        return f"teach points and {self.taught}" if self.taught else other

    def is_of(self, scan: Scan) -> bool:
        return self.checksum == scan.checksum

    def on_grid(self, shape: tuple[int, ...], zoom: int = 1) -> np.ndarray:
        """The stain on the section's pixels, each cut into `zoom` × `zoom`."""
        fine = shape[0] * zoom, shape[1] * zoom
        there = self.map.forwards(moved(coarse_grid(1 / zoom), places(fine)))
        to_copy = np.linalg.inv(coarse_grid(self.copy.step, self.copy.corner))
        width = scale_of(to_copy @ self.map.matrix) / zoom
        # A blur with the spread of a square pixel stands for the mean over it.
        soft = blurred(self.copy.image.astype(np.float32), np.sqrt(max(width**2 - 1, 0) / 12))
        at = moved(to_copy, there).T
        values = np.column_stack(
            [
                ndimage.map_coordinates(c, at, order=1, mode="nearest")
                for c in soft.transpose(2, 0, 1)
            ]
        )
        values[((there < -0.5) | (there > np.subtract(self.scan_shape, 0.5))).any(axis=1)] = (
            _BEYOND_THE_SCAN
        )
        return np.rint(values).astype(np.uint8).reshape(*fine, -1)

    def enlarged(self, shape: tuple[int, ...]) -> tuple[np.ndarray, int]:
        zoom = max(_FINE_SIDE // max(shape), 1)
        return self.on_grid(shape, zoom), zoom

    def lies_as_it_is(self, n_sections: int) -> bool:
        """Whether the scan can be shown without resampling.

        No matrix can show a warp, and in a study the scan would cover other sections.
        """
        return n_sections == 1 and not self.map.warps

    def picture(self, section: str, layout: Pixels) -> Picture:
        if not self.lies_as_it_is(len(layout.grids)):
            image, zoom = self.enlarged(layout.grids[section].shape)
            return Picture("Stain", section, plain(image), coarse_grid(1 / zoom))
        to_section = np.linalg.inv(self.map.matrix) @ coarse_grid(self.copy.step, self.copy.corner)
        return Picture("Stain", section, plain(self.copy.image), to_section)


def plain(image: np.ndarray) -> np.ndarray:
    """Grey without its axis of colours."""
    return image[..., 0] if image.shape[2] == 1 else image


def in_colour(image: np.ndarray) -> np.ndarray:
    return np.repeat(image, 3 // image.shape[2], axis=2)
