"""Pixels through a fitted model, in blocks, with their reconstruction error."""

from __future__ import annotations

from functools import partial

import numpy as np

from napari_msi.core.analysis.transforms import Transform
from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.scratch import spilled
from napari_msi.core.data.features.distributed import map_pixels
from napari_msi.core.data.features.features import Features
from napari_msi.core.methods.pca import PCA
from napari_msi.core.methods.reducer import Transformer, placer
from napari_msi.core.methods.rows import LazyRows, map_rows
from napari_msi.core.methods.vae import VAE

_PLACING = "Placing the pixels"


def _placed(
    model: PCA | VAE, transform: Transform, table: np.ndarray, progress: Progress
) -> tuple[np.ndarray, float]:
    """The rows' scores, and the sum of their errors."""

    def scores_and_error(block: np.ndarray) -> np.ndarray:
        scores, squares = placer(model)(block)
        return np.column_stack([scores, squares.astype(np.float64) / block.shape[1]])

    found = map_rows(scores_and_error, LazyRows(table, transform), None, progress, _PLACING)
    return found[:, :-1].astype(np.float32), float(found[:, -1].sum())


def place(
    model: Transformer,
    features: Features,
    transform: Transform,
    scores: np.ndarray | None,
    progress: Progress,
) -> tuple[np.ndarray, float | None]:
    """Every row's scores, unless the fit gave them, and the mean reconstruction error."""
    stage, rows = _PLACING, transform.rows(features)
    if isinstance(model, PCA | VAE):
        runs = map_pixels(partial(_placed, model, transform), features, progress, stage)
        each, errors = zip(*runs, strict=True)
        return spilled(np.concatenate(each)), sum(errors) / len(rows)
    # Others' transformers may not be thread-safe.
    chunks = row_chunks(*rows.shape)
    placed, error = [], 0.0
    for chunk in chunks:
        progress(chunk.start / len(rows), stage)
        block = rows[chunk]
        if scores is not None:
            placed.append(scores[chunk])
        elif hasattr(model, "transform"):
            placed.append(np.asarray(model.transform(block)))
        if hasattr(model, "inverse_transform"):
            try:
                error += _row_errors(np.array(model.inverse_transform(placed[-1])), block).sum()
            except (AttributeError, NotImplementedError, ValueError):
                error = np.nan  # the method exists, but fails
    progress(1, stage)
    has_inverse = hasattr(model, "inverse_transform") and not np.isnan(error)
    return np.concatenate(placed), float(error / len(rows)) if has_inverse else None


def _row_errors(rebuilt: np.ndarray, rows: np.ndarray) -> np.ndarray:
    rebuilt -= rows
    return np.einsum("ij,ij->i", rebuilt, rebuilt).astype(np.float64) / rows.shape[1]
