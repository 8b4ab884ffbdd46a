"""Denoising targets for a VAE: each pixel averaged with its similar neighbours."""

from __future__ import annotations

import numpy as np

from napari_msi.core.base.parallel import steady_rounding
from napari_msi.core.base.progress import Progress
from napari_msi.core.methods.mnf.signal import Signal
from napari_msi.core.methods.vae.neighbours import similar_rows
from napari_msi.core.methods.vae.task import Targets

_BANDWIDTH = 10.0  # a partner at this many times the usual squared distance weighs 1/e
_COMPARED_AXES = 10, 24  # at least and at most, to find like spectra
_FOREIGN = 1.5  # times as far from a row as its own nearest rows reach


@steady_rounding()
def denoising_targets(signal: Signal, n_inputs: int, n_axes: int, progress: Progress) -> Targets:
    """A pixel's target is the mean of itself and its partners, each weighed by its similarity.

    Noise averages out of that, so the latent space is not spent on it. Unlike partners count for
    little, so a border or a line is not learnt as a blend of its two sides.
    """
    scores, partners = signal.scores[:, :n_inputs], signal.partners
    variance = scores.var(axis=0)
    share = (signal.strength[:n_inputs] / variance).clip(0, 1).astype(np.float32)
    distances = np.column_stack([(scores[side] - scores) ** 2 @ share**2 for side in partners.T])
    usual = np.median(distances[partners >= 0]) + 1e-12
    weights = np.exp(-distances / (_BANDWIDTH * usual)) * (partners >= 0)
    sums = scores.copy()
    for side, weight in zip(partners.T, weights.T, strict=True):
        sums += weight[:, None] * scores[side]
    scale = float(np.sqrt(variance[:n_axes].mean()))
    targets = sums / (1 + weights.sum(axis=1, keepdims=True))
    similar = _similar(scores[:, : np.clip(signal.n_axes, *_COMPARED_AXES)], progress)
    return Targets(scale, targets / scale, np.sqrt(variance * (1 - share)) / scale, similar)


def _similar(points: np.ndarray, progress: Progress) -> np.ndarray:
    """The nearest rows. One that is too far, as for a rare kind, is replaced by the row itself."""
    nearest = similar_rows(points, progress)
    distances = np.column_stack([np.linalg.norm(points[n] - points, axis=1) for n in nearest.T])
    is_foreign = distances > _FOREIGN * distances[:, -1][nearest]
    return np.where(is_foreign, np.arange(len(points))[:, None], nearest)
