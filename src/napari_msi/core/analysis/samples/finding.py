"""Which pixels of a section belong to which sample."""

import numpy as np
from scipy import ndimage

from napari_msi.core.base.progress import Progress
from napari_msi.core.data.extraction.extract import tissue_of
from napari_msi.core.data.features.pieces import pieces_of
from napari_msi.core.data.pixels.grid import Grid
from napari_msi.core.data.pixels.labels import Labels, PixelLabels, Target, pixel_labels
from napari_msi.core.data.pixels.layout import Pixels
from napari_msi.core.data.sections.spectra import Spectra
from napari_msi.core.methods.tissue_array import find_cells

_REACH = 0.25  # of a typical piece's width; a crumb further from any piece is debris


def find_samples(section: Spectra, given: Labels | None, progress: Progress) -> PixelLabels:
    """The given labels; else a table's own samples; else the separate pieces of tissue."""
    grid, name = section.grid, section.reader.name
    if given is None and section.reader.stack is not None:
        given = section.reader.stack.column
    if given is not None:
        target = Target(Pixels({name: grid}), {name: section.where})
        found = pixel_labels(given, target, "groups", "samples")
        return found.renamed([str(one) for one in found.names])
    everywhere = np.ones(len(grid), bool)
    measured = pieces_of(grid, everywhere).codes.max()
    is_tissue = tissue_of(section, progress)
    # One measured area can hold several pieces. But where none does, each area is a sample, even
    # one whose tissue is too faint to be detected.
    is_tissue = is_tissue if pieces_of(grid, is_tissue).codes.max() >= measured else everywhere
    return named_pieces(grid, is_tissue)


def named_pieces(grid: Grid, is_tissue: np.ndarray) -> PixelLabels:
    pieces = pieces_of(grid, is_tissue)
    sizes = np.bincount(pieces.codes[is_tissue])
    is_kept = is_tissue & (pieces.distance <= _REACH * np.sqrt(np.median(sizes)))
    return named_in_order(grid, np.where(is_kept, pieces.codes, -1))


def named_in_order(grid: Grid, codes: np.ndarray) -> PixelLabels:
    """On a grid they are called A1, A2 and so on, and otherwise 1, 2 and so on, by rows."""
    numbers = np.arange(codes.max() + 1)
    first, last = (
        np.column_stack([end(axis, codes, numbers) for axis in grid.coordinates[:, 1::-1].T])
        for end in (ndimage.minimum, ndimage.maximum)
    )
    centres = (first + last) / 2
    if (cells := find_cells(centres * (grid.pixel_size or 1))) is not None:
        order = np.lexsort(cells.T[::-1])
        names = [f"{_letters(row)}{column + 1}" for row, column in cells[order].tolist()]
    else:
        order, names = _reading_order(centres, last[:, 0]), [str(n + 1) for n in numbers]
    return PixelLabels(names, np.append(np.argsort(order), -1)[codes], "sample").renamed(names)


def _letters(row: int) -> str:
    """A to Z, and then AA, as in a spreadsheet."""
    return (_letters(row // 26 - 1) if row >= 26 else "") + chr(ord("A") + row % 26)


def _reading_order(centres: np.ndarray, bottoms: np.ndarray) -> np.ndarray:
    """A row holds the pieces whose centres lie above the lower edge of its highest."""
    rows, edge = np.zeros(len(centres)), -np.inf
    for piece in np.argsort(centres[:, 0], kind="stable"):
        rows[piece] = edge = bottoms[piece] if centres[piece, 0] > edge else edge
    return np.lexsort((centres[:, 1], rows))
