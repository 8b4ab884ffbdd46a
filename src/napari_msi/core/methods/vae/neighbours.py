"""Each row's nearest rows."""

from __future__ import annotations

import math

import numpy as np

from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.parallel import map_chunks, steady_rounding
from napari_msi.core.base.progress import Progress

_SIMILAR = 30
_SUBSET = 5000
_DISTANCES = 1 << 20  # at a time, so that they stay in the processor's cache
_STAGE = "Finding similar spectra"


def similar_rows(points: np.ndarray, progress: Progress) -> np.ndarray:
    """The nearest rows: fewer in a small table, where many would span several kinds.

    A large table is split into random subsets, and each row gets proportionally fewer neighbours
    from its own subset. They lie about as near, and are found in a fraction of the time.
    """
    count = min(_SIMILAR, max(len(points) // 50, 2), len(points))
    n_subsets = math.ceil(len(points) / _SUBSET)
    if n_subsets == 1:
        return nearest_rows(points, count, progress)
    similar = np.empty((len(points), 1 + count // n_subsets), np.intp)
    subsets = np.array_split(np.random.default_rng(0).permutation(len(points)), n_subsets)
    for subset, report in zip(subsets, progress.split(n_subsets), strict=True):
        similar[subset] = subset[nearest_rows(points[subset], similar.shape[1], report)]
    return similar


def nearest_rows(points: np.ndarray, count: int, progress: Progress) -> np.ndarray:
    """Rows × `count` indices, nearest first. A row is its own nearest.

    For so few neighbours, taking the least distance again and again is thrice as quick as
    scikit-learn's search.
    """
    centred = points - points.mean(axis=0, dtype=np.float64)
    ours = np.column_stack([centred, np.ones(len(points))]).astype(np.float32)
    # Their product is the squared distance, less a row's own squared length.
    theirs = np.vstack([-2 * centred.T, np.vecdot(centred, centred)]).astype(np.float32, order="C")

    def query(rows: slice) -> np.ndarray:
        distances, each = ours[rows] @ theirs, np.arange(rows.stop - rows.start)
        found = [each + rows.start]
        while len(found) < count:
            distances[each, found[-1]] = np.inf
            found.append(distances.argmin(axis=1))
        return np.column_stack(found)

    with steady_rounding():
        chunks = row_chunks(len(points), len(points), _DISTANCES)
        return np.concatenate(list(map_chunks(query, chunks, progress, _STAGE)))
