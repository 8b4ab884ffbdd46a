"""Removing specks from labels."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components


def despeckled(labels: np.ndarray, neighbours: np.ndarray, min_size: int) -> np.ndarray:
    """Each smaller patch takes the label that it touches most. One that touches none stays.

    Pixels that meet at a corner are of one patch, or a thin slanting band would be all specks.
    """
    here, side = np.nonzero(neighbours >= 0)
    there, labels = neighbours[here, side], labels.copy()
    is_alike = labels[here] == labels[there]
    links = np.ones(is_alike.sum(), bool), (here[is_alike], there[is_alike])
    patch = connected_components(coo_array(links, (len(labels),) * 2), directed=False)[1]
    is_speck = np.bincount(patch)[patch] < min_size
    here, there = here[is_speck[here]], there[is_speck[here]]
    # A speck among specks gets its turn once those have joined a large patch.
    while (is_edge := is_speck[here] & ~is_speck[there]).any():
        specks, own = np.unique(patch[here[is_edge]], return_inverse=True)
        votes = coo_array((np.ones(len(own)), (own, labels[there[is_edge]]))).tocsr()
        rows = np.flatnonzero(np.isin(patch, specks))
        labels[rows] = votes.argmax(axis=1)[np.searchsorted(specks, patch[rows])]
        is_speck[rows] = False
    return labels
