"""Groups of pixels by their places in one section: separate pieces, or blocks."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from sklearn.cluster import KMeans

from napari_msi.core.base.chunks import spread_sample

_CRUMB_SHARE, _LEAST_PIECE, _SURE_PIECE = 0.1, 9, 400  # of the typical piece; in pixels; in pixels
_MOST_IN_CRUMBS = 0.2  # with more, the pixels are a sparse sample of the tissue, not pieces of it
_WIDEST_BRIDGE = 4
_BLOCKS, _BLOCKS_PER_CLASS = 20, 3
_MARGIN_SHARE, LEAST_MARGIN = 0.2, 1.5  # of a block's width; the eight neighbours


def on_lattice(places: np.ndarray) -> np.ndarray:
    """Places from 0 in steps of 1, even if only every second row or column was measured."""
    places = places - places.min(axis=0)
    return places // np.maximum(np.gcd.reduce(places, axis=0), 1)


def pieces(places: np.ndarray, is_solid: np.ndarray) -> np.ndarray:
    """Each place's piece, from 0. Small fragments and places off the tissue join the nearest."""
    for bridge in range(_WIDEST_BRIDGE + 1):
        patch = _patches(places[is_solid], bridge)
        sizes = np.bincount(patch)[patch]
        is_large = sizes >= np.clip(_CRUMB_SHARE * np.median(sizes), _LEAST_PIECE, _SURE_PIECE)
        if is_large.mean() >= 1 - _MOST_IN_CRUMBS:
            break
    else:
        return np.zeros(len(places), int)
    found = np.full(len(places), -1)
    found[np.flatnonzero(is_solid)[is_large]] = np.unique(patch[is_large], return_inverse=True)[1]
    if found.max() > 0 and (is_loose := found < 0).any():
        nearest = _tree(places[~is_loose]).query(places[is_loose])[1]
        found[is_loose] = found[~is_loose][nearest]
    return found.clip(0)


def blocks(places: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, float]:
    """Each labelled place's block, from 0, and the margin to keep round those that are held out.

    A drawn area is one observation, so it stays whole. Only the single area of a class is cut,
    and one that holds most of the labels.
    """
    patch, points = _patches(places, 0), places.astype(float)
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
    return np.isfinite(_tree(places[others]).query(places[rows], distance_upper_bound=reach)[0])


def _patches(places: np.ndarray, bridge: int) -> np.ndarray:
    """Places that touch, at a corner too, once each has grown by `bridge`. Numbered from 0."""
    cells = tuple((places - places.min(axis=0)).T)
    image = np.zeros(np.ptp(places, axis=0) + 1, bool)
    image[cells] = True
    if bridge:
        image = ndimage.maximum_filter(image, bridge + 1)
    return ndimage.label(image, np.ones((3, 3)))[0][cells] - 1


def _tree(places: np.ndarray) -> KDTree:
    return KDTree(places, balanced_tree=False, compact_nodes=False)
