"""The path that neighbouring pixels agree on. No seed enters it, so none enters the verdict."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace

import numpy as np

from napari_msi.core.analysis import noise
from napari_msi.core.analysis.trajectory.order import LEAST_PIXELS, Order, Sample, objection
from napari_msi.core.analysis.transforms import Transform
from napari_msi.core.base.chunks import row_chunks, spread_sample
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.scratch import large_array
from napari_msi.core.data.features.features import Features, layout_of
from napari_msi.core.data.pixels.distances import blocks_of
from napari_msi.core.data.pixels.labels import sections_as_labels
from napari_msi.core.data.pixels.layout import Pixels
from napari_msi.core.methods.mnf.axes import VISIBLE, pairs_of
from napari_msi.core.methods.nlpca.bend import starting_paths
from napari_msi.core.methods.pca import PCA
from napari_msi.core.methods.reducer import encoder
from napari_msi.core.methods.rows import LazyRows, Rows, map_rows
from napari_msi.core.methods.segmentation.axes import neighbours_among

_SAMPLE_PIXELS, _SAMPLE_VALUES, _TILE = 20_000, 5_000_000, 12
_SIGNAL_AXES = 16  # more than one curve bends through
_FITTED_ROWS = 3000
_HALVINGS = 4
_SMOOTHER = 0.6  # the line replaces the curve if it is at most this rough, by comparison
_BESIDE = 0.3
_WEIGHTS = np.array([4, 2, 2, 2, 2, 1, 1, 1, 1], np.float32)  # of a pixel and its neighbours


@dataclass(frozen=True, eq=False)
class Guide:
    axes: PCA
    scores: np.ndarray  # of all pixels, smoothed
    path: np.ndarray  # through those
    is_bent: bool
    order: dict[str, float]

    @classmethod
    def of(
        cls,
        layout: Pixels,
        axes: PCA,
        scores: np.ndarray,
        smoothing: float,
        is_closed: bool,
        progress: Progress,
    ) -> Guide:
        """A curve can follow any cloud, so a line replaces it if that orders more smoothly."""
        partners, smoothed = noise.partners_of(layout), scores
        for _ in range(round(2 * smoothing**2)):  # each pass adds half a pixel² of variance
            smoothed = _smoothed(smoothed, partners)
        sample = sample_of(layout, partners, scores, smoothed)
        fitted = smoothed[spread_sample(len(smoothed), _FITTED_ROWS)].astype(float)
        path, is_bent, line = starting_paths(fitted, is_closed, progress)
        order = sample.judge(path, is_closed)
        if is_closed or sample.roughness(line) >= _SMOOTHER * sample.roughness(path):
            return cls(axes, smoothed, path, is_bent, order)
        # A line can pass by the gaps between classes, which the curve has seen.
        gaps, order = order.get("gaps", 0), sample.judge(line, False, "line")
        order |= {"gaps": max(gaps, order["gaps"])} if order else {}
        # What lies beside the line is shrunk, or the network would bend towards it again.
        direction = (line[-1] - line[0]) / np.linalg.norm(line[-1] - line[0])
        metric = _BESIDE * np.eye(len(direction)) + (1 - _BESIDE) * np.outer(direction, direction)
        axes, metric = copy.copy(axes), metric.astype(np.float32)
        axes.filters_ = metric @ axes.filters_
        axes.components_ = np.linalg.solve(metric, axes.components_)
        return cls(axes, smoothed @ metric, line @ metric, False, order)


def signal_estimate(
    features: Features, transform: Transform, progress: Progress
) -> noise.Estimate | None:
    """Scattered cells alone are no signal here: smoothing them would invent an order."""
    estimate = noise.estimate_signal(features, transform, _SIGNAL_AXES, progress, noise.CANCELLED)
    if estimate is None or not estimate.cells or not (signal := estimate.signal).n_axes:
        return estimate
    first, second = pairs_of(neighbours_among(noise.partners_of(layout_of(features)), signal.rows))
    scores = signal.scores[:, : signal.n_axes]
    if ((scores[first] * scores[second]).mean(axis=0) > VISIBLE * scores.var(axis=0)).any():
        return estimate
    return replace(estimate, signal=replace(signal, n_axes=0))


def signal_axes(estimate: noise.Estimate | None, least: int) -> PCA | None:
    if (signal := noise.signal_of(estimate)) is None:
        return None
    return signal.reducer(max(min(signal.n_axes, _SIGNAL_AXES), least))


def verdict_on(features: Features, transform: str, smoothing: float, progress: Progress) -> str:
    """What `trace` would object to, without fitting its network."""
    if len(features) < LEAST_PIXELS:
        return "It has too few pixels to tell."
    fitted = Transform.fit(transform, features)
    estimate, order = signal_estimate(features, fitted, progress.part(0, 0.3)), {}
    if (axes := signal_axes(estimate, 1)) is not None:
        scores = map_rows(encoder(axes), LazyRows(features.intensities, fitted))
        order = Guide.of(
            layout_of(features), axes, scores, smoothing, False, progress.part(0.3, 1)
        ).order
    record = noise.NoiseRecord.of({"noise": noise.noise_entry(estimate)})
    return (objection(Order(**order), record) or record.too_few_note()).strip()


def sample_of(layout: Pixels, partners: np.ndarray, values: Rows, smoothed: Rows) -> Sample:
    size = int(np.clip(_SAMPLE_VALUES // values.shape[1], 1000, _SAMPLE_PIXELS))
    rows = np.flatnonzero(layout.tiles(size, _TILE))
    rows = rows[~np.isnan(values[rows]).all(axis=1)]
    places = np.concatenate([grid.coordinates for grid in layout.grids.values()])[rows]
    blocks = blocks_of(sections_as_labels(layout).codes[rows], places, _HALVINGS)
    both = (np.asarray(one[rows], float) for one in (values, smoothed))
    return Sample(next(both), next(both), neighbours_among(partners, rows), blocks)


def _smoothed(scores: np.ndarray, partners: np.ndarray) -> np.ndarray:
    result = large_array(scores.shape)
    for rows in row_chunks(len(scores), len(_WEIGHTS) * scores.shape[1]):
        near = np.column_stack([np.arange(rows.start, rows.stop), partners[rows]])
        weights = _WEIGHTS * (near >= 0)
        result[rows] = np.einsum("nk,nkc->nc", weights / weights.sum(axis=1)[:, None], scores[near])
    return result
