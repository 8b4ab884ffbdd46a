"""The samples among the pixels: a study's sections, and the separate pieces of tissue in each."""

import numpy as np

from napari_msi.core.data.features.features import Features, layout_of, origin_of, tissue_in
from napari_msi.core.data.pixels.grid import Grid
from napari_msi.core.methods.pieces import Pieces, Smallest, find_pieces

# A sample gets an offset of its own, which a small piece of one tissue could not bear.
_SMALLEST_SAMPLE = Smallest(0.2, 30, np.inf)


def samples_of(features: Features) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's sample from 0, and whether it is tissue."""
    is_masked = origin_of(features).mask is not None
    samples, is_tissue, count = np.empty(len(features), np.int32), np.ones(len(features), bool), 0
    for name, rows in layout_of(features).rows.items():
        grid = layout_of(features).grids[name]
        pieces = pieces_of(grid, is_tissue[rows], _SMALLEST_SAMPLE).codes
        if not (is_masked or pieces.any()):  # the background may have been measured
            is_tissue[rows] = tissue_in(features, name)
            pieces = pieces_of(grid, is_tissue[rows], _SMALLEST_SAMPLE).codes
        samples[rows], count = count + pieces, count + pieces.max() + 1
    return samples, is_tissue


def pieces_of(grid: Grid, is_tissue: np.ndarray, smallest: Smallest | None = None) -> Pieces:
    """A piece runs through all planes."""
    return find_pieces(grid.coordinates[:, 1::-1], is_tissue, grid.pixel_size, smallest)
