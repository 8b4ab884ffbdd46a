"""Distinct groups of pixels: those with a gap between their spectra and a step at their border.

They are regions however small they are, as a nucleus or scattered cells may be. Two groups are
compared along Fisher's discriminant, which looks past what varies within them.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.methods.segmentation import micro_clusters as micro
from napari_msi.core.methods.segmentation.axes import GROUP_PIXELS, Axes
from napari_msi.core.methods.segmentation.potts import fit_potts

# A valley's depth is the lower of two peaks in a histogram, over the lowest count between them.
# A step is in deviations of the noise. Scattered outliers make steps too, so they need the deep
# valley. A compact patch does not, since the tissue round it may drift to its spectrum elsewhere.
_DEEP, _STEP = 10.0, 3.0
_SHALLOW, _PATCH_STEP = 2.0, 5.0
_BINS, _WINDOW = 20, 5  # between the two means, and those that are counted together
_NEAREST = 4  # a group that is apart from so many is taken to be apart from all


def distinct_groups(axes: Axes, clusters: np.ndarray) -> np.ndarray:
    """Each pixel's group, from its micro-cluster."""
    labels = _joined(axes, clusters, lambda a, b: _valley(axes, a, b)[0] >= _SHALLOW)
    # Smoothing has mixed the spectra along the borders, so those are redrawn from the raw ones.
    labels = fit_potts(axes.points, axes.neighbours, labels, 1, sweeps=3).argmax(axis=1)
    # A few stray pixels would be joined to whatever is nearest, and blur its gaps.
    is_kept = np.bincount(labels)[labels] >= min(micro.LEAST_PIXELS, np.bincount(labels).max())
    kept = micro.dense(labels[is_kept])
    means = micro.means_of(axes.points[is_kept], kept)
    labels[is_kept] = kept
    labels[~is_kept] = micro.squared_distances(axes.points[~is_kept], means).argmin(axis=1)
    return _joined(axes, labels, partial(are_distinct, axes))


def are_distinct(axes: Axes, first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two sets of rows have a valley between their spectra and a step at their border."""
    small, large = sorted((first, second), key=len)
    depth, direction = _valley(axes, small, large)
    if len(small) < micro.LEAST_PIXELS or depth < _SHALLOW:
        return False
    near = axes.neighbours[small, :4]
    at, slot = np.nonzero(np.isin(near, large, kind="table"))
    across = (axes.points[near[at, slot]] - axes.points[small[at]]) @ direction
    noise = np.sqrt(direction @ axes.noise @ direction + 1e-12)
    if depth >= _DEEP:
        # A few contacts may be stray pixels, so the step that the groups' bulk shows counts too.
        whole = _beyond_trend(axes, small, large, direction)
        step = (across.sum() + micro.LEAST_PIXELS * whole) / (len(at) + micro.LEAST_PIXELS)
        if step >= _STEP * noise:
            return True
    is_patch = len(at) > 0 and np.isin(near, small, kind="table").mean() > 0.5
    return bool(is_patch and across.mean() >= _PATCH_STEP * noise)


def pooled_covariance(sides: list[np.ndarray]) -> np.ndarray:
    centred = np.concatenate([side - side.mean(axis=0) for side in sides])
    return centred.T @ centred / len(centred)


def _beyond_trend(
    axes: Axes, first: np.ndarray, second: np.ndarray, direction: np.ndarray
) -> float:
    """The share of two groups' difference that the slope within them does not account for.

    This analysis of covariance keeps together the pieces of a tissue at two ends of a gradient.
    """
    sides = [rows[spread_sample(len(rows), GROUP_PIXELS)] for rows in (first, second)]
    tables = [np.column_stack([axes.positions[r], axes.points[r] @ direction]) for r in sides]
    scatter, apart = pooled_covariance(tables), (tables[1].mean(0) - tables[0].mean(0))[:2]
    weights = np.linalg.solve(scatter[:2, :2] + np.eye(2) / 12, apart)  # a pixel's own extent
    trend = weights @ scatter[:2, 2]
    error = np.sqrt(scatter[2, 2] * (weights @ apart) / sum(map(len, sides)))
    return float(abs(1 - trend * (trend > _STEP * error)))


def _valley(axes: Axes, first: np.ndarray, second: np.ndarray) -> tuple[float, np.ndarray]:
    """The depth of the valley between two groups, and the discriminant that sets them 1 apart."""
    sides = [axes.smoothed[rows[:: 2 * len(rows) // GROUP_PIXELS + 1]] for rows in (first, second)]
    origin = sides[0].mean(axis=0)
    difference = sides[1].mean(axis=0) - origin
    # Adding the noise keeps a few pixels from finding a direction in which they stand out by luck.
    scatter = pooled_covariance(sides) + np.eye(len(origin), dtype=np.float32)
    direction = np.linalg.solve(scatter, difference)
    if not direction @ difference > 1e-9:
        return 0.0, direction
    direction /= direction @ difference
    place = np.concatenate([side @ direction for side in sides]) - origin @ direction
    bins = (_BINS * (place[abs(place - 0.5) < 1.5] + 1)).astype(np.intp)
    counts = np.convolve(np.bincount(bins, minlength=3 * _BINS), np.ones(_WINDOW), "same")
    peaks = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    return float((peaks / (counts + 1))[_BINS : 2 * _BINS].max()), direction


def _joined(
    axes: Axes, labels: np.ndarray, are_apart: Callable[[np.ndarray, np.ndarray], bool]
) -> np.ndarray:
    """Join the nearest two groups that are not apart, until there are none."""
    rows, means = micro.members(labels), micro.means_of(axes.smoothed, labels)
    group, untested = np.arange(len(rows)), micro.squared_distances(means, means)
    np.fill_diagonal(untested, np.inf)
    n_tests = np.zeros(len(rows), int)
    while True:
        a, b = divmod(int(untested.argmin()), len(rows))
        if np.isinf(untested[a, b]):
            return micro.dense(group)[labels]
        untested[a, b] = untested[b, a] = np.inf
        if are_apart(rows[a], rows[b]):
            n_tests[[a, b]] += 1
            is_done = n_tests >= _NEAREST
            for one in (a, b):
                if is_done[one]:
                    untested[one, is_done] = untested[is_done, one] = np.inf
        else:
            n_tests[a] = 0
            means[a] = np.average(means[[a, b]], axis=0, weights=[len(rows[a]), len(rows[b])])
            rows[a], group[group == b] = np.append(rows[a], rows[b]), a
            others = np.unique(group[group != a])
            untested[b] = untested[:, b] = np.inf
            untested[a, others] = untested[others, a] = ((means[others] - means[a]) ** 2).sum(1)
