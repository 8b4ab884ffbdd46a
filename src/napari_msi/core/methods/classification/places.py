"""Blocks of neighbouring pixels in one piece of tissue, and the margin between them."""

from __future__ import annotations

import numpy as np
from sklearn.cluster import KMeans

from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.methods.pieces import patches, tree_of

_BLOCKS, _BLOCKS_PER_CLASS = 20, 3
_MARGIN_SHARE, LEAST_MARGIN = 0.2, 1.5  # of a block's width; the eight neighbours


def blocks(places: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, float]:
    """Each labelled place's block, from 0, and the margin to keep round those that are held out.

    A drawn area is one observation, so it stays whole. Only the single area of a class is cut,
    and one that holds most of the labels.
    """
    patch, points = patches(places), places.astype(float)
    counts = np.zeros((patch.max() + 1, labels.max() + 1))
    np.add.at(counts, (patch, labels), 1)
    is_alone = (np.count_nonzero(counts, axis=0) == 1) & (counts > 0)
    is_whole = (counts.sum(axis=1) <= len(places) / 2) & ~is_alone.any(axis=1)
    centres = [np.bincount(patch, axis) / np.bincount(patch) for axis in places.T]
    points[is_whole[patch]] = np.column_stack(centres)[patch[is_whole[patch]]]
    sample = points[spread_sample(len(points), 5000)]
    count = max(_BLOCKS, _BLOCKS_PER_CLASS * counts.shape[1])
    model = KMeans(min(count, len(np.unique(sample, axis=0))), random_state=0).fit(sample)
    found = np.unique(model.predict(points), return_inverse=True)[1]
    return found, max(round(_MARGIN_SHARE * (len(places) / count) ** 0.5), LEAST_MARGIN)


def within(places: np.ndarray, margin: float, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Which of the rows lie no further than `margin` from any of the others."""
    reach = np.nextafter(margin, np.inf)
    return np.isfinite(tree_of(places[others]).query(places[rows], distance_upper_bound=reach)[0])
