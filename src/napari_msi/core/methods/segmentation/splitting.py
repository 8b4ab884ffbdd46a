"""More regions than the search keeps: the cuts that lie further down the tree."""

from __future__ import annotations

import numpy as np

from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.progress import Progress
from napari_msi.core.methods.segmentation import micro_clusters as micro
from napari_msi.core.methods.segmentation.axes import GROUP_PIXELS, Axes
from napari_msi.core.methods.segmentation.bootstrap import Bootstrap
from napari_msi.core.methods.segmentation.potts import fit_potts, occupied

_FINE_SWEEPS = 40  # regions that differ by less than their noise settle slowly


def halve(axes: Axes, bootstrap: Bootstrap, strength: float) -> np.ndarray | None:
    """Each pixel's probability of the second half. None if no two pixels differ."""
    sides, _ = next(bootstrap.partitions(axes), (None, 0))
    if sides is None or not sides.any():
        return None
    # On the raw points, since smoothing hides what is a pixel wide.
    sides = moved if (moved := micro.refined(axes.points, sides)).any() else sides
    share = fit_potts(axes.points, axes.neighbours, sides, strength, sweeps=4)[:, 1]
    return share if 0 < np.count_nonzero(share > 0.5) < len(share) else sides.astype(np.float32)


def _by_variance(axes: Axes, labels: np.ndarray) -> list[int]:
    """The labels that have several pixels, by their sum of squares along their first component."""
    scores = {}
    for label, rows in enumerate(micro.members(labels)):
        if len(rows) > 1:
            some = axes.smoothed[rows[spread_sample(len(rows), GROUP_PIXELS)]]
            centred = some - some.mean(axis=0)
            scores[label] = np.linalg.eigvalsh(centred.T @ centred)[-1] * len(rows) / len(some)
    return sorted(scores, key=lambda label: -scores[label])


def next_cut(
    axes: Axes, bootstrap: Bootstrap, labels: np.ndarray, strength: float
) -> tuple[int, np.ndarray] | None:
    """The most varied region that can be cut, and its pixels' probabilities of the second half."""
    for label in _by_variance(axes, labels):
        share = halve(axes.of_rows(np.flatnonzero(labels == label)), bootstrap, strength)
        if share is not None:
            return label, share
    return None


def one_more(
    axes: Axes, bootstrap: Bootstrap, labels: np.ndarray, strength: float
) -> np.ndarray | None:
    """The labels after the most varied region was cut in two. None if none can be cut."""
    if (found := next_cut(axes, bootstrap, labels, strength)) is None:
        return None
    finer = labels.copy()
    finer[np.flatnonzero(labels == found[0])[found[1] > 0.5]] = labels.max() + 1
    return finer


def divided(
    axes: Axes,
    bootstrap: Bootstrap,
    labels: np.ndarray,
    count: int,
    strength: float,
    progress: Progress,
) -> np.ndarray:
    """The probabilities of `count` regions, as far as the pixels differ at all."""
    for report in progress.split(count - labels.max() - 1):
        report(0, "Dividing the regions")
        if (finer := one_more(axes, bootstrap, labels, strength)) is None:
            break
        labels = finer
    settled = occupied(
        fit_potts(axes.points, axes.neighbours, labels, strength, sweeps=_FINE_SWEEPS, is_fine=True)
    )
    if settled.shape[1] > labels.max():
        return settled
    return occupied(np.eye(labels.max() + 1, dtype=np.float32)[labels])  # smoothing undid a region
