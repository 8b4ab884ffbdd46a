"""The whitened features in which regions are sought, and labelling all pixels from a sample."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.parallel import map_chunks, steady_rounding
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.base.scratch import large_array, spilled
from napari_msi.core.data.features.distributed import map_sections
from napari_msi.core.data.features.features import Features, isotope_parents, layout_of
from napari_msi.core.data.features.pieces import samples_of
from napari_msi.core.data.pixels.grid import Grid
from napari_msi.core.methods.rows import LazyRows, map_rows
from napari_msi.core.methods.segmentation.axes import Axes, Projection, find_axes, neighbours_among
from napari_msi.core.methods.segmentation.bootstrap import Bootstrap
from napari_msi.core.methods.segmentation.micro_clusters import dense
from napari_msi.core.methods.segmentation.offsets import find_offsets
from napari_msi.core.methods.segmentation.potts import PottsMixture

_SEARCHED_PIXELS = 400_000  # a structure of 0.05 % of these still has 200
_TILE = 16  # wide enough to show a border and both of its sides
_STAGE = "Labelling the pixels"

Convert = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Whitened:
    features: Features
    convert: Convert  # from intensities to what the projection takes
    projection: Projection
    rows: np.ndarray  # all pixels, or evenly spread tiles if there are very many
    searched: Axes  # of those rows
    neighbours: np.ndarray  # of all pixels
    units: np.ndarray  # each pixel's row of `offsets`
    offsets: np.ndarray  # what was taken off the points of each sample, and of its background
    bootstrap: Bootstrap

    @classmethod
    @steady_rounding()
    def of(
        cls, features: Features, convert: Convert, seed: int, progress: Progress = SILENT
    ) -> Whitened:
        layout = layout_of(features)
        rows = np.flatnonzero(layout.tiles(_SEARCHED_PIXELS, _TILE))
        neighbours = layout.neighbours()
        near = neighbours if len(rows) == len(features) else neighbours_among(neighbours, rows)
        table = LazyRows(features.intensities, convert, rows)
        points, projection = find_axes(table, near, progress)
        axes = Axes.of(points, near, features.pixels[["x", "y"]].iloc[rows].to_numpy())
        samples, is_tissue = samples_of(features)
        # Differences between animals do not affect the background, so it has offsets of its own.
        units, own = spilled(2 * samples + is_tissue), dense(samples[rows])
        offsets = np.zeros((units.max() + 1, points.shape[1]), np.float32)
        for is_used in (is_tissue[rows], ~is_tissue[rows]):
            present, unit = np.unique(units[rows][is_used], return_inverse=True)
            if len(present) < 2 or (found := find_offsets(axes.smoothed[is_used], unit)) is None:
                break
            offsets[present] = found
        if offsets.any():
            axes = axes.without_offsets(offsets[units[rows]], own)
        # An isotope peak is not independent evidence, so it gets the weight of its lighter peak.
        parents = np.fmin(isotope_parents(features), features.mz)
        families = np.unique(parents, return_inverse=True)[1]
        bootstrap = Bootstrap.draw(projection.loadings, families, axes.samples.max() + 1, seed)
        return cls(features, convert, projection, rows, axes, neighbours, units, offsets, bootstrap)

    @property
    def is_whole(self) -> bool:
        return len(self.rows) == len(self.features)

    @cached_property
    def axes(self) -> Axes:
        """All pixels on the axes. Very many are only projected and smoothed when they are read."""
        if self.is_whole:
            return self.searched
        points = LazyRows(np.arange(len(self.features)), self._projected)
        zeros = np.broadcast_to(0, len(self.features))
        return _LazyAxes(points, points, self.neighbours, zeros, zeros)  # type: ignore[arg-type]

    def _projected(self, rows: np.ndarray) -> np.ndarray:
        if not len(rows):
            return np.zeros((0, self.offsets.shape[1]), np.float32)
        points = map_rows(self.projection, LazyRows(self.features.intensities, self.convert), rows)
        points -= self.offsets[self.units[rows]]
        return points

    @steady_rounding()
    def stability(self, labels: np.ndarray, progress: Progress = SILENT) -> dict[int, float]:
        """Each label's stability. It is NaN for a lone region, or one that the tiles miss."""
        own = labels[self.rows]
        found = dict.fromkeys(np.flatnonzero(np.bincount(labels)).tolist(), np.nan)
        if len(present := np.flatnonzero(np.bincount(own))) > 1 and len(self.features.mz) > 1:
            scores = self.bootstrap.stability(self.searched, dense(own), progress)[0]
            found.update(zip(present.tolist(), scores.tolist(), strict=True))
        return found

    def extended(
        self, memberships: np.ndarray, strength: float, progress: Progress, *, is_fine: bool = False
    ) -> np.ndarray:
        """Every pixel's probabilities, from those of the searched ones. Largest regions first."""
        if self.is_whole:
            return memberships
        mixture = PottsMixture.fit(self.searched, memberships, strength, is_fine=is_fine)
        count, sections = memberships.shape[1], layout_of(self.features).rows.values()
        label = partial(_labelled, self.convert, self.projection, mixture, self.offsets)
        works = [partial(label, self.units[rows]) for rows in sections]
        table, sizes = np.asarray(large_array((len(self.features), count))), np.zeros(count, int)
        found = map_sections(works, self.features, progress, _STAGE)
        for rows, own in zip(sections, found, strict=True):
            table[rows] = own
            sizes += np.bincount(own.argmax(axis=1), minlength=count)
        order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
        for rows in row_chunks(*table.shape):
            kept = table[rows][:, order]
            table[rows, : len(order)] = kept / kept.sum(axis=1, keepdims=True)
        return spilled(table[:, : len(order)])


class _LazyAxes(Axes):
    def of_rows(self, rows: np.ndarray) -> Axes:
        near = neighbours_among(self.neighbours, rows)
        return Axes.of(self.points[rows], near, self.positions[rows])


def _labelled(
    convert: Convert,
    projection: Projection,
    mixture: PottsMixture,
    offsets: np.ndarray,
    units: np.ndarray,
    table: np.ndarray,
    grid: Grid,
    progress: Progress,
) -> np.ndarray:
    def log_joint_of(rows: slice) -> np.ndarray:
        return mixture.parts.log_joint(projection(convert(table[rows])) - offsets[units[rows]])

    chunks = row_chunks(len(table), max(table.shape[1], 128))
    with steady_rounding():
        parts = map_chunks(log_joint_of, chunks, progress.part(0, 0.7), _STAGE)
        return mixture.smoothed(np.concatenate([*parts]), grid.neighbours(), progress.part(0.7, 1))
