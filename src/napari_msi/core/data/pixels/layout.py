"""The pixels behind the rows of a table, in one section or several."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.scratch import spilled
from napari_msi.core.data.pixels.grid import Grid


@dataclass(frozen=True, eq=False)
class Pixels:
    """Rows run through the sections in order, and through each in its file's order."""

    grids: Mapping[str, Grid]

    def __len__(self) -> int:
        return sum(map(len, self.grids.values()))

    @cached_property
    def rows(self) -> dict[str, slice]:
        stops = np.cumsum([len(grid) for grid in self.grids.values()]).tolist()
        return {
            name: slice(stop - len(grid), stop)
            for (name, grid), stop in zip(self.grids.items(), stops, strict=True)
        }

    def resolve(self, section: str | None) -> str:
        """A section's name, which may be left out where there is only one."""
        if section is None and len(self.grids) == 1:
            return next(iter(self.grids))
        if section is None or section not in self.grids:
            known = ", ".join(map(repr, self.grids))
            raise InputError(f"The section is {section!r}. Name one of {known}.")
        return section

    def image(self, values: np.ndarray, section: str | None = None) -> np.ndarray:
        name = self.resolve(section)
        return self.grids[name].image(values[self.rows[name]])

    def table(self) -> pd.DataFrame:
        x, y, z = (
            spilled(np.concatenate([grid.coordinates[:, axis] for grid in self.grids.values()]))
            for axis in range(3)
        )
        codes = np.repeat(np.arange(len(self.grids)), [len(grid) for grid in self.grids.values()])
        section = pd.Categorical.from_codes(codes, pd.Index(list(self.grids)))
        table = pd.DataFrame({"section": section, "x": x, "y": y, "z": z}, copy=False)
        others = [
            grid.columns.set_axis(range(rows.start, rows.stop))
            for grid, rows in zip(self.grids.values(), self.rows.values(), strict=True)
            if grid.columns is not None
        ]
        if not others:
            return table
        columns = pd.concat(others)
        return table.join(columns.astype(dict.fromkeys(columns.select_dtypes(object), "category")))

    def neighbours(self, sides: Sequence[int] = range(8)) -> np.ndarray:
        """These columns of `Grid.neighbours`, by rows of the whole table."""
        table = np.empty((len(self), len(sides)), np.int32)
        for grid, rows in zip(self.grids.values(), self.rows.values(), strict=True):
            found = grid.neighbours()[:, sides]
            table[rows] = np.where(found < 0, -1, found + rows.start)
        return spilled(table)

    def tiles(self, size: int, least_side: int) -> np.ndarray:
        """Whether each pixel is in one of some evenly spread squares, which hold about `size`."""
        if len(self) <= size:
            return np.ones(len(self), bool)
        tiles, start = [], 0
        for grid in self.grids.values():
            # Scattered pixels need wider tiles to hold as many.
            spacing = round((np.prod(grid.extent, dtype=float) / len(grid)) ** 0.5)
            side = least_side * max(spacing, 1)
            cells = ((grid.coordinates - grid.origin) // [side, side, 1]).T[::-1]
            tile = np.unique(np.ravel_multi_index(cells, grid.extent[::-1]), return_inverse=True)[1]
            tiles.append(start + tile)
            start += int(tile.max()) + 1
        is_chosen = np.zeros(start, bool)
        is_chosen[spread_sample(start, max(start * size // len(self), 1))] = True
        return is_chosen[np.concatenate(tiles)]
