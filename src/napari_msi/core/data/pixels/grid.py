"""Where spectra lie in an image."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from napari_msi.core.base.scratch import spilled

if TYPE_CHECKING:
    import pandas as pd

MAX_GRID_PIXELS = 100_000_000


@dataclass(frozen=True, eq=False)
class Grid:
    """Pixels at `coordinates` (x, y, z) inside a box that starts at `origin` and has `extent`."""

    coordinates: np.ndarray
    origin: np.ndarray
    extent: np.ndarray
    pixel_size: tuple[float, float] | None = None
    columns: pd.DataFrame | None = None  # a table's other columns, with a row for each pixel

    @classmethod
    def around(
        cls,
        coordinates: np.ndarray,
        pixel_size: tuple[float, float] | None,
        columns: pd.DataFrame | None = None,
    ) -> Grid:
        origin = coordinates.min(axis=0)
        return cls(coordinates, origin, coordinates.max(axis=0) - origin + 1, pixel_size, columns)

    def __len__(self) -> int:
        return len(self.coordinates)

    @property
    def shape(self) -> tuple[int, ...]:
        columns, rows, planes = self.extent.tolist()
        return (rows, columns) if planes == 1 else (planes, rows, columns)

    @property
    def box(self) -> np.ndarray:
        return np.array([self.origin, self.extent])

    @cached_property
    def cells(self) -> np.ndarray:
        """Each pixel's index in the flattened image."""
        x, y, z = (self.coordinates - self.origin).T
        return spilled((z * self.extent[1] + y) * self.extent[0] + x)

    @cached_property
    def n_repeated(self) -> int:
        return int(np.count_nonzero(np.diff(np.sort(self.cells)) == 0))

    def subset(self, rows: np.ndarray) -> Grid:
        """Fewer pixels in the same box, so that images still lie on top of each other."""
        columns = None if self.columns is None else self.columns.iloc[rows].reset_index(drop=True)
        return replace(self, coordinates=spilled(self.coordinates[rows]), columns=columns)

    def image(self, values: np.ndarray) -> np.ndarray:
        """One value, or one row of values, per pixel as an image.

        Floats are NaN where there is no pixel, and averaged where a position repeats. Other
        types, such as labels, are zero there, and the last of a repeated position shows.
        """
        is_float = values.dtype.kind == "f"
        size = int(np.prod(self.shape))
        flat = np.full((size, *values.shape[1:]), np.nan if is_float else 0, values.dtype)
        if is_float and self.n_repeated:
            _, group, count = np.unique(self.cells, return_inverse=True, return_counts=True)
            flat[self.cells] = 0
            np.add.at(flat, self.cells, (values.T / count[group]).T)
        else:
            flat[self.cells] = values
        return flat.reshape(*self.shape, *values.shape[1:])

    def sample(self, image: np.ndarray) -> np.ndarray:
        """The inverse of `image`: the value at each pixel."""
        return image.reshape(-1)[self.cells]

    def neighbours(self) -> np.ndarray:
        """Pixels × 8 rows in the same plane, edge neighbours first; -1 where there is none.

        A corner counts only if a measured pixel joins the two, so a gap is never crossed.
        """
        columns, rows, planes = self.extent.tolist()
        lookup = np.full((planes, rows + 2, columns + 2), -1, np.int32)
        x, y, z = (self.coordinates - self.origin + [1, 1, 0]).T
        lookup[z, y, x] = np.arange(len(self))
        found = [lookup[z, y + dy, x + dx] for dy, dx in ((0, -1), (0, 1), (-1, 0), (1, 0))]
        for dy in (-1, 1):
            for dx in (-1, 1):
                is_joined = (lookup[z, y + dy, x] >= 0) | (lookup[z, y, x + dx] >= 0)
                found.append(np.where(is_joined, lookup[z, y + dy, x + dx], -1))
        return np.column_stack(found)


def set_pixel_size(grid: Grid, size: tuple[float, float]) -> None:
    """Change the size in place, so that every result which shares the grid shows it."""
    object.__setattr__(grid, "pixel_size", size)
