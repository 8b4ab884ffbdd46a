"""The pixels on which regions are sought, and the way from those to all others."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_msi.core.base.chunks import row_chunks, spread_sample, steady_rounding
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.base.scratch import large_array
from napari_msi.core.data.features import Features, layout_of
from napari_msi.core.data.grid import Grid
from napari_msi.core.data.shares import map_sections
from napari_msi.core.methods.rows import LazyRows, map_rows
from napari_msi.core.methods.segmentation.axes import Axes, Projection, find_axes
from napari_msi.core.methods.segmentation.field import Field
from napari_msi.core.methods.signal.axes import among

_SEARCHED_PIXELS = 400_000  # a structure of 0.05 % of these still has 200
_TILE = 16  # wide enough to show a border and both of its sides
_LEVEL_PIXELS = 4000  # of each section, for its mean
_STAGE = "Labelling the pixels"

Convert = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Ground:
    features: Features
    convert: Convert  # from intensities to what the projection takes
    projection: Projection
    rows: np.ndarray  # all pixels, or evenly spread tiles if there are very many
    searched: Axes  # of those rows
    neighbours: np.ndarray  # of all pixels
    levels: np.ndarray  # sections × axes: what was taken off each section's points

    @classmethod
    def of(cls, features: Features, convert: Convert, progress: Progress = SILENT) -> Ground:
        layout = layout_of(features)
        is_searched, neighbours = layout.tiles(_SEARCHED_PIXELS, _TILE), layout.neighbours()
        rows = np.flatnonzero(is_searched)
        near = neighbours if is_searched.all() else among(neighbours, is_searched).astype(np.int32)
        axes, projection = find_axes(LazyRows(features.intensities, convert, rows), near, progress)
        levels = np.zeros((len(layout.grids), axes.points.shape[1]), np.float32)
        return cls(features, convert, projection, rows, axes, neighbours, levels)

    @property
    def is_whole(self) -> bool:
        return len(self.rows) == len(self.features)

    @property
    def axes(self) -> Axes:
        """Of all pixels. Very many are only projected when they are read."""
        if self.is_whole:
            return self.searched
        return Axes(_Points(self), self.searched.ions, self.neighbours)  # type: ignore[arg-type]

    def centred(self) -> Ground:
        """Without what sets whole sections apart, such as their subject or day."""
        points, sections = self.axes.points, layout_of(self.features).rows.values()
        some = (np.r_[own][spread_sample(own.stop - own.start, _LEVEL_PIXELS)] for own in sections)
        levels = np.array([points[rows].mean(axis=0, dtype=float) for rows in some], np.float32)
        moved = self.searched.points - levels[self.sections_of(self.rows)]
        return replace(self, searched=replace(self.searched, points=moved), levels=levels)

    def sections_of(self, rows: np.ndarray) -> np.ndarray:
        stops = [own.stop for own in layout_of(self.features).rows.values()]
        return np.searchsorted(stops, rows, "right")

    def extended(
        self, memberships: np.ndarray, strength: float, progress: Progress, *, is_fine: bool = False
    ) -> np.ndarray:
        """Every pixel's probabilities, from those of the searched ones. Largest regions first."""
        if self.is_whole:
            return memberships
        field = Field.fit(self.searched, memberships, strength, is_fine=is_fine)
        works = [partial(_labelled, self.convert, self.projection, at, field) for at in self.levels]
        count, sections = memberships.shape[1], layout_of(self.features).rows.values()
        table, sizes = np.asarray(large_array((len(self.features), count))), np.zeros(count, int)
        found = map_sections(works, self.features, progress, _STAGE)
        for rows, own in zip(sections, found, strict=True):
            table[rows] = own
            sizes += np.bincount(own.argmax(axis=1), minlength=count)
        order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
        for rows in row_chunks(*table.shape):
            kept = table[rows][:, order]
            table[rows, : len(order)] = kept / kept.sum(axis=1, keepdims=True)
        return table[:, : len(order)]


class _Points:
    def __init__(self, ground: Ground) -> None:
        self._ground, self.shape = ground, (len(ground.features), ground.levels.shape[1])

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice | np.ndarray) -> np.ndarray:
        ground, chosen = self._ground, np.r_[rows]
        if not len(chosen):
            return np.zeros((0, self.shape[1]), np.float32)
        table = LazyRows(ground.features.intensities, ground.convert)
        points = map_rows(ground.projection, table, chosen)
        points -= ground.levels[ground.sections_of(chosen)]
        return points


def _labelled(
    convert: Convert,
    projection: Projection,
    level: np.ndarray,
    field: Field,
    table: np.ndarray,
    grid: Grid,
    progress: Progress,
) -> np.ndarray:
    def odds_of(block: np.ndarray) -> np.ndarray:
        return field.odds(projection(block) - level)

    odds = map_rows(odds_of, LazyRows(table, convert), None, progress.part(0, 0.7), _STAGE)
    with steady_rounding():
        return field.smoothed(odds, grid.neighbours(), progress.part(0.7, 1))
