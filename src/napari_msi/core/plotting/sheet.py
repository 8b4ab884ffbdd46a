"""Where sections lie when they are laid side by side, in the viewer and in a results file."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from napari_msi.core.data.pixels.grid import Grid


class Sheet:
    """Sections in rows, with gaps. Coarser sections are enlarged to the finest pixel size."""

    def __init__(self, grids: Mapping[str, Grid]) -> None:
        self.grids = grids
        sizes = [grid.pixel_size for grid in grids.values() if grid.pixel_size]
        self._size = np.min(sizes, axis=0) if len(sizes) == len(grids) else None
        self._shapes = {
            name: np.rint(np.multiply(grid.shape[-2:], self._zoom(grid))).astype(int)
            for name, grid in grids.items()
        }
        cell = np.ceil(np.max(list(self._shapes.values()), axis=0) * [1.5, 1.12]).astype(int)
        n_columns = math.ceil(math.sqrt(len(grids)))
        self.corners = {name: cell * divmod(i, n_columns) for i, name in enumerate(grids)}
        self.extent = np.max([self.corners[name] + self._shapes[name] for name in grids], axis=0)
        self.pixel_size = (
            None if self._size is None else (float(self._size[0]), float(self._size[1]))
        )

    def to_sheet(self, name: str) -> np.ndarray:
        """The 3 × 3 matrix that takes a section's rows and columns to the sheet's."""
        zoom = self._shapes[name] / self.grids[name].shape[-2:]
        matrix = np.diag([*zoom, 1])
        matrix[:2, 2] = self.corners[name] + (zoom - 1) / 2
        return matrix

    def places(self, name: str) -> np.ndarray:
        """The centre of each of a section's pixels, in the sheet's pixels: y and x."""
        grid = self.grids[name]
        cells = (grid.coordinates - grid.origin)[:, 1::-1] + 0.5
        return self.corners[name] + cells * self._shapes[name] / grid.shape[-2:] - 0.5

    def _zoom(self, grid: Grid) -> np.ndarray:
        return np.ones(2) if self._size is None else np.array(grid.pixel_size) / self._size
