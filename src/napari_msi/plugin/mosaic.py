"""Several sections side by side in one layer, so that they share its colour scale."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from napari_msi.core.data.grid import Grid


class Mosaic:
    """A single section is itself. Coarser sections are enlarged to the finest pixel size."""

    def __init__(self, grids: Mapping[str, Grid]) -> None:
        self._grids = grids
        sizes = [grid.pixel_size for grid in grids.values() if grid.pixel_size]
        self._size = np.min(sizes, axis=0) if len(sizes) == len(grids) else None
        self._n_planes = max(int(grid.extent[2]) for grid in grids.values())
        self._shapes = {
            name: np.rint(np.multiply(grid.shape[-2:], self._zoom(grid))).astype(int)
            for name, grid in grids.items()
        }
        self._cell = np.ceil(np.max(list(self._shapes.values()), axis=0) * [1.2, 1.08]).astype(int)
        n_columns = math.ceil(math.sqrt(len(grids)))
        self.corners = {name: self._cell * divmod(i, n_columns) for i, name in enumerate(grids)}

    def placement(self) -> dict[str, Any]:
        """Every layer needs both, or layers drift apart and the scale bar loses its unit."""
        size = [1.0, 1.0] if self._size is None else self._size.tolist()
        scale = (*[min(size)] * (self._n_planes > 1), *size)
        return {"scale": scale, "units": ("pixel" if self._size is None else "µm",) * len(scale)}

    def compose(self, image_of: Callable[[str], np.ndarray]) -> np.ndarray:
        if len(self._grids) == 1:
            return image_of(next(iter(self._grids)))
        size = np.max([self.corners[name] + shape for name, shape in self._shapes.items()], axis=0)
        sheet = None
        for name, grid in self._grids.items():
            image = image_of(name)[None] if len(grid.shape) == 2 else image_of(name)
            if sheet is None:
                blank = np.nan if image.dtype.kind == "f" else 0
                sheet = np.full((self._n_planes, *size, *image.shape[3:]), blank, image.dtype)
            (top, left), (height, width) = self.corners[name], self._shapes[name]
            rows, columns = (
                np.arange(n) * m // n for n, m in zip((height, width), grid.shape[-2:], strict=True)
            )
            sheet[: len(image), top : top + height, left : left + width] = image[
                :, rows[:, None], columns
            ]
        assert sheet is not None
        return sheet if self._n_planes > 1 else sheet[0]

    def _zoom(self, grid: Grid) -> np.ndarray:
        return np.ones(2) if self._size is None else np.array(grid.pixel_size) / self._size
