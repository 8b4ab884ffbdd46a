"""Each row's nearest rows."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import KDTree
from sklearn.neighbors import NearestNeighbors
from threadpoolctl import ThreadpoolController

from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.parallel import map_chunks
from napari_msi.core.base.progress import Progress

_MOST_AXES_FOR_A_TREE = 10  # beyond this, a tree visits most of its leaves
_SIMILAR = 30
_SUBSET = 5000
_QUERIES = 1280  # at a time, so that a subset is shared evenly between two or four threads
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
    """Rows × `count` indices, nearest first. A row is its own nearest."""
    chunks = row_chunks(len(points), 1, _QUERIES)
    libraries = ThreadpoolController()  # once, since finding them is slow
    if points.shape[1] <= _MOST_AXES_FOR_A_TREE:
        tree = KDTree(points, leafsize=32, balanced_tree=False)

        def query(rows: slice) -> np.ndarray:
            return tree.query(points[rows], count)[1]
    else:
        search = NearestNeighbors(n_neighbors=count, algorithm="brute").fit(points)

        def query(rows: slice) -> np.ndarray:
            # Its number of threads would break the ties.
            with libraries.limit(limits=1, user_api="openmp"):
                return search.kneighbors(points[rows], return_distance=False)

    with libraries.limit(limits=1):
        found = list(map_chunks(query, chunks, progress, _STAGE))
    return np.concatenate(found).reshape(len(points), count)
