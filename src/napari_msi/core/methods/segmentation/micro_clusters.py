"""A few hundred centres that stand in for the pixels, and the arithmetic of labelled points."""

from __future__ import annotations

import warnings

import numpy as np
from scipy import sparse
from sklearn.cluster import KMeans, kmeans_plusplus
from sklearn.exceptions import ConvergenceWarning

from napari_msi.core.base.chunks import row_chunks

LEAST_PIXELS = 10  # the mean of fewer would describe their noise
_LLOYD_STEPS = 3  # the centres need only cover the points, so they need not converge


def quantise(points: np.ndarray, most: int, seed: int, *, seeks_rare: bool = False) -> np.ndarray:
    """Each point's micro-cluster. The k-means++ start is slower, but gives rare spectra theirs."""
    count = int(np.clip(len(points) // LEAST_PIXELS, min(LEAST_PIXELS, len(points)), most))
    if seeks_rare:
        start = kmeans_plusplus(
            np.asfortranarray(points, float), count, random_state=seed, n_local_trials=2
        )[1]
    else:
        start = np.random.default_rng(seed).choice(len(points), count, replace=False)
    return refined(points, nearest(points, points[start]))


def k_means(points: np.ndarray, count: int, seed: int) -> np.ndarray:
    """The labels of one run to convergence. With few distinct points, some clusters are empty."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return KMeans(count, n_init=1, random_state=seed).fit_predict(points)


def refined(points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The labels after a few steps of Lloyd's algorithm."""
    for _ in range(_LLOYD_STEPS):
        labels = nearest(points, means_of(points, labels))
    return labels


def nearest(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Each point's nearest centre, numbered from 0 among the centres that get any point."""
    half, labels = np.vecdot(centres, centres) / 2, np.empty(len(points), np.intp)
    for rows in row_chunks(len(points), 16 * len(centres)):
        closeness = points[rows] @ centres.T
        closeness -= half
        labels[rows] = closeness.argmax(axis=1)
    return dense(labels)


def means_of(points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    share = (1 / np.bincount(labels)[labels]).astype(points.dtype)
    return sparse.csc_array((share, labels, np.arange(len(labels) + 1))) @ points


def squared_distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The squared distances between the rows of two tables, or of two stacks of tables."""
    out = -2 * first @ second.mT
    out += np.vecdot(first, first)[..., None]
    out += np.vecdot(second, second)[..., None, :]
    return np.maximum(out, 0, out=out)


def dense(labels: np.ndarray) -> np.ndarray:
    """Labels from 0 without gaps, in the same order."""
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]


def members(labels: np.ndarray) -> list[np.ndarray]:
    """The rows of each label."""
    order = np.argsort(labels.astype(np.min_scalar_type(labels.max())), kind="stable")
    return np.split(order, np.cumsum(np.bincount(labels))[:-1])
