"""The separate pieces of tissue on a slide, from the places (row, column) of its pixels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_msi.core.methods.tissue_array import find_cores

_MOST_IN_CRUMBS = 0.2  # with more, the pixels are a sparse sample of the tissue, not pieces of it
_WIDEST_BRIDGE = 4  # pixels


@dataclass(frozen=True)
class Smallest:
    """The least size of a piece: a share of the typical one, within two numbers of pixels."""

    share: float = 0.1
    least: float = 9
    most: float = 400

    def allows(self, patch: np.ndarray) -> np.ndarray:
        sizes = np.bincount(patch)
        return sizes >= np.clip(self.share * np.median(sizes[patch]), self.least, self.most)


@dataclass(frozen=True, eq=False)
class Pieces:
    codes: np.ndarray  # of each place, from 0; crumbs and background go with the nearest piece
    distance: np.ndarray  # from each place to its piece, in pixels


def find_pieces(
    places: np.ndarray,
    is_tissue: np.ndarray,
    pixel_size: tuple[float, float] | None = None,
    smallest: Smallest | None = None,
) -> Pieces:
    """Connected tissue. On a tissue array, the fragments of each core are joined."""
    pixel = np.multiply(pixel_size or 1.0, _spacing(places))
    smallest, places = smallest or Smallest(), on_lattice(places)
    codes, distance = np.zeros(len(places), np.int32), np.zeros(len(places), np.float32)
    for bridge in range(_WIDEST_BRIDGE + 1):
        patch = patches(places[is_tissue], bridge)
        is_piece = smallest.allows(patch)
        if is_piece[patch].mean() >= 1 - _MOST_IN_CRUMBS:
            break
    else:
        return Pieces(codes, distance)
    is_known = np.zeros(len(places), bool)
    if is_piece.sum() > 1 and not bridge:
        cores = find_cores(places[is_tissue], patch, pixel)
        patch, is_piece = (patch, is_piece) if cores is None else (cores, smallest.allows(cores))
    is_known[is_tissue] = is_piece[patch]
    codes[is_known] = (np.cumsum(is_piece) - 1)[patch[is_piece[patch]]]
    if codes.any() and not is_known.all():
        distance[~is_known], nearest = tree_of(places[is_known]).query(places[~is_known])
        codes[~is_known] = codes[is_known][nearest]
    return Pieces(codes, distance)


def on_lattice(places: np.ndarray) -> np.ndarray:
    """Places from 0 in steps of 1, even if only every second row or column was measured."""
    return (places - places.min(axis=0)) // _spacing(places)


def _spacing(places: np.ndarray) -> np.ndarray:
    return np.maximum(np.gcd.reduce(places - places.min(axis=0), axis=0), 1)


def patches(places: np.ndarray, bridge: int = 0) -> np.ndarray:
    """Places that touch, at a corner too, once each has grown by `bridge`. Numbered from 0."""
    cells = tuple((places - places.min(axis=0)).T)
    image = np.zeros(np.ptp(places, axis=0) + 1, bool)
    image[cells] = True
    if bridge:
        image = ndimage.maximum_filter(image, bridge + 1)
    return ndimage.label(image, np.ones((3, 3)))[0][cells] - 1


def tree_of(places: np.ndarray) -> KDTree:
    return KDTree(places, balanced_tree=False, compact_nodes=False)
