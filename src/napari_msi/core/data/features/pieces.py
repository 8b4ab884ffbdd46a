"""The samples among the pixels: a study's sections, and the separate pieces of tissue in each."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from napari_msi.core.data.features.features import Features, layout_of, origin_of
from napari_msi.core.data.features.tissue import find_tissue
from napari_msi.core.data.pixels.grid import Grid

_FRAGMENT = 0.2  # of a typical piece's pixels; a smaller piece is no sample of its own
_LEAST_SAMPLE = 30  # pixels; where pieces are smaller, the pixels are merely scattered


def samples_of(features: Features) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's sample from 0, and whether it is tissue."""
    is_masked = origin_of(features).mask is not None
    samples, is_tissue, count = np.empty(len(features), np.int32), np.ones(len(features), bool), 0
    for name, rows in layout_of(features).rows.items():
        grid = layout_of(features).grids[name]
        pieces = pieces_of(grid, is_tissue[rows])
        if not (is_masked or pieces.any()):  # the background may have been measured
            is_tissue[rows] = find_tissue(features.intensities[rows], grid)
            pieces = pieces if is_tissue[rows].all() else pieces_of(grid, is_tissue[rows])
        samples[rows], count = count + pieces, count + pieces.max() + 1
    return samples, is_tissue


def pieces_of(grid: Grid, is_tissue: np.ndarray) -> np.ndarray:
    """Each pixel's piece, from 0. Fragments and the background go with the nearest piece."""
    neighbours = grid.neighbours()[:, [1, 3]]
    here, slot = np.nonzero((neighbours >= 0) & is_tissue[neighbours] & is_tissue[:, None])
    links = np.ones(len(here), bool), (here, neighbours[here, slot])
    piece = connected_components(sparse.coo_array(links, (len(grid),) * 2), directed=False)[1]
    sizes = np.bincount(piece)
    is_sample = sizes >= max(_FRAGMENT * np.median(sizes[piece[is_tissue]]), _LEAST_SAMPLE)
    if is_sample.sum() < 2:
        return np.zeros(len(grid), np.int32)
    sample, is_known = (np.cumsum(is_sample, dtype=np.int32) - 1)[piece], is_sample[piece]
    if not is_known.all():
        nearest = KDTree(grid.coordinates[is_known]).query(grid.coordinates[~is_known])[1]
        sample[~is_known] = sample[is_known][nearest]
    return sample
