"""Several sections side by side in one layer, so that they share its colour scale."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from napari_msi.core.data.pixels.grid import Grid
from napari_msi.core.methods.registration.pictures import moved
from napari_msi.core.plotting.sheet import Sheet


def moved_box(matrix: np.ndarray, box: np.ndarray) -> np.ndarray:
    """The bounding box of a box after an affine transform."""
    corners = moved(matrix, np.array([(y, x) for y in box[:, 0] for x in box[:, 1]]))
    return np.array([corners.min(axis=0), corners.max(axis=0)])


class Mosaic(Sheet):
    """Sections side by side as one image in the viewer's world. A single one is unchanged."""

    def __init__(self, grids: Mapping[str, Grid], pose: np.ndarray | None = None) -> None:
        super().__init__(grids)
        self.pose = np.eye(3) if pose is None else pose  # how it was moved in the world
        self._n_planes = max(int(grid.extent[2]) for grid in grids.values())
        self.scale = self.pixel_size or (1.0, 1.0)  # y and x
        self.units = ("pixel" if self._size is None else "µm",) * 2

    def placement(self) -> dict[str, tuple[float | str, ...]]:
        """Every layer needs both, or layers do not overlie and the scale bar loses its unit."""
        scale = (min(self.scale), *self.scale) if self._n_planes > 1 else self.scale
        return {"scale": scale, "units": self.units[:1] * len(scale)}

    def compose(self, image_of: Callable[[str], np.ndarray]) -> np.ndarray:
        if len(self.grids) == 1:
            return image_of(next(iter(self.grids)))
        sheet = None
        for name, grid in self.grids.items():
            image = image_of(name)[None] if len(grid.shape) == 2 else image_of(name)
            if sheet is None:
                blank = np.nan if image.dtype.kind == "f" else 0
                sheet = np.full(
                    (self._n_planes, *self.extent, *image.shape[3:]), blank, image.dtype
                )
            (top, left), (height, width) = self.corners[name], self._shapes[name]
            rows, columns = (
                np.arange(n) * m // n for n, m in zip((height, width), grid.shape[-2:], strict=True)
            )
            sheet[: len(image), top : top + height, left : left + width] = image[
                :, rows[:, None], columns
            ]
        assert sheet is not None
        return sheet if self._n_planes > 1 else sheet[0]

    def part(self, sheet: np.ndarray, name: str) -> np.ndarray:
        """One section's planes, cut from what `compose` gave."""
        (top, left), (height, width) = self.corners[name], self._shapes[name]
        return sheet.reshape(-1, *sheet.shape[-2:])[:, top : top + height, left : left + width]

    def section_image(self, sheet: np.ndarray, name: str) -> np.ndarray:
        """The inverse of `compose`: one section's image, in its own pixels."""
        if len(self.grids) == 1:
            return sheet
        grid, planes = self.grids[name], sheet if self._n_planes > 1 else sheet[None]
        rows, columns = (
            start + (np.arange(m) * n + m - 1) // m
            for start, n, m in zip(
                self.corners[name], self._shapes[name], grid.shape[-2:], strict=True
            )
        )
        image = planes[: grid.extent[2], rows[:, None], columns]
        return image[0] if len(grid.shape) == 2 else image

    def centres(self, name: str) -> np.ndarray:
        """Where each of a section's pixels lies in the viewer's world: y and x."""
        return moved(self.pose, self.places(name) * self.scale)

    def to_world(self, name: str) -> np.ndarray:
        """The 3 × 3 matrix that takes a section's rows and columns there."""
        return self.pose @ np.diag([*self.scale, 1]) @ self.to_sheet(name)

    def box(self) -> np.ndarray:
        """The first and the last corner of all sections, in the world."""
        box = np.array([(0, 0), self.extent]) - 0.5
        return moved_box(self.pose, box * self.scale)

    def locate(self, position: Sequence[float]) -> tuple[str, int] | None:
        """The section and the spectrum at a place in the viewer's world."""
        on_sheet = np.linalg.solve(self.pose, [*position[-2:], 1])[:2] / self.scale + 0.5
        plane = round(position[-3] / min(self.scale)) if self._n_planes > 1 else 0
        for name, grid in self.grids.items():
            y, x = np.floor((on_sheet - self.corners[name]) * grid.shape[-2:] / self._shapes[name])
            if 0 <= x < grid.extent[0] and 0 <= y < grid.extent[1]:
                rows = np.flatnonzero(
                    grid.cells == (plane * grid.extent[1] + y) * grid.extent[0] + x
                )
                return (name, int(rows[-1])) if len(rows) else None
        return None
